"""The log-periodogram regression of Geweke and Porter-Hudak, and Reisen's smoothed form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._arrays import Floats
from ._method import slope_weights
from ._periodogram import Fitter, Spectral, low_frequencies


@dataclass(frozen=True)
class GPH(Spectral):
    """Regresses the lowest log ordinates on -2 log(2 sin πf); the slope is d."""

    n_frequencies: int | None = None

    def count(self, n: int) -> int:
        """Use √n frequencies, unless told otherwise."""
        return low_frequencies(self.n_frequencies, n, 0.5)

    def fitter(self, frequencies: Floats) -> Fitter:
        """Fit by least squares."""
        weights = slope_weights(-2 * np.log(2 * np.sin(np.pi * frequencies)))
        # The logarithm of a raw ordinate has variance π²/6; that of a smoothed one is near linear.
        stderr = float(np.sqrt(weights @ weights * (1 if self.smooth else np.pi**2 / 6)))
        return lambda ordinates: (0.5 + np.log(ordinates) @ weights, stderr)


class SmoothedGPH(GPH):
    """The same regression, on a periodogram smoothed by Parzen's lag window."""

    smooth: ClassVar[bool] = True
