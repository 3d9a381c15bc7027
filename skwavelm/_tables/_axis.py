"""The time axis of a table: one regular grid, however the times are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints
from .._problem._timeline import order_rows
from ._cells import cell_error, quoted, warn
from ._dates import DIGIT_DATE, to_dates, year_in_days
from ._table import Table
from ._times import EPOCHS, calendar_parts, read_times, usual_columns

DAYS_A_YEAR, _MJD_ZERO_YEAR = 365.25, 1858.8775
MAX_STEPS = 2_000_000
_IN_A_YEAR = {
    "year": 1,
    "month": 12,
    "day": DAYS_A_YEAR,
    "hour": 8766,
    "minute": 525_960,
    "second": 31_557_600,
}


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
        if self._scale in EPOCHS:
            start = _MJD_ZERO_YEAR + (start + EPOCHS[self._scale]) / DAYS_A_YEAR
        return start + self.position * self.step

    @property
    def mjd(self) -> Floats | None:
        """The Modified Julian Day of each sorted row, if the times count days."""
        return self._raw + EPOCHS[self._scale] if self._scale in EPOCHS else None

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
            if self._scale in EPOCHS and not self._raw[0] <= number <= self._raw[-1]:
                if not (by_days and 1 <= number < 10_000):  # a year, then
                    return (self.time >= number - 0.1 * self.step).astype(float)
                start, days = year_in_days(int(number))
                point = start + number % 1 * days - EPOCHS[self._scale]
                point -= 0.1 * self.step * DAYS_A_YEAR
        elif not self.dated:
            raise ValueError("the time is not a date. Give a number, or name dates with --time.")
        else:
            date = to_dates([moment], date_order)
            if self._scale != "year":
                point = date.mjd - EPOCHS[self._scale]
                if not np.isnan(date.east[0]):
                    point = point + self._east - date.east - 1e-9
            elif by_days:
                start, days = year_in_days(date.year)
                point = date.year + (date.mjd - start) / days
            else:
                point = date.decimal_year
        rounding = min(0.1 * self.step, 0.006) if self._scale == "year" else 0.0
        return (self._raw >= point - rounding).astype(float)


def find_axis(
    table: Table,
    names: Sequence[str] | None,
    date_order: str | None = None,
    taken: Sequence[str] = (),
) -> Axis:
    """Put the rows on a grid by these columns, or if None, by those that are called like times.

    With no columns the rows are consecutive, and empty ones are holes. A column in `taken` is not
    picked unasked.
    """
    columns = usual_columns(table, taken) if names is None else [table.find(n) for n in names]
    if not columns:
        if skipped := table.skipped_lines:
            warn(
                "skipped_rows",
                f"{table.source}: {len(skipped)} blank or commented line(s), first line "
                f"{skipped[0]}, were skipped, and the rows around them taken as neighbours.",
                "If they stand for missing values, write NA in them to keep the holes.",
            )
        rows: Ints = np.arange(len(table))
        holes = np.searchsorted(table.empty_lines, table.lines or rows)
        count = rows + holes + 1
        ends = f"row {count[0]}", f"row {count[-1]}"
        return Axis([], rows, count - count[0], 1.0, ends, "plain", count.astype(float))
    parts = calendar_parts(table)
    if parts[:1] == columns and len(set(table.cells(columns[0]))) < len(table):
        columns = parts
    elif set(columns) == set(parts[: len(columns)]):
        columns = parts[: len(columns)]
    written = [" ".join(cells) for cells in zip(*map(table.cells, columns), strict=True)]
    try:
        with table.locating(", ".join(columns)):
            times = read_times(table, columns, date_order)
            rows, position = _grid(times.even, written, table)
    except ValueError as error:
        if names is not None:
            raise
        raise ValueError(
            f"{error} (If this is not the time, name that with --time, or pass --time none.)"
        ) from None
    step = _step(position, times.even[rows], times.scale)
    joint = "-" if len(columns) > 1 and columns == parts else " "
    ends = written[rows[0]].replace(" ", joint), written[rows[-1]].replace(" ", joint)
    east = np.broadcast_to(times.east, len(rows))[rows]
    return Axis(columns, rows, position, step, ends, times.scale, times.raw[rows], east)


def _grid(times: Floats, written: list[str], table: Table) -> tuple[Ints, Ints]:
    """Sort the rows and place them on a grid, or say which lines do not fit one."""
    try:
        rows, timeline, _, _ = order_rows(len(times), times, None)
    except ValueError as error:
        if not (pair := re.search(r"ows (\d+) and (\d+)", str(error))):
            raise cell_error(0, str(error), "") from None
        first, second = map(int, pair.groups())
        other = f"{quoted(written[first])} in {table.where(first)}"
        if times[first] == times[second]:
            problem = f"is the same time as {other}. Average or delete duplicates."
        elif "holes" in str(error):
            problem = f"is so far from {other} that nearly all steps are holes. Is one mistyped?"
        else:
            problem = f"is not a whole number of steps after {other}. Resample to a regular grid."
        raise cell_error(second, f"{quoted(written[second])} {problem}", "") from None
    if timeline.span > MAX_STEPS:
        raise cell_error(
            rows[-1],
            f"the record spans {timeline.span:,} steps with its holes, more than the limit of "
            f"{MAX_STEPS:,}.",
            "Average over longer steps.",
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
