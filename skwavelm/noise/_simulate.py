"""Exact simulation of a stationary Gaussian series."""

from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from .._arrays import Floats, chunks

_DENSE_LIMIT = 4096
_ROUNDING = 1e-12


def sample_stationary(
    autocovariance: Callable[[int], Floats], n: int, size: int, rng: np.random.Generator
) -> Floats:
    """Draw by circulant embedding (Davies and Harte), or by Cholesky where none exists.

    A series too long for an n × n matrix is embedded in ever larger circles instead.
    """
    for stretch in (1,) if n <= _DENSE_LIMIT else (1, 2, 4, 8, 16, 32):
        gamma = autocovariance(fft.next_fast_len(stretch * n, real=True) + 1)
        eigenvalues = fft.dct(gamma, type=1)
        if eigenvalues.min() >= -_ROUNDING * eigenvalues.max():
            return _sample_circulant(np.maximum(eigenvalues, 0), n, size, rng)
    if n > _DENSE_LIMIT:
        raise ValueError(
            f"The covariance decays too slowly to simulate {n} rows exactly, or is not positive "
            f"definite. Simulate at most {_DENSE_LIMIT} rows, or shorten its time scale."
        )
    covariance = linalg.toeplitz(gamma[:n]) + _ROUNDING * gamma[0] * np.eye(n)
    try:
        root = linalg.cholesky(covariance, lower=True)
    except linalg.LinAlgError:
        raise ValueError(
            "The autocovariance is not positive definite, so no series has it. Check the "
            "model's correlation function."
        ) from None
    return root @ rng.standard_normal((n, size))


def _sample_circulant(eigenvalues: Floats, n: int, size: int, rng: np.random.Generator) -> Floats:
    circle = 2 * (len(eigenvalues) - 1)
    amplitude = np.sqrt(eigenvalues * circle / 2)
    amplitude[[0, -1]] *= np.sqrt(2)  # these two frequencies have no imaginary part
    series = np.empty((n, size))
    for part in chunks(size, circle):
        normal = rng.standard_normal((part.stop - part.start, 2 * len(amplitude)))
        series[:, part] = fft.irfft(amplitude * normal.view(complex), circle)[:, :n].T
    return series
