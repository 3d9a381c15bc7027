"""An orthonormal discrete wavelet transform of any length, and its exact level variances."""

from ._dwt import DWT
from ._variances import level_variances

__all__ = ["DWT", "level_variances"]
