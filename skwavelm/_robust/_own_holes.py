"""Whitening and cells for many targets with the same number of rows, and holes of their own."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.linalg import lapack

from .._arrays import IN_CACHE, Floats, Ints, chunks
from .._problem._own_holes import place
from ._cells import _LONGEST_HOLE, Frequencies
from ._innovations import ORDER, Whitener

#: Any odd numbers do to tell sets of lags apart, but for a chance of one in 2⁶⁴ per pair.
_HASH = np.random.default_rng(0).integers(2**63, size=ORDER + 1, dtype=np.uint64) | np.uint64(1)


class OwnWhitener:
    """Each target's banded W, at its own `positions` under its model in the `complete` whitener."""

    def __init__(self, complete: Whitener, positions: Ints) -> None:
        (count, n), model = positions.shape, complete.model
        # Rows before the first are put so far off that they have no covariance with any other.
        far = complete.gamma.shape[1]
        before = np.broadcast_to(far * np.arange(-ORDER, 0), (count, ORDER))
        windows = sliding_window_view(np.hstack([before, positions]), ORDER + 1, axis=1)
        target, row = np.nonzero(windows[:, :, -1] - windows[:, :, 0] > ORDER)
        places = windows[target, row]
        lags = np.minimum(places[:, -1:] - places[:, :-1], far)
        keys = np.column_stack([lags, model[target]]).astype(np.uint64) @ _HASH
        _, first, same = np.unique(keys, True, True)
        gamma = np.pad(complete.gamma, ((0, 0), (0, 1)))
        taps = np.vstack([complete.taps[:, 0], _taps(gamma, model[target[first]], places[first])])
        index = np.repeat(model, n).reshape(count, n)
        index[target, row] = len(gamma) + same
        self._band = taps.take(index, axis=0)

    def whiten(self, series: Floats) -> Floats:
        """Return W x for series of shape (targets, q, rows)."""
        windows = sliding_window_view(
            np.pad(series, ((0, 0), (0, 0), (ORDER, 0))), ORDER + 1, axis=2
        )
        return np.einsum("tqnk,tnk->tqn", windows, self._band)

    def on_innovations(self, weights: Floats) -> Floats:
        """Return b with b'Wx = a'x, for weights a of shape (targets, q, rows)."""
        count, q, n = weights.shape
        right = weights.transpose(1, 0, 2).reshape(q, -1).T
        solved = lapack.dtbtrs(self._band.reshape(-1, ORDER + 1).T, right, "U", "N")[0]
        return solved.T.reshape(q, count, n).transpose(1, 0, 2)


def _taps(gamma: Floats, model: Ints, places: Ints) -> Floats:
    """Return the last row of the inverse Cholesky factor at each set of places."""
    taps, far = np.empty(places.shape), gamma.shape[1] - 1
    for part in chunks(len(places), (ORDER + 1) ** 2, 2 * IN_CACHE):
        own, start = np.ascontiguousarray(places[part].T), model[part] * (far + 1)
        # The rows of U in V = U'DU, where U has a unit diagonal.
        upper, pivots = np.zeros((ORDER + 1, *own.shape)), np.empty(own.shape)
        for j in range(ORDER + 1):
            row = gamma.take(np.minimum(own[j:] - own[j], far) + start)
            row[0] *= 1 + 1e-13
            row -= np.einsum("im,ikm->km", upper[:j, j] * pivots[:j], upper[:j, j:])
            pivots[j], upper[j, j:] = row[0], row / row[0]
        last = np.ones(own.shape)
        for j in range(ORDER - 1, -1, -1):
            last[j] = -np.einsum("km,km->m", upper[j, j + 1 :], last[j + 1 :])
        taps[part] = (last / np.sqrt(np.abs(pivots[-1]))).T
    return taps


class OwnFrequencies(Frequencies):
    """`Frequencies` of targets whose periodograms have the same size. Series have a middle axis."""

    def __init__(self, positions: Ints) -> None:
        self.places = closed_up(positions)
        self.size = periodogram_size(int(self.places[0, -1]))
        self.coverage = positions.shape[1] / (self.places[:, -1] + 1)

    def power(self, white: Floats) -> Floats:
        """Return the periodograms of series of shape (targets, q, rows)."""
        transform = fft.rfft(place(white.astype(np.float32), self.places, self.size))
        return (transform.real**2 + transform.imag**2) / white.shape[2]

    def expected(self, whitener: Whitener) -> Floats:
        """Return the expected periodogram of each target."""
        spectra = whitener.spectra(self.size)[whitener.model]
        return (1 + np.c_[self.coverage] * (spectra - 1)).astype(np.float32)


def closed_up(positions: Ints) -> Ints:
    """Return each target's `Frequencies.places`."""
    steps = np.diff(positions, prepend=positions[:, :1] - 1)
    steps[steps > _LONGEST_HOLE + 1] = 1
    steps[steps.sum(axis=1) > 2 * steps.shape[1]] = 1
    return np.cumsum(steps, axis=1) - 1


def periodogram_size(last_place: int) -> int:
    """Return `Frequencies.size`."""
    return int(fft.next_fast_len(last_place + 1, real=True))
