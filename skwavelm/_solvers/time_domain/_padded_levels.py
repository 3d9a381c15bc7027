"""The absorbed levels of many runs, on a line of time steps."""

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Ints
from ..._problem._levels import Levels, indicators


class LaggedLevels:
    """T(k)L, for T(k) as in `Products`. No lag reaches from one run into another.

    Attributes
    ----------
    laid : ndarray of shape (steps,)
        The packed levels on the line.
    shifted : ndarray of shape (lags + 1, rows)
        T(k) times that, at the ordinary rows.
    """

    def __init__(self, levels: Levels, rows: Ints, size: int, lags: int) -> None:
        self.laid = np.zeros(size)
        self.laid[rows] = levels.packed
        self._lags, self.shifted = lags, self.at(rows, lags)
        starts = (levels.starts + len(rows) * np.arange(lags + 1)[:, None]).ravel()
        self._matrix = sparse.csr_array(
            (self.shifted.ravel(), np.tile(rows, lags + 1), np.r_[starts, self.shifted.size]),
            (len(starts), size),
        )

    def at(self, steps: Ints, lags: int) -> Floats:
        """Return T(k) times the packed levels at some steps, shape (lags + 1, steps)."""
        later = (self.laid[steps - k] + self.laid[steps + k] for k in range(1, lags + 1))
        return np.array([self.laid[steps], *later])

    def times(self, laid: Floats) -> Floats:
        """Return L'T(k) times columns on the line, shape (lags + 1, levels, columns)."""
        return (self._matrix @ laid).reshape(self._lags + 1, -1, laid.shape[1])

    def with_own(self, laid: Floats) -> Floats:
        """Return the same, and last the product of each level with itself."""
        return self.times(np.column_stack([laid, self.laid]))


class PaddedLevels(LaggedLevels):
    """The levels beside a padded basis, with its holes and the ends of its runs.

    Attributes
    ----------
    inner : ndarray of shape (lags + 1, levels, columns + 1)
    at_holes : ndarray of shape (lags + 1, holes)
    ends : ndarray of shape (ends, lags)
    of_hole, of_end : ndarray of int
        The level of each hole and end. In a run that has none, any will do, as L is zero there.
    """

    def __init__(
        self, levels: Levels, rows: Ints, basis: Floats, holes: Ints, ends: Ints, runs: Ints
    ) -> None:
        """Take in `runs` the run of each hole, and then that of each end."""
        super().__init__(levels, rows, len(basis), ends.shape[1])
        self.inner, self.at_holes = self.with_own(basis), self.at(holes, ends.shape[1])
        self.ends = self.laid[ends]
        own = np.minimum(np.searchsorted(levels.runs, runs), len(levels) - 1)
        self.of_hole, self.of_end = np.split(own, [len(holes)])
        self._holes = indicators(self.of_hole, len(levels), None)
        self._ends = indicators(self.of_end, len(levels), None)

    def over_holes(self, values: Floats) -> Floats:
        """Add the last axis up over the holes of each run."""
        return (values.reshape(-1, values.shape[-1]) @ self._holes).reshape(*values.shape[:-1], -1)

    def over_ends(self, values: Floats) -> Floats:
        """Add the last axis up over the two ends of each run."""
        return (values.reshape(-1, values.shape[-1]) @ self._ends).reshape(*values.shape[:-1], -1)
