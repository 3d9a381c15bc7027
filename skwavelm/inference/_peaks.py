"""The periods at which the residuals have more power than any smooth noise model explains."""

import numpy as np
from scipy import fft, ndimage

from .._arrays import IN_CACHE, Floats, chunks
from .._robust._cells import Frequencies
from .._robust._innovations import Predictors
from .._robust._peaks import peak_filters
from ._sample import Sample

_MOST_PEAKS, _FEWEST_ROWS, _GRID = 3, 20, 2048
#: A peak has this many times the model's power, and that of the troughs on both of its sides.
_CLEAR = 2.0


def peak_periods(sample: Sample) -> Floats:
    """Return each target's highest peaks in steps, shape (targets, 3), padded with NaN.

    They are those of an autoregression on the residuals that the smooth model has whitened.
    """
    periods = np.full((len(sample.log_scale), _MOST_PEAKS), np.nan)
    for group in sample.groups():
        if (n := len(group.rows)) < _FEWEST_ROWS:
            continue
        predictors, frequencies = Predictors(group.timeline), Frequencies(group.timeline)
        for part in chunks(len(group.targets), max(n, _GRID), IN_CACHE):
            targets = group.targets[part]
            whitener = predictors.whitener(sample.fit.space, sample.params[targets])
            residuals = sample.standardised(group._replace(targets=targets)).T
            white = whitener.whiten(residuals - residuals.mean(axis=1, keepdims=True))
            # Outliers would make the periodogram rough.
            limit = 4 * np.sqrt(np.mean(white**2, axis=1, keepdims=True))
            power = frequencies.power(np.clip(white, -limit, limit)) + 1e-300
            coef = peak_filters(power / frequencies.expected(whitener)[whitener.model])
            if (has := coef.any(axis=1)).any():
                periods[targets[has]] = _highest(coef[has])
    return periods


def _highest(coef: Floats) -> Floats:
    """Return the periods of the clear peaks of autoregressions' spectra."""
    spectra = np.abs(fft.rfft(np.c_[np.ones(len(coef)), -coef], _GRID)) ** -2
    spectra /= np.median(spectra, axis=1, keepdims=True)
    slower = np.minimum.accumulate(spectra, axis=1)
    faster = np.minimum.accumulate(spectra[:, ::-1], axis=1)[:, ::-1]
    faster[:, -1] = 0  # the spectrum is mirrored at the shortest period
    is_peak = spectra == ndimage.maximum_filter1d(spectra, 3, mode="mirror")
    is_peak &= spectra > _CLEAR * np.maximum(np.maximum(slower, faster), 1)
    order = np.argsort(-spectra * is_peak, axis=1)[:, :_MOST_PEAKS]
    return np.where(np.take_along_axis(is_peak, order, 1), _GRID / np.maximum(order, 1), np.nan)
