"""The lag sums of wavelet bands for many short series at once, each with holes of its own."""

import numpy as np
from scipy import sparse

from .._arrays import IN_CACHE, Floats, Ints, chunks
from ..wavelet._dwt import DWT


class StretchedBands:
    """The projections P on the bands of one transform, summed along their diagonals.

    Down a diagonal of P, the lag between two rows changes only where one of them follows a hole.
    There the rest of the diagonal moves from the old lag to the new one. So a series costs its
    rows times its holes.

    Attributes
    ----------
    matrix : ndarray of shape (rows, rows)
        The transform.
    """

    def __init__(self, dwt: DWT) -> None:
        self.matrix = dwt.transform(np.eye(dwt.n))
        self._sizes = [band.stop - band.start for band in dwt.bands]
        by_band = np.array([self.matrix[band].T @ self.matrix[band] for band in dwt.bands])
        self._rest = np.ascontiguousarray(by_band.transpose(1, 2, 0))
        for row in range(dwt.n - 2, -1, -1):
            self._rest[row, :-1] += self._rest[row + 1, 1:]

    def lag_sums(self, positions: Ints, span: int) -> Floats:
        """Return the lag sums, shape (series, bands, span), for positions (series, rows)."""
        positions = positions.astype(np.int32)
        # The first row counts as following a hole, and its old lags go to a spare column.
        before = np.hstack([positions[:, :1] - span, positions[:, :-1]])
        follows = positions - before > 1
        sums = np.empty((len(positions), len(self._sizes), span))
        work = positions.shape[1] * (follows.sum() // len(positions))
        for part in chunks(len(sums), work, IN_CACHE // 4):
            moved = self._moved(positions[part], before[part], follows[part], span)
            sums[part] = moved[:, :span].transpose(0, 2, 1)
        sums[:, :, 0] = self._sizes
        return sums

    def _moved(self, positions: Ints, before: Ints, follows: Ints, span: int) -> Floats:
        series, row = np.nonzero(follows)
        offset = (series * (span + 1)).astype(np.int32)[:, None]
        # P is symmetric, so a pair counts twice; unless it is met twice, as both follow a hole.
        times = (2.0 - follows)[series].ravel()
        rest, starts = (
            self._rest[row].reshape(len(times), -1),
            np.arange(len(times) + 1, dtype="i4"),
        )
        shape, totals = (len(positions) * (span + 1), len(times)), []
        for places in (positions, before):
            lags = np.abs(places[series] - places[series, row][:, None])
            lags = np.minimum(lags, span, out=lags) + offset
            totals.append(sparse.csc_array((times, lags.ravel(), starts), shape) @ rest)
        return np.subtract(*totals).reshape(len(positions), span + 1, -1)
