"""From residuals to noise estimates through their band powers."""

import numpy as np

from .._arrays import Floats, like
from .._problem._design import Design
from ..noise import FGN
from ..noise._family import Family
from ..noise._space import ModelSpace
from ._average import BandAverage
from ._bands import Bands
from ._estimates import Estimates
from ._search import BandSearch


class BandNoise:
    """Steps 2 to 4 of the wavelet REML fit, for one design.

    Attributes
    ----------
    bands : Bands
    near_lag_sums : ndarray of shape (bands, lags)
        Maps the autocovariance of short memory to the expected `power`.
    search : BandSearch or BandAverage
        A family is searched; a catalogue, or anything with a learnt prior, is averaged over.
    """

    def __init__(
        self,
        space: ModelSpace,
        design: Design,
        wavelet: str,
        level: int | None,
        prior: Floats | None = None,
    ) -> None:
        self.bands = Bands(design.timeline, wavelet, level)
        self._stray = design.stray[:, : max(design.residual_df - space.n_free - 1, 0)]
        basis = np.hstack([design.columns, self._stray]) if self._stray.size else design.columns
        lag_sums = self.bands.residual_lag_sums(basis, design.levels)
        self._kept = lag_sums[:, 0] > 0
        lag_sums = lag_sums[self._kept]
        self.near_lag_sums = lag_sums[:, :1024].copy()
        self.search: BandSearch | BandAverage
        if isinstance(space, Family) and prior is None:
            self.search = BandSearch(space, lag_sums)
        else:
            self.search = BandAverage(space, lag_sums, prior)
        self._parabola = None if space.is_single_model else _parabola(design)
        self._fgn_fit = None
        if space.hurst(space.nodes[:1]) is None:
            self._fgn_fit = BandSearch(Family(FGN(), space.span, True), lag_sums)

    def power(self, residuals: Floats) -> Floats:
        """Return the power of the bands that the design leaves, shape (targets, bands)."""
        if self._stray.size:
            stray = like(self._stray, residuals)
            residuals = residuals - stray @ (stray.T @ residuals)
        return self.bands.power(residuals).T[self._kept].T  # each band's powers lie together

    def estimate(self, residuals: Floats, log_unit: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and the shapes. Without long memory, H is that of the best fGn."""
        power = self.power(residuals)
        estimates, shape = self.search.estimate(power, log_unit)
        if "power" in estimates.extra:  # the largest thing that every target keeps
            estimates.extra["power"] = like(estimates.extra["power"], residuals)
        if self._fgn_fit is not None:
            estimates.hurst, estimates.hurst_stderr = self._fgn_fit.hurst(power, log_unit)
        if self._parabola is not None:
            share = (like(self._parabola, residuals) @ residuals) ** 2 / power.sum(axis=1)
            estimates.extra["parabola"] = share.astype(np.float32)
        return estimates, shape

    def posterior(self, estimates: Estimates) -> Floats:
        """Return the probability of every model that is averaged over, shape (targets, nodes)."""
        assert isinstance(self.search, BandAverage)
        return self.search.posterior(estimates)


def _parabola(design: Design) -> Floats:
    """Return the part of squared time that the design leaves, at unit length; zero if none."""
    squares = (design.timeline.position / design.timeline.span) ** 2
    left = design.residuals(squares[:, None])[:, 0]
    length = np.linalg.norm(left)
    return left / length if length > 1e-6 * np.linalg.norm(squares) else np.zeros(len(left))
