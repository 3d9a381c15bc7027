"""What one cell can be: missing, a number or a date."""

import re
import warnings
from typing import SupportsInt

from .._findings import DataError, Wording
from ..exceptions import DataWarning

#: In lower case. Cells of nothing but stars, dashes, dots or question marks are missing too.
_MISSING_WORDS = "na|n/a|n\\.a\\.|nan|-nan|nat|<na>|null|none|missing|nd|n\\.d\\.|\\\\n"
#: In any language: #N/A, #NV, #WERT!, #NOM?, and the #### of a number that is too wide.
_SPREADSHEET_ERROR = r"#(?:\w/\w|nv|yok|[¡¿]?[^\W\d][\w/.]*[!?]|##+)"
_MISSING = re.compile(rf"{_MISSING_WORDS}|{_SPREADSHEET_ERROR}|[-\u2013\u2014*?.]*", re.IGNORECASE)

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
        rf"\d{{4}}(?:[-/ ]{MONTH}(?:[-/]\d\d?)?|{MONTH}(?:\d\d)?)",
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
    return _MISSING.fullmatch(cell) is not None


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


def _advice(remedy: str, for_fmri: str | None) -> Wording:
    """Pair a remedy that names an option with one for fMRI tables, which have no options."""
    return {"command": remedy, "fmri": for_fmri or remedy}


def warn(kind: str, cause: str, remedy: str, for_fmri: str | None = None) -> None:
    """Say that a table was read in one of several possible ways."""
    warnings.warn(DataWarning(cause, kind=kind, remedy=_advice(remedy, for_fmri)), stacklevel=3)


def cell_error(row: SupportsInt, cause: str, remedy: str, for_fmri: str | None = None) -> DataError:
    """Return the error for one cell, to which `Table.locating` adds the file, line and column."""
    return DataError(cause, kind="cell", rows=[int(row)], remedy=_advice(remedy, for_fmri))
