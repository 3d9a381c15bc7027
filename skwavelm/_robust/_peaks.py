"""Peaks and seasonal dependence as part of a noise model: an autoregressive filter on top of it.

Contrasts use a target's whitened periodogram as it is. Likelihoods, forecasts and whitened
residuals need a covariance, and get the autoregression that summarises that periodogram.
"""

from typing import Any

import numpy as np
from scipy import fft, signal

from .._arrays import Floats, RandomState
from .._storage import reduce_to_record
from ..noise._base import Noise, Shapes
from ..noise._durbin import levinson

HIGHEST_ORDER = 32
#: The filter's response is cut off after this many steps.
_RESPONSE = 512
MORE_LAGS = _RESPONSE - 1


def peak_filters(periodograms: Floats) -> Floats:
    """Return each target's AR coefficients, padded with zeros; all zero without clear evidence.

    The evidence must satisfy Schwarz's criterion with room to spare. Akaike's then sets the order.
    """
    n = 2 * (periodograms.shape[1] - 1)
    highest = min(HIGHEST_ORDER, n // 5)
    gamma = fft.irfft(periodograms.astype(float), max(n, 2))[:, : highest + 1]
    coef, least = np.zeros((len(gamma), highest)), np.zeros(len(gamma))
    clear = np.zeros(len(gamma), bool)
    for order, (taps, _, variance) in enumerate(levinson(gamma, 0.999)):
        deviance = n * np.log(variance / gamma[:, 0])
        clear |= deviance + (3 * order + 2 * np.log(n + 1)) < 0
        better = deviance + 2 * order < least
        least[better], coef[better, :order] = deviance[better] + 2 * order, -taps[better, -2::-1]
    return coef * clear[:, None]


def filtered_covariance(gamma: Floats, coef: Floats) -> Floats:
    """Return the covariance of filtered noise, from its own at `MORE_LAGS` more lags."""
    response = _response(coef)
    both = signal.fftconvolve(response, response[:, ::-1], axes=1)
    start = gamma[:, :1]  # taken off and put back, as it is huge for noise that wanders
    mirrored = np.hstack([gamma[:, MORE_LAGS:0:-1], gamma]) - start
    return signal.fftconvolve(mirrored, both, "valid", axes=1) + start * both.sum(axis=1)[:, None]


def _response(coef: Floats) -> Floats:
    """Return impulse responses that keep the variance of white noise."""
    taps = np.column_stack([np.ones(len(coef)), -coef])
    response = fft.irfft(1 / fft.rfft(taps, 4 * _RESPONSE))[:, :_RESPONSE]
    return response / np.linalg.norm(response, axis=1, keepdims=True)


class WithPeaks(Noise):
    """A given noise after an autoregressive filter that keeps the variance of white noise."""

    def __init__(self, noise: Noise, coef: list[float]) -> None:
        self.noise = noise
        self.coef = coef

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_to_record(self)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"({self.noise!r}) with peaks from an AR({len(self.coef)}) filter"

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        gamma = sum(
            part._given_amplitude() * part._kernel(part._given_shapes(), n + MORE_LAGS)
            for part in self.noise.components
        )
        return filtered_covariance(np.asarray(gamma), np.array([self.coef]))

    def _gain(self, shapes: Shapes) -> Floats:
        gains = [part._gain(part._given_shapes()) for part in self.noise.components]
        return np.where(np.isfinite(gains).all(), self._kernel(shapes, 1)[:, 0], np.inf)

    def _density(self, f: Floats) -> Floats:
        transfer = signal.freqz(_response(np.array([self.coef]))[0], worN=f, fs=1)[1]
        return self.noise.spectrum(f) * np.abs(transfer) ** 2

    def _draw(self, n: int, size: int, rng: RandomState) -> Floats:
        response = _response(np.array([self.coef])).T
        return signal.fftconvolve(self.noise.sample(n + MORE_LAGS, size, rng), response, "valid", 0)
