"""The time axis of a table: one regular grid, however the times are written."""

import calendar
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._problem._timeline import order_rows
from ..exceptions import DataWarning
from ._cells import MONTHS, CellError, is_date, is_missing, quoted
from ._dates import DIGIT_DATE, month_and_day, to_dates
from ._table import Table, name_key

DAYS_A_YEAR = 365.25
MAX_STEPS = 2_000_000
_MJD_ZERO, _MJD_ZERO_YEAR = datetime(1858, 11, 17), 1858.8775
#: The Modified Julian Day at which each count of days is zero.
_EPOCHS = {"mjd": 0.0, "jd": -2_400_000.5, "spreadsheet": 15_018.0}

_IN_A_YEAR = {
    "year": 1,
    "month": 12,
    "day": DAYS_A_YEAR,
    "hour": 8766,
    "minute": 525_960,
    "second": 31_557_600,
}
_YEAR = r"(?:year|yr|yyyy)(?:\(?(?:ad|ce)\)?)?"
_PARTS = (_YEAR, "month|mon|mo|mm", "day|dd", "hour|hr|hh", "minute|mi")
_QUARTER, _DAY_OF_YEAR = "quarter|qtr", "doy|dayofyear|yday"
_WHOLE_TIMES = "date|datetime|timestamp|decimal(?:date|year)|decyear|yearmonth|mjd|jd"
_CLOCK_TIMES = r"time(?:\(.*\)|\[.*\])?"


class _Times(NamedTuple):
    #: What the raw times count: "year", days from one of the epochs, or "plain" if unknown.
    scale: str
    #: As the local clock shows them.
    raw: Floats
    #: Evenly spaced twins of the raw times, for dates that fall once a month or have zones.
    even: Floats
    #: The days by which each row's zone is ahead of UTC.
    east: Floats | float = 0.0


@dataclass(frozen=True)
class Axis:
    """The rows of a table in time order.

    Attributes
    ----------
    columns : list of str
        The columns that give the time; none if the rows are taken as consecutive.
    rows : ndarray of int
        The table's rows, sorted by time.
    position : ndarray of int
        Their places on the grid, from 0.
    step : float
        The spacing of the grid, in `unit`.
    ends : tuple of str
        The first and the last time, as they are written.
    """

    columns: list[str]
    rows: Ints
    position: Ints
    step: float
    ends: tuple[str, str]
    _scale: str
    _raw: Floats
    _east: Floats | float = 0.0

    @property
    def dated(self) -> bool:
        """Whether the times lie on the calendar."""
        return self._scale != "plain"

    @property
    def unit(self) -> str:
        """What `step` and `time` are counted in."""
        return "year" if self.dated else f"unit of {self.columns[0]}" if self.columns else "row"

    @property
    def time(self) -> Floats:
        """The time of each sorted row: in decimal years if it is `dated`."""
        start = self._raw[0]
        if self._scale in _EPOCHS:
            start = _MJD_ZERO_YEAR + (start + _EPOCHS[self._scale]) / DAYS_A_YEAR
        return start + self.position * self.step

    def __str__(self) -> str:
        if not self.columns:
            return "taken as consecutive"
        size, unit = self.step, ""
        if self.dated:
            sizes = [(self.step * count, name) for name, count in _IN_A_YEAR.items()]
            whole = [(s, name) for s, name in sizes if s > 0.99 and abs(s - round(s)) < 1e-3]
            size, name = (whole or sizes[2:])[0]
            unit = f" {name}" + "s" * (round(size, 2) != 1)
        first, last = self.ends
        return f"from {first} to {last} in steps of {size:.4g}{unit} (by {', '.join(self.columns)})"

    def record(self) -> dict[str, object]:
        """Describe the axis for JSON."""
        return {"columns": self.columns, "unit": self.unit, "step": self.step}

    def since(self, moment: str, date_order: str | None = None) -> Floats:
        """Mark the sorted rows at or after a date, or a number on the scale of the time column.

        A date without a zone is in the table's own.
        """
        # Only in steps shorter than a month does it matter that months differ in length.
        by_days = self.step < 1 / 13
        is_number = re.fullmatch(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", moment)
        if is_number and not (self.dated and DIGIT_DATE.fullmatch(moment)):
            point: Floats | float = (number := float(moment))
            if self._scale in _EPOCHS and not self._raw[0] <= number <= self._raw[-1]:
                if not (by_days and 1 <= number < 10_000):  # a year, then
                    return (self.time >= number - 0.1 * self.step).astype(float)
                start, days = _year_in_days(int(number))
                point = start + number % 1 * days - _EPOCHS[self._scale]
                point -= 0.1 * self.step * DAYS_A_YEAR
        elif not self.dated:
            raise ValueError("the time is not a date. Give a number, or name dates with --time.")
        else:
            (date,) = to_dates([moment], date_order)
            if self._scale != "year":
                point = _mjd(date) - _EPOCHS[self._scale]
                if date.tzinfo:
                    point += self._east - _east(date) - 1e-9
            elif by_days:
                start, days = _year_in_days(date.year)
                point = date.year + (_mjd(date) - start) / days
            else:
                point = _decimal_year(date)
        rounding = min(0.1 * self.step, 0.006) if self._scale == "year" else 0.0
        return (self._raw >= point - rounding).astype(float)


def find_axis(
    table: Table,
    names: Sequence[str] | None,
    date_order: str | None = None,
    taken: Sequence[str] = (),
) -> Axis:
    """Put the rows on a grid by these columns, or if None, by those that are called like times.

    With no columns the rows are consecutive. A column in `taken` is not picked unasked.
    """
    columns = _usual_columns(table, taken) if names is None else [table.find(n) for n in names]
    if not columns:
        rows: Ints = np.arange(len(table))
        return Axis([], rows, rows, 1.0, ("row 1", f"row {len(rows)}"), "plain", rows + 1.0)
    parts = _calendar_parts(table)
    if parts[:1] == columns and len(set(table.cells(columns[0]))) < len(table):
        columns = parts
    elif set(columns) == set(parts[: len(columns)]):
        columns = parts[: len(columns)]
    written = [" ".join(cells) for cells in zip(*map(table.cells, columns), strict=True)]
    try:
        with table.locating(", ".join(columns)):
            times = _read(table, columns, written, date_order)
            rows, position = _grid(times.even, written, table.lines)
    except ValueError as error:
        if names is not None:
            raise
        raise ValueError(
            f"{error} (If this is not the time, name that with --time, or pass --time none.)"
        ) from None
    step = _step(position, times.even[rows], times.scale)
    joint = "-" if len(columns) > 1 and ":" not in written[0] else " "
    ends = written[rows[0]].replace(" ", joint), written[rows[-1]].replace(" ", joint)
    east = np.broadcast_to(times.east, len(rows))[rows]
    return Axis(columns, rows, position, step, ends, times.scale, times.raw[rows], east)


def _named(table: Table, pattern: str) -> list[str]:
    return [name for name in table.names if re.fullmatch(pattern, name_key(name))][:1]


def _calendar_parts(table: Table) -> list[str]:
    """Return the columns of year, month, day, hour and minute, as far as there are any."""
    parts: list[str] = []
    for pattern in _PARTS:
        found = _named(table, pattern)
        if not found or (name_key(found[0]) == "mm" and name_key(parts[0]) != "yyyy"):
            break
        parts += found
    if len(parts) == 1:
        parts += _named(table, _DAY_OF_YEAR) or _named(table, _QUARTER)
    return parts


def _usual_columns(table: Table, taken: Sequence[str]) -> list[str]:
    whole, clock = _named(table, _WHOLE_TIMES), _named(table, _CLOCK_TIMES)
    if whole and clock and re.match(r"\d\d?:", table.cells(clock[0])[0]):
        whole += clock
    for columns in (whole, _calendar_parts(table), clock):
        if columns and not set(columns) & set(taken) and len(columns) < len(table.names):
            return columns
    others = (name for name in table.names if name not in taken and len(table.names) > 1)
    return next(([name] for name in others if _looks_like_time(table, name)), [])


def _looks_like_time(table: Table, name: str) -> bool:
    """Recognise dates that change, or years in order in a first column with no telling name."""
    if table.names.count(name) > 1:
        return False
    cells, first = table.cells(name), name == table.names[0]
    if is_date(cells[0]):
        return first or len(set(cells[:2])) == 2
    if first and name_key(name) in ("column1", "t") and len(cells) > 4:
        with suppress(ValueError):
            years = table.numbers(name)
            return _like_years(years) and abs(np.sign(np.diff(years)).mean()) == 1
    return False


def _like_years(values: Floats) -> bool:
    return bool(1600 < values.min() <= values.max() < 2200)


def _read(table: Table, columns: list[str], written: list[str], order: str | None) -> _Times:
    for name in columns:
        for row, cell in enumerate(table.cells(name)):
            if is_missing(cell):
                raise CellError(row, "the time is missing. Fill it in, or delete the row.")
    if len(columns) > 1 and ":" not in written[0]:
        return _from_dates(to_dates(_joined(table, columns), order))
    key = name_key(columns[0])
    is_number = re.fullmatch(r"[-+\u2212]?[\d ']*(?:[.,]\d*)?(?:[eE][-+]?\d+)?", written[0])
    # One month 13 among such dates is an error to report, and does not make them numbers.
    matches = [bool(DIGIT_DATE.fullmatch(cell)) for cell in written[:1000]]
    digits = len(set(written)) > 1 and np.mean(matches) > 0.9
    if not is_number or (digits and key not in ("mjd", "jd")):
        return _from_dates(to_dates(written, order))
    raw = table.numbers(columns[0])
    if np.abs(raw).max() > 1e20:
        raise CellError(np.abs(raw).argmax(), "this is too large for a time. Correct it.")
    like_years = _like_years(raw) and re.fullmatch(r"t|time|.*date|column\d+", key)
    if key in _EPOCHS:
        return _Times(key, raw, raw)
    if key in ("date", "datetime") and 3000 < raw.min() <= raw.max() < 80_000:
        warnings.warn(
            f"The dates are numbers ({written[0]}), and were taken as a spreadsheet's days since "
            "1899-12-30. If they are Modified Julian Days, call the column mjd.",
            DataWarning,
            stacklevel=2,
        )
        return _Times("spreadsheet", raw, raw)
    if key in ("date", "datetime") and raw.min() >= 80_000:
        warnings.warn(
            f"The dates ({written[0]}) were taken as plain numbers, which is wrong if their digits "
            "stand for a year, month or day. If so, write them like 1990-01-31.",
            DataWarning,
            stacklevel=2,
        )
    return _Times("year" if like_years or re.search("year|^yr|^yyyy", key) else "plain", raw, raw)


def _joined(table: Table, columns: list[str]) -> list[str]:
    """Write columns of year, month, day, hour and minute as ISO dates."""
    if len(columns) > len(_PARTS):
        raise ValueError("--time takes at most five columns: year, month, day, hour and minute.")
    names = {name: str(number) for number, name in enumerate(MONTHS, 1)}
    quarters, days = (re.fullmatch(p, name_key(columns[1])) for p in (_QUARTER, _DAY_OF_YEAR))
    if quarters:
        names = {f"q{number}": str(number) for number in range(1, 5)}
    dates = []
    for row, cells in enumerate(zip(*map(table.cells, columns), strict=True)):
        parts = [names.get(cell[:3].lower()) or re.sub(r"[.,]0*$", "", cell) for cell in cells]
        if not all(re.fullmatch(r"[0-9]{1,4}", part) for part in parts):
            raise CellError(
                row, f"{quoted(' '.join(cells))} is not a year, month and so on, in that order."
            )
        if quarters:
            parts[1] = str(3 * int(parts[1]) - 2)
        elif days:
            parts[1:2] = map(str, month_and_day(int(parts[0]), int(parts[1])))
        dates.append("{:0>4}-{}-{} {}:{:0>2}".format(*parts, *"11100"[len(parts) :]))
    return dates


def _from_dates(dates: list[datetime]) -> _Times:
    days = [date.day for date in dates]
    if max(days) - min(days) <= 3 and len({(d.year, d.month) for d in dates}) > 4:
        months = np.array([date.year + (date.month - 1) / 12 for date in dates])
        if len(set(months)) > len(dates) / 2:
            return _Times("year", np.array([_decimal_year(date) for date in dates]), months)
    mjd = np.array([_mjd(date) for date in dates])
    east = np.array([_east(date) if date.tzinfo else 0.0 for date in dates])
    return _Times("mjd", mjd, mjd - east, east)


def _mjd(date: datetime) -> float:
    """Count the days by the local clock."""
    return ((date.replace(tzinfo=None) if date.tzinfo else date) - _MJD_ZERO) / timedelta(days=1)


def _east(date: datetime) -> float:
    return (date.utcoffset() or timedelta()) / timedelta(days=1)


def _year_in_days(year: int) -> tuple[float, int]:
    """Return the Modified Julian Day on which a year starts, and its length."""
    return _mjd(datetime(year, 1, 1)), 365 + calendar.isleap(year)


def _decimal_year(date: datetime) -> float:
    """Count every month as a twelfth of the year, and keep its end clear of the next one."""
    return date.year + (date.month - 1 + (date.day - 1) / 34) / 12


def _grid(times: Floats, written: list[str], lines: list[int]) -> tuple[Ints, Ints]:
    """Sort the rows and place them on a grid, or say which lines do not fit one."""
    try:
        rows, timeline, _, _ = order_rows(len(times), times, None)
    except ValueError as error:
        if not (pair := re.search(r"ows (\d+) and (\d+)", str(error))):
            raise CellError(0, str(error)) from None
        first, second = map(int, pair.groups())
        other = f"{quoted(written[first])} in line {lines[first]}"
        if times[first] == times[second]:
            problem = f"is the same time as {other}. Average or delete duplicates."
        elif "holes" in str(error):
            problem = f"is so far from {other} that nearly all steps are holes. Is one mistyped?"
        else:
            problem = f"is not a whole number of steps after {other}. Resample to a regular grid."
        raise CellError(second, f"{quoted(written[second])} {problem}") from None
    if timeline.span > MAX_STEPS:
        raise CellError(
            rows[-1],
            f"the record spans {timeline.span:,} steps with its holes, more than the limit of "
            f"{MAX_STEPS:,}. Average over longer steps.",
        )
    return rows, timeline.position - timeline.position[0]


def _step(position: Ints, times: Floats, scale: str) -> float:
    """Measure the step, and make it whole months or days if rounding is all that differs."""
    if len(position) < 2:
        return 1.0
    centred = position - position.mean()
    step = float(centred @ (times - times[0]) / (centred @ centred))
    if scale == "plain":
        return step
    step /= 1 if scale == "year" else DAYS_A_YEAR
    for per_year in (12, DAYS_A_YEAR):
        whole = round(step * per_year) / per_year
        if whole and abs(whole - step) * position[-1] < max(0.1 / per_year, 1.5 / DAYS_A_YEAR):
            return whole
    return step
