"""Regressors that many targets share, under a whitener that gives each target its own noise."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.linear_model import LinearRegression, Ridge

from .._arrays import MEMORY_BUDGET, Floats, chunks, groups_of
from .._bands._bands import Bands
from .._problem._timeline import Timeline
from ..preprocessing import DWTWhitener

#: LinearRegression drops singular values below this share of the largest.
LEAST_SQUARES_CUTOFF = 1e-6


def is_ridge(template: Any) -> bool:
    """Tell whether a regressor solves the normal equations, with one penalty or none."""
    alpha = getattr(template, "alpha", 0)
    plain = type(template) in (LinearRegression, Ridge) and not template.positive
    return plain and isinstance(alpha, int | float) and alpha >= 0


class WeightedBands:
    """Wavelet coefficients of p regressors and then targets, and each target's weights on them.

    A whitener only weights the bands, so the targets share the transform of X and its products.
    """

    def __init__(self, whitener: DWTWhitener, timeline: Timeline, columns: Floats, p: int) -> None:
        self._shape, self._in_time = (len(columns), p), whitener.output == "time"
        self._count, self._runs, typical = columns.shape[1] - p, [], whitener._log_typical()
        self._sizes = np.abs(columns[:, :p]).max(axis=0)
        for run in timeline.runs:
            bands, logs = whitener._levels(run)
            X, y = np.hsplit(bands.transform(columns[run.rows]), [p])
            self._runs.append((run.rows, bands, np.exp(typical - logs), X, y))

    def whitened(self) -> Iterator[Floats]:
        """Yield each target's whitened regressors, with itself as a last column."""
        n, p = self._shape
        mixers = [self._mixer(bands, X) for _, bands, _, X, _ in self._runs]
        for part in chunks(self._count, n * (p + 1)):
            groups = np.empty((part.stop - part.start, n, p + 1))
            for (rows, bands, weights, _, y), mix in zip(self._runs, mixers, strict=True):
                groups[:, rows, :p] = mix(weights[:, part])
                groups[:, rows, p] = self._back(bands, y[:, part] * weights[bands.labels, part]).T
            yield from groups

    def _mixer(self, bands: Bands, X: Floats) -> Callable[[Floats], Floats]:
        """Return the map from a run's weights, shape (bands, targets), to (targets, rows, p)."""

        def mix(weights: Floats) -> Floats:
            weighted = weights[bands.labels, :, None] * X[:, None]
            series = self._back(bands, weighted.reshape(len(X), -1))
            return series.reshape(weighted.shape).swapaxes(0, 1)

        count = len(bands.sizes)
        if self._count <= count or count * math.prod(self._shape) > 4 * MEMORY_BUDGET:
            return mix
        # Each band's share of X, found once, spares an inverse transform for each target.
        shares = np.ascontiguousarray(mix(np.eye(count)))
        return lambda weights: np.tensordot(weights.T, shares, 1)

    def _back(self, bands: Bands, coefficients: Floats) -> Floats:
        return bands.inverse(coefficients) if self._in_time else coefficients

    def ridge(self, template: Any) -> Floats:
        """Return the coefficients, shape (targets, p), of a regressor that `is_ridge`.

        The normal equations are accurate enough for the rounds that only yield residuals.
        """
        (n, p), count, alpha = self._shape, self._count, getattr(template, "alpha", 0)
        size = np.where(self._sizes > 0, np.maximum(self._sizes, np.sqrt(alpha)), 1)
        gram, (cross, x_sums) = np.zeros((count, p, p)), np.zeros((2, count, p))
        y_sums = np.zeros(count)
        for _, bands, weights, coefficients, y in self._runs:
            X, by_row, ones = coefficients / size, weights[bands.labels], np.ones((len(y), 1))
            products = np.array([X[band].T @ X[band] for _, band in groups_of(bands.labels)])
            gram += np.tensordot(weights.T**2, products, 1)
            cross += (by_row**2 * y).T @ X
            by_row *= bands.transform(ones) if self._in_time else ones
            x_sums += by_row.T @ X
            y_sums += (by_row * y).sum(axis=0)
        if template.fit_intercept:
            gram -= x_sums[:, :, None] * x_sums[:, None] / n
            cross -= x_sums * y_sums[:, None] / n
        gram += np.diag(alpha / size / size)
        inverse = np.linalg.pinv(gram, LEAST_SQUARES_CUTOFF**2, hermitian=True)
        return (inverse @ cross[:, :, None])[:, :, 0] / size
