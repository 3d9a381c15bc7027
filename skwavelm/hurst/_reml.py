"""H by the restricted likelihood of wavelet band powers, as in `WLSRegressor`."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats
from .._problem._design import Design
from .._solvers._band_noise import BandNoise
from ..noise import Noise
from ..noise._family import Family
from ..noise._names import NAMED, as_noise
from ..wavelet._filters import filter_pair
from ._method import Method, columns
from ._series import Measure, TooShort


@dataclass(frozen=True)
class REML(Method):
    """Fits a noise model that has a free H, with a level for each run."""

    noise: str | Noise = "fgn"
    wavelet: str = "db4"

    def __post_init__(self) -> None:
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
        bands = BandNoise(family, design, self.wavelet, None)

        def measure(noise: Floats) -> Floats:
            found = bands.estimate(noise, np.zeros(noise.shape[1]))[0]
            return columns(found.hurst, found.hurst_stderr, found.misfit)

        return measure

    def _family(self, span: int) -> Family:
        return Family(as_noise(self.noise), span, False)
