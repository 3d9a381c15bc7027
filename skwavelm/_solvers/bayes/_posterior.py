"""The posterior of a few targets over some cells of the lattice."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Floats, like
from ._cells import Cells
from ._mixture import quick_exp, weighted_sum
from ._model import Model, Statistics


class Posterior:
    """The posterior of a few targets, which lie along the last axis of every array.

    It is worked out in the precision of the statistics.

    Attributes
    ----------
    weights, log_squares : ndarray of shape (cells, targets)
        The probability of each cell, and its log sum of squares.
    log_weights : ndarray of shape (cells, targets)
        The log of `weights`, which also holds where they are too small to count in a mean.
    knot_weights : ndarray of shape (knots, targets)
        They give the posterior mean of anything smooth from its values at the knots.
    excess, scales : ndarray of shape (cells, targets)
        `log_squares` less their mean, and the mean of σ² in each cell times its probability.
    mean_log_squares, log_evidence : ndarray of shape (targets,)
    """

    def __init__(self, model: Model, cells: Cells, statistics: Statistics) -> None:
        self.model, self.statistics, self.log_unit = model, statistics, statistics.log_unit
        at_knots, self._white = model.conditionals(statistics)
        self.cells, self.log_squares = cells, model.log_squares(at_knots, cells, self.log_unit)
        logs = self.log_squares * (-model.df / 2)
        logs += like(cells.log_weight[:, None] - (most := cells.log_weight.max()), logs)
        logs -= (top := logs.max(axis=0))
        self.weights = quick_exp(logs)
        self.weights /= (total := self.weights.sum(axis=0))
        logs -= np.log(total)
        self.log_weights = logs
        self.log_evidence = most - model.df * self.log_unit + top + np.log(total)
        self._take_means()

    def weigh_by(self, visits: NDArray[Any]) -> None:
        """Take the weights from the counts of a sampler's visits, shape (targets, cells)."""
        self.weights = visits.T / visits.sum(axis=1)
        with np.errstate(divide="ignore"):
            self.log_weights = np.log(self.weights)
        self._take_means()

    def _take_means(self) -> None:
        # Not cached properties: before Python 3.12, threads take turns at those.
        self.knot_weights = self.cells.to_knots(self.weights)
        self.mean_log_squares = weighted_sum(self.weights, self.log_squares)
        self.excess = self.log_squares - self.mean_log_squares
        self.scales = quick_exp(self.excess)
        self.scales *= self.weights
        self.scales *= np.exp(self.mean_log_squares) / (self.model.df - 2)

    @property
    def means(self) -> Floats:
        """The coordinates' means given d, shape (knots, rank, targets).

        They are counted from the fit whose residuals the statistics describe.
        """
        return self.model.to_means @ self._white

    @property
    def mean(self) -> Floats:
        """The mean of `means` over d."""
        weighted = self._white * self.knot_weights[:, None]
        return np.tensordot(like(self.model.to_means, weighted), weighted, ([0, 2], [0, 1]))

    def shifts(self, contrasts: Floats) -> Floats:
        """Return how far each knot moves the contrasts' means, shape (knots, q, targets)."""
        to_means = self.model.to_means
        means = like(contrasts[:, : to_means.shape[1]] @ to_means, self._white) @ self._white
        return means - np.einsum("mt,mqt->qt", self.knot_weights, means)

    def noise_var(self) -> Floats:
        """Return the mean of the marginal variance at the median of d, in the targets' units.

        Its mean over d hardly exists, as it grows without bound towards d = 1/2. This needs all
        the cells.
        """
        lattice, targets = self.model.lattice, np.arange(len(self.log_unit))
        total = lattice.over_d(like(self.model.marginal[:, None], self.scales) * self.scales)
        weights = lattice.over_d(self.weights)
        middle = np.interp(lattice.quantile(weights, 0.5), lattice.nodes, np.arange(len(lattice)))
        below = np.minimum(middle.astype(np.intp), len(lattice) - 2)
        cells = np.array([below, below + 1])
        # A sampler may never have visited one of the two cells.
        nearness = (1 - np.abs(cells - middle)) * (weights[cells, targets] > 0)
        means = total[cells, targets] / np.maximum(weights[cells, targets], 1e-37)
        return weighted_sum(nearness, means) / nearness.sum(axis=0)
