"""The power of whitened residuals row by row, and frequency by frequency.

An estimate is b'e, for known weights b and whitened noise e. Its variance is the mean variance of
e under the weights b², over the rows or over the frequencies alike. Either is a set of *cells*,
and under a steady, Gaussian, well-fitted noise every cell has the same expected power.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._arrays import Floats, Ints, row_products, row_sums
from .._problem._levels import Levels
from .._problem._timeline import Timeline
from ._innovations import Whitener

#: Longer holes are closed up before a Fourier transform, like the breaks between runs.
_LONGEST_HOLE = 7


class Unevenness(NamedTuple):
    """The variance of the power beyond chance, and its standard error under chance.

    Each has shape (targets, scales), for means of 1, 4, 16, ... neighbouring cells.
    """

    excess: Floats
    stderr: Floats

    def beyond(self, z: float) -> Floats:
        """Return each target's largest excess after taking off z standard errors."""
        return np.maximum(self.excess - z * self.stderr, 0).max(axis=1)


class Rows:
    """Cells in time. Arrays have shape (targets, cells).

    A cell's *count* is the share of its power that the regressors leave in the residuals.
    """

    #: The variance of a cell's power over its squared mean.
    dispersion = 2.0
    #: How far a cell's neighbours stand in for the share that the regressors took.
    borrowed = 0.3
    #: The share of an excess of power that is seen.
    coverage = 1.0

    def power(self, white: Floats) -> Floats:
        """Return the power in each cell."""
        return white * white

    def expected(self, whitener: Whitener) -> Floats:
        """Return the expected power under each of the whitener's models, without regressors."""
        return np.ones((len(whitener.taps), 1), np.float32)

    def counts(self, basis: Floats, levels: Levels | None = None) -> Floats:
        """Return the counts left by orthonormal whitened regressors (rank, rows) and levels."""
        taken = self.power(basis).sum(axis=0) + (0 if levels is None else self._of_levels(levels))
        return np.maximum(1 - taken, 0).astype(np.float32)

    def _of_levels(self, levels: Levels) -> Floats:
        return levels.packed**2

    def filled(self, power: Floats, counts: Floats, which: Ints) -> Floats:
        """Return each cell's estimate of its own variance, relative to the mean of all.

        Target i has the counts in row `which[i]`. `power` is overwritten.
        """
        total, lacking = counts.sum(axis=1)[which], self._lacking(counts)
        power *= (total / np.maximum(row_sums(power), 1e-30))[:, None]
        if len(cells := np.flatnonzero(lacking.any(axis=0))):
            near = _neighbours(power.shape[1])[cells[:, None] + np.arange(5)]
            share = lacking[:, cells] / (counts[:, near].sum(axis=2) + 0.1)
            power[:, cells] += share[which] * sum((power[:, own] for own in near.T), start=0.1)
        power /= (counts + lacking)[which]
        return power

    def _lacking(self, counts: Floats) -> Floats:
        """Return the count that a cell borrows from its neighbours; none if it has nearly all."""
        return self.borrowed * np.clip(3 * (0.8 - counts), 0, 1 - counts)

    def noisiness(self, counts: Floats) -> Floats:
        """Return the relative variance of the error in `filled`."""
        lacking = self._lacking(counts)
        return self.dispersion * (counts + lacking**2 / 2) / (counts + lacking) ** 2

    def unevenness(self, variances: Floats, mean_count: Floats | float) -> Unevenness:
        """Compare the spread of the cells' variances with chance, at every scale."""
        excess, stderr, chance = [], [], np.full(len(variances), self.dispersion)
        means = variances - (row_sums(variances) / variances.shape[1])[:, None]
        while True:
            cells = means.shape[1]
            excess.append(row_products(means, means) / max(cells - 1, 1) - chance)
            stderr.append(chance * np.sqrt((2 + 2 * chance) / max(cells - 1, 1)))
            if cells < 12:
                return Unevenness(np.column_stack(excess), np.column_stack(stderr))
            chance = chance / 4 / (mean_count if len(excess) == 1 else 1)
            start = cells % 4 // 2
            means = means[:, start : start + cells // 4 * 4]
            quarters = np.full(4, 0.25, means.dtype)
            means = (means.reshape(-1, 4) @ quarters).reshape(len(means), cells // 4)


class Frequencies(Rows):
    """Cells in frequency: the periodogram of the rows end to end, with zeros in short holes."""

    dispersion = 1.0
    borrowed = 1.0

    def __init__(self, timeline: Timeline) -> None:
        steps = np.diff(timeline.position, prepend=timeline.position[0] - 1)
        steps[(steps > _LONGEST_HOLE + 1) | (steps < 1)] = 1
        if steps.sum() > 2 * len(steps):
            steps[:] = 1
        self.places, extent = np.cumsum(steps) - 1, int(steps.sum())
        self.size, self.coverage = fft.next_fast_len(extent, real=True), len(steps) / extent

    def power(self, white: Floats) -> Floats:
        """Return the periodogram, from frequency 0 to 1/2 in steps of 1 / `size`."""
        placed = white
        if self.coverage < 1:
            placed = np.zeros((len(white), self.size), white.dtype)
            placed[:, self.places] = white
        transform = fft.rfft(placed, self.size)
        squares = np.square(transform.view(white.dtype), out=transform.view(white.dtype))
        return (squares[:, ::2] + squares[:, 1::2]) / white.shape[1]

    def expected(self, whitener: Whitener) -> Floats:
        """Return the expected periodogram. Holes spread their share of it evenly."""
        return (1 + self.coverage * (whitener.spectra(self.size) - 1)).astype(np.float32)

    def _of_levels(self, levels: Levels) -> Floats:
        sums = Timeline(levels.index, self.places, len(levels)).lag_sums(levels.packed[None])[0]
        return fft.rfft(sums, self.size).real / len(self.places)

    def counts(self, basis: Floats, levels: Levels | None = None) -> Floats:
        """Return the counts; none at frequency 0, whose power depends on the level."""
        counts = super().counts(basis, levels)
        counts[0] = 0
        return counts


def near_mean(values: Floats) -> Floats:
    """Average each cell with two on either side, mirrored at the ends."""
    around = _neighbours(values.shape[1])
    padded = np.concatenate([values[:, around[:2]], values, values[:, around[-2:]]], axis=1)
    pairs = padded[:, 1:] + padded[:, :-1]
    total = pairs[:, :-3] + pairs[:, 2:-1]
    total += padded[:, 4:]
    total *= 0.2
    return total


@functools.lru_cache(maxsize=4)
def _neighbours(cells: int) -> Ints:
    return np.pad(np.arange(cells), 2, mode="reflect")
