"""Targets that are not in memory: Zarr and HDF5 arrays, and Dask arrays."""

import functools
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._arrays import MEMORY_BUDGET, Ints, groups_of, unmask

_Result = TypeVar("_Result")

#: Numbers in a slab: as near the first as whole chunks allow, and never more than the second.
_SLAB, _LARGEST_SLAB = MEMORY_BUDGET, 4 * MEMORY_BUDGET


class StoredTargets:
    """An array of shape (rows, targets), read in slabs of whole columns and whole chunks.

    It offers as much of an ndarray as `read_block` needs. The last two slabs are kept, so a pass
    over the targets decompresses each chunk once.
    """

    ndim = 2

    def __init__(self, source: Any) -> None:
        self.source, self.shape, self.dtype = source, tuple(source.shape), np.dtype(source.dtype)
        self._width = slab_width(source, len(self))
        self._lock = threading.Lock()
        self._slab = functools.lru_cache(2)(functools.partial(_read_slab, source, self._width))

    @property
    def on_cluster(self) -> bool:
        """Whether Dask holds the array, so that work should go to its chunks."""
        return hasattr(self.source, "__dask_graph__")

    def __len__(self) -> int:
        return int(self.shape[0])

    def reshape(self, rows: int, targets: int) -> "StoredTargets":
        """Return the array, which has two dimensions already."""
        return self

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.source[:], dtype)

    def __getitem__(self, key: tuple[slice, slice | Ints]) -> NDArray[Any]:
        rows, wanted = key
        columns = np.arange(*wanted.indices(self.shape[1])) if isinstance(wanted, slice) else wanted
        block = np.empty((len(self), len(columns)), self.dtype)
        for slab, members in groups_of(columns // self._width):
            own = columns[members]
            first, stop = int(own.min()), int(own.max()) + 1
            if 64 * (stop - first) < self._width:
                values = np.asarray(self.source[:, first:stop])
            else:
                with self._lock:
                    values, first = self._slab(slab), slab * self._width
            block[:, as_slice(members)] = values[:, as_slice(own - first)]
        return block[rows]


def slab_width(source: Any, n_rows: int) -> int:
    """Return how many columns of a chunked array to read or write at once."""
    chunk = (getattr(source, "chunksize", None) or getattr(source, "chunks", None) or [1])[-1]
    rows = max(n_rows, 1)
    return int(min(max(_SLAB // rows // chunk, 1) * chunk, max(_LARGEST_SLAB // rows, 1)))


def _read_slab(source: Any, width: int, slab: int) -> NDArray[Any]:
    return np.asarray(source[:, slab * width : (slab + 1) * width])


def as_slice(indices: Ints) -> slice | Ints:
    """Return consecutive indices as a slice, which needs no copy."""
    consecutive = len(indices) and (np.diff(indices) == 1).all()
    return slice(int(indices[0]), int(indices[-1]) + 1) if consecutive else indices


def is_stored(values: Any) -> bool:
    """Tell whether this is an array that is cut into chunks, and is read by slicing."""
    return all(hasattr(values, name) for name in ("chunks", "dtype", "shape", "__getitem__"))


def unmask_chunks(y: Any) -> Any:
    """Give a Dask array NaN where it is masked. Dask does not always know that a chunk is."""
    if not hasattr(y, "map_blocks") or not hasattr(y, "_meta") or y.dtype.kind not in "fiub":
        return y
    dtype = np.result_type(y.dtype, np.float32)
    return y.map_blocks(_unmasked, dtype, meta=np.empty((0,) * y.ndim, dtype))


def _unmasked(chunk: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    return np.asarray(unmask(chunk), dtype)


def with_targets(y: Any, columns: Ints, work: Callable[[NDArray[Any]], _Result]) -> _Result:
    """Call `work` on some columns of y; on the cluster, if that is where they are."""
    if not len(columns):
        return work(np.empty((len(y), 0), y.dtype))
    if isinstance(y, StoredTargets) and y.on_cluster:
        # Given the array itself, `delayed` would hold every chunk until all of them are cut.
        chosen = y.source[:, columns].rechunk(-1).to_delayed()[0, 0]
        return sys.modules["dask"].delayed(work, pure=False)(chosen).compute()
    return work(y[:, columns])
