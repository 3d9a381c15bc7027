"""Fitting, prediction and fitted attributes, written once for every regressor."""

import functools
import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Sized
from numbers import Integral
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags, metadata_routing
from sklearn.utils._param_validation import StrOptions

from .. import _inputs, _warnings
from .._arrays import Ints
from .._findings import DataError
from .._problem._errors import read_errors
from .._problem._labels import check_labels
from .._problem._layout import Layout
from .._problem._problem import Problem
from .._problem._stored import StoredTargets, with_targets
from .._problem._targets import find_holes
from .._problem._weights import read_weights
from .._solvers._cluster import fit_on_cluster
from .._solvers._driver import fit_targets
from .._solvers._fit import Fit, Method, Status
from ..inference._feedback import feedback_columns, feedback_warnings
from ..inference._panels import panel_warnings
from ..inference._weight_check import weight_warnings
from ..noise import White
from ..noise._names import has_real_lags, may_wander
from ..preprocessing import HighPassFilter
from ._grid import Grid, is_labelled
from ._prediction import PredictionMixin

_Self = TypeVar("_Self", bound="BaseRegressor")
#: Weights that were routed to a scorer alone must not raise, nor change the fit unasked.
FIT_REQUESTS = {"time": True, "runs": True, "sample_weight": metadata_routing.WARN}


class BaseRegressor(
    PredictionMixin, MultiOutputMixin, RegressorMixin, BaseEstimator, metaclass=ABCMeta
):
    """A linear regressor with time-ordered noise. Subclasses choose the method."""

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "fit_intercept": ["boolean"],
        "drift": [HighPassFilter, None],
        "missing": [StrOptions({"raise", "gap"})],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }
    __metadata_request__fit: ClassVar[dict[str, Any]] = FIT_REQUESTS | {"y_std": True}

    fit_intercept: bool
    drift: HighPassFilter | None = None
    n_jobs: int | None
    verbose: int

    @abstractmethod
    def _method(self, problem: Problem) -> Method:
        """Return the method that is to solve this problem."""

    def _pooling_targets(self, n_targets: int) -> Ints:
        """Return the targets that `_method` reads. On a cluster it is shown no others."""
        return np.empty(0, np.intp)

    def _most_pairwise_rows(self) -> int:
        """Return the most rows in a run at irregular times or with known errors; 0 for none."""
        return 0

    def _fears_feedback(self) -> bool:
        """Tell whether to look for regressors that depend on earlier noise, and bias whitening."""
        noise = getattr(self, "noise", None)
        return not (isinstance(noise, White) or (isinstance(noise, str) and noise == "white"))

    def _told_of(self: _Self, fed_back: Sized) -> _Self:
        """Return the estimator that is to solve, given the columns that depend on earlier noise."""
        return self

    def _wanders(self) -> bool:
        """Tell whether the noise may be non-stationary, which a weighted design must allow for."""
        return may_wander(getattr(self, "noise", "white"))

    def fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
    ) -> _Self:
        """Fit the coefficients and the noise of each target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The regressors, shared by all targets. A sparse matrix is made dense.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets. They are read in blocks and not copied as a whole, so y may be a memory
            map, or a Zarr or HDF5 array. A Dask array is fitted chunk by chunk where it lies.
            For an xarray DataArray with a time dimension, results are labelled maps.
        time : array-like of shape (n_samples,), optional
            A number or date for each row, on a regular grid that may have holes; for
            `WLSRegressor` and `GLSRegressor`, at any times. Rows are sorted by it. By default
            they are taken as consecutive, or at a DataArray's times.
        runs : array-like of shape (n_samples,), optional
            A label for each row. Runs share the coefficients and the noise model, and their
            noise is independent. With `fit_intercept`, each has its own level.
        sample_weight : array-like of shape (n_samples,), optional
            The relative precision of each row: its noise is the model's, divided by the root
            of its weight. A weight of 0 makes a hole. `noise_var_` is for a weight of 1.
        y_std : array-like of shape (n_samples,) or that of y, optional
            Known standard errors of the measurements, for `WLSRegressor` and `GLSRegressor`.
            They are independent, and add to the noise that is fitted.

        Returns
        -------
        self
        """
        self._validate_params()
        for stale in [name for name in vars(self) if name == "_fit" or name.endswith("_")]:
            delattr(self, stale)
        regressors = _inputs.check_regressors(self, X, reset=True)
        self._grid = Grid(y) if is_labelled(y) else None
        flat, time = self._unlabelled(y, time)
        values = _inputs.check_targets(self, flat, len(regressors))
        targets = values.reshape(len(values), -1)
        drift = None if self.drift is None else self.drift._as_drift()
        weights = read_weights(sample_weight, len(regressors))
        continuous = drift is None and has_real_lags(getattr(self, "noise", "white"))
        layout = Layout(
            regressors,
            time,
            runs,
            bool(self.fit_intercept),
            drift=drift,
            wanders=self._wanders(),
            most_irregular=self._most_pairwise_rows() * continuous,
        ).weighted(weights)
        self._target_names = list(y.columns) if hasattr(y, "columns") else None
        if y_std is not None:
            layout = self._with_errors(layout, self._like_y(y_std), targets)
        fed_back: Ints = np.empty(0, np.intp)
        if self._fears_feedback():
            fed_back = feedback_columns(layout, targets)
        self._fit = self._told_of(fed_back)._solve(layout, targets)
        self._single = values.ndim == 1
        self._cache = {}
        self._publish()
        check_labels(2, time, runs, X=X, y=y, sample_weight=sample_weight, y_std=y_std)
        for warning in [
            *_warnings.design_warnings(self._fit, self._columns()),
            *feedback_warnings(fed_back, self._columns(), getattr(self, "whitened_", True)),
            *_warnings.fit_warnings(self._fit, targets),
            *weight_warnings(self._fit, targets),
            *panel_warnings(self._fit, targets, time, self._columns()),
        ]:
            warnings.warn(warning, stacklevel=2)
        return self

    def _with_errors(self, layout: Layout, y_std: ArrayLike, y: Any) -> Layout:
        if not (most := self._most_pairwise_rows()):
            raise DataError(
                "This method cannot use known errors.",
                kind="errors_unsupported",
                remedy={
                    "python": 'Pass y_std to WLSRegressor, without pool, robust or "fadili", or to '
                    "GLSRegressor. If all the noise scales with them, use sample_weight=y_std**-2.",
                    "command": "Use --y-std with --method wls or gls.",
                },
            )
        if (longest := np.bincount(layout.timeline.run, minlength=1).max()) > most:
            raise DataError(
                f"With known errors a run is limited to {most:,} rows, and one has {longest:,}.",
                kind="too_long",
                remedy="Average the rows into fewer, or leave the errors to the fitted noise.",
            )
        if isinstance(y, StoredTargets) and y.on_cluster and np.shape(y_std)[1:] not in ((), (1,)):
            raise ValueError("A Dask array takes one y_std for each row. Load it, or pass those.")
        return layout.with_errors(read_errors(y_std, y, layout.rows))

    def _solve(self, layout: Layout, y: Any) -> Fit:
        gaps, progress = self.missing == "gap", bool(self.verbose)
        if isinstance(y, StoredTargets) and y.on_cluster:
            choose = functools.partial(self._choose_from, layout)
            layout, method = with_targets(y, self._pooling_targets(y.shape[1]), choose)
            return fit_on_cluster(layout, y.source, gaps, method, progress)
        problem = self._problem(layout, y, find_holes(y, "y", gaps, n_jobs=self.n_jobs))
        return fit_targets(problem, self._method(problem), self.n_jobs, progress)

    def _problem(self, layout: Layout, y: NDArray[Any], holed: Ints) -> Problem:
        """Return the problem to solve. A subclass may weight its rows by the pooling targets."""
        return Problem(layout, y, holed)

    def _choose_from(self, layout: Layout, sample: NDArray[Any]) -> tuple[Layout, Method]:
        # Bad values are left for the chunks to report, which know their columns' numbers.
        y = np.where(np.isinf(sample), np.nan, sample) if np.isinf(sample).any() else sample
        problem = self._problem(layout, y, find_holes(y, "y", True))
        return problem.layout, self._method(problem)

    def _publish(self) -> None:
        """Set the fitted attributes."""
        fit, p = self._fit, self.n_features_in_
        self.coef_ = self._shaped(fit.outputs[:, :p])
        self.intercept_ = self._shaped(fit.outputs[:, p]) if self.fit_intercept else 0.0
        self.runs_ = fit.layout.run_labels
        if (step := fit.layout.irregular_step) is not None:
            self.time_step_ = step
        self.run_intercepts_ = self._shaped(fit.outputs[:, p + 1 :], "run", self.runs_)
        self.hurst_ = self._shaped(fit.gather("hurst"))
        self.hurst_stderr_ = self._shaped(fit.gather("hurst_stderr"))
        self.n_iter_ = self._shaped(fit.gather("n_iter", 0))
        self.converged_ = self._shaped(fit.gather("converged", True))
        space, modelled = fit.method.space, fit.status == Status.OK
        params = np.where(modelled[:, None], fit.gather("params"), space.nodes[0])
        with np.errstate(over="ignore"):
            scale = np.exp(fit.gather("log_scale"))
            self.noise_var_ = self._shaped(
                scale * space.reported_variance(params, fit.layout.timeline.centring)
            )
            if (innovation := space.innovation_var(params)) is not None:
                self.innovation_var_ = self._shaped(scale * innovation)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "gap"
        tags.input_tags.sparse = True
        return tags
