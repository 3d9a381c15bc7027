"""The model with added white noise: one lattice of d for each share that it may have."""

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._problem._design import Design
from ._model import Model, Options, Statistics, refuse_too_wide
from ._prior import Lattice
from ._statistics import WaveletBands

_FEWEST_SHARES, _MOST_SHARES = 12, 32


class WhiteModel(Model):
    """The cells and knots of several models, one after another.

    The share of white noise has a uniform prior. Its cells are finer towards the ends, since on a
    long record a little of either component matters.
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
        self.df, self._inner = first.df, first._inner
        self.interpolation = sparse.block_diag([first.interpolation] * count, "csr")
        for name in ("params", "factor", "marginal", "log_weight", "_log_likelihood"):
            setattr(self, name, np.concatenate([getattr(own, name) for own in self._models]))
        for own, factor in zip(self._models, np.split(self.factor, count), strict=True):
            own.factor = factor  # a view, so that the largest table is held once
        self.log_weight += np.repeat(np.log(np.diff(points[::2])), len(self.lattice))

    def reduce(self, start: Floats, residuals: Floats, log_unit: Floats) -> Statistics:
        """Summarise targets, which is the same for every share."""
        return self._models[0].reduce(start, residuals, log_unit)

    def conditionals(self, statistics: Statistics) -> tuple[Floats, Floats]:
        """Return log S and m of every share."""
        logs, means = zip(*(own.conditionals(statistics) for own in self._models), strict=True)
        return np.concatenate(logs), np.concatenate(means)

    def misfit(self, power: Floats) -> Floats:
        """Return the p-value of the share that fits best."""
        return np.max([own.misfit(power) for own in self._models], axis=0)
