"""Least squares after one fixed filter, with the variance that the filtered noise leaves."""

from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, sparse

from ..._arrays import Floats, column_squares
from ..._problem._design import Design
from ..._problem._timeline import Timeline
from ...noise._lags import circle_for, cross_power, transform
from ._base import Variances
from ._batched import inverse_root


def lowpass_taps(lowpass: float | ArrayLike) -> Floats:
    """Return the taps of a Gaussian with this standard deviation, or check the given ones."""
    if isinstance(lowpass, Real) and 0 < float(lowpass) <= 100:
        reach = np.ceil(4 * float(lowpass))
        return np.exp(-0.5 * (np.arange(-reach, reach + 1) / float(lowpass)) ** 2)
    taps = np.asarray(lowpass)
    if taps.ndim != 1 or taps.dtype.kind not in "fiu" or not (0 < np.abs(taps).sum() < np.inf):
        raise ValueError(
            "lowpass must be the standard deviation of a Gaussian in time steps (above 0, at most "
            f"100), or a filter's finite taps, not all zero; got {lowpass!r}."
        )
    return taps / np.abs(taps).max()


class Coloring:
    """Least squares on S y and S X, where S convolves each run with `taps` and holes are zero.

    The largest tap is the one at lag zero. A single tap gives ordinary least squares.

    Attributes
    ----------
    operator : ndarray of shape (rank, rows)
        Maps a target to its coordinates.
    """

    def __init__(self, design: Design, taps: Floats) -> None:
        self._design, self._taps = design, taps
        self._filter = _convolution(design.timeline, taps)
        self._colored, triangle = np.linalg.qr(self._filter @ design.basis)
        singular = np.linalg.svd(triangle, compute_uv=False)
        if (singular < 1e-9 * np.abs(taps).sum()).any():
            raise ValueError(
                "The low-pass filter removes a combination of the regressors altogether. Use a "
                'narrower lowpass, or strategy="whiten".'
            )
        self._back = (self._filter.T @ self._colored).T
        self.operator = np.linalg.solve(triangle, self._back)
        self.span = design.observed.span
        self.circle = circle_for(self.span)

    def series(self, contrasts: Floats) -> Floats:
        """Return the weights on the observed rows that estimate each contrast."""
        ordinary, spikes = np.split(contrasts, [self._design.rank], axis=1)
        return self._design.on_observed(ordinary @ self.operator, spikes)

    def scale(self, residuals: Floats, gamma: Floats) -> Floats:
        """Return the filtered residuals' sum of squares over its expectation under `gamma`."""
        left = self._filter @ residuals
        left -= self._colored @ (self._back @ residuals)
        return column_squares(left) / (gamma[:, : len(self._expectation)] @ self._expectation)

    def effective_df(self, gamma: Floats) -> Floats:
        """Return tr(RΣ)² / tr(RΣRΣ) for the filtered covariance Σ, from its spectrum."""
        size = self.circle * -(-len(self._taps) // self.circle)
        gain = np.abs(fft.rfft(self._taps, size)[:: size // self.circle]) ** 2
        left = self._spectrum(self._left[None])[0].clip(0) * self._sides
        power = self._spectrum(gamma) * gain
        return np.maximum((power @ left) ** 2 / (power**2 @ left) / self.circle, 1)

    def variances(self, gamma: Floats, contrasts: Floats, joint: bool, lags: int) -> Variances:
        """Return the variances; their slopes are the autocorrelations of the whitened weights."""
        series, count = self.series(contrasts), len(gamma)
        runs = self._design.observed.runs
        spectra = [transform(series[:, run.rows], run.positions, self.circle) for run in runs]
        density = self._spectrum(gamma)[:, None]
        mixing: Floats = np.empty((count, 0, 0))
        if joint:
            parts = np.concatenate(spectra, axis=1).view(float)
            weights = np.tile(np.repeat(density * self._sides / self.circle, 2, 2), len(runs))
            mixing = inverse_root(parts * weights @ parts.T)
            spectra = [mixing @ own for own in spectra]
        power = sum(cross_power(own, own) for own in spectra) * density
        products = fft.irfft(power, self.circle)[:, :, : lags + 1]
        return Variances(mixing, products[:, :, 0], products / products[:, :, :1])

    def _spectrum(self, gamma: Floats) -> Floats:
        return 2 * fft.rfft(gamma, self.circle).real - gamma[:, :1]

    @cached_property
    def _sides(self) -> Floats:
        return np.where(2 * np.arange(self.circle // 2 + 1) % self.circle, 2.0, 1.0)

    @cached_property
    def _left(self) -> Floats:
        """The sums along the diagonals of R: its transform is the df left at each frequency."""
        sums = -self._design.timeline.lag_sums(self._colored.T).sum(axis=0)
        sums[0] += len(self._design.rows)
        sums[1:] /= 2
        return sums

    @cached_property
    def _expectation(self) -> Floats:
        """The lag sums of S'RS."""
        timeline, square = self._design.timeline, (self._filter.T @ self._filter).tocoo()
        lags = np.abs(timeline.position[square.row] - timeline.position[square.col])
        sums = np.bincount(lags, square.data, timeline.span)
        return sums - timeline.lag_sums(self._back).sum(axis=0)


def _convolution(timeline: Timeline, taps: Floats) -> sparse.csr_array:
    steps = timeline.position + timeline.run * len(taps)
    entries = []
    for lag, tap in enumerate(taps, -int(np.abs(taps).argmax())):
        sources = np.searchsorted(steps, steps - lag).clip(max=len(steps) - 1)
        rows = np.flatnonzero(steps[sources] == steps - lag)
        entries.append((np.full(len(rows), tap), rows, sources[rows]))
    values, rows, sources = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csr_array((values, (rows, sources)), shape=(len(steps),) * 2)
