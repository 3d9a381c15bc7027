"""`BandSearch` and `BandAverage` for targets that each have a table of expected powers.

The first axis of every array is over targets, and the last over models. A band that a target's
design uses up has a count and a power of zero. The scale is always estimated.
"""

import numpy as np
from scipy import special

from .. import _newton
from .._arrays import Bools, Floats, Ints
from ..noise._family import Family
from ..noise._space import ModelSpace
from . import _average
from ._average import BandAverage
from ._estimates import MISFIT_LEVEL, Estimates, Spread, satterthwaite
from ._search import _MAX_NODE_SHARE, hurst_stderr, parameter_covariance
from ._surface import Surface

#: At so many nodes, a target's correction for shrinkage is worked out exactly.
_N_EXACT = 12


class OwnTables:
    """A `BandTable` for each target, from expected powers of shape (targets, bands, models)."""

    def __init__(self, expected: Floats, counts: Floats, most_df: float = np.inf) -> None:
        self.discount = 1 / np.hypot(1, counts / most_df)
        self.counts = counts * self.discount
        self.total = self.counts.sum(axis=1)
        logs = expected * (1 / np.where(counts > 0, counts, 1)).astype(expected.dtype)[:, :, None]
        np.log(np.maximum(logs, 1e-20 * logs.max(axis=1, keepdims=True), out=logs), out=logs)
        self.sizes = _mix(self.counts / self.total[:, None], logs)
        self.shapes = np.subtract(logs, self.sizes[:, None], out=logs)
        self.shapes[counts == 0] = 0
        self._inverse_shapes = np.negative(self.shapes)
        np.exp(self._inverse_shapes, out=self._inverse_shapes)

    def log_sizes(self, power: Floats) -> tuple[Floats, Floats]:
        """Return the log of the size that each model gives each target, as an excess and a base."""
        sums = power.sum(axis=1)
        excess = np.log(_mix(power / sums[:, None], self._inverse_shapes))
        least = excess.min(axis=1)
        return excess - least[:, None], np.log(sums / self.total) + least

    def likelihoods(self, excess: Floats, tempering: float = 1) -> Floats:
        """Return the likelihood of every model, relative to the best."""
        factor = (-tempering / 2 * self.total[:, None]).astype(excess.dtype)
        return np.exp(np.maximum(excess * factor, -50))

    def mean_if_true(self, nodes: Ints, logs: Floats, prior: Floats) -> Floats:
        """Return the posterior mean of the logs plus the log size, given some nodes' own powers.

        The shapes are (targets, 1, k), (targets, q, models), and (targets, q, k) for the result.
        """
        dtype, shares = self.shapes.dtype, self.counts / self.total[:, None]
        power = shares[:, :, None] * np.exp(np.take_along_axis(self.shapes, nodes, 2))
        log_sizes = np.log(power.swapaxes(1, 2).astype(dtype) @ self._inverse_shapes)
        weights = log_sizes * (-self.total / 2).astype(dtype)[:, None, None]
        np.exp(np.maximum(weights, -50, out=weights), out=weights)
        weights *= (prior / prior.max()).astype(dtype)
        sums = logs.astype(dtype) @ weights.swapaxes(1, 2)
        sums += np.einsum("tkm,tkm->tk", weights, log_sizes)[:, None]
        return sums / weights.sum(axis=2)[:, None]

    def compare(self, power: Floats, shape: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Return observed over expected power under each target's model, and its log scale."""
        ratio = power * np.exp(-shape)
        mean = ratio.sum(axis=1, keepdims=True) / self.total[:, None]
        return ratio / mean / np.maximum(self.counts, 1e-300), np.log(mean[:, 0]) - size

    def model(self, nodes: Ints) -> tuple[Floats, Floats]:
        """Return the shape and size of one node for each target."""
        each = np.arange(len(nodes))
        return self.shapes[each, :, nodes].astype(float), self.sizes[each, nodes].astype(float)

    def misfit(self, ratio: Floats, n_fitted: int, below: float = MISFIT_LEVEL) -> Floats:
        """Return `misfit_p_value` for each target."""
        terms = self.counts / (1 + 1 / (3 * np.maximum(self.counts, 1)))
        deviance = np.einsum("tb,tb->t", ratio - 1 - np.log(np.maximum(ratio, 1e-12)), terms)
        df = np.minimum(self.counts, 1).sum(axis=1) - n_fitted
        p_value = special.chdtrc(np.maximum(df, 1), deviance)
        return np.where((df >= 1) & (p_value < below), p_value, 1)

    def log_variance_moments(
        self, power: Floats, logs: Floats, prior: Floats
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance over plausible models of logs (targets, q, models)."""
        excess, base = self.log_sizes(power)
        weights = self.likelihoods(excess)[:, None] * prior
        weights /= weights.sum(axis=2, keepdims=True)
        logs = logs + (excess - self.sizes)[:, None]
        mean = np.einsum("tqm,tqm->tq", weights, logs)
        logs -= mean[:, :, None]
        return mean + base[:, None], np.einsum("tqm,tqm,tqm->tq", weights, logs, logs)


class OwnSearch:
    """`BandSearch` in a family with at most one free parameter."""

    def __init__(self, family: Family, expected: Floats, counts: Floats) -> None:
        self._family, self.table = family, OwnTables(expected, counts)
        self.candidate_shapes, self.candidates = self.table.shapes, np.arange(len(family.nodes))
        self._spline = Surface(family.shape, np.eye(len(family.nodes)))

    def estimate(self, power: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and each target's fitted shape."""
        family, table, count = self._family, self.table, len(power)
        points = _vertex(table.log_sizes(power)[0]) if family.n_free else np.empty((count, 0))
        shape, size = self._at(self._spline(points))
        ratio, log_scale = table.compare(power, shape, size)
        hurst, information = family.hurst(points), self._information(points)[0]
        estimates = Estimates(
            points,
            log_scale,
            np.full(count, np.nan) if hurst is None else hurst,
            hurst_stderr(family, points, parameter_covariance(information[:, None, None]))
            if family.n_free
            else np.full(count, np.nan if hurst is None else 0.0),
            table.misfit(ratio, family.n_free + 1),
            np.ones(count, np.intp),
            np.ones(count, bool),
        )
        return estimates, shape

    def spread(
        self, estimates: Estimates, variances: Floats, marginal: Floats, level: Bools
    ) -> Spread:
        """Interpolate variances of shape (targets, q, models), as `BandSearch.spread` does."""
        family, table, points = self._family, self.table, estimates.params
        weights, logs = self._spline(points), np.log(variances)
        smooth = logs - level[:, None] * np.log(marginal)
        log_variance = np.einsum("tqm,tm->tq", smooth, weights) + estimates.log_scale[:, None]
        if level.any():
            log_variance[:, level] += np.log(family.variance(points))[:, None]
        doubt = np.zeros(log_variance.shape)
        if family.n_free:
            information, scale_slope = self._information(points)
            share = np.clip(
                2 * np.maximum(information, 1) ** -0.5 * (len(family.nodes) - 1) - 1,
                0,
                _MAX_NODE_SHARE,
            )
            slopes = np.einsum("tqm,tm->tq", smooth, self._spline.gradient(points)[:, 0])
            slopes += scale_slope[:, None]
            if level.any():
                rise = _newton.slopes(lambda moved: np.log(family.variance(moved)), points)
                slopes[:, level] += rise
            delta = slopes**2 * parameter_covariance(information[:, None, None])[:, 0]
            power = table.counts * np.exp(self._at(weights)[0])
            over_nodes = table.log_variance_moments(
                power, logs, family.prior[None, None].repeat(len(level), 1)
            )[1]
            doubt = delta + share[:, None] * (over_nodes - delta)
        return Spread(np.exp(log_variance / 2), satterthwaite(doubt + 2 / table.total[:, None]))

    def _at(self, weights: Floats) -> tuple[Floats, Floats]:
        table = self.table
        return (table.shapes @ weights[:, :, None])[:, :, 0], np.einsum(
            "tm,tm->t", table.sizes, weights
        )

    def _information(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the Fisher information, and how the fitted log scale moves with the parameter."""
        slopes, size_slope = self._at(self._spline.gradient(points).sum(axis=1))
        return np.einsum("tb,tb->t", slopes**2, self.table.counts) / 2, -size_slope


class OwnAverage:
    """`BandAverage`, helped by that of a `typical` design."""

    def __init__(
        self,
        space: ModelSpace,
        typical: BandAverage,
        of_parts: Floats,
        mixing: Floats | None,
        counts: Floats,
        most_df: float = _average._MAX_BAND_DF,
    ) -> None:
        self._space, self._typical, self._prior = space, typical, typical._prior
        self._of_parts, self._mixing, self._counts = of_parts, mixing, counts
        self.candidates = typical.candidates
        self.table = OwnTables(mixed(of_parts.astype(np.float32), mixing), counts, most_df)

    @property
    def candidate_shapes(self) -> Floats:
        """The shapes of the models that may give the weights, precisely enough to settle ties."""
        if self._mixing is None:
            expected = self._of_parts.take(self.candidates, axis=2)
        else:
            expected = mixed(self._of_parts, self._mixing[self.candidates])
        logs = np.log(np.maximum(expected, 1e-300))
        logs -= np.log(np.maximum(self._counts, 1e-300))[:, :, None]
        return logs

    def posterior(self, power: Floats) -> Floats:
        """Return the probability of every node, given discounted powers."""
        weights = self.table.likelihoods(self.table.log_sizes(power)[0]) * self._prior
        return weights / weights.sum(axis=1, keepdims=True)

    def estimate(self, power: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and the shape that each target's weights should have."""
        space, table, count = self._space, self.table, len(power)
        power = power * table.discount
        excess = table.log_sizes(power)[0]
        best = (table.total[:, None] * excess - 2 * np.log(self._prior)).argmin(axis=1)
        ratio, log_scale = table.compare(power, *table.model(best))
        hurst, stderr = np.full((2, count), np.nan)
        if (exponents := space.hurst(space.nodes)) is not None:
            hurst, second = (self.posterior(power) @ (exponents ** np.c_[1:3]).T).T
            stderr = np.sqrt(np.maximum(second - hurst**2, 0))
        estimates = Estimates(
            space.nodes[best],
            log_scale,
            hurst,
            stderr,
            table.misfit(ratio, space.n_free + 1) if space.is_single_model else np.ones(count),
            np.ones(count, np.intp),
            np.ones(count, bool),
            {"power": power, "log_unit": np.zeros(count), "best": best.astype(np.int32)},
        )
        weights = table.likelihoods(excess[:, self.candidates], _average._TEMPERING)
        weights = weights * self._typical._tempered_terms[:, 0]
        shape = (table.shapes.take(self.candidates, axis=2) @ weights[:, :, None])[:, :, 0]
        return estimates, shape / weights.sum(axis=1, keepdims=True)

    def spread(
        self, estimates: Estimates, variances: Floats, marginal: Floats, level: Bools
    ) -> Spread:
        """Average variances of shape (targets, q, models), as `BandAverage.spread` does."""
        logs, prior, table = np.log(variances), self._prior, self.table
        share = np.zeros(logs.shape[:2])
        if not self._typical._is_learnt:
            if (trend_prior := self._space.trend_prior) is not None:
                share = np.interp(logs[:, :, -1], np.log(_average._TREND_RANGE), (0, 1)) * ~level
                prior = prior + share[:, :, None] * (trend_prior - prior)
            logs += self._bias(logs, estimates.extra["power"], share)
        prior = np.broadcast_to(prior, logs.shape)
        log_variance, doubt = table.log_variance_moments(estimates.extra["power"], logs, prior)
        log_variance += share * doubt / 4 + 2 * estimates.extra["log_unit"][:, None]
        log_variance[np.ix_(np.isinf(self._space.variance(estimates.params)), level)] = np.inf
        df = satterthwaite(doubt + 2 / table.total[:, None])
        return Spread(np.exp(log_variance / 2), np.maximum(df, 1 + share))

    def _bias(self, logs: Floats, power: Floats, share: Floats) -> Floats:
        """Return each node's correction for shrinkage, as in `BandAverage._bias_corrected`.

        It would cost the square of the nodes. So it is that of the typical design, moved by what
        it lacks at a few nodes that represent the target's posterior, under either prior.
        """
        table, limit = self.table, _average._MAX_BIAS
        weights, offset = self._typical._expected_posterior
        logs = logs - table.sizes[:, None]
        flat = logs.reshape(-1, len(offset))
        typical = np.clip(flat - flat @ weights.T - offset, -limit, limit).reshape(logs.shape)
        likelihood = table.likelihoods(table.log_sizes(power)[0])
        lacking, total = np.zeros((2, *share.shape))
        for prior, own_share in (self._prior, 1 - share), (self._space.trend_prior, share):
            if prior is not None and own_share.any():
                through = np.cumsum(likelihood * prior, axis=1)
                marks = through[:, -1:] * (np.arange(_N_EXACT) + 0.5) / _N_EXACT
                nodes = np.array(list(map(np.searchsorted, through, marks)))[:, None]
                mean = table.mean_if_true(nodes, logs, self._prior)
                exact = np.clip(np.take_along_axis(logs, nodes, 2) - mean, -limit, limit)
                mass = own_share * through[:, -1:]
                lacking += mass * (exact - np.take_along_axis(typical, nodes, 2)).mean(axis=2)
                total += mass
        return typical + (lacking / total)[:, :, None]

    def widened_by_misfit(
        self,
        spread: Spread,
        estimates: Estimates,
        variances: Floats,
        marginal: Floats,
        level: Bools,
    ) -> Spread:
        """Widen slow contrasts, as `BandAverage.widened_by_misfit` does."""
        if self._space.trend_prior is None:
            return spread
        table, limit = self.table, _average._MISFIT_LEVEL
        share = (
            np.interp(np.log(variances[:, :, -1]), np.log(_average._SLOW_RANGE), (0, 1)) * ~level
        )
        ratio = table.compare(estimates.extra["power"], *table.model(estimates.extra["best"]))[0]
        p_value = table.misfit(ratio, self._space.n_free + 1, limit)
        if len(rows := np.flatnonzero((p_value < limit) & share.any(axis=1))):
            own, some = (self._of_parts[rows], self._mixing, self._counts[rows]), estimates[rows]
            loose = OwnAverage(self._space, self._typical._loosened, *own, _average._MISFIT_BAND_DF)
            some.extra["power"] *= loose.table.discount / table.discount[rows]
            wide = loose.spread(some, variances[rows], marginal, level)
            share = share[rows] * np.minimum(np.log10(limit / (p_value[rows, None] + 1e-300)), 1)
            with np.errstate(invalid="ignore"):  # a level's error may be infinite in both
                spread.stderr[rows] *= np.fmax(wide.stderr / spread.stderr[rows], 1) ** share
            spread.df[rows] *= np.minimum(wide.df / spread.df[rows], 1) ** share
        return spread


def mixed(stack: Floats, mixing: Floats | None) -> Floats:
    """Return ``stack @ mixing.T`` by one call of BLAS, in the stack's precision."""
    if mixing is None:
        return stack
    flat = stack.reshape(-1, mixing.shape[1]) @ mixing.T.astype(stack.dtype, copy=False)
    return flat.reshape(*stack.shape[:-1], -1)


def _mix(weights: Floats, tables: Floats) -> Floats:
    """Add up each target's table over the bands, in the precision of the tables."""
    return (weights.astype(tables.dtype)[:, None] @ tables)[:, 0]


def _vertex(costs: Floats) -> Floats:
    """Return the least of each row of costs on a line of nodes, refined by a parabola."""
    best, last = costs.argmin(axis=1), costs.shape[1] - 1
    middle = np.clip(best, 1, last - 1)
    below, at, above = (costs[np.arange(len(costs)), middle + i] for i in (-1, 0, 1))
    curvature = below + above - 2 * at
    vertex = middle + (below - above) / (2 * np.where(curvature > 0, curvature, 1))
    return np.clip(np.where(curvature > 0, vertex, best) / last, 0, 1)[:, None]
