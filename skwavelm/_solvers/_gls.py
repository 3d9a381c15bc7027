"""Generalised least squares with the noise fitted by its exact likelihood."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _newton
from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from .._bands._noise import BandNoise
from .._bands._search import hurst_stderr, parameter_covariance
from .._bands._tree_noise import TreeNoise
from .._findings import DataError
from .._problem._blocks import Block
from .._problem._design import Design
from .._problem._whitening import Whitener, size_to_whiten
from ..noise._durbin import beyond_reach
from ..noise._family import Family
from ._explicit import Covariances, ExplicitSolver
from ._fit import Estimates, Solver
from ._own_errors import with_own_errors

_LONGEST_RUN = 20_000
#: Beside known errors the scale is searched too, over this range of its logarithm.
_SCALE_RANGE = 24.0


@dataclass(frozen=True)
class ExactGLS:
    """The method's options: the restricted likelihood, or the full one."""

    space: Family
    restricted: bool

    def prepare(self, design: Design) -> Solver:
        """Refuse a design that is too large, or set up for it."""
        for run in design.observed.runs if design.observed.is_toeplitz else []:
            if reason := beyond_reach(run.positions, _LONGEST_RUN):
                raise DataError(
                    reason,
                    kind="too_long",
                    remedy={
                        "python": "Use WLSRegressor, which has no such limit.",
                        "command": "Use --method wls, which has no such limit.",
                    },
                )
        return with_own_errors(functools.partial(_GLSSolver, self), design)


class _Factor(NamedTuple):
    """The triangular factor of whitened columns, after any absorbed levels are eliminated.

    `shared`, shape (models, levels, columns), regresses the columns on each whitened level.
    """

    triangle: Floats
    log_det: Floats
    shared: Floats
    level_squares: Floats


class _GLSSolver(ExplicitSolver):
    _space: Family

    def __init__(self, method: ExactGLS, design: Design) -> None:
        self.design, self._space = design, method.space
        self._start: BandNoise | TreeNoise = (
            BandNoise(method.space, design, "db4", None)
            if design.observed.is_toeplitz
            else TreeNoise(method.space, design)
        )
        self._whitener = Whitener(method.space, design.observed)
        error_var = design.observed.error_var
        self._scale_searched = method.space.profiled and error_var is not None and error_var.any()
        # Spike columns come first. Even the full likelihood integrates them out, as for
        # holes, and the drift that follows them.
        spikes = len(design.spike_rows)
        integrated = spikes + (design.rank if method.restricted else design.n_drift)
        self._df, self._restricted = len(design.observed) - integrated, method.restricted
        # Absorbed levels are packed in a last column, and eliminated before all the others.
        self._levels = design.levels if method.restricted or not integrated else None
        basis = design.basis if self._levels is None else np.c_[design.columns, self._levels.packed]
        self._columns = np.zeros((len(design.observed), spikes + basis.shape[1]))
        self._columns[design.spike_rows, np.arange(spikes)] = 1
        self._columns[design.rows, spikes:] = basis
        self._width = self._columns.shape[1] - (self._levels is not None)
        self._integrated = min(integrated, self._width)

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return (Q'V⁻¹Q)⁻¹ Q'V⁻¹r, shape (coordinates, targets), and the noise V.

        V minimises log|V| + log|Q'V⁻¹Q| + e'V⁻¹e, where e is what that step leaves of the
        residuals r, shape (rows, targets). The full likelihood omits the middle term.
        """
        residuals, log_unit = block.residuals, block.log_unit
        space, spikes = self._space, len(self.design.spike_rows)
        start = self._start.estimate(residuals, log_unit)[0]
        series = self.design.on_observed(residuals.T, np.zeros((len(log_unit), spikes)))

        k, everyone = space.n_free, np.arange(len(series))

        def log_step_var(params: Floats) -> Floats:
            return np.log(np.subtract(*space.covariance(params, 2).T))

        def scale_at(points: Floats, rows: Ints) -> Floats:
            """Search the variance of a step, which depends less on the other parameters."""
            if not self._scale_searched:
                return np.zeros(len(rows))
            centre = start.log_scale[rows] + log_step_var(start.params)[rows]
            return centre + _SCALE_RANGE * (points[:, k] - 0.5) - log_step_var(points[:, :k])

        def objective(points: Floats, rows: Ints) -> Floats:
            log_scale = scale_at(points, rows)
            log_det, log_squares = self._likelihood_terms(points[:, :k], log_scale, series, rows)
            if space.profiled and not self._scale_searched:
                return log_det + self._df * log_squares
            squares = np.exp(np.minimum(log_squares + 2 * log_unit[rows] - log_scale, 200))
            shift = log_scale - start.log_scale[rows]
            return log_det + self._df * shift * self._scale_searched + squares

        middle = np.full((len(series), int(self._scale_searched)), 0.5)
        found = _newton.minimise(objective, np.hstack([start.params, middle]))
        params, log_scale = found.point[:, :k], scale_at(found.point, everyone)
        step, log_squares = (
            np.empty((len(series), spikes + self.design.rank)),
            np.empty(len(series)),
        )
        for part in self._pieces(len(series)):
            factor, _, shared, _ = self._factorise(params[part], log_scale[part], series[part])
            own = np.linalg.solve(factor[:, :-1, :-1], factor[:, :-1, -1:])
            step[part] = np.hstack([own, shared[:, :, -1:] - shared[:, :, :-1] @ own])[:, :, 0]
            log_squares[part] = 2 * np.log(np.abs(factor[:, -1, -1]))

        joint = parameter_covariance(_newton.positive(found.hessian / 2, 0))
        covariance = joint[:, :k, :k]
        extra = {"covariance": covariance, "scale_slopes": np.zeros(params.shape)}
        if self._scale_searched:  # the regression of its error on the others', and what is left
            slopes = np.linalg.solve(covariance, joint[:, :k, k:])[:, :, 0]
            left = joint[:, k, k] - (slopes * joint[:, :k, k]).sum(axis=1)
            extra["scale_slopes"] = _SCALE_RANGE * slopes - _newton.slopes(log_step_var, params)
            extra["scale_stderr"] = _SCALE_RANGE * np.sqrt(np.maximum(left, 0))
        elif space.profiled:
            log_scale = log_squares - np.log(self._df) + 2 * log_unit
            owners = np.repeat(everyone, 2 * k or 1)
            extra["scale_slopes"] = _newton.slopes(
                lambda points: self._likelihood_terms(points, 0.0 * owners, series, owners)[1],
                params,
            )
        hurst = start.hurst, start.hurst_stderr
        if (exponent := space.hurst(params)) is not None:
            hurst = exponent, hurst_stderr(space, params, covariance)
        estimates = Estimates(
            params, log_scale, *hurst, start.misfit, found.n_iter, found.converged, extra
        )
        return np.roll(step, -spikes, axis=1).T, estimates

    def _covariances(self, estimates: Estimates, contrasts: Floats) -> Covariances:
        ordered = np.roll(contrasts, len(self.design.spike_rows), axis=1)
        of_columns, of_levels = np.split(ordered, [self._width], axis=1)

        def from_factor(factor: _Factor) -> Floats:
            root = (of_columns - of_levels @ factor.shared) @ np.linalg.inv(factor.triangle)
            return (
                root @ root.swapaxes(1, 2) + of_levels / factor.level_squares[:, None] @ of_levels.T
            )

        def covariance(params: Floats, shift: float = 0) -> Floats:
            log_scale = np.repeat(estimates.log_scale, len(params) // len(estimates)) + shift
            # Fixed models repeat, and need to be factorised only once.
            distinct = params if params.shape[1] or self._scale_searched else params[:1]
            parts = [
                from_factor(self._factorise(distinct[part], log_scale[part], None))
                for part in self._pieces(len(distinct))
            ]
            return np.broadcast_to(np.concatenate(parts), (len(params), *[len(ordered)] * 2))

        value = with_scale = covariance(estimates.params)
        scale_stderr = np.sqrt(np.full(1, 2 * self._space.profiled / self.design.residual_df))
        if self._scale_searched:  # the known errors' share does not grow with it
            with_scale = (np.exp(1e-4) * covariance(estimates.params, 1e-4) - value) / 1e-4
            scale_stderr = estimates.extra["scale_stderr"]
        slopes = (
            _newton.slopes(covariance, estimates.params)
            if self._space.n_free
            else np.empty((len(value), 0, *value.shape[1:]))
        )
        slopes = slopes + estimates.extra["scale_slopes"][:, :, None, None] * with_scale[:, None]
        errors = np.einsum(
            "tij,tiab->tjab", np.linalg.cholesky(estimates.extra["covariance"]), slopes
        )
        from_scale = scale_stderr[:, None, None, None] * with_scale[:, None]
        return Covariances(value, np.concatenate([errors, from_scale], axis=1))

    def _likelihood_terms(
        self, params: Floats, log_scale: Floats, series: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        """Return the log determinants, and the log of the whitened residual sum of squares."""
        log_det, log_squares = np.empty((2, len(params)))
        for part in self._pieces(len(params)):
            factor, log_det[part], _, level_squares = self._factorise(
                params[part], log_scale[part], series[rows[part]]
            )
            logs = 2 * np.log(np.abs(np.einsum("tii->ti", factor)))
            log_det[part] += logs[:, : self._integrated].sum(axis=1)
            log_det[part] += self._restricted * np.log(level_squares).sum(axis=1)
            log_squares[part] = logs[:, -1]
        return log_det, log_squares

    def _factorise(self, params: Floats, log_scale: Floats, series: Floats | None) -> _Factor:
        """Return the triangular factor of the whitened columns and series, and log det V.

        V is at unit scale: `log_scale` only sets the share of any known errors.
        """
        gamma = self._whitener.covariance(params)
        own = (
            np.empty((len(params), len(self._columns), 0)) if series is None else series[:, :, None]
        )
        runs = [
            self._whitener.condense(
                gamma, log_scale, run, self._columns[run.rows], own[:, run.rows]
            )
            for run in self.design.observed.runs
        ]
        whitened = np.concatenate([run.values for run in runs], axis=1)
        shared, squares = whitened[:, :0], np.empty((len(params), 0))
        if self._levels is not None:
            numbers = [run.number for run in self.design.observed.runs]
            of_row = np.repeat(numbers, [run.values.shape[1] for run in runs])
            starts = np.searchsorted(of_row, self._levels.runs)
            level, whitened = (
                whitened[:, :, [self._width]],
                np.delete(whitened, self._width, axis=2),
            )
            squares = np.add.reduceat(level[:, :, 0] ** 2, starts, axis=1)
            shared = np.add.reduceat(level * whitened, starts, axis=1) / squares[:, :, None]
            whitened -= level * shared[:, np.searchsorted(self._levels.runs, of_row, "right") - 1]
        factor = np.asarray(np.linalg.qr(whitened, mode="r"))
        return _Factor(factor, np.sum([run.log_det for run in runs], axis=0), shared, squares)

    def _pieces(self, count: int) -> list[slice]:
        timeline, width = self.design.observed, self._columns.shape[1]
        size = sum(size_to_whiten(timeline, run, width) for run in timeline.runs)
        return list(chunks(count, size, MEMORY_BUDGET))
