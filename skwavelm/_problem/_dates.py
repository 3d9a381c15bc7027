"""Dates and durations in any container, and the numbers that they are as regressors."""

import datetime
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats

#: The columns of X that hold dates or durations, each with its unit as a dtype: ``{0: "M8[D]"}``.
DateUnits = dict[int, str]

_UNIT_NAMES = {"Y": "year", "M": "month", "W": "week", "D": "day", "h": "hour", "m": "minute"}
_UNIT_NAMES |= {"s": "second", "ms": "millisecond", "us": "microsecond", "ns": "nanosecond"}


def as_dates(column: Any) -> NDArray[Any] | None:
    """Return dates, in UTC if they have a zone, or durations; None for anything else."""
    dtype: Any = getattr(column, "dtype", None)
    if getattr(dtype, "kind", "O") not in "MmO":
        return None
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(column, f"M8[{dtype.unit}]")
    values = np.asarray(column)
    if values.dtype.kind != "O":
        return values if values.dtype.kind in "Mm" else None
    first = next((value for value in values if not _is_missing(value)), None)
    duration = isinstance(first, datetime.timedelta | np.timedelta64)
    dated = isinstance(first, datetime.date | np.datetime64)
    if duration or dated or hasattr(first, "asfreq") or hasattr(first, "calendar"):
        return np.array([as_instant(value) for value in values], "m8[us]" if duration else "M8[us]")
    return None


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or value != value


def as_instant(value: Any) -> Any:
    """Turn a period, a zoned date or a model calendar's date into something that NumPy reads."""
    if _is_missing(value):
        return None
    if hasattr(value, "asfreq"):  # a period, whose timestamp pandas 2 has only from 1677 on
        return np.datetime64(value.asfreq("us", "start").ordinal, "us")
    if hasattr(value, "calendar"):
        epoch = value.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.datetime64(0, "us") + np.timedelta64(value - epoch)
    if getattr(value, "tzinfo", None) is not None:
        return value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return value


def as_table(X: Any) -> Any:
    """Turn rows of NumPy dates, or an Arrow table with dates, into what `date_columns` reads."""
    if isinstance(X, list | tuple) and X and isinstance(X[0], list | tuple | np.ndarray):
        dated = [isinstance(value, np.datetime64 | np.timedelta64) for value in X[0]]
        return np.asarray(X) if dated and all(dated) else X
    arrow = sys.modules.get("pyarrow")
    if arrow and isinstance(X, arrow.Table) and any(map(arrow.types.is_temporal, X.schema.types)):
        return X.to_pandas(date_as_object=False, ignore_metadata=True)
    return X


def date_columns(X: Any) -> dict[int, NDArray[Any]]:
    """Return the columns of a frame or a matrix that hold dates or durations, by their place."""
    if len(getattr(X, "shape", ())) != 2:
        return {}
    if hasattr(X, "iloc"):
        columns = {i: X.iloc[:, i] for i, dtype in enumerate(X.dtypes) if dtype.kind in "MmO"}
    elif hasattr(X, "to_series") and hasattr(X, "schema"):  # polars
        columns = {i: X[:, i].to_numpy() for i, dtype in enumerate(X.dtypes) if dtype.is_temporal()}
    elif getattr(getattr(X, "dtype", None), "kind", "f") in "MmO":
        columns = dict(enumerate(np.asarray(X).T))
    else:
        return {}
    return {i: dates for i, column in columns.items() if (dates := as_dates(column)) is not None}


def own_units(X: Any, dates: dict[int, NDArray[Any]]) -> DateUnits:
    """Choose days, unless scikit-learn reads this X too: it counts in the dates' resolution."""
    dtypes = list(X.dtypes) if hasattr(X, "dtypes") else [X.dtype]
    units = {i: values.dtype for i, values in dates.items()}
    if hasattr(X, "schema"):
        counted = True
    elif counted := {dtype.kind for dtype in dtypes} in ({"M"}, {"m"}):
        units = dict.fromkeys(dates, np.result_type(*units.values()))
    return {i: unit.str[1:] if counted else f"{unit.kind}8[D]" for i, unit in units.items()}


def count(dates: NDArray[Any], unit: str) -> Floats:
    """Return durations, or the time since 1970, in the unit of this dtype; NaN for NaT."""
    wanted = np.datetime_data(np.dtype(unit))
    if wanted[0] in "YM" or np.datetime_data(dates.dtype)[0] in "YM":  # of no fixed length
        dates = dates.astype(unit)
    name, multiple = np.datetime_data(dates.dtype)
    scale = np.timedelta64(multiple, name) / np.timedelta64(wanted[1], wanted[0])  # type: ignore[call-overload]
    return np.where(np.isnat(dates), np.nan, dates.astype(np.int64) * scale)


def with_columns(X: Any, columns: dict[int, Floats]) -> Any:
    """Return X, still with its column names, with these columns in place of its own."""
    if hasattr(X, "schema"):
        series = sys.modules["polars"].Series
        return X.with_columns([series(X.columns[i], values) for i, values in columns.items()])
    if not hasattr(X, "iloc"):
        return np.column_stack([columns.get(i, own) for i, own in enumerate(np.asarray(X).T)])
    X = X.copy(deep=False)
    for i, values in columns.items():
        X.isetitem(i, values)
    return X


def describe(unit: str) -> str:
    """Name a unit: "days since 1970" for dates, and "days" for durations."""
    name = np.datetime_data(dtype := np.dtype(unit))[0]
    return f"{_UNIT_NAMES.get(name, name)}s" + " since 1970" * (dtype.kind == "M")
