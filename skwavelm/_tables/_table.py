"""A table of text cells, whose columns are found by name and converted when asked for."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Floats
from .._extras import require
from ._cells import CellError, is_date, is_missing, is_text, is_value, quoted
from ._layout import Layout, find_layout
from ._numbers import evident_mark, refuse_fill_values, to_numbers
from ._text import read_lines

#: The columns and the fill values of formats that have no header: Hector's and the PSMSL's.
_FORMATS = {
    ".mom": (["mjd", "value", "model"], []),
    ".rlrdata": (["year", "value", "missing_days", "flag"], ["-99999"]),
}
_BOOKKEEPING = re.compile("year|month|day|hour|minute|date|time|mjd|jd|flag|missingdays")


def read_table(
    path: str | Path,
    *,
    na: Sequence[str] = (),
    decimal: str | None = None,
    n_rows: int | None = None,
) -> "Table":
    """Read a text table, finding its encoding, delimiter and header.

    Parameters
    ----------
    path : str or Path
        The file, or ``-`` for standard input.
    na : sequence of str
        Cells that mean a missing value, besides the usual ones. Numbers match by value.
    decimal : {".", ","}, optional
        The decimal mark. By default it is found from the cells.
    n_rows : int, optional
        The number of rows to expect. Rows of empty cells are kept if they make up that number.
    """
    path = Path(path)
    source = "standard input" if str(path) == "-" else str(path)
    names, fills = _FORMATS.get(path.suffix.lower(), ([], []))
    try:
        layout = find_layout(read_lines(path), source)
        if len(layout.rows) + len(layout.empty) == n_rows:
            layout = layout.with_empty_rows()
        return Table(source, layout, names, [*na, *fills], decimal)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def parse_table(lines: list[str], source: str) -> "Table":
    """Read a table from lines of text."""
    return Table(source, find_layout(lines, source), [], [], None)


def name_key(name: str) -> str:
    """Reduce a name to what matters: not its case, nor its spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


class Table:
    """What `read_table` returns.

    Attributes
    ----------
    source : str
        What to call the file in a message.
    names : list of str
        The columns. One without a heading is called column1, column2, ... by its place.
    has_header : bool
    lines : list of int
        Each row's line in the file.
    empty_lines : list of int
        The lines of the rows that were left out because all their cells are empty.
    comments : list of str
    decimal : str or None
        The decimal mark, if it is not to be found from the cells.
    """

    def __init__(
        self, source: str, layout: Layout, names: list[str], na: list[str], decimal: str | None
    ) -> None:
        self.source, self.comments = source, layout.comments
        self.has_header = layout.header is not None
        self.lines, self.empty_lines = [row.line for row in layout.rows], layout.empty
        self._na, self.decimal = {cell.strip() for cell in na}, decimal
        headings = dict(enumerate(layout.header or names))
        self.names: list[str] = []
        self._columns: dict[str, list[Sequence[str]]] = {}
        for place, cells in enumerate(zip(*(row.cells for row in layout.rows), strict=True)):
            if (name := " ".join(headings.get(place, "").split())) or any(cells):
                self.names.append(name or f"column{place + 1}")
                self._columns.setdefault(self.names[-1], []).append(cells)

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> str:
        """Return the table's own spelling of a column, given its name or its place from 1."""
        matches = self._matches(name)
        if not matches and re.fullmatch("[1-9][0-9]{0,5}", name):
            matches = self.names[int(name) - 1 :][:1]
        if not matches:
            close = difflib.get_close_matches(name, self.names, 1)
            listed = ", ".join(map(quoted, self.names[:12])) + ", ..." * (len(self.names) > 12)
            advice = f"Did you mean {quoted(close[0])}? " if close else ""
            raise ValueError(
                f"{self.source} has no column {quoted(name)}. {advice}Its columns are {listed}."
            )
        if (count := sum(len(self._columns[match]) for match in matches)) > 1:
            raise ValueError(
                f"{self.source} has {count} columns called {quoted(name)}. Rename all but one."
            )
        return matches[0]

    def _matches(self, name: str) -> list[str]:
        if name in self._columns:
            return [name]
        return [own for own in self._columns if name_key(own) == name_key(name)]

    def cells(self, name: str) -> list[str]:
        """Return a column as it is written, but for the cells given as `na`, which are empty."""
        return ["" if cell in self._na else cell for cell in self._columns[self.find(name)][0]]

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column is mostly numbers or dates, as opposed to text or nothing."""
        cells = [cell for cell in self.cells(name) if not is_missing(cell)]
        cells = cells[:: len(cells) // 200 + 1]
        return sum(map(is_value, cells)) > sum(map(is_text, cells))

    def is_series(self, name: str) -> bool:
        """Tell whether a column holds measurements: numbers but not times, flags or a counter."""
        if _BOOKKEEPING.fullmatch(name_key(name)) or not self.is_numeric(name):
            return False
        cells = self.cells(name)
        counts = len(cells) > 4 and any(
            all(cell == str(row) for row, cell in enumerate(cells, start)) for start in (0, 1)
        )
        return not (counts or is_date(cells[len(cells) // 2]))

    def numbers(self, name: str, *, keep_fill: bool = True) -> Floats:
        """Return a column as floats, with NaN where they are missing.

        Unless `keep_fill` is set, a suspected fill value such as -999 is refused.
        """
        with self.locating(name):
            values = to_numbers(self.cells(name), self.decimal, lambda: self._mark)
            for cell in self._na:
                with suppress(ValueError):
                    values[values == float(cell.replace(",", "."))] = np.nan
            if not keep_fill:
                refuse_fill_values(values)
        return values

    def to_frame(self, text: Sequence[str] = ()) -> Any:
        """Return a pandas frame: floats where a column is all numbers, and otherwise strings.

        The columns in `text` stay strings. In them, only an empty cell and n/a are missing.
        """
        as_text = {self.find(name) for name in text if name in self}
        columns: dict[str, Any] = {}
        for name in self.names:
            if name not in as_text:
                with suppress(ValueError):
                    columns[name] = self.numbers(name)
            if name not in columns:
                columns[name] = [None if c.lower() in ("", "n/a") else c for c in self.cells(name)]
        return require("pandas", "cli").DataFrame(columns)

    @contextmanager
    def locating(self, name: str) -> Iterator[None]:
        """Add the file, line and column to any complaint about a cell of this column."""
        try:
            yield
        except CellError as error:
            place = f"{self.source}, line {self.lines[error.row]}, column {quoted(name)}"
            raise ValueError(f"{place}: {error}") from None

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if the columns that show one agree."""
        marks = {evident_mark(same[0][:1000]) for same in self._columns.values()} - {None}
        return marks.pop() if len(marks) == 1 else None
