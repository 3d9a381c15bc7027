"""Wavelet transforms of any length: the orthonormal DWT with its exact variances, and the MODWT."""

from ._dwt import DWT
from ._modwt import MODWT
from ._variances import level_variances

__all__ = ["DWT", "MODWT", "level_variances"]
