"""From a column of cells to numbers: decimal marks, missing values and fill values."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from .._arrays import Bools, Floats
from ._cells import cell_error, is_missing, quoted, warn

_PLAIN = str.maketrans("\u2212\u2013dD\u2019\u00a0\u202f", "--ee'  ")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_UNGROUPED = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}
_NINES = re.compile(r"-?9{2,}(?:\.9+)?|-9\.99+")
_OTHER_FILLS = 32767, 32768, 65535, 8888, 7777
SAY_THE_MARK = "Say which the decimal mark is, with --decimal comma or --decimal point."


def to_numbers(cells: Sequence[str], mark: str) -> Floats:
    """Read numbers that have this decimal mark, with NaN where they are missing."""
    column = pd.Series(cells, dtype=object)
    column = column.mask(column.isin(["", "NA", "NaN", "n/a"]), "nan")
    if mark == "." and not re.search(r"[^-+.0-9eEna]", "".join(column)):
        with suppress(ValueError):
            return column.to_numpy(float)
    column = column.mask(column.map(is_missing), "0").str.translate(_PLAIN)
    if not (fits := column.str.fullmatch(_WRITTEN_WITH[mark]).to_numpy(bool)).all():
        row = int(fits.argmin())
        if any(pattern.fullmatch(column[row]) for pattern in _WRITTEN_WITH.values()):
            remedy = [f"The decimal mark is {mark!r} here; write all numbers alike."]
        elif any(fit and not is_missing(cell) for fit, cell in zip(fits, cells, strict=True)):
            start = "Correct it, or if it marks a missing value,"
            remedy = [f"{start} say so with --na.", f"{start} write n/a."]
        else:
            start = "Nor is any other cell of this column. Remove units such as %"
            remedy = [f"{start}, write categories as columns of 0 and 1, and give dates to --time."]
            remedy.append(f"{start}.")
        raise cell_error(row, f"{quoted(cells[row])} is not a number.", *remedy)
    values = column.str.translate(_UNGROUPED[mark]).to_numpy(float)
    return np.where([is_missing(cell) for cell in cells], np.nan, values)


def evident_mark(cells: Sequence[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way."""
    for cell in (cell.translate(_PLAIN) for cell in cells if "." in cell or "," in cell):
        marks = [mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)]
        if len(marks) == 1:
            return marks[0]
    return None


def doubtful_point(cells: Sequence[str]) -> str | None:
    """Return a cell such as 1.157 from a column with no evident mark; refuse one such as 1,157."""
    for row, cell in enumerate(cells):
        if ("." in cell or "," in cell) and _WRITTEN_WITH["."].fullmatch(cell.translate(_PLAIN)):
            # 1.157 is most often an ordinary decimal, unless it stands beside the likes of 984.
            if "," in cell or any(re.fullmatch(r"[-\u2212]?\d{3}", other) for other in cells):
                cause = f"{quoted(cell)} may have a decimal mark or a thousands separator."
                raise cell_error(row, cause, SAY_THE_MARK, "Write decimal points, and no commas.")
            return cell
    return None


def declared_missing(values: Floats, na: Collection[str]) -> Bools:
    """Mark the values that are given as missing, even if single precision has rounded them."""
    found = np.zeros(len(values), bool)
    for cell in na:
        with suppress(ValueError), np.errstate(over="ignore", under="ignore"):
            fill = float(cell.translate(_PLAIN).replace(",", "."))
            found |= values == fill
            if 0 < abs(float(single := np.float32(fill)) - fill) < 1e-6 * abs(fill):
                found |= values.astype(np.float32) == single
    return found


def check_fill_values(values: Floats, place: str) -> None:
    """Refuse numbers such as -999 that stand apart, and warn of others that are repeated too."""

    def remedy(value: str) -> str:
        return f"Pass --na={value} to treat it as missing, or --keep-fill if it is real."

    for row, value, cause in usual_fills(values):
        raise cell_error(row, cause, remedy(value))
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) > 5:
        edge = -(-len(distinct) // 10)
        low, high = distinct[[edge, -1 - edge]].tolist()
        suspect = (counts > 1) & ((distinct < low) | (distinct > high))
        others = distinct[~suspect]
        after = np.searchsorted(others, distinct).clip(1, len(others) - 1)
        half_gaps = np.abs(distinct / 2 - others[[after - 1, after]] / 2).min(axis=0)
        for index in np.flatnonzero(half_gaps > high / 2 - low / 2).tolist():
            value = _short(distinct[index])
            cause = _like_a_fill(value, counts[index], others)
            warn("fill_value", f"{place}: {cause} It was taken as data.", remedy(value))


def usual_fills(values: Floats) -> Iterator[tuple[int, str, str]]:
    """Yield the first row of each number such as -999 that stands apart, its text, and why."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not len(size := np.abs(distinct)):
        return
    fill = (size >= 1e20) & (size / 1e10 > np.quantile(size, 0.5, method="lower"))
    fill |= np.isin(size, _OTHER_FILLS)
    nearly_round = np.flatnonzero(np.log10(size.clip(1)) % 1 > 0.995)
    fill[nearly_round] |= np.array(
        [bool(_NINES.fullmatch(_short(v))) for v in distinct[nearly_round]], bool
    )
    if fill.all():
        return
    low, high = distinct[~fill][[0, -1]].tolist()
    for index in np.flatnonzero(fill).tolist():
        classic = (value := float(distinct[index])) <= -99.89999
        margin = (high - low) * (0.05 if classic else 1)
        heaped = classic and counts[index] > 2 * counts[~fill].max()
        if heaped or not low - margin <= value <= high + margin:
            text, row = _short(value), int(np.argmax(values == value))
            yield row, text, _like_a_fill(text, counts[index], distinct[~fill])


def _like_a_fill(value: str, count: int, others: Floats) -> str:
    return (
        f"{value} looks like a fill value ({count} time(s); the other values run from "
        f"{others[0]:g} to {others[-1]:g})."
    )


def _short(value: float) -> str:
    """Write -99.98999786 as the -99.99 that it was before single precision rounded it."""
    short, full = f"{value:.7g}", f"{value:.12g}"
    rounded = declared_missing(np.array([value]), [short])[0]
    return short if rounded and not _NINES.fullmatch(full) else full
