"""From cells to dates, never guessing between day and month in silence."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Floats, Ints
from ._cells import CALENDAR, CLOCK, MONTHS, cell_error, quoted, warn

_PARTS = re.compile(rf"({CALENDAR}|\d{{6,8}})(?:(?:t|,? )({CLOCK}))?")
_MONTH_DAY = r"(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_WITH_HOUR = re.compile(rf"^((?:19|20)\d\d{_MONTH_DAY})t?([01]\d|2[0-4])([0-5]\d)?([0-5]\d)?$")
#: Dates that would pass for numbers: 199001, 19900131, 1990013112 and so on, and 1990031.
DIGIT_DATE = re.compile(
    rf"[12]\d{{3}}(?:0[1-9]|1[0-2]|{_MONTH_DAY})|{_WITH_HOUR.pattern}"
    r"|(?:19|20)\d\d(?!000)(?:[0-2]\d\d|3[0-5]\d|36[0-6])"
)
_NAMED_MONTH = re.compile("|".join(MONTHS))
_EXAMPLES = "Write it like 1990-01-31, 1990-01 or Jan 1990."


class Dates(NamedTuple):
    """Dates by their local clocks, and the days by which their zones, if any, are ahead of UTC."""

    year: Ints
    month: Ints
    day: Ints
    mjd: Floats
    east: Floats

    @property
    def decimal_year(self) -> Floats:
        """Count every month as a twelfth of the year, and keep its end clear of the next one."""
        return self.year + (self.month - 1 + (self.day - 1) / 34) / 12


def year_in_days(year: Any) -> tuple[Any, Any]:
    """Return the Modified Julian Day on which a year starts, and its length."""
    starts = (np.array([year, year + 1]) - 1970).astype("M8[Y]").astype("M8[D]").astype(int)
    return starts[0] + 40_587, starts[1] - starts[0]


def to_dates(cells: Sequence[str], order: str | None) -> Dates:
    """Read dates. `order` is "dmy", "mdy" or "ymd", if known."""
    found = [_PARTS.fullmatch(_spelled_out(cell)) for cell in cells]
    if None in found:
        row = found.index(None)
        raise cell_error(row, f"{quoted(cells[row])} is not a date.", _EXAMPLES)
    days, clocks = zip(*(match.groups("0:00") for match in found if match), strict=True)
    order = order or _find_order(days)
    index, distinct = pd.factorize(np.array(days, object))
    written, *fields = zip(*(_fields(day, order) for day in distinct), strict=True)
    month, day, later = (np.array(field)[index] for field in fields)
    year = _full_years(np.array(written, object)[index].tolist())
    # The calendar repeats after 400 years, and pandas 2 has no dates before 1677.
    like = 1800 + (year - 1800) % 400
    dates = pd.to_datetime({"year": like, "month": month, "day": day}, errors="coerce")
    since, east = _clock_times(clocks)
    dates = dates + pd.to_timedelta(later, "D")
    wrong = (dates.dt.year != like) | (year < 1) | (month > 12) | np.isnan(since)
    if wrong.any():
        row = wrong.argmax()
        raise cell_error(row, f"{quoted(cells[row])} is not a date of the calendar.", _EXAMPLES)
    mjd = year_in_days(year)[0] + dates.dt.day_of_year.to_numpy() - 1 + since
    dates = (dates + pd.to_timedelta(since // 1, "D")).dt  # 24:00 belongs to the next day
    year = year + dates.year.to_numpy() - like
    return Dates(year, dates.month.to_numpy(), dates.day.to_numpy(), mjd, east)


def _spelled_out(cell: str) -> str:
    found = _WITH_HOUR.fullmatch(cell := " ".join(cell.lower().split()))
    return "{} {}:{}:{}".format(*found.groups("00")) if found else cell


def _clock_times(clocks: Sequence[str]) -> tuple[Floats, Floats]:
    """Return the time of day, and the zone or NaN, both in days."""
    index, distinct = pd.factorize(np.array(clocks, object))
    parts = pd.Series(distinct, dtype=object).str.replace(",", ".").str.upper()
    parts = parts.str.extract(r"(\d+)(:[\d:.]+) ?([AP]M)? ?(.+)?")
    hour, half, zone = parts[0].astype(int), parts[2], parts[3]
    hours = hour.where(half.isna(), hour % 12 + 12 * (half == "PM"))
    hours = hours.where(hour <= np.where(half.isna(), 24, 12))
    start, day = pd.Timestamp("2000-01-01", tz="UTC"), pd.Timedelta(days=1)

    def since_start(ending: Any) -> Any:
        text = "2000-01-01T00" + ending
        return (pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce") - start) / day

    east = -since_start(":00" + zone.where(zone.fillna("").str.match("[-+]"), "Z"))
    since = (hours / 24 + since_start(parts[1])).where(east.notna())
    return since.to_numpy(float)[index], east.where(zone.notna()).to_numpy(float)[index]


def _find_order(days: Sequence[str]) -> str:
    """Tell day-first from month-first and year-first, by a number above 12 or 31."""
    named = [re.fullmatch(r"(\d\d)\W?[a-z]{3,}\W*(\d\d)", day) for day in days[:1000]]
    if all(named) and max(int(m[2]) for m in named if m) <= 31:
        if max(int(m[1]) for m in named if m) > 31:
            return "ymd"
        cause = f"In {quoted(days[0])}, the day was taken to come first."
        warn("date_order", cause, "If the year does, pass --date-order ymd; if not, dmy.")
    open_ended = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d+)").fullmatch
    if not (found := [(row, m) for row, m in enumerate(map(open_ended, days)) if m]):
        return "dmy"
    numbers = np.array([m.groups() for _, m in found], int)
    first, second, _ = numbers.max(axis=0)
    if first > 31:
        return "ymd"
    if second > 12 >= first:
        return "mdy"
    row, sample = next(((row, m) for row, m in found if m[1] != m[2]), found[0])
    # In 31/01/15, unlike 15/01/31, the first number changes most often from row to row.
    turns = (np.diff(numbers, axis=0) != 0).sum(axis=0)
    fastest = turns[0] > max(turns[2], (len(found) - 1) / 2) and turns[1]
    if first > 12 and (len(sample[3]) > 2 or second > 12 or fastest):
        return "dmy"
    raise cell_error(
        row,
        f"day and month cannot be told apart in {quoted(sample[0])}.",
        "Pass --date-order dmy if the day comes first, mdy if the month does, or ymd if the year "
        "does.",
    )


def _fields(day: str, order: str) -> tuple[str, int, int, int]:
    """Return the year as it is written, the month, the day, and a count of days to add."""
    numbers = re.findall(r"\d+", day)
    if named := _NAMED_MONTH.search(day):
        two_digits = order == "ymd" and day[0].isdigit() and len(numbers[-1]) < 4
        numbers = numbers[::-1] if len(numbers[0]) == 4 or two_digits else numbers
        return numbers[-1], MONTHS.index(named[0]) + 1, int(numbers[0]) if numbers[1:] else 1, 0
    if len(numbers) == 1 and len(day) == 7:
        return day[:4], 1, 1, int(day[4:]) - 1
    if len(numbers) == 1:
        return day[:4], int(day[4:6]), int(day[6:] or 1), 0
    if len(numbers) == 2:
        part, year = sorted(numbers, key=len)
        return year, 3 * int(part) - 2 if "q" in day else int(part), 1, 0
    by_letter = dict(zip("ymd" if len(numbers[0]) > 2 else order, numbers, strict=True))
    return by_letter["y"], int(by_letter["m"]), min(int(by_letter["d"]), 99), 0


def _full_years(written: Sequence[str]) -> Ints:
    """Give two-digit years their century: each lies within 50 years of the one before."""
    full = [int(text) for text in written if len(text) > 2]
    near = full[0] if full else int(written[0])
    years = np.array(
        [near := int(t) if len(t) > 2 else near + (int(t) - near + 50) % 100 - 50 for t in written]
    )
    if not full:
        years += (datetime.now().year + 10 - years.max()) // 100 * 100
        cause = f"The years have two digits, and were taken as {years.min()} to {years.max()}."
        warn("century", cause, "If that is wrong, write them in full.")
    return years
