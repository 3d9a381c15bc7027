"""Half-octave bands of the discrete cosine transform, for runs without holes."""

import numpy as np
from scipy import fft

from .._arrays import Floats
from .._problem._timeline import Timeline


class CosineBands:
    """Bands that separate frequencies more sharply than wavelets, and so say more about H.

    Each run's constant is left out, so the powers are those of a restricted likelihood.

    Attributes
    ----------
    lag_sums : ndarray of shape (bands, lags)
        Maps an autocovariance to the expected powers.
    """

    def __init__(self, timeline: Timeline) -> None:
        runs = [run for run in timeline.runs if run.extent > 1]
        labels = [np.floor(2 * np.log2(np.arange(1, run.extent) / run.extent)) for run in runs]
        pooled = np.unique(np.concatenate(labels))
        self.lag_sums = np.zeros((len(pooled), timeline.span))
        self._runs = []
        for run, own in zip(runs, labels, strict=True):
            present, starts, counts = np.unique(own, return_index=True, return_counts=True)
            members = np.searchsorted(pooled, present)
            self._runs.append((run.rows, starts, members))
            for member, start, count in zip(members, starts, counts, strict=True):
                self.lag_sums[member, : run.extent] += _lag_sums(run.extent, start + 1, count)

    def power(self, x: Floats) -> Floats:
        """Return the sum of squared coefficients, shape (columns, bands)."""
        power = np.zeros((x.shape[1], len(self.lag_sums)))
        for rows, starts, members in self._runs:
            squares = fft.dct(x[rows].T.copy(), norm="ortho", overwrite_x=True)[:, 1:] ** 2
            power[:, members] += np.add.reduceat(squares, starts, axis=1)
        return power


def _lag_sums(n: int, first: int, count: int) -> Floats:
    """Return the lag sums of the projection on `count` cosines, from number `first` up.

    At lag k, the cosine of frequency w has products that add up to
    ((n - k) cos wk - sin wk / sin w) / n. Over a band the cosines add up to a Dirichlet kernel,
    and each ratio of sines is twice a sum of the cosines at every other earlier lag.
    """
    half = np.pi / (2 * n) * np.arange(1, n)
    cosines = np.r_[count, np.cos((2 * first + count - 1) * half) * np.sin(count * half)]
    cosines[1:] /= np.sin(half)
    ratios = np.zeros(n)
    ratios[1::2] = 2 * np.cumsum(cosines[:-1:2]) - count
    ratios[2::2] = 2 * np.cumsum(cosines[1:-1:2])
    sums = (np.arange(n, 0, -1) * cosines - ratios) / n
    sums[1:] *= 2
    return sums
