"""Two fGn components and white noise, by the restricted likelihood of wavelet band powers."""

import numpy as np
from scipy import interpolate, special

from .._arrays import IN_CACHE, Floats, chunks
from .._bands._bands import Bands
from .._bands._search import parameter_covariance
from .._problem._design import Design
from ..noise import FGN
from ..noise._family import Family
from ._nonnegative import nonnegative_fit
from ._series import TooShort

_COARSE, _ZOOMS, _REWEIGHTINGS = 25, 7, 5
_LOWEST, _HIGHEST = FGN.bounds["hurst"]
_FEWEST_BANDS = 6
LEVEL = 0.05  # of the test of one component against two
_NEEDS_WHITE = 2.71  # the 5% point of the likelihood ratio for a variance of zero


class MixtureLikelihood:
    """Profiles the variances out, and searches the exponents on a grid and then ever closer.

    The likelihood has long ridges and several peaks, on which a descent from one start is lost.
    White noise can stand in for a component near its own exponent, so it is fitted only where the
    data need it. The test and the standard errors allow for it all the same.
    """

    def __init__(
        self, design: Design, wavelet: str, path: bool, white: bool, choose: bool = False
    ) -> None:
        self._choose = choose
        self._bands = Bands(design.timeline, wavelet, None)
        sums = self._bands.residual_lag_sums(design.basis)
        self._kept = sums[:, 0] > 0
        sums = sums[self._kept]
        if len(sums) < _FEWEST_BANDS or design.timeline.span < 3:
            raise TooShort
        self._counts = sums[:, 0].copy()
        family = Family(FGN(), design.timeline.span, True)
        logs = np.log(family.project(sums) / self._counts)
        self._log_power = interpolate.CubicSpline(family.hurst(family.nodes), logs - logs[:, :1])
        # White noise on a path is differenced with it, and has a lag-one correlation of -1/2.
        flat = 1 - path * sums[:, 1] / 2 / self._counts
        self._white = (flat / flat[0])[None] if white else np.empty((0, len(flat)))

    def __call__(self, noise: Floats) -> Floats:
        """Return per series two exponents, their errors, three shares, and a p-value for two."""
        power = self._bands.power(noise)[:, self._kept] / self._counts
        power = np.maximum(power, 1e-20)
        parts = chunks(len(power), _COARSE**2 * len(self._counts), IN_CACHE)
        return np.vstack([self._fit(power[part]) for part in parts])

    def _fit(self, power: Floats) -> Floats:
        grid = np.linspace(_LOWEST, _HIGHEST, _COARSE)
        pairs = grid[np.column_stack(np.triu_indices(_COARSE, 1))]
        one, one_cost, one_shares = self._search(power, grid[:, None], self._white)
        hurst, cost, shares = self._search(power, pairs, self._white)
        gain = one_cost - cost
        p_value = special.chdtrc(2, np.maximum(gain, 0))
        chosen = (p_value >= LEVEL) & self._choose
        single = chosen | (gain < 1e-3) | (shares[:, :2].min(axis=1) == 0)
        hurst[single], shares[single] = one[single], np.insert(one_shares[single], 0, 0, axis=1)
        if len(self._white):
            no_white, no_white_cost, no_white_shares = self._search(power, pairs, self._white[:0])
            enough = (no_white_cost - cost < _NEEDS_WHITE) & (shares[:, 2] > 0)
            enough &= (no_white_shares.min(axis=1) > 0) & ~chosen
            hurst[enough], shares[enough] = (
                no_white[enough],
                np.insert(no_white_shares[enough], 2, 0, 1),
            )
        order = np.argsort(hurst, axis=1, kind="stable")
        hurst, shares[:, :2] = (np.take_along_axis(a, order, axis=1) for a in (hurst, shares))
        stderr = self._stderr(hurst, shares)
        if chosen.any():
            stderr[chosen] = self._stderr(one[chosen], one_shares[chosen])
        shares = np.pad(shares / shares.sum(axis=1)[:, None], ((0, 0), (0, 3 - shares.shape[1])))
        return np.column_stack([hurst, stderr, shares, p_value])

    def _search(self, power: Floats, start: Floats, white: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each series' best exponents, their cost and their variances."""
        k, series = start.shape[1], np.arange(len(power))
        offsets = np.indices((5,) * k).reshape(k, -1).T / 2 - 1
        radius, trials = 2 / _COARSE, start[None]
        for _ in range(_ZOOMS + 1):
            cost, variances = self._profile(power[:, None], self._basis(trials, white))
            best = cost.argmin(axis=1)
            point = np.broadcast_to(trials, (*cost.shape, k))[series, best]
            trials = np.clip(point[:, None] + radius * offsets, _LOWEST, _HIGHEST)
            radius /= 2
        return point, cost[series, best], variances[series, best]

    def _basis(self, hurst: Floats, white: Floats) -> Floats:
        """Return each component's expected band powers, relative to the finest band."""
        white = np.broadcast_to(white, (*hurst.shape[:-1], *white.shape))
        return np.concatenate([np.exp(self._log_power(hurst)), white], axis=-2)

    def _profile(self, power: Floats, basis: Floats) -> tuple[Floats, Floats]:
        """Fit the variances by reweighted least squares, which is Fisher scoring."""
        expected = power + basis.mean(axis=-2) * power[..., :1]
        for _ in range(_REWEIGHTINGS):
            variances = nonnegative_fit(basis, power, self._counts / expected**2)
            expected = np.einsum("...k,...kb->...b", variances, basis)
        return (np.log(expected) + power / expected) @ self._counts, variances

    def _stderr(self, hurst: Floats, variances: Floats) -> Floats:
        """Invert the Fisher information of the exponents, with all variances unknown."""
        basis, k = self._basis(hurst, self._white), hurst.shape[1]
        scale = np.sqrt(self._counts / 2) / np.einsum("tk,tkb->tb", variances, basis)[:, None]
        slopes = scale * variances[:, :k, None] * basis[:, :k] * self._log_power(hurst, 1)
        nuisance = scale * basis
        slopes -= slopes @ np.linalg.pinv(nuisance, 1e-10) @ nuisance
        covariance = parameter_covariance(slopes @ slopes.transpose(0, 2, 1))
        return np.sqrt(np.einsum("tii->ti", covariance))
