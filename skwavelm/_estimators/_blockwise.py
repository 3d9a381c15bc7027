"""Applies a fitted model to its targets a block at a time, wherever y and the results lie.

A *slab* of whole chunks is read, or written, at once. It is worked through in smaller blocks.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arrays import BLOCK_SIZE, chunks
from .._extras import require
from .._problem._stored import StoredTargets, is_stored, slab_width
from .._solvers._cluster import whole_columns
from .._threads import in_threads, one_blas_thread, thread_count

#: Takes a block of y, if there is a y, and returns arrays whose last axis is over its targets.
Work: TypeAlias = Callable[..., Sequence[NDArray[Any]]]
_Steps: TypeAlias = list[tuple[slice, Work]]


class Blockwise(NamedTuple):
    """Work on all targets that has yet to be done.

    Attributes
    ----------
    prepare : callable
        Returns the work for a slice of the targets. That is sent to a cluster, so it should hold
        nothing of the other targets.
    shape : tuple of two int
        Rows and targets.
    y : ndarray, StoredTargets or None
    """

    prepare: Callable[[slice], Work]
    shape: tuple[int, int]
    y: Any = None
    n_jobs: int | None = None

    @property
    def on_cluster(self) -> bool:
        """Whether Dask holds y."""
        return isinstance(self.y, StoredTargets) and self.y.on_cluster

    def by_value(self, dtypes: Sequence[type], out: Any, single: bool) -> list[Any]:
        """Return results with a value for each row and target: new, lazy, or written to `out`.

        Any further results, beyond those of these types, are returned unless the first are lazy.
        """
        if isinstance(out, str) and out != "dask":
            raise ValueError(f'out must be an array to write into, "dask" or None; got {out!r}.')
        if isinstance(out, str):
            return self._lazy(dtypes)
        if out is None:
            return self.compute()
        stores = list(out) if isinstance(out, tuple | list) and len(dtypes) > 1 else [out]
        if len(stores) != len(dtypes):
            raise ValueError(f"out needs a tuple of {len(dtypes)} arrays, one for each result.")
        for store, dtype in zip(stores, dtypes, strict=True):
            _check_store(store, self.shape[:1] if single else self.shape, dtype)
        return self.compute(stores)

    def compute(self, stores: Sequence[Any] = ()) -> list[Any]:
        """Do the work. The first results go into the stores, and the others into new arrays."""
        results, lock = list(stores), threading.Lock()

        def write(columns: slice, found: Sequence[NDArray[Any]]) -> None:
            with lock:  # two slabs may share a chunk of a store
                for index, values in enumerate(found):
                    if index == len(results):
                        whole = values.shape[-1] == self.shape[1]
                        shape = (*values.shape[:-1], self.shape[1])
                        results.append(values if whole else np.empty(shape, values.dtype))
                        if whole:
                            continue
                    if len(results[index].shape) < values.ndim:  # one series
                        results[index][:] = values[:, 0]
                    else:
                        results[index][..., columns] = values

        def read_and_write(columns: slice) -> None:
            write(columns, _run(self._steps(columns), _read(self.y, columns)))

        if self.on_cluster:
            # A worker would write into a copy of a store, so its values come back, a few at a time.
            tasks, at_once = self._tasks(), thread_count(self.n_jobs) if stores else None
            while some := list(itertools.islice(tasks, at_once)):
                done = require("dask", "dask").compute(*(task for _, task in some))
                for (columns, _), found in zip(some, done, strict=True):
                    write(columns, found)
        else:
            slabs = self._slabs(stores)  # counting the threads takes long beside one series
            list(in_threads(read_and_write, slabs, self.n_jobs if len(slabs) > 1 else 1))
        return results

    def _lazy(self, dtypes: Sequence[type]) -> list[Any]:
        array, tasks, n = require("dask.array", "dask"), list(self._tasks()), self.shape[0]
        return [
            array.concatenate(
                [
                    array.from_delayed(task[index], (n, columns.stop - columns.start), dtype)
                    for columns, task in tasks
                ],
                axis=1,
            )
            for index, dtype in enumerate(dtypes)
        ]

    def _tasks(self) -> Iterator[tuple[slice, Any]]:
        """Yield the columns of each slab, and its results as Dask's promise of them."""
        delayed = functools.partial(require("dask", "dask").delayed, pure=False, traverse=False)
        if self.on_cluster:
            slabs = whole_columns(self.y.source)
        else:
            source = delayed(getattr(self.y, "source", self.y))
            slabs = [(part, delayed(_read)(source, part)) for part in self._slabs(lazy=True)]
        for columns, values in slabs:
            run = delayed(functools.partial(_run, self._steps(columns)))
            yield columns, delayed(_run_alone)(run, values)

    def _slabs(self, stores: Sequence[Any] = (), lazy: bool = False) -> list[slice]:
        """Follow the chunks of a store, which cost most to split, or else those of y."""
        chunked = [a for a in (*stores, getattr(self.y, "source", None)) if is_stored(a)]
        if not (chunked or lazy):
            return list(chunks(self.shape[1], self.shape[0], BLOCK_SIZE))
        width = slab_width(chunked[0] if chunked else None, self.shape[0])
        return list(chunks(self.shape[1], 1, width))

    def _steps(self, slab: slice) -> _Steps:
        return [
            (part, self.prepare(slice(slab.start + part.start, slab.start + part.stop)))
            for part in chunks(slab.stop - slab.start, self.shape[0], BLOCK_SIZE)
        ]


def _read(y: Any, columns: slice) -> NDArray[Any] | None:
    if y is None:
        return None
    return np.asarray((y.source if isinstance(y, StoredTargets) else y)[:, columns])


def _run(steps: _Steps, slab: NDArray[Any] | None) -> Sequence[NDArray[Any]]:
    """Do the work of each block of a slab, and join the results."""
    joined: list[NDArray[Any]] = []
    for part, work in steps:
        found = work() if slab is None else work(slab[:, part])
        if len(steps) == 1:
            return found
        joined = joined or [np.empty((*a.shape[:-1], steps[-1][0].stop), a.dtype) for a in found]
        for whole, values in zip(joined, found, strict=True):
            whole[..., part] = values
    return joined


def _run_alone(run: Work, slab: NDArray[Any] | None) -> Sequence[NDArray[Any]]:
    with one_blas_thread:  # Dask supplies the threads
        return run(slab)


def _check_store(store: Any, shape: tuple[int, ...], dtype: type) -> None:
    if hasattr(store, "__dask_graph__") or hasattr(store, "iloc") or not hasattr(store, "dtype"):
        raise ValueError(
            f"out must be a NumPy, Zarr or HDF5 array to write into; got {type(store).__name__}. "
            'For a lazy result, pass out="dask".'
        )
    if tuple(store.shape) != shape:
        raise ValueError(
            f"out needs the shape {shape}, with time down the rows; got {tuple(store.shape)}."
        )
    if np.dtype(store.dtype).kind not in ("f" if dtype is float else "fiub"):
        raise ValueError(
            f"out has the type {store.dtype}, which cannot hold the result. Use {dtype.__name__}."
        )
