"""Forecasts: the regression plus the best linear prediction of the noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from .._problem._clock import read_times
from .._problem._drift import bridge
from .._problem._timeline import order_rows
from .._problem._whitening import size_to_whiten
from .._solvers._fit import Fit
from ._likelihood import too_long
from ._sample import Batch, Sample

_RECENT_STEPS = 4096


class _Prediction(NamedTuple):
    """What the past says about new rows, each field of shape (targets, new rows, ...)."""

    noise: Floats
    unexplained: Floats  # the variance that would remain if the coefficients were known
    loadings: Floats  # how an error in each coefficient, and in the intercept, enters


def forecast(
    past: Sample,
    X: Floats,
    weights: Floats | None,
    time: ArrayLike | None,
    time_past: ArrayLike | None,
    with_std: bool,
) -> tuple[Floats, Floats]:
    """Return the predictions for the rows of X and, if asked for, their standard errors.

    With k the covariance of the past with a new row, and r the past residuals, the prediction
    is x'β + k'V⁻¹r. Its error has the variance that k leaves unexplained, plus that of
    (x - X'V⁻¹k)'β; the two parts are uncorrelated.
    """
    fit, p = past.fit, X.shape[1]
    old, new = _positions(past, len(X), time, time_past)
    mean = X @ fit.outputs[:, :p].T + fit.outputs[:, p]
    variance = np.full(mean.shape, np.nan)
    if not len(past.layout.rows):
        raise ValueError("Every past row is missing. Use predict, which needs no past.")
    if weights is None:
        weights = np.full(len(X), past.layout.typical_weight)
    scale = np.sqrt(np.where(weights > 0, weights, np.nan))[:, None]
    for targets, rows, timeline in past.groups():
        if too_long(past, timeline):
            count = timeline.position if timeline.is_toeplitz else np.arange(len(rows))
            recent = count > count[-1] - _RECENT_STEPS
            rows, timeline = rows[recent], timeline.subset(recent)
        places = new - old[rows[0]] + timeline.places[0]
        reach = int(np.ptp(np.r_[places, timeline.places])) * (timeline.time is None)
        nuisance = past.nuisance(run := timeline.runs[0])
        carried = bridge(nuisance, old[rows], new)
        size = size_to_whiten(timeline, run, 2 * len(X) + p + nuisance.shape[1]) + reach
        for part in chunks(len(targets), size + p**2, MEMORY_BUDGET):
            batch = Batch(targets[part], rows, timeline)
            found = _krige(past, batch, places, X, nuisance, carried, scale)
            mean[:, batch.targets] += found.noise.T
            if with_std:
                variance[:, batch.targets] = found.unexplained.T
            if with_std and isinstance(fit, Fit):  # otherwise the coefficients count as known
                variance[:, batch.targets] += _variance_of(fit, batch.targets, X, found.loadings).T
    return mean, np.sqrt(variance)


def _positions(
    past: Sample, count: int, time: ArrayLike | None, time_past: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Place the rows of the past's layout and the new rows on one axis, in steps."""
    layout = past.layout
    if time is not None and time_past is None:
        raise ValueError("time needs time_past too, so that both lie on one grid.")
    n, times = layout.n_input, None
    if time_past is not None:
        times = read_times(time_past, n)
    if times is not None and time is not None:
        later = read_times(time, count)
        if (later.dtype.kind in "Mm") != (times.dtype.kind in "Mm"):
            raise ValueError("time and time_past must both hold numbers, or both dates.")
        if np.isin(later, times).any():
            raise ValueError("time repeats a time in time_past. Leave that row out of the past.")
        n, times = n + count, np.concatenate([times, later])
    rows, timeline, _, _ = order_rows(n, times, None, layout.step)
    position = timeline.places[np.argsort(rows)]
    new = position[-count:] if time is not None else position.max() + 1 + np.arange(count)
    return position[layout.rows], new


def _krige(
    past: Sample,
    batch: Batch,
    places: Floats,
    X: Floats,
    nuisance: Floats,
    carried: Floats,
    scale: Floats,
) -> _Prediction:
    """Predict the noise; where the level and drift are unknown, estimate them from the past too.

    Their columns are `nuisance` in the past rows, and `carried` in the new ones, whose weights
    have the roots `scale`, and which lie at `places` on the batch's timeline.
    """
    whitener, gamma = past.covariance(batch, places)
    regressors = np.column_stack([past.layout.X[batch.rows], nuisance])
    regressors *= past.layout.scale_of(batch.rows)
    with_new = whitener.table.between(gamma, batch.timeline.places, places)
    own = np.concatenate([past.standardised(batch).T[:, :, None], with_new], axis=2)
    white = whitener.whiten(
        gamma, past.log_scale[batch.targets], batch.timeline.runs[0], regressors, own
    ).values
    known, links = np.split(white, [regressors.shape[1] + 1], axis=2)

    # What the past predicts of each regressor, of the constant and the drift, and of the residual.
    predicted = links.transpose(0, 2, 1) @ known / scale
    unexplained = (gamma[:, :1] - (links**2).sum(axis=1)) / scale.T**2
    slow = slice(X.shape[1], -1)
    with_slow = known[:, :, slow].transpose(0, 2, 1) @ known
    shortfall = (carried - predicted[:, :, slow]) * past.level_is_free(batch, 0)[:, None, None]
    weights = shortfall @ np.linalg.inv(with_slow[:, :, slow])
    predicted += weights @ with_slow
    unexplained += (weights * shortfall).sum(axis=2)

    root = np.exp(past.log_scale[batch.targets] / 2)[:, None]
    loadings = np.column_stack([X, np.ones(len(X))]) - predicted[:, :, : X.shape[1] + 1]
    return _Prediction(root * predicted[:, :, -1], root**2 * np.maximum(unexplained, 0), loadings)


def _variance_of(fit: Fit, targets: Ints, X: Floats, loadings: Floats) -> Floats:
    """Return the variance of contrasts that differ by target; infinite if X is not estimable."""
    variance = np.zeros(loadings.shape[:2])
    new = np.pad(np.nan_to_num(X), ((0, 0), (0, fit.outputs.shape[1] - X.shape[1])))
    new[:, X.shape[1]] = 1
    for members, estimates, solver in fit.solvers(targets):
        design, place = solver.design, np.searchsorted(targets, members)
        unbounded = np.isinf(fit.space.variance(estimates.params))
        variance[np.ix_(place, ~design.estimable(new))] = np.inf
        for rows, basis in ((~unbounded, design.axes(True)), (unbounded, design.axes(False))):
            if rows.any() and len(basis):
                mixing, spread = solver.decorrelate(estimates[np.flatnonzero(rows)], basis)
                weights = loadings[place[rows]] @ (design.transfer[: loadings.shape[2]] @ basis.T)
                parts = weights @ np.linalg.inv(mixing) * spread.stderr[:, None]
                variance[place[rows]] += (parts**2).sum(axis=2)
    return variance
