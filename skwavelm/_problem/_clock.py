"""From numbers or dates to whole steps on a regular grid."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats, Ints

# Months differ from their mean by up to 8%, and years in days from theirs by 0.3%.
_TOLERANCE = 0.15
_DRIFT_PER_STEP = 0.003


class Step(NamedTuple):
    """The spacing of a grid; in seconds if its times are dates."""

    size: float
    dated: bool


def read_times(time: ArrayLike, n: int) -> NDArray[Any]:
    """Return the times as an array of numbers, dates or durations, none of them missing."""
    values = np.asarray(time)
    if values.shape == (n, 1):
        values = values[:, 0]
    if values.shape != (n,):
        raise ValueError(
            f"time needs one value for each of the {n} rows; got shape {values.shape}."
        )
    if values.dtype.kind in "OUS":
        values = _parse(values)
    if values.dtype.kind not in "iufMm":
        raise ValueError(f"time must hold numbers or dates; got dtype {values.dtype}.")
    if values.dtype.kind == "M" and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype("datetime64[D]")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise ValueError(f"time is {values[bad[0]]} in row {bad[0]}. Give it a time or drop it.")
    return values


def _parse(values: NDArray[Any]) -> NDArray[Any]:
    try:
        return values.astype(float)
    except (TypeError, ValueError):
        pass
    try:
        return np.array([_as_naive(value) for value in values], dtype="datetime64[us]")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"time must hold numbers, dates or ISO date strings, none missing ({error})."
        ) from None


def _as_naive(value: Any) -> Any:
    if hasattr(value, "to_timestamp"):  # a pandas period
        return value.to_timestamp()
    if getattr(value, "tzinfo", None) is not None:
        return value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return value


def count_steps(
    times: NDArray[Any], earlier: Ints, later: Ints, step: Step | None
) -> tuple[Floats, Step | None]:
    """Count the grid steps between pairs of neighbouring rows; find the step if none is given."""
    if not len(earlier):
        return np.empty(0), step
    dated = times.dtype.kind in "Mm"
    differences = times[later] - times[earlier]
    gaps = differences / np.timedelta64(1, "s") if dated else differences.astype(float)
    if len(same := np.flatnonzero(gaps == 0)):
        first, second = earlier[same[0]], later[same[0]]
        raise ValueError(
            f"Rows {first} and {second} have the same time, {times[first]} ({len(same)} such "
            "pairs). Average or drop duplicates, or tell separate series apart with runs=."
        )
    if step is None:
        step = Step(_find_step(gaps), dated)
    elif step.dated != dated:
        raise ValueError(
            f"time must hold {'dates' if step.dated else 'numbers'}, as it did in fit."
        )
    exact = gaps / step.size
    steps = np.maximum(np.round(exact), 1)
    if len(off := np.flatnonzero(np.abs(exact - steps) > _TOLERANCE + _DRIFT_PER_STEP * steps)):
        first, second = earlier[off[0]], later[off[0]]
        raise ValueError(
            f"time is not on a regular grid: rows {first} and {second} ({times[first]} and "
            f"{times[second]}) are {exact[off[0]]:.3g} steps of {step.size:.6g}{' s' * dated} "
            f"apart ({len(off)} such pairs). Correct or round those times, or resample."
        )
    return steps, step


def _find_step(gaps: Floats) -> float:
    """Take the smallest gap that is common, and sharpen it by averaging over short gaps."""
    size = float(np.quantile(gaps, 0.1, method="higher"))
    size = float(gaps[np.abs(gaps / size - 1) < 2 * _TOLERANCE].mean())
    steps = np.round(gaps / size)
    usable = (steps >= 1) & (steps <= 8) & (np.abs(gaps / size - steps) < _TOLERANCE)
    return float(gaps[usable].sum() / steps[usable].sum()) if usable.any() else size
