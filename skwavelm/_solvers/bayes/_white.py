"""The model with added white noise: one lattice of d for each share that it may have."""

import numpy as np

from ..._arrays import Floats
from ..._problem._design import Design
from ._model import Model, Options, Statistics, refuse_too_wide
from ._prior import Lattice
from ._statistics import WaveletBands

_FEWEST_SHARES, _MOST_SHARES = 12, 32
_TABLES = "params", "factor", "to_means", "marginal", "log_size", "log_weight", "_log_likelihood"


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
        self.df, self._inner, self._options = first.df, first._inner, options
        self._prior_rows, self._prior_values = first._prior_rows, first._prior_values
        for name in _TABLES:
            setattr(self, name, np.concatenate([getattr(own, name) for own in self._models]))
        for own, factor in zip(self._models, np.split(self.factor, count), strict=True):
            own.factor = factor  # a view, so that the largest table is held once
        self.log_weight += np.repeat(np.log(np.diff(points[::2])), len(self.lattice))

    def conditionals(self, statistics: Statistics) -> tuple[Floats, Floats]:
        """Return those of every share."""
        logs, white = zip(*(own.conditionals(statistics) for own in self._models), strict=True)
        return np.concatenate(logs), np.concatenate(white)

    def misfit(self, power: Floats) -> Floats:
        """Return the p-value of the share that fits best."""
        return np.max([own.misfit(power) for own in self._models], axis=0)
