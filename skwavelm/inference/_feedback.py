"""Testing whether the regressors depend on earlier noise, as lags and rolling means of y do.

Whitening mixes rows, so it needs regressors that are independent of the noise at every lag.
Least squares needs that only in the same row.

The residuals and each column are reduced to their innovations, as in Haugh (1976), and the two
are correlated at every lag. A column made from y repeats the innovations of earlier residuals. A
misfit, a shared period or chance would show at the later residuals too, so these are the yardstick.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, special

from .._arrays import MEMORY_BUDGET, Bools, Floats, Ints
from .._problem._drift import bridge
from .._problem._layout import Layout
from .._problem._stored import with_targets
from ..exceptions import NoiseModelWarning

#: The chance of a false finding in one fit, over all its columns, lags and targets.
_LEVEL = 0.004
#: Only the last steps of some targets are looked at, with long holes shortened.
_MOST_TARGETS, _MOST_STEPS, _LONGEST_HOLE = 8, 4096, 32
_FEWEST_ROWS, _MOST_ORDER = 20, 8
#: How much stronger than at any later residual a correlation must be.
_MARGIN = 1.25
#: Up to this many rows the test may miss a plain lag of y, so those are looked for as well.
_SHORT = 150


def feedback_columns(layout: Layout, y: NDArray[Any]) -> Ints:
    """Return the columns of X that earlier residuals of any of some targets predict."""
    steps = np.clip(np.diff(layout.timeline.position, prepend=0), 1, _LONGEST_HOLE)
    places = np.cumsum(steps)
    first = int(np.searchsorted(places, places[-1:].sum() - _MOST_STEPS, "right"))
    n, p = len(places) - first, layout.X.shape[1]
    if n < max(_FEWEST_ROWS, 1.5 * p) or not p or not y.shape[1]:
        return np.empty(0, np.intp)
    count = int(np.clip(MEMORY_BUDGET // (4 * n * p), 1, _MOST_TARGETS))
    targets = np.unique(np.linspace(0, y.shape[1] - 1, count).round().astype(np.intp))
    test = functools.partial(_test, layout, first, places[first:] - places[first])
    return np.flatnonzero(with_targets(y, targets, test))


def feedback_warnings(columns: Any, names: Sequence[str], whitened: bool) -> Iterator[Warning]:
    """Yield a warning if any columns depend on earlier noise."""
    if not len(columns):
        return
    cause = (
        f"{len(columns)} regressor(s) (first: {names[columns[0]]!r}) depend on earlier noise, as "
        "lags and rolling means of y do."
    )
    if whitened:
        yield NoiseModelWarning(
            f"{cause} Whitening biases the coefficients of such a model.",
            kind="feedback_bias",
            remedy={
                "python": "Use WLSRegressor with its default method, which then keeps least "
                "squares, or a regressor without a whitener.",
                "command": "Use --method wls, which then keeps least squares.",
            },
        )
    else:
        yield NoiseModelWarning(
            f"{cause} Whitening would bias the coefficients, so they are those of least squares, "
            "with error bars from the noise model.",
            kind="feedback",
            remedy={"python": "Pass whiten=False to choose this without a warning.", "command": ""},
        )


def _test(layout: Layout, first: int, places: Ints, sample: NDArray[Any]) -> Bools:
    """Test each column on the rows from `first` on, which lie at these places of one grid."""
    X, y = layout.X[first:].T, np.asarray(sample[layout.rows[first:]], float).T
    y = y[np.isfinite(y).sum(axis=1) >= max(_FEWEST_ROWS, 1.5 * len(X))]
    known, complete = np.isfinite(y), np.ones(X.shape, bool)
    y, grid = np.where(known, y, 0), np.arange(places[-1] + 1)
    rows = layout.timeline.run[first:], layout.scale_of(slice(first, None))
    columns = _centred(X, complete, *rows)
    residuals = _residuals(columns, _centred(y, known, *rows), known)

    noise, present = np.zeros((len(y), len(grid))), np.zeros((len(y), len(grid)), bool)
    present[:, places] = known
    for target, own in enumerate(known):
        noise[target] = np.interp(grid, places[own], residuals[target, own])
    if len(grid) > len(places):
        columns = bridge(columns.T, places, grid).T
    anywhere = np.atleast_2d(present.any(axis=0))
    found = _predicted(_innovations(columns, anywhere), _innovations(noise, present))
    if len(places) <= _SHORT and not found.any():
        noisy, as_one = residuals.any(axis=1), (np.zeros(len(places), np.intp), np.ones((1, 1)))
        y = np.where(known, _centred(y, known, *as_one), np.nan)[noisy]
        return _copied(_centred(X, complete, *as_one), y, places)
    return found


def _copied(X: Floats, y: Floats, places: Ints) -> Bools:
    """Tell which columns are lags of a target, in any units. Both have shape (series, rows)."""
    lags = np.arange(1, len(places) // 2 + 1)
    on_grid = np.full((len(y), lags[-1] + places[-1] + 1), np.nan)
    on_grid[:, lags[-1] + places] = y
    earlier = on_grid[:, lags[-1] + places - lags[:, None]].reshape(-1, len(places))
    earlier = earlier[(np.abs(np.diff(earlier)) > 0).sum(axis=1) >= _FEWEST_ROWS // 2]
    both = np.isfinite(earlier)
    earlier = np.where(both, earlier, 0)
    count = both.sum(axis=1, keepdims=True)
    earlier = (earlier - earlier.sum(axis=1, keepdims=True) / count) * both
    squares = both @ X.T**2 - (both @ X.T) ** 2 / count
    explained = (earlier @ X.T) ** 2 / (earlier**2).sum(axis=1, keepdims=True)
    return ((squares > 1e-6) & (explained > (1 - 1e-7) * squares)).any(axis=0)


def _centred(series: Floats, known: Bools, run: Ints, scale: Floats) -> Floats:
    """Return series, of shape (series, rows), less each run's mean, in scaled rows of size 1."""
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    series = series / np.maximum(np.abs(series).max(axis=1, keepdims=True), 1e-300)
    counts = np.maximum(np.add.reduceat(known, starts, axis=1, dtype=float), 1)
    means = np.add.reduceat(series, starts, axis=1) / counts
    left = (series - np.repeat(means, np.diff(starts, append=len(run)), axis=1)) * known
    left = left * (np.abs(left).max(axis=1, keepdims=True) > 1e-12) * (scale.T / scale.max())
    return left / np.maximum(np.abs(left).max(axis=1, keepdims=True), 1e-300)


def _residuals(X: Floats, y: Floats, known: Bools) -> Floats:
    """Regress each target on X, with one Cochrane-Orcutt step.

    Under persistent noise, least squares would leave so much of X in the residuals that they
    predicted its lagged copies.
    """
    left = (y - (_solve(X * known[:, None], y) @ X)) * known
    pairs = known[:, 1:] & known[:, :-1]
    rho = (left[:, 1:] * left[:, :-1]).sum(axis=1) / (
        (left[:, 1:] ** 2 * pairs).sum(axis=1) + 1e-300
    )
    rho = np.clip(rho, -1, 1)[:, None]
    changes = (X[:, 1:] - rho[:, None] * X[:, :-1]) * pairs[:, None]
    left -= _solve(changes, left[:, 1:] - rho * left[:, :-1]) @ X
    return left * (np.abs(left * known).max(axis=1, keepdims=True) > 1e-7)  # or the fit is exact


def _solve(X: Floats, y: Floats) -> Floats:
    """Return least-squares coefficients for X of shape (problems, columns, rows)."""
    gram = X @ X.transpose(0, 2, 1)
    diagonal = np.einsum("tii->ti", gram)
    diagonal += 1e-11 * diagonal + 1e-30  # for collinear columns
    return np.linalg.solve(gram, X @ y[:, :, None])[:, :, 0]


def _innovations(series: Floats, present: Bools) -> Floats:
    """Return what an autoregression leaves of each series, clipped and centred; 0 in holes."""
    order = min(series.shape[1] // 20, _MOST_ORDER)
    lagged = np.ascontiguousarray(sliding_window_view(series, series.shape[1] - order, axis=1))
    past, now, present = lagged[:, :-1], lagged[:, -1], present[:, order:]
    left = now - (_solve(past * present[:, None], now)[:, None] @ past)[:, 0]
    count = np.maximum(present.sum(axis=1, keepdims=True), 1)
    left = (left - (left * present).sum(axis=1, keepdims=True) / count) * present
    size = np.abs(left).sum(axis=1, keepdims=True) / count
    left = np.clip(left, -size, size) / np.where(size > 1e-8, size, np.inf)  # or it is a formula
    return (left - left.sum(axis=1, keepdims=True) / count) * present


def _predicted(columns: Floats, noise: Floats) -> Bools:
    """Tell which columns' innovations follow those of some target's noise."""
    varying, noise = np.count_nonzero(columns, axis=1) > 0, noise[noise.any(axis=1)]
    if not (varying.any() and len(noise)):
        return np.zeros(len(columns), bool)
    most = columns.shape[1] // 2
    circle = fft.next_fast_len(columns.shape[1] + most, real=True)

    def lag_sums(power: int) -> Floats:
        later, earlier = (fft.rfft(each**power, circle) for each in (columns[varying], noise))
        return fft.irfft(later[:, None] * earlier.conj(), circle)

    # A sum over the root of its terms' squares stays near normal under shared volatility.
    z = np.abs(lag_sums(1)) / np.sqrt(np.maximum(lag_sums(2), 1e-3))
    earlier, later = z[:, :, 1 : most + 1], z[:, :, -most:]
    spread = np.sqrt(np.maximum((later**2).mean(axis=2, keepdims=True), 1))
    share = 1 / np.arange(1, most + 1)  # short lags are the likeliest
    limit = -special.ndtri(_LEVEL / 2 * share / share.sum() / (len(z) * len(noise)))
    found = (earlier > limit * spread) & (earlier > _MARGIN * later.max(axis=2, keepdims=True))
    varying[varying] = found.any(axis=(1, 2))
    return varying
