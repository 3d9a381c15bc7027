"""Known measurement errors, which add to the noise that is fitted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, chunks, unmask
from .._findings import DataError


def in_order_of(names: list[Any] | None, y_std: Any) -> Any:
    """Put a table's columns in the order of y's, if they have the same names."""
    own = list(getattr(y_std, "columns", ()))
    return y_std[names] if names and names != own and set(names) == set(own) else y_std


def read_errors(y_std: ArrayLike | None, y: Any, rows: Ints, name: str = "y_std") -> Floats | None:
    """Return the variances on these rows of y: one column, or one for each target.

    Where y is missing its error may be too.
    """
    if y_std is None:
        return None
    try:
        std = np.array(unmask(y_std), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    n = len(y)
    if std.shape not in ((), (n,), (n, 1), y.shape):
        raise ValueError(
            f"{name} needs one number for each of the {n} rows, or the shape {y.shape} of y; got "
            f"shape {std.shape}."
        )
    std = (std.reshape(n, -1) if std.ndim else np.full((n, 1), std))[rows]
    if (bad := ~((std >= 0) & (std < 1e150))).any():
        std[bad] = 0
        missing = np.hstack([np.isnan(y[:, part])[rows] for part in chunks(y.shape[1], n)])
        bad &= ~(missing.all(axis=1, keepdims=True) if std.shape[1] == 1 else missing)
    if len(where := np.sort(rows[bad.any(axis=1)])):
        raise DataError(
            f"{name} is negative, infinite or NaN in {len(where)} row(s) that have a value of y: "
            f"first in row {where[0]}.",
            kind="bad_errors",
            rows=where,
            remedy="Give each value its standard error, 0 if it is exact, or leave it out.",
        )
    return std**2
