"""A table from a file or a frame, whose columns are found by name and converted when asked for."""

import difflib
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._findings import DataError, abridged
from . import _numbers
from ._cells import cell_error, is_date, is_missing, is_text, is_value, quoted, warn

_BOOKKEEPING = re.compile("year|month|day|hour|minute|date|time|mjd|jd|flag|missingdays")


def name_key(name: str) -> str:
    """Reduce a name to what matters: not its case, nor its spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


class Table:
    """Named columns of text cells, or of a frame's own values.

    Attributes
    ----------
    source : str
        What to call the table in a message.
    names : list of str
        The columns, all distinct. One without a heading is column1, column2, ... by its place,
        and unlike columns with one heading are "year (column 1)" and so on.
    keys : dict
        The `name_key` of each column's heading.
    lines, empty_lines, skipped_lines : list of int
        The lines of the rows, of rows left out as all their cells are empty, and of blank lines
        and comments that may stand for rows. A frame has no lines.
    decimal : str or None
        The decimal mark, if it is not to be found from the cells.
    """

    has_header, points_may_group = True, False
    comments: Sequence[str] = ()
    lines: Sequence[int] = ()
    empty_lines: Sequence[int] = ()
    skipped_lines: Sequence[int] = ()

    def __init__(
        self,
        source: str,
        headers: list[list[str]],
        columns: list[Any],
        na: Sequence[str] = (),
        decimal: str | None = None,
    ) -> None:
        self.source, self.decimal, self._na = source, decimal, {cell.strip() for cell in na}
        self._length = len(columns[0]) if columns else 0
        self._columns: dict[str, Any] = {}
        self.keys: dict[str, str] = {}
        self._aliases: dict[str, str] = {}
        titles = [dict(enumerate(" ".join(c.split()) for c in header)) for header in headers]
        headings = [titles[0].get(place) or f"column{place + 1}" for place in range(len(columns))]
        first: dict[str, Any] = {}
        unlike = {
            heading
            for heading, cells in zip(headings, columns, strict=True)
            if (other := first.setdefault(heading, cells)) is not cells and [*other] != [*cells]
        }
        for place, (heading, cells) in enumerate(zip(headings, columns, strict=True)):
            if titles[0].get(place) or not isinstance(cells, tuple) or any(cells):
                name = heading
                while name in self._columns or name in unlike:
                    name += f" (column {place + 1})"
                self._columns[name], self.keys[name] = cells, name_key(heading)
                for other in (f"column{place + 1}", *(title.get(place) for title in titles[1:])):
                    self._aliases.setdefault(name_key(other or heading), name)
        self.names = list(self._columns)

    @classmethod
    def of(
        cls, data: Any, source: str = "the table", na: Sequence[str] = (), mark: str | None = None
    ) -> "Table":
        """Wrap a pandas or polars frame, a mapping of columns, or an array."""
        if hasattr(data, "columns") and not isinstance(data, pd.DataFrame):
            data = {name: list(data[name]) for name in data.columns}
        frame = pd.DataFrame(data)
        named = not isinstance(frame.columns, pd.RangeIndex)
        columns = [c.convert_dtypes() if c.dtype == object else c for _, c in frame.items()]
        table = cls(source, [[str(name) for name in frame] if named else []], columns, na, mark)
        table.has_header, table._length = named, len(frame)
        return table

    def __len__(self) -> int:
        return self._length

    def __contains__(self, name: str) -> bool:
        return bool(self._matches(name))

    def find(self, name: str) -> str:
        """Return the table's own spelling of a column, given its name or its place from 1."""
        matches = self._matches(name)
        if not matches and re.fullmatch("[1-9][0-9]{0,5}", name):
            matches = self.names[int(name) - 1 :][:1]
        if not matches and (alias := self._aliases.get(name_key(name))):
            matches = [alias]
        if not matches:
            close = difflib.get_close_matches(name, self.names, 1)
            listed = abridged([quoted(own) for own in self.names])
            advice = f"Did you mean {quoted(close[0])}? " if close else ""
            garbled = "" if listed.isascii() else " If they are garbled, pass --encoding."
            raise ValueError(
                f"{self.source} has no column {quoted(name)}. {advice}Its columns are {listed}."
                + garbled
            )
        if any(list(self._columns[m]) != list(self._columns[matches[0]]) for m in matches[1:]):
            raise ValueError(
                f"{self.source} has {len(matches)} columns called {quoted(name)}. Rename all but "
                "one, or choose one by its place."
            )
        return matches[0]

    def _matches(self, name: str) -> list[str]:
        if name in self._columns:
            return [name]
        same = [own for own, key in self.keys.items() if key == name_key(name)]
        return same or [own for own, key in self.keys.items() if key == name_key(name.lstrip("#%"))]

    def cells(self, name: str) -> list[str]:
        """Return a column as it is written, but for the cells given as `na`, which are empty."""
        if not isinstance(cells := self._columns[self.find(name)], tuple):
            cells = [str(cell).strip() for cell in cells.astype(object).where(cells.notna(), "")]
        return ["" if cell in self._na else cell for cell in cells]

    def has_text(self, name: str) -> bool:
        """Tell whether a frame's column has any string, even one that spells a number."""
        cells = self._columns[self.find(name)]
        return not isinstance(cells, tuple) and any(isinstance(cell, str) for cell in cells)

    def _typed(self, name: str) -> Floats | None:
        """Return a frame's column of numbers, booleans or durations in seconds."""
        column = self._columns[self.find(name)]
        if isinstance(column, tuple) or column.dtype.kind not in "biufmM":
            return None
        column = column.dt.total_seconds() if column.dtype.kind == "m" else pd.to_numeric(column)
        return column.to_numpy(float, na_value=np.nan, copy=True)

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column is mostly numbers or dates, as opposed to text or nothing."""
        if (values := self._typed(name)) is not None:
            return not np.isnan(values).all()
        cells = [cell for cell in self.cells(name) if not is_missing(cell)]
        cells = cells[:: len(cells) // 200 + 1]
        return sum(map(is_value, cells)) > sum(map(is_text, cells))

    def is_series(self, name: str) -> bool:
        """Tell whether a column holds measurements: numbers but not times, flags or a counter."""
        if _BOOKKEEPING.fullmatch(self.keys[name]) or not self.is_numeric(name):
            return False
        cells = self.cells(name)
        counts = len(cells) > 4 and any(
            all(cell == str(row) for row, cell in enumerate(cells, start)) for start in (0, 1)
        )
        return not (counts or is_date(cells[len(cells) // 2]) or cells[0] in ("True", "False"))

    def numbers(self, name: str, *, keep_fill: bool = True, rows: Any = slice(None)) -> Floats:
        """Return a column as floats, with NaN where they are missing, and outside the `rows`.

        Unless `keep_fill` is set, suspected fill values are refused or warned of.
        """
        place = f"{self.source}, column {quoted(name)}"
        unread = np.ones(len(self), bool)
        unread[rows] = False
        with self.locating(name):
            if (values := self._typed(name)) is None:
                cells = self.cells(name)
                for row in np.flatnonzero(unread).tolist():
                    cells[row] = ""
                mark = self.decimal or _numbers.evident_mark(cells) or self._mark
                if not mark and (cell := _numbers.doubtful_point(cells)) and self.points_may_group:
                    cause = f"{place}: {cell} was read as a decimal, not {cell.replace('.', '')}."
                    warn("decimal_mark", cause, _numbers.SAY_THE_MARK, "Check that it is one.")
                values = _numbers.to_numbers(cells, mark or ".")
            values[unread | _numbers.declared_missing(values, self._na)] = np.nan
            if len(huge := np.flatnonzero(np.isinf(values))):
                cause = f"{quoted(self.cells(name)[huge[0]])} is infinite, or too large a number."
                raise cell_error(huge[0], cause, "Correct it.")
            if not keep_fill:
                _numbers.check_fill_values(values, place)
        return values

    def where(self, row: int) -> str:
        """Say where a row stands."""
        return f"line {self.lines[row]}" if self.lines else f"row {row + 1}"

    @contextmanager
    def locating(self, name: str) -> Iterator[None]:
        """Add the file, line and column to any complaint about a cell of this column."""
        try:
            yield
        except DataError as error:
            if error.kind != "cell":
                raise
            located = error.framed(
                f"{self.source}, {self.where(error.rows[0])}, column {quoted(name)}: "
            )
            located.kind = "unreadable_cell"
            raise located from None

    @cached_property
    def _mark(self) -> str | None:
        """The decimal mark, if the columns of text that show one agree."""
        written = (name for name in self.names if self._typed(name) is None)
        marks = {_numbers.evident_mark(self.cells(name)[:1000]) for name in written} - {None}
        return marks.pop() if len(marks) == 1 else None
