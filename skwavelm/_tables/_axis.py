"""The time axis of a table: one regular grid, however the times are written."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._problem._timeline import order_rows
from ..exceptions import DataWarning
from ._cells import MONTHS, CellError, is_date, is_missing, quoted
from ._dates import to_dates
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
_PARTS = ("year|yr|yyyy", "month|mon|mo|mm", "day|dd", "hour|hr|hh", "minute|mi")
_WHOLE_TIMES = "date|datetime|timestamp|decimal(?:date|year)|decyear|yearmonth|mjd|jd"
_CLOCK_TIMES = r"time(?:\(.*\)|\[.*\])?"
_DIGIT_DATE = re.compile(r"[12]\d{3}(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])?")


class _Times(NamedTuple):
    #: What the raw times count: "year", days from one of the epochs, or "plain" if unknown.
    scale: str
    raw: Floats
    #: Evenly spaced twins of the raw times, for dates that fall once a month.
    even: Floats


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
        """Mark the sorted rows at or after a date, or a number on the scale of the time column."""
        is_number = re.fullmatch(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", moment)
        if is_number and not (self.dated and _DIGIT_DATE.fullmatch(moment)):
            point = float(moment)
            if self._scale in _EPOCHS and not self._raw[0] <= point <= self._raw[-1]:
                return (self.time >= point - 0.1 * self.step).astype(float)  # a year, then
        elif not self.dated:
            raise ValueError("the time is not a date. Give a number, or name dates with --time.")
        elif self._scale == "year":
            point = _decimal_year(to_dates([moment], date_order)[0])
        else:
            point = _mjd(to_dates([moment], date_order)[0]) - _EPOCHS[self._scale]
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
    if len(columns) == 1 and len(set(table.cells(columns[0]))) < len(table):
        parts = _calendar_parts(table)
        columns = parts if parts[:1] == columns else columns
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
    return Axis(columns, rows, position, step, ends, times.scale, times.raw[rows])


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
    return parts


def _usual_columns(table: Table, taken: Sequence[str]) -> list[str]:
    whole, clock = _named(table, _WHOLE_TIMES), _named(table, _CLOCK_TIMES)
    if whole and clock and re.match(r"\d\d?:", table.cells(clock[0])[0]):
        whole += clock
    dated = [name for name in table.names[:1] if is_date(table.cells(name)[0])]
    for columns in (whole, _calendar_parts(table), clock, dated):
        if columns and not set(columns) & set(taken) and len(columns) < len(table.names):
            return columns
    return []


def _read(table: Table, columns: list[str], written: list[str], order: str | None) -> _Times:
    for name in columns:
        for row, cell in enumerate(table.cells(name)):
            if is_missing(cell):
                raise CellError(row, "the time is missing. Fill it in, or delete the row.")
    if len(columns) > 1 and ":" not in written[0]:
        return _from_dates(to_dates(_joined(table, columns), order))
    key = name_key(columns[0])
    is_number = re.fullmatch(r"[-+\u2212]?[\d ']*(?:[.,]\d*)?(?:[eE][-+]?\d+)?", written[0])
    digits = len(set(written)) > 1 and all(map(_DIGIT_DATE.fullmatch, written))
    if not is_number or (digits and key not in ("mjd", "jd")):
        return _from_dates(to_dates(written, order))
    raw = table.numbers(columns[0])
    if np.abs(raw).max() > 1e20:
        raise CellError(np.abs(raw).argmax(), "this is too large for a time. Correct it.")
    like_years = 1600 < raw.min() <= raw.max() < 2200 and re.fullmatch(
        r"t|time|.*date|column\d+", key
    )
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
    return _Times("year" if like_years or re.search("year|^yr|^yyyy", key) else "plain", raw, raw)


def _joined(table: Table, columns: list[str]) -> list[str]:
    """Write columns of year, month, day, hour and minute as ISO dates."""
    if len(columns) > len(_PARTS):
        raise ValueError("--time takes at most five columns: year, month, day, hour and minute.")
    names = {name: str(number) for number, name in enumerate(MONTHS, 1)}
    dates = []
    for row, cells in enumerate(zip(*map(table.cells, columns), strict=True)):
        parts = [names.get(cell[:3].lower()) or re.sub(r"[.,]0*$", "", cell) for cell in cells]
        if not all(re.fullmatch(r"[0-9]{1,4}", part) for part in parts):
            raise CellError(
                row, f"{quoted(' '.join(cells))} is not a year, month and so on, in that order."
            )
        dates.append("{:0>4}-{}-{} {}:{:0>2}".format(*parts, *"11100"[len(parts) :]))
    return dates


def _from_dates(dates: list[datetime]) -> _Times:
    days = [date.day for date in dates]
    if max(days) - min(days) <= 3 and len({(d.year, d.month) for d in dates}) > 4:
        months = np.array([date.year + (date.month - 1) / 12 for date in dates])
        if len(set(months)) > len(dates) / 2:
            return _Times("year", np.array([_decimal_year(date) for date in dates]), months)
    mjd = np.array([_mjd(date) for date in dates])
    return _Times("mjd", mjd, mjd)


def _mjd(date: datetime) -> float:
    return (date - _MJD_ZERO) / timedelta(days=1)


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
