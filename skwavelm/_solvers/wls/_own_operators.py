"""The weights of many targets at once: a complete record's, corrected by the rank of the holes."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, linalg

from ..._arrays import IN_CACHE, Floats, Ints, chunks
from ..._problem._own_holes import OwnDesigns
from ...noise._lags import circle_for
from ._operators import not_positive_definite, solve_run


def nearest_weighting(
    shapes: Floats, counts: Floats, fitted: Floats, radius: float, most: int
) -> Ints:
    """Pick each target's weighting models as its own solver would, and return the nearest.

    `shapes` has shape (targets, bands, candidates), and `fitted` (targets, bands).
    """
    shares = np.minimum(counts, 4)[:, :, None]
    shares /= shares.sum(axis=1, keepdims=True)
    points, own = (
        (logs - shares.transpose(0, 2, 1) @ logs) * np.sqrt(shares)
        for logs in (shapes, fitted[:, :, None])
    )
    squares, each = np.einsum("tbc,tbc->tc", points, points), np.arange(len(points))
    closeness = (own.transpose(0, 2, 1) @ points)[:, 0] - squares / 2
    # A million times the squared distance to a point is the product of its `sides` with these.
    terms = np.concatenate([points, squares[:, None], np.ones(squares[:, None].shape)], axis=1)
    sides = 1e6 * np.concatenate([-2 * points, terms[:, :-3:-1]], axis=1)
    apart = np.empty((*squares.shape, squares.shape[1]), np.float32)
    for part in chunks(len(points), apart[0].size, IN_CACHE):
        np.rint(sides[part].swapaxes(1, 2) @ terms[part], out=apart[part], casting="same_kind")
    distance, picked = np.full(squares.shape, np.inf, np.float32), np.zeros(squares.shape, bool)
    last, active = squares.round(6).argmin(axis=1), each
    for _ in range(most):
        picked[active, last[active]] = True
        last = np.minimum(distance, apart[each, last], out=distance).argmax(axis=1)
        if not len(active := np.flatnonzero(distance[each, last] >= 1e6 * radius**2)):
            break
    return np.where(picked, closeness, -np.inf).argmax(axis=1)


class OwnOperators:
    """Generalised least squares with holes, under the models whose autocovariances are given.

    The inverse covariance of the complete grid is K = A'A - B'B, for triangular Toeplitz A and B
    (Gohberg and Semencul). On the rows that remain it is K - KE (E'KE)⁻¹ E'K, where the columns
    of E mark the holes.
    """

    def __init__(self, gamma: Floats) -> None:
        self._gamma, self._span = gamma, gamma.shape[1]
        self._circle = circle_for(self._span)
        self._generators = np.zeros((len(gamma), 2, 2 * self._span))
        self._spectra = np.zeros((len(gamma), 2, self._circle // 2 + 1), complex)
        self._ready = np.zeros(len(gamma), bool)

    def __call__(self, designs: OwnDesigns, nodes: Ints) -> Floats:
        """Return each target's `weighted_operator`, shape (targets, rank, rows)."""
        count, rank, n = designs.basis.shape
        solve, size = self._by_holes, self._span * (2 * (self._span - n) + 8 * rank)
        if 3 * (self._span - n) > n:
            solve, size = self._outright, n**2
        instruments = np.empty(designs.basis.shape)
        for part in chunks(count, size, 2 * IN_CACHE):
            instruments[part] = solve(designs.some(part), nodes[part])
        return np.linalg.inv(instruments @ designs.basis.transpose(0, 2, 1)) @ instruments

    def _outright(self, designs: OwnDesigns, nodes: Ints) -> Floats:
        own = zip(nodes, designs.positions - designs.positions[:, :1], designs.basis, strict=True)
        return np.array([solve_run(self._gamma[node], at, basis.T).T for node, at, basis in own])

    def _by_holes(self, designs: OwnDesigns, nodes: Ints) -> Floats:
        for node in np.unique(nodes[~self._ready[nodes]]).tolist():
            self._prepare(node)
        span, circle, each = self._span, self._circle, np.arange(len(nodes))[:, None]
        vacant = np.ones((len(nodes), span), bool)
        vacant[each, designs.positions] = False
        holes = np.nonzero(vacant)[1].reshape(len(nodes), -1)
        # The columns of A and B at the holes: (targets, 2, holes, span).
        shifted = sliding_window_view(self._generators[:, :, ::-1], span, axis=2)
        at_holes = shifted[nodes[:, None, None], np.c_[:2], span - 1 - holes[:, None]]
        spectra = self._spectra[nodes][:, :, None]
        filtered = fft.rfft(designs.on_grid(designs.basis, circle))[:, None] * spectra.conj()
        filtered = fft.irfft(filtered, circle)[..., :span]
        transposed = at_holes.swapaxes(2, 3)
        among, across = at_holes @ transposed, at_holes @ filtered.swapaxes(2, 3)
        fills = np.linalg.solve(among[:, 0] - among[:, 1], across[:, 0] - across[:, 1])
        back = fft.rfft(filtered - fills.swapaxes(1, 2)[:, None] @ at_holes, circle) * spectra
        full = fft.irfft(back[:, 0] - back[:, 1], circle)
        starts = circle * np.arange(full.size // circle).reshape(*full.shape[:2], 1)
        return full.take(starts + designs.positions[:, None])

    def _prepare(self, node: int) -> None:
        gamma, span = self._gamma[node].copy(), self._span
        gamma[0] *= 1 + 1e-12
        first = linalg.solve_toeplitz(gamma, np.eye(1, span)[0], check_finite=False)
        if not first[0] > 0:
            raise not_positive_definite()
        generators = np.array([first, np.r_[0, first[:0:-1]]]) / np.sqrt(first[0])
        self._generators[node, :, span:] = generators
        self._spectra[node], self._ready[node] = fft.rfft(generators, self._circle), True
