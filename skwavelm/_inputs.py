"""Turning what users pass into checked arrays, without copying the targets."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, validate_data

from ._arrays import Floats, unmask
from ._fills import decoded
from ._findings import DataError
from ._problem import _dates
from ._problem._dates import DateUnits
from ._problem._labels import dimension_names, time_dimensions
from ._problem._stored import StoredTargets, is_stored, unmask_chunks
from ._problem._targets import find_holes
from .exceptions import DataWarning

_MOST_DENSE = 2**27  # numbers: 1 GiB, of which a fit holds several copies


def check_regressors(estimator: BaseEstimator, X: Any, reset: bool) -> Floats:
    """Return X as floats, recording or checking its column names and the units of its dates."""
    values = read_columns(estimator, X, reset)
    holed = find_holes(values, "X", estimator.missing == "gap")
    if reset and len(holed) and (~np.isnan(values).any(axis=1)).sum() < 2:
        counts = np.isnan(values).sum(axis=0)
        if counts.min() < (most := counts.max()) >= len(values) - 1 or len(counts) == 1:
            raise DataError(
                f"Too few rows to fit: column {_name(estimator, counts.argmax())} of X is missing "
                f"in {most} of {len(values)} rows, and each such row is a hole.",
                kind="empty_column",
                remedy="Leave that column out.",
            )
    return values


def read_columns(estimator: BaseEstimator, X: Any, reset: bool, by_time: bool = True) -> Floats:
    """Do the same, but let any value pass. `by_time` says that time runs down the rows."""
    if by_time:
        check_time_first(X, "X")
    dates = _dates.date_columns(X := _dates.as_table(unmask(X)))
    units = _dates.own_units(X, dates) if dates else {}
    fitted = {} if reset else getattr(estimator, "_date_units", None)
    if dates:
        used = units | (fitted or {})
        X = _dates.with_columns(X, {i: _dates.count(own, used[i]) for i, own in dates.items()})
    try:
        values = validate_data(
            estimator,
            X,
            reset=reset,
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
            accept_sparse=get_tags(estimator).input_tags.sparse,
        )
    except ValueError as error:
        shape = getattr(X, "shape", (0,) * (X is None or (isinstance(X, list) and not X)))
        if reset and not hasattr(estimator, "transform") and (len(shape) == 1 or shape[1:] == (0,)):
            raise DataError(
                str(error).rstrip(".") + ".",
                kind="no_columns",
                remedy="For the mean of a series alone, pass a column of ones as X, with "
                "fit_intercept=False.",
            ) from None
        raise
    values = dense(values)
    if reset:
        estimator._date_units = units
    else:
        _check_units(estimator, values, units, fitted)
    return values


def dense(X: Any) -> Floats:
    """Return a sparse matrix as an array. Whitening would fill it in anyway."""
    if not sparse.issparse(X):
        return X
    if X.shape[0] * X.shape[1] > _MOST_DENSE:
        raise DataError(
            f"A sparse X is made dense, which is limited to {_MOST_DENSE:,} values; this one has "
            f"{X.shape[0]:,} rows and {X.shape[1]:,} columns.",
            kind="too_large",
            remedy="Use fewer categories, or pass the members of a panel as runs=.",
        )
    return X.toarray()


def _check_units(
    estimator: BaseEstimator, X: Floats, units: DateUnits, fitted: DateUnits | None
) -> None:
    """Warn of a column whose numbers may not mean what they did in fit."""
    if fitted is not None:
        changed = [i for i in units | fitted if units.get(i, " ")[0] != fitted.get(i, " ")[0]]
    elif units and (layout := getattr(getattr(estimator, "_fit", None), "layout", None)):
        # Release 0.1 kept no unit, but resolutions lie a factor of 1000 apart.
        then, now = np.abs(layout.X).max(axis=0), np.abs(np.nan_to_num(X)).max(axis=0)
        changed = [i for i in units if i < len(then) and not then[i] / 300 < now[i] < then[i] * 300]
    else:
        return
    if changed:
        column = changed[0]
        unit = (units | (fitted or {}))[column]
        warning = DataWarning(
            f"Column {_name(estimator, column)} of X is not of the type that it had in fit, as "
            f"dates, durations or numbers. It is taken as {_dates.describe(unit)}.",
            kind="date_unit",
            remedy="Pass it with the same dtype as in fit.",
        )
        warnings.warn(warning, stacklevel=5)


def _name(estimator: BaseEstimator, column: Any) -> str:
    names = getattr(estimator, "feature_names_in_", None)
    return str(column) if names is None else repr(names[column])


def check_time_first(values: Any, name: str) -> None:
    """Warn if a DataArray that is read by position does not have its time down the rows."""
    if (found := time_dimensions(values)) and values.dims[0] not in found:
        warning = DataWarning(
            f"{name} has dimensions {values.dims}, but its first is taken as time.",
            kind="time_not_first",
            remedy=f"Pass {name}.transpose({found[0]!r}, ...).",
        )
        warnings.warn(warning, stacklevel=5)


def check_targets(estimator: BaseEstimator, y: Any, n: int) -> NDArray[Any]:
    """Return y as a numeric array of one or two dimensions, in its own dtype.

    A Zarr, HDF5 or Dask array of several targets is not read, but wrapped.
    """
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    values: Any
    check_time_first(y, "y")
    if hasattr(y, "iloc") and (dates := _dates.date_columns(y)):
        raise DataError(
            f"y holds dates or durations, in column {y.columns[min(dates)]!r}.",
            kind="dates_in_y",
            remedy="Convert it to numbers, or pass it as time=.",
        )
    y = unmask_chunks(y) if is_stored(y := decoded(y)) else y
    if is_stored(y) and not dimension_names(y) and len(y.shape) > 1:
        if np.isnan(y.shape).any():
            raise ValueError("The shape of y is unknown. Call y.compute_chunk_sizes() first.")
        if np.dtype(y.dtype).kind not in "fiub" or 0 in y.shape:
            raise ValueError(f"y must hold real numbers; got {y.dtype} of shape {y.shape}.")
        values = StoredTargets(y)
    else:
        values = check_array(
            unmask(y[:] if is_stored(y) and y.shape else y),
            ensure_2d=False,
            allow_nd=True,
            ensure_all_finite=False,
            input_name="y",
        )
    if len(values.shape) > 2:
        raise ValueError(
            f"y has {len(values.shape)} dimensions. Reshape it to ({n}, n_targets), or pass an "
            "xarray DataArray with a time dimension."
        )
    if not values.shape or len(values) != n:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: y needs shape ({n},) or "
            f"({n}, n_targets), with time down the rows; got {values.shape}."
        )
    if values.dtype.kind in "Mm":
        raise ValueError("y holds dates or durations. Convert it to numbers.")
    return values if values.dtype.kind in "fiub" else values.astype(float)
