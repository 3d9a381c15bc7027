"""From numbers or dates to steps: whole ones on a regular grid, or else real ones."""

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
    """The spacing of a grid, or the typical gap of `irregular` times; in seconds for dates."""

    size: float
    dated: bool
    tolerance: float = _TOLERANCE
    irregular: bool = False

    @property
    def length(self) -> float:
        """The size in the unit of the times; in days for dates."""
        return self.size / _DAY if self.dated else self.size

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


def gaps_between(times: NDArray[Any], earlier: Ints, later: Ints) -> Floats:
    """Return the time between pairs of neighbouring rows, in seconds for dates. None may be 0."""
    differences = times[later] - times[earlier]
    dated = times.dtype.kind in "Mm"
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
    return gaps


def find_grid(times: NDArray[Any], gaps: Floats) -> Step:
    """Return the step of the grid that suits the gaps best. Some may still misfit it."""
    dated = times.dtype.kind in "Mm"
    step = Step(_find_step(gaps), dated)
    if not len(off := step.misfits(gaps)):
        return step
    rounded = None if dated else _rounded_years(times, gaps)
    # A few times off the grid are mistakes. Many may lie on a finer one.
    finer = _common_divisor(gaps, dated) if len(off) >= max(3, len(gaps) / 10) else None
    calendar = _calendar(times, gaps) if times.dtype.kind == "M" else None
    return rounded or finer or calendar or step


def passes_for_jitter(step: Step, times: NDArray[Any], gaps: Floats) -> bool:
    """Tell whether gaps that each fit the grid are in truth uneven, as gaps of 4 and 5 are.

    Jitter keeps every row near its place. Uneven gaps add up, or are whole finer steps.
    """
    exact = gaps / step.size
    excess, short = exact - np.round(exact), exact < 8.5
    if step.tolerance != _TOLERANCE or not short.any() or np.mean(excess[short] ** 2) < 0.05**2:
        return False
    if not step.dated and _rounded_years(times, gaps):
        return False
    finer = _common_divisor(gaps, False)
    if finer and gaps.min() < 6.5 * finer.size and np.sum(np.abs(excess) > 0.05) > 2:
        return True
    stretches = np.split(np.cumsum(excess), np.flatnonzero(~short))
    return max(np.ptp(stretch) for stretch in stretches if len(stretch)) > 1


def skips_weekends(times: NDArray[Any]) -> bool:
    """Tell whether these are daily dates over some weeks, and none a Saturday or Sunday."""
    if times.dtype.kind != "M" or len(days := np.unique(times.astype("M8[D]"))) < 10:
        return False
    daily = len(days) > len(times) / 2 and np.median(np.diff(days).astype(int)) == 1
    return bool(daily and np.is_busday(days).all())


def _calendar(times: NDArray[Any], gaps: Floats) -> Step | None:
    """Recognise dekads, composites that restart each year, and a clock with summer time."""
    days = times.astype("M8[D]")
    of_month, of_year = ((days - days.astype(f"M8[{unit}]")).astype(np.intp) for unit in "MY")
    steps = [
        Step(12 * _MONTH / per_year, True, 0.4)
        for period, per_year in ((16, 23), (8, 46))
        if np.ptp(of_year % period) == 0
    ]
    last = (days + 1).astype("M8[M]") != days.astype("M8[M]")
    if np.ptp(np.where(last, 9, of_month % 10)) <= 1:  # their first, middle or last days
        steps.append(Step(_MONTH / 3, True, 0.35))
    for size in 3600.0 * np.array([6, 4, 3]):
        shifts = np.abs(gaps - size * np.round(gaps / size))
        changes = 2 + 2 * gaps.sum() / (12 * _MONTH)
        usual = np.mean(gaps == size) > 0.3
        if usual and np.isin(shifts, (0, 3600)).all() and np.count_nonzero(shifts) <= changes:
            steps.append(Step(float(size), True, 3601 / size))
    return next((step for step in steps if not len(step.misfits(gaps))), None)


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
