"""Quadratic forms in the inverse covariance of a long run, from its last predictor alone.

A likelihood needs X'V⁻¹X and log det V, but not the whitened rows. By the formula of Gohberg and
Semencul, V⁻¹ = (A'A - B'B) / v. A and B are causal filters made of the taps of the longest
predictor, and v is its error variance. So the columns cost FFTs, not a step for each row.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from .._arrays import Floats, Ints
from ._durbin import Whitened

#: On shorter runs, whitening row by row is as fast.
_SHORTEST = 1000
#: The orders that the recursion gains between two updates of the whole predictor.
_STRIDE = 256
#: If less of the variance than this is unpredictable, the difference of squares loses too much.
_LEAST_ERROR_SHARE = 1e-6


def condense_run(gamma: Floats, positions: Ints, shared: Floats, own: Floats) -> Whitened | None:
    """Return what `whiten_run` does, but rotated to as many rows as there are columns.

    It is None where that function is the better way: for short runs and nearly singular models.
    """
    n = int(positions[-1]) + 1
    if n < _SHORTEST or 8 * (shared.shape[1] + own.shape[2]) > len(positions):
        return None
    with np.errstate(all="ignore"):
        taps, variances = last_predictor(gamma[:, :n])
    if not (variances > _LEAST_ERROR_SHARE * gamma[:, :1]).all():
        return None
    holes = np.setdiff1d(np.arange(n), positions)
    size = fft.next_fast_len(2 * n - 1, real=True)

    def spectra(columns: Floats) -> Floats:
        on_grid = np.zeros((columns.shape[1], size))
        on_grid[:, positions] = columns.T
        return fft.rfft(on_grid)

    of_shared, roots, log_det = spectra(shared), [], np.log(variances).sum(axis=1)
    for model, forward in enumerate(taps):
        filters = np.array([forward, np.r_[0, forward[:0:-1]]]) / np.sqrt(variances[model, -1])
        columns = np.vstack([of_shared, spectra(own[model])])
        filtered = fft.irfft(fft.rfft(filters, size)[:, None] * columns, size)[:, :, :n]
        if len(holes):  # each is a column of its own, which is integrated out
            delayed = sliding_window_view(np.pad(filters, ((0, 0), (n, 0))), n, axis=1)
            spikes = delayed[[[0], [1]], n - holes]
            precision = _products(spikes, spikes)
            filtered = filtered - np.linalg.solve(precision, _products(spikes, filtered)).T @ spikes
            log_det[model] += np.linalg.slogdet(precision)[1]
        roots.append(_root(filtered))
    return Whitened(np.array(roots), log_det)


def last_predictor(gamma: Floats) -> tuple[Floats, Floats]:
    """Return the taps (1, -φ₁, ...) of the highest order, and the error variance of each order.

    Schur's recursion finds the next partial autocorrelations from the covariances of the forward
    and backward errors with the next few samples. Those, and the taps after them, come by FFT.
    """
    n, taps, shares = gamma.shape[1], np.ones((len(gamma), 1)), [gamma[:, :1]]
    for order in range(0, n - 1, _STRIDE):
        stop = min(order + _STRIDE + 1, n)
        size = fft.next_fast_len(stop, real=True)
        both = fft.rfft(np.stack([taps, taps[:, ::-1]], axis=1), size)
        covariances = fft.irfft(both * fft.rfft(gamma[:, None, :stop], size), size)
        partials, weights = _schur(covariances[:, :, order:stop])
        taps = fft.irfft((fft.rfft(weights, size) * both).sum(axis=1), size)[:, :stop]
        shares.append(1 - partials**2)
    return taps, np.hstack(shares).cumprod(axis=1)


def _schur(covariances: Floats) -> tuple[Floats, Floats]:
    """Return the next partials, and the filters that make the new forward error of the old two.

    `covariances` and the filters have shape (models, forward and backward, steps + 1).
    """
    models, _, width = covariances.shape
    # An error is its weights on the old forward error, and then its covariances. Each step writes
    # the backward error one place further on than the next step reads it, which delays it.
    buffers = np.zeros((2, models, 2, 2 * width + 1))
    written = buffers[..., :-1]
    read = buffers.reshape(2, models, -1)[..., :-2].reshape(written.shape)
    written[0, :, 0, 0], written[0, :, :, width:] = 1, covariances
    # Rotations by [[-1, k], [k, -1]], which also flip both signs.
    rotations = np.full((width - 1, models, 4), -1.0)
    for step, rotation in enumerate(rotations):
        errors, place = read[step % 2], width + step + 1
        np.divide(errors[:, :1, place], errors[:, 1:, place], out=rotation[:, 1:3])
        np.matmul(rotation.reshape(models, 2, 2), errors, out=written[1 - step % 2])
    weights = written[len(rotations) % 2, :, :, :width] * (-1) ** len(rotations)
    weights[:, 1] = weights[:, 1, ::-1]  # time reversed, the backward error is the forward one
    return rotations[:, :, 1].T, weights


def _products(left: Floats, right: Floats) -> Floats:
    """Return x'V⁻¹y from the two filtered versions of each, shape (2, columns, steps)."""
    return left[0] @ right[0].T - left[1] @ right[1].T


def _root(filtered: Floats) -> Floats:
    """Return a square R with R'R the products of the columns, without squaring their condition."""
    triangle = np.linalg.qr(np.hstack(list(filtered)).T, mode="r")
    lengths = np.linalg.norm(triangle, axis=0)
    lengths[lengths == 0] = 1
    _, singular, axes = np.linalg.svd(triangle / lengths)
    singular[singular < 1e-13] = 0  # within one run, columns may well be dependent
    orthonormal = axes / lengths / np.where(singular > 0, singular, np.inf)[:, None] @ filtered
    values, vectors = np.linalg.eigh(_products(orthonormal, orthonormal))
    return np.sqrt(np.abs(values))[:, None] * vectors.T * singular @ axes * lengths
