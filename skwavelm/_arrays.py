"""Array types and the helpers for working through arrays in pieces."""

import itertools
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._fills import Decoded, decoded

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

#: The memory budget: the numbers in the largest working array of a thread, whatever the size of y.
MEMORY_BUDGET = 2**22
#: Its share for a block of targets, of which a solver holds a few copies. It is no power of two,
#: as rows of such a length would all compete for the same cache lines.
BLOCK_SIZE = MEMORY_BUDGET * 3 // 14
#: Its share for repeated elementwise passes, which are fastest within the processor's cache.
IN_CACHE = MEMORY_BUDGET // 32


def chunks(count: int, item_size: int, budget: int = MEMORY_BUDGET // 4) -> Iterator[slice]:
    """Cut `count` items of `item_size` numbers each into slices of about `budget` numbers."""
    step = max(1, budget // max(1, item_size))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def groups_of(labels: Ints) -> Iterator[tuple[int, Ints]]:
    """Yield each distinct label with the indices that carry it, in increasing order."""
    if not len(labels):
        return
    narrow = labels.astype(np.int16)  # which numpy sorts by radix, several times as fast
    order = np.argsort(narrow if (narrow == labels).all() else labels, kind="stable")
    edges = [0, *(np.flatnonzero(np.diff(labels[order])) + 1).tolist(), len(labels)]
    for start, stop in itertools.pairwise(edges):
        yield int(labels[order[start]]), order[start:stop]


def column_squares(values: Floats) -> Floats:
    """Sum the squares down each column without a temporary."""
    return np.einsum("ij,ij->j", values, values)


def row_sums(values: Floats) -> Floats:
    """Sum along the last axis by a matrix product, which is three times as fast as `sum`."""
    return values @ np.ones(values.shape[-1], values.dtype)


def row_products(first: Floats, second: Floats) -> Floats:
    """Return the inner products along the last axis, likewise."""
    return (first[..., None, :] @ second[..., None])[..., 0, 0]


def like(matrix: Floats, values: Floats) -> Floats:
    """Round a matrix to single precision if the values that it is to multiply are in that."""
    return matrix.astype(np.float32, copy=False) if values.dtype == np.float32 else matrix


def unit_rows(rows: Floats) -> tuple[Floats, Floats]:
    """Return the rows scaled to unit length, and their lengths."""
    length = np.hypot.reduce(rows, axis=1, initial=0)
    return rows / length[:, None], length


def as_generator(random_state: RandomState) -> np.random.Generator:
    """Accept a seed, a Generator or the RandomState that scikit-learn users pass."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)


def unmask(values: Any) -> Any:
    """Turn masked entries and a variable's fill values into NaN or NaT; leave all else as it is."""
    if isinstance(values := decoded(values), Decoded):
        return values[...]
    if isinstance(values, list | tuple) and values and np.ma.isMaskedArray(values[0]):
        values = np.ma.array(values)  # as when one is read from each file
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        kind = values.dtype.kind
        blank = (
            np.float32("nan")
            if kind in "fiub"
            else np.array(None, values.dtype if kind in "Mm" else object)
        )
        return np.where(np.ma.getmaskarray(values), blank, np.ma.getdata(values))
    return values
