"""Estimates of the Hurst exponent, each with a standard error, for one series or very many."""

from .._storage import publish as _publish
from ._estimate import estimate_hurst
from ._features import HurstFeatures
from ._mixture import MixtureResult, estimate_mixture
from ._result import HurstResult
from ._wavelet_variance import WaveletVariance, wavelet_variance
from ._windows import SlidingHurstResult, sliding_hurst

__all__ = [
    "HurstFeatures",
    "HurstResult",
    "MixtureResult",
    "SlidingHurstResult",
    "WaveletVariance",
    "estimate_hurst",
    "estimate_mixture",
    "sliding_hurst",
    "wavelet_variance",
]
_publish(__name__)
