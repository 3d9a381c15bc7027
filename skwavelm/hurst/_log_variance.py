"""H from the slope of log wavelet variance against level."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._arrays import Floats
from .._bands._bands import Bands
from .._problem._design import Design
from ..noise import FGN
from ..noise._family import Family
from ..wavelet._filters import filter_pair
from ._method import HurstMethod, columns, slope_weights, unbias
from ._series import Measure, TooShort, check_whole

_FEWEST_COEFFICIENTS = 4


@dataclass(frozen=True)
class LogVariance(HurstMethod):
    """Weighted regression of log2 variance on the level, whose slope is 2H - 1.

    Two biases are removed: that of the logarithm of a chi-square, and the bend that sampling
    and holes put into the line, which is worked out exactly for fGn.
    """

    wavelet: str = "db4"
    min_level: int = 1
    max_level: int | None = None

    def __post_init__(self) -> None:
        filter_pair(self.wavelet)
        check_whole("min_level", self.min_level, 1)
        if self.max_level is not None:
            check_whole("max_level", self.max_level, self.min_level + 1)

    def prepare(self, design: Design, path: bool) -> Measure:
        """Choose the levels, and find what the regression gives on average for each H."""
        bands = Bands(design.timeline, self.wavelet, None)
        used = ~bands.smooth & (bands.sizes >= _FEWEST_COEFFICIENTS)
        used &= (bands.depth >= self.min_level) & (bands.depth <= (self.max_level or np.inf))
        if used.sum() < 2:
            raise TooShort
        half = bands.sizes[used] / 2
        variances = special.polygamma(1, half)
        weights = slope_weights(2 * np.log(2) * bands.depth[used], 1 / variances)
        stderr = np.sqrt(weights**2 @ variances)
        family = Family(FGN(), design.timeline.span, True)
        truth = np.asarray(family.hurst(family.nodes))
        expected = 0.5 + np.log(family.project(bands.lag_sums[used]) / half) @ weights

        def measure(noise: Floats) -> Floats:
            logs = np.log(bands.power(noise)[:, used]) - special.digamma(half)
            return columns(*unbias(0.5 + logs @ weights, stderr, truth, expected))

        return measure
