"""Predictions with each run's level, and their uncertainty."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, chunks
from .._problem._timeline import read_runs
from .._solvers._fit import Fit, NoiseFit, Spread, Status
from ._contrast import spread_of
from ._sample import level_columns, levels_for

#: Up to this many distinct rows, and rows times steps, each is a contrast of its own.
_MOST_ROWS, _MOST_WORK, _AT_ONCE = 500, 5_000_000, 100


def run_levels(fit: NoiseFit, runs: ArrayLike, n: int) -> Floats:
    """Return the level of each row's run, shape (n, targets); the intercept for an unseen run."""
    labels, run = read_runs(runs, n)
    return levels_for(fit, labels)[0].T[run]


def as_contrasts(fit: Fit, X: Floats, runs: ArrayLike | None) -> Floats:
    """Return the predictions of these rows as contrasts of the outputs."""
    labels, run = read_runs(runs, len(X))
    contrasts = np.pad(X.astype(float), ((0, 0), (0, fit.outputs.shape[1] - X.shape[1])))
    contrasts[np.arange(len(X)), X.shape[1] + level_columns(fit, labels)[run]] = 1
    return contrasts


def curve_spread(fit: Fit, contrasts: Floats) -> Spread:
    """Return the uncertainty of any number of predictions, shape (targets, rows)."""
    stderr, df = np.full((2, len(fit.status), len(contrasts)), np.nan)
    complete = np.flatnonzero(~np.isnan(contrasts).any(axis=1))
    if len(complete):
        distinct, place = np.unique(contrasts[complete], axis=0, return_inverse=True)
        affordable = min(_MOST_ROWS, _MOST_WORK // fit.layout.timeline.span)
        if len(distinct) <= max(affordable, distinct.shape[1]):
            starts = range(0, len(distinct), _AT_ONCE)
            parts = [spread_of(fit, distinct[start : start + _AT_ONCE]) for start in starts]
            found = Spread(*map(np.hstack, zip(*parts, strict=True)))
        else:
            found = _from_axes(fit, distinct)
        stderr[:, complete], df[:, complete] = (values[:, place.ravel()] for values in found)
    if not fit.layout.fit_intercept:
        certain = np.ix_(
            fit.status == Status.OK, ~contrasts[:, : fit.layout.X.shape[1]].any(axis=1)
        )
        stderr[certain], df[certain] = 0, 1e12
    return Spread(stderr, df)


def _from_axes(fit: Fit, contrasts: Floats) -> Spread:
    """Write each contrast as a sum of a few uncorrelated ones, and add up their variances."""
    stderr, df = np.full((2, len(fit.status), len(contrasts)), np.nan)
    for targets, estimates, solver in fit.solvers():
        design = solver.design
        usable = np.flatnonzero(design.estimable(contrasts))
        rows = contrasts[usable] @ design.transfer
        level = design.depends_on_level(rows)
        unbounded = np.isinf(fit.space.variance(estimates.params))
        stderr[np.ix_(targets, usable)], df[np.ix_(targets, usable)] = np.inf, 1
        for members, own in (~unbounded, np.ones(len(rows), bool)), (unbounded, ~level):
            if not (members.any() and rows[own].any()):
                continue
            _, singular, right = np.linalg.svd(rows[own], full_matrices=False)
            axes, chosen = right[singular > 1e-10 * singular[0]], np.flatnonzero(members)
            loadings = rows[own] @ axes.T
            for part in chunks(len(chosen), loadings.size):
                mixing, spread = solver.decorrelate(estimates[chosen[part]], axes)
                terms = (loadings @ np.linalg.inv(mixing) * spread.stderr[:, None]) ** 2
                where = np.ix_(targets[chosen[part]], usable[own])
                stderr[where], df[where] = _total(terms, spread.df[:, None])
    return Spread(stderr, df)


def scatter(fit: Fit, noise_var: Floats, contrasts: Floats, weights: Floats | None) -> Floats:
    """Return the variance of new observations about the true curve, shape (targets, rows).

    That of a row whose run is unknown includes the variance between the runs' levels.
    """
    p, layout = fit.layout.X.shape[1], fit.layout
    if weights is None:
        weights = np.full(len(contrasts), layout.typical_weight)
    variance = noise_var[:, None] / np.where(weights > 0, weights, np.nan)
    if layout.timeline.n_runs > 1:
        levels = np.ma.masked_invalid(fit.outputs[:, p + 1 :])
        variance += np.ma.filled(levels.var(axis=1, ddof=1), 0)[:, None] * contrasts[:, p]
    return variance


def observation_spread(fit: Fit, curve: Spread, variance: Floats) -> Spread:
    """Add the scatter of a new observation to the uncertainty of the curve."""
    terms = np.stack([curve.stderr**2, variance], axis=-1)
    left = np.broadcast_to(_residual_df(fit)[:, None], variance.shape)
    return _total(terms, np.stack([curve.df, left], axis=-1))


def _residual_df(fit: Fit) -> Ints:
    df = np.ones(len(fit.status), np.intp)
    for targets, _, solver in fit.solvers():
        df[targets] = solver.design.residual_df
    return df


def _total(variances: Floats, df: Floats) -> Spread:
    """Sum along the last axis. One fitted noise is behind all terms, so their errors add up."""
    total = variances.sum(axis=-1)
    with np.errstate(invalid="ignore", divide="ignore"):
        joint = (total / (variances / np.sqrt(df)).sum(axis=-1)) ** 2
    return Spread(np.sqrt(total), np.where(np.isinf(total) | (total == 0), 1, joint))
