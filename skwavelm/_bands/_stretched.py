"""The lag sums of wavelet bands for many short series at once, each with holes of its own."""

import numpy as np
from scipy import sparse

from .._arrays import IN_CACHE, Bools, Floats, Ints, chunks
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
        self._rest = np.empty((dwt.n, dwt.n, len(dwt.bands)))
        for rows in chunks(dwt.n, self._rest[0].size, IN_CACHE):
            by_band = [self.matrix[band, rows].T @ self.matrix[band] for band in dwt.bands]
            np.stack(by_band, axis=2, out=self._rest[rows])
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
        for part in chunks(len(sums), work, IN_CACHE // 6):
            moved = self._moved(positions[part], before[part], follows[part], span)
            sums[part] = moved[:, :span].transpose(0, 2, 1)
        sums[:, :, 0] = self._sizes
        return sums

    def _moved(self, positions: Ints, before: Ints, follows: Bools, span: int) -> Floats:
        series, row = np.nonzero(follows)
        offset = (series * (span + 1)).astype(np.int32)[:, None]
        lags = np.empty((len(row), positions.shape[1], 2), np.int32)
        for side, places in enumerate((positions, before)):
            apart = np.abs(places[series] - places[series, row][:, None])
            np.add(np.minimum(apart, span, out=apart), offset, out=lags[:, :, side])
        # P is symmetric, so a pair counts twice; unless it is met twice, as both follow a hole.
        times = ((2.0 - follows)[:, :, None] * [1, -1])[series].ravel()
        starts = np.arange(0, lags.size + 1, 2, dtype=np.int32)
        shape = len(positions) * (span + 1), lags.size // 2
        moves = sparse.csc_array((times, lags.ravel(), starts), shape)
        return (moves @ self._rest[row].reshape(shape[1], -1)).reshape(len(positions), span + 1, -1)
