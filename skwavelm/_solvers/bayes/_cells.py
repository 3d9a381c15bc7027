"""Rules for integrating over d: on every cell of the lattice, or on two in five."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Ints, like

#: A posterior whose standard deviation spans this many cells loses nothing on every third.
SMOOTH_CELLS = 2.5
#: The cells at each end that all count, since priors and a level's variance have poles there.
_END = 10


class Cells(NamedTuple):
    """Some cells of a model, which has a lattice of d for each share of white noise.

    Attributes
    ----------
    rows : ndarray of shape (cells,)
        Their rows in the model's tables.
    interpolation : ndarray of shape (cells / shares, knots / shares)
    log_weight : ndarray of shape (cells,)
        The model's, plus the log of the number of cells that each stands for.
    """

    rows: Ints
    interpolation: Floats
    log_weight: Floats

    def from_knots(self, values: Floats) -> Floats:
        """Interpolate the columns of `values` to the cells."""
        return _for_each_share(self.interpolation, values)

    def to_knots(self, weights: Floats) -> Floats:
        """Return the weights of the knots that give the same means as these of the cells."""
        return _for_each_share(self.interpolation.T, weights)

    def thinned(self) -> "Cells":
        """Keep every third cell between the ends.

        The midpoint rule on a bell-shaped curve errs only where its step changes, by a third of
        the slope there (Euler–Maclaurin). The cells around those two places make up for it.
        """
        size = len(self.interpolation)
        counts, last = np.ones(size), size - _END - (size - 2 * _END) % 3
        counts[_END:last] = np.resize([0, 3, 0], last - _END)
        around = np.array([-3, -2, -1, 1, 4])
        # On a polynomial, the fine sum less the coarse one is -f'/3 + 7f'''/72 at the joint.
        change = np.linalg.solve(
            np.vander(around + 0.5, increasing=True).T, [0, -1 / 3, 0, 7 / 12, 0]
        )
        counts[_END + around] += change
        counts[last - 1 - around] += change
        everywhere = np.resize(counts, len(self.rows))
        kept = np.flatnonzero(everywhere)
        log_weight = self.log_weight[kept] + np.log(everywhere[kept])
        return Cells(self.rows[kept], self.interpolation[counts > 0], log_weight)


def _for_each_share(matrix: Floats, values: Floats) -> Floats:
    by_share = values.reshape(len(values) // matrix.shape[1], matrix.shape[1], values.shape[1])
    return (like(matrix, values) @ by_share).reshape(len(by_share) * len(matrix), values.shape[1])
