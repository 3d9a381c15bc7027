"""Runs a method over the chunks of a Dask array, and joins the fits. Only those travel back."""

import contextlib
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

from .._extras import require
from .._problem._layout import Layout
from .._problem._problem import Problem
from .._problem._targets import Pattern, find_holes
from .._threads import one_blas_thread
from ._driver import fit_parts, require_rows
from ._fit import Estimates, Fit, Group, Method


def fit_on_cluster(layout: Layout, y: Any, allow_nan: bool, method: Method, progress: bool) -> Fit:
    """Fit each chunk of whole columns where it lies. A task changes nothing, so it may rerun."""
    dask = require("dask", "dask")
    shared = dask.delayed(_Task(layout, allow_nan, method), traverse=False, pure=False)
    tasks = [
        dask.delayed(_Task.run, pure=False)(shared, chunk, columns.start)
        for columns, chunk in whole_columns(y)
    ]
    fits, most_rows = zip(*_compute(dask, tasks, progress), strict=True)
    return require_rows(_join(layout, method, fits), max(most_rows))


def whole_columns(y: Any) -> list[tuple[slice, Any]]:
    """Cut a Dask array into chunks that span all rows: their columns, and their delayed values."""
    if y.numblocks[0] > 1:
        y = y.rechunk({0: -1, 1: "auto"})
    edges = itertools.pairwise(np.cumsum([0, *y.chunks[1]]).tolist())
    return [
        (slice(start, stop), chunk)
        for (start, stop), chunk in zip(edges, y.to_delayed()[0], strict=True)
        if stop > start
    ]


class _Task:
    def __init__(self, layout: Layout, allow_nan: bool, method: Method) -> None:
        self._layout, self._allow_nan, self._method = layout, allow_nan, method

    def run(self, chunk: NDArray[Any], start: int) -> tuple[Fit, int]:
        """Fit the targets from column `start` on. Dask supplies the threads."""
        holed = find_holes(chunk, "y", self._allow_nan, start)
        with one_blas_thread:
            fit, most_rows = fit_parts(Problem(self._layout, chunk, holed), self._method, 1, False)
        for group in fit.groups:
            group.pattern = group.pattern._replace(targets=group.pattern.targets + start)
            group.solver = None
        vars(fit).pop("together", None)
        return fit, most_rows


def _compute(dask: Any, tasks: list[Any], progress: bool) -> Any:
    if not progress:
        return dask.compute(*tasks)
    client = None
    with contextlib.suppress(ImportError, ValueError):
        distributed = require("distributed", "dask")
        client = distributed.get_client()
    if client is None:
        with require("tqdm.dask", "dask").TqdmCallback(tqdm_class=tqdm, unit="task"):
            return dask.compute(*tasks)
    futures = client.compute(tasks)
    for future in tqdm(distributed.as_completed(futures), total=len(futures), unit="chunk"):
        if future.status == "error":
            future.result()
    return client.gather(futures)


def _join(layout: Layout, method: Method, fits: tuple[Fit, ...]) -> Fit:
    """Stack the fits of successive chunks, merging the groups that have the same holes."""
    alike: dict[bytes | None, list[Group]] = {}
    for group in (group for fit in fits for group in fit.groups):
        bits = group.pattern.bits
        alike.setdefault(None if bits is None else bits.tobytes(), []).append(group)
    groups = [
        Group(
            Pattern(own[0].pattern.bits, np.concatenate([g.pattern.targets for g in own])),
            Estimates.join([g.estimates for g in own]),
            None,
        )
        for own in alike.values()
    ]
    groups.sort(key=lambda group: -len(group.estimates))
    outputs = np.concatenate([fit.outputs for fit in fits])
    return Fit(layout, method, outputs, np.concatenate([fit.status for fit in fits]), groups)
