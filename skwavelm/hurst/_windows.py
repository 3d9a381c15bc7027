"""H in windows that slide along each series."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import MEMORY_BUDGET, Ints, chunks
from .._problem._targets import find_holes, read_block
from .._problem._timeline import Timeline, order_rows
from ._estimate import choose_method, measure_hurst, warn_of_estimates
from ._method import HurstMethod
from ._result import HurstResult
from ._series import Measured, Series, check_whole, read_series


@dataclass(frozen=True, eq=False)
class SlidingHurstResult(HurstResult):
    """What `sliding_hurst` returns.

    Attributes
    ----------
    hurst, stderr : ndarray of shape (n_windows,) or (n_windows, n_series)
    method : str
    first, middle, last : ndarray of shape (n_windows,)
        Each window's first, middle and last row of `y`; ``time[middle]`` dates the estimates.
    """

    first: Ints
    middle: Ints
    last: Ints


def sliding_hurst(
    y: ArrayLike,
    window: int,
    *,
    step: int | None = None,
    method: str = "reml",
    kind: str = "noise",
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    missing: str = "raise",
    **options: Any,
) -> SlidingHurstResult:
    """Estimate H in successive windows, to see whether it changes.

    Each estimate is what `estimate_hurst` gives for that window alone. Those of overlapping
    windows are correlated.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        Time runs down the rows.
    window : int
        The length in steps of the time grid, holes included. No window spans two runs, and one
        that holds no row is left out.
    step : int, optional
        The distance between windows; a quarter of their length by default.
    method, kind, time, runs, missing, **options
        As in `estimate_hurst`.

    Returns
    -------
    SlidingHurstResult

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.hurst import sliding_hurst
    >>> from skwavelm.noise import FGN
    >>> y = np.r_[FGN(0.3).sample(4000, random_state=0), FGN(0.8).sample(4000, random_state=1)]
    >>> found = sliding_hurst(y, 2000, step=2000)
    >>> found.middle.tolist(), found.hurst.round(1).tolist()
    ([1000, 3000, 5000, 7000], [0.3, 0.3, 0.8, 0.8])
    """
    chosen = choose_method(method, options)
    check_whole("window", window, 5)
    step = window // 4 if step is None else step
    check_whole("step", step, 1)
    series = read_series(y, kind, time, runs, missing)
    starts, first, stop = _place_windows(series.timeline, window, step)
    found = _measure_windows(series, chosen, starts, window)
    series.refuse_if_too_short(found.status, f"windows of {window}")
    warn_of_estimates(found, chosen, series.path, "windows")
    hurst, stderr = (series.shaped(v.reshape(len(starts), -1)) for v in found.values.T[:2])
    marks = series.rows[[first, (first + stop) // 2, stop - 1]]
    return SlidingHurstResult(hurst, stderr, method, *marks, kind=kind)


def _place_windows(timeline: Timeline, window: int, step: int) -> tuple[Ints, Ints, Ints]:
    """Return where each window starts on the grid, its first row, and the row after its last."""
    if window > timeline.span:
        raise ValueError(
            f"window={window} is longer than the longest run, which has {timeline.span} steps. "
            "Use a shorter window, and check that time runs down the rows of y."
        )
    starts = np.concatenate(
        [
            timeline.position[run.rows.start] + np.arange(0, run.extent - window + 1, step)
            for run in timeline.runs
        ]
    )
    first, stop = np.searchsorted(timeline.position, [starts, starts + window])
    return starts[stop > first], first[stop > first], stop[stop > first]


def _measure_windows(series: Series, method: HurstMethod, starts: Ints, window: int) -> Measured:
    """Treat the windows of all series as series of their own, a batch at a time."""
    count, position = series.y.shape[1], series.timeline.position
    rows, timeline, _, _ = order_rows(window, None, None)
    values, status = np.empty((len(starts), count, 3)), np.empty((len(starts), count), np.int8)
    for part in chunks(count, position[-1], MEMORY_BUDGET):
        grid = np.full((position[-1] + 1, part.stop - part.start), np.nan)
        grid[position] = read_block(series.y, series.rows, np.arange(part.start, part.stop))
        for batch in chunks(len(starts), window * grid.shape[1], MEMORY_BUDGET):
            cut = grid[rows[:, None] + starts[batch]].reshape(window, -1)
            own = Series(cut, rows, timeline, find_holes(cut, "y", True), series.path)
            found = measure_hurst(own, method)
            values[batch, part] = found.values.reshape(-1, grid.shape[1], 3)
            status[batch, part] = found.status.reshape(-1, grid.shape[1])
    return Measured(values.reshape(-1, 3), status.ravel(), np.empty(0))
