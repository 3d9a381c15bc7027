"""Covariances pair by pair, for irregular times and for known errors.

A model's covariance is tabulated at lags under 1% apart, and read off by cubic interpolation,
which is good to about nine digits. Being linear in the table, that keeps lag sums: tr(M V) is
still one vector times the table, whatever the model.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse

from .._arrays import IN_CACHE, Floats, Ints, chunks
from ._timeline import Timeline

_PER_E_FOLD = 128
#: Takes 1, u, u², u³ to the weights of the values at -1, 0, 1, 2 in the cubic through them.
_LAGRANGE = np.linalg.inv(np.vander([-1.0, 0, 1, 2], increasing=True))
#: Gives M[i, j] + M[j, i] for some rows i and j of a run, with a last axis over matrices M.
Products = Callable[[slice, slice], Floats]


class LagTable:
    """The lags at which covariances are tabulated, for a timeline and any `more` places.

    Attributes
    ----------
    lags : ndarray or None
        Zero and then a geometric series; None on a grid, where they are 0, 1, 2...
    size : int
    """

    def __init__(self, timeline: Timeline, more: Floats | None = None) -> None:
        places = timeline.places
        longest = max([1.0] + [np.ptp(places[run.rows]) for run in timeline.runs])
        if more is not None:
            places = np.union1d(places, more)
            longest = max(longest, np.ptp(places))
        self.lags, self.size = None, int(longest) + 1
        if timeline.time is not None:
            shortest = max(np.diff(places).min(initial=1), 1e-15 * longest)
            self._first = int(np.floor(_PER_E_FOLD * np.log(shortest))) - 2
            exponents = np.arange(self._first, _PER_E_FOLD * np.log(longest) + 4)
            self.lags = np.r_[0, np.exp(exponents / _PER_E_FOLD)]
            self.size = len(self.lags)
            self._neighbours = np.add.outer(range(self.size), range(4)).astype(np.int32)
            self._neighbours[0] = 0  # only a lag of zero starts there

    def sums(self, places: Floats, products: Products, width: int) -> Floats:
        """Return the lag sums of one run without its diagonal, shape (width, lags)."""
        n, sums = len(places), np.zeros((self.size, width))
        for rows in chunks(n - 1, n * max(width // 8, 1), IN_CACHE // 2):
            later = slice(rows.start + 1, n)
            reader = self.reader(np.maximum(places[later] - places[rows, None], 0))
            sums += reader.T @ products(rows, later).reshape(-1, width)
        sums[0] = 0  # where the pairs in the wrong order went
        return sums.T

    def series_sums(self, timeline: Timeline, series: Floats) -> Floats:
        """Return a with ``a[i] @ gamma`` the variance of ``series[i] @ noise``."""
        sums = np.zeros((len(series), self.size))
        for run in timeline.runs:
            own = np.ascontiguousarray(series[:, run.rows].T)

            def products(rows: slice, later: slice, own: Floats = own) -> Floats:
                return 2 * own[rows, None] * own[later]

            sums += self.sums(timeline.places[run.rows], products, len(series))
        sums[:, 0] = (series**2).sum(axis=1)
        return sums

    def between(self, gamma: Floats, first: Floats, second: Floats) -> Floats:
        """Return each model's covariance of two sets of places, shape (models, first, second)."""
        matrix, table = np.empty((len(gamma), len(first), len(second))), gamma.T.copy()
        for rows in chunks(len(first), len(second) * max(len(gamma) // 8, 1), IN_CACHE // 2):
            values = self.reader(np.abs(first[rows, None] - second)) @ table
            matrix[:, rows] = values.T.reshape(len(gamma), -1, len(second))
        return matrix

    def factor(self, gamma: Floats, places: Floats, error_var: Floats | None) -> list[Floats]:
        """Return each model's Cholesky factor; `error_var`, shape (models, rows), is added."""
        matrices, diagonal = self.between(gamma, places, places), np.arange(len(places))
        if error_var is not None:
            matrices[:, diagonal, diagonal] += error_var
        try:
            return [linalg.cholesky(matrix.T, True, True, False) for matrix in matrices]
        except np.linalg.LinAlgError:
            raise ValueError(
                "The noise model's covariance is not positive definite at these times. Add "
                "White() to it, average rows that nearly coincide, or check its correlation."
            ) from None

    def reader(self, lags: Floats) -> sparse.csr_matrix:
        """Return the matrix that takes the table to its values at these lags."""
        index, weights = self._stencil(lags.ravel())
        starts = np.arange(0, index.size + 1, index.shape[1], dtype=np.int32)
        return sparse.csr_matrix((weights.ravel(), index.ravel(), starts), (lags.size, self.size))

    def _stencil(self, lags: Floats) -> tuple[Ints, Floats]:
        if self.lags is None:
            return lags.astype(np.int32)[:, None], np.ones((len(lags), 1))
        place = _PER_E_FOLD * np.log(np.maximum(lags, self.lags[3])) - self._first
        start = place.astype(np.int32)
        powers = np.ones((4, len(lags)))
        u = np.subtract(place, start, out=powers[1])
        np.multiply(u, np.multiply(u, u, out=powers[2]), out=powers[3])
        start[lags == 0] = 0
        return self._neighbours.take(start, axis=0), powers.T @ _LAGRANGE
