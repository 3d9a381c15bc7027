"""One level of the transform: shifted filters inside, a small orthonormal block at the ends."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .._arrays import Floats, Ints
from ._filters import Decimator, banded


@dataclass(frozen=True)
class Edge:
    """The coefficients of one half-band that the shifted filters do not give.

    `rows` applies to the samples of `Level.edge_samples`. Its first `before` rows come ahead of
    the filtered coefficients, and the others after them.
    """

    rows: Floats
    before: int


class Level:
    """An orthonormal split of n samples into ceil(n / 2) smooth and floor(n / 2) detail ones."""

    def __init__(
        self, taps: Floats, n: int, start: int, count: int, samples: Ints, low: Edge, high: Edge
    ) -> None:
        self.n, self.start, self.count = n, start, count
        self.edge_samples, self.low, self.high = samples, low, high
        self.overlap = taps.shape[1] - 2
        self._analysis = [Decimator(row) for row in taps]
        # Output 2m + phase collects taps of that parity from the interleaved coefficients.
        self._synthesis = [Decimator(taps[:, phase::2].T[::-1].ravel()) for phase in (0, 1)]

    def split(self, x: Floats, detail: Floats) -> Floats:
        """Write the detail coefficients of x into `detail` and return the smooth ones."""
        smooth = np.empty((self.n - len(detail), x.shape[1]))
        ends = x[self.edge_samples]
        for out, edge, decimate in zip(
            (smooth, detail), (self.low, self.high), self._analysis, strict=True
        ):
            stop = edge.before + self.count
            decimate(x[self.start :], out[edge.before : stop])
            values = edge.rows @ ends
            out[: edge.before], out[stop:] = values[: edge.before], values[edge.before :]
        return smooth

    def merge(self, smooth: Floats, detail: Floats) -> Floats:
        """Undo `split`."""
        x = np.zeros((self.n, smooth.shape[1]))
        halves = ((smooth, self.low), (detail, self.high))
        if self.count:
            inner = np.zeros((2 * (self.count + self.overlap), x.shape[1]))
            for phase, (half, edge) in enumerate(halves):
                inner[self.overlap + phase :: 2][: self.count] = half[edge.before :][: self.count]
            covered = x[self.start : self.start + 2 * self.count + self.overlap]
            for phase, decimate in enumerate(self._synthesis):
                decimate(inner, covered[phase::2])
        for half, edge in halves:
            outer = np.vstack([half[: edge.before], half[edge.before + self.count :]])
            x[self.edge_samples] += edge.rows.T @ outer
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
        before = int((starts < 0).sum())
        low, high = Edge(np.vstack([rows[0], carried]), before), Edge(rows[1], before)
        yield Level(taps, n, (length // 2 - 1) % 2, int(inside.sum()), samples, low, high)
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
            low, high = _sort_by_smoothness(np.eye(n), trend)
            level = Level(taps, n, 0, 0, np.arange(n), Edge(low, 0), Edge(high, 0))
        else:
            # A short stand-in with the same two ends has the same edge coefficients.
            inner = np.vstack([banded(row, length // 2) for row in taps])
            inner = np.pad(inner, ((0, 0), (start, start + n % 2)))
            width = inner.shape[1]
            samples = np.r_[: width // 2, n - width + width // 2 : n]
            lows, highs = [], []
            for side in (slice(width // 2), slice(width // 2, width)):
                free = np.zeros((length + (side.start is not None and n % 2), width))
                free[:, side] = linalg.svd(inner[:, side])[2][-len(free) :]
                low, high = _sort_by_smoothness(free[:, side], trend[samples[side]])
                pad = (0, 0), (side.start or 0, width - side.stop)
                lows.append(np.pad(low, pad))
                highs.append(np.pad(high, pad))
            edges = Edge(np.vstack(lows), len(lows[0])), Edge(np.vstack(highs), len(highs[0]))
            level = Level(taps, n, start, count, samples, *edges)
        yield level
        trend = level.split(trend, np.empty((n // 2, 2)))
        n = len(trend)


def _sort_by_smoothness(basis: Floats, trend: Floats) -> tuple[Floats, Floats]:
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
    return low, high
