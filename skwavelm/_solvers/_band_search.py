"""Choosing one noise model per target from its band powers."""

import numpy as np

from .._arrays import Bools, Floats, Ints, chunks
from ..noise._family import Family
from . import _newton
from ._bands import misfit_p_value
from ._fit import Estimates, Spread, satterthwaite
from ._surface import Surface


class BandSearch:
    """Minimises the sum over bands of m log E + P / E, the restricted likelihood of the powers.

    P is a band's power, m its degrees of freedom, and E its expected power per degree of
    freedom. Each model's log E is split into its m-weighted mean (the *size*) and the rest (the
    *shape*). The profile likelihood of a shape is then one product with the powers.

    Parameters
    ----------
    family : Family
    lag_sums : ndarray of shape (bands, lags)
        Maps an autocovariance to the expected residual powers; no row is zero.
    """

    def __init__(self, family: Family, lag_sums: Floats) -> None:
        self._family = family
        self.counts = lag_sums[:, 0].copy()
        self._total = self.counts.sum()
        self.shapes, self._sizes = split_expectation(family.project(lag_sums), self.counts)
        self._weights = np.exp(-self.shapes).T
        self._surface = Surface(family.shape, np.column_stack([self.shapes, self._sizes]))
        self._size = Surface(family.shape, self._sizes[:, None])

    def estimate(self, power: Floats, log_unit: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and each target's fitted shape."""
        family = self._family
        found = self._minimise(power, log_unit)
        params = found.point
        values, slopes = self._surface(params), self._surface.gradient(params)
        shape, size = values[:, :-1], values[:, -1]
        ratio = power * np.exp(-shape)
        if family.profiled:
            log_mean = np.log(ratio.sum(axis=1) / self._total)
            slopes = slopes[:, :, :-1]
        else:
            log_mean = size - 2 * log_unit
            slopes = slopes[:, :, :-1] + slopes[:, :, -1:]
        ratio *= np.exp(-log_mean)[:, None] / self.counts
        covariance = parameter_covariance(
            np.einsum("tib,tjb->tij", slopes * self.counts, slopes) / 2
        )
        estimates = Estimates(
            params,
            log_mean + 2 * log_unit - size,
            *hurst_with_stderr(family, params, covariance),
            misfit_p_value(ratio, self.counts, family.n_free + family.profiled),
            found.n_iter,
            found.converged,
            {"covariance": covariance},
        )
        return estimates, shape

    def spread(self, estimates: Estimates, table: Floats, level: Bools) -> Spread:
        """Interpolate contrast variances, and take their df from the delta method.

        `table` holds each node's variance of each contrast. Where a contrast depends on the
        `level`, it holds the share of the marginal variance instead, which stays smooth where
        that variance has a pole.
        """
        family, params = self._family, estimates.params
        surface = Surface(family.shape, np.log(table))
        log_variance = surface(params) + estimates.log_scale[:, None]
        slopes = surface.gradient(params)
        if level.any():
            log_variance[:, level] += np.log(family.variance(params))[:, None]
            marginal = _newton.slopes(lambda points: np.log(family.variance(points)), params)
            slopes[:, :, level] += marginal[:, :, None]
        if family.profiled:
            slopes -= self._size.gradient(params)
        wobble = np.einsum("tiq,tij,tjq->tq", slopes, estimates.extra["covariance"], slopes)
        df = satterthwaite(wobble + 2 * family.profiled / self._total)
        return Spread(np.exp(log_variance / 2), df)

    def _cost(self, weighted: Floats, size: Floats, log_unit: Floats) -> Floats:
        """Return minus twice the log-likelihood, from the sum of P / exp(shape)."""
        if self._family.profiled:
            return self._total * np.log(weighted)
        excess = np.clip(2 * log_unit - size + np.log(weighted), None, 200)
        return self._total * size + np.exp(excess)

    def _minimise(self, power: Floats, log_unit: Floats) -> _newton.Minimum:
        family, count = self._family, len(power)
        best = np.empty(count, np.intp)
        for part in chunks(count, len(family.nodes), 2**16):
            cost = power[part] @ self._weights  # increases with the cost if the scale is profiled
            if not family.profiled:
                cost = self._cost(cost, self._sizes, log_unit[part, None])
            best[part] = cost.argmin(axis=1)
        if family.n_free == 1:
            point = self._parabola(power, log_unit, best)
            return _newton.Minimum(point, point, np.ones(count, np.intp), np.ones(count, bool))

        def objective(points: Floats, rows: Ints) -> Floats:
            values = self._surface(points)
            weighted = np.einsum("tb,tb->t", power[rows], np.exp(-values[:, :-1]))
            return self._cost(weighted, values[:, -1], log_unit[rows])

        return _newton.minimise(objective, family.nodes[best])

    def _parabola(self, power: Floats, log_unit: Floats, best: Ints) -> Floats:
        """Refine on a line of nodes. The vertex moves continuously from one node to the next."""
        last = len(self._sizes) - 1
        middle = np.clip(best, 1, last - 1)
        below, at, above = (
            self._cost(
                np.einsum("tb,tb->t", power, self._weights.T[node]), self._sizes[node], log_unit
            )
            for node in (middle - 1, middle, middle + 1)
        )
        curvature = below + above - 2 * at
        convex = curvature > 0
        vertex = middle + (below - above) / (2 * np.where(convex, curvature, 1))
        return np.clip(np.where(convex, vertex, best) / last, 0, 1)[:, None]


def split_expectation(expected: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Split expected powers into shapes and sizes. Rounding can leave a power at or below zero."""
    per_count = expected / counts
    logs = np.log(np.maximum(per_count, 1e-20 * np.abs(per_count).max(axis=1, keepdims=True)))
    sizes = logs @ counts / counts.sum()
    return logs - sizes[:, None], sizes


def parameter_covariance(information: Floats) -> Floats:
    """Invert information, after adding that a point of the unit cube has variance below 1/12."""
    k = information.shape[1]
    return 1 / (information + 12) if k == 1 else np.linalg.inv(information + 12 * np.eye(k))


def hurst_with_stderr(family: Family, params: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """Return the Hurst exponent and its standard error; NaN without long memory."""
    hurst = family.hurst(params)
    if hurst is None:
        return np.full(len(params), np.nan), np.full(len(params), np.nan)
    slopes = _newton.slopes(lambda points: np.asarray(family.hurst(points)), params)
    return hurst, np.sqrt(np.einsum("ti,tij,tj->t", slopes, covariance, slopes))
