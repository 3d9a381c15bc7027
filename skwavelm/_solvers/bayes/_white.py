"""The model with added white noise: one lattice of d for each share that it may have."""

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._problem._design import Design
from ._model import Model, Options, Statistics, refuse_too_wide
from ._prior import Lattice
from ._statistics import WaveletBands

_FEWEST_SHARES, _MOST_SHARES = 12, 32
_TABLES = "params", "factor", "to_means", "marginal", "log_size", "log_weight", "_log_likelihood"


class WhiteModel(Model):
    """The cells and knots of several models, one after another.

    The cells of the share are finer towards the ends, since on a long record a little of either
    component matters. Jeffreys' prior multiplies the Beta prior of d.
    """

    def __init__(self, options: Options, design: Design) -> None:
        n, space = len(design.rows), options.space
        count = int(np.clip(np.sqrt(n) / 2, _FEWEST_SHARES, _MOST_SHARES))
        self.lattice = Lattice(space, options.priors.d, n)
        refuse_too_wide(design, count * len(self.lattice))
        self.bands = WaveletBands(design, space, self.lattice, options.wavelet)
        points = np.sin(np.linspace(0, np.pi / 2, 2 * count + 1)) ** 2
        self._models = [Model(options, design, self.bands.with_white(s)) for s in points[1::2]]
        first = self._models[0]
        self.df, self._inner, self._options = first.df, first._inner, options
        self._prior_rows, self._prior_values = first._prior_rows, first._prior_values
        for name in _TABLES:
            setattr(self, name, np.concatenate([getattr(own, name) for own in self._models]))
        for own, factor in zip(self._models, np.split(self.factor, count), strict=True):
            own.factor = factor  # a view, so that the largest table is held once
        prior: Floats = np.repeat(np.log(np.diff(points[::2])), len(self.lattice))
        if options.jeffreys:
            prior += log_jeffreys(self.params[:, 0], self.params[:, 1], n)
            prior -= special.logsumexp(prior + np.tile(self.lattice.log_prior, count))
        self.log_weight += prior

    def conditionals(self, statistics: Statistics) -> tuple[Floats, Floats]:
        """Return those of every share."""
        logs, white = zip(*(own.conditionals(statistics) for own in self._models), strict=True)
        return np.concatenate(logs), np.concatenate(white)

    def misfit(self, power: Floats) -> Floats:
        """Return the p-value of the share that fits best."""
        return np.max([own.misfit(power) for own in self._models], axis=0)


def log_jeffreys(d: Floats, share: Floats, n: int) -> Floats:
    """Return the log of Jeffreys' prior under Whittle's likelihood, up to a constant.

    Uniform priors would put most of their mass on noise that is all but white, as every share
    gives that near d = 0, and every d near a share of 1. Long memory under white noise would then
    be missed, and a trend found too often. This prior counts each distinct spectrum once.
    """
    frequencies = np.geomspace(np.pi / n, np.pi, 129)[1::2]
    weights, slope = frequencies / frequencies.sum(), -2 * np.log(2 * np.sin(frequencies / 2))
    memory = np.exp(d[:, None] * slope)
    memory *= ((1 - share) / (memory @ (weights * (1 - np.cos(frequencies)))))[:, None]
    # The log spectrum's derivatives are combinations of these two and a constant.
    part = memory / (memory + share[:, None])
    scores = np.stack([part, part * slope], axis=1)
    scores -= (scores @ weights)[:, :, None]
    information = np.linalg.det(scores * weights @ scores.swapaxes(1, 2))
    return np.log(np.maximum(information, 1e-300)) / 2 - np.log(share * (1 - share))
