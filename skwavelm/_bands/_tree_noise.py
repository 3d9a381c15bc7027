"""From residuals to noise estimates, at irregular times or beside known errors."""

import numpy as np

from .._arrays import Floats
from .._problem._design import Design
from .._problem._pairs import LagTable
from ..noise import FGN
from ..noise._family import Family
from ..noise._space import ModelSpace
from ._average import BandAverage
from ._estimates import Estimates
from ._known_errors import KnownErrorAverage
from ._search import BandSearch
from ._tree import TreeBands

_Search = BandSearch | BandAverage | KnownErrorAverage


class TreeNoise:
    """What `BandNoise` is for a plain grid.

    Attributes
    ----------
    table : LagTable
    space : ModelSpace
        The models, at the table's lags.
    bands : TreeBands
    search : BandSearch, BandAverage or KnownErrorAverage
    """

    def __init__(self, space: ModelSpace, design: Design) -> None:
        self.table = LagTable(design.observed)
        self.space = space.at(self.table.lags)
        stray = design.stray[:, : max(design.residual_df - space.n_free - 1, 0)]
        self.bands = TreeBands(design.timeline, self.table, np.hstack([design.basis, stray]))
        self.search, self._fgn_fit = self._search(self.space), None
        if space.hurst(space.nodes[:1]) is None:
            fgn = Family(FGN(), space.span, True, None if self.table.lags is None else 1.0)
            self._fgn_fit = self._search(fgn.at(self.table.lags))

    def _search(self, space: ModelSpace) -> _Search:
        bands = self.bands
        if bands.errors.sum() > 0:
            return KnownErrorAverage(space, bands.lag_sums, bands.counts, bands.errors)
        if isinstance(space, Family):
            return BandSearch(space, bands.lag_sums)
        return BandAverage(space, bands.lag_sums, None)

    def estimate(self, residuals: Floats, log_unit: Floats) -> tuple[Estimates, Floats]:
        """Return the estimates and the shapes. Without long memory, H is that of the best fGn."""
        power = self.bands.power(residuals)
        estimates, shape = self.search.estimate(power, log_unit)
        if self._fgn_fit is not None:
            as_fgn = self._fgn_fit.estimate(power, log_unit)[0]
            estimates.hurst, estimates.hurst_stderr = as_fgn.hurst, as_fgn.hurst_stderr
        return estimates, shape
