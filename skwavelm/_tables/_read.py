"""From a file to a table."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from . import _numbers, _text
from ._cells import warn
from ._layout import find_layout
from ._split import SPACES, Row
from ._table import Table, name_key

#: The columns and the fill values of formats that have no header: Hector's and the PSMSL's.
_PRESETS = {
    ".mom": (["mjd", "value", "model"], []),
    ".rlrdata": (["year", "value", "missing_days", "flag"], ["-99999"]),
}


def read_table(
    path: str | Path,
    *,
    na: Sequence[str] = (),
    decimal: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    n_rows: int | None = None,
) -> Table:
    """Read a text file, a workbook or a Parquet file.

    Parameters
    ----------
    path : str or Path
        The file, or ``-`` for standard input.
    na : sequence of str
        Cells that mean a missing value, besides the usual ones. Numbers match by value.
    decimal, header, encoding, sheet : optional
        The decimal mark, the header's line (0 for none), the encoding, and a sheet's name or
        place. Each is found by default.
    n_rows : int, optional
        The number of rows to expect. Rows of empty cells are kept if they make up that number.
    """
    path = Path(path)
    source = "standard input" if str(path) == "-" else str(path)
    try:
        data = _text.read_bytes(path)
        if sheet is not None and not data.startswith(_text.WORKBOOK):
            raise ValueError("It is not a workbook, and has no sheets. Leave out --sheet.")
        if data.startswith(_text.PARQUET):
            return Table.of(_text.parquet_frame(data), source, na, decimal)
        if workbook := data.startswith(_text.WORKBOOK):
            text = _text.sheet_lines(data, sheet, source)
        else:
            text = _text.text_lines(data, encoding)
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        if any(re.match(r"#\s*sampling period\s+[\d.]+\s*$", line) for line in text[:5]):
            suffix = ".mom"
        preset, fills = _PRESETS.get(suffix, ([], []))
        layout = find_layout(text, source, header, na, decimal, "\t" if workbook else None)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    rows, empty, headers = layout.rows, layout.empty, layout.headers
    if len(rows) + len(empty) == n_rows:
        rows, empty = sorted(rows + [Row(n, [""] * len(rows[0].cells)) for n in empty]), []
    remark = headers and headers[0] in (line.lstrip("#%/").split() for line in layout.comments)
    if preset and remark and not header and name_key(headers[0][0]) != preset[0]:
        headers = [preset, *headers]  # it only happens to have a word for each column
    columns = list(zip(*(row.cells for row in rows), strict=True))
    table = Table(source, headers or [preset], columns, [*na, *fills], decimal)
    table.has_header, table.comments = bool(headers), layout.comments
    table.lines, table.empty_lines = [row.line for row in rows], empty
    table.skipped_lines = layout.skipped
    dotted = any(re.match(r"\d\d?\.\d\d?\.\d\d", cell) for cell in rows[0].cells)
    table.points_may_group = dotted or not (preset or layout.delimiter in (",", SPACES))
    if header is None and not headers and not preset:
        _check_first_row(table, layout.delimiter)
    return table


def _check_first_row(table: Table, delimiter: str) -> None:
    """Warn if a table without a header may have one of numbers, such as years or stations."""
    whole, apart = [], False
    for cells in (table.cells(name)[:1000] for name in table.names[:20]):
        with suppress(ValueError), np.errstate(over="ignore"):
            values = _numbers.to_numbers(cells, _numbers.evident_mark(cells) or ".")
            if len(rest := values[1:][np.isfinite(values[1:])]) > 5 and np.isfinite(values[0]):
                whole.append(cells[0].isdigit() and np.mean(rest % 1 > 0) > 0.8)
                beyond = max(rest.min() - values[0], values[0] - rest.max())
                apart |= bool(0 < np.ptp(rest) < beyond)
    if apart or (whole and all(whole)):
        warn(
            "header",
            f"{table.source}: line {table.lines[0]} is unlike the rest, but was read as data.",
            f"If it names the columns, pass --header {table.lines[0]}; if not, --header none.",
            "If it names the columns, give them names that are not numbers.",
        )
    pair = [table.cells(name) for name in table.names] if delimiter == "," else []
    if len(pair) == 2 and all(c.isdigit() for c in pair[1]) and "-0" in pair[0]:
        cause = f"{table.source}: cells such as -0 suggest one column with decimal commas, not two."
        warn("decimal_mark", cause, "If so, pass --decimal comma.", "Write decimal points.")
