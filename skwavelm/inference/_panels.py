"""What can go wrong when runs are the members of a panel."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special

from .._arrays import MEMORY_BUDGET, Floats, Ints, column_squares
from .._problem._clock import read_times
from .._problem._layout import Layout
from .._problem._stored import with_targets
from .._solvers._fit import Fit, Status
from ..exceptions import DataWarning, NoiseModelWarning

BETWEEN_RUNS = (
    "To test it, fit each run on its own, and pass their estimates and standard errors to "
    "GroupRegressor with this column as X."
)
#: The chance of finding shared shocks in independent runs, and how many targets are looked at.
_LEVEL, _MOST_TARGETS = 0.002, 20
#: Shocks that add less than this share to the variance of every coefficient do no harm.
_HARMLESS = 0.1
#: Slow shocks show best in sums over several steps.
_WIDTHS = 1, 4, 16


def constant_within_runs(layout: Layout) -> Ints:
    """Return the columns of X that differ between runs only, and so vanish in their levels."""
    if not layout.fit_intercept or len(runs := layout.timeline.runs) < 2:
        return np.empty(0, np.intp)
    starts = [run.rows.start for run in runs]
    high, low = np.maximum.reduceat(layout.X, starts), np.minimum.reduceat(layout.X, starts)
    rounding = 1e-14 * np.abs(high).max(axis=0)
    return np.flatnonzero((high - low <= rounding).all(axis=0) & (np.ptp(high, axis=0) > rounding))


def panel_warnings(
    fit: Fit, y: NDArray[Any], time: ArrayLike | None, names: Sequence[str]
) -> Iterator[Warning]:
    """Yield a warning for columns that the runs' levels absorb, and for shocks that runs share."""
    layout, modelled = fit.layout, np.flatnonzero(fit.status == Status.OK)
    if len(lost := constant_within_runs(layout)):
        yield DataWarning(
            f"{len(lost)} column(s) of X (first: {names[lost[0]]!r}) are constant within each "
            "run. The runs' levels absorb such a column, and its coefficient is 0.",
            kind="constant_within_runs",
            remedy=BETWEEN_RUNS,
        )
    if len(layout.timeline.runs) < 2 or not len(modelled):
        return
    if time is None:
        moments = np.concatenate([run.positions for run in layout.timeline.runs])
    else:
        moments = read_times(time, layout.n_input)[layout.rows]
    moments = np.unique(moments, return_inverse=True)[1]
    if np.bincount(moments).max() < 2:
        return
    count = int(np.clip(MEMORY_BUDGET // len(moments), 1, _MOST_TARGETS))
    targets = modelled[:: -(-len(modelled) // count)]
    coef = fit.outputs[targets, : layout.X.shape[1]]
    found = with_targets(y, targets, functools.partial(_shared_shocks, layout, moments, coef))
    if found is not None:
        correlation, column = found
        yield NoiseModelWarning(
            f"The runs share shocks: their noise has a correlation of {correlation:.2f} at the "
            f"same {'row' if time is None else 'time'}. They are taken as independent, so the "
            f"error bar of {names[column]!r}, which they also share, is too small.",
            kind="shared_shocks",
            remedy="Average X and y over the runs at each time, and fit that one series. Or, to "
            "compare runs with each other, subtract those averages from every run.",
        )


def _shared_shocks(
    layout: Layout, moments: Ints, coef: Floats, y: NDArray[Any]
) -> tuple[float, int] | None:
    """Return the correlation between runs and the column that it harms most, if it is clear.

    A correlation r multiplies a coefficient's variance by about 1 + r (k - 1), where k is the
    sum of squares of its column's totals at each moment, over the column's own (Moulton 1986).
    """
    add = _adder(moments)
    residuals = _centred(layout, y[layout.rows] - layout.X @ coef.T)
    white, memory = _innovations(layout, residuals)
    for run in layout.timeline.runs:
        white[run.rows] /= _positive(np.sqrt(np.mean(white[run.rows] ** 2, axis=0)))
    p_value, worst, correlation = min(
        _agreement(white, layout.timeline.run, moments // width) for width in _WIDTHS
    )
    if p_value >= _LEVEL / len(coef) / len(_WIDTHS):
        return None
    columns = _innovations(layout, _centred(layout, layout.X), memory[worst])[0]
    columns /= _positive(np.sqrt(column_squares(columns)))
    columns[:, constant_within_runs(layout)] = 0
    duals = np.linalg.pinv(columns, 1e-9).T * columns.any(axis=0)
    excess = correlation * (column_squares(add @ duals) / _positive(column_squares(duals)) - 1)
    harmful = correlation > 0 and excess.max() > _HARMLESS
    return (float(correlation), int(excess.argmax())) if harmful else None


def _agreement(white: Floats, run: Ints, period: Ints) -> tuple[float, int, float]:
    """Return the least p-value for independent runs, its target, and their correlation there.

    In independent runs, the square of a period's total over the sum of the runs' squares has a
    mean of 1 and a shorter tail than a chi-square, however large the noise is then.
    """
    _, first, cell = np.unique(period * (run[-1] + 1) + run, return_index=True, return_inverse=True)
    sums, add = _adder(cell) @ white, _adder(period[first])
    counts, totals, squares = add @ (sums != 0).astype(float), add @ sums, add @ sums**2
    # In a very quiet period, the residuals are the errors of the shared coefficients.
    floor = counts * squares.sum(axis=0) / _positive(counts.sum(axis=0)) / 2
    ratios = (counts > 1) * totals**2 / _positive(np.maximum(squares, floor))
    # Among m runs, a ratio has the variance 2 (m - 1) / (m + 2).
    mean = np.maximum((counts > 1).sum(axis=0), 1)
    spread = _positive((np.maximum(counts - 1, 0) / (counts + 2)).sum(axis=0) / mean)
    p_values = special.chdtrc(mean / spread, ratios.sum(axis=0) / spread)
    found = (totals**2 - squares).sum(axis=0) / _positive(((counts - 1) * squares).sum(axis=0))
    worst = int(p_values.argmin())
    return float(p_values[worst]), worst, float(found[worst])


def _adder(labels: Ints) -> Any:
    """Return the matrix that adds up rows with the same label."""
    return sparse.csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))))


def _centred(layout: Layout, columns: Floats) -> Floats:
    """Return scaled rows less each run's level, with zeros in the holes."""
    scale = layout.scale_of() * np.isfinite(columns)
    left = np.nan_to_num(columns) * scale
    for run in layout.timeline.runs:
        own, level = left[run.rows], scale[run.rows]
        own -= level * (level * own).sum(axis=0) / _positive(column_squares(level))
    return left / _positive(np.abs(left).max(axis=0))


def _innovations(layout: Layout, columns: Floats, memory: Any = None) -> tuple[Floats, Floats]:
    """Filter by AR(1), by default each column's own. A row that follows a hole becomes one."""
    timeline = layout.timeline
    follows = (np.diff(timeline.run) == 0) & (np.diff(timeline.position) == 1)
    usable = follows[:, None] & ((columns[1:] != 0) & (columns[:-1] != 0) | (memory is not None))
    now, before = columns[1:] * usable, columns[:-1] * usable
    if memory is None:
        memory = (now * before).sum(axis=0) / _positive(column_squares(before))
    return np.pad(now - memory * before, ((1, 0), (0, 0))), memory


def _positive(values: Floats) -> Floats:
    return np.where(values > 0, values, 1)
