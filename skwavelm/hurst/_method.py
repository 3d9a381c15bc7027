"""What a method of estimating H is, and the arithmetic that several share."""

from abc import ABC, abstractmethod

import numpy as np

from .._arrays import Floats
from .._problem._design import Design
from ..noise import FGN
from ._series import Measure


class HurstMethod(ABC):
    """An estimator of H. Subclasses are dataclasses whose fields are the user's options."""

    @property
    def limits(self) -> tuple[float, float]:
        """The estimates at or beyond which the user is warned."""
        return FGN.bounds["hurst"]

    @abstractmethod
    def prepare(self, design: Design, path: bool) -> Measure:
        """Return a function of noise that gives `columns`; `path` says that it was differenced."""


def columns(hurst: Floats, stderr: Floats | float, misfit: Floats | float = 1.0) -> Floats:
    """Join H, its standard error, and the p-value of the method's model if it tests that."""
    return np.column_stack(np.broadcast_arrays(hurst, stderr, misfit))


def slope_weights(x: Floats, precision: Floats | None = None) -> Floats:
    """Return w such that ``w @ y`` is the (weighted) least-squares slope of y on x."""
    centred = x - np.average(x, weights=precision)
    weighted = centred if precision is None else precision * centred
    return weighted / (weighted @ centred)


def unbias(
    raw: Floats, stderr: Floats | float, truth: Floats, expected: Floats
) -> tuple[Floats, Floats]:
    """Return the H at which each raw estimate is the expected one, and its standard error.

    `expected` holds the raw estimate's expectation at each H in `truth`; beyond the two ends,
    the bias is taken as constant. Holes can flatten this curve, so a whole interval is mapped
    through it, and the longer side sets the standard error.
    """
    rising = np.minimum.accumulate(expected[::-1])[::-1]
    moved = raw + np.array([[-2], [0], [2]]) * stderr
    low, hurst, high = moved + np.interp(moved, rising, truth - rising)
    return hurst, np.maximum(hurst - low, high - hurst) / 2
