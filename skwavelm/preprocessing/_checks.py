"""The input check of estimators that have no ``missing`` option."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from .._arrays import Floats
from .._findings import DataError
from .._inputs import read_columns


def check_complete(estimator: BaseEstimator, X: Any, reset: bool) -> Floats:
    """Return X as finite floats, recording or checking its column names."""
    values = read_columns(estimator, X, reset)
    require_finite(values, "X")
    return values


def require_finite(values: NDArray[Any], name: str) -> None:
    """Refuse NaN and infinity, which a filter would spread over the whole run."""
    if not (finite := np.isfinite(values)).all():
        row, column = np.unravel_index(finite.argmin(), values.shape)
        raise DataError(
            f"{name} contains {'NaN' if np.isnan(values[row, column]) else 'infinity'} in row "
            f"{row}, column {column} ({finite.size - finite.sum()} value(s) are not finite).",
            kind="missing_values" if np.isnan(values[row, column]) else "infinity",
            rows=~finite.all(axis=1),
            remedy="Leave such rows out and pass time=, so that they count as holes.",
        )
