"""The estimates of the noise's autocorrelation in Woolrich et al. (2001)."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil, isqrt

import numpy as np
from scipy import fft, optimize

from ..._arrays import Floats, Ints, chunks
from ..._problem._design import Design
from ...noise._durbin import error_filter, levinson
from ._batched import hankel, inverse_root, product, transposed, with_width
from ._multitaper import Multitaper
from ._padded import lagged_products
from ._partials import (
    REACH,
    covariance_matrices,
    impulse_responses,
    orders,
    partials_of,
    partials_of_filter,
)
from ._residual_lags import PILOT_ORDER, ResidualLags, pilot

_LARGEST_DEFAULT_TAPER = 64
_MOST_LAGS = 256
#: The bias correction allows for this many lags beyond those that are estimated.
_TAIL = 32
_WEAKEST_PAVA = 0.1
#: The spectrum is kept above this share of the lowest that an AR(1) with the same lag 1 has.
_FLOOR = 0.1


@dataclass(frozen=True)
class AutocorrelationOptions:
    """Which estimate to make, with its options.

    A `compact` model of a `piloted` estimate has only the lags of the taper and of the pilot.
    Otherwise it has twice the taper's, of which the later half are all but zero.
    """

    kind: str
    taper_size: int | None
    bandwidth: float | None
    corrected: bool
    compact: bool = True

    @property
    def piloted(self) -> bool:
        """Whether the taper acts only on what the `pilot` leaves, and so flattens no peak."""
        return self.corrected and self.kind == "tukey"

    def size(self, span: int) -> int:
        """Return the M of the Tukey taper."""
        return self.taper_size or min(max(isqrt(span), 2), _LARGEST_DEFAULT_TAPER)

    def half_band(self, span: int) -> float:
        """Return W in cycles per step; by default, for the same variance as the Tukey taper."""
        return 2 / (3 * self.size(span)) if self.bandwidth is None else self.bandwidth / span

    def lags(self, span: int) -> int:
        """Return the last lag that is estimated."""
        last = self.size(span) - 1
        if self.kind == "multitaper":
            last = min(ceil(2 / self.half_band(span) - 1e-9), _MOST_LAGS)
        elif self.kind in ("pava", "raw") and self.taper_size is None:
            last = min(span // 3 if self.kind == "pava" else span, _MOST_LAGS)
        return max(min(last, span - 1), 1)

    def order(self, span: int) -> int:
        """Return the last lag at which the fitted model equals the estimate."""
        if self.piloted and self.compact:
            return min(self.reach(span), self.lags(span) + PILOT_ORDER)
        return self.reach(span)

    def reach(self, span: int) -> int:
        """Return the last lag up to which the estimate is made a valid autocorrelation."""
        lags = self.lags(span)
        return max(lags, min(2 * lags, span - 1, _MOST_LAGS)) if self.kind == "tukey" else lags

    def window(self, span: int) -> Floats:
        """Return about how much of the raw autocorrelation is kept at each lag."""
        lags = np.arange(self.lags(span) + 1)
        if self.kind == "tukey":
            return (1 + np.cos(np.pi * lags / self.size(span))) / 2
        if self.kind == "multitaper":
            return np.sinc(2 * min(self.half_band(span), 0.5) * lags)
        return 1 - lags / span * (self.kind == "raw")

    def n_fitted(self, span: int) -> float | None:
        """Return about how many df the tests of whiteness lose; None for each model's order."""
        if self.kind == "ar":
            return None
        window = self.window(span)[1:]
        return 1.0 if self.kind == "pava" else float(window @ (2 - window))


class Autocorrelations:
    """An estimate prepared for one design.

    Attributes
    ----------
    lags, order, reach : int
        As in `AutocorrelationOptions`.
    window : ndarray of shape (lags + 1,)
    inverse : ndarray of shape (lags + 1, lags + 1)
        Half the covariance of the raw autocovariances of white noise.
    """

    def __init__(self, options: AutocorrelationOptions, design: Design) -> None:
        span = design.timeline.span
        self._options, self._n = options, len(design.rows)
        self.lags, self.order = options.lags(span), options.order(span)
        self.reach = options.reach(span)
        self._residual = ResidualLags(design, self.lags + _TAIL)
        self.window, self.inverse = options.window(span), self._residual.inverse(self.lags)
        self._multitaper = None
        if options.kind == "multitaper":
            self._multitaper = Multitaper(design.timeline, options.half_band(span), self.lags)

    def raw(self, residuals: Floats, own: Floats | None = None) -> Floats:
        """Return the autocovariances that may be smoothed over targets, before `finish`."""
        residual, tapers = self._residual, self._multitaper
        if tapers is None and self._options.corrected:
            return residual.corrected(residuals, self.inverse, own)
        plain = residual.plain(residuals, self.lags)
        if tapers is None:
            return plain
        gamma = residual.corrected(residuals, self.inverse) if self._options.corrected else plain
        # Put back what the design and the holes took, as seen through the tapers' lag window.
        found = tapers(residuals) + tapers.full_window * gamma - tapers.window * plain
        found[:, 0] = np.maximum(found[:, 0], 1e-3 * gamma[:, 0])
        return found

    def finish(self, rho: Floats) -> tuple[Floats, Ints]:
        """Return a valid model's partial autocorrelations, and the last lag of `rho` it uses."""
        kind, last = self._options.kind, np.full(len(rho), self.lags)
        if kind == "ar":
            partials = self._significant_partials(rho)
            return partials, orders(partials)
        if kind == "multitaper":
            return partials_of(_with_white_noise(rho)), last
        if self._options.piloted:
            return self._around_pilot(rho), last
        if kind == "pava":
            rho = _decreasing(rho)
            last = orders(rho[:, 1:])
        return partials_of(_with_positive_spectrum(rho * self.window, self.reach)), last

    def sensitivity(self, eta: Floats, partials: Floats, last: Ints) -> Floats:
        """Return how log variances move with the raw autocorrelations of the whitened noise.

        `eta` holds the autocorrelations of each contrast's whitened weights, and has the shape
        (targets, q, lags + 1).
        """
        lags = np.arange(len(self.window))
        window = (self.window[:, None] * (lags[:, None] <= last)).T[:, None]
        sums = eta * np.where(lags, 2, 1)
        weights = sums * window
        if self._options.piloted:
            initial = partials[:, : min(PILOT_ORDER, self.lags)]
            responses = impulse_responses(initial, len(lags))
            responses = product(inverse_root(covariance_matrices(initial)), responses)
            weights += product(product(sums - weights, transposed(responses)), responses)
        return weights

    def _around_pilot(self, rho: Floats) -> Floats:
        """Whiten the autocorrelation by the pilot, taper it, and undo the whitening."""
        initial = pilot(rho)
        first, p, n = error_filter(initial), initial.shape[1], rho.shape[1]
        longer = with_width(rho, n + p)
        for k in range(n, n + p):
            longer[:, k] = -np.einsum("tj,tj->t", first[:, :0:-1], longer[:, k - p : k])
        diagonals = lagged_products(first.T, p)[:, np.abs(np.arange(-p, p + 1))]
        around = hankel(longer[:, np.abs(np.arange(-p, n + p))], 2 * p + 1)
        left = np.einsum("tkj,tj->tk", around, diagonals, order="F")
        left /= np.maximum(left[:, :1], np.prod(1 - initial**2, axis=1, keepdims=True))
        left[:, 0] = 1
        tapered = _shrunk_if_impossible(left * self.window, self.reach)
        valid = _with_positive_spectrum(tapered, self.reach)[:, : self.order + 1 - p]
        *_, (second, _, _) = levinson(valid, float(np.tanh(REACH)))
        taps = np.zeros((len(rho), self.order + 1), order="F")
        for j in range(p + 1):
            taps[:, j : j + second.shape[1]] += first[:, j, None] * second[:, ::-1]
        return partials_of_filter(taps)

    def _significant_partials(self, rho: Floats) -> Floats:
        partials = partials_of(rho)
        kept = np.abs(partials) > 2 / np.sqrt(self._n)
        kept[:, 1:] &= np.abs(partials[:, 1:]) < np.tanh(REACH)
        return partials * np.logical_and.accumulate(kept, axis=1)


def _decreasing(rho: Floats) -> Floats:
    """Return the closest non-negative, non-increasing sequences; white if lag 1 is weak."""
    result = np.ones(rho.shape)
    for part in chunks(len(rho), 1, 256):
        # Each row lies below the one before, so one regression serves for many.
        offsets = -4.0 * np.arange(part.stop - part.start)[:, None]
        stacked = np.clip(rho[part, 1:], -1, 1) + offsets
        fitted = optimize.isotonic_regression(stacked.ravel(), increasing=False).x
        result[part, 1:] = np.maximum(fitted.reshape(stacked.shape) - offsets, 0)
    result[result[:, 1] < _WEAKEST_PAVA, 1:] = 0
    return result


def _floor(rho: Floats) -> Floats:
    first = np.minimum(np.abs(rho[:, 1:2]), 0.99)
    return _FLOOR * (1 - first) / (1 + first)


@lru_cache(4)
def _cosines(order: int) -> tuple[Floats, Floats]:
    """Return the matrices that take autocovariances up to this lag to a spectrum, and back."""
    identity = np.eye(2 * fft.next_fast_len(order) + 1)
    return fft.dct(identity[: order + 1], type=1), fft.idct(identity, type=1)[:, : order + 1]


def _spectrum(rho: Floats, order: int) -> Floats:
    return product(rho, _cosines(order)[0][: rho.shape[1]])


def _shrunk_if_impossible(rho: Floats, order: int) -> Floats:
    """Move each row towards white noise, the more the further its spectrum falls below zero.

    With holes each lag has its own pairs of rows, and whitening by a strong pilot magnifies their
    disagreement. A negative spectrum measures that error, which is as large in the peaks.
    """
    deficit = np.maximum(-_spectrum(rho, order).min(axis=1, keepdims=True), 0)
    return np.hstack([rho[:, :1], rho[:, 1:] / (1 + deficit) ** 2])


def _with_positive_spectrum(rho: Floats, order: int) -> Floats:
    """Take later lags as zero, raise the spectrum to the floor, and return lags 0 to `order`."""
    gamma = product(np.maximum(_spectrum(rho, order), _floor(rho)), _cosines(order)[1])
    return gamma / gamma[:, :1]


def _with_white_noise(rho: Floats) -> Floats:
    """Raise lag 0 until no eigenvalue of the Toeplitz matrix is below the floor."""
    floor, lags, gamma = _floor(rho)[:, 0], np.arange(rho.shape[1]), rho.copy()
    gamma[:, 0] -= floor
    low = np.flatnonzero((np.abs(partials_of(gamma, 1 - 1e-3)) >= 1 - 1e-3).any(axis=1))
    gamma[:, 0] = 1
    for part in chunks(len(low), len(lags) ** 2):
        least = np.linalg.eigvalsh(rho[low[part]][:, np.abs(lags[:, None] - lags)])[:, 0]
        gamma[low[part], 0] += np.maximum(floor[low[part]] - least, 0)
    return gamma
