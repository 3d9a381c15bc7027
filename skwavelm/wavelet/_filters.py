"""Orthogonal filter pairs, and filtering with a stride of two as matrix products."""

import functools

import numpy as np
import pywt
from numpy.lib.stride_tricks import as_strided

from .._arrays import Floats, like

_PAIRS_PER_PRODUCT = 4
_NARROW = 2


@functools.cache
def filter_pair(wavelet: str) -> Floats:
    """Return the low- and high-pass taps as two rows, orthonormal to rounding."""
    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ValueError(f'Unknown wavelet {wavelet!r}. Use a name such as "db4" or "sym8".')
    bank = pywt.Wavelet(wavelet)
    if not bank.orthogonal or wavelet == "dmey":
        raise ValueError(
            f"The wavelet {wavelet!r} is not orthogonal, so it would not preserve variances. "
            'Use "haar" or one of the "db", "sym" and "coif" families.'
        )
    low = np.array(bank.rec_lo)
    # Symlets are tabulated to about 11 digits; one Newton step restores the rest.
    shifts = range(0, len(low), 2)
    later = np.array([np.r_[low[s:], np.zeros(s)] for s in shifts])
    earlier = np.array([np.r_[np.zeros(s), low[: len(low) - s]] for s in shifts])
    defect = later @ low - np.eye(1, len(later))[0]
    low -= np.linalg.lstsq(later + earlier, defect, rcond=1e-4)[0]
    return np.array([low, low[::-1] * (-1.0) ** np.arange(len(low))])


class FilterBank:
    """Applies one or two filters to ``x[2k : 2k + length]``, for every k and every column of x."""

    def __init__(self, taps: Floats) -> None:
        self._filters, self._overlap = len(taps), taps.shape[1] - 2
        self._matrix = banded(taps, _PAIRS_PER_PRODUCT)

    @property
    def taps(self) -> Floats:
        """The filters, as rows."""
        return self._matrix[: self._filters, : self._overlap + 2]

    def __call__(self, x: Floats, out: Floats) -> None:
        """Fill `out`, a few rows per matrix product so that few zeros are multiplied."""
        matrix = like(self._matrix, x)
        size, width = matrix.shape
        batches, rest = divmod(len(out), size)
        advance = width - self._overlap  # a stored bank may take more pairs than a new one
        if batches:
            (row, column), m = x.strides, x.shape[1]
            windows = as_strided(x, (batches, width, m), (advance * row, row, column), False, False)
            filled = out[: batches * size].reshape(batches, size, m)
            if m <= _NARROW and batches > 100 * m:  # one tall product beats very many tiny ones
                flat = windows.reshape(batches, -1).copy()
                filled[:] = (flat @ np.kron(matrix.T, np.eye(m))).reshape(filled.shape)
            else:
                np.matmul(matrix, windows, out=filled)
        if rest:
            window = x[batches * advance :][: 2 * rest // self._filters + self._overlap]
            np.matmul(matrix[:rest, : len(window)], window, out=out[-rest:])


def banded(taps: Floats, count: int) -> Floats:
    """Stack `count` copies of some filters, each two samples after the last."""
    matrix = np.zeros((count, len(taps), 2 * count + taps.shape[1] - 2))
    for k in range(count):
        matrix[k, :, 2 * k : 2 * k + taps.shape[1]] = taps
    return matrix.reshape(count * len(taps), -1)
