"""From a column of cells to numbers: decimal marks, missing values and fill values."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import Floats
from ._cells import CellError, is_missing, quoted

_PLAIN = str.maketrans("\u2212\u2013dD\u2019\u00a0\u202f", "--ee'  ")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_UNGROUPED = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_USUALLY_MISSING = frozenset({"", "NA", "NaN", "n/a"})
_NINES = re.compile(r"-?9{2,}(?:\.9+)?|-9\.99+")
_OTHER_FILLS = 32767, 32768, 65535, 8888, 7777


def to_numbers(cells: Sequence[str], decimal: str | None, hint: Callable[[], str | None]) -> Floats:
    """Read numbers, with NaN where they are missing.

    Without a `decimal` mark, it is found from the cells, and failing that from `hint`.
    """
    if decimal != "," and (values := _simple(cells)) is not None:
        return values
    plain = ["" if is_missing(cell) else cell.translate(_PLAIN) for cell in cells]
    mark = decimal or _find_mark(plain, hint)
    fits, ungrouped = _WRITTEN_WITH[mark].fullmatch, _UNGROUPED[mark]
    for row, cell in enumerate(plain):
        if cell and not fits(cell):
            if any(pattern.fullmatch(cell) for pattern in _WRITTEN_WITH.values()):
                remedy = f"The decimal mark is {mark!r} here; write all numbers alike."
            elif any(map(fits, plain)):
                remedy = "Correct it, or if it marks a missing value, say so with --na."
            else:
                remedy = (
                    "Nor is any other cell of this column. Remove units such as %, write "
                    "categories as columns of 0 and 1, and give dates to --time."
                )
            raise CellError(row, f"{quoted(cells[row])} is not a number. {remedy}")
    values = np.array([float(cell.translate(ungrouped) or "nan") for cell in plain])
    if len(huge := np.flatnonzero(np.isinf(values))):
        raise CellError(huge[0], f"{quoted(cells[huge[0]])} is too large a number. Correct it.")
    return values


def _simple(cells: Sequence[str]) -> Floats | None:
    """Convert the usual column at once: plain numbers whose points must be decimal marks."""
    cells = ["nan" if cell in _USUALLY_MISSING else cell for cell in cells]
    if re.search(r"[^-+.0-9eEna]", "".join(cells)) or evident_mark(cells[:100]) != ".":
        return None
    try:
        values = np.array(cells, float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def evident_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
    return None


def _find_mark(cells: list[str], hint: Callable[[], str | None]) -> str:
    if mark := evident_mark(cells):
        return mark
    marked = (
        i for i, c in enumerate(cells) if re.search("[.,]", c) and _WRITTEN_WITH["."].fullmatch(c)
    )
    if (row := next(marked, None)) is None:
        return "."
    if mark := hint():
        return mark
    # 1.157 is an ordinary decimal, unless it stands beside the likes of 984.
    if "," not in cells[row] and not any(re.fullmatch(r"-?\d{3}", cell) for cell in cells):
        return "."
    raise CellError(
        row,
        f"{quoted(cells[row])} may have a decimal mark or a thousands separator. Say which the "
        "decimal mark is, with --decimal comma or --decimal point.",
    )


def refuse_fill_values(values: Floats) -> None:
    """Refuse numbers such as -999 if they stand apart from the others."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not len(size := np.abs(distinct)):
        return
    fill = (size >= 1e20) & (size / 1e10 > np.quantile(size, 0.5, method="lower"))
    fill |= np.isin(size, _OTHER_FILLS)
    nearly_round = np.flatnonzero(np.log10(size.clip(1)) % 1 > 0.995)
    fill[nearly_round] |= np.array(
        [bool(_NINES.fullmatch(f"{value:.12g}")) for value in distinct[nearly_round]], bool
    )
    if fill.all():
        return
    low, high = distinct[~fill][[0, -1]].tolist()
    for value, count in zip(distinct[fill].tolist(), counts[fill], strict=True):
        classic = value <= -99.9
        margin = (high - low) * (0.05 if classic else 1)
        heaped = classic and count > 2 * counts[~fill].max()
        if heaped or not low - margin <= value <= high + margin:
            raise CellError(
                np.argmax(values == value),
                f"{value:.12g} looks like a fill value ({count} time(s); the other values run from "
                f"{low:g} to {high:g}). Pass --na={value:.12g} to treat it as missing, or "
                "--keep-fill if it is real.",
            )
