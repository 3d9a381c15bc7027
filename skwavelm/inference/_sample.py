"""Rows handed to a fitted model, and what the fit leaves of them."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Bools, Floats, Ints, chunks
from .._problem._design import find_spikes
from .._problem._errors import read_errors
from .._problem._layout import Layout
from .._problem._targets import Batch, by_holes, read_block
from .._problem._timeline import Run, read_runs
from .._problem._whitening import Whitener, size_to_whiten
from .._solvers._fit import NoiseFit, Status


def level_columns(fit: NoiseFit, labels: NDArray[Any] | None) -> Ints:
    """Return how far after the intercept each run's level lies among the outputs; 0 if unseen."""
    if labels is None:
        return np.array([int(fit.layout.timeline.n_runs == 1)])
    known = fit.layout.run_labels
    index = {} if known is None else {label: i + 1 for i, label in enumerate(known.tolist())}
    return np.array([index.get(label, 0) for label in labels.tolist()])


def levels_for(fit: NoiseFit, labels: NDArray[Any] | None) -> tuple[Floats, Bools]:
    """Return each run's level per target, and whether `fit` saw the run; if not, the intercept."""
    p, offsets = fit.layout.X.shape[1], level_columns(fit, labels)
    levels = fit.outputs[:, p + offsets]
    seen = (offsets > 0) & ~np.isnan(levels)
    return np.where(seen, levels, fit.outputs[:, [p]]), seen


def raw_residuals(fit: NoiseFit, X: Floats, y: NDArray[Any], runs: ArrayLike | None) -> Floats:
    """Return y minus the regressors' part and each run's level, in the order given."""
    labels, run = read_runs(runs, len(X))
    regressors = np.hstack([X, np.equal.outer(run, np.arange(run.max() + 1))])
    fitted = regressors @ np.hstack([fit.outputs[:, : X.shape[1]], levels_for(fit, labels)[0]]).T
    return np.subtract(y, fitted, out=fitted)


class WhiteRun(NamedTuple):
    """A run's whitened residuals, one row per target, and their log-likelihood."""

    rows: slice
    values: Floats
    log_likelihood: Floats
    level: Floats  # the unit vector along which the run's level acts on `values`
    drift: Floats  # the same for its drift, shape (targets, rows, terms)


class Rows:
    """Rows that are handed to a fit, in time order: what all blocks of its targets share.

    Attributes
    ----------
    layout : Layout
        Rows without weights get the typical weight of the fit, and so for known errors.
    """

    def __init__(
        self,
        fit: NoiseFit,
        X: Floats,
        y: NDArray[Any],
        time: ArrayLike | None,
        runs: ArrayLike | None,
        weights: Floats | None = None,
        y_std: ArrayLike | None = None,
    ) -> None:
        self.X, self.runs = X, runs
        # A row that a spike column of the fit has absorbed is a hole here too.
        censored, (columns, rows) = np.zeros((len(X), 1), bool), find_spikes(np.nan_to_num(X))
        for column, row in zip(*find_spikes(fit.layout.X), strict=True):
            own = rows[columns == column]
            censored[own, 0] = np.isclose(X[own], fit.layout.X[row], atol=0).all(axis=1)
        if fit.layout.learnt is not None and fit.layout.holds(X):
            weights = fit.layout.learnt * (1 if weights is None else weights)
        elif weights is None and fit.layout.scale is not None:
            weights = np.full(len(X), fit.layout.typical_weight)
        self.layout = Layout(
            np.where(censored, np.nan, X),
            time,
            runs,
            fit.layout.fit_intercept,
            fit.layout.step,
            fit.layout.drift,
            fit.layout.wanders,
        ).weighted(weights)
        error_var = read_errors(y_std, y, self.layout.rows)
        if error_var is None and fit.layout.timeline.error_var is not None:
            error_var = np.tile(fit.layout.typical_error_var, (len(self.layout.rows), 1))
        self.layout = self.layout.with_errors(error_var)

    def of_targets(self, columns: slice) -> "Rows":
        """Return the rows with the known errors of these targets alone."""
        own = copy.copy(self)
        own.layout = copy.copy(self.layout)
        own.layout.timeline = self.layout.timeline.of_targets(np.r_[columns])
        return own


class Sample:
    """Rows in time order, with their residuals under a fit.

    Attributes
    ----------
    layout : Layout
    residuals : ndarray of shape (input rows, targets)
    params, log_scale : ndarray
        The noise model of each target.
    """

    def __init__(self, fit: NoiseFit, rows: Rows, y: NDArray[Any], holed: Ints) -> None:
        self.fit, self.layout, self._holed = fit, rows.layout, holed
        self.residuals = raw_residuals(fit, rows.X, y, rows.runs)
        self.params, self.log_scale = fit.gather("params"), fit.gather("log_scale")
        self._seen = levels_for(fit, self.layout.run_labels)[1] | (not fit.layout.fit_intercept)
        # A drift has mean zero over the training rows only, so it hides the level of any others.
        self._seen &= fit.layout.drift is None

    def groups(self, modelled: bool = True) -> Iterator[Batch]:
        """Yield the targets that have a noise model, or all targets, by pattern of holes."""
        layout = self.layout
        for batch in by_holes(self.residuals, layout.rows, self._holed, layout.timeline):
            kept = batch.targets[(self.fit.status[batch.targets] == Status.OK) | (not modelled)]
            if len(kept) and len(batch.rows):
                yield batch._replace(targets=kept)

    def batches(self, longest: int | None = None, columns: int = 1) -> Iterator[Batch]:
        """Yield groups in batches small enough to whiten, with runs cut to `longest` steps."""
        for targets, rows, timeline in self.groups():
            timeline = timeline if longest is None else timeline.cut(longest)
            size = sum(
                size_to_whiten(timeline, run, columns + 3 * self.drift_terms(run))
                for run in timeline.runs
            )
            for part in chunks(len(targets), size):
                yield Batch(targets[part], rows, timeline)

    def drift_terms(self, run: Run) -> int:
        """Return the most columns that a run's drift can have."""
        return 0 if self.layout.drift is None else self.layout.drift.count(run)

    def nuisance(self, run: Run) -> Floats:
        """Return a run's constant and its drift, as orthogonal columns of mean square 1."""
        ones = np.ones((len(run.positions), 1))
        if self.layout.drift is None:
            return ones
        return np.hstack([ones, np.sqrt(len(ones)) * self.layout.drift.columns(run)])

    def without_drift(self) -> Floats:
        """Return the residuals less their least-squares level and drift; zero in spike rows."""
        left = self.residuals * 0
        for targets, rows, timeline in self.groups(modelled=False):
            for run in timeline.runs:
                columns, where = self.nuisance(run), self.layout.rows[rows[run.rows]]
                dual = columns.T / len(where)
                if self.layout.scale is not None:
                    scale = self.layout.scale_of(rows[run.rows])
                    dual = np.linalg.pinv(scale * columns) * scale.T
                for part in chunks(len(targets), len(where)):
                    block = read_block(self.residuals, where, targets[part])
                    slow = columns @ (dual @ block)
                    left[np.ix_(where, targets[part])] = block - slow
        return left

    def standardised(self, batch: Batch) -> Floats:
        """Return scaled residuals over the root of their noise scale, shape (rows, targets)."""
        block = read_block(self.residuals, self.layout.rows[batch.rows], batch.targets)
        if self.layout.scale is not None:
            block = block * self.layout.scale_of(batch.rows)
        return block * np.exp(-self.log_scale[batch.targets] / 2)

    def level_is_free(self, batch: Batch, row: int) -> Bools:
        """Tell for which targets the level of the run with this row is unknown."""
        unbounded = np.isinf(self.fit.space.variance(self.params[batch.targets]))
        return unbounded | ~self._seen[batch.targets, self.layout.timeline.run[batch.rows[row]]]

    def covariance(self, batch: Batch, more: Floats | None = None) -> tuple[Whitener, Floats]:
        """Return what whitens a batch, and each target's covariance out to any `more` places."""
        whitener = Whitener(self.fit.space, batch.timeline.of_targets(batch.targets), more)
        params = self.params[batch.targets]
        if whitener.table.lags is None:  # on a grid a model may have peaks
            return whitener, self.fit.covariance(batch.targets, params, whitener.table.size)
        return whitener, whitener.covariance(params)

    def whiten(self, batch: Batch) -> Iterator[WhiteRun]:
        """Whiten each run, integrating out drift and an unknown level under a flat prior."""
        (whitener, gamma), log_scale = self.covariance(batch), self.log_scale[batch.targets]
        series = self.standardised(batch).T[:, :, None]
        for run in batch.timeline.runs:
            scale = self.layout.scale_of(batch.rows[run.rows])
            columns, free = self._unknown(batch, run, scale)
            both, log_det = whitener.whiten(gamma, log_scale, run, columns, series[:, run.rows])
            axes, factor = np.linalg.qr(both[:, :, :-1])
            along = free[:, :, None] * (axes.transpose(0, 2, 1) @ both[:, :, -1:])
            values = both[:, :, -1] - (axes @ along)[:, :, 0]
            log_det = log_det + (free * np.log(np.einsum("tii->ti", factor) ** 2)).sum(axis=1)
            log_det -= 2 * np.log(scale).sum()
            df = len(run.positions) - free.sum(axis=1)
            constant = df * (np.log(2 * np.pi) + log_scale)
            deviance = constant + log_det + (values**2).sum(axis=1)
            drift = axes[:, :, 1:] * free[:, None, 1:]
            yield WhiteRun(run.rows, values, -deviance / 2, axes[:, :, 0], drift)

    def _unknown(self, batch: Batch, run: Run, scale: Floats) -> tuple[Floats, Bools]:
        """Return a run's scaled level and drift, and for each target which are integrated out."""
        columns = scale * self.nuisance(run)
        level = self.level_is_free(batch, run.rows.start)  # with drift, always
        free = np.repeat(level[:, None], columns.shape[1], axis=1)
        unbounded = np.isinf(self.fit.space.variance(self.params[batch.targets]))
        if self.layout.scale is not None and unbounded.any():
            # Such noise holds an arbitrary constant, which the scaled level does not remove.
            left = 1 - columns @ np.linalg.lstsq(columns, np.ones(len(columns)), rcond=None)[0]
            if left.std() > 1e-7:
                return np.c_[columns, left / left.std() * scale.mean()], np.c_[free, unbounded]
        return columns, free
