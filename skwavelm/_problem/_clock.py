"""From numbers or dates to whole steps on a regular grid."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats, Ints, unmask
from .._findings import DataError
from ._dates import as_instant

# Months differ from their mean by up to 8%, and years in days from theirs by 0.3%.
_TOLERANCE = 0.15
_DRIFT_PER_STEP = 0.003
#: Quarters, months, weeks and days, in years.
_CALENDAR_STEPS = 1 / 4, 1 / 12, 7 / 365.25, 1 / 365.25
_DAY, _MONTH = 86400.0, 86400 * 365.25 / 12


class Step(NamedTuple):
    """The spacing of a grid; in seconds if its times are dates."""

    size: float
    dated: bool
    tolerance: float = _TOLERANCE

    def misfits(self, gaps: Floats) -> Ints:
        """Return the indices of the gaps that are not a whole number of steps."""
        exact = gaps / self.size
        steps = np.maximum(np.round(exact), 1)
        return np.flatnonzero(np.abs(exact - steps) > self.tolerance + _DRIFT_PER_STEP * steps)


def read_times(time: ArrayLike, n: int) -> NDArray[Any]:
    """Return the times as an array of numbers, dates or durations, none of them missing."""
    values = np.asarray(unmask(time))
    if values.shape == (n, 1):
        values = values[:, 0]
    if values.shape != (n,):
        raise ValueError(
            f"time needs one value for each of the {n} rows; got shape {values.shape}."
        )
    if values.dtype.kind in "OUS":
        values = _parse(values)
    if values.dtype.kind not in "iufMm":
        raise ValueError(f"time must hold numbers or dates; got dtype {values.dtype}.")
    if values.dtype.kind in "Mm" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype(f"{values.dtype.kind}8[s]")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise DataError(
            f"time is {values[bad[0]]} in row {bad[0]}.",
            kind="missing_time",
            rows=bad,
            remedy="Give it a time or drop it.",
        )
    if values.dtype.kind in "iuf" and _are_date_digits(values):
        raise DataError(
            f"time looks like dates written as digits ({values[0]:.10g}), which are not evenly "
            "spaced as numbers.",
            kind="date_digits",
            remedy="Convert them to dates, for instance with pandas.to_datetime.",
        )
    return values


def _are_date_digits(values: NDArray[Any]) -> bool:
    """Recognise YYYYMM and YYYY.MM over more than a year, and YYYYMMDD over more than a month."""
    if len(values) and 1000 < values.min() <= values.max() < 3000:
        hundredths = np.round(100.0 * values)
        if len(np.unique(hundredths % 100)) > 2 and np.allclose(hundredths, 100.0 * values, 0):
            values = hundredths
    if len(values) < 12 or not 100_000 < values.min() <= values.max() < 30_000_000:
        return False
    upper, last = np.divmod(values, 100)
    if values.max() < 300_000:
        return bool(np.isin(last, np.arange(1, 13)).all() and np.ptp(upper) > 0)
    valid = np.isin(last, np.arange(1, 32)) & np.isin(upper % 100, np.arange(1, 13))
    return bool(valid.all() and values.min() > 10_000_000 and np.ptp(upper) > 0)


def _parse(values: NDArray[Any]) -> NDArray[Any]:
    if all(hasattr(value, "calendar") for value in values):  # cftime: days of a model's calendar
        return np.array([value.toordinal(fractional=True) for value in values])
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        pass
    try:
        kind = "m" if isinstance(values[0], datetime.timedelta) else "M"
        return np.array([as_instant(value) for value in values], dtype=f"{kind}8[us]")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"time must hold numbers, dates or ISO date strings, none missing ({error})."
        ) from None


def count_steps(
    times: NDArray[Any], earlier: Ints, later: Ints, step: Step | None
) -> tuple[Floats, Step | None]:
    """Count the grid steps between pairs of neighbouring rows; find the step if none is given."""
    if not len(earlier):
        return np.empty(0), step
    dated = times.dtype.kind in "Mm"
    differences = times[later] - times[earlier]
    gaps = differences / np.timedelta64(1, "s") if dated else differences.astype(float)
    if len(same := np.flatnonzero(gaps == 0)):
        first, second = earlier[same[0]], later[same[0]]
        raise DataError(
            f"Rows {first} and {second} have the same time, {times[first]} ({len(same)} such "
            "pairs).",
            kind="duplicate_times",
            rows=np.union1d(earlier[same], later[same]),
            remedy="Average or drop duplicates, or tell separate series apart with runs=.",
        )
    if step is None:
        step = Step(_find_step(gaps), dated)
        if len(off := step.misfits(gaps)):
            rounded = None if dated else _rounded_years(times, gaps)
            # A few times off the grid are mistakes. Many may lie on a finer one.
            finer = _common_divisor(gaps, dated) if len(off) >= max(3, len(gaps) / 10) else None
            step = rounded or finer or step
    elif step.dated != dated:
        raise ValueError(
            f"time must hold {'dates' if step.dated else 'numbers'}, as it did in fit."
        )
    exact = gaps / step.size
    if len(off := step.misfits(gaps)):
        first, second = earlier[off[0]], later[off[0]]
        raise DataError(
            f"time is not on a regular grid: rows {first} and {second} ({times[first]} and "
            f"{times[second]}) are {exact[off[0]]:.3g} steps of {step.size:.6g}{' s' * dated} "
            f"apart ({len(off)} such pairs).",
            kind="irregular_times",
            rows=np.union1d(earlier[off], later[off]),
            remedy="Correct or round those times, or resample.",
        )
    return np.maximum(np.round(exact), 1), step


def _common_divisor(gaps: Floats, dated: bool) -> Step | None:
    """Find a step that every gap is a multiple of, as one day for Mondays and Thursdays."""
    sizes = [(gaps.min() / parts, 1e-6) for parts in range(1, 10)]
    for size, tolerance in sizes + [(_MONTH, 0.1), (_DAY, 0.05)] * dated:
        exact = gaps / size
        if 0.9 < exact.min() < 10 and np.abs(exact - np.round(exact)).max() < tolerance:
            return Step(float(size), dated)
    return None


def _rounded_years(times: NDArray[Any], gaps: Floats) -> Step | None:
    """Explain uneven gaps as a calendar step, in decimal years rounded to few places."""
    if not 1000 < times.min() <= times.max() < 3000:
        return None
    for places in (1, 2, 3):
        if np.allclose(times, np.round(times, places), rtol=0, atol=1e-9):
            for size in _CALENDAR_STEPS:
                step = Step(size, False, 10.0**-places / size)
                common = np.mean(np.round(gaps / size) == 1) > 0.3
                if step.tolerance < 0.55 and common and not len(step.misfits(gaps)):
                    return step
    return None


def _find_step(gaps: Floats) -> float:
    """Take the smallest gap that is common, and sharpen it by averaging over short gaps."""
    size = float(np.quantile(gaps, 0.1, method="higher"))
    size = float(gaps[np.abs(gaps / size - 1) < 2 * _TOLERANCE].mean())
    steps = np.round(gaps / size)
    usable = (steps >= 1) & (steps <= 8) & (np.abs(gaps / size - steps) < _TOLERANCE)
    return float(gaps[usable].sum() / steps[usable].sum()) if usable.any() else size
