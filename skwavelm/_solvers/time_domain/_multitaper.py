"""Autocovariances from the mean of periodograms under Slepian tapers."""

import numpy as np
from scipy import fft, signal

from ..._arrays import IN_CACHE, Floats, chunks
from ..._problem._timeline import Timeline

#: The number of tapers grows with the length, so longer runs are taken in pieces.
_LONGEST_PIECE = 2048


class Multitaper:
    """Tapers for each run that resolve `half_band` cycles per step, weighted by their eigenvalues.

    Attributes
    ----------
    window, full_window : ndarray of shape (lags + 1,)
        What share of the autocovariance the estimate keeps, with the holes and without them.
    """

    def __init__(self, timeline: Timeline, half_band: float, lags: int) -> None:
        self._lags, self._pieces = lags, []
        self._circle = fft.next_fast_len(min(timeline.span, _LONGEST_PIECE) + lags + 1, real=True)
        slepians: dict[int, Floats] = {}
        self.window, self.full_window = np.zeros((2, lags + 1))
        for run in timeline.runs:
            piece = run.positions * -(-run.extent // _LONGEST_PIECE) // run.extent
            for rows in np.split(np.arange(len(piece)), np.flatnonzero(np.diff(piece)) + 1):
                positions = run.positions[rows] - run.positions[rows[0]]
                if (n := int(positions[-1]) + 1) not in slepians:
                    slepians[n] = _slepians(n, half_band)
                tapers = slepians[n]
                self._pieces.append((run.rows.start + rows, positions, tapers))
                present = np.bincount(positions).astype(float)
                self.window += self._products(present[None], tapers)[0]
                self.full_window += self._products(np.ones((1, n)), tapers)[0]
        self._total = self.window[0]
        self.window, self.full_window = (w / w[0] for w in (self.window, self.full_window))

    def __call__(self, residuals: Floats) -> Floats:
        """Return the autocovariances of each column, shape (columns, lags + 1)."""
        sums = np.zeros((residuals.shape[1], self._lags + 1))
        for rows, positions, tapers in self._pieces:
            for part in chunks(len(sums), self._circle, IN_CACHE):
                series = np.zeros((part.stop - part.start, tapers.shape[1]))
                series[:, positions] = residuals[rows, part].T
                sums[part] += self._products(series, tapers)
        return sums / self._total

    def _products(self, series: Floats, tapers: Floats) -> Floats:
        squares = sum(fft.rfft(series * taper, self._circle).view(float) ** 2 for taper in tapers)
        power = np.reshape(squares, (len(series), -1, 2)).sum(axis=2)
        return fft.irfft(power, self._circle)[:, : self._lags + 1]


def _slepians(n: int, half_band: float) -> Floats:
    """Return the first 2NW - 1 tapers, scaled so that their squares add up to n."""
    if n < 4:
        return np.ones((1, n))
    product = float(np.clip(n * half_band, 1, (n - 1) / 2))
    count = int(2 * product + 1e-9) - 1
    tapers, weights = signal.windows.dpss(n, product, count, norm=2, return_ratios=True)
    return tapers * np.sqrt(n * weights / weights.sum())[:, None]
