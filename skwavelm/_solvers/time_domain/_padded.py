"""A design laid out on one line of time steps, where a lag is a shift."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..._arrays import IN_CACHE, Floats, Ints, chunks
from ..._problem._design import Design
from ...noise._lags import cross_power
from ._batched import take
from ._padded_levels import PaddedLevels

#: From this many lags on, products are quicker by Fourier transforms.
_MANY_LAGS = 48
#: `by_taps` pays up to this many lags times regressors.
_MOST_TABULATED = 400


class Products(NamedTuple):
    """All that an autoregression needs to know of some series y, one row per series.

    T(k) is the symmetric matrix with ones where two steps lie k apart, and Q the design's basis.
    """

    own: Floats  # (series, lags + 1): y'T(k)y
    cross: Floats  # (series, lags + 1, rank): y'T(k)Q
    at_holes: Floats  # (series, lags + 1, holes): T(k)y at the holes
    levels: Floats  # (series, lags + 1, levels): y'T(k)L, for absorbed levels L
    ends: Floats  # (series, ends, lags): y from each end of each run inwards

    @property
    def lags(self) -> int:
        """The last lag."""
        return self.ends.shape[2]

    def select(self, rows: slice | Ints, lags: int) -> "Products":
        """Keep some of the series, and fewer lags."""
        fewer = *(values[:, : lags + 1] for values in self[:4]), self.ends[:, :, :lags]
        return Products(*(take(values, rows) for values in fewer))


class PaddedDesign:
    """The runs in a row, with `lags` empty steps around each, and zeros in the holes.

    Spike rows count as holes, and a run shorter than `lags` is extended with holes.

    Attributes
    ----------
    rows, holes : ndarray of int
        The steps of the design's ordinary rows, and of the holes.
    spikes : ndarray of int
        Which holes are the design's spike rows.
    ends : ndarray of int, shape (2 * runs, lags)
        The steps from the start of each run inwards, then from the finish of each.
    basis : ndarray of shape (steps, rank)
        Without the absorbed levels.
    levels : PaddedLevels or None
    """

    def __init__(self, design: Design, lags: int) -> None:
        observed = design.observed
        runs, first, counts = np.unique(observed.run, return_index=True, return_counts=True)
        positions = observed.position - np.repeat(observed.position[first], counts)
        lengths = np.maximum(positions[first + counts - 1] + 1, lags)
        stops = np.cumsum(lengths + lags)
        starts = stops - lengths
        steps = np.repeat(starts, counts) + positions
        self.lags, self.size, self.rows = lags, int(stops[-1]) + lags, steps[design.rows]
        stretches = np.diff(np.c_[starts, stops].ravel(), prepend=0, append=self.size)
        vacant = np.repeat(np.arange(len(stretches)) % 2 == 1, stretches)
        vacant[self.rows] = False
        self.holes = np.flatnonzero(vacant)
        self.spikes = np.searchsorted(self.holes, steps[design.spike_rows])
        inwards = np.arange(lags)
        self.ends = np.vstack([starts[:, None] + inwards, stops[:, None] - 1 - inwards])
        self.basis = self.lay(design.columns)
        self._by_taps: dict[int, Floats] = {}

        run = np.searchsorted(stops, self.holes, side="right")
        self._end_of = np.array([run, run + len(runs)])
        self._depth = np.array([self.holes - starts[run], stops[run] - 1 - self.holes])
        self.levels, self.n_levels = None, len(design.levels or ())
        if design.levels is not None:
            laid = self.rows, self.basis, self.holes, self.ends
            self.levels = PaddedLevels(design.levels, *laid, np.r_[runs[run], runs, runs])

    @property
    def block_scale(self) -> float:
        """How many usual blocks of targets to take at once, with their `Products` in the budget.

        A block takes thousands of NumPy calls, and the larger it is, the more its targets share.
        """
        per_lag = self.basis.shape[1] + len(self.holes) + len(self.ends) + self.n_levels
        return 4 * min(len(self.rows) / ((self.lags + 1) * per_lag), 1)

    def lay(self, columns: Floats) -> Floats:
        """Put the ordinary rows at their steps, and zeros elsewhere."""
        laid = np.zeros((self.size, columns.shape[1]), columns.dtype)
        laid[self.rows] = columns
        return laid

    @cached_property
    def inner(self) -> Floats:
        """Q'T(k)Q, shape (lags + 1, rank, rank)."""
        return self.among(self.basis)

    def among(self, laid: Floats) -> Floats:
        """Return x'T(k)z for every two of these columns."""
        half = np.array([laid[k:].T @ laid[: self.size - k] for k in range(self.lags + 1)])
        half[1:] += half[1:].transpose(0, 2, 1).copy()
        return half

    def by_taps(self, lags: int) -> Floats | None:
        """Return what each product of two taps adds to Q'PQ, ends included; None if too large.

        Rows are pairs of taps and columns pairs of regressors, both in `tril_indices` order.
        """
        rank, ends = self.basis.shape[1], self.basis[self.ends[:, :lags]]
        if (lags + 1) * rank > _MOST_TABULATED or lags in self._by_taps:
            return self._by_taps.get(lags)
        lost = np.zeros((lags + 1, rank, lags + 1, rank))
        lost[1:, :, 1:] = np.tensordot(ends, ends, (0, 0))
        for k in range(1, lags):
            lost[k + 1, :, 1:] += lost[k, :, :-1]
        m, n = np.tril_indices(lags + 1)
        table = self.inner[m - n] - lost[m, :, n] - lost[n, :, m] * (m > n)[:, None, None]
        return self._by_taps.setdefault(lags, table[(slice(None), *np.tril_indices(rank))])

    @cached_property
    def at_holes(self) -> Floats:
        """T(k)Q at the holes, shape (rank, lags + 1, holes)."""
        return self.neighbours(self.basis, self.holes, self.lags)

    @cached_property
    def gaps(self) -> Ints:
        """How far the d-th next hole is from each, up to ``lags + 1``; shape (holes, d)."""
        holes = self.holes
        width = (np.searchsorted(holes, holes + self.lags, "right") - np.arange(len(holes))).max()
        later = np.r_[holes, np.full(width, 2 * self.size)]
        gaps = later[np.arange(len(holes))[:, None] + np.arange(width)] - holes[:, None]
        return np.minimum(gaps, self.lags + 1)

    def holes_at_ends(self, lags: int) -> list[tuple[Ints, Ints, Ints]]:
        """For starts, then finishes: the holes within `lags` of one, which end, and how far in."""
        if not len(self.holes):
            return []
        found = [np.flatnonzero(depth < lags) for depth in self._depth]
        return [(h, self._end_of[side, h], self._depth[side, h]) for side, h in enumerate(found)]

    def products(self, columns: Floats) -> Products:
        """Reduce columns on the ordinary rows to their lagged products."""
        laid = self.lay(columns)
        own = lagged_products(laid, self.lags)
        own[:, 1:] *= 2
        long = self.lags >= _MANY_LAGS and self.size > 16 * self.lags
        cross = self._cross_by_segments(laid) if long else self._cross(columns)
        levels = (
            np.empty((self.lags + 1, 0, len(own)))
            if self.levels is None
            else self.levels.times(laid)
        )
        return Products(
            own,
            cross.transpose(0, 2, 1),
            self.neighbours(laid, self.holes, self.lags),
            np.ascontiguousarray(levels.transpose(2, 0, 1)),
            laid[self.ends.T].T.astype(float),
        )

    def _cross(self, columns: Floats) -> Floats:
        """Return y'T(k)Q, shape (columns, rank, lags + 1)."""

        def over(part: slice) -> Floats:
            shifted = self.neighbours(self.basis, self.rows[part], self.lags)
            return shifted.reshape(-1, shifted.shape[2]).astype(columns.dtype) @ columns[part]

        cross = reduce(np.add, map(over, self.pieces()))
        return cross.reshape(-1, self.lags + 1, columns.shape[1]).transpose(2, 0, 1)

    def _cross_by_segments(self, laid: Floats) -> Floats:
        """Return the same from the cross-spectra of short segments, at a cost free of the lags."""
        lags, rank = self.lags, self.basis.shape[1]
        circle = fft.next_fast_len(5 * lags, real=True)
        hop = circle - 2 * lags
        count = -(-self.size // hop)
        spare = count * hop - self.size
        padded = np.pad(self.basis, ((lags, spare + lags), (0, 0)))
        around = sliding_window_view(padded, circle, axis=0)[::hop]
        basis = np.ascontiguousarray(fft.rfft(around).transpose(2, 0, 1))
        cross = np.empty((laid.shape[1], rank, lags + 1))
        for part in chunks(len(cross), circle * (count + rank)):
            segments = np.pad(laid[:, part], ((0, spare), (0, 0))).reshape(count, hop, -1)
            spectra = fft.rfft(segments, circle, axis=1).conj().transpose(1, 2, 0)
            sums = fft.irfft((spectra @ basis).transpose(1, 2, 0), circle)
            cross[part] = sums[:, :, lags : 2 * lags + 1] + sums[:, :, lags::-1]
        cross[:, :, 0] /= 2
        return cross

    def pieces(self) -> list[slice]:
        """Cut the ordinary rows into pieces for which T(k)Q is small."""
        return list(chunks(len(self.rows), (self.lags + 1) * self.basis.shape[1]))

    @staticmethod
    def neighbours(laid: Floats, steps: Ints, lags: int) -> Floats:
        """Return T(k) times the columns at some steps, shape (columns, lags + 1, steps)."""
        sums = np.empty((laid.shape[1], lags + 1, len(steps)))
        sums[:, 0] = laid[steps].T
        for k in range(1, lags + 1 if len(steps) else 0):
            sums[:, k] = (laid[steps - k] + laid[steps + k]).T
        return sums


def lagged_products(laid: Floats, lags: int) -> Floats:
    """Return the sum of x[t] x[t + k] down each column, shape (columns, lags + 1)."""
    products = np.empty((laid.shape[1], lags + 1), order="F")
    if lags >= _MANY_LAGS:
        circle = fft.next_fast_len(len(laid) + lags + 1, real=True)
        for part in chunks(len(products), circle, IN_CACHE):
            spectra = fft.rfft(laid[:, part].T, circle)
            products[part] = fft.irfft(cross_power(spectra, spectra), circle)[:, : lags + 1]
        return products
    for part in chunks(len(products), min(len(laid), 1024)):
        for k in range(lags + 1):
            products[part, k] = np.einsum("nt,nt->t", laid[k:, part], laid[: len(laid) - k, part])
    return products
