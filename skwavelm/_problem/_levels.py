"""The levels of many runs, absorbed: one column holds them all, as no two share a row."""

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._findings import DataError

#: From this many runs on, a design holds no column for each.
MANY_RUNS = 16
#: The most numbers that the levels may take where they do need a column each.
_MOST_ENTRIES = 25_000_000


class Levels:
    """Orthonormal columns L, one for each run that has rows and zero outside it.

    Attributes
    ----------
    packed : ndarray of shape (rows,)
        The sum of the columns.
    runs, starts : ndarray of shape (levels,)
        The number of each column's run, and its first row.
    index : ndarray of shape (rows,)
        The column of each row.
    """

    def __init__(self, run: Ints, shape: Floats) -> None:
        first = np.diff(run, prepend=-1) != 0
        self.starts, self.index = np.flatnonzero(first), np.cumsum(first) - 1
        self.runs = run[self.starts]
        self.packed = shape / np.sqrt(self.sums(shape**2))[self.index]

    def __len__(self) -> int:
        return len(self.starts)

    def reshaped(self, shape: Floats) -> "Levels":
        """Return columns for the same runs that have another shape, such as a whitened one."""
        return Levels(self.runs[self.index], shape)

    def sums(self, values: Floats) -> Floats:
        """Add up the rows of each run."""
        return np.add.reduceat(values, self.starts)

    def project(self, columns: Floats, weights: Floats | None = None) -> Floats:
        """Return L' times the columns; or the same for other packed `weights`."""
        rows = len(self.index)
        packed = self.packed if weights is None else weights
        return sparse.csr_array((packed, np.arange(rows), np.r_[self.starts, rows])) @ columns

    def expand(self, coordinates: Floats) -> Floats:
        """Return L times the coordinates, which have shape (levels, columns)."""
        values = coordinates.take(self.index, axis=0)
        values *= self.packed[:, None]
        return values

    def without(self, columns: Floats) -> Floats:
        """Return what L leaves of the columns."""
        return columns - self.expand(self.project(columns))

    def dense(self) -> Floats:
        """Write L out."""
        refuse_a_column_each(len(self.index), len(self))
        return self.expand(np.eye(len(self)))


class SparseMap:
    """A matrix that is nearly all zeros, whose products and rows are plain arrays."""

    __array_ufunc__ = None  # so that an array leaves `array @ self` to this class

    def __init__(self, matrix: Any) -> None:
        self._matrix, self.shape = sparse.csr_array(matrix), matrix.shape

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: slice | Ints) -> Floats:
        return self._matrix[rows].toarray()

    def __matmul__(self, columns: Floats) -> Floats:
        return self._matrix @ columns

    def __rmatmul__(self, rows: Floats) -> Floats:
        return rows @ self._matrix


def indicators(run: Ints, n_runs: int, scale: Floats | None) -> Any:
    """Return a sparse column for each run, which holds the scale of its rows."""
    values = np.ones(len(run)) if scale is None else scale
    return sparse.csr_array((values, run, np.arange(len(run) + 1)), (len(run), n_runs))


def refuse_a_column_each(rows: int, runs: int) -> None:
    """Refuse to write out a column for each of too many runs."""
    if runs >= MANY_RUNS and rows * runs > _MOST_ENTRIES:
        raise DataError(
            f"This needs a column for each of the {runs:,} runs, and rows ({rows:,}) times runs "
            f"is then limited to {_MOST_ENTRIES:,}.",
            kind="too_many_runs",
            remedy={
                "python": "Use fewer runs. WLSRegressor and ARLSRegressor fit and test any number, "
                "on a regular grid, without y_std or weights that vary within a run.",
                "command": "Use fewer runs. --method wls and --method arls fit and test any "
                "number, on a regular grid, without --y-std or weights that vary within a run.",
            },
        )
