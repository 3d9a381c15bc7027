"""Averaging over noise models and their scales, where known errors add to the band powers."""

import numpy as np
from scipy import special

from .._arrays import IN_CACHE, Bools, Floats, chunks
from ..noise._space import ModelSpace
from ._average import _MAX_BAND_DF, _N_TEMPERED, _TEMPERING, _TREND_RANGE
from ._bands import misfit_p_value
from ._estimates import MISFIT_LEVEL, Estimates, Spread, satterthwaite

#: The smallest scale of a model: that at which it adds this many standard errors to the powers.
_FAINTEST = 0.5
_N_SCALES, _SCORING_STEPS = 12, 8
#: The models that may give the regression weights are each taken at these log multiples of it.
_WEIGHTING_SCALES = np.r_[0:16, 18, 21, 25.0]


class KnownErrorAverage:
    """Like `BandAverage`, for powers whose expectation is ``scale * model + errors``.

    The scale no longer factors out, so each model's is integrated over, with a prior that is flat
    in its logarithm down to where the errors hide the noise.

    Attributes
    ----------
    counts : ndarray of shape (bands,)
    candidates, log_scales : ndarray of shape (weighting models,)
        The node and the scale of the models that may give the regression weights.
    shapes : ndarray of shape (weighting models, bands)
        The log of their expected power per degree of freedom.
    """

    def __init__(self, space: ModelSpace, lag_sums: Floats, counts: Floats, errors: Floats) -> None:
        self._space, self._df = space, counts
        self.counts = counts / np.hypot(1, counts / _MAX_BAND_DF)
        self._unit = float(errors.sum() / counts.sum())  # all variances are counted in this
        self._errors = np.maximum(errors / counts / self._unit, 1e-12)
        expected = space.project(lag_sums) / counts
        self._expected = np.maximum(expected, 1e-20 * np.abs(expected).max(axis=1, keepdims=True))
        self._floor = _FAINTEST / np.sqrt((self._expected / self._errors) ** 2 @ counts / 2)
        picks = np.searchsorted(
            np.cumsum(space.prior), (np.arange(_N_TEMPERED) + 0.5) / _N_TEMPERED
        )
        nodes = np.unique(picks)
        scales = np.outer(self._floor[nodes], np.exp(_WEIGHTING_SCALES))
        scales = scales if space.profiled else np.full((len(nodes), 1), 1 / self._unit)
        self.candidates = np.repeat(nodes, scales.shape[1])
        self.log_scales = np.log(scales.ravel() * self._unit)
        self.shapes = np.log(scales.reshape(-1, 1) * self._expected[self.candidates] + self._errors)

    def estimate(self, power: Floats, log_unit: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and the shape that each target's weights should have."""
        space, count = self._space, len(power)
        log_power = np.log(np.maximum(power / self._df, 1e-300)) + 2 * log_unit[:, None]
        mean_power = np.exp(np.minimum(log_power - np.log(self._unit), 200))
        best, scale, shape = np.empty(count, np.intp), np.empty(count), np.empty(power.shape)
        hurst, hurst_stderr = np.full((2, count), np.nan)
        exponents = space.hurst(space.nodes)
        for part in self._pieces(count):
            modes, _, logs = self._likelihoods(mean_power[part])
            logs = special.logsumexp(logs, axis=2)
            weight = special.softmax(logs + np.log(space.prior), axis=1)
            best[part] = weight.argmax(axis=1)
            scale[part] = modes[np.arange(len(modes)), best[part]]
            tempered = special.softmax(_TEMPERING * logs + np.log(space.prior), axis=1)
            shape[part] = np.einsum("tm,tmb->tb", tempered, np.log(self._means(modes)))
            if exponents is not None:
                hurst[part] = weight @ exponents
                hurst_stderr[part] = np.sqrt(
                    np.maximum(weight @ exponents**2 - hurst[part] ** 2, 0)
                )
        misfit: Floats = np.ones(count)
        if space.is_single_model:
            ratio = mean_power / (scale[:, None] * self._expected[best] + self._errors)
            misfit = misfit_p_value(ratio, self.counts, space.n_free + space.profiled, MISFIT_LEVEL)
        steps, done = np.ones(count, np.intp), np.ones(count, bool)
        fields = space.nodes[best], np.log(scale * self._unit), hurst, hurst_stderr, misfit
        return Estimates(*fields, steps, done, {"mean_power": mean_power}), shape

    def posterior(self, estimates: Estimates) -> Floats:
        """Return the probability of every node, shape (targets, nodes)."""
        power = estimates.extra["mean_power"]
        logs = [
            special.logsumexp(self._likelihoods(power[p])[2], 2) for p in self._pieces(len(power))
        ]
        return special.softmax(np.vstack(logs) + np.log(self._space.prior), axis=1)

    def spread(
        self, estimates: Estimates, variances: Floats, from_errors: Floats, level: Bools
    ) -> Spread:
        """Average each contrast's variance: a node's times its scale, plus that `from_errors`."""
        space, power = self._space, estimates.extra["mean_power"]
        share, trend_prior = np.zeros(len(level)), space.prior
        if space.trend_prior is not None:
            share = np.interp(np.log(variances[-1]), np.log(_TREND_RANGE), (0, 1)) * ~level
            trend_prior = space.trend_prior
        priors = np.outer(1 - share, space.prior) + np.outer(share, trend_prior)
        mean, doubt = np.empty((2, len(power), len(level)))
        for part in self._pieces(len(power)):
            _, scales, logs = self._likelihoods(power[part])
            likelihood = np.exp(np.maximum(logs - logs.max(axis=(1, 2), keepdims=True), -300))
            for c, prior in enumerate(priors):
                weight = likelihood * prior[:, None]
                weight /= weight.sum(axis=(1, 2), keepdims=True)
                values = np.log(scales * self._unit * variances[:, c, None] + from_errors[c])
                mean[part, c] = np.einsum("tms,tms->t", weight, values)
                values -= mean[part, c, None, None]
                doubt[part, c] = np.einsum("tms,tms->t", weight, values**2)
        mean += share * doubt / 4  # as in `BandAverage`
        mean[np.ix_(np.isinf(space.variance(estimates.params)), level)] = np.inf
        return Spread(np.exp(mean / 2), np.maximum(satterthwaite(doubt + 2e-9), 1 + share))

    def _pieces(self, count: int) -> list[slice]:
        return list(chunks(count, self._expected.size, IN_CACHE))

    def _means(self, scales: Floats) -> Floats:
        return scales[:, :, None] * self._expected + self._errors

    def _likelihoods(self, power: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each model's best scale, scales around it, and the log of the mass at those."""
        power, counts = power[:, None], self.counts
        modes = np.full((len(power), len(self._floor)), 1 / self._unit)
        scales, log_width = modes[:, :, None], np.zeros(modes.shape)
        if self._space.profiled:
            modes = (power / self._expected) @ counts / counts.sum() + self._floor
            for _ in range(_SCORING_STEPS):
                means = self._means(modes)
                slopes = self._expected / means
                information = slopes**2 @ counts
                step = (slopes * (power / means - 1)) @ counts / information
                modes = np.maximum(modes + step, np.maximum(modes / 30, self._floor))
            error = np.sqrt(2 / information) / modes
            low = np.maximum(np.log(modes) - 4 * error, np.log(self._floor))
            width = np.log(modes) + 5 * np.log1p(np.minimum(error, 3)) - low
            places = (np.arange(_N_SCALES) + 0.5) / _N_SCALES
            scales, log_width = np.exp(low[:, :, None] + width[:, :, None] * places), np.log(width)
        logs = np.empty(scales.shape)
        for k in range(scales.shape[2]):
            means = self._means(scales[:, :, k])
            logs[:, :, k] = log_width - (np.log(means) + power / means) @ counts / 2
        return modes, scales, logs
