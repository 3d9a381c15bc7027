"""Wavelet transforms of any length: the orthonormal DWT with its exact variances, and the MODWT."""

from .._storage import publish as _publish
from ._dwt import DWT
from ._modwt import MODWT
from ._variances import level_variances

__all__ = ["DWT", "MODWT", "level_variances"]
_publish(__name__)
