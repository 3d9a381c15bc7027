"""Approximate whitening in linear time: each row is predicted from the few rows before it."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from .._arrays import Floats, Ints, chunks, like
from .._problem._timeline import Timeline
from ..noise._space import ModelSpace

#: How many earlier rows predict a row. What they leave is allowed for in `Whitener.spectra`.
ORDER = 8


class Predictors:
    """The earlier rows of the same run that predict each row, at their true lags (Vecchia, 1988).

    Attributes
    ----------
    lags : ndarray of shape (patterns, ORDER + 1)
        Each distinct set of lags, oldest first and -1 before a run starts. The first is unbroken.
    pattern : ndarray of shape (rows,)
        Each row's index among them.
    broken : ndarray of int
        The rows that follow a hole or the start of a run closely.
    """

    def __init__(self, timeline: Timeline) -> None:
        self.span, run, position = timeline.span, timeline.run, timeline.position
        unbroken = np.zeros(len(run), bool)
        unbroken[ORDER:] = (position[ORDER:] - position[:-ORDER] == ORDER) & (
            run[ORDER:] == run[:-ORDER]
        )
        self.broken = rows = np.flatnonzero(~unbroken)
        earlier = rows[:, None] - np.arange(ORDER, -1, -1)
        self.earlier = np.maximum(earlier, 0)
        usable = (earlier >= 0) & (run[self.earlier] == run[rows, None])
        lags = np.where(usable, position[rows, None] - position[self.earlier], -1)
        _, first, index = np.unique(lags.view(f"V{lags[0].nbytes}").ravel(), True, True)
        self.lags = np.vstack([np.arange(ORDER, -1, -1), lags[first]])
        self.pattern = np.zeros(len(run), np.intp)
        self.pattern[rows] = index + 1

    def whitener(self, space: ModelSpace, params: Floats) -> "Whitener":
        """Return the filters of targets with these noise models, at unit scale."""
        if params.shape[1] == 1:
            distinct, model = np.unique(params[:, 0], return_inverse=True)
            params = distinct[:, None]
        else:
            model = np.arange(len(params))
        if not params.shape[1]:
            params, model = params[:1], 0 * model
        gamma = space.covariance(params, self.span + ORDER + 1)
        return Whitener(self, gamma, self._taps(gamma), model)

    def _taps(self, gamma: Floats) -> Floats:
        """Return the last row of each inverse Cholesky factor: (models, patterns, ORDER + 1)."""
        identity, taps = np.eye(ORDER + 1), np.empty((len(gamma), *self.lags.shape))
        for part in chunks(len(self.lags), len(gamma) * identity.size):
            lags = self.lags[part]
            usable = (lags[:, :, None] >= 0) & (lags[:, None] >= 0)
            covariance = gamma[:, np.abs(lags[:, :, None] - lags[:, None]) * usable] * usable
            covariance += identity * (~usable + 1e-13) * gamma[:, :1, None, None]
            taps[:, part] = np.linalg.solve(covariance, identity[None, None, :, -1:])[..., 0]
        return taps / np.sqrt(np.abs(taps[:, :, -1:]))


class Whitener(NamedTuple):
    """A banded lower-triangular W per target, with W V W' near the identity.

    Series have shape (targets, rows). `gamma` and `taps` have a row for each distinct noise
    model, and `model` gives each target's.
    """

    predictors: Predictors
    gamma: Floats
    taps: Floats
    model: Ints

    def of(self, targets: slice | Ints) -> "Whitener":
        """Keep, or repeat, these targets."""
        return self._replace(model=self.model[targets])

    def whiten(self, series: Floats) -> Floats:
        """Return W x, the standardised errors of prediction, in the precision of the series."""
        rows, white = self.predictors, np.empty(series.shape, series.dtype)
        taps = like(self.taps, series).transpose(1, 2, 0).take(self.model, axis=2)
        if series.shape[1] > ORDER:
            _filter(series, taps[0].T, white[:, ORDER:])
        own = taps[rows.pattern[rows.broken]]
        white[:, rows.broken] = np.einsum("rkt,rkt->rt", series.T[rows.earlier], own).T
        return white

    def transpose(self, white: Floats, power: int = 1) -> Floats:
        """Return W' e, after raising the entries of W to a power."""
        band = self._band() ** power
        series = white * band[:, :, -1]
        for lag in range(1, ORDER + 1):
            series[:, :-lag] += white[:, lag:] * band[:, lag:, -1 - lag]
        return series

    def diagonal(self) -> Floats:
        """Return the diagonal of W."""
        return self.taps[self.model[:, None], self.predictors.pattern, -1]

    def colour(self, white: Floats) -> Floats:
        """Undo `whiten`."""
        return self._solve(white, "T")

    def on_innovations(self, weights: Floats) -> Floats:
        """Return b with b'Wx = a'x, for weights a on the rows."""
        return self._solve(weights, "N")

    def spectra(self, size: int) -> Floats:
        """Return each model's expected periodogram of `size` whitened rows without holes."""
        taps, n = self.taps[:, 0], min(size, self.predictors.span)
        gamma = np.hstack([self.gamma[:, ORDER:0:-1], self.gamma])
        for _ in range(2):  # filter forwards, then backwards
            filtered = np.empty((len(gamma), gamma.shape[1] - ORDER))
            gamma, taps = _filter(gamma, taps, filtered), taps[:, ::-1]
        tapered = gamma[:, :n] * (1 - np.arange(n) / n)
        spectra = 2 * fft.rfft(tapered, size).real - gamma[:, :1]
        spectra[:, 0] = spectra[:, 1]  # noise that wanders has no spectrum at zero
        return np.maximum(spectra, 1e-3)

    def _band(self) -> Floats:
        return self.taps[self.model[:, None], self.predictors.pattern]

    def _solve(self, right: Floats, transpose: str) -> Floats:
        """Solve with the targets' matrices end to end, as one long band."""
        band = self._band().reshape(-1, ORDER + 1).T
        return lapack.dtbtrs(band, right.ravel(), "U", transpose)[0].reshape(right.shape)


def _filter(series: Floats, taps: Floats, out: Floats) -> Floats:
    """Slide each series' own taps along it. This order of loops keeps the rows innermost."""
    windows = np.lib.stride_tricks.sliding_window_view(series, out.shape[1], axis=1)
    return np.einsum("tkn,tk->nt", windows, taps, out=out.T, order="F").T
