"""Quadratic forms in a stationary covariance, as sums over lags.

For a symmetric matrix M, the *lag sums* are the vector a with a[k] the sum of M[s, t] over all
pairs of rows that lie k apart. Then tr(M V) = a @ gamma for every autocovariance gamma, so one
pass over M serves every noise model. Here M is always a sum of outer products, and FFTs do the
work.
"""

import numpy as np
from scipy import fft

from .._arrays import Floats, Ints


def circle_for(n: int) -> int:
    """Return an FFT length at which n lags do not wrap around."""
    return fft.next_fast_len(2 * n - 1, real=True)


def transform(rows: Floats, positions: Ints, circle: int) -> Floats:
    """Fourier-transform along the last axis, with each entry at its position and zeros between."""
    placed = np.zeros((*rows.shape[:-1], circle))
    if positions.ndim > 1:
        np.put_along_axis(placed, positions, rows, axis=-1)
    elif positions[-1] + 1 == len(positions):
        placed[..., : len(positions)] = rows
    else:
        placed[..., positions] = rows
    return fft.rfft(placed)


def cross_power(first: Floats, second: Floats) -> Floats:
    """Return the real part of the cross-spectrum of two transforms."""
    return first.real * second.real + first.imag * second.imag


def to_lag_sums(power: Floats, circle: int, n: int) -> Floats:
    """Turn a (cross-)spectrum into the lag sums of the symmetrised outer product, at n lags."""
    sums = fft.irfft(power, circle)[..., :n]
    sums[..., 1:] *= 2
    return sums


def circulant(gamma: Floats, circle: int) -> Floats:
    """Return the spectrum that multiplies a transform by the covariance matrix."""
    wrapped = np.zeros(circle)
    wrapped[: len(gamma)] = gamma
    wrapped[circle - len(gamma) + 1 :] = gamma[:0:-1]
    return fft.rfft(wrapped).real
