"""From a column of cells to dates, never guessing between day and month."""

import calendar
import itertools
import re
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone

from ..exceptions import DataWarning
from ._cells import CALENDAR, CLOCK, MONTHS, CellError, quoted

_PARTS = re.compile(rf"({CALENDAR}|\d{{8}}|\d{{6}})(?:(?:t|,? )({CLOCK}))?")
_TIME = re.compile(r"(\d+):(\d+)(?::([\d.]+))? ?([ap]m)? ?(?:([-+zug])(\d\d)?:?(\d\d)?)?")
_MONTH_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_WITH_HOUR = re.compile(rf"((?:19|20)\d\d{_MONTH_DAY})([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?")
_WITH_DAY_OF_YEAR = re.compile(r"((?:19|20)\d\d)(?!000)([0-2]\d\d|3[0-5]\d|36[0-6])")
#: Dates that would pass for numbers: 199001, 19900131, 1990013112 and so on, and 1990031.
DIGIT_DATE = re.compile(
    rf"[12]\d{{3}}(?:0[1-9]|1[0-2]|{_MONTH_DAY})|{_WITH_HOUR.pattern}|{_WITH_DAY_OF_YEAR.pattern}"
)
_NAMED_MONTH = re.compile("|".join(MONTHS))
_EXAMPLES = "Write it like 1990-01-31, 1990-01 or Jan 1990."

#: The year as it is written, and the month and day.
_Day = tuple[str, int, int]


def to_dates(cells: Sequence[str], order: str | None) -> list[datetime]:
    """Read dates, each with its zone if it has one. `order` is "dmy", "mdy" or "ymd", if known."""
    days, clocks = [], []
    for row, cell in enumerate(cells):
        if not (parts := _PARTS.fullmatch(_spelled_out(cell))):
            raise CellError(row, f"{quoted(cell)} is not a date. {_EXAMPLES}")
        days.append(parts[1])
        clocks.append(parts[2])
    order = order or _find_order(days)
    known: dict[str, _Day] = {day: _fields(day, order) for day in set(days)}
    offsets: dict[str | None, tuple[timedelta, timezone | None]] = {None: (timedelta(), None)}
    years = _full_years([known[day][0] for day in days])
    dates = []
    for row, (day, clock, year) in enumerate(zip(days, clocks, years, strict=True)):
        try:
            if clock not in offsets:
                offsets[clock] = _since_midnight(clock)
            offset, zone = offsets[clock]
            dates.append(datetime(year, *known[day][1:], tzinfo=zone) + offset)
        except (ValueError, OverflowError):
            problem = f"{quoted(cells[row])} is not a date of the calendar. {_EXAMPLES}"
            raise CellError(row, problem) from None
    return dates


def month_and_day(year: int, day_of_year: int) -> tuple[int, int]:
    """Place a day of the year, from 1, in its month. One that the year lacks gives no date."""
    if not 1 <= day_of_year <= 365 + calendar.isleap(year):
        return 0, 0
    found = datetime(max(year, 1), 1, 1) + timedelta(day_of_year - 1)
    return found.month, found.day


def _spelled_out(cell: str) -> str:
    if found := _WITH_HOUR.fullmatch(cell):
        return "{} {}:{}:{}".format(*found.groups("00"))
    if found := _WITH_DAY_OF_YEAR.fullmatch(cell):
        return "{}-{}-{}".format(found[1], *month_and_day(int(found[1]), int(found[2])))
    return " ".join(cell.lower().split())


def _find_order(days: list[str]) -> str:
    """Tell day-first from month-first by a number above 12."""
    open_ended = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d+)").fullmatch
    found = [(row, m) for row, m in enumerate(map(open_ended, days)) if m]
    if not found:
        return "ymd"
    first, second = (max(int(m[part]) for _, m in found) for part in (1, 2))
    if first > 31:
        return "ymd"
    if second > 12 >= first:
        return "mdy"
    row, sample = next(((row, m) for row, m in found if m[1] != m[2]), found[0])
    if first > 12 and (len(sample[3]) > 2 or second > 12 or _day_turns_fastest(found)):
        return "dmy"
    raise CellError(
        row,
        f"day and month cannot be told apart in {quoted(sample[0])}. Pass --date-order dmy if the "
        "day comes first, mdy if the month does, or ymd if the year does.",
    )


def _day_turns_fastest(found: list[tuple[int, re.Match[str]]]) -> bool:
    """Tell 31/01/15 from 15/01/31: the day changes from row to row more often than the year."""
    pairs = list(itertools.pairwise(found))
    first, last = (sum(a[part] != b[part] for (_, a), (_, b) in pairs) for part in (1, 3))
    return first > last and len({m[2] for _, m in found}) > 1 and first > len(pairs) / 2


def _fields(day: str, order: str) -> _Day:
    numbers = re.findall(r"\d+", day)
    if named := _NAMED_MONTH.search(day):
        if len(numbers[0]) == 4:
            numbers.reverse()
        return numbers[-1], MONTHS.index(named[0]) + 1, int(numbers[0]) if numbers[1:] else 1
    if len(numbers) == 1:
        return day[:4], int(day[4:6]), int(day[6:] or 1)
    if len(numbers) == 2:
        part, year = sorted(numbers, key=len)
        return year, 3 * int(part) - 2 if "q" in day else int(part), 1
    by_letter = dict(zip("ymd" if len(numbers[0]) > 2 else order, numbers, strict=True))
    return by_letter["y"], int(by_letter["m"]), int(by_letter["d"])


def _full_years(written: list[str]) -> list[int]:
    """Give two-digit years their century: each lies within 50 years of the row before."""
    years = [int(year) for year in written]
    if any(len(year) > 2 for year in written):
        near = next(int(year) for year in written if len(year) > 2)
        return [
            near := (year if len(text) > 2 else near + (year - near + 50) % 100 - 50)
            for text, year in zip(written, years, strict=True)
        ]
    for row in range(1, len(years)):
        years[row] = years[row - 1] + (years[row] - years[row - 1] + 50) % 100 - 50
    shift = (datetime.now().year + 10 - max(years)) // 100 * 100
    warnings.warn(
        f"The years have two digits, and were taken as {min(years) + shift} to "
        f"{max(years) + shift}. If that is wrong, write them in full.",
        DataWarning,
        stacklevel=2,
    )
    return [year + shift for year in years]


def _since_midnight(clock: str) -> tuple[timedelta, timezone | None]:
    found = _TIME.match(clock.replace(",", "."))
    assert found is not None  # CLOCK has matched
    hour, minute, second, half, sign, *zone = found.groups("")
    if int(hour) > (12 if half else 24) or int(minute) > 59 or float(second or 0) >= 61:
        raise ValueError(clock)
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    east = (60 * int(zone[0] or 0) + int(zone[1] or 0)) * (-1 if sign == "-" else 1)
    offset = timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))
    return offset, timezone(timedelta(minutes=east)) if sign else None
