"""Dates as counts of days, and as decimal years."""

import calendar
from datetime import datetime, timedelta

DAYS_A_YEAR = 365.25
_MJD_ZERO, MJD_ZERO_YEAR = datetime(1858, 11, 17), 1858.8775
#: The Modified Julian Day at which each count of days is zero.
EPOCHS = {"mjd": 0.0, "jd": -2_400_000.5, "spreadsheet": 15_018.0}


def to_mjd(date: datetime) -> float:
    """Count the days by the local clock."""
    return ((date.replace(tzinfo=None) if date.tzinfo else date) - _MJD_ZERO) / timedelta(days=1)


def zone_offset(date: datetime) -> float:
    return (date.utcoffset() or timedelta()) / timedelta(days=1)


def year_in_days(year: int) -> tuple[float, int]:
    """Return the Modified Julian Day on which a year starts, and its length."""
    return to_mjd(datetime(year, 1, 1)), 365 + calendar.isleap(year)


def decimal_year(date: datetime) -> float:
    """Count every month as a twelfth of the year, and keep its end clear of the next one."""
    return date.year + (date.month - 1 + (date.day - 1) / 34) / 12
