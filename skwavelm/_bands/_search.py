"""Choosing one noise model per target from its band powers."""

from collections.abc import Callable

import numpy as np

from .. import _newton
from .._arrays import Bools, Floats, Ints
from ..noise._family import Family
from ._bands import misfit_p_value
from ._estimates import MISFIT_LEVEL, Estimates, Spread, satterthwaite
from ._surface import Surface
from ._table import BandTable

#: Next to a bound the nodes understate the variance of a log variance and the delta method
#: overstates it. On antipersistent noise with holes, this share of the former balances the two.
_MAX_NODE_SHARE = 0.85


class BandSearch:
    """Maximises the likelihood of the band powers: on the family's lattice, then between nodes.

    Parameters
    ----------
    family : Family
    lag_sums : ndarray of shape (bands, lags)
        Maps an autocovariance to the expected residual powers; no row is zero.
    """

    def __init__(self, family: Family, lag_sums: Floats) -> None:
        self._family, self.candidates = family, np.arange(len(family.nodes))
        self.table = BandTable(family.project(lag_sums), lag_sums[:, 0].copy(), family.profiled)
        self._surface = Surface(
            family.shape, np.column_stack([self.table.shapes, self.table.sizes])
        )
        self._hurst_stderr = self._tabulated(
            lambda points: hurst_stderr(
                family, points, parameter_covariance(self._information(points)[0])
            )[:, None]
        )

    def estimate(self, power: Floats, log_unit: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and each target's fitted shape."""
        family, table = self._family, self.table
        found = self._minimise(power, log_unit)
        values = self._surface(found.point)
        shape = values[:, :-1]
        ratio, log_scale = table.compare(power, log_unit, shape, values[:, -1])
        estimates = Estimates(
            found.point,
            log_scale,
            *self._hurst(found.point),
            misfit_p_value(ratio, table.counts, family.n_free + family.profiled, MISFIT_LEVEL),
            found.n_iter,
            found.converged,
        )
        return estimates, shape

    def hurst(self, power: Floats, log_unit: Floats) -> tuple[Floats, Floats]:
        """Return only the Hurst exponents of the estimates, and their standard errors."""
        return self._hurst(self._minimise(power, log_unit).point)

    def _hurst(self, points: Floats) -> tuple[Floats, Floats]:
        hurst, stderr = self._family.hurst(points), self._hurst_stderr(points)[:, 0]
        return np.full(len(points), np.nan) if hurst is None else hurst, stderr

    def spread(
        self, estimates: Estimates, variances: Floats, marginal: Floats, level: Bools
    ) -> Spread:
        """Interpolate contrast variances, and take Satterthwaite's df from their uncertainty.

        `variances` holds each node's variance of each contrast, and `marginal` that of the noise.
        Where a contrast depends on the `level`, their ratio is interpolated, as it stays smooth
        where both have a pole.
        """
        family, params = self._family, estimates.params
        surface = Surface(family.shape, np.log(variances / np.where(level, marginal, 1)))
        log_variance = surface(params) + estimates.log_scale[:, None]
        if level.any():
            log_variance[:, level] += np.log(family.variance(params))[:, None]
        log_variance_var = self._tabulated(
            lambda points: self._log_variance_var(points, variances, surface, level)
        )
        df = satterthwaite(log_variance_var(params) + 2 * family.profiled / self.table.total)
        return Spread(np.exp(log_variance / 2), df)

    def _log_variance_var(
        self, points: Floats, variances: Floats, surface: Surface, level: Bools
    ) -> Floats:
        """Return the sampling variance of each log contrast variance, if each point were true.

        Weighting the nodes by their expected likelihood respects bounds and curvature. A long
        series pins the parameters down between nodes; there the delta method takes over.
        """
        family, table = self._family, self.table
        information, scale_slopes = self._information(points)
        narrowest = np.einsum("tii->ti", information).max(axis=1, initial=1) ** -0.5
        share = np.clip(2 * narrowest * (max(family.shape, default=1) - 1) - 1, 0, _MAX_NODE_SHARE)[
            :, None
        ]

        slopes = surface.gradient(points) + scale_slopes[:, :, None]
        if level.any():
            rise = _newton.slopes(lambda moved: np.log(family.variance(moved)), points)
            slopes[:, :, level] += rise[:, :, None]
        delta = np.einsum("tiq,tij,tjq->tq", slopes, parameter_covariance(information), slopes)
        log_variance_var = (1 - share) * delta
        if (wide := share[:, 0] > 0).any():
            values = self._surface(points[wide])
            power, log_unit = table.counts * np.exp(values[:, :-1]), values[:, -1] / 2
            moments = table.log_variance_moments(power, log_unit, variances, family.prior)
            log_variance_var[wide] += share[wide] * moments[1]
        return log_variance_var

    def _information(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the Fisher information, and how the fitted log scale moves with the parameters."""
        slopes, size_slopes = np.split(self._surface.gradient(points), [-1], axis=2)
        if not self._family.profiled:
            slopes, size_slopes = slopes + size_slopes, 0 * size_slopes
        information = np.einsum("tib,tjb->tij", slopes * self.table.counts, slopes) / 2
        return information, -size_slopes[:, :, 0]

    def _tabulated(self, function: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """With at most one parameter, replace a costly function by a spline through the nodes."""
        family = self._family
        return Surface(family.shape, function(family.nodes)) if family.n_free <= 1 else function

    def _minimise(self, power: Floats, log_unit: Floats) -> _newton.Minimum:
        best, count = self.table.best(power, log_unit), len(power)
        if self._family.n_free == 1:
            point = self._parabola(power, log_unit, best)
            return _newton.Minimum(point, point, np.ones(count, np.intp), np.ones(count, bool))

        def objective(points: Floats, rows: Ints) -> Floats:
            values = self._surface(points)
            weighted = np.einsum("tb,tb->t", power[rows], np.exp(-values[:, :-1]))
            return self.table.cost(weighted, values[:, -1], log_unit[rows])

        return _newton.minimise(objective, self._family.nodes[best])

    def _parabola(self, power: Floats, log_unit: Floats, best: Ints) -> Floats:
        """Refine on a line of nodes. The vertex moves continuously from one node to the next."""
        table, last = self.table, len(self.table.sizes) - 1
        middle = np.clip(best, 1, last - 1)
        around = middle + np.c_[-1:2]
        weighted = np.einsum("bt,bit->it", power.T, table.inverse_shapes.T.take(around, axis=1))
        below, at, above = table.cost(weighted, table.sizes[around], log_unit)
        curvature = below + above - 2 * at
        convex = curvature > 0
        vertex = middle + (below - above) / (2 * np.where(convex, curvature, 1))
        return np.clip(np.where(convex, vertex, best) / last, 0, 1)[:, None]


def parameter_covariance(information: Floats) -> Floats:
    """Invert information, after adding that a point of the unit cube has variance below 1/12."""
    return np.linalg.inv(information + 12 * np.eye(information.shape[1]))


def hurst_stderr(family: Family, params: Floats, covariance: Floats) -> Floats:
    """Return the standard error of the Hurst exponent; NaN without long memory."""
    if family.hurst(params) is None:
        return np.full(len(params), np.nan)
    slopes = _newton.slopes(lambda points: np.asarray(family.hurst(points)), params)
    return np.sqrt(np.einsum("ti,tij,tj->t", slopes, covariance, slopes))
