"""From the cells of the time columns to numbers on one scale."""

import re
import warnings
from datetime import datetime
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ..exceptions import DataWarning
from ._calendar import EPOCHS, decimal_year, to_mjd, zone_offset
from ._cells import MONTHS, CellError, is_missing, quoted
from ._dates import DIGIT_DATE, month_and_day, to_dates
from ._table import Table, name_key
from ._time_columns import DAY_OF_YEAR, PARTS, QUARTER, are_like_years


class Times(NamedTuple):
    """The time of each row, in the order of the table."""

    #: What the raw times count: "year", days from one of the epochs, or "plain" if unknown.
    scale: str
    #: As the local clock shows them.
    raw: Floats
    #: Evenly spaced twins of the raw times, for dates that fall once a month or have zones.
    even: Floats
    #: The days by which each row's zone is ahead of UTC.
    east: Floats | float = 0.0


def read_times(table: Table, columns: list[str], written: list[str], order: str | None) -> Times:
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
    like_years = are_like_years(raw) and re.fullmatch(r"t|time|.*date|column\d+", key)
    if key in EPOCHS:
        return Times(key, raw, raw)
    if key in ("date", "datetime") and 3000 < raw.min() <= raw.max() < 80_000:
        warnings.warn(
            f"The dates are numbers ({written[0]}), and were taken as a spreadsheet's days since "
            "1899-12-30. If they are Modified Julian Days, call the column mjd.",
            DataWarning,
            stacklevel=2,
        )
        return Times("spreadsheet", raw, raw)
    if key in ("date", "datetime") and raw.min() >= 80_000:
        warnings.warn(
            f"The dates ({written[0]}) were taken as plain numbers, which is wrong if their digits "
            "stand for a year, month or day. If so, write them like 1990-01-31.",
            DataWarning,
            stacklevel=2,
        )
    return Times("year" if like_years or re.search("year|^yr|^yyyy", key) else "plain", raw, raw)


def _joined(table: Table, columns: list[str]) -> list[str]:
    """Write columns of year, month, day, hour and minute as ISO dates."""
    if len(columns) > len(PARTS):
        raise ValueError("--time takes at most five columns: year, month, day, hour and minute.")
    names = {name: str(number) for number, name in enumerate(MONTHS, 1)}
    quarters, days = (re.fullmatch(p, name_key(columns[1])) for p in (QUARTER, DAY_OF_YEAR))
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


def _from_dates(dates: list[datetime]) -> Times:
    days = [date.day for date in dates]
    if max(days) - min(days) <= 3 and len({(d.year, d.month) for d in dates}) > 4:
        months = np.array([date.year + (date.month - 1) / 12 for date in dates])
        if len(set(months)) > len(dates) / 2:
            return Times("year", np.array([decimal_year(date) for date in dates]), months)
    mjd = np.array([to_mjd(date) for date in dates])
    east = np.array([zone_offset(date) if date.tzinfo else 0.0 for date in dates])
    return Times("mjd", mjd, mjd - east, east)
