"""Four ways to say what is slow, each on the complete grid of one run."""

from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import fft, interpolate, linalg, signal

from .._arrays import Floats, Ints
from ..wavelet._dwt import DWT, max_level

_HIGHEST_DEGREE = 20


class Smoother(Protocol):
    """The slow series on a grid. `count` is their dimension, the constant included."""

    count: int

    def shapes(self) -> Floats:
        """Return columns of similar length that, with the constant, span the slow series."""

    def smooth(self, x: Floats) -> Floats:
        """Return the slow part of each column, in O(n log n) time."""


def smoother_for(method: str, n: int, period: float, detrend: bool) -> Smoother:
    """Return a method's smoother for n steps, with a cutoff of `period` steps."""
    half_cycles = min(int(2 * n / period + 1e-9), n - 1)
    if method == "cosine":
        cosines = _Cosines(n, 1 + half_cycles)
        return _WithEnds(cosines, n, (1, 2)) if detrend else cosines
    if n < 3:
        return _Cosines(n, n)
    if method == "wavelet":
        return _WithEnds(_CoarseLevels(n, period), n, (2, 3))
    count = min(2 + half_cycles, n)
    if method == "gaussian":
        return _Lines(n, count, period)
    return _Polynomial(n, count) if count <= _HIGHEST_DEGREE + 1 else _Spline(n, count)


class _Cosines:
    def __init__(self, n: int, count: int) -> None:
        self._n, self.count = n, count

    def shapes(self) -> Floats:
        return fft.idct(np.eye(self._n, self.count), axis=0, norm="ortho")

    def smooth(self, x: Floats) -> Floats:
        kept = fft.dct(x, axis=0, norm="ortho")[: self.count]
        return fft.idct(kept, n=self._n, axis=0, norm="ortho")


class _CoarseLevels:
    def __init__(self, n: int, period: float) -> None:
        # The smooth coefficients of level j hold the periods above 2^(j + 1). Two keep the ramp.
        level = int(np.clip(np.log2(period) - 1 + 1e-9, 1, max_level(n) - 1))
        self._dwt = DWT(n, "sym8", level=level)
        self._first = self._dwt.bands[-1].start
        self.count = n - self._first

    def shapes(self) -> Floats:
        return self._dwt.inverse(np.eye(self._dwt.n, self.count, -self._first))

    def smooth(self, x: Floats) -> Floats:
        coefficients = self._dwt.transform(x)
        coefficients[: self._first] = 0
        return self._dwt.inverse(coefficients)


class _WithEnds:
    """Adds the two lowest powers of time that a projection misses, which mends it at both ends."""

    def __init__(self, inner: Smoother, n: int, powers: tuple[int, int]) -> None:
        self._inner, self._n, self._powers = inner, n, powers
        self.count = min(inner.count + 2, n)

    @cached_property
    def _missed(self) -> Floats:
        trends = np.linspace(-1, 1, self._n)[:, None] ** self._powers
        left, singular, _ = np.linalg.svd(trends - self._inner.smooth(trends), full_matrices=False)
        left = left[:, singular > 1e-13 * np.sqrt(self._n)]
        return np.linalg.qr(left - self._inner.smooth(left))[0] if left.size else left

    def shapes(self) -> Floats:
        return np.hstack([self._inner.shapes(), self._missed])

    def smooth(self, x: Floats) -> Floats:
        return self._inner.smooth(x) + self._missed @ (self._missed.T @ x)


class _Polynomial:
    def __init__(self, n: int, count: int) -> None:
        self.count = count
        legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, n), count - 1)
        self._basis = np.linalg.qr(legendre)[0]

    def shapes(self) -> Floats:
        return self._basis

    def smooth(self, x: Floats) -> Floats:
        return self._basis @ (self._basis.T @ x)


class _Spline:
    """Cubic pieces, which stand in for a polynomial of too high a degree."""

    def __init__(self, n: int, count: int) -> None:
        self.count = count
        knots = np.pad(np.linspace(0, n - 1, count - 2), 3, mode="edge")
        self._basis = interpolate.BSpline.design_matrix(np.arange(float(n)), knots, 3)
        gram = self._basis.T @ self._basis
        bands = np.array([np.pad(gram.diagonal(k), (k, 0)) for k in (3, 2, 1, 0)])
        bands[-1] *= 1 + 1e-14  # with nearly as many terms as steps it is singular to rounding
        self._factor = linalg.cholesky_banded(bands)

    def shapes(self) -> Floats:
        return self._basis.toarray()

    def smooth(self, x: Floats) -> Floats:
        return self._basis @ linalg.cho_solve_banded((self._factor, False), self._basis.T @ x)


class _Lines:
    """Running lines. They are no projection, so their shapes are their leading singular vectors."""

    def __init__(self, n: int, count: int, period: float) -> None:
        self._n, self.count, self._period = n, count, period

    def shapes(self) -> Floats:
        line = _Polynomial(self._n, 2)
        # The smoother passes next to nothing of faster cosines than these.
        reached = self.smooth(_Cosines(self._n, min(2 * self.count + 8, self._n)).shapes())
        leading = np.linalg.svd(reached - line.smooth(reached), full_matrices=False)[0]
        return np.hstack([line.shapes(), leading[:, : self.count - 2]])

    def smooth(self, x: Floats) -> Floats:
        return running_lines(x, np.arange(self._n), self._period)


def running_lines(values: Floats, positions: Ints, period: float) -> Floats:
    """Fit a line around each row, with Gaussian weights of σ = period / 2 that are cut at 3σ."""
    n = int(positions[-1]) + 1
    reach = max(int(min(1.5 * period, n - 1)), 1)
    offsets = np.arange(-reach, reach + 1)[:, None]
    weights = np.exp(-2 * (offsets / period) ** 2)

    def moments(columns: Floats, count: int) -> list[Floats]:
        grid = np.zeros((n, columns.shape[1]))
        grid[positions] = columns
        kernels = (weights * (offsets / reach) ** power for power in range(count))
        return [signal.oaconvolve(grid, kernel, axes=0)[positions + reach] for kernel in kernels]

    total, first, second = moments(np.ones((len(positions), 1)), 3)
    plain, tilted = moments(values, 2)
    centre = first / total
    spread = second - centre * first
    lever = centre / np.where(spread > 1e-11 * total, spread, np.inf)  # a lone row has no slope
    return plain / total - lever * (tilted - centre * plain)
