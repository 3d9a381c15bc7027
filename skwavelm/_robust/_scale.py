"""The scale of the noise in each row, and the rows that are outliers at that scale."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._arrays import Bools, Floats, Ints
from ._innovations import Whitener

#: The scale is fitted by the likelihood of a t with these df, so that outliers barely move it.
_T_DF = 8
#: The median of a squared standard normal.
_MEDIAN_SQUARE = 0.4549
#: An outlier is taken to have left no trace in later rows, unless the deviance is this much
#: lower if it did.
_LASTING = 6.0


class ScaleSmoother:
    """Predicts each row's log variance from the other rows.

    Slow change, bursts and seasons are the cosines of the log variance that stand out from chance,
    alone or as an octave. What they leave is regressed on the design and on the size of its rows.

    Parameters
    ----------
    places : ndarray of shape (rows,)
        Where the rows lie on a grid with short holes.
    basis : ndarray of shape (rows, rank)
        The design.
    """

    def __init__(self, places: Ints, basis: Floats) -> None:
        self._places, self._size = places, int(places[-1]) + 1
        leverage = np.einsum("nk,nk->n", basis, basis)
        centred = np.maximum(leverage - 1 / len(basis), 0) + 0.01 * leverage.mean() + 1e-300
        groups = [np.column_stack([np.log(centred), np.sqrt(centred * len(basis))]), basis]
        self._features = [_axes(group) for group in groups if 8 * group.shape[1] <= len(basis)]
        starts = 2 ** np.arange(2, 40)
        self._octaves = np.r_[0, starts[2 * starts <= self._size]]

    def __call__(self, squares: Floats, start: Floats | None = None) -> Floats:
        """Return the variances of squared innovations, shape (targets, rows), by Fisher scoring."""
        typical = _typical(squares)
        logs: Floats = np.log(typical if start is None else start) + np.zeros(squares.shape)
        for _ in range(3 if start is None else 1):
            ratio = squares * np.exp(-logs)
            score = (_T_DF + 1) * ratio / (_T_DF + ratio) - 1
            logs = self._smooth(logs + score * (_T_DF + 3) / _T_DF)
            logs = np.maximum(logs, np.log(typical) - 7)
        variances = np.exp(logs)
        return variances * _typical(squares / variances)

    def _smooth(self, logs: Floats) -> Floats:
        mean = logs.mean(axis=1, keepdims=True)
        logs = logs - mean
        placed = np.zeros((len(logs), self._size))
        placed[:, self._places] = logs
        cosines = fft.dct(placed, norm="ortho")
        power, coverage = cosines**2, logs.shape[1] / self._size
        chance = np.maximum(np.median(power, axis=1, keepdims=True) / _MEDIAN_SQUARE, 1e-12)
        widths = np.diff(self._octaves, append=self._size)
        octaves = np.add.reduceat(power, self._octaves, axis=1) / widths
        gain = np.repeat(_wiener(octaves / chance, 1 + 2 * np.sqrt(2 / widths)), widths, axis=1)
        gain = np.maximum(gain, _wiener(power / chance, 2 + 2 * np.log(self._size)))
        fitted = fft.idct(gain * cosines, norm="ortho")[:, self._places]
        # A row's own square must not set its weight, or the error bars would shrink with it.
        own = np.minimum(gain.mean(axis=1, keepdims=True), 0.5)
        fitted = (fitted - own * logs) / (1 - own) / coverage
        for axes in self._features:
            left, count = logs - fitted, max(axes.shape[1], 1)
            coef, leverage = left @ axes, np.einsum("nk,nk->n", axes, axes)
            explained = (coef**2).sum(axis=1) / count / np.maximum(left.var(axis=1), 1e-12)
            gain = _wiener(explained[:, None], 1 + 4 * np.sqrt(2 / count))
            # In a group of a few rows, one outlier would pass for a larger scale.
            fitted += gain * (coef @ axes.T - leverage * left) * (leverage < 0.08)
        return mean + fitted


class Cleaned(NamedTuple):
    """Residuals without their outliers; each field has shape (targets, rows).

    Attributes
    ----------
    removed : ndarray
        What was taken off each residual: zero, except where `replaced`.
    replaced : ndarray of bool
        The isolated outliers, which were replaced by interpolation from their neighbours.
    innovations, variances : ndarray
        The whitened residuals after that, and the variance of each.
    """

    removed: Floats
    replaced: Bools
    innovations: Floats
    variances: Floats


def clean(
    residuals: Floats,
    whitener: Whitener,
    smoother: ScaleSmoother,
    limit: float,
    before: Cleaned | None = None,
) -> Cleaned:
    """Take one step towards the scale and the outliers, which exceed `limit` standard deviations.

    An outlier in y alone also upsets the innovations after it, so it is interpolated. One in an
    innovation, such as a flood, lasts in y, and is left for its own row's weight to deal with.
    """
    removed = np.zeros(residuals.shape) if before is None else before.removed
    white = whitener.whiten(residuals - removed)
    squares = (white + removed * whitener.diagonal()) ** 2
    variances = smoother(squares, None if before is None else before.variances)
    score, information = whitener.transpose(white / variances), whitener.transpose(1 / variances, 2)
    size = removed + score / information
    deviance = size**2 * information
    alone = deviance > np.maximum(limit**2, squares / variances - _LASTING)
    # Neighbours would each take up the same misfit, so only the largest moves at a time.
    misfit = score**2 / information * alone
    moved = alone & (misfit >= ndimage.maximum_filter1d(misfit, 5))
    now = np.where(moved, size, removed * alone)
    return Cleaned(now, now != 0, white - whitener.whiten(now - removed), variances)


def _typical(squares: Floats) -> Floats:
    """Return a variance from the bulk of the squares, even if more than half are zero."""
    bulk = np.quantile(squares, 0.75, axis=1, keepdims=True) / 1.3233  # as for a normal
    return np.maximum(bulk, 1e-4 * squares.mean(axis=1, keepdims=True) + 1e-300)


def _wiener(ratio: Floats, threshold: Floats | float) -> Floats:
    """Return the share of signal in power that is `ratio` times chance, if beyond a threshold."""
    return (ratio > threshold) * (1 - 1 / np.maximum(ratio, 1))


def _axes(columns: Floats) -> Floats:
    """Return an orthonormal basis of what varies in the columns."""
    left, singular, _ = np.linalg.svd(columns - columns.mean(axis=0), full_matrices=False)
    return left[:, singular > 1e-6]
