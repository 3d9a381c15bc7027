"""Linear regression with true error bars when the noise is autocorrelated or has long memory."""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from typing import TYPE_CHECKING
from typing import Any as _Any

from . import _aliases

if TYPE_CHECKING:
    from ._estimators._arls import ARLSRegressor as ARLSRegressor
    from ._estimators._bayes import BayesWaveletRegressor as BayesWaveletRegressor
    from ._estimators._filtered import FilteredRegressor as FilteredRegressor
    from ._estimators._gls import GLSRegressor as GLSRegressor
    from ._estimators._group import GroupRegressor as GroupRegressor
    from ._estimators._prewhiten import PrewhitenRegressor as PrewhitenRegressor
    from ._estimators._wls import WLSRegressor as WLSRegressor
    from .hurst import HurstFeatures as HurstFeatures
    from .preprocessing import DWTWhitener as DWTWhitener
    from .preprocessing import HighPassFilter as HighPassFilter
    from .preprocessing import WaveletTransformer as WaveletTransformer

__version__ = _version("skwavelm")
_aliases.install()

# Each is loaded on first use, so that the command line starts at once.
_CLASSES = {
    "ARLSRegressor": "_estimators._arls",
    "BayesWaveletRegressor": "_estimators._bayes",
    "DWTWhitener": "preprocessing",
    "FilteredRegressor": "_estimators._filtered",
    "GLSRegressor": "_estimators._gls",
    "GroupRegressor": "_estimators._group",
    "HighPassFilter": "preprocessing",
    "HurstFeatures": "hurst",
    "PrewhitenRegressor": "_estimators._prewhiten",
    "WLSRegressor": "_estimators._wls",
    "WaveletTransformer": "preprocessing",
}
_MODULES = [
    "changepoints",
    "datasets",
    "exceptions",
    "hurst",
    "inference",
    "model_selection",
    "noise",
    "pipeline",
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
    if name in _MODULES or name == "fmri":
        return _import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
