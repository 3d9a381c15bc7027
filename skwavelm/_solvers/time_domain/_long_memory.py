"""The fGn that describes the residuals, and whether it does so better than short memory can."""

from functools import cached_property

import numpy as np

from ..._arrays import Bools, Floats
from ..._bands._noise import BandNoise
from ..._bands._search import BandSearch
from ..._bands._table import BandTable
from ..._problem._design import Design
from ...noise import FGN
from ...noise._family import Family
from ._partials import autocovariance

#: The deviance by which fGn must win. AR(1), AR(2) and ARMA(1, 1) noise pass it in under 2% of
#: records.
_MARGIN = 2


class LongMemory:
    """Fits fGn to the band powers of the residuals of one design."""

    def __init__(self, design: Design, span: int) -> None:
        self._noise = BandNoise(Family(FGN(), span, True), design, "db4", None)
        assert isinstance(self._noise.search, BandSearch)
        self._search = self._noise.search

    def describe(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Return H, its standard error, and each band's share of the power."""
        power = self._noise.power(residuals)
        shares = power / power.sum(axis=1, keepdims=True)
        return *self._search.hurst(power, np.zeros(len(power))), shares.astype(np.float32)

    def is_evident(self, shares: Floats) -> Bools:
        """Tell where fGn is clearly more likely than every model of short memory."""
        shares, log_unit, rivals = shares.astype(float), np.zeros(len(shares)), self._rivals
        long = np.exp(-self._search.estimate(shares, log_unit)[1])
        short = rivals.inverse_shapes[rivals.best(shares, log_unit)]
        ratio = (shares * short).sum(axis=1) / (shares * long).sum(axis=1)
        return rivals.total * np.log(ratio) > _MARGIN

    @cached_property
    def _rivals(self) -> BandTable:
        """Lattices of AR(2) models, and of AR(1) models with added white noise."""
        sums = self._noise.near_lag_sums
        partials = np.meshgrid(np.tanh(np.linspace(0, 2.5, 40)), np.linspace(-0.5, 0.6, 23))
        second_order = autocovariance(np.reshape(partials, (2, -1)).T, sums.shape[1]) @ sums.T
        first_order = np.tanh(np.linspace(0, 1.5, 30))[:, None] ** np.arange(sums.shape[1]) @ sums.T
        weights = np.linspace(0.05, 1, 20)[:, None, None]
        mixed = weights * first_order + (1 - weights) * sums[:, 0]
        return BandTable(np.vstack([second_order, *mixed]), sums[:, 0], True)
