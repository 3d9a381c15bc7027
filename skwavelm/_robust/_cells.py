"""The power of whitened residuals row by row, and frequency by frequency.

An estimate is b'e, for known weights b and whitened noise e. Its variance is the mean variance of
e under the weights b², over the rows or over the frequencies alike. Either is a set of *cells*,
and under a steady, Gaussian, well-fitted noise every cell has the same expected power.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._arrays import Floats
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

    def filled(self, power: Floats, counts: Floats, from_neighbours: bool) -> Floats:
        """Return each cell's estimate of its own variance, relative to the mean of all."""
        mean = np.maximum(power.sum(axis=1) / counts.sum(axis=1), 1e-30)
        power, lacking = power / mean[:, None], self.borrowed * (1 - counts)
        if from_neighbours:
            power += lacking * (running_mean(power, 5) + 0.02) / (running_mean(counts, 5) + 0.02)
        else:
            power += lacking
        power /= counts + lacking
        return power

    def noisiness(self, counts: Floats) -> Floats:
        """Return the relative variance of the error in `filled`."""
        lacking = self.borrowed * (1 - counts)
        return self.dispersion * (counts + lacking**2 / 2) / (counts + lacking) ** 2

    def unevenness(self, variances: Floats, mean_count: Floats | float) -> Unevenness:
        """Compare the spread of the cells' variances with chance, at every scale."""
        excess, stderr, chance = [], [], np.full(len(variances), self.dispersion)
        means = variances - variances.mean(axis=1, keepdims=True)
        while True:
            cells = means.shape[1]
            excess.append(np.einsum("tc,tc->t", means, means) / max(cells - 1, 1) - chance)
            stderr.append(chance * np.sqrt((2 + 2 * chance) / max(cells - 1, 1)))
            if cells < 12:
                return Unevenness(np.column_stack(excess), np.column_stack(stderr))
            chance = chance / 4 / (mean_count if len(excess) == 1 else 1)
            start = cells % 4 // 2
            means = means[:, start : start + cells // 4 * 4]
            means = (means[:, ::4] + means[:, 1::4] + means[:, 2::4] + means[:, 3::4]) / 4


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
        return (transform.real**2 + transform.imag**2) / white.shape[1]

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


def running_mean(values: Floats, width: int) -> Floats:
    """Average each cell with its neighbours."""
    return ndimage.uniform_filter1d(values, width, mode="mirror")
