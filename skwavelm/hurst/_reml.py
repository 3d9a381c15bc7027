"""H by the restricted likelihood of band powers."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._bands._average import BandAverage
from .._bands._cosine import CosineBands
from .._bands._noise import BandNoise
from .._bands._search import BandSearch
from .._problem._design import Design
from ..noise import Noise
from ..noise._family import Family
from ..noise._names import NAMED, as_noise
from ..wavelet._filters import filter_pair
from ._method import HurstMethod, columns
from ._series import Measure, TooShort, has_holes


@dataclass(frozen=True)
class REML(HurstMethod):
    """Fits a noise model that has a free H, with a level for each run.

    The bands are `WLSRegressor`'s if a wavelet is named or there are holes. Otherwise they are
    cosine bands, which for antipersistent noise have a sixth less error.
    """

    noise: str | Noise = "fgn"
    wavelet: str | None = None

    def __post_init__(self) -> None:
        if self.wavelet is not None:
            filter_pair(self.wavelet)
        known = isinstance(self.noise, Noise) or self.noise in list(NAMED)
        if not known or not self._family(64).profiled or np.ptp(self.limits) == 0:
            raise ValueError(
                "noise must have a long-memory part, and leave its exponent and all variances "
                'free: "fgn", "arfima", "fgn+white", "arfima+white", or a sum such as '
                f"FGN() + AR(); got {self.noise!r}."
            )

    @property
    def limits(self) -> tuple[float, float]:
        """The range that the model searches."""
        family = self._family(64)
        hurst = family.hurst(family.nodes)
        return (0.0, 0.0) if hurst is None else (hurst.min(), hurst.max())

    def prepare(self, design: Design, path: bool) -> Measure:
        """Tabulate the band powers that each model predicts."""
        family = self._family(design.timeline.span)
        if design.residual_df <= family.n_free + 1 or family.span < 3:
            raise TooShort
        bands: BandNoise | CosineBands
        if self.wavelet is None and not has_holes(design.timeline):
            bands = CosineBands(design.timeline)
            search: BandSearch | BandAverage = BandSearch(family, bands.lag_sums)
        else:
            bands = BandNoise(family, design, self.wavelet or "db4", None)
            search = bands.search

        def measure(noise: Floats) -> Floats:
            found = search.estimate(bands.power(noise), np.zeros(noise.shape[1]))[0]
            return columns(found.hurst, found.hurst_stderr, found.misfit)

        return measure

    def _family(self, span: int) -> Family:
        return Family(as_noise(self.noise), span, False)
