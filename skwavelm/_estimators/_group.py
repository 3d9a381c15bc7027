"""Random-effects regression over independent rows with known errors."""

import warnings
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted

from .._arrays import Floats, unmask
from .._findings import DataError, NotConvergedWarning
from .._inputs import read_columns
from .._problem._errors import in_order_of
from .._problem._labels import check_pairing
from .._problem._layout import Layout
from .._problem._weights import read_weights
from .._solvers._fit import Fit, Spread, Status
from .._solvers.group._solver import as_fit, fit_random_effects, full_basis, undetermined
from .._storage import public
from ..exceptions import DataWarning
from ..inference import ContrastResult, Summary
from ..inference._contrast import CAUSES, REMEDIES, STATUS_KINDS, evaluate_contrast, spread_of
from ..inference._result import one_or_all


@public
class GroupRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    r"""Random effects over independent rows with known errors: subjects, stations or studies.

    .. math:: y_i = x_i \beta + u_i + e_i, \quad
              \mathrm{var}(u_i) = \tau^2, \quad \mathrm{var}(e_i) = s_i^2

    The errors :math:`s_i` are `y_std`, and may themselves be estimates. The variance between rows,
    :math:`\tau^2`, is found by REML for each target. Without `y_std` this is least squares, and
    its tests are the usual t and F tests.

    Parameters
    ----------
    fit_intercept : bool, default=True
    n_jobs : int, optional
        The number of threads.

    Attributes
    ----------
    coef_, coef_stderr_ : ndarray of shape (n_features,) or (n_targets, n_features)
        NaN where the rows that a target has do not determine a coefficient.
    intercept_ : float or ndarray of shape (n_targets,)
    between_var_ : float or ndarray of shape (n_targets,)
        :math:`\tau^2`.
    n_rows_ : int or ndarray of shape (n_targets,)
        The number of rows that each target has.
    n_iter_, converged_ : scalar or ndarray of shape (n_targets,)
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Notes
    -----
    Standard errors are Knapp and Hartung's, with a correction for few rows of unequal weight.

    Examples
    --------
    >>> from skwavelm import GroupRegressor
    >>> effects, errors = [0.9, 1.4, 0.3, 1.1, 4.0, 0.8], [0.2, 0.3, 0.2, 0.2, 3.0, 0.4]
    >>> model = GroupRegressor().fit(None, effects, y_std=errors)
    >>> round(model.intercept_, 2), round(model.between_var_, 2)
    (0.89, 0.12)
    >>> model.contrast("intercept").p_value < 0.05
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "fit_intercept": ["boolean"],
        "n_jobs": [Integral, None],
    }
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"y_std": True}
    _weights: Floats | None = None

    def __init__(self, *, fit_intercept: bool = True, n_jobs: int | None = None) -> None:
        self.fit_intercept = fit_intercept
        self.n_jobs = n_jobs

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        y_std: ArrayLike | None = None,
        *,
        sample_weight: ArrayLike | None = None,
    ) -> "GroupRegressor":
        """Fit the coefficients, and the variance between rows, of each target.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), or None
            The regressors, shared by all targets. None fits the mean alone.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The estimates. A target with NaN in some rows uses the others.
        y_std : float or array-like, optional
            Their standard errors (not variances): one for each row, or for each value of `y`.
        sample_weight : array-like of shape (n_samples,), optional
            Relative precisions: a row's share of the variance between rows is `between_var_`
            over its weight. A weight of 0 leaves the row out.

        Returns
        -------
        self
        """
        self._validate_params()
        for stale in [name for name in vars(self) if name == "_fit" or name.endswith("_")]:
            delattr(self, stale)
        if X is None and not self.fit_intercept:
            raise ValueError("There is nothing to fit. Pass X, or fit_intercept=True.")
        regressors = None if X is None else self._regressors(X, reset=True)
        values = _check_estimates(y, None if regressors is None else len(regressors))
        targets = values.reshape(len(values), -1)
        names = list(y.columns) if hasattr(y, "columns") else None
        errors = _check_errors(y_std, targets, names)
        check_pairing(2, X=X, y=y, y_std=y_std, sample_weight=sample_weight)
        self._weights = read_weights(sample_weight, len(targets))
        if regressors is None:
            regressors, self.n_features_in_ = np.empty((len(values), 0)), 0
        self._X, self._has_intercept = regressors.copy(), bool(self.fit_intercept)
        design = (layout := self._layout()).design()
        if layout.scale is not None:
            errors = errors[layout.rows] if len(errors) > 1 else errors
            targets, errors = targets[layout.rows] * layout.scale_of(), errors * layout.scale_of()
        found = fit_random_effects(full_basis(design), targets, errors, self.n_jobs)
        self._outputs = (design.transfer @ found.coordinates).T
        self._outputs[found.status == Status.UNFITTED] = np.nan
        self._status, self._std, self._mean_square = found.status, found.std, found.mean_square
        self._residual_df, self._single = found.n_rows - found.rank, values.ndim == 1
        self._target_names = names

        known, p = self._outputs.copy(), self.n_features_in_
        if (short := np.flatnonzero(found.rank < len(found.coordinates))).size:
            known[short, : p + 1] *= np.where(undetermined(design, found.std[:, short]), np.nan, 1)
        self.intercept_ = self._shaped(known[:, p]) if self.fit_intercept else 0.0
        self.between_var_ = self._shaped(found.between_std**2)
        self.n_rows_, self.n_iter_ = self._shaped(found.n_rows), self._shaped(found.n_iter)
        self.converged_, self.coef_ = self._shaped(found.converged), self._shaped(known[:, :p])
        for finding in _findings(found.status, found.converged):
            warnings.warn(finding, stacklevel=2)
        return self

    def contrast(
        self, c: Any, alternative: str = "two-sided", *, value: ArrayLike = 0
    ) -> ContrastResult:
        """Test that a combination of the coefficients equals `value`, in every target.

        The arguments are those of `WLSRegressor.contrast`. The mean is called ``"intercept"``.
        """
        check_is_fitted(self)
        return evaluate_contrast(
            self._fit, c, self._columns(), alternative, self._single, value=value
        )

    def summary(self, *, level: float = 0.95) -> Summary:
        """Return a table of the coefficients with intervals at this level, and their tests."""
        check_is_fitted(self)
        targets = None if self._single else self._target_names or range(len(self._status))
        noise = {"between_var": np.ravel(self.between_var_), "n_rows": np.ravel(self.n_rows_)}
        return Summary(self._fit, repr(self), self._columns(), targets, noise, level)

    @property
    def coef_stderr_(self) -> Floats:
        """The standard errors of `coef_`."""
        check_is_fitted(self)
        columns = np.eye(self.n_features_in_, self._outputs.shape[1])
        return self._shaped(spread_of(self._fit, columns).stderr)

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Return ``X @ coef_.T + intercept_``; one row of means if X is None, as it was in `fit`.

        With `return_std`, also the standard deviation of a new row's true value about it.
        """
        rows = self._rows(X)
        mean = self._by_row(self._mean(rows))
        return (mean, self._by_row(self._spread(rows, True).stderr)) if return_std else mean

    def predict_interval(
        self, X: Any, *, level: float = 0.95, kind: str = "mean"
    ) -> tuple[Floats, Floats]:
        """Return the lower and upper limits of the "mean", or of a new "observation".

        The second is the prediction interval of meta-analysis: it leaves out the row's own error.
        """
        if kind not in ("mean", "observation"):
            raise ValueError(f'kind must be "mean" or "observation"; got {kind!r}.')
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        rows = self._rows(X)
        mean, (stderr, df) = self._mean(rows), self._spread(rows, kind == "observation")
        margin = special.stdtrit(df, (1 + level) / 2) * stderr
        return self._by_row(mean - margin), self._by_row(mean + margin)

    def _rows(self, X: Any) -> Floats:
        """Return the predictions as contrasts of the outputs."""
        check_is_fitted(self)
        if self.n_features_in_:
            regressors = self._regressors(X, reset=False)
        else:
            regressors = np.empty((1 if X is None else len(X), 0))
        return np.c_[regressors, np.tile([self._has_intercept, 0], (len(regressors), 1))]

    def _mean(self, rows: Floats) -> Floats:
        coef = np.reshape(self.coef_, (len(self._status), self.n_features_in_))
        return coef @ rows[:, :-2].T + np.reshape(self.intercept_, (-1, 1))

    def _spread(self, rows: Floats, new_row: bool) -> Spread:
        stderr, df = spread_of(self._fit, rows)
        between = np.sqrt(np.reshape(self.between_var_, (-1, 1)) / self._fit.layout.typical_weight)
        return Spread(np.hypot(stderr, between * new_row), df)

    def _regressors(self, X: Any, reset: bool) -> Floats:
        values = read_columns(self, X, reset, by_time=False)
        if (bad := ~np.isfinite(values)).any():
            row, column = np.argwhere(bad)[0]
            raise DataError(
                f"X contains NaN or infinity in row {row}, column {self._columns()[column]!r}.",
                kind="missing_regressor",
                rows=bad.any(axis=1),
                remedy="Fill it in, or leave the row out.",
            )
        return values

    def _layout(self) -> Layout:
        return Layout(self._X, None, None, self._has_intercept).weighted(self._weights)

    @cached_property
    def _fit(self) -> Fit:
        parts = self._outputs, self._status, self._std, self._mean_square, self._residual_df
        return as_fit(self._layout(), *parts)

    def _columns(self) -> list[str]:
        unnamed = [f"x{i}" for i in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", unnamed))

    def _shaped(self, values: Any) -> Any:
        return one_or_all(values, self._single)

    def _by_row(self, values: Floats) -> Floats:
        return values[0] if self._single else values.T

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _check_estimates(y: Any, n: int | None) -> Floats:
    if y is None:
        raise ValueError("GroupRegressor requires y to be passed, but the target y is None.")
    floats = [np.float64, np.float32]
    values = check_array(
        unmask(y), dtype=floats, ensure_2d=False, ensure_all_finite="allow-nan", input_name="y"
    )
    if n is not None and len(values) != n:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: y needs shape ({n},) or "
            f"({n}, n_targets); got {values.shape}."
        )
    if np.isnan(values[0]).all() and np.isnan(values).all():
        raise DataError("y contains NaN and nothing else.", kind="too_few_rows")
    return values


def _check_errors(y_std: Any, y: Floats, names: list[Any] | None) -> Floats:
    """Return errors that broadcast against y. Where y is missing they may be anything."""
    y_std = in_order_of(names, y_std)
    errors = np.asarray(0.0 if y_std is None else unmask(y_std))
    errors = errors if errors.dtype.kind == "f" else errors.astype(float)
    if errors.shape not in ((), (len(y),), (len(y), 1), y.shape):
        raise ValueError(
            f"y_std needs one value for each of the {len(y)} rows, or the shape of y; got "
            f"{errors.shape}."
        )
    errors = errors.reshape(len(y) if errors.ndim else 1, -1)
    if not errors.min() >= 0 and (bad := ~(errors >= 0) & ~np.isnan(y)).any():
        row, column = np.argwhere(bad)[0]
        raise DataError(
            f"y_std is negative or NaN where y has a value, first in row {row}, column {column}.",
            kind="bad_errors",
            rows=bad.any(axis=1),
            remedy="Correct it, or set y to NaN there.",
        )
    return errors


def _findings(status: Any, converged: Any) -> list[Warning]:
    found: list[Warning] = [
        DataWarning(
            f"{CAUSES[cause]}.",
            kind=STATUS_KINDS[cause],
            targets=status == cause,
            remedy=REMEDIES[cause],
        )
        for cause in map(Status, np.unique(status[status != Status.OK]))
    ]
    if not converged.all():
        cause = "have a variance between rows that did not converge."
        remedy = "Check y and y_std for values in other units."
        found.append(
            NotConvergedWarning(cause, kind="not_converged", targets=~converged, remedy=remedy)
        )
    return found
