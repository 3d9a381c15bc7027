"""Sharing blocks of work among threads, with one BLAS thread each."""

import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Generic, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@functools.cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread(contextlib.AbstractContextManager[None]):
    """The limit is global to the process, so the last of several callers is the one to lift it."""

    def __init__(self) -> None:
        self._lock, self._callers = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = _blas().limit(limits=1)
            self._callers += 1

    def __exit__(self, *error: Any) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


_chosen: contextvars.ContextVar[int | None] = contextvars.ContextVar("n_jobs", default=None)


@contextlib.contextmanager
def using(n_jobs: int | None) -> Iterator[None]:
    """Make an estimator's `n_jobs` the default of code that is handed only its fit."""
    token = _chosen.set(n_jobs)
    try:
        yield
    finally:
        _chosen.reset(token)


def thread_count(n_jobs: int | None) -> int:
    """Return the threads to use: by default those that BLAS is allowed, as it then gets one."""
    n_jobs = _chosen.get() if n_jobs is None else n_jobs
    if n_jobs == 0:
        raise ValueError("n_jobs=0 has no meaning. Pass a number of threads, -1 for all, or None.")
    if n_jobs is not None:
        return max(n_jobs if n_jobs > 0 else int(cpu_count()) + 1 + n_jobs, 1)
    return int(min((library.num_threads for library in _blas().lib_controllers), default=1))


def in_threads(
    work: Callable[[_Item], _Result], items: Sequence[_Item], n_jobs: int | None = None
) -> Iterator[_Result]:
    """Yield the result for each item, in order."""
    if (len(items) < 2 and n_jobs != 0) or (count := thread_count(n_jobs)) < 2:
        yield from map(work, items)
        return
    with one_blas_thread, ThreadPoolExecutor(count) as pool:
        yield from pool.map(work, items)


class Once(Generic[_Result]):
    """Set-up that is done once for each key, and shared out among the threads that need it."""

    def __init__(self) -> None:
        self._found: dict[Hashable, _Result] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def __call__(self, make: Callable[[Any], _Result], keys: Sequence[Hashable]) -> list[_Result]:
        """Return `make` of each key. What another thread has begun is waited for last."""
        for wait in (False, True):
            for key in keys:
                if key in self._found:
                    continue
                if (lock := self._locks.setdefault(key, threading.Lock())).acquire(wait):
                    try:
                        if key not in self._found:
                            self._found[key] = make(key)
                    finally:
                        lock.release()
        return [self._found[key] for key in keys]
