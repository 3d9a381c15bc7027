"""The design matrix reduced to an orthonormal basis, with the way back to coefficients."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from .._arrays import Bools, Floats, Ints, column_squares, like
from ._drift import Drift, bridge
from ._levels import MANY_RUNS, Levels, SparseMap, indicators, refuse_a_column_each
from ._timeline import Timeline
from ._weights import nuisance_columns, stray_constants


class Design:
    """The regressors on the rows that a group of targets has.

    A column that is zero in all rows but one (a spike) fits that row exactly, so the row tells
    nothing about the rest and becomes a hole. Solvers then work in *coordinates*: one for each
    column of `basis`, and the fitted value of each spike row.

    The *outputs* are what users see: one coefficient per column of X, the intercept, and the
    level of each run. Drift takes up coordinates but is no output. It has mean zero in each run,
    so the levels keep their meaning.

    With weights, every row is first multiplied by its `scale`, and coordinates are those of the
    scaled y. If the noise `wanders`, the drift then includes a constant in the scaled rows.

    The levels of many runs are *absorbed*: they are the last columns of `basis`, but are held in
    `levels`. `project`, `expand` and `residuals` then work without writing `basis` out.

    Attributes
    ----------
    observed : Timeline
        All the rows, spike rows included.
    rows, spike_rows : ndarray of int
        The ordinary rows and the spike rows among them.
    timeline : Timeline
        The ordinary rows.
    scale : ndarray of shape (len(observed),) or None
        The root of each row's weight.
    columns : ndarray of shape (len(rows), rank less the absorbed levels)
    levels : Levels or None
    n_drift : int
        How many columns of `basis`, from the first, are drift.
    in_drift : ndarray of int
        The columns of X that are nothing but drift. Their coefficients are 0.
    nearly_collinear : ndarray of int
        The columns of X that are taken as collinear, though they differ by more than rounding.
    like_weights : ndarray of int
        The columns of X that resemble 1 / `scale`, and so share the constant of wandering noise.
    transfer : ndarray or SparseMap of shape (n_outputs, n_coordinates)
        Maps coordinates to outputs. Of collinear columns it takes the minimum-norm solution,
        after centring and scaling them.
    fits_levels : bool
        Whether each run has a level of its own, from the intercept or from X.
    empty_runs : ndarray of int
        The runs that were to get a level but have no ordinary row.
    """

    #: Whether later fits of the same rows get this very object.
    is_remembered = False

    def __init__(
        self,
        X: Floats,
        observed: Timeline,
        fit_intercept: bool,
        tolerance: float,
        drift: Drift | None = None,
        scale: Floats | None = None,
        wanders: bool = False,
    ) -> None:
        self._tolerance, self.scale = tolerance, scale
        spikes, self.spike_rows = find_spikes(X)
        self.observed = observed
        self.rows = np.delete(np.arange(len(X)), self.spike_rows)
        self.timeline = observed.subset(self.rows)
        levels = self._indicators()
        self._is_sparse = sparse.issparse(levels)
        absorbed = self._is_sparse and fit_intercept and len(self.rows) > 0
        if scale is not None:
            X = X * scale[:, None]
        others = np.delete(np.arange(X.shape[1]), spikes)
        fitted = levels[self.rows][:, : observed.n_runs * fit_intercept]
        matrix, to_original = _standardise(X[np.ix_(self.rows, others)], fitted, absorbed)
        slow = np.empty((len(matrix), 0)) if drift is None else drift.basis(self.timeline)
        slow_at_spikes, self.like_weights = self._at_spikes(slow), others[:0]
        if scale is not None and not self._is_sparse:
            both: Floats = scale[:, None] * self.on_observed(slow.T, slow_at_spikes.T).T
            wanders = wanders and (fit_intercept or _spans(matrix, levels[self.rows]))
            constants = observed.indicators()[:, : observed.n_runs * wanders]
            both, alike = nuisance_columns(both, constants, levels, X[:, others], self.rows)
            self.like_weights = others[alike]
            slow, slow_at_spikes = both[self.rows], both[self.spike_rows]
        self.n_drift = slow.shape[1]
        shared = _project_out(slow, matrix)
        gone = (column_squares(matrix) <= tolerance**2) & shared.any(axis=0)
        self.in_drift = others[gone[: len(others)]]

        left, singular, right = np.linalg.svd(matrix, full_matrices=False)
        rank = int((singular > tolerance).sum())
        _project_out(slow, left)  # small singular values magnify what rounding left
        self.columns = np.ascontiguousarray(np.hstack([slow, left[:, :rank]]))
        self.levels = None
        if absorbed:
            self.levels = Levels(self.timeline.run, np.ones(len(self.rows)))
            self.columns = self.levels.without(self.columns)
        self._row_space = right[:rank]
        self.nearly_collinear = others[:0]
        if 0 < rank < len(singular):
            # Centring a column magnifies its rounding by its size over its spread.
            size = np.r_[np.abs(X[:, others]).max(axis=0), np.ones(len(matrix.T) - len(others))]
            rounding = 1e-15 * np.sqrt(len(X)) * size * np.diag(to_original)
            lost = np.abs(right[rank:]) * ~gone
            real = singular[rank:] > np.maximum(np.abs(right[rank:]) @ rounding, 1e-13)
            real &= tolerance < 1e-8  # in single precision, only the sign below can tell
            real |= singular[rank - 1] < 1e3 * tolerance  # no clear gap: the values fade away
            involved = (lost[real] > 1e-3) & matrix.any(axis=0)
            involved = involved[involved.sum(axis=1) > 1].any(axis=0)
            self.nearly_collinear = others[involved[: len(others)]]

        p, n_runs = X.shape[1], observed.n_runs
        self._outputs = np.zeros((p + 1 + n_runs, matrix.shape[1]))
        self._outputs[others] = to_original[: len(others)]
        counts = np.bincount(self.timeline.run, minlength=n_runs)
        if fit_intercept:
            self._outputs[p + 1 :] = to_original[len(others) :]
            self._outputs[p] = counts @ self._outputs[p + 1 :] / max(len(self.rows), 1)
        heights = X[self.spike_rows, spikes]
        explained = X[self.spike_rows] @ self._outputs[:p]
        explained += levels[self.spike_rows] @ self._outputs[p + 1 :]
        self._outputs[spikes] = (slow_at_spikes @ shared - explained) / heights[:, None]
        width = self.columns.shape[1]
        transfer = np.zeros((len(self._outputs), width + len(spikes)))
        transfer[spikes, : self.n_drift] = -slow_at_spikes / heights[:, None]
        transfer[:, self.n_drift : width] = self._outputs @ self._row_space.T / singular[:rank]
        transfer[spikes, width + np.arange(len(spikes))] = 1 / heights
        self.transfer: Any = transfer
        self.empty_runs = np.flatnonzero((counts == 0) & fit_intercept)

        # The coordinates of each run's level, and how outputs move with those of empty runs.
        self._levels: Any
        self._unknown: Any = np.zeros((len(transfer), 0))
        at_spikes = levels[self.spike_rows]
        if self.levels is None:
            at_spikes = at_spikes.toarray() if self._is_sparse else at_spikes
            self._levels = np.vstack([self.columns.T @ levels[self.rows], at_spikes])
            self.fits_levels = np.allclose(_squares(self._levels), _squares(levels), 1e-10, 0)
            return
        runs, lengths = self.levels.runs, np.sqrt(_squares(fitted))
        to_columns = sparse.csr_array(
            (-1 / heights, (spikes, np.arange(len(spikes)))), (p, len(spikes))
        )
        moves = [to_columns @ at_spikes, counts[None] / len(self.rows), sparse.identity(n_runs)]
        by_level = sparse.csc_array(sparse.vstack(list(map(sparse.csr_array, moves))))
        self._unknown = by_level[:, self.empty_runs]
        parts = (
            transfer[:, :width],
            by_level[:, runs] @ sparse.diags(1 / lengths[runs]),
            transfer[:, width:],
        )
        self.transfer = SparseMap(sparse.hstack(list(map(sparse.csr_array, parts))))
        own = sparse.csr_array(
            (lengths[runs], (width + np.arange(len(runs)), runs)), (self.rank, n_runs)
        )
        self._levels, self.fits_levels = SparseMap(sparse.vstack([own, at_spikes])), True

    def _indicators(self) -> Any:
        """Return each run's scaled level: sparse if there are many, each with one weight."""
        run, n_runs, scale = self.observed.run, self.observed.n_runs, self.scale
        if n_runs >= MANY_RUNS and (scale is None or not np.diff(scale)[np.diff(run) == 0].any()):
            return indicators(run, n_runs, scale)
        refuse_a_column_each(len(run), n_runs)
        return self.observed.indicators() * (1 if scale is None else scale[:, None])

    def _at_spikes(self, slow: Floats) -> Floats:
        """Carry the drift columns from the ordinary rows to the spike rows of the same run."""
        values = np.zeros((len(self.spike_rows), slow.shape[1]))
        if values.size:
            run_of, position = self.observed.run[self.spike_rows], self.observed.position
            for run in self.timeline.runs:
                own = run_of == run.number
                known = self.timeline.position[run.rows]
                values[own] = bridge(slow[run.rows], known, position[self.spike_rows[own]])
        return values

    @property
    def rank(self) -> int:
        """The rank of the design on the ordinary rows, drift included."""
        return self.columns.shape[1] + len(self.levels or ())

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns Q that span the drift and the regressors: (len(rows), rank)."""
        return (
            self.columns if self.levels is None else np.hstack([self.columns, self.levels.dense()])
        )

    def project(self, values: Floats) -> Floats:
        """Return Q' times columns of values on the ordinary rows."""
        along = like(self.columns, values).T @ values
        return along if self.levels is None else np.vstack([along, self.levels.project(values)])

    def expand(self, coordinates: Floats) -> Floats:
        """Return Q times columns of coordinates."""
        width = self.columns.shape[1]
        values = like(self.columns, coordinates) @ coordinates[:width]
        if self.levels is not None:
            values += self.levels.expand(coordinates[width:])
        return values

    def residuals(self, values: Floats) -> Floats:
        """Return what least squares leaves of columns of values."""
        return values - self.expand(self.project(values))

    @property
    def residual_df(self) -> int:
        """The number of rows left to describe the noise."""
        return len(self.rows) - self.rank

    @cached_property
    def stray(self) -> Floats:
        """Orthonormal columns for what scaled levels leave of each run's constant, if anything.

        Persistent noise has a large mean. Band powers must be taken without it, or it would be
        spread over all bands.
        """
        if self.scale is None or not self.fits_levels or self._is_sparse:
            return self.columns[:, :0]
        return stray_constants(self.timeline.indicators(), self.basis)

    def estimable(self, contrasts: Floats) -> Bools:
        """Tell which contrasts of the outputs have the same value in every solution."""
        weights = contrasts @ self._outputs
        limit = 10 * self._tolerance * np.abs(weights).sum(axis=1)
        unknown = np.abs(self._undetermined(weights)).sum(axis=1)
        return unknown + np.abs(contrasts @ self._unknown).sum(axis=1) <= limit

    def confounded_with(self, contrast: Floats) -> Bools:
        """Tell which outputs take part in the collinearity that makes a contrast inestimable."""
        direction = self._undetermined(contrast @ self._outputs)
        size = np.abs(self._outputs).sum(axis=1) * np.abs(direction).max(initial=0)
        in_empty_run = self._unknown @ (contrast @ self._unknown) != 0
        return in_empty_run | (np.abs(self._outputs @ direction) > 10 * self._tolerance * size)

    def _undetermined(self, weights: Floats) -> Floats:
        return weights - weights @ self._row_space.T @ self._row_space

    def depends_on_level(self, contrasts: Floats) -> Bools:
        """Tell which contrasts of the coordinates move when a constant is added to a run."""
        size = np.linalg.norm(contrasts, axis=1) * np.sqrt(len(self.observed))
        size *= 1 if self.scale is None else np.sqrt(np.mean(self.scale**2))
        return self.fits_levels & (np.abs(contrasts @ self._levels).max(axis=1) > 1e-7 * size)

    def axes(self, with_levels: bool) -> Floats:
        """Return orthonormal contrasts that span the basis, with or without the runs' levels.

        Of absorbed levels they span only what the intercept needs.
        """
        if self.levels is not None:
            width, intercept = self.columns.shape[1], len(self.transfer) - self.observed.n_runs - 1
            axes = np.eye(width + with_levels, self.rank)
            mean = self.transfer[intercept : intercept + 1][0, width : self.rank]
            axes[width:, width:] = mean / np.linalg.norm(mean)
        elif with_levels:
            axes = np.eye(self.rank)
        else:
            axes = linalg.null_space(self._levels[: self.rank].T).T
        return np.pad(axes, ((0, 0), (0, len(self.spike_rows))))

    def on_observed(self, ordinary: Floats, spikes: Floats) -> Floats:
        """Interleave values on the ordinary and the spike rows, along the last axis."""
        if not len(self.spike_rows):
            return ordinary
        values = np.empty((*ordinary.shape[:-1], len(self.observed)))
        values[..., self.rows], values[..., self.spike_rows] = ordinary, spikes
        return values


def find_spikes(X: Floats) -> tuple[Ints, Ints]:
    """Return the spike columns and their rows, one column for each such row."""
    columns = np.flatnonzero(np.count_nonzero(X, axis=0) == 1)
    rows, first = np.unique(np.nonzero(X[:, columns].T)[1], return_index=True)
    return columns[first], rows


def _squares(columns: Any) -> Floats:
    """Sum the squares down each column, dense or sparse."""
    return np.ravel((columns * columns).sum(axis=0))


def _spans(columns: Floats, others: Floats) -> bool:
    left = others - columns @ np.linalg.lstsq(columns, others, rcond=1e-9)[0]
    return bool((column_squares(left) <= 1e-10 * column_squares(others)).all())


def _project_out(basis: Floats, columns: Floats) -> Floats:
    """Make columns orthogonal to an orthonormal basis, in place; return what they had of it."""
    shared = basis.T @ columns
    if shared.size:
        columns -= basis @ shared
    return shared


def _standardise(X: Floats, levels: Any, absorbed: bool) -> tuple[Floats, Floats]:
    """Centre X within runs, append levels that are not absorbed, and scale to unit length.

    The second result maps coefficients of these columns to those of X and the levels.
    """
    p = X.shape[1]
    peak = np.abs(X).max(axis=0, initial=0)
    peak = np.where(peak > 0, 2.0 ** np.frexp(peak)[1], 1)  # a power of two, so dividing is exact
    X /= peak
    counts = np.where((squares := _squares(levels)) > 0, squares, 1)[:, None]
    means = np.zeros((len(counts), p))
    for _ in range(2):  # the second pass removes what rounding left of a large offset
        shift = levels.T @ X / counts
        X -= levels @ shift
        means += shift
    levels = levels[:, :0] if absorbed else levels
    matrix = np.hstack([X, levels.toarray() if sparse.issparse(levels) else levels])
    length = np.sqrt(column_squares(matrix))
    flat = length <= 1e-14 * np.sqrt(len(X)) * (np.arange(len(length)) < p)
    matrix[:, flat], length[flat] = 0, 1
    matrix /= length
    to_original = np.eye(p + len(counts), len(length))
    to_original[:, :p] = np.vstack([np.diag(1 / peak), -means])
    return matrix, to_original / length
