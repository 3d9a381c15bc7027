"""Sandwich corrections to a model's variance, trusted as far as the record shows a need."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._arrays import Floats, Ints, row_products, row_sums
from ._cells import Frequencies, Rows, near_mean

#: Unevenness counts from this many standard errors, so that clean noise pays almost nothing.
NOTICED = 1.8
#: A contrast may lie just where the noise is largest, so the prior variance of its correction is
#: several times that of a cell taken at random.
_ALIGNMENT = 6.0
#: A peak where a contrast lies needs less evidence than one anywhere. It is the mean of five
#: cells over that of so many, and counts from so many standard errors.
_SHOULDERS, _PEAK_NOTICED = 31, 1.0
#: Few cells carry a sandwich where their neighbourhoods are large, and its df fall accordingly. In
#: time one outlier makes a neighbourhood large, so their sizes count only to this power.
_BURSTS = 0.3


class Correction(NamedTuple):
    """The log of a factor on a variance, and what it adds to the variance of the log."""

    log_factor: Floats
    log_variance_var: Floats


class Sandwich:
    """The cells' variances in some targets, ready for any contrast.

    Parameters
    ----------
    cells : Rows or Frequencies
    variances : ndarray of shape (targets, cells)
    unevenness : ndarray of shape (targets,)
        The variance of those, beyond what is `NOTICED` by chance.
    """

    def __init__(self, cells: Rows, variances: Floats, unevenness: Floats) -> None:
        self._variances, self._coverage = variances, cells.coverage
        self._near, self._in_frequency = (
            near_mean(variances),
            isinstance(cells, Frequencies),
        )
        if not self._in_frequency:
            self._near = np.exp(_BURSTS * np.log(np.maximum(self._near, 1e-20)))
        self._near_squared = self._near**2
        self._prior = _ALIGNMENT * np.log1p(unevenness)

    def __call__(
        self, weights: Floats, noisiness: Floats, which: Ints, skew: Floats | float = 0
    ) -> Correction:
        """Correct a contrast, for which target i has row `which[i]` of the other arguments.

        The `weights` w on the cells sum to 1. The sandwich F = Σ w s has a sampling variance N, and
        the true factor a prior variance P about 1. The factor is 1 + T (F - 1) with
        T = P / (P + N), and T N is left in doubt.

        If an estimate has `skew`, F is small just when the estimate errs towards its short tail,
        so an F below 1 is trusted less.
        """
        own = weights[which]
        sandwich = np.where(weights.sum(axis=1)[which] > 0, _dot(own, self._variances), 1)
        local = np.maximum(_dot(own, self._near), 1e-20)
        noise = _dot((weights**2 * noisiness)[which], self._near_squared) / local**2
        prior = self._prior
        if self._in_frequency:
            wide = _dot(
                ndimage.uniform_filter1d(weights, _SHOULDERS, mode="mirror")[which], self._variances
            )
            height = np.log(np.maximum(local / np.maximum(wide, 1e-20), 1))
            spread = near_mean(weights)
            chance = _dot(spread, spread)[which]
            prior = prior + _ALIGNMENT * np.maximum(height**2 - _PEAK_NOTICED**2 * chance, 0)
        if np.any((seen := self._coverage) < 1):
            raised, lowered = 1 + (sandwich - 1) / seen, sandwich ** (1 / seen)
            sandwich, noise = np.where(sandwich > 1, raised, lowered), noise / seen**2
        trust = prior / np.maximum(prior + noise, 1e-20)
        change = trust * (sandwich - 1) / (1 + (sandwich < 1) * np.square(skew) / 4)
        return Correction(np.log1p(np.maximum(change, 1e-6 - 1)), trust * noise)


def skewness(values: Floats, squares: Floats | None = None) -> Floats:
    """Return Σx³ / (Σx²)^1.5 along the last axis.

    That of an estimate b'e is √n times the product of those of b and of n innovations e.
    """
    squares = values * values if squares is None else squares
    return row_products(squares, values) / np.maximum(row_sums(squares), 1e-20) ** 1.5


def _dot(first: Floats, second: Floats) -> Floats:
    return row_products(first, second).astype(float)
