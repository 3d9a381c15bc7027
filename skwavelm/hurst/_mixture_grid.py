"""Two components and white noise as published: a grid, and non-negative least squares."""

import numpy as np

from .._arrays import Floats, chunks
from .._problem._design import Design
from ._nonnegative import nonnegative_fit
from ._series import TooShort
from ._wavelet_variance import CleanLevels

_GRID = np.linspace(0, 1, 101)
_FEWEST_LEVELS = 3


class MixtureGrid:
    """Fits a sum of exponentials in the level to MODWT variances, without weights."""

    def __init__(self, design: Design, wavelet: str, path: bool, white: bool) -> None:
        self._levels, self._path = CleanLevels(design.timeline, wavelet), path
        if self._levels.count < _FEWEST_LEVELS:
            raise TooShort
        self._pairs = _GRID[np.column_stack(np.triu_indices(len(_GRID), 1))]
        # A path's variances grow as 4^(Hj). A noise's are taken times 2^j, so that those of
        # white noise are flat and the others grow as 4^(dj).
        octaves = np.arange(self._levels.count)
        self._gain = 1.0 if path else 2.0**octaves
        exponents = np.pad(self._pairs - 0.5 * (not path), ((0, 0), (0, int(white))))
        exponents[:, 2:] = -0.5 * path
        self._basis = 4.0 ** (exponents[:, :, None] * octaves)

    def __call__(self, noise: Floats) -> Floats:
        """Return per series the two exponents and the three shares."""
        levels = self._levels.details(noise.cumsum(axis=0) if self._path else noise)
        variances = np.column_stack([(details**2).sum(axis=1) / size for details, size in levels])
        parts = chunks(len(variances), self._basis.size)
        return np.vstack([self.fit(variances[part] * self._gain) for part in parts])

    def fit(self, variances: Floats) -> Floats:
        """Fit variances of shape (series, levels)."""
        coef = nonnegative_fit(self._basis, variances[:, None], np.ones(1))
        errors = np.einsum("tpk,pkj->tpj", coef, self._basis) - variances[:, None]
        best = np.einsum("tpj,tpj->tp", errors, errors).argmin(axis=1)
        hurst, shares = self._pairs[best], np.zeros((len(best), 3))
        shares[:, : coef.shape[2]] = coef[np.arange(len(best)), best]
        # The exponent of an absent component is arbitrary, so the other's is given twice.
        only_first = shares[:, 1] == 0
        hurst[only_first], shares[only_first, :2] = hurst[only_first, :1], shares[only_first, 1::-1]
        hurst[shares[:, 0] == 0] = hurst[shares[:, 0] == 0, 1:]
        hurst[shares[:, 1] == 0] = np.nan
        return np.column_stack([hurst, shares / shares.sum(axis=1, keepdims=True)])
