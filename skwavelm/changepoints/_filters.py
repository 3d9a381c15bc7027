"""Estimates of a step at every row at once, each the best for a random walk plus white noise."""

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._arrays import Floats, Ints
from .._problem._design import Design


class StepFilter:
    """Generalised least squares for a step, comparing about `memory` rows on each side of it.

    Among the differences of successive rows a step is an impulse, and the noise has a
    tridiagonal covariance, holes included. A step's *place* is the last row before it.

    Attributes
    ----------
    precision : ndarray of shape (rows - 1,)
        The inverse variance of a step at each place; 0 where the design already has one.
    """

    def __init__(self, design: Design, memory: float) -> None:
        diagonal = 2 + np.diff(design.timeline.position) / memory**2
        beside = -np.ones(len(diagonal) - 1)
        self._factors = lapack.dpttrf(diagonal, beside)[:2]
        backward = lapack.dpttrf(diagonal[::-1], beside)[0][::-1]
        alone = 1 / (self._factors[0] + backward - diagonal)
        # The columns of `_fitted` are T⁻¹Z, for differenced regressors Z with Z'T⁻¹Z = I.
        columns = linalg.orth(np.diff(design.basis, axis=0), 1e-9)
        solved = self._solve(columns) if columns.size else columns
        values, axes = np.linalg.eigh(columns.T @ solved)
        self._fitted = solved @ axes / np.sqrt(values)
        left = alone - (self._fitted**2).sum(axis=1)
        self.precision = np.where(left > 1e-6 * alone, left, 0)

    def scan(self, y: Floats) -> Floats:
        """Return the estimate over its standard error at each place, up to the noise's scale."""
        score = self._score(np.diff(y)[:, None])[:, 0]
        return score / np.sqrt(np.where(self.precision > 0, self.precision, np.inf))

    def weights(self, places: Ints) -> Floats:
        """Return the weights on the rows that estimate each step, shape (places, rows)."""
        impulses = np.equal.outer(np.arange(len(self.precision)), places).astype(float)
        scores = self._score(impulses) / self.precision[places]
        return -np.diff(scores.T, prepend=0, append=0)

    def _score(self, differences: Floats) -> Floats:
        return self._solve(differences) - self._fitted @ (self._fitted.T @ differences)

    def _solve(self, columns: Floats) -> Floats:
        return lapack.dpttrs(*self._factors, columns)[0]
