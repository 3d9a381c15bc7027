"""One level of the transform: shifted filters inside, a small orthonormal block at the ends."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._arrays import Floats, Ints, like
from ._filters import FilterBank, banded


class Level:
    """An orthonormal map from n samples to n coefficients, alternately smooth and detail.

    The filters give `count` pairs of them, from the samples at `start` on. The other rows are
    the `edge` matrix applied to `edge_samples`; `before` pairs of those come first.
    """

    def __init__(
        self,
        taps: Floats,
        n: int,
        start: int,
        count: int,
        edge: Floats,
        edge_samples: Ints,
        before: int,
    ) -> None:
        self.n, self.start, self.count, self.before = n, start, count, before
        self.overlap = taps.shape[1] - 2
        self._edge, self._edge_samples = edge, edge_samples
        self._inner = slice(2 * before, 2 * (before + count))
        self._outer = np.r_[: self._inner.start, self._inner.stop : n]
        self._analysis, self._smoothing = FilterBank(taps), FilterBank(taps[:1])
        # Output 2m + phase collects the taps of that parity from successive pairs.
        self._synthesis = FilterBank(
            np.array([taps[:, phase::2].T[::-1].ravel() for phase in (0, 1)])
        )

    def shortened(self, pairs: int) -> "Level":
        """Return the level with the same two ends, and so many pairs fewer between them."""
        samples = self._edge_samples - 2 * pairs * (self._edge_samples > self.n // 2)
        n, count = self.n - 2 * pairs, self.count - pairs
        return Level(self._analysis.taps, n, self.start, count, self._edge, samples, self.before)

    def split(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the smooth and the detail coefficients of each column."""
        out = np.empty(x.shape, x.dtype)
        self._analysis(x[self.start :], out[self._inner])
        out[self._outer] = like(self._edge, x) @ x[self._edge_samples]
        return out[::2], out[1::2]

    def smooth(self, x: Floats) -> Floats:
        """Return the first half of `split`, in half the time."""
        out = np.empty(((self.n + 1) // 2, x.shape[1]), x.dtype)
        self._smoothing(x[self.start :], out[self.before : self.before + self.count])
        out[self._outer[::2] // 2] = like(self._edge[::2], x) @ x[self._edge_samples]
        return out

    def merge(self, smooth: Floats, detail: Floats) -> Floats:
        """Undo `split`."""
        padded = np.zeros((self.n + 2 * self.overlap, smooth.shape[1]))
        coefficients = padded[self.overlap : self.overlap + self.n]
        coefficients[::2], coefficients[1::2] = smooth, detail
        ends = self._edge.T @ coefficients[self._outer]
        coefficients[self._outer] = 0
        x = np.zeros(coefficients.shape)
        if self.count:
            covered = x[self.start : self.start + 2 * self.count + self.overlap]
            self._synthesis(padded[self._inner.start :], covered)
        x[self._edge_samples] += ends
        return x


def periodic_levels(taps: Floats, n: int) -> Iterator[Level]:
    """Wrap the filters around the ends as PyWavelets does, and carry an odd last sample down."""
    length = taps.shape[1]
    while n > 1:
        even = n - n % 2
        starts = np.arange(0, even, 2) + 1 - length // 2
        inside = (starts >= 0) & (starts + length <= even)
        wrapped = (starts[~inside, None] + np.arange(length)) % even
        samples = np.unique(np.r_[wrapped.ravel(), even:n])
        rows = np.zeros((2, len(wrapped), len(samples)))
        place = np.arange(len(wrapped))[:, None], np.searchsorted(samples, wrapped)
        for half in (0, 1):
            np.add.at(rows[half], place, taps[half])
        carried = np.eye(len(samples))[len(samples) - n % 2 :]
        edge = _alternate(np.vstack([rows[0], carried]), rows[1])
        start, before = (length // 2 - 1) % 2, int((starts < 0).sum())
        yield Level(taps, n, start, int(inside.sum()), edge, samples, before)
        n -= n // 2


def interval_levels(taps: Floats, n: int) -> Iterator[Level]:
    """Complete the filters at each end separately, so that no detail sees a level or a ramp.

    Wrapping joins the last sample to the first, and under a trend or a random walk that one
    jump outweighs whole bands. Here the two ends never meet.
    """
    length = taps.shape[1]
    start = length // 2 + 1  # the filters keep clear of the previous level's edge coefficients
    trend = np.column_stack([np.ones(n), np.linspace(0, 1, n)])  # followed down the levels
    while n > 1:
        count = (n - 2 * start - length) // 2 + 1
        if count < length // 2:
            level = Level(taps, n, 0, 0, _sort_by_smoothness(np.eye(n), trend), np.arange(n), 0)
        else:
            # A short stand-in with the same two ends has the same edge coefficients.
            inner = np.pad(banded(taps, length // 2), ((0, 0), (start, start + n % 2)))
            half = inner.shape[1] // 2
            samples = np.r_[:half, n - inner.shape[1] + half : n]
            ends = [
                _sort_by_smoothness(linalg.svd(inner[:, side])[2][-size:], trend[samples[side]])
                for side, size in ((slice(half), length), (slice(half, None), length + n % 2))
            ]
            level = Level(taps, n, start, count, linalg.block_diag(*ends), samples, length // 2)
        yield level
        trend = level.split(trend)[0]
        n = len(trend)


def _sort_by_smoothness(basis: Floats, trend: Floats) -> Floats:
    """Rotate orthonormal rows into a smooth half and a rough half, each in order of time."""
    weight, time = trend[:, 0], trend[:, 1] / trend[:, 0]
    time = (time - time.min()) / np.ptp(time)
    shapes = np.cos(np.pi * np.outer(time, np.arange(len(basis))))
    shapes[:, 1] = time
    rows = linalg.qr(basis @ (weight[:, None] * shapes))[0].T @ basis
    half = (len(rows) + 1) // 2
    low, high = (linalg.eigh((part * time) @ part.T)[1].T @ part for part in np.split(rows, [half]))
    low *= np.where(low @ weight < 0, -1, 1)[:, None]
    high *= np.where(high @ np.sin(np.arange(len(time)) ** 2 + 1) < 0, -1, 1)[:, None]
    return _alternate(low, high)


def _alternate(low: Floats, high: Floats) -> Floats:
    rows = np.empty((len(low) + len(high), low.shape[1]))
    rows[::2], rows[1::2] = low, high
    return rows
