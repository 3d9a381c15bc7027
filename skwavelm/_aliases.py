"""The module paths that pickles of release 0.1 name, kept importable whatever has moved since.

A name that is no longer there gives the public object of that name, or else an inert class that
only takes the pickled data. Nothing is imported until a pickle asks for it.
"""

import functools
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: The modules of each package that defined public classes and functions.
_PUBLIC = {
    "_estimators": "_arls _bayes _filtered _gls _prewhiten _wls",
    "datasets": "_fmri _regression",
    "fmri": "_hrf _model",
    "hurst": "_estimate _features _mixture _result _wavelet_variance _windows",
    "inference": "_diagnostics _efficiency _result _summary",
    "model_selection": "_compare _score _split",
    "noise": "_arma _base _long_memory _short_memory",
    "plotting": "_calibration _forecast _power _whiteness",
    "preprocessing": "_highpass _wavelet _whiten",
    "resampling": "_result _surrogates _test",
    "wavelet": "_dwt _modwt _variances",
}
#: The private classes of each module, with their kinds of record.
OLD_CLASSES = {
    "_estimators._bayes_posterior": {
        "Marginal": "marginal posterior",
        "PosteriorContrast": "posterior contrast",
    },
    "_estimators._grid": {"Grid": "grid"},
    "_estimators._wls": {"_Bounds": "cramer-rao bounds"},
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
    "fmri._run": {"Run": "fmri run"},
    "fmri._scans": {
        "Cifti": "cifti",
        "Gifti": "gifti",
        "Surfaces": "surfaces",
        "Volumes": "volumes",
    },
    "fmri._thresholds": {"Thresholded": "thresholded"},
    "model_selection._score": {"_LogLikelihoodScorer": "likelihood scorer"},
    "noise._catalogue": {"Catalogue": "catalogue"},
    "noise._family": {"Family": "family"},
    "smoothing": {"_Susan": "susan"},
    "wavelet._filters": {"FilterBank": "filter bank"},
    "wavelet._levels": {"Level": "wavelet level"},
}
#: Users may have pickled these on their own, with no public object around them to convert them.
STAND_ALONE = {
    "cramer-rao bounds",
    "likelihood scorer",
    "posterior contrast",
    "susan",
    "thresholded",
}

_MODULES = {f"skwavelm.{module}" for module in OLD_CLASSES} | {
    f"skwavelm.{package}.{name}" for package, names in _PUBLIC.items() for name in names.split()
}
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
    kind = OLD_CLASSES.get(module.removeprefix("skwavelm."), {}).get(name)
    if kind in STAND_ALONE:
        return import_module("skwavelm._storage._records").class_of(kind)
    if kind is not None:
        return type(name, (Inert,), {"__module__": module})
    package = sys.modules[module.rpartition(".")[0].removesuffix("._estimators")]
    if name not in vars(package).get("__all__", ()):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    return getattr(package, name)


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
