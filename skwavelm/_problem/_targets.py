"""The targets, read a block at a time and grouped by where their holes are."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import MEMORY_BUDGET, Bools, Floats, Ints, chunks, groups_of, row_sums
from .._findings import DataError
from .._threads import in_threads
from ._stored import as_slice
from ._timeline import Timeline


class Pattern(NamedTuple):
    """Targets that share their holes. `bits` marks the rows they have; None means all."""

    bits: NDArray[np.uint8] | None
    targets: Ints

    def observed(self, n: int) -> Bools | None:
        """Unpack the mask over the n rows of the layout."""
        return None if self.bits is None else np.unpackbits(self.bits, count=n).astype(bool)


class Batch(NamedTuple):
    """Targets with the same holes, the rows that they have (in time order), and their timeline."""

    targets: Ints
    rows: Ints
    timeline: Timeline


def find_holes(
    values: NDArray[Any], name: str, allow_nan: bool, first: int = 0, n_jobs: int | None = 1
) -> Ints:
    """Return the columns that have a NaN. Refuse infinity, and NaN unless it is allowed.

    Messages count the columns from `first`.
    """
    if values.dtype.kind != "f":
        return np.empty(0, np.intp)
    finite = np.empty(values.shape[1], bool)

    def screen(part: slice) -> None:
        with np.errstate(over="ignore", invalid="ignore"):
            finite[part] = np.isfinite(row_sums(np.asarray(values[:, part]).T))

    n_jobs = n_jobs if isinstance(values, np.ndarray) else 1  # a store is read slab by slab
    list(in_threads(screen, list(chunks(len(finite), len(values), MEMORY_BUDGET)), n_jobs))
    suspects = np.flatnonzero(~finite)
    holed = np.zeros(len(suspects), bool)
    for part in chunks(len(suspects), len(values)):
        block = read_block(values, None, suspects[part])
        if np.isinf(block).any():
            row, column = np.argwhere(np.isinf(block))[0]
            raise DataError(
                f"{name} contains infinity in row {row}, column {first + suspects[part][column]}.",
                kind="infinity",
                targets=[first + suspects[part][column]] if name == "y" else None,
                rows=[row],
                remedy='Correct it, or set it to NaN and pass missing="gap".',
            )
        holed[part] = np.isnan(block).any(axis=0)
    columns = suspects[holed]
    if len(columns) and not allow_nan:
        rows = np.isnan(values[:, columns[:1]])
        raise DataError(
            f"{name} contains NaN in {len(columns)} column(s), first in row "
            f"{rows.argmax()}, column {first + columns[0]}.",
            kind="missing_values",
            targets=first + columns if name == "y" else None,
            rows=rows,
            remedy='Pass missing="gap" to treat missing values as holes in time.',
        )
    return columns


def patterns(y: NDArray[Any], rows: Ints, holed: Ints) -> Iterator[Pattern]:
    """Group the targets by which of `rows` they have. Only those in `holed` can lack any."""
    bits = np.empty((len(holed), (len(rows) + 7) // 8), np.uint8)
    for part in chunks(len(holed), len(rows)):
        bits[part] = np.packbits(~np.isnan(read_block(y, rows, holed[part])), axis=0).T
    lacking = (bits != np.packbits(np.ones(len(rows), bool))).any(axis=1)
    bits, holed = bits[lacking], holed[lacking]
    if len(holed) < y.shape[1]:
        yield Pattern(None, np.delete(np.arange(y.shape[1]), holed))
    if len(holed):
        labels = np.unique(bits.view(f"V{bits.shape[1]}").ravel(), return_inverse=True)[1]
        for _, members in groups_of(labels):
            yield Pattern(bits[members[0]].copy(), holed[members])


def by_holes(y: NDArray[Any], rows: Ints, holed: Ints, timeline: Timeline) -> Iterator[Batch]:
    """Yield the targets of each pattern that has any row. A batch's rows index the given `rows`."""
    for pattern in patterns(y, rows, holed):
        if (observed := pattern.observed(len(rows))) is None:
            yield Batch(pattern.targets, np.arange(len(rows)), timeline)
        elif observed.any():
            yield Batch(pattern.targets, np.flatnonzero(observed), timeline.subset(observed))


def in_blocks(targets: Ints, n_rows: int, size: int) -> list[Ints]:
    """Cut targets of `n_rows` rows into blocks of about `size` numbers."""
    return [targets[some] for some in chunks(len(targets), n_rows, size)]


def read_block(y: NDArray[Any], rows: Ints | None, columns: Ints, single: bool = False) -> Floats:
    """Return rows of some increasing columns: a view if possible, so do not write.

    They are in double precision, unless y is in `single` and that is allowed.
    """
    if rows is not None and not len(rows):
        return np.empty((0, len(columns)))
    block = y[:, as_slice(columns)]
    if rows is not None and not (len(rows) == len(y) and (np.diff(rows) == 1).all()):
        block = block[rows]
    dtype = np.float32 if single and block.dtype == np.float32 else np.float64
    if block.dtype == dtype and block.strides[1] == block.itemsize and block.strides[0] > 0:
        return np.asarray(block)
    return np.array(block, dtype=dtype, order="C")
