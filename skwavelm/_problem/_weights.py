"""Weights of rows, and the nuisance columns of a weighted design.

The model is y = Xβ + ε / s, with s the root of a row's weight. Multiplying each row by s leaves
the plain noise ε, so solvers need not know of weights.
"""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, column_squares, unmask
from .._findings import DataError

#: The share of a free constant that the regressors may explain, and so about the most that
#: fitting it adds to the variance of a contrast.
_MOST_SHARED = 0.15


def read_weights(weights: ArrayLike | None, n: int, name: str = "sample_weight") -> Floats | None:
    """Return a checked copy, with one weight for each of n rows."""
    if weights is None:
        return None
    try:
        values = np.array(unmask(weights), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if values.shape not in ((), (n,), (n, 1)):
        raise ValueError(
            f"{name} needs one number for each of the {n} rows; got shape {values.shape}."
        )
    values = values.ravel() * np.ones(n)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise DataError(
            f"{name} is negative, infinite or NaN in {bad.sum()} row(s): first in row "
            f"{bad.argmax()}, where it is {values[bad.argmax()]:g}.",
            kind="bad_weights",
            rows=bad,
            remedy="Correct it, or give the row a weight of 0 to leave it out.",
        )
    if not values.any():
        raise DataError(
            f"{name} is zero in every row.",
            kind="bad_weights",
            remedy="Give some rows a positive weight.",
        )
    return values


def nuisance_columns(
    drift: Floats, constants: Floats, levels: Floats, X: Floats, rows: Ints
) -> tuple[Floats, Ints]:
    """Return columns that span the drift and the constants, and are orthonormal on `rows`.

    All arguments are in scaled rows. Wandering noise holds an arbitrary constant in each run,
    which a scaled level no longer removes: these are the `constants`. What one shares with the
    levels stays with them, so that they keep their meaning. So does what it shares with a column
    of X that resembles it, as a trend does if the noise grows steadily: that column could not be
    estimated otherwise. Its variance then takes the noise to have strayed from zero about as
    far as it wanders over the record. The second result lists such columns.
    """
    drift = _orthonormal(_without(drift, levels, rows), drift, rows)
    if not constants.size:
        return drift, np.empty(0, np.intp)
    fixed = np.hstack([levels, drift])
    free, X = (_without(columns, fixed, rows) for columns in (constants, X))
    sizes = np.sqrt(column_squares(X[rows]))
    X = X[:, sizes > 0] / sizes[sizes > 0]
    free, kept = _orthonormal(free, constants, rows), np.zeros(X.shape[1], bool)
    basis = _orthonormal(X, X, rows)[rows]
    while free.size and basis.size and not kept.all():
        left, shared, _ = np.linalg.svd(free[rows].T @ basis, full_matrices=False)
        if shared[0] ** 2 <= _MOST_SHARED:
            break
        likeness = np.abs(free[rows] @ left[:, 0] @ X[rows])
        kept[np.where(kept, -1, likeness).argmax()] = True
        free = _orthonormal(_without(free, X[:, kept], rows), free, rows)
    return np.hstack([drift, free]), np.flatnonzero(sizes > 0)[kept]


def stray_constants(constants: Floats, basis: Floats) -> Floats:
    """Return an orthonormal basis of what an orthonormal basis leaves of the constants."""
    left = _orthonormal(constants - basis @ (basis.T @ constants), constants, np.arange(len(basis)))
    return left - basis @ (basis.T @ left)


def _without(columns: Floats, others: Floats, rows: Ints) -> Floats:
    """Return the residuals of a regression on `rows`; zero for a column of which none is left."""
    basis = _orthonormal(others, None, rows)
    left = columns - basis @ (basis[rows].T @ columns[rows])
    left -= basis @ (basis[rows].T @ left[rows])
    return left * (column_squares(left[rows]) > 1e-24 * column_squares(columns[rows]))


def _orthonormal(columns: Floats, before: Floats | None, rows: Ints) -> Floats:
    """Return a basis, without the directions that are negligible against the columns `before`."""
    sizes = np.sqrt(column_squares((columns if before is None else before)[rows]))
    columns = columns / np.where(sizes > 0, sizes, 1)
    _, singular, right = np.linalg.svd(columns[rows], full_matrices=False)
    return columns @ (right[singular > 1e-7].T / singular[singular > 1e-7])
