"""Opening the tables of a run: files, frames or arrays."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._arrays import Floats
from .._findings import DataError
from .._tables import Table, read_table
from .._tables._cells import is_value, quoted, warn
from .._tables._numbers import usual_fills

#: What pandas and spreadsheets call the row numbers that they write.
ROW_NUMBERS = "column1", "Unnamed: 0"


def is_path(source: Any) -> bool:
    """Tell a file's name from its contents."""
    return isinstance(source, str | os.PathLike)


def open_table(
    source: Any, numeric: Sequence[str] | None = None, n_rows: int | None = None
) -> Table:
    """Read a file, or wrap a frame or an array. The `numeric` columns, or all, show the mark."""
    if not is_path(source):
        table = Table.of(source, mark=".")
        if twice := [name for name in table.names if name.endswith(")") and " (column " in name]:
            name = twice[0].rsplit(" (column ", 1)[0]
            raise ValueError(f"A table has two columns called {name!r}. Rename one.")
        return table
    # An onset of 12.345 is never twelve thousand, unless the file writes decimal commas.
    table = read_table(Path(source).expanduser(), n_rows=n_rows)
    names = [name for name in numeric or table.names if name in table]
    cells = (cell for name in names for cell in table.cells(name))
    if not any("," in cell and is_value(cell) for cell in cells):
        table.decimal = "."
    return table


def measured(table: Table, name: str, rows: Any = slice(None)) -> Floats:
    """Read these rows of a column. No option declares a fill value here, so one is warned of."""
    try:
        values = table.numbers(name, rows=rows)
    except DataError as error:
        raise error.worded_for("fmri") from None
    for row, _, cause in usual_fills(values):
        place = f"{table.source}, {table.where(row)}, column {quoted(name)}"
        warn("fill_value", f"{place}: {cause} It was taken as data.", "If it is one, write n/a.")
    return values[rows]


def open_volume_table(source: Any, n_volumes: int, kind: str) -> Table:
    """Open a table that must have a row for each volume."""
    table = open_table(source, n_rows=n_volumes)
    if len(table) != n_volumes:
        raise ValueError(
            f"The table of {kind} has shape {(len(table), len(table.names))}, but the run has "
            f"{n_volumes} volumes. It needs one row for each volume, censored ones included."
        )
    return table
