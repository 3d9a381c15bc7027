"""Tables from files, frames or arrays, behind one interface."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._tables import Table, read_table
from .._tables._cells import is_value

#: What pandas and spreadsheets call the row numbers that they write.
ROW_NUMBERS = "column1", "Unnamed: 0"


def is_path(source: Any) -> bool:
    """Tell a file's name from its contents."""
    return isinstance(source, str | os.PathLike)


class Frame:
    """A table in memory, with the methods of one that is read from a file."""

    def __init__(self, source: Any) -> None:
        if hasattr(source, "columns") and not isinstance(source, pd.DataFrame):
            source = {name: list(source[name]) for name in source.columns}
        frame = pd.DataFrame(source)
        self.has_header = not isinstance(frame.columns, pd.RangeIndex)
        self.names = [str(n).strip() if self.has_header else f"column{n + 1}" for n in frame]
        self._frame = frame.set_axis(self.names, axis=1)
        if twice := [name for name in self.names if self.names.count(name) > 1]:
            raise ValueError(f"A table has two columns called {twice[0]!r}. Rename one.")

    def __len__(self) -> int:
        return len(self._frame)

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def cells(self, name: str) -> list[str]:
        """Return a column as text, which is empty where a value is missing."""
        return ["" if pd.isna(cell) else str(cell).strip() for cell in self._frame[name]]

    def has_text(self, name: str) -> bool:
        """Tell whether a column has any string, even one that spells a number."""
        return any(isinstance(cell, str) for cell in self._frame[name])

    def is_numeric(self, name: str) -> bool:
        """Tell whether a column has any number."""
        return bool(pd.to_numeric(self._frame[name], errors="coerce").notna().any())

    def numbers(self, name: str) -> Floats:
        """Return a column as floats, with NaN where they are missing. Durations give seconds."""
        column = self._frame[name]
        if pd.api.types.is_timedelta64_dtype(column):
            column = column.dt.total_seconds()
        elif not pd.api.types.is_numeric_dtype(column):
            column = column.astype(object).mask(column.isin(["n/a", "NA", ""]))
        try:
            values = pd.to_numeric(column).to_numpy(float, na_value=np.nan, copy=True)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The column {name!r} must hold numbers: {error}.") from None
        if (infinite := np.isinf(values)).any():
            raise ValueError(f"The column {name!r} is infinite in row {infinite.argmax() + 1}.")
        return values


def open_table(
    source: Any, numeric: Sequence[str] | None = None, n_rows: int | None = None
) -> Table | Frame:
    """Read a file, or wrap a frame or an array. The `numeric` columns, or all, show the mark."""
    if not is_path(source):
        return Frame(source)
    # An onset of 12.345 is never twelve thousand, unless the file writes decimal commas.
    table = read_table(Path(source).expanduser(), n_rows=n_rows)
    names = [name for name in numeric or table.names if name in table]
    cells = (cell for name in names if table.names.count(name) < 2 for cell in table.cells(name))
    if not any("," in cell and is_value(cell) for cell in cells):
        table.decimal = "."
    return table


def open_volume_table(source: Any, n_volumes: int, kind: str) -> Table | Frame:
    """Open a table that must have a row for each volume."""
    table = open_table(source, n_rows=n_volumes)
    if len(table) != n_volumes:
        raise ValueError(
            f"The table of {kind} has shape {(len(table), len(table.names))}, but the run has "
            f"{n_volumes} volumes. It needs one row for each volume, censored ones included."
        )
    return table
