"""The time axis of a table: a grid or irregular times, however they are written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .._findings import DataError
from .._problem._clock import skips_weekends
from .._problem._timeline import Ordering, order_rows
from ._cells import cell_error, quoted, warn
from ._dates import DIGIT_DATE, to_dates, year_in_days
from ._table import Table
from ._times import EPOCHS, calendar_parts, read_times, usual_columns

DAYS_A_YEAR, _MJD_ZERO_YEAR = 365.25, 1858.8775
MAX_STEPS = 2_000_000
_NO_DATES = "--trading-days needs one date for each row. Name them with --time, or leave it out."
_NEEDS_A_GRID = (
    "This needs a regular grid; skwavelm fit takes any times with --method wls or gls, and any "
    "--noise but arma11, without --robust or --find-steps."
)
#: What is wrong with the later of two times, by the kind of error.
_MISFITS: dict[str | None, str] = {
    "duplicate_times": "is the same time as {}. Average or delete duplicates.",
    "mistyped_time": "is so far from {} that most of the record is that gap. Is one mistyped?",
    "nearly_all_holes": "is so far from {} that nearly all steps are holes. " + _NEEDS_A_GRID,
    "irregular_times": "is not a whole number of steps after {}. " + _NEEDS_A_GRID,
}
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
        Their places on the grid, from 0; for irregular times, the nearest free ones.
    step : float
        The spacing of the grid, or the typical gap of irregular times, in `unit`.
    ends : tuple of str
        The first and the last time, as they are written.
    spacing : {"grid", "irregular", "trading days"}
        Trading days have consecutive positions, but keep their `places` on the calendar.
    """

    columns: list[str]
    rows: Ints
    position: Ints
    step: float
    ends: tuple[str, str]
    _scale: str
    _raw: Floats
    _east: Floats | float = 0.0
    spacing: str = "grid"
    _places: Floats | None = None
    _clock: NDArray[Any] | None = None

    @property
    def places(self) -> NDArray[Any]:
        """The time since the first row, in steps."""
        return self.position if self._places is None else self._places

    @property
    def clock(self) -> NDArray[Any]:
        """What an estimator is to get as `time`."""
        return self.position if self._clock is None else self._clock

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
        return start + self.places * self.step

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
            if self.spacing == "irregular":  # a median gap is whole only by chance
                whole = [(s, name) for s, name in sizes if s >= 1 and name != "month"]
            size, name = (whole or sizes[2:])[0]
            unit = f" {name}" + "s" * (round(size, 2) != 1)
        first, last = self.ends
        spacing = {
            "grid": f"in steps of {size:.4g}{unit}",
            "irregular": f"at irregular times, typically {size:.3g}{unit} apart",
            "trading days": "on trading days, taken as consecutive",
        }[self.spacing]
        return f"from {first} to {last} {spacing} (by {', '.join(self.columns)})"

    def record(self) -> dict[str, object]:
        """Describe the axis for JSON."""
        more = {} if self.spacing == "grid" else {"spacing": self.spacing}
        return {"columns": self.columns, "unit": self.unit, "step": self.step, **more}

    def since(self, moment: str, date_order: str | None = None) -> Floats:
        """Mark the sorted rows at or after a date, or a number on the scale of the time column.

        A date without a zone is in the table's own.
        """
        # Only in steps shorter than a month does it matter that months differ in length.
        by_days = self.step < 1 / 13 or self.spacing == "irregular"
        slack = 0.1 * self.step * (self.spacing != "irregular")  # for rounded times
        is_number = re.fullmatch(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?", moment)
        if is_number and not (self.dated and DIGIT_DATE.fullmatch(moment)):
            point: Floats | float = (number := float(moment))
            if self._scale in EPOCHS and not self._raw[0] <= number <= self._raw[-1]:
                if not (by_days and 1 <= number < 10_000):  # a year, then
                    return (self.time >= number - slack).astype(float)
                start, days = year_in_days(int(number))
                point = start + number % 1 * days - EPOCHS[self._scale]
                point -= slack * DAYS_A_YEAR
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
        rounding = min(slack, 0.006) if self._scale == "year" else 0.0
        return (self._raw >= point - rounding).astype(float)


def find_axis(
    table: Table,
    names: Sequence[str] | None,
    date_order: str | None = None,
    taken: Sequence[str] = (),
    most_irregular: int = 0,
    trading_days: bool = False,
) -> Axis:
    """Put the rows on a grid by these columns, or if None, by those that are called like times.

    With no columns the rows are consecutive, and empty ones are holes. A column in `taken` is not
    picked unasked. Up to `most_irregular` rows may have times that lie on no grid.
    """
    columns = usual_columns(table, taken) if names is None else [table.find(n) for n in names]
    if not columns:
        if trading_days:
            raise ValueError(_NO_DATES)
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
            clock = _as_dates(times.even, times.scale)
            ordering = _order(clock, written, table, most_irregular)
    except ValueError as error:
        if names is not None:
            raise
        raise ValueError(
            f"{error} (If this is not the time, name that with --time, or pass --time none.)"
        ) from None
    rows, timeline = ordering.rows, ordering.timeline
    position = timeline.position - timeline.position[0]
    step = _step(position, times.even[rows], times.scale)
    joint = "-" if len(columns) > 1 and columns == parts else " "
    ends = written[rows[0]].replace(" ", joint), written[rows[-1]].replace(" ", joint)
    east = np.broadcast_to(times.east, len(rows))[rows]
    axis = Axis(columns, rows, position, step, ends, times.scale, times.raw[rows], east)
    return _on_trading_days(axis) if trading_days else _as_found(axis, ordering, clock[rows])


def _on_trading_days(axis: Axis) -> Axis:
    """Make the rows consecutive, but leave trends and cycles on the calendar."""
    if (days := axis.mjd) is None or len(np.unique(np.floor(days))) < len(days):
        raise ValueError(_NO_DATES)
    axis = replace(axis, position=np.arange(len(days)), step=1 / DAYS_A_YEAR)
    return replace(axis, spacing="trading days", _places=days - days[0])


def _as_found(axis: Axis, ordering: Ordering, clock: NDArray[Any]) -> Axis:
    """Keep irregular times as they are, and say how missing weekends are read."""
    if ordering.step is not None and ordering.step.irregular:
        step = ordering.step.length / (1 if axis.mjd is None else DAYS_A_YEAR)
        places = ordering.timeline.places - ordering.timeline.places[0]
        return replace(axis, step=step, spacing="irregular", _places=places, _clock=clock)
    if skips_weekends(_as_dates(axis._raw, axis._scale)):
        warn(
            "weekends",
            "The dates skip weekends, which are taken as holes, as for a river.",
            "If they do not exist, as between a market's trading days, pass --trading-days.",
        )
    return axis


def _as_dates(times: Floats, scale: str) -> NDArray[Any]:
    """Turn counts of days into dates, in which calendars can be recognised."""
    if scale not in EPOCHS or np.abs(times).max() > 5e7:
        return times
    since = np.rint((times + EPOCHS[scale]) * 86_400_000).astype("m8[ms]")
    return np.datetime64("1858-11-17") + since


def _order(times: NDArray[Any], written: list[str], table: Table, most_irregular: int) -> Ordering:
    """Sort the rows and place them in time, or say which lines do not fit."""
    try:
        ordering = order_rows(len(times), times, None, most_irregular=most_irregular, quiet=True)
    except DataError as error:
        if error.kind == "too_long":
            cause = f"irregular times are limited to {most_irregular:,} rows with this method."
            raise cell_error(0, cause, "Average them into fewer, or onto a grid.") from None
        if error.kind not in _MISFITS:
            raise cell_error(0, str(error), "") from None
        first, second = error.rows[np.argsort(times[error.rows], kind="stable")[:2]]
        problem = _MISFITS[error.kind].format(f"{quoted(written[first])} in {table.where(first)}")
        raise cell_error(second, f"{quoted(written[second])} {problem}", "") from None
    if (timeline := ordering.timeline).span > MAX_STEPS:
        raise cell_error(
            ordering.rows[-1],
            f"the record spans {timeline.span:,} steps with its holes, more than the limit of "
            f"{MAX_STEPS:,}.",
            "Average over longer steps.",
        )
    return ordering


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
