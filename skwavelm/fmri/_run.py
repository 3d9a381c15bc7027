"""One run: its design, its fit, and whatever needs its series again."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special
from sklearn.base import clone

from .._arrays import Bools, Floats, Ints, chunks
from .._solvers._fit import Status
from ..inference import effective_sample_size
from ..inference._contrast import CAUSES, REMEDIES
from ..noise._names import AVERAGED
from ..smoothing import susan_smoother
from ._scans import Scan, Volumes
from ._series import prepare_series, read_series

_SAMPLE = 500  # voxels of each run whose whiteness is reported


@dataclass
class RunFit:
    """A scan, the volumes that are kept, their design, and the regressor that is fitted to them.

    The series are not kept: they are read from the scan whenever they are needed.
    """

    scan: Scan
    t_r: float | None
    kept: Ints
    design: Any
    estimator: Any
    fwhm: Any
    percent: bool
    places: Ints | None = None  # of all volumes in time, if they are not evenly spaced
    grand_mean: bool = False  # whether percent is of the mean of all voxels
    n_conditions: int = 0  # the first columns, which come from events; 0 in a design that is given

    @property
    def time(self) -> Ints:
        """The times of the kept volumes, in repetition times."""
        return self.kept if self.places is None else self.places[self.kept]

    def series(self, elements: Ints, warn: bool = False) -> Floats:
        """Read, smooth and scale the series of these elements. An unusable one is zero."""
        series = read_series(self.scan, elements, self.kept, self.fwhm)
        if (warning := prepare_series(series, self.percent, self.grand_mean)) and warn:
            warnings.warn(warning, stacklevel=2)
        return series

    def fit(self, series: Floats) -> None:
        """Fit the regressor, with the censored volumes as holes."""
        estimator = self.estimator
        if getattr(estimator, "robust", None) == "auto" and estimator.noise in AVERAGED:
            estimator._shares_scale = estimator.pool
        estimator.fit(self.design, series, time=self.time)
        if not self.modelled.any():
            status = Status(int(np.bincount(self.estimator._fit.status).argmax()))
            raise ValueError(
                f"No voxel can be tested, with {len(self.kept)} volumes for "
                f"{self.design.shape[1]} regressors: the voxels {CAUSES[status]}. "
                f"{REMEDIES[status]}"
            )
        modelled = np.flatnonzero(self.modelled)
        self._sample[:] = [series[:, modelled[:: -(-len(modelled) // _SAMPLE)]]]

    @cached_property
    def _sample(self) -> list[Floats]:
        """A few series from the fit, which spare a report a pass. They are not stored."""
        return []

    @property
    def modelled(self) -> Bools:
        """Which elements have a noise model, and so can be tested."""
        return self.estimator._fit.status == Status.OK

    @property
    def constant(self) -> Bools:
        """Which elements are constant, not finite, or fitted exactly."""
        return self.estimator._fit.status == Status.EXACT

    @property
    def weights(self) -> Floats:
        """The weight of each kept volume, from the scale that the voxels share."""
        learnt = self.estimator._fit.layout.learnt
        return np.ones(len(self.kept)) if learnt is None else learnt

    def basis(self) -> Floats:
        """Return orthonormal columns that span the design."""
        columns = self.design.to_numpy()
        columns = columns[:, columns.any(axis=0)]
        return linalg.orth(columns / np.linalg.norm(columns, axis=0))

    def noise(self, kind: str, elements: Ints) -> Floats:
        """Return each element's value in a map of the noise; NaN without a model."""
        if kind == "whiteness":
            return self._whiteness(self.estimator, self.series(elements))
        if kind == "effective_samples":
            return self._effective_samples()
        found = self.estimator.hurst_ if kind == "hurst" else self.estimator._noise_var
        return np.where(self.modelled, found, np.nan)

    def _effective_samples(self) -> Floats:
        fit, n = self.estimator._fit, len(self.kept)
        found, targets = np.full(len(fit.status), np.nan), np.flatnonzero(self.modelled)
        params = fit.gather("params")[targets]
        found[targets], finite = 0, np.isfinite(fit.space.variance(params))
        targets, params = targets[finite], params[finite]
        for part in chunks(len(targets), n):
            gamma = fit.covariance(targets[part], params[part], n)
            found[targets[part]] = effective_sample_size(gamma, n)
        return found

    def smooth_autocorrelations(self, elements: Ints, millimetres: float) -> None:
        """Give the regressor a SUSAN smoother for these voxels, guided by the mean image."""
        scan = self.scan
        if not isinstance(scan, Volumes):
            raise ValueError("SUSAN smoothing needs volumes, not surfaces. Leave out --susan.")
        mask = np.isin(np.arange(scan.size), elements)
        image, mask = scan._cube(scan.mean(self.kept)), scan._cube(mask)
        sizes = np.linalg.norm(scan._in_millimetres()[:3, :3], axis=0)
        image = np.nan_to_num(image, posinf=0, neginf=0)
        self.estimator.smoother = susan_smoother(image, mask, sigma=millimetres, voxel_size=sizes)

    def sampled_whiteness(self, elements: Ints) -> Floats:
        """Return the p-values of whiteness of some evenly spread elements, fitted on their own."""
        modelled = elements[self.modelled]
        if getattr(self.estimator, "smoother", None) is not None:  # it needs all elements
            return self.noise("whiteness", elements)[self.modelled]
        [series] = self._sample or [self.series(modelled[:: -(-len(modelled) // _SAMPLE)])]
        estimator = clone(self.estimator).set_params(verbose=0)
        estimator._shares_scale = getattr(self.estimator, "_shares_scale", False)
        return self._whiteness(estimator.fit(self.design, series, time=self.time), series)

    def _whiteness(self, estimator: Any, series: Floats) -> Floats:
        """Apply the Ljung–Box test, after undoing the pull of the regressors.

        Projecting out orthonormal columns Q lowers the autocorrelation at lag k by about
        tr(Q' S_k Q) / (n - rank), with S_k the shift. Drift terms and slow confounds are nearly
        the same directions before and after whitening.
        """
        found = estimator.diagnostics(self.design, series, time=self.time)
        basis, lags = self.basis(), np.arange(1, found.lags + 1)
        n, df = len(basis), len(basis) - basis.shape[1]
        pull = np.array([np.vdot(basis[:-lag], basis[lag:]) for lag in lags]) / df
        statistic = df * (n + 2) * ((found.autocorrelation + pull) ** 2 / (n - lags)).sum(axis=1)
        fitted = estimator._fit.method.space.n_fitted(estimator._fit.gather("params"))
        return special.chdtrc(np.maximum(found.lags - fitted, 1), statistic)
