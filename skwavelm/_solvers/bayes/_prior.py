"""The priors of the Bayesian model, and the lattice on which d is integrated out."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import linalg, special

from ..._arrays import Floats
from ..._problem._design import Design
from ...noise import ARFIMA, FGN, Noise, White
from ...noise._base import Shapes
from ...noise._space import ModelSpace
from ._axes import fixed_rotation

#: The standard error of d from n rows is about this over the root of n.
STDERR_OF_D = np.sqrt(6) / np.pi
#: The marginal variance has no posterior mean unless the range stops short of d = 1/2.
_MARGIN = 1e-3


class MemoryRange(ModelSpace):
    """ARFIMA or fGn with d = H - 1/2 in a range. The first parameter is d itself.

    With `white`, the second is the share of white noise in the variance of first differences,
    which is finite for every d. That variance stays what it is without the white noise.
    """

    is_single_model = profiled = True
    n_free = 2  # d, and one more degree of freedom so that σ² has a posterior mean
    white = False

    def __init__(self, fgn: bool, low: float, high: float, span: int, white: bool = False) -> None:
        self.span, self.is_stationary, self.white = span, high <= 0.5, white
        self._noise = FGN() if fgn else ARFIMA()
        top = 0.5 - _MARGIN if self.is_stationary else ARFIMA.bounds["d"][1]
        self.low, self.high = np.clip([low, high], _MARGIN - 0.5, top).tolist()
        if self.low >= self.high:
            raise ValueError(
                f"d_range=({low}, {high}) leaves no room: d is followed from {_MARGIN - 0.5} to "
                f"{top}. Widen the range."
            )
        self.nodes, self.prior = np.array([[self.low], [self.high]]), np.full(2, 0.5)
        if white:
            self.nodes, self.n_free = np.column_stack([self.nodes, [0.0, 0.0]]), 3

    def covariance(self, params: Floats, n: int) -> Floats:
        """Return each model's (generalised) autocovariance at n lags."""
        share, white = self._white_noise(params)
        gamma = self._noise._kernel(self._shapes(params), n)
        gamma *= 1 - share[:, None]
        gamma[:, 0] += white
        return gamma

    def variance(self, params: Floats) -> Floats:
        """Return each model's marginal variance, infinite if it is not stationary."""
        share, white = self._white_noise(params)
        return (1 - share) * self._noise._gain(self._shapes(params)) + white

    def project(self, lag_sums: Floats) -> Floats:
        """Return the expected values of some quadratic forms at the two ends of the range."""
        return self.covariance(self.nodes, lag_sums.shape[1]) @ lag_sums.T

    def model(self, params: Floats, scale: float) -> Noise:
        """Return one value of d as a fully given model."""
        (share,), (white,) = self._white_noise(params[None])
        memory = self._noise._with(self._shapes(params[None]), 0, scale * (1 - share))
        return memory + White(float(scale * white)) if self.white else memory

    def hurst(self, params: Floats) -> Floats:
        """Return d + 1/2."""
        return params[:, 0] + 0.5

    def innovation_var(self, params: Floats) -> Floats | None:
        """Return 1 for ARFIMA alone, whose scale is its innovation variance."""
        return np.ones(len(params)) if isinstance(self._noise, ARFIMA) and not self.white else None

    def _white_noise(self, params: Floats) -> tuple[Floats, Floats]:
        """Return the share of white noise, and its variance."""
        if not self.white:
            return np.zeros(len(params)), np.zeros(len(params))
        variance, lag_one = self._noise._kernel(self._shapes(params), 2).T
        return params[:, 1], params[:, 1] * (variance - lag_one)

    def _shapes(self, params: Floats) -> Shapes:
        is_fgn = isinstance(self._noise, FGN)
        return {"hurst": self.hurst(params)} if is_fgn else {"d": params[:, 0]}


class Priors(NamedTuple):
    """The priors on d, σ² and the coefficients β of X.

    Attributes
    ----------
    d : tuple
        The two shapes of the Beta distribution over the range of d.
    df, squares : float
        σ² is inverse gamma with shape ``df / 2`` and scale ``squares / 2``.
    root, mean : ndarray of shapes (k, columns) and (columns,)
        ``root @ (β - mean) / σ`` is standard normal. Other directions are flat.
    """

    d: tuple[float, float]
    df: float
    squares: float
    root: Floats
    mean: Floats

    def pseudo_rows(self, design: Design) -> tuple[Floats, Floats]:
        """Return the prior on β as rows over the design's basis, and the values they observe.

        What the rows cannot determine (collinear and spike columns) is integrated out.
        """
        p = len(self.mean)
        rows, spikes = np.split(self.root @ design.transfer[:p], [design.rank], axis=1)
        values = self.root @ self.mean
        if not len(rows):
            return rows, values
        loose = ~design.estimable(np.eye(p, len(design.transfer)))
        free = [self.root[:, loose] @ design._undetermined(design._outputs[:p][loose]), spikes]
        free = [linalg.orth(part, 1e-9) for part in free if part.any()]
        if free:
            span = linalg.null_space(np.hstack(free).T, 1e-9)
            kept = (span @ fixed_rotation(span)).T
            rows, values = kept @ rows, kept @ values
        return rows, values

    def log_constant(self) -> float:
        """Return the logarithm of the constant in the density of σ²; 0 if it is improper."""
        if not (self.df and self.squares):
            return 0.0
        return float(self.df / 2 * np.log(self.squares / 2) - special.gammaln(self.df / 2))


class Lattice:
    """Cells over the range of d, a quarter of a standard error wide and finer towards the ends.

    Attributes
    ----------
    edges, nodes : ndarray of shapes (cells + 1,) and (cells,)
        The cells' limits and middles, evenly spaced in the angle whose cosine is linear in d.
    log_prior : ndarray of shape (cells,)
        The exact prior probability of each cell.
    """

    def __init__(self, space: MemoryRange, beta: tuple[float, float], n: int) -> None:
        self._low, self.width = space.low, space.high - space.low
        needed = max(8 * self.width * np.sqrt(n), min(12 * np.sqrt(sum(beta)), 1024), 128)
        points = np.sin(np.linspace(0, np.pi / 2, 2 * int(needed) + 1)) ** 2
        share = points[::2]
        self.edges, self.nodes = (self._low + self.width * own for own in (share, points[1::2]))
        below = special.betainc(*beta, share)
        above = special.betainc(*beta[::-1], share[::-1])
        mass = np.where(below[:-1] < 0.5, np.diff(below), -np.diff(above))
        # Where the mass underflows the density stands in, so that a chain can climb out.
        density = np.subtract(beta, 1) @ np.log([points[1::2], points[-2::-2]])
        far = density - special.betaln(*beta) + np.log(np.diff(share))
        self.log_prior = np.where(mass > 1e-280, np.log(np.maximum(mass, 1e-280)), far)

    def __len__(self) -> int:
        return len(self.nodes)

    def knots(self, count: int) -> tuple[Floats, Floats]:
        """Return Chebyshev points, and the matrix that interpolates from them to the nodes."""
        points = self._low + self.width * (chebyshev.chebpts1(count) + 1) / 2
        return points, self.interpolation(count, self.nodes)

    def interpolation(self, count: int, d: Floats) -> Floats:
        """Return the matrix that interpolates from `count` Chebyshev points to these values."""
        to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
        return chebyshev.chebvander(2 * (d - self._low) / self.width - 1, count - 1) @ to_series

    def d_at(self, position: Floats) -> Floats:
        """Return d at positions that count cells, and parts of a cell, from the lower end."""
        cell = position.astype(np.intp)
        widths = np.diff(self.edges).take(cell, mode="clip")
        return self.edges.take(cell) + (position - cell) * widths

    def width_at(self, d: Floats) -> Floats:
        """Return the width of the cells around these values."""
        share = np.clip((d - self._low) / self.width, 0, 1)
        return np.pi * self.width / len(self) * np.sqrt(share * (1 - share))

    def over_d(self, values: Floats) -> Floats:
        """Add up the rows that belong to the same d and to different shares of white noise."""
        if len(values) == len(self):
            return values
        return values.reshape(-1, len(self), values.shape[1]).sum(axis=0)

    def quantile(self, weights: Floats, probability: float) -> Floats:
        """Return the quantile of d for each column of probabilities of the cells."""
        weights, columns = self.over_d(weights), np.arange(weights.shape[1])
        # Running sums are slow, so stretches of cells are searched first, and then one stretch.
        step = int(np.sqrt(len(self)))
        starts = np.arange(0, len(self), step)
        before = (starts[:, None] > np.arange(len(self))).astype(weights.dtype) @ weights
        stretch = (before[1:] < probability).sum(axis=0)
        cells = np.minimum(starts[stretch] + np.arange(step)[:, None], len(self) - 1)
        masses = weights[cells, columns]
        through = before[stretch, columns] + np.tri(step) @ masses
        own = np.minimum((through < probability).sum(axis=0), step - 1), columns
        beyond = np.clip((through[own] - probability) / masses[own], 0, 1)
        return self.d_at(cells[own] + 1 - beyond)
