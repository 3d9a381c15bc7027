"""Any linear regressor, fitted to filtered X and y."""

import copy
import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.utils import Tags, get_tags
from sklearn.utils._param_validation import HasMethods
from sklearn.utils.validation import check_is_fitted

from .. import _inputs
from .._arrays import Floats, unmask
from .._problem._labels import check_continuation, check_labels, check_pairing
from .._problem._layout import Layout
from .._problem._targets import Pattern
from .._problem._weights import read_weights
from .._solvers._fit import Estimates, Group, NoiseFit, Status
from .._storage import public
from ..inference import Diagnostics
from ..inference._contrast import require_noise
from ..inference._feedback import feedback_columns, feedback_warnings
from ..inference._forecast import forecast
from ..inference._noise_variance import is_extrapolated, warn_if_extrapolated
from ..inference._prediction import run_levels
from ..inference._result import one_or_all
from ..inference._sample import Rows, Sample
from ..preprocessing import DWTWhitener, HighPassFilter
from ..preprocessing._base import BaseFilter
from ..preprocessing._checks import check_complete, require_finite
from ._applied import Applied
from ._base import FIT_REQUESTS
from ._filtered_fit import FilteredFit, fit_all, flatten
from ._filtered_level import loss_levels, quantile_warnings
from ._grid import Grid, is_labelled
from ._inference import InferenceMixin
from ._prediction import RUNS_ON_REQUEST


@public
class FilteredRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    r"""Fit any linear regressor to filtered X and y, and predict on the original scale.

    .. math:: Fy = FX\beta + F\varepsilon

    A plain Pipeline would filter X alone, which changes β. Here both get the filter F. A whitener
    is fitted to the residuals, in turn with the regressor, and keeps the units of y: under white
    noise a penalty such as ``alpha`` means what it does without the filter.

    Parameters
    ----------
    filter : transformer or Pipeline, optional
        `DWTWhitener` (the default), `HighPassFilter`, `WaveletTransformer`, or a Pipeline of
        them. Any other transformer must map one column linearly to one column.
    regressor : regressor, optional
        One whose prediction is linear in X, such as `Lasso`, `Ridge` or `HuberRegressor`;
        `LinearRegression` by default. Unless it has ``fit_intercept=False``, each run gets a level.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
    intercept_ : float or ndarray of shape (n_targets,)
        The level of ``y - X @ coef_.T`` under the regressor's own loss: its mean, or a quantile
        for `QuantileRegressor`. The slopes are those of the filtered rows, so they describe a
        shift of the noise, and not a change in its spread.
    hurst_ : float or ndarray of shape (n_targets,)
        Of the residuals, as in `WLSRegressor`. A high-pass filter lowers it.
    noise_var_ : float or ndarray of shape (n_targets,)
        The variance of the noise as it reaches the whitener, as in `WLSRegressor`.
    filter_, regressor_ : estimator, or list of estimators
        The fitted copies: one if it serves all targets, and otherwise a list with one for each.
        Targets share a filter that has no shape of noise to estimate, and with it a
        `LinearRegression`, `Ridge`, `Lasso` or `ElasticNet`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    See Also
    --------
    WLSRegressor : Least squares with standard errors and tests, for very many targets at once.

    Examples
    --------
    >>> from sklearn.linear_model import Lasso
    >>> from skwavelm import FilteredRegressor
    >>> from skwavelm.datasets import make_regression
    >>> X, y = make_regression(1000, kinds="block", n_confounds=2, coef=[1, 0, 0], random_state=0)
    >>> (FilteredRegressor(regressor=Lasso(0.1)).fit(X, y).coef_ != 0).tolist()
    [True, False, False]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "filter": [HasMethods(["fit", "transform"]), None],
        "regressor": [HasMethods(["fit", "predict"]), None],
    }
    __metadata_request__fit: ClassVar[dict[str, Any]] = FIT_REQUESTS
    __metadata_request__predict: ClassVar[dict[str, bool]] = RUNS_ON_REQUEST
    __metadata_request__score: ClassVar[dict[str, bool]] = RUNS_ON_REQUEST

    _unlabelled: Any = InferenceMixin._unlabelled
    #: The loss's levels less the mean levels in `_fit.outputs`, where they differ.
    _shifts: Floats | None = None

    def __init__(self, filter: Any = None, regressor: Any = None) -> None:
        self.filter = filter
        self.regressor = regressor

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> "FilteredRegressor":
        """Fit the filter and the regressor to each target.

        The arguments are as in `WLSRegressor.fit`, but y is read whole, and results are arrays.
        Rows are weighted after any high-pass filter and before any other, with the weights
        scaled to a mean of 1.
        """
        self._validate_params()
        self.__dict__.pop("_fit", None)
        self._grid = Grid(y) if is_labelled(y) else None
        regressors, targets, self._single = self._arrays(X, y, time, runs, reset=True)
        time = self._unlabelled(y, time)[1]
        template = LinearRegression() if self.regressor is None else self.regressor
        with_levels = bool(getattr(template, "fit_intercept", True))
        layout = Layout(np.empty((len(targets), 0)), time, runs, with_levels)
        layout = layout.weighted(read_weights(sample_weight, len(targets)))
        check_pairing(2, X=X if sample_weight is not None else None, sample_weight=sample_weight)
        columns = np.hstack([regressors, targets], dtype=float)[layout.rows]
        means = np.zeros((layout.timeline.n_runs, columns.shape[1]))
        for run in layout.timeline.runs if with_levels else ():
            own = columns[run.rows]
            weights = None if layout.scale is None else layout.scale[run.rows] ** 2
            means[run.number] = own[0] + np.average(own - own[0], 0, weights)  # exact if constant
            own -= means[run.number]

        p, chain = regressors.shape[1], DWTWhitener() if self.filter is None else self.filter
        fits = fit_all(chain, template, layout, columns, p)
        coef = np.vstack([fit.coef for fit in fits])
        levels = means[:, p:].T - coef @ means[:, :p].T
        intercept = levels @ np.bincount(layout.timeline.run, minlength=len(means)) / len(columns)
        levels[:, np.setdiff1d(range(len(means)), layout.timeline.run)] = np.nan

        outputs = np.column_stack([intercept, levels])
        fitted = [regressor for fit in fits for regressor in fit.regressors]
        shifts = np.zeros(outputs.shape)
        for target, is_mean in enumerate(found for fit in fits for found in fit.fits_mean):
            if with_levels and not is_mean:
                left = columns[:, p + target] - columns[:, :p] @ coef[target]
                shifts[target] = loss_levels(fitted[target], left, layout)
        names = getattr(self, "feature_names_in_", [f"x{i}" for i in range(p)])
        for found in quantile_warnings(fitted[0], layout, columns, names):
            warnings.warn(found, stacklevel=2)

        self._shifts = shifts if shifts.any() else None
        self.coef_ = one_or_all(coef, self._single)
        self.intercept_ = one_or_all(intercept + shifts[:, 0], self._single) if with_levels else 0.0
        self.hurst_ = one_or_all(np.hstack([fit.noise.hurst_ for fit in fits]), self._single)
        filters = [found for fit in fits for found in fit.filters]
        self.filter_ = filters[0] if len(filters) == 1 else filters
        self.regressor_ = fitted[0] if len(fitted) == 1 else fitted
        self._target_names = list(y.columns) if hasattr(y, "columns") else None
        self._fit = _noise_fit(layout, fits, outputs)
        if any(isinstance(s, DWTWhitener) and s.noise != "white" for s in fits[0].steps):
            with_X = copy.copy(layout)
            with_X.X = columns[:, :p]
            for found in feedback_warnings(feedback_columns(with_X, targets), names, True):
                warnings.warn(found, stacklevel=2)
        return self

    @property
    def noise_var_(self) -> Any:
        """The variance of each target's noise; NaN without a noise model."""
        check_is_fitted(self)
        warn_if_extrapolated(is_extrapolated(self._fit))
        return self._noise_var

    @property
    def _noise_var(self) -> Any:
        fit = self._fit
        modelled = (fit.status == Status.OK)[:, None]
        params = np.where(modelled, fit.gather("params"), fit.space.nodes[0])
        shape = fit.space.reported_variance(params, fit.layout.timeline.centring)
        return one_or_all(np.exp(fit.gather("log_scale")) * shape, self._single)

    def predict(self, X: ArrayLike, *, runs: ArrayLike | None = None) -> Floats:
        """Return ``X @ coef_.T + intercept_``, row by row and unfiltered.

        With `runs`, a run that `fit` saw gets its own level.
        """
        check_is_fitted(self)
        slopes = check_complete(self, X, reset=False) @ self.coef_.T
        if runs is None:
            return slopes + self.intercept_
        check_pairing(2, X=X, runs=runs)
        fit = copy.copy(self._fit)
        fit.outputs = fit.outputs + (0 if self._shifts is None else self._shifts)
        return slopes + run_levels(fit, runs, len(slopes)).reshape(slopes.shape)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        runs: ArrayLike | None = None,
    ) -> float:
        """Return R² of the prediction, averaged over targets."""
        predicted = self.predict(X, runs=runs)
        check_pairing(2, X=X, y=y, sample_weight=sample_weight)
        actual = unmask(self._unlabelled(y, None)[0])
        return float(r2_score(actual, predicted, sample_weight=sample_weight))

    def forecast(
        self,
        X: ArrayLike,
        *,
        X_past: ArrayLike,
        y_past: ArrayLike,
        time: ArrayLike | None = None,
        time_past: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        sample_weight_past: ArrayLike | None = None,
    ) -> Floats:
        """Predict new rows and their noise as `WLSRegressor` does, without standard errors.

        A quantile's distance from the mean shrinks with the spread that the past leaves.
        """
        check_is_fitted(self)
        if not all(isinstance(step, BaseFilter) for step in flatten(self.filter)):
            raise ValueError(
                "forecast needs the noise of the unfiltered rows, which is not known after a "
                "transformer from another library. Use predict, or skwavelm's filters alone."
            )
        time_past = self._unlabelled(y_past, time_past)[1]
        applied = self._applied(X_past, y_past, time_past, None, sample_weight_past)
        past = Sample(self._fit, applied.rows, applied.y, np.empty(0, np.intp))
        regressors = check_complete(self, X, reset=False)
        weights, shifts = read_weights(sample_weight, len(regressors)), self._shifts
        mean, std = forecast(past, regressors[:, :0], weights, time, time_past, shifts is not None)
        check_pairing(2, X=X, time=time, sample_weight=sample_weight)
        if time is None:
            check_continuation(2, X, (X_past, y_past), time_past, past.layout.step)
        if shifts is not None:
            share = std * np.sqrt(self._fit.layout.typical_weight / self._noise_var)
            mean += shifts[:, 0] * np.nan_to_num(share, nan=1)
        slopes = regressors @ self.coef_.T
        return slopes + mean.reshape(slopes.shape)

    def log_likelihood(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Any:
        """Return the exact Gaussian log-likelihood per target, as `WLSRegressor` does.

        The noise is the whitener's, or white without one. A high-pass filter counts as drift.
        """
        return one_or_all(
            self._applied(X, y, time, runs, sample_weight).log_likelihood(), self._single
        )

    def diagnostics(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        lags: int | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Diagnostics:
        """Test the noise model of `log_likelihood` on these rows, as `WLSRegressor` does."""
        applied, single = self._applied(X, y, time, runs, sample_weight), self._single
        lags, tests, by_value = applied.diagnostics(lags, None, single)
        return Diagnostics(
            lags,
            **{name: one_or_all(values, single) for name, values in tests.items()},
            **{name: values[:, 0] if single else values for name, values in by_value.items()},
        )

    def _applied(
        self,
        X: Any,
        y: Any,
        time: ArrayLike | None,
        runs: ArrayLike | None,
        sample_weight: ArrayLike | None,
    ) -> Applied:
        check_is_fitted(self)
        require_noise(self._fit)
        regressors, targets, _ = self._arrays(X, y, time, runs, reset=False)
        if targets.shape[1] != (count := len(self._fit.status)):
            raise ValueError(
                f"y has {targets.shape[1]} target(s), but the model was fitted to {count}."
            )
        if (names := self._target_names) and list(getattr(y, "columns", names)) != names:
            raise ValueError("The columns of y differ from those in fit. Pass the same, in order.")
        time = self._unlabelled(y, time)[1]
        left = targets - regressors @ np.atleast_2d(self.coef_).T
        weights = read_weights(sample_weight, len(left))
        rows = Rows(self._fit, regressors[:, :0], left, time, runs, weights)
        return Applied(self._fit, rows, left, False, None)

    def _arrays(
        self, X: Any, y: Any, time: ArrayLike | None, runs: ArrayLike | None, reset: bool
    ) -> tuple[Floats, Floats, bool]:
        """Return checked regressors, two-dimensional targets, and whether y was one series."""
        regressors, (flat, time) = check_complete(self, X, reset), self._unlabelled(y, time)
        values = np.asarray(_inputs.check_targets(self, flat, len(regressors)))
        require_finite(targets := values.reshape(len(values), -1), "y")
        check_labels(3, time, runs, X=X, y=y)
        return regressors, targets, values.ndim == 1

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.regressor is not None and (inner := get_tags(self.regressor).regressor_tags):
            tags.regressor_tags.poor_score = inner.poor_score
        tags.input_tags.sparse = True
        return tags


def _noise_fit(layout: Layout, fits: list[FilteredFit], outputs: Floats) -> NoiseFit:
    """Gather the targets' levels, and the noise that their whiteners found."""
    drifts = (step._as_drift() for step in fits[0].steps if isinstance(step, HighPassFilter))
    layout.drift = next(drifts, None)
    modelled = np.hstack([np.isin(range(len(fit.coef)), fit.noise._modelled) for fit in fits])
    groups = []
    if found := [fit.noise._estimates for fit in fits if fit.noise._estimates is not None]:
        groups.append(Group(Pattern(None, np.flatnonzero(modelled)), Estimates.join(found), None))
        estimates = groups[0].estimates  # which were fitted with weights of mean 1
        estimates.log_scale = estimates.log_scale + np.log(np.mean(layout.scale_of() ** 2))
    status = np.where(modelled, Status.OK, Status.EXACT)
    return NoiseFit(layout, fits[0].noise._space, outputs, status, groups)
