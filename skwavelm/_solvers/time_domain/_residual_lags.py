"""Autocovariances of least-squares residuals, and what the design does to them."""

from functools import cached_property

import numpy as np

from ..._arrays import Floats
from ..._problem._design import Design
from ._batched import product
from ._padded import PaddedDesign, lagged_products
from ._padded_levels import LaggedLevels
from ._partials import autocovariance, partials_of

#: A pattern of autocovariances of which the design leaves less than this is not fully restored.
_MIN_EIGENVALUE = 0.1
PILOT_ORDER, _STRONGEST_PILOT, _ROUNDS = 2, 0.98, 3


class ResidualLags:
    """Estimates the noise's autocovariance at lags 0 to `lags` from residuals r = Ry.

    With T(k) as in `Products`, the expectation of r'T(j)r is the sum over k of M[j, k] γ(k),
    where M[j, k] = tr(T(j) R T(k) R). Solving for γ undoes the bias. Under white noise, M / 2 is
    also the information about γ.

    Attributes
    ----------
    pairs : ndarray of shape (lags + 1,)
        The number of pairs of rows at each lag.
    """

    def __init__(self, design: Design, lags: int) -> None:
        self.padded, self.lags, self._df = PaddedDesign(design, lags), lags, design.residual_df
        self._present = self.padded.lay(np.ones((len(design.rows), 1)))
        self.pairs = np.rint(lagged_products(self._present, lags)[0])
        self._sides = np.where(np.arange(lags + 1), 2.0, 1.0)

    @cached_property
    def expectation(self) -> Floats:
        """The matrix M."""
        return self.expectation_with(self.padded.basis, self.padded.levels)

    def expectation_with(self, basis: Floats, levels: LaggedLevels | None) -> Floats:
        """Return the M of another orthonormal basis and absorbed levels, laid on the line."""
        padded = self.padded
        inner = padded.among(basis).reshape(self.lags + 1, -1)
        matrix = np.diag(self._sides * self.pairs) + inner @ inner.T
        for part in padded.pieces():
            shifted = padded.neighbours(basis, padded.rows[part], self.lags)
            flat = shifted.transpose(1, 0, 2).reshape(self.lags + 1, -1)
            matrix -= 2 * flat @ flat.T
        if levels is not None:
            inner = levels.with_own(basis)
            inner[:, :, :-1] *= np.sqrt(2)  # a level's products with the basis come twice
            inner = inner.reshape(self.lags + 1, -1)
            matrix += inner @ inner.T - 2 * levels.shifted @ levels.shifted.T
        return matrix

    def inverse(self, lags: int) -> Floats:
        """Invert M up to a lag, with a limit on how much any pattern is amplified."""
        norm = np.sqrt(self._sides * np.maximum(self.pairs, 1))[: lags + 1]
        left, patterns = np.linalg.eigh(
            self.expectation[: lags + 1, : lags + 1] / np.outer(norm, norm)
        )
        patterns /= norm[:, None]
        return patterns / np.maximum(left, _MIN_EIGENVALUE * self._df / self.pairs[0]) @ patterns.T

    def plain(self, residuals: Floats, lags: int) -> Floats:
        """Return the mean product at each lag, shape (targets, lags + 1)."""
        products = lagged_products(self.padded.lay(residuals), lags)
        return products / np.maximum(self.pairs[: lags + 1], 1)

    def corrected(self, residuals: Floats, inverse: Floats, own: Floats | None = None) -> Floats:
        """Return autocovariances without the design's bias, at the lags that `inverse` covers.

        The later lags, and whatever the design hides altogether, are taken from the `pilot`.
        `own` is that of the residuals' `Products`, if it is at hand.
        """
        padded, lags = self.padded, len(inverse) - 1
        if own is None:
            own = lagged_products(padded.lay(residuals), lags) * self._sides[: lags + 1]
        products = own[:, : lags + 1].copy("F")
        # The rows that have a partner at some lag may vary more or less than the other rows. Left
        # alone, that would swamp the weak frequencies of persistent noise with holes.
        paired_squares = np.outer(self._sides[: lags + 1], products[:, 0]).T
        for part in padded.pieces():
            partners = padded.neighbours(self._present, padded.rows[part], lags)[0]
            lacking = self._sides[: lags + 1, None] - partners
            rows = np.flatnonzero(lacking.any(axis=0))
            paired_squares -= (lacking[:, rows] @ residuals[part][rows] ** 2).T
        usual = np.outer((self._sides * self.pairs / self.pairs[0])[: lags + 1], products[:, 0]).T
        products *= usual / np.maximum(paired_squares, 1e-9 * products[:, :1])
        least = products[:, 0] / self.pairs[0] / 2
        assumed: Floats = products[:, :1] / self._df
        # The estimate is `solved`, plus the assumed autocovariance times `kept`.
        solved = product(products, inverse)
        kept = np.eye(self.lags + 1, lags + 1) - self.expectation[:, : lags + 1] @ inverse
        for round_ in range(_ROUNDS + 1):
            needed = slice(PILOT_ORDER + 1 if round_ < _ROUNDS else None)
            gamma = solved[:, needed] + product(assumed, kept[: assumed.shape[1], needed])
            gamma[:, 0] = np.maximum(gamma[:, 0], least)
            if round_ < _ROUNDS:
                assumed = autocovariance(pilot(gamma), self.lags + 1)
                assumed *= gamma[:, :1] / assumed[:, :1]
        return gamma


def pilot(gamma: Floats) -> Floats:
    """Return the partial autocorrelations of a low-order model for these autocovariances."""
    return partials_of(gamma[:, : PILOT_ORDER + 1], _STRONGEST_PILOT)
