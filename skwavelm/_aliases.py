"""The module paths that pickles of release 0.1 name, kept importable whatever has moved since.

A name that is no longer there gives a public class, or else an inert class that only takes the
pickled data. Nothing is imported until a pickle asks for it.
"""

import functools
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: For each old module, its classes: the public module of each, or else its kind of record.
OLD_CLASSES = {
    "_estimators._arls": {"ARLSRegressor": "skwavelm"},
    "_estimators._bayes": {"BayesWaveletRegressor": "skwavelm"},
    "_estimators._bayes_posterior": {
        "Marginal": "marginal posterior",
        "PosteriorContrast": "posterior contrast",
    },
    "_estimators._filtered": {"FilteredRegressor": "skwavelm"},
    "_estimators._gls": {"GLSRegressor": "skwavelm"},
    "_estimators._grid": {"Grid": "grid"},
    "_estimators._prewhiten": {"PrewhitenRegressor": "skwavelm"},
    "_estimators._wls": {"WLSRegressor": "skwavelm", "_Bounds": "cramer-rao bounds"},
    "_problem._clock": {"Step": "step"},
    "_problem._drift": {"Drift": "drift"},
    "_problem._layout": {"Layout": "layout"},
    "_problem._targets": {"Pattern": "holes"},
    "_problem._timeline": {"Timeline": "timeline", "Run": "run"},
    "_solvers._fit": {"Fit": "fit", "Group": "group", "Estimates": "estimates"},
    "_solvers._gls": {"ExactGLS": "exact gls"},
    "_solvers.bayes._draws": {"Schedule": "sampler options"},
    "_solvers.bayes._prior": {"MemoryRange": "memory range", "Priors": "priors"},
    "_solvers.bayes._solver": {"Bayes": "bayes"},
    "_solvers.time_domain._arls": {"ARLS": "arls"},
    "_solvers.time_domain._autocorrelation": {"Recipe": "autocorrelation options"},
    "_solvers.time_domain._partials": {"Autoregressions": "autoregressions"},
    "_solvers.time_domain._prewhiten": {"Prewhiten": "prewhiten"},
    "_solvers.time_domain._sharing": {"Smoothed": "smoothed autocorrelation"},
    "_solvers.wls._fadili": {"Fadili": "fadili"},
    "_solvers.wls._reml": {"WaveletREML": "wavelet reml"},
    "fmri._hrf": dict.fromkeys(["gamma_hrf", "glover1999_hrf", "poisson_hrf"], "skwavelm.fmri"),
    "fmri._model": {"FirstLevelModel": "skwavelm.fmri"},
    "fmri._run": {"Run": "fmri run"},
    "fmri._scans": {name: name.lower() for name in ["Cifti", "Gifti", "Surfaces", "Volumes"]},
    "hurst._features": {"HurstFeatures": "skwavelm.hurst"},
    "hurst._mixture": {"MixtureResult": "skwavelm.hurst"},
    "hurst._result": {"HurstResult": "skwavelm.hurst"},
    "hurst._wavelet_variance": {"WaveletVariance": "skwavelm.hurst"},
    "hurst._windows": {"SlidingHurstResult": "skwavelm.hurst"},
    "inference._diagnostics": {"Diagnostics": "skwavelm.inference"},
    "inference._efficiency": {"Efficiency": "skwavelm.inference"},
    "inference._result": {"ContrastResult": "skwavelm.inference"},
    "inference._summary": {"Summary": "skwavelm.inference"},
    "model_selection._score": {"_LogLikelihoodScorer": "likelihood scorer"},
    "model_selection._split": {"GapKFold": "skwavelm.model_selection"},
    "noise._arma": dict.fromkeys(["AR", "ARMA"], "skwavelm.noise"),
    "noise._base": dict.fromkeys(["Noise", "Sum"], "skwavelm.noise"),
    "noise._catalogue": {"Catalogue": "catalogue"},
    "noise._family": {"Family": "family"},
    "noise._long_memory": dict.fromkeys(["ARFIMA", "FGN"], "skwavelm.noise"),
    "noise._short_memory": dict.fromkeys(["Matern", "White"], "skwavelm.noise"),
    "plotting._calibration": {"CalibrationDisplay": "skwavelm.plotting"},
    "plotting._forecast": {"ForecastDisplay": "skwavelm.plotting"},
    "plotting._power": dict.fromkeys(
        ["LevelVarianceDisplay", "SpectrumDisplay"], "skwavelm.plotting"
    ),
    "plotting._whiteness": dict.fromkeys(
        ["AutocorrelationDisplay", "QQDisplay"], "skwavelm.plotting"
    ),
    "preprocessing._highpass": {"HighPassFilter": "skwavelm.preprocessing"},
    "preprocessing._wavelet": {"WaveletTransformer": "skwavelm.preprocessing"},
    "preprocessing._whiten": {"DWTWhitener": "skwavelm.preprocessing"},
    "resampling._result": {"PermutationResult": "skwavelm.resampling"},
    "smoothing": {"_Susan": "susan"},
    "wavelet._dwt": {"DWT": "skwavelm.wavelet"},
    "wavelet._filters": {"FilterBank": "filter bank"},
    "wavelet._levels": {"Level": "wavelet level"},
    "wavelet._modwt": {"MODWT": "skwavelm.wavelet"},
}
#: Users may have pickled these on their own, with no public object around them to convert them.
STAND_ALONE = {"cramer-rao bounds", "likelihood scorer", "posterior contrast", "susan"}

_MODULES = {f"skwavelm.{module}": classes for module, classes in OLD_CLASSES.items()}
_PACKAGES = {module.rpartition(".")[0] for module in _MODULES}


class Inert:
    """Takes what a private object held: its attributes or, of a named tuple, its items."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> "Inert":
        self = super().__new__(cls)
        if items:
            self.items = items
        return self

    def label(self) -> None:
        """Stand for the method of a grid that old contrasts hold."""


def _old_name(module: str, name: str) -> Any:
    if (home := _MODULES.get(module, {}).get(name)) is None:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if home.startswith("skwavelm"):
        return getattr(import_module(home), name)
    if home in STAND_ALONE:
        return import_module("skwavelm._storage._records").class_of(home)
    return type(name, (Inert,), {"__module__": module})


class _Finder:
    """Gives an old module a ``__getattr__`` for its old names, and makes it up if it is gone."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name not in _MODULES and name not in _PACKAGES:
            return None
        others = (finder for finder in sys.meta_path if finder is not self)
        spec = next(filter(None, (other.find_spec(name, path, target) for other in others)), None)
        if spec is None:
            spec = ModuleSpec(name, None, is_package=True)
        if name in _MODULES:
            spec.loader = _Loader(spec.loader)  # type: ignore[assignment]
        return spec


class _Loader:
    def __init__(self, real: Any) -> None:
        self._real = real

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if self._real is not None:
            module.__loader__ = module.__spec__.loader = self._real  # type: ignore[union-attr]
            self._real.exec_module(module)
        vars(module).setdefault("__getattr__", functools.partial(_old_name, module.__name__))


def install() -> None:
    """Make the old paths importable."""
    sys.meta_path.insert(0, _Finder())
