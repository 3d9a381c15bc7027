"""Learning the prior over noise models from the targets themselves."""

import dataclasses

import numpy as np

from .._arrays import Floats, chunks
from .._problem._problem import Problem
from ._band_average import BandAverage
from ._band_noise import BandNoise
from ._blocks import BlockReader
from ._wavelet_reml import WaveletREML

_MOST_TARGETS = 2000
_EM_STEPS = 30
_PSEUDO_TARGETS = 1.0


def pooled(method: WaveletREML, problem: Problem) -> WaveletREML:
    """Return the method with a prior fitted by EM to evenly spaced targets."""
    start = method.space.prior
    picks = np.unique(np.linspace(0, problem.y.shape[1] - 1, _MOST_TARGETS).astype(np.intp))
    likelihoods, weights = [], []
    for (_, columns), design, rows in problem.parts(picks):
        if design.residual_df <= method.space.n_free:
            continue
        read = BlockReader(problem.y, rows, design)
        noise = BandNoise(method.space, design, method.wavelet, method.level, start)
        assert isinstance(noise.search, BandAverage)
        for part in chunks(len(columns), len(design.rows), 2**22):
            good, residuals, log_unit = read(columns[part]).usable()
            if len(good):
                likelihoods.append(noise.search.likelihoods(noise.power(residuals), log_unit))
                weights.append(np.full(len(good), _independent_share(residuals)))
    prior = (
        _expectation_maximisation(np.vstack(likelihoods), np.concatenate(weights), start)
        if weights
        else start
    )
    return dataclasses.replace(method, prior=prior)


def _independent_share(residuals: Floats) -> float:
    return 1.0


def _expectation_maximisation(likelihoods: Floats, weights: Floats, start: Floats) -> Floats:
    prior, likelihoods = start, likelihoods.astype(float)
    for _ in range(_EM_STEPS):
        counts = prior * (weights / (likelihoods @ prior) @ likelihoods)
        prior = (counts + _PSEUDO_TARGETS * start) / (weights.sum() + _PSEUDO_TARGETS)
    return prior
