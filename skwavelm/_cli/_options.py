"""The options that several commands share."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Group, Parameter

if TYPE_CHECKING:
    from .._tables import Axis, Table


def _check_level(_: type, level: float) -> None:
    if not 0 < level < 1:
        raise ValueError("It must lie between 0 and 1, such as 0.95.")


def _check_header(_: type, header: str | None) -> None:
    if header is not None and not re.fullmatch("none|[1-9][0-9]{0,6}", header.lower()):
        raise ValueError("It must be a line, counted from 1, or none.")


def _check_encoding(_: type, encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except LookupError:
        raise ValueError("It must name an encoding, such as cp1251 or shift_jis.") from None


Method = Literal["wls", "gls", "arls", "prewhiten", "bayes"]
Noise = Literal[
    "auto", "stationary", "fgn", "arfima", "fgn+white", "arfima+white", "ar1", "arma11", "white"
]
Robust = Literal["auto", "errors", "weights", "off"]
Level = Annotated[float, Parameter(validator=_check_level)]
#: An option that takes several values, and may also be repeated.
Several = Annotated[tuple[str, ...], Parameter(consume_multiple=True, show_default=False)]


@Parameter(name="*", group=Group("Reading the table", sort_key=1))
@dataclass(frozen=True)
class Reading:
    """How to read a table.

    Parameters
    ----------
    time
        The column of dates or numbers, or the columns of year, month and so on. By default, those
        with a name such as date, year or mjd. With `none`, the rows are consecutive.
    trading_days
        Take dated rows as consecutive, as weekends and holidays do not exist for a market. Trends
        and cycles still follow the calendar.
    na
        Cells that mean a missing value, such as -999, besides the usual ones.
    keep_fill
        Take values such as -999 as real, though they look like fill values.
    decimal
        The decimal mark, where 1,234 leaves it open.
    date_order
        The order of day, month and year, where 01/02/2003 leaves it open.
    header
        The line that names the columns, counted from 1, or `none`. By default it is found.
    encoding
        The encoding, such as cp1251 or shift_jis, if it is not Unicode or Windows-1252.
    sheet
        The sheet of a workbook, by name or by its place from 1. By default the first.
    """

    time: Several = ()
    na: Several = ()
    keep_fill: bool = False
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    header: Annotated[str | None, Parameter(validator=_check_header)] = None
    encoding: Annotated[str | None, Parameter(validator=_check_encoding)] = None
    sheet: str | None = None
    trading_days: bool = False

    def table(self, path: Path) -> Table:
        """Read the file."""
        from .._tables import read_table

        mark = {"point": ".", "comma": ",", None: None}[self.decimal]
        line = None if self.header is None else int(self.header) if self.header.isdecimal() else 0
        encoding = self.encoding and codecs.lookup(self.encoding).name.removesuffix("-sig")
        return read_table(
            path, na=self.na, decimal=mark, header=line, encoding=encoding, sheet=self.sheet
        )

    def axis(self, table: Table, targets: list[str], most_irregular: int = 0) -> Axis:
        """Put its rows in time order. Up to `most_irregular` may have times on no grid."""
        from .._tables import find_axis

        names = [] if self.time == ("none",) else columns(table, self.time) or None
        return find_axis(table, names, self.date_order, targets, most_irregular, self.trading_days)


def columns(table: Table, names: tuple[str, ...]) -> list[str]:
    """Find the named columns, each once. Commas separate names, unless they are part of one."""
    parts = [part for name in names for part in ([name] if name in table else name.split(","))]
    return list(dict.fromkeys(table.find(part) for part in parts))


def value_columns(table: Table, axis: Axis) -> list[str]:
    """Return the columns of numbers that are neither times nor row numbers."""
    return [name for name in table.names if name not in axis.columns and table.is_series(name)]
