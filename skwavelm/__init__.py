"""Linear regression with true error bars when the noise is autocorrelated or has long memory."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from typing import Any as _Any

__version__ = _version("skwavelm")

_CLASSES = {
    "ARLSRegressor": "_estimators._arls",
    "BayesWaveletRegressor": "_estimators._bayes",
    "DWTWhitener": "preprocessing",
    "FilteredRegressor": "_estimators._filtered",
    "GLSRegressor": "_estimators._gls",
    "HighPassFilter": "preprocessing",
    "HurstFeatures": "hurst",
    "PrewhitenRegressor": "_estimators._prewhiten",
    "WLSRegressor": "_estimators._wls",
    "WaveletTransformer": "preprocessing",
}
_MODULES = [
    "datasets",
    "exceptions",
    "hurst",
    "inference",
    "model_selection",
    "noise",
    "plotting",
    "preprocessing",
    "resampling",
    "smoothing",
    "wavelet",
]
__all__ = [*_CLASSES, *_MODULES]


def __getattr__(name: str) -> _Any:
    if name in _CLASSES:
        return getattr(_import_module(f".{_CLASSES[name]}", __name__), name)
    if name in _MODULES:
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
