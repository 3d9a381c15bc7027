"""Averaging over noise models by how well each explains a target's band powers."""

import dataclasses
import functools

import numpy as np

from .._arrays import Bools, Floats, like
from ..noise._space import ModelSpace
from ._bands import misfit_p_value
from ._estimates import MISFIT_LEVEL, Estimates, Spread, satterthwaite
from ._table import BandTable

#: No listed model is exactly right, so no band counts for more degrees of freedom than this.
#: Otherwise the finest bands of a long series would pick one model whatever the slow ones say.
_MAX_BAND_DF = 150
#: Regression weights that follow the residuals closely add variance that the standard errors
#: would miss. So they average over this many models, by the likelihood to this power.
_N_TEMPERED, _TEMPERING = 160, 0.3
#: A larger shrinkage bias in a log variance means that the band powers do not identify it, as
#: for a trend. Removing all of it would only cost power.
_MAX_BIAS = 0.3
#: A contrast counts as a trend, from not at all to fully, as its variance under the catalogue's
#: bare walk goes through this range. A line has 9, a central step 7, and two cycles about 1.
_TREND_RANGE = 1.5, 4.5
#: Where the bands reject even the best model at this level, each counts for only so many df in
#: the contrasts that are slower than this, on the same scale.
_MISFIT_LEVEL, _MISFIT_BAND_DF, _SLOW_RANGE = 0.03, 4, (1.0, 2.5)


class BandAverage:
    """Weighs every node of a model space by its prior times the likelihood of the powers.

    The variance of a contrast is the weighted geometric mean of its variances, and their
    spread sets the degrees of freedom. The most probable node is the model that is reported.
    Contrasts like a trend are averaged under the space's `trend_prior`, unless one was learnt.
    """

    def __init__(
        self,
        space: ModelSpace,
        lag_sums: Floats,
        learnt: Floats | None,
        max_df: float = _MAX_BAND_DF,
    ) -> None:
        prior = space.prior if learnt is None else learnt
        self._space, self._prior, self._is_learnt = space, prior, learnt is not None
        self._discount = 1 / np.hypot(1, lag_sums[:, 0] / max_df)
        self._lag_sums = lag_sums
        expected, counts = space.project(lag_sums) * self._discount, lag_sums[:, 0] * self._discount
        self.table = BandTable(expected, counts, space.profiled, np.float32)
        proposal = (prior + space.prior) / 2
        picks = np.searchsorted(np.cumsum(proposal), (np.arange(_N_TEMPERED) + 0.5) / _N_TEMPERED)
        self.candidates, repeats = np.unique(picks, return_counts=True)
        self._tempered = BandTable(
            _TEMPERING * expected[self.candidates], _TEMPERING * counts, space.profiled, np.float32
        )
        tempered_prior = (repeats * (prior / proposal)[self.candidates])[:, None]
        self._tempered_terms = np.hstack([tempered_prior, tempered_prior * self._tempered.shapes])

    def likelihoods(self, power: Floats, log_unit: Floats) -> Floats:
        """Return the relative likelihood of every node, shape (targets, nodes)."""
        pieces = self.table.likelihoods(power * self._discount, log_unit)
        return np.vstack([weight for _, weight, _, _ in pieces])

    def posterior(self, estimates: Estimates) -> Floats:
        """Return the probability of every node, shape (targets, nodes)."""
        power, log_unit = estimates.extra["power"] / self._discount, estimates.extra["log_unit"]
        weights = self.likelihoods(power, log_unit) * self._prior
        return weights / weights.sum(axis=1, keepdims=True)

    def estimate(self, power: Floats, log_unit: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and the shape that each target's weights should have."""
        space, table, count = self._space, self.table, len(power)
        power = power * self._discount
        best = table.best(power, log_unit, self._prior)
        ratio, log_scale = table.compare(power, log_unit, table.shapes[best], table.sizes[best])
        hurst, hurst_stderr = np.full((2, count), np.nan)
        misfit: Floats = np.ones(count)
        if (exponents := space.hurst(space.nodes)) is not None:
            for part, weight, _, _ in table.likelihoods(power, log_unit):
                mass, first, second = (weight @ (self._prior * exponents ** np.c_[:3]).T).T
                hurst[part] = first / mass
                hurst_stderr[part] = np.sqrt(np.maximum(second / mass - hurst[part] ** 2, 0))
        if space.is_single_model:
            misfit = misfit_p_value(
                ratio, table.counts, space.n_free + space.profiled, MISFIT_LEVEL
            )
        estimates = Estimates(
            space.nodes[best],
            log_scale,
            hurst,
            hurst_stderr,
            misfit,
            np.ones(count, np.intp),
            np.ones(count, bool),
            {"power": power, "log_unit": log_unit, "best": best.astype(np.int32)},
        )
        shape = np.empty(power.shape)
        for part, weight, _, _ in self._tempered.likelihoods(_TEMPERING * power, log_unit):
            sums = weight @ like(self._tempered_terms, weight)
            shape[part] = sums[:, 1:] / sums[:, :1]
        return estimates, shape

    def spread(
        self, estimates: Estimates, variances: Floats, marginal: Floats, level: Bools
    ) -> Spread:
        """Average each node's variance of each contrast. Unbounded noise identifies no `level`."""
        prior, share = self._prior, np.zeros(len(level))
        if not self._is_learnt:
            if (trend_prior := self._space.trend_prior) is not None:
                share = np.interp(np.log(variances[-1]), np.log(_TREND_RANGE), (0, 1)) * ~level
                prior = np.outer(prior, 1 - share) + np.outer(trend_prior, share)
            variances = self._bias_corrected(variances)
        power, log_unit, best = (estimates.extra[key] for key in ("power", "log_unit", "best"))
        log_variance, log_variance_var = self.table.log_variance_moments(
            power, log_unit, variances, prior, best
        )
        # A trend's doubt goes partly into its variance: under 2 df a t has needlessly long tails.
        log_variance += share * log_variance_var / 4
        log_variance[np.ix_(np.isinf(self._space.variance(estimates.params)), level)] = np.inf
        df = satterthwaite(log_variance_var + 2 * self._space.profiled / self.table.total)
        return Spread(np.exp(log_variance / 2), np.maximum(df, 1 + share))

    def widened_by_misfit(
        self,
        spread: Spread,
        estimates: Estimates,
        variances: Floats,
        marginal: Floats,
        level: Bools,
    ) -> Spread:
        """Widen the error bars of slow contrasts in targets whose bands reject every model.

        Such a contrast uses up the slowest noise, so its variance is extrapolated from the faster
        bands. That is only as good as the model, so here the slow bands count as much as the fast.
        """
        if self._space.trend_prior is None:
            return spread
        share = np.interp(np.log(variances[-1]), np.log(_SLOW_RANGE), (0, 1)) * ~level
        if not share.any():
            return spread
        table, extra = self.table, estimates.extra
        model = table.shapes[extra["best"]], table.sizes[extra["best"]]
        ratio = table.compare(extra["power"], extra["log_unit"], *model)[0]
        p_value = misfit_p_value(ratio, table.counts, self._space.n_free + 1, _MISFIT_LEVEL)
        if len(rows := np.flatnonzero(p_value < _MISFIT_LEVEL)):
            loose, some = self._loosened, estimates[rows]
            power = some.extra["power"] * loose._discount / self._discount
            best = loose.table.best(power, some.extra["log_unit"], self._prior)
            some = dataclasses.replace(some, extra=some.extra | {"power": power, "best": best})
            wide = loose.spread(some, variances, marginal, level)
            share = share * np.minimum(np.log10(_MISFIT_LEVEL / (p_value[rows, None] + 1e-300)), 1)
            with np.errstate(invalid="ignore"):  # a level's error may be infinite in both
                spread.stderr[rows] *= np.fmax(wide.stderr / spread.stderr[rows], 1) ** share
            spread.df[rows] *= np.minimum(wide.df / spread.df[rows], 1) ** share
        return spread

    @functools.cached_property
    def _loosened(self) -> "BandAverage":
        return BandAverage(self._space, self._lag_sums, None, _MISFIT_BAND_DF)

    def _bias_corrected(self, variances: Floats) -> Floats:
        """Remove the shrinkage towards other models that averaging causes if a node is true.

        A prior that was learnt describes the targets, so its shrinkage is right and is left alone.
        """
        weights, offset = self._expected_posterior
        logs = np.log(variances) - self.table.sizes[:, None]
        logs -= logs.mean(axis=0)
        return variances * np.exp(
            np.clip(logs - weights @ logs - offset[:, None], -_MAX_BIAS, _MAX_BIAS)
        )

    @functools.cached_property
    def _expected_posterior(self) -> tuple[Floats, Floats]:
        """The weights on the nodes given each node's expected powers, and the mean log scale."""
        table, count = self.table, len(self._prior)
        weights, offset = np.empty((count, count)), np.empty(count)
        expected = table.counts * np.exp(table.shapes)
        for part, weight, excess, base in table.likelihoods(expected, np.zeros(count)):
            weights[part] = weight * self._prior
            weights[part] /= weights[part].sum(axis=1, keepdims=True)
            offset[part] = np.einsum("gh,gh->g", weights[part], excess) + base
        return weights, offset
