"""What one cell can be: missing, a number or a date."""

import re
from typing import SupportsInt

#: In lower case. Cells of nothing but stars, dashes, dots or question marks are missing too.
_MISSING_WORDS = "na|n/a|n\\.a\\.|nan|-nan|nat|<na>|null|none|missing|nd|n\\.d\\.|\\\\n"
SPREADSHEET_ERROR = r"#(?:n/a|nv|(?:value|div/0|num|ref|null)!|name\?)"
MISSING = re.compile(rf"{_MISSING_WORDS}|{SPREADSHEET_ERROR}|[-\u2013\u2014*?.]*", re.IGNORECASE)

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = (
    "(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
CLOCK = (
    r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d{1,9})?)?(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[+-]\d\d(?::?\d\d)?))?"
)
_DAY = r"\d{1,2}(?:st|nd|rd|th|\.)?"
CALENDAR = "|".join(
    [
        r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}",
        rf"{_DAY}[-/ ]?{MONTH}[-/ ,]{{0,2}}(?:\d{{4}}|\d\d)",
        rf"{MONTH}[-/ ]{_DAY}(?:[-/ ]|, ?)\d{{4}}",
        rf"{MONTH}[-/ ]?(?:\d{{4}}|\d\d)",
        rf"\d{{4}}[-/ ]{MONTH}(?:[-/]\d\d?)?",
        r"\d{4}(?:[-/m]\d\d?|[- ]?q[1-4])|(?:\d\d?[-/]|q[1-4][- ])\d{4}",
    ]
)
DATE = rf"(?:{CALENDAR})(?:(?:t|,? ){CLOCK})?"

_DIGITS = r"[.,]?\d+(?:[.,'\u2019\u00a0\u202f]\d+| \d{3}(?!\d))*\.?"
_NUMBER = rf"[-+\u2212\u2013]?(?:{_DIGITS}(?:[ed][-+\u2212]?\d+)?|inf)"
_DATE = re.compile(f"{DATE}|{CLOCK}", re.IGNORECASE)
_VALUE = re.compile(rf"{_NUMBER} ?%?|{DATE}|{CLOCK}", re.IGNORECASE)


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty, or one of the usual ways to say so."""
    return MISSING.fullmatch(cell) is not None


def is_value(cell: str) -> bool:
    """Tell whether a cell looks like a number or a date, as opposed to a name."""
    return _VALUE.fullmatch(cell) is not None


def is_date(cell: str) -> bool:
    """Tell whether a cell looks like a date or a time of day."""
    return _DATE.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a value nor missing."""
    return not (is_value(cell) or is_missing(cell))


def quoted(text: str) -> str:
    """Show a cell or a name in a message, at a bounded length."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")


class CellError(ValueError):
    """A cell cannot be read. The table adds the file, line and column to the message."""

    def __init__(self, row: SupportsInt, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)
