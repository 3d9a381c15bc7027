"""Learning the prior over noise models from the targets themselves."""

import dataclasses

import numpy as np

from ..._arrays import Floats, Ints
from ..._bands._average import BandAverage
from ..._bands._noise import BandNoise
from ..._problem._problem import Problem
from ._reml import WaveletREML

_MOST_TARGETS = 2000
#: Correlations between targets are measured within blocks of this many numbers.
_COMPARED = 2**22
_EM_STEPS = 30
_PSEUDO_TARGETS = 1.0


def pooling_targets(n_targets: int) -> Ints:
    """Return the evenly spaced targets that the prior is learnt from."""
    return np.unique(np.linspace(0, n_targets - 1, _MOST_TARGETS).round().astype(np.intp))


def pooled(method: WaveletREML, problem: Problem) -> WaveletREML:
    """Return the method with a prior fitted by EM to the pooling targets."""
    start, picks = method.space.prior, pooling_targets(problem.y.shape[1])
    likelihoods, weights = [], []
    for part in problem.parts(picks):
        if part.design.residual_df <= method.space.n_free:
            continue
        noise = BandNoise(method.space, part.design, method.wavelet, method.level, start)
        assert isinstance(noise.search, BandAverage)
        for targets, _, residuals, log_unit in part.blocks(method.space.may_be_smooth, _COMPARED):
            likelihoods.append(noise.search.likelihoods(noise.power(residuals), log_unit))
            weights.append(np.full(len(targets), independent_share(residuals)))
    prior = (
        _expectation_maximisation(np.vstack(likelihoods), np.concatenate(weights), start)
        if weights
        else start
    )
    return dataclasses.replace(method, prior=prior)


def independent_share(residuals: Floats) -> float:
    """Return the effective number of independent targets, as a share of their number.

    Powers of two series with correlation r have correlation r², so the mean of r² over pairs,
    less what chance gives, sets the effective number. Differences keep that chance near 1 / n.
    """
    increments = np.diff(residuals[:, :: 1 + residuals.shape[1] // 300], axis=0)
    increments /= np.maximum(np.linalg.norm(increments, axis=0), np.finfo(float).tiny)
    n, count = increments.shape
    if count == 1:
        return 1.0
    mean_r2 = (((increments.T @ increments) ** 2).sum() - count) / (count * (count - 1)) - 1.5 / n
    return 1 / (1 + (residuals.shape[1] - 1) * max(float(mean_r2), 0))


def _expectation_maximisation(likelihoods: Floats, weights: Floats, start: Floats) -> Floats:
    prior, likelihoods = start, likelihoods.astype(float)
    for _ in range(_EM_STEPS):
        counts = prior * (weights / (likelihoods @ prior) @ likelihoods)
        prior = (counts + _PSEUDO_TARGETS * start) / (weights.sum() + _PSEUDO_TARGETS)
    return prior
