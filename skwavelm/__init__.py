"""Linear regression with true error bars when the noise is autocorrelated or has long memory."""

from importlib.metadata import version as _version

from . import datasets, exceptions, inference, noise, wavelet
from ._estimators._gls import GLSRegressor
from ._estimators._wls import WLSRegressor

__version__ = _version("skwavelm")

__all__ = [
    "GLSRegressor",
    "WLSRegressor",
    "datasets",
    "exceptions",
    "inference",
    "noise",
    "wavelet",
]
