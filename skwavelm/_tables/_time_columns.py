"""Which columns of a table give the time, by their names and their looks."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._arrays import Floats
from ._cells import is_date
from ._table import Table, name_key

_YEAR = r"(?:year|yr|yyyy)(?:\(?(?:ad|ce)\)?)?"
PARTS = (_YEAR, "month|mon|mo|mm", "day|dd", "hour|hr|hh", "minute|mi")
QUARTER, DAY_OF_YEAR = "quarter|qtr", "doy|dayofyear|yday"
_WHOLE_TIMES = "date|datetime|timestamp|decimal(?:date|year)|decyear|yearmonth|mjd|jd"
_CLOCK_TIMES = r"time(?:\(.*\)|\[.*\])?"


def _named(table: Table, pattern: str) -> list[str]:
    return [name for name in table.names if re.fullmatch(pattern, name_key(name))][:1]


def calendar_parts(table: Table) -> list[str]:
    """Return the columns of year, month, day, hour and minute, as far as there are any."""
    parts: list[str] = []
    for pattern in PARTS:
        found = _named(table, pattern)
        if not found or (name_key(found[0]) == "mm" and name_key(parts[0]) != "yyyy"):
            break
        parts += found
    if len(parts) == 1:
        parts += _named(table, DAY_OF_YEAR) or _named(table, QUARTER)
    return parts


def usual_columns(table: Table, taken: Sequence[str]) -> list[str]:
    whole, clock = _named(table, _WHOLE_TIMES), _named(table, _CLOCK_TIMES)
    if whole and clock and re.match(r"\d\d?:", table.cells(clock[0])[0]):
        whole += clock
    for columns in (whole, calendar_parts(table), clock):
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
            return are_like_years(years) and abs(np.sign(np.diff(years)).mean()) == 1
    return False


def are_like_years(values: Floats) -> bool:
    return bool(1600 < values.min() <= values.max() < 2200)
