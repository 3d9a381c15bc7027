"""Generalised least squares with the noise fitted by its exact likelihood."""

from dataclasses import dataclass

import numpy as np

from .. import _newton
from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from .._bands._noise import BandNoise
from .._bands._search import hurst_stderr, parameter_covariance
from .._findings import DataError
from .._problem._blocks import Block
from .._problem._design import Design
from ..noise._durbin import beyond_reach, whiten_run, whitening_size
from ..noise._family import Family
from ._explicit import Covariances, ExplicitSolver
from ._fit import Estimates

_LONGEST_RUN = 20_000


@dataclass(frozen=True)
class ExactGLS:
    """The method's options: the restricted likelihood, or the full one."""

    space: Family
    restricted: bool

    def prepare(self, design: Design) -> "_GLSSolver":
        """Refuse a design that is too large, or set up for it."""
        for run in design.observed.runs:
            if reason := beyond_reach(run.positions, _LONGEST_RUN):
                raise DataError(
                    reason,
                    kind="too_long",
                    remedy={
                        "python": "Use WLSRegressor, which has no such limit.",
                        "command": "Use --method wls, which has no such limit.",
                    },
                )
        return _GLSSolver(self, design)


class _GLSSolver(ExplicitSolver):
    _space: Family

    def __init__(self, method: ExactGLS, design: Design) -> None:
        self.design, self._space = design, method.space
        self._start = BandNoise(method.space, design, "db4", None)
        # Spike columns come first. Even the full likelihood integrates them out, as for
        # holes, and the drift that follows them.
        spikes = len(design.spike_rows)
        self._columns = np.zeros((len(design.observed), spikes + design.rank))
        self._columns[design.spike_rows, np.arange(spikes)] = 1
        self._columns[design.rows, spikes:] = design.basis
        self._integrated = spikes + (design.rank if method.restricted else design.n_drift)
        self._df = len(design.observed) - self._integrated

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return (Q'V⁻¹Q)⁻¹ Q'V⁻¹r, shape (coordinates, targets), and the noise V.

        V minimises log|V| + log|Q'V⁻¹Q| + e'V⁻¹e, where e is what that step leaves of the
        residuals r, shape (rows, targets). The full likelihood omits the middle term.
        """
        residuals, log_unit = block.residuals, block.log_unit
        space, spikes = self._space, len(self.design.spike_rows)
        start = self._start.estimate(residuals, log_unit)[0]
        series = self.design.on_observed(residuals.T, np.zeros((len(log_unit), spikes)))

        def objective(points: Floats, rows: Ints) -> Floats:
            log_det, log_squares = self._likelihood_terms(points, series, rows)
            if space.profiled:
                return log_det + self._df * log_squares
            return log_det + np.exp(np.minimum(log_squares + 2 * log_unit[rows], 200))

        found = _newton.minimise(objective, start.params)
        params, everyone = found.point, np.arange(len(series))
        step, log_squares = np.empty((len(series), self._columns.shape[1])), np.empty(len(series))
        for part in self._pieces(len(series)):
            factor = self._factorise(params[part], series[part])[0]
            step[part] = np.linalg.solve(factor[:, :-1, :-1], factor[:, :-1, -1:])[:, :, 0]
            log_squares[part] = 2 * np.log(np.abs(factor[:, -1, -1]))

        log_scale: Floats = np.zeros(len(series))
        scale_slopes: Floats = np.zeros(params.shape)
        if space.profiled:
            log_scale = log_squares - np.log(self._df) + 2 * log_unit
            owners = np.repeat(everyone, 2 * space.n_free or 1)
            scale_slopes = _newton.slopes(
                lambda points: self._likelihood_terms(points, series, owners)[1], params
            )
        covariance = parameter_covariance(_newton.positive(found.hessian / 2, 0))
        hurst = start.hurst, start.hurst_stderr
        if (own := space.hurst(params)) is not None:
            hurst = own, hurst_stderr(space, params, covariance)
        extra = {"covariance": covariance, "scale_slopes": scale_slopes}
        estimates = Estimates(
            params, log_scale, *hurst, start.misfit, found.n_iter, found.converged, extra
        )
        return np.roll(step, -spikes, axis=1).T, estimates

    def _covariances(self, estimates: Estimates, contrasts: Floats) -> Covariances:
        ordered = np.roll(contrasts, len(self.design.spike_rows), axis=1)

        def covariance(params: Floats) -> Floats:
            # Fixed models repeat, and need to be factorised only once.
            distinct = params if params.shape[1] else params[:1]
            factors = [
                self._factorise(distinct[part], None)[0] for part in self._pieces(len(distinct))
            ]
            root = ordered @ np.linalg.inv(np.concatenate(factors))
            return np.broadcast_to(
                root @ root.transpose(0, 2, 1), (len(params), *[len(ordered)] * 2)
            )

        value = covariance(estimates.params)
        slopes = (
            _newton.slopes(covariance, estimates.params)
            if self._space.n_free
            else np.empty((len(value), 0, *value.shape[1:]))
        )
        slopes = slopes + estimates.extra["scale_slopes"][:, :, None, None] * value[:, None]
        errors = np.einsum(
            "tij,tiab->tjab", np.linalg.cholesky(estimates.extra["covariance"]), slopes
        )
        from_scale = np.sqrt(2 * self._space.profiled / self.design.residual_df) * value[:, None]
        return Covariances(value, np.concatenate([errors, from_scale], axis=1))

    def _likelihood_terms(
        self, params: Floats, series: Floats, rows: Ints
    ) -> tuple[Floats, Floats]:
        """Return the log determinants, and the log of the whitened residual sum of squares."""
        log_det, log_squares = np.empty((2, len(params)))
        for part in self._pieces(len(params)):
            factor, log_det[part] = self._factorise(params[part], series[rows[part]])
            logs = 2 * np.log(np.abs(np.einsum("tii->ti", factor)))
            log_det[part] += logs[:, : self._integrated].sum(axis=1)
            log_squares[part] = logs[:, -1]
        return log_det, log_squares

    def _factorise(self, params: Floats, series: Floats | None) -> tuple[Floats, Floats]:
        """Return the triangular factor of the whitened columns and series, and log det V."""
        gamma = self._space.covariance(params, self.design.observed.span)
        own = (
            np.empty((len(params), len(self._columns), 0)) if series is None else series[:, :, None]
        )
        runs = [
            whiten_run(gamma, run.positions, self._columns[run.rows], own[:, run.rows])
            for run in self.design.observed.runs
        ]
        whitened = np.concatenate([run.values for run in runs], axis=1)
        factor = np.asarray(np.linalg.qr(whitened, mode="r"))
        return factor, np.sum([run.log_det for run in runs], axis=0)

    def _pieces(self, count: int) -> list[slice]:
        width = self._columns.shape[1]
        size = sum(whitening_size(run.positions, width) for run in self.design.observed.runs)
        return list(chunks(count, size, MEMORY_BUDGET))
