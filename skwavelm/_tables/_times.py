"""Which columns of a table give the time, and their cells as numbers on one scale."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from ._cells import MONTHS, cell_error, is_date, is_missing, quoted, warn
from ._dates import DIGIT_DATE, Dates, to_dates
from ._numbers import evident_mark, to_numbers
from ._table import Table

#: The Modified Julian Day at which each count of days is zero.
EPOCHS = {"mjd": 0.0, "jd": -2_400_000.5, "spreadsheet": 15_018.0}
_HOUR, _MINUTE = "hour|hr|hh", "minute|mi"
_PARTS = r"(?:year|yr|yyyy)(?:\(?(?:ad|ce)\)?)?", "month|mon|mo|mm", "day|dd", _HOUR, _MINUTE
_QUARTER, _DAY_OF_YEAR = "quarter|qtr", "doy|dayofyear|yday"
_WHOLE_TIMES = "date|datetime|timestamp|decimal(?:date|year)|decyear|yearmonth|mjd|jd"
_CLOCK = r"time(?:\(.*\)|\[.*\])?"
_DIGIT_CLOCK = f"{_CLOCK}|hhmm(?:ss)?|hrmn"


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


def _named(table: Table, pattern: str) -> list[str]:
    return [name for name in table.names if re.fullmatch(pattern, table.keys[name])][:1]


def calendar_parts(table: Table) -> list[str]:
    """Return the columns of year, month, day, hour and minute, as far as there are any."""
    parts: list[str] = []
    for pattern in _PARTS:
        found = _named(table, pattern)
        if not found or (table.keys[found[0]] == "mm" and table.keys[parts[0]] != "yyyy"):
            break
        parts += found
    if len(parts) == 1:
        parts += _named(table, _DAY_OF_YEAR) or _named(table, _QUARTER)
    return parts


def usual_columns(table: Table, taken: Sequence[str]) -> list[str]:
    """Return the columns that are called, or look, like the time."""
    whole, clock = _named(table, _WHOLE_TIMES), _named(table, _CLOCK)
    if whole and clock and re.match(r"\d\d?:", table.cells(clock[0])[0]):
        whole += clock
    for columns in (whole, calendar_parts(table), clock):
        if columns and not set(columns) & set(taken) and len(columns) < len(table.names):
            if len(set(zip(*map(table.cells, columns), strict=True))) < len(table):
                hours = _named(table, _HOUR)
                more = hours + _named(table, _MINUTE) if hours else _named(table, _DIGIT_CLOCK)
                daily = len(columns) == 3 or table.keys[columns[-1]] in ("date", "doy")
                return columns + [name for name in more if daily and name not in taken]
            return columns
    others = [name for name in table.names if name not in taken and len(table.names) > 1]
    found = next(([name] for name in others if _looks_like_time(table, name)), [])
    may_be_time = not found and others[:1] == table.names[:1]
    if may_be_time and (direction := _uneven_direction(table.cells(others[0]))):
        warn(
            "unused_time",
            f"{table.source}: column {quoted(others[0])} counts {direction} with gaps, like a "
            "time, but the rows are taken as consecutive.",
            "If it is the time, pass --time 1; if not, --time none.",
        )
    return found


def _uneven_direction(cells: list[str]) -> str | None:
    """Return "up" or "down" if the numbers only rise or only fall, in unequal steps."""
    with suppress(ValueError), np.errstate(all="ignore"):
        steps = np.diff(to_numbers(cells, evident_mark(cells[:1000]) or "."))
        for direction, sizes in (("up", steps), ("down", -steps)):
            if len(sizes) > 4 and 0 < 1.5 * sizes.min() <= sizes.max():
                return direction
    return None


def _looks_like_time(table: Table, name: str) -> bool:
    """Recognise dates that change, or years in order in a first column with no telling name."""
    cells, first = table.cells(name), name == table.names[0]
    if is_date(cells[0]):
        return first or len(set(cells[:2])) == 2
    if first and table.keys[name] in ("column1", "t") and len(cells) > 4:
        with suppress(ValueError):
            years = table.numbers(name)
            return _like_years(years) and abs(np.sign(np.diff(years)).mean()) == 1
    return False


def _like_years(values: Floats) -> bool:
    return bool(1600 < values.min() <= values.max() < 2200)


def read_times(table: Table, columns: list[str], order: str | None) -> Times:
    """Read one column of numbers or dates, or several that make up a date."""
    cells, keys = [table.cells(name) for name in columns], [table.keys[name] for name in columns]
    for row, cell in (item for column in cells for item in enumerate(column)):
        if is_missing(cell):
            raise cell_error(row, "the time is missing.", "Fill it in, or delete the row.")
    key, written = keys[0], _separated(cells[0], order)
    if len(columns) > 1:
        return _from_dates(to_dates(_joined([written, *cells[1:]], keys), order))
    is_number = re.fullmatch(r"[-+\u2212]?[\d ']*(?:[.,]\d*)?(?:[eE][-+]?\d+)?", written[0])
    counted = key in EPOCHS and re.fullmatch(r"\d+", cells[0][0])
    if not counted and (not is_number or _are_digit_dates(written)):
        return _from_dates(to_dates(written, order))
    raw = table.numbers(columns[0])
    if np.abs(raw).max() > 1e20:
        raise cell_error(np.abs(raw).argmax(), "this is too large for a time.", "Correct it.")
    if key in EPOCHS:
        return Times(key, raw, raw)
    if key in ("date", "datetime") and 3000 < raw.min() <= raw.max() < 80_000:
        warn(
            "serial_dates",
            f"The dates are numbers ({written[0]}), and were taken as a spreadsheet's days since "
            "1899-12-30.",
            "If they are Modified Julian Days, call the column mjd.",
        )
        return Times("spreadsheet", raw, raw)
    if key in ("date", "datetime") and raw.min() >= 80_000:
        warn(
            "serial_dates",
            f"The dates ({written[0]}) were taken as plain numbers.",
            "If their digits stand for a year, month and day, pass --date-order.",
        )
    like_years = _like_years(raw) and re.fullmatch(r"t|time|.*date|column\d+", key)
    return Times("year" if like_years or re.search("year|^yr|^yyyy", key) else "plain", raw, raw)


def _are_digit_dates(cells: list[str]) -> bool:
    # One month 13 among such dates is an error to report, and does not make them numbers.
    share = np.mean([bool(DIGIT_DATE.fullmatch(cell)) for cell in cells[:1000]])
    return len(set(cells)) > 1 and bool(share > 0.9)


def _separated(cells: list[str], order: str | None) -> list[str]:
    """Put dashes into dates such as 100728 or 28072010, whose order is given."""
    if not order or (_are_digit_dates(cells) and "16" <= min(cells) <= max(cells) < "22"):
        return cells
    width = max(map(len, cells))
    if width not in (6, 8) or not all(c.isdigit() and len(c) >= width - 1 for c in cells):
        return cells
    a, b = (4, 6) if width == 8 and order == "ymd" else (2, 4)
    return [f"{c[:a]}-{c[a:b]}-{c[b:]}" for c in (cell.zfill(width) for cell in cells)]


def _joined(columns: list[list[str]], keys: list[str]) -> list[str]:
    """Join a date or its year, month and day with any time of day or its hour and minute."""
    if len(columns) > len(_PARTS):
        raise ValueError("--time takes at most five columns: year, month, day, hour and minute.")
    names = {name: str(number) for number, name in enumerate(MONTHS, 1)}
    quarters, days = (re.fullmatch(pattern, keys[1]) for pattern in (_QUARTER, _DAY_OF_YEAR))
    if quarters:
        names = {f"q{number}": str(number) for number in range(1, 5)}
    in_parts = bool(re.fullmatch(r"\d{1,4}(?:[.,]0*)?", columns[0][0]))
    count = (2 if days else 3) if in_parts else 1
    # A single column of digits holds hours, or else hhmm or hhmmss that may lack leading zeros.
    digits = [cell.split(".")[0] for cell in columns[count]] if len(columns) == count + 1 else []
    width = max(map(len, digits), default=0)
    if width == 2 and not re.fullmatch(_HOUR, keys[-1]) and max(c.zfill(2) for c in digits) > "24":
        width = 4
    dates = []
    for row, cells in enumerate(zip(*columns, strict=True)):
        parts = [re.sub(r"^(\d+)[.,]0*$", r"\1", cell) for cell in cells]
        date, clock = parts[:count], parts[count:]
        if in_parts:
            date = [names.get(part[:3].lower(), part) for part in date]
            if not all(re.fullmatch(r"[0-9]{1,4}", part) for part in date):
                cause = f"{quoted(' '.join(cells))} is not a year, month and so on, in that order."
                raise cell_error(row, cause, "Check --time.")
            date[1] = str(3 * int(date[1]) - 2) if quarters else date[1]
            date = [("{:0>4}{:0>3}" if days else "{:0>4}-{}-{}").format(*date, 1)]
        if clock and all(part.isdigit() for part in clock):
            clock = re.findall("..", clock[0].zfill(width + width % 2)) if width > 2 else clock
            clock = [":".join(part.zfill(2) for part in [*clock, "0"][:3])]
        dates.append(" ".join(date + clock))
    return dates


def _from_dates(dates: Dates) -> Times:
    months = dates.year + (dates.month - 1) / 12
    if np.ptp(dates.day) <= 3 and len(set(months)) > max(4, len(months) / 2):
        return Times("year", dates.decimal_year, months)
    east = np.nan_to_num(dates.east)
    return Times("mjd", dates.mjd, dates.mjd - east, east)
