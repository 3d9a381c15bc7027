"""What the labels of the rows say, where it differs from how the rows are taken."""

import re
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..exceptions import DataWarning
from ._clock import Step, read_times, skips_weekends
from ._dates import as_dates, date_columns
from ._timeline import order_rows, read_runs

_ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?")
#: Holes of fewer steps in an integer index, as shuffled folds leave, barely move a p-value.
_LONG_HOLE = 10
_WEEKENDS = (
    "It has no weekends. If they are holes, as for a river, pass it as time=. If they do not "
    "exist, as between a market's trading days, pass time=np.arange(len(X)) for rows in order."
)


def dimension_names(y: Any) -> tuple[Any, ...]:
    """Return the names that xarray gives the axes. An HDF5 array's `dims` is something else."""
    names = getattr(y, "dims", None)
    return names if isinstance(names, tuple) else ()


def time_dimensions(y: Any) -> list[Any]:
    """Return a DataArray's dimensions that are called time, or else those that hold dates."""
    names = dimension_names(y)
    called = [name for name in names if str(name).lower() == "time"]
    return called or [name for name in names if _holds_dates(getattr(y, "coords", {}).get(name))]


def _holds_dates(coordinate: Any) -> bool:
    dates = None if coordinate is None else as_dates(coordinate.to_numpy()[:1])
    return dates is not None and dates.dtype.kind == "M"


def check_labels(stacklevel: int, time: Any, runs: Any, **tables: Any) -> bool:
    """Warn if the tables' rows are labelled unlike, or are taken as consecutive when not.

    Tell whether the second is so.
    """
    unlike = check_pairing(stacklevel + 1, **tables, time=time, runs=runs)
    times = next((t for table in tables.values() if (t := _times(table)) is not None), None)
    warning = None
    if time is None and times is not None and _is_irregular(times, runs):
        warning = DataWarning(
            "The date index is unsorted, irregular or has holes, but the rows are taken as "
            "consecutive.",
            kind="irregular_index",
            remedy=_WEEKENDS if _skips_weekends(times) else "Pass it as time=.",
        )
    elif time is None and times is None and not unlike:
        warning = next(filter(None, (_numbered_unevenly(t, runs) for t in tables.values())), None)
    if warning is not None:
        warnings.warn(warning, stacklevel=stacklevel + 1)
    return warning is not None


def check_pairing(stacklevel: int, **tables: Any) -> bool:
    """Warn if rows that are paired by position have different labels, and tell whether so."""
    labelled = [(name, i) for name, table in tables.items() if (i := _index(table)) is not None]
    for place, (name, index) in enumerate(labelled):
        for other_name, other in labelled[place + 1 :]:
            if len(rows := np.flatnonzero(_unlike(index, other))):
                warning = DataWarning(
                    f"{name} and {other_name} are paired by position, but their indexes differ in "
                    f"{len(rows)} row(s): row {rows[0]} is {index[rows[0]]} in {name} and "
                    f"{other[rows[0]]} in {other_name}.",
                    kind="unlike_indexes",
                    rows=rows,
                    remedy="Align them first or, if this is meant, pass one with .to_numpy().",
                )
                warnings.warn(warning, stacklevel=stacklevel + 1)
                return True
    return False


def check_continuation(
    stacklevel: int, X: Any, pasts: tuple[Any, ...], time_past: Any, step: Step | None
) -> None:
    """Warn if the dates of the rows to forecast do not follow on from those of the past."""
    known = (time_past, *map(_times, pasts))
    dated = (t for t in known if t is not None and (t is not time_past or _times_like(t)))
    if (new := _times(X)) is None or (past := next(dated, None)) is None:
        return
    if time_past is None and _is_irregular(past, None):
        return  # which has had its own warning
    old = read_times(past, len(past))
    try:
        later = read_times(new, len(new))
        if later.dtype.kind != old.dtype.kind and {later.dtype.kind, old.dtype.kind} & {"M", "m"}:
            return
        both = np.concatenate([old, later])
        rows, timeline, _, _ = order_rows(
            len(both), both, None, step if past is time_past else None
        )
        place = timeline.places[np.argsort(rows)]
        if (np.diff(place[len(old) :], prepend=place[: len(old)].max()) == 1).all():
            return
    except ValueError:
        pass
    warning = DataWarning(
        f"The new rows are taken to follow the past directly, one step apart, but the past ends "
        f"at {np.asarray(past).ravel()[old.argmax()]} and they are dated {new[0]} to {new[-1]}.",
        kind="irregular_index",
        remedy="Pass the dates as time= and time_past=.",
    )
    warnings.warn(warning, stacklevel=stacklevel + 1)


def _times_like(time: Any) -> bool:
    return as_dates(np.ravel(time)[:1]) is not None or np.asarray(time).dtype.kind in "OU"


def _skips_weekends(times: Any) -> bool:
    try:  # by the local clock
        local = times.tz_localize(None) if getattr(times, "tz", None) else times
        return skips_weekends(read_times(local, len(times)))
    except ValueError:
        return False


def _is_irregular(times: Any, runs: ArrayLike | None) -> bool:
    try:
        rows, timeline, _, _ = order_rows(
            len(times), times, runs, most_irregular=len(times), quiet=True
        )
    except ValueError:
        return True
    if timeline.time is not None:
        return True
    within = np.diff(timeline.run) == 0
    return bool((within & ((np.diff(rows) < 0) | (np.diff(timeline.position) > 1))).any())


def _numbered_unevenly(table: Any, runs: ArrayLike | None) -> DataWarning | None:
    """Return a warning if an integer index goes back within a run, or leaves a long hole."""
    index = _index(table)
    if index is None or index.dtype.kind not in "iu":
        return None
    if runs is None and getattr(index, "step", 0) > 0:  # a RangeIndex, as most tables have
        return None
    run = read_runs(runs, len(index))[1]
    rows = np.argsort(run, kind="stable")
    steps = np.diff(index.to_numpy(float, na_value=np.nan)[rows])
    within = np.flatnonzero((np.diff(run[rows]) == 0) & ~np.isnan(steps))
    if not len(steps := steps[within]):
        return None
    if steps.min() < 0:
        return DataWarning(
            "The integer index is unsorted, as after train_test_split, but the rows are taken as "
            "consecutive. Shuffled rows hide the noise's memory, and their p-values are too small.",
            kind="irregular_index",
            remedy="Pass the index as time=, or split with shuffle=False. If the rows are in "
            "order, use reset_index(drop=True), and runs= for separate records.",
        )
    counts = 0 < steps.min() == np.median(steps)  # rather than names the rows
    if not counts or steps.max() <= _LONG_HOLE * steps.min() or _is_fold(index, steps):
        return None
    place = within[steps.argmax()]
    return DataWarning(
        f"The integer index jumps from {index[rows[place]]} to {index[rows[place + 1]]}, as after "
        "dropna, but the rows are taken as consecutive. If rows are missing there, p-values are "
        "too small.",
        kind="irregular_index",
        remedy="Pass each row's time as time=. If none is missing, use reset_index(drop=True).",
    )


def _is_fold(index: Any, steps: Any) -> bool:
    """Tell whether pandas' own row numbers lack just one fold of a cross-validation."""
    holes = steps[steps > 1] - 1
    if index.name is not None or len(holes) != 1:
        return False
    return bool((np.abs((len(index) + holes[0]) / np.arange(3, 21) - holes[0]) < 1).any())


def _index(table: Any) -> Any:
    """Return the pandas index of a table's rows, or of a DataArray's times."""
    if names := dimension_names(table):
        return getattr(table, "indexes", {}).get((time_dimensions(table) or names)[0])
    return table.index if hasattr(table, "iloc") else None


def _times(table: Any) -> Any:
    """Return the dates of a table's rows: from its index, or else its only column of dates."""
    if (index := _index(table)) is not None:
        if time_dimensions(table):
            return index
        levels = (index.get_level_values(level) for level in range(index.nlevels))
        if len(dated := [level for level in levels if _is_dated(level)]) == 1:
            return dated[0]
    columns = [dates for dates in date_columns(table).values() if dates.dtype.kind == "M"]
    return columns[0] if len(columns) == 1 and not np.isnat(columns[0]).any() else None


def _is_dated(index: Any) -> bool:
    if len(index) and isinstance(index[0], str):
        return bool(_ISO_DATE.fullmatch(index[0]))
    return as_dates(index[:1]) is not None


def _unlike(first: Any, second: Any) -> Any:
    """Tell in which rows two indexes name different things."""
    if len(first) != len(second) or first.equals(second) or first.nlevels != second.nlevels:
        return False
    one, other = as_dates(first), as_dates(second)
    if one is not None and other is not None and one.dtype.kind == other.dtype.kind:
        return _unlike_dates(first, second, one, other)
    if (first.dtype.kind in "iuf") != (second.dtype.kind in "iuf") or (one is None) != (
        other is None
    ):
        return False
    for plain, own in (first, second), (second, first):
        # 0, 1, 2, ... is what rows get that have no labels. Only much the same numbers, shifted
        # or shuffled, contradict it.
        if np.array_equal(plain, np.arange(len(plain))) and plain.isin(own).mean() <= 0.5:
            return False
    return np.array(
        [
            a is not b and (a == b) is not True
            for a, b in zip(first.tolist(), second.tolist(), strict=True)
        ]
    )


def _unlike_dates(first: Any, second: Any, one: Any, other: Any) -> Any:
    for own, partner in (first, second), (second, first):
        if hasattr(own, "asfreq") and hasattr(partner, "to_period"):  # a date in its period
            return partner.tz_localize(None).to_period(own.freq) != own
        if getattr(own, "tz", None) is not None and own.tz_localize(None).equals(partner):
            return False  # the same times by the local clock
    return (one != other) & ~(np.isnat(one) & np.isnat(other))
