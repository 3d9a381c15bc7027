"""Any linear regressor, fitted to filtered X and y."""

import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin, clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils._param_validation import HasMethods
from sklearn.utils.validation import check_is_fitted

from .. import _inputs, _warnings
from .._arrays import Floats, chunks
from .._problem._layout import Layout
from .._problem._targets import Pattern
from .._problem._timeline import Run
from .._solvers._fit import Estimates, Fit, Group, Status
from .._solvers._wavelet_reml import WaveletREML
from ..exceptions import DataWarning
from ..inference import Diagnostics
from ..inference._contrast import require_noise
from ..inference._diagnostics import diagnose
from ..inference._likelihood import log_likelihood
from ..inference._result import one_or_all
from ..inference._sample import Sample
from ..preprocessing import DWTWhitener, HighPassFilter, WaveletTransformer
from ..preprocessing._base import TIME_AND_RUNS, BaseFilter
from ..preprocessing._checks import check_complete, require_finite
from ._repeated import FirstWarnings

#: The filter is fitted to y itself, and then twice to the residuals.
_ROUNDS = 3


class FilteredRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    r"""Fit any linear regressor to filtered X and y, and predict on the original scale.

    .. math:: Fy = FX\beta + F\varepsilon

    A Pipeline would filter X alone, which changes β. Here both get the same filter F. A whitener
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
        The mean of ``y - X @ coef_.T``, even for a robust regressor.
    hurst_ : float or ndarray of shape (n_targets,)
        Of the residuals, as in `WLSRegressor`. A high-pass filter lowers it.
    filter_, regressor_ : estimator, or list of estimators
        The fitted copies. Each column of a two-dimensional y has its own.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features_in_,)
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
    __metadata_request__fit: ClassVar[dict[str, bool]] = TIME_AND_RUNS

    def __init__(self, filter: Any = None, regressor: Any = None) -> None:
        self.filter = filter
        self.regressor = regressor

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> "FilteredRegressor":
        """Fit the filter and the regressor to each target; all is as in `WLSRegressor.fit`."""
        self._validate_params()
        self.__dict__.pop("_fit", None)
        regressors, targets, self._single = self._arrays(X, y, time, runs, reset=True)
        template = LinearRegression() if self.regressor is None else self.regressor
        with_levels = bool(getattr(template, "fit_intercept", True))
        layout = Layout(np.empty((len(targets), 0)), time, runs, with_levels)
        columns = np.hstack([regressors, targets], dtype=float)[layout.rows]
        means = np.zeros((layout.timeline.n_runs, columns.shape[1]))
        for run in layout.timeline.runs if with_levels else ():
            own = columns[run.rows]
            means[run.number] = own[0] + (own - own[0]).mean(axis=0)  # exact for a constant
            own -= means[run.number]

        p, chain = regressors.shape[1], DWTWhitener() if self.filter is None else self.filter
        fits = [_OneTarget(clone(chain), clone(template), layout) for _ in targets.T]
        _solve_all(fits, columns)
        coef = np.array([fit.coef for fit in fits])
        levels = means[:, p:].T - coef @ means[:, :p].T
        intercept = levels @ np.bincount(layout.timeline.run) / len(columns)

        self.coef_ = one_or_all(coef, self._single)
        self.intercept_ = one_or_all(intercept, self._single) if with_levels else 0.0
        self.hurst_ = one_or_all(np.hstack([fit.noise.hurst_ for fit in fits]), self._single)
        self.filter_ = fits[0].filter if self._single else [fit.filter for fit in fits]
        self.regressor_ = fits[0].regressor if self._single else [fit.regressor for fit in fits]
        self._fit = _noise_fit(layout, fits, np.column_stack([intercept, levels]))
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Return ``X @ coef_.T + intercept_``, row by row and unfiltered."""
        check_is_fitted(self)
        return check_complete(self, X, reset=False) @ self.coef_.T + self.intercept_

    def log_likelihood(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> Any:
        """Return the exact Gaussian log-likelihood per target, as `WLSRegressor` does.

        The noise is the whitener's, or white without one. A high-pass filter counts as drift.
        """
        return one_or_all(log_likelihood(self._sample(X, y, time, runs)), self._single)

    def diagnostics(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        lags: int | None = None,
    ) -> Diagnostics:
        """Test the noise model of `log_likelihood` on these rows, as `WLSRegressor` does."""
        return diagnose(self._sample(X, y, time, runs), lags, self._single)

    def _sample(self, X: Any, y: Any, time: ArrayLike | None, runs: ArrayLike | None) -> Sample:
        check_is_fitted(self)
        require_noise(self._fit)
        regressors, targets, _ = self._arrays(X, y, time, runs, reset=False)
        if targets.shape[1] != (count := len(self._fit.status)):
            raise ValueError(
                f"y has {targets.shape[1]} target(s), but the model was fitted to {count}."
            )
        left = targets - regressors @ np.atleast_2d(self.coef_).T
        return Sample(self._fit, regressors[:, :0], left, np.empty(0, np.intp), time, runs)

    def _arrays(
        self, X: Any, y: Any, time: ArrayLike | None, runs: ArrayLike | None, reset: bool
    ) -> tuple[Floats, Floats, bool]:
        """Return checked regressors, two-dimensional targets, and whether y was one series."""
        regressors = check_complete(self, X, reset)
        values = np.asarray(_inputs.check_targets(self, y, len(regressors)))
        require_finite(targets := values.reshape(len(values), -1), "y")
        if time is None and _inputs.index_is_irregular((X, y), runs):
            warnings.warn(_warnings.IRREGULAR_INDEX, DataWarning, stacklevel=3)
        return regressors, targets, values.ndim == 1

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if self.regressor is not None and (inner := get_tags(self.regressor).regressor_tags):
            tags.regressor_tags.poor_score = inner.poor_score
        return tags


class _OneTarget:
    """A filter and a regressor that are fitted in turn to rows in time order."""

    def __init__(self, filter: Any, regressor: Any, layout: Layout) -> None:
        self.filter, self.regressor, self._layout = filter, regressor, layout
        self.steps = list(_flatten(filter))

    def solve(self, columns: Floats) -> None:
        """Regress the last column on the others."""
        self.coef: Floats = np.zeros(columns.shape[1] - 1)
        fixed = all(isinstance(step, HighPassFilter | WaveletTransformer) for step in self.steps)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the last round says what matters
            for _ in range(0 if fixed else _ROUNDS - 1):
                self._round(columns)
        filtered = self._round(columns)
        whiteners = [step for step in self.steps if isinstance(step, DWTWhitener)]
        self.noise = whiteners[0] if whiteners else DWTWhitener("white")
        if not whiteners:
            self._fit_step(self.noise, self._residuals(filtered))

    def _round(self, columns: Floats) -> Floats:
        timeline, before = self._layout.timeline, np.abs(columns).max(axis=0)
        for step in self.steps:
            self._fit_step(step, self._residuals(columns))
            columns = np.vstack([_apply(step, columns[run.rows], run) for run in timeline.runs])
            # What rounding leaves of a removed column would get an enormous coefficient.
            columns[:, np.abs(columns).max(axis=0) < 1e-9 * before] = 0
        if (lost := (before > 0) & ~columns.any(axis=0))[:-1].any():
            warnings.warn(
                f"The filter removes {lost[:-1].sum()} column(s) of X altogether (first: column "
                f"{lost.argmax()}), and their coefficients are 0. To estimate a trend, leave the "
                "high-pass filter out.",
                DataWarning,
                stacklevel=2,
            )
        self.coef = _coefficients(self.regressor.fit(columns[:, :-1], columns[:, -1]), columns)
        return columns

    def _residuals(self, columns: Floats) -> Floats:
        return (columns @ np.r_[-self.coef, 1])[:, None]

    def _fit_step(self, step: Any, residuals: Floats) -> None:
        if isinstance(step, BaseFilter):
            step._fit_ordered(residuals, self._layout.timeline, self._layout.step)
        else:
            step.fit(residuals)


def _solve_all(fits: list[_OneTarget], columns: Floats) -> None:
    """Fit the targets, which are the last columns, and give each kind of warning once."""
    p, heard = columns.shape[1] - len(fits), FirstWarnings()
    for target, fit in enumerate(fits):
        with heard.listen(f"target {target}"):
            fit.solve(columns[:, [*range(p), p + target]])
    heard.repeat(stacklevel=3)


def _flatten(chain: Any) -> Iterator[Any]:
    if isinstance(chain, Pipeline):
        for _, step in chain.steps:
            yield from _flatten(step)
    elif chain not in (None, "passthrough"):
        yield chain


def _apply(step: Any, columns: Floats, run: Run) -> Floats:
    """Filter every column of a run by a step that was fitted to one."""
    if isinstance(step, BaseFilter):
        return step._shared(columns, run)
    filtered = np.hstack([step.transform(column[:, None]) for column in columns.T])
    if filtered.shape != columns.shape:
        raise ValueError(
            f"{step!r} changes the shape of a column, so it is no filter along time. "
            "Put it in a Pipeline before FilteredRegressor."
        )
    return filtered


def _coefficients(regressor: Any, columns: Floats) -> Floats:
    """Read `coef_` or, from a Pipeline or a search, find it by predicting."""
    X = columns[:, :-1]
    p, size = X.shape[1], np.abs(X).max(axis=0) + ~X.any(axis=0)
    if np.size(getattr(regressor, "coef_", ())) == p:
        coef = np.ravel(regressor.coef_)
    else:
        units = (size * np.eye(part.stop - part.start, p, part.start) for part in chunks(p, p))
        probes = np.concatenate([np.ravel(regressor.predict(rows)) for rows in units])
        coef = (probes - np.ravel(regressor.predict(np.zeros((1, p))))) / size
    predicted = np.ravel(regressor.predict(X))
    if np.ptp(predicted - X @ coef) > 1e-5 * (np.abs(predicted).max() + size @ np.abs(coef)):
        raise ValueError(
            f"regressor must predict linearly in X, and {regressor!r} does not: what it learns "
            "from filtered rows would not hold for the original ones. Use a linear model, with "
            "any non-linear features made before FilteredRegressor."
        )
    return coef


def _noise_fit(layout: Layout, fits: list[_OneTarget], outputs: Floats) -> Fit:
    """Gather the targets' levels and noise into a fit without regressors."""
    drifts = (step._as_drift() for step in fits[0].steps if isinstance(step, HighPassFilter))
    layout.drift = next(drifts, None)
    found = [fit.noise._estimates for fit in fits]
    modelled = np.array([estimates is not None for estimates in found])
    groups = []
    if modelled.any():
        estimates = Estimates.join([own for own in found if own is not None])
        groups.append(Group(Pattern(None, np.flatnonzero(modelled)), estimates, None))
    method = WaveletREML(fits[0].noise._space, fits[0].noise.wavelet, None)
    return Fit(layout, method, outputs, np.where(modelled, Status.OK, Status.EXACT), groups)
