"""Turning what users pass into checked arrays, without copying the targets."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from ._arrays import Floats, unmask
from ._problem._stored import StoredTargets, is_stored, unmask_chunks
from ._problem._targets import find_holes
from ._problem._timeline import order_rows
from .exceptions import DataWarning


def check_regressors(estimator: BaseEstimator, X: Any, reset: bool) -> Floats:
    """Return X as floats, recording or checking its column names."""
    values = validate_data(
        estimator, unmask(X), reset=reset, dtype=[np.float64, np.float32], ensure_all_finite=False
    )
    find_holes(values, "X", estimator.missing == "gap")
    return values


def dimension_names(y: Any) -> tuple[Any, ...]:
    """Return the names that xarray gives the axes. An HDF5 array's `dims` is something else."""
    names = getattr(y, "dims", None)
    return names if isinstance(names, tuple) else ()


def is_time_dimension(y: Any, name: Any) -> bool:
    """Tell whether a DataArray's dimension is called time or holds dates."""
    return bool(str(name).lower() == "time" or y[name].dtype.kind == "M")


def check_targets(estimator: BaseEstimator, y: Any, n: int) -> NDArray[Any]:
    """Return y as a numeric array of one or two dimensions, in its own dtype.

    A Zarr, HDF5 or Dask array of several targets is not read, but wrapped.
    """
    if y is None:
        name = type(estimator).__name__
        raise ValueError(f"{name} requires y to be passed, but the target y is None.")
    values: Any
    y = unmask_chunks(y) if is_stored(y) else y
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


def check_labels(stacklevel: int, time: Any, runs: Any, **tables: Any) -> bool:
    """Warn if the labels of the rows contradict how the rows are taken; tell whether they do."""
    if found := time is None and _is_irregular(tuple(tables.values()), runs):
        warning = DataWarning(
            "The date index is unsorted, irregular or has holes, but the rows are taken as "
            "consecutive.",
            kind="irregular_index",
            remedy="Pass it as time=.",
        )
        warnings.warn(warning, stacklevel=stacklevel + 1)
    return found


def _is_irregular(tables: tuple[Any, ...], runs: ArrayLike | None) -> bool:
    for table in tables:
        if (index := _time_index(table)) is not None:
            try:
                rows, timeline, _, _ = order_rows(len(index), index, runs)
            except ValueError:
                return True
            within = np.diff(timeline.run) == 0
            return bool((within & ((np.diff(rows) < 0) | (np.diff(timeline.position) > 1))).any())
    return False


def _time_index(table: Any) -> Any:
    """Return a pandas object's index of dates, or the times down the rows of a DataArray."""
    if (names := dimension_names(table)) and names[0] in getattr(table, "coords", ()):
        return table[names[0]].to_numpy() if is_time_dimension(table, names[0]) else None
    index = getattr(table, "index", None)
    dated = type(index).__name__ in ("DatetimeIndex", "PeriodIndex", "TimedeltaIndex")
    return index if dated else None
