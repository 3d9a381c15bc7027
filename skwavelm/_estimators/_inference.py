"""The methods of a fitted regressor that go beyond scikit-learn's."""

import functools
import warnings
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.utils.validation import check_is_fitted

from .. import _inputs, _warnings
from .._arrays import Floats
from .._problem._dates import describe
from .._problem._errors import in_order_of, read_errors
from .._problem._labels import check_continuation, check_labels, check_pairing
from .._problem._stored import StoredTargets
from .._problem._targets import find_holes
from .._problem._weights import read_weights
from .._solvers._fit import Fit, Status
from .._threads import using
from ..inference import ContrastResult, Diagnostics, Summary
from ..inference._contrast import evaluate_contrast, require_noise, spread_of, status_error
from ..inference._forecast import forecast
from ..inference._likelihood import whitened_residuals
from ..inference._noise_variance import is_extrapolated, warn_if_extrapolated
from ..inference._result import one_or_all
from ..inference._sample import Rows, Sample
from ..noise import Noise
from ._applied import Applied, outliers_alone, plain_residuals
from ._grid import Grid, is_labelled


class InferenceMixin:
    """Contrasts, summaries, residuals, likelihood, diagnostics and forecasts from a fit."""

    missing: str
    n_jobs: int | None
    n_features_in_: int
    hurst_: Any
    hurst_stderr_: Any
    _fit: Fit
    _single: bool
    _grid: Grid | None
    _target_names: list[Any] | None
    _cache: dict[str, Any]

    @property
    def noise_var_(self) -> Any:
        """The variance of the noise. Reading it warns where the record cannot determine it."""
        check_is_fitted(self)
        warn_if_extrapolated(is_extrapolated(self._fit))
        return self._noise_var

    @noise_var_.setter
    def noise_var_(self, value: Any) -> None:
        vars(self)["noise_var_"] = value

    @noise_var_.deleter
    def noise_var_(self) -> None:
        del vars(self)["noise_var_"]

    @property
    def _noise_var(self) -> Any:
        """The same without the warning."""
        check_is_fitted(self)
        return vars(self)["noise_var_"]

    @property
    def coef_stderr_(self) -> Floats:
        """The standard errors of `coef_`, worked out when first asked for."""
        check_is_fitted(self)
        if "stderr" not in self._cache:
            columns = np.eye(self.n_features_in_, self._fit.outputs.shape[1])
            with using(self.n_jobs):
                self._cache["stderr"] = self._shaped(spread_of(self._fit, columns).stderr)
        return self._cache["stderr"]

    def contrast(
        self, c: Any, alternative: str = "two-sided", *, value: ArrayLike = 0
    ) -> ContrastResult:
        """Test that a combination of the coefficients equals `value`, in every target.

        Parameters
        ----------
        c : str, list of str, mapping or array-like
            For a t test, one weight per column of X, a column's name, or an expression such as
            ``"face - (house + chair) / 2"``. For an F test, a matrix or a list of expressions.
            A dict, or a pandas object labelled with names, is read by name.
            Unnamed columns are called x0, x1, ...; the name ``intercept`` works too.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            For a t test, the side of `value` that the effect lies on otherwise.
        value : float or array-like, default=0
            The contrast under the null hypothesis: for a t test one number, or one for each
            target; for an F test one number, or one for each row. `effect` and its interval
            do not depend on it.

        Returns
        -------
        ContrastResult
        """
        check_is_fitted(self)
        label = self._grid.label if self._grid and not self._single else None
        with using(self.n_jobs):
            return evaluate_contrast(
                self._fit, c, self._columns(), alternative, self._single, label, value
            )

    def summary(self, *, level: float = 0.95) -> Summary:
        """Return a table of the coefficients with intervals at this level, their tests, and H."""
        check_is_fitted(self)
        targets = None if self._single else self._target_names or range(len(self._fit.status))
        noise = {
            "hurst": self.hurst_,
            "hurst_stderr": self.hurst_stderr_,
            "noise_var": self._noise_var,
        }
        noise = {name: np.ravel(values) for name, values in noise.items()}
        title, columns = " ".join(repr(self).split()), self._columns()
        units = {columns[i]: describe(unit) for i, unit in getattr(self, "_date_units", {}).items()}
        with using(self.n_jobs):
            return Summary(self._fit, title, columns, targets, noise, level, units)

    def noise_model(self, target: int = 0) -> Noise:
        """Return the noise model of the target with this index, with every parameter filled in."""
        check_is_fitted(self)
        fit, count = self._fit, len(self._fit.status)
        if not (isinstance(target, Integral) and -count <= target < count):
            raise ValueError(f"target must be an index below {count}; got {target!r}.")
        if (status := Status(fit.status[target])) != Status.OK:
            raise status_error(
                f"Target {target} has no noise model: such targets",
                status,
                np.array([target % count]),
            )
        return fit.noise_model(target % count)

    def residuals(
        self,
        X: ArrayLike,
        y: ArrayLike,
        whiten: bool = False,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        out: Any = None,
    ) -> Any:
        """Return y minus the fit, each run's level included, in the order and shape of y.

        With `drift`, the level and drift are fitted to these rows by least squares and removed.
        With `whiten`, they are transformed to be independent with unit variance under the
        fitted noise model. A run beyond the limits of `log_likelihood` is whitened in pieces of
        2048 steps. Holes give NaN. Other keywords are as in `fit`.

        y is read a block at a time. The result is held in memory, unless `out` is a Zarr or HDF5
        array of shape (n_samples, n_targets) to write into and return, or "dask" for a lazy one.
        """
        if whiten:
            applied = self._applied(X, y, time, runs, sample_weight, y_std)
            job = applied.each(whitened_residuals)
        elif self._fit_or_refuse().layout.drift is None:
            regressors, targets = self._checked(X, y)
            check_pairing(2, X=X, y=y, runs=runs)
            self._remind(regressors, False, runs is None)
            gaps = self.missing == "gap"
            job = plain_residuals(self._fit, regressors, targets, runs, gaps, self.n_jobs)
        else:
            applied = self._applied(X, y, time, runs, sample_weight, with_noise=False)
            job = applied.each(Sample.without_drift)
        return self._by_row(job.by_value([float], out, self._single)[0], y, out)

    def outliers(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        out: Any = None,
    ) -> Any:
        """Mark the values of y whose whitened residual is too large for the scale around it.

        A target with Gaussian noise has any with a chance of at most 5%. The result is boolean,
        in the order and shape of y, and False in holes. Keywords are as in `residuals`.
        """
        job = self._applied(X, y, time, runs, sample_weight, y_std).each(outliers_alone)
        return self._by_row(job.by_value([bool], out, self._single)[0], y, out)

    def log_likelihood(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
    ) -> Any:
        """Return the exact Gaussian log-likelihood of these rows under the fit, per target.

        It is not conditioned on the training rows. The level of a run that `fit` did not see,
        and of any run under non-stationary noise, is integrated out. With `drift`, so are every
        run's level and drift: compare only models with the same `drift`. Time grows as the square
        of a run's length, which may be up to 50,000 steps; at irregular times or with `y_std`, as
        the cube of up to 6,000 rows. Keywords are as in `fit`.
        """
        return self._shaped(self._applied(X, y, time, runs, sample_weight, y_std).log_likelihood())

    def diagnostics(
        self,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        lags: int | None = None,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        out: Any = None,
    ) -> Diagnostics:
        """Test the noise model on these rows: whiteness, band powers, scale, outliers and peaks.

        `lags` autocorrelations are tested, by default 20 or a fifth of the longest run if that
        is less. `out` is as in `residuals`, with a pair of arrays for `scale` and `outliers`;
        without it, a y on disk or in Dask gives neither. Other keywords are as in `fit`.
        """
        applied = self._applied(X, y, time, runs, sample_weight, y_std)
        lags, tests, by_value = applied.diagnostics(lags, out, self._single)
        axes = {"band_ratio": "band", "band_df": "band", "peak_periods": "peak"}
        return Diagnostics(
            lags,
            **{name: self._shaped(values, axes.get(name, "lag")) for name, values in tests.items()},
            **{name: self._by_row(values, y, out) for name, values in by_value.items()},
        )

    def forecast(
        self,
        X: ArrayLike,
        *,
        X_past: ArrayLike,
        y_past: ArrayLike,
        time: ArrayLike | None = None,
        time_past: ArrayLike | None = None,
        return_std: bool = False,
        sample_weight: ArrayLike | None = None,
        sample_weight_past: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        y_std_past: ArrayLike | None = None,
    ) -> Floats | tuple[Floats, Floats]:
        """Predict new rows, adding to `predict` the best linear prediction of their noise.

        Parameters
        ----------
        X : array-like of shape (n_new, n_features)
            The regressors of the rows to predict.
        X_past, y_past : array-like
            The observed rows of the same run; often the training data. Of a past beyond the
            limits of `log_likelihood`, the last 4096 steps are used. If the fit had several
            runs, or the noise is not stationary, the level is estimated from these rows. So is
            any `drift`, which is held at its last value and drawn straight across holes.
        time, time_past : array-like, optional
            The times of the new and the past rows, as in `fit`; new rows may also lie in holes.
            Without `time`, the new rows directly follow the last past one, with a warning if
            their dates say otherwise.
        return_std : bool, default=False
            Whether to return standard errors too. They include the uncertainty of the
            coefficients, but take the fitted noise model as known, and the drift as going on so.
        sample_weight, sample_weight_past : array-like, optional
            The weights of the new and the past rows, in the units of those in `fit`. By default,
            new rows are as noisy as the past ones on average. A new row of weight 0 gives NaN.
        y_std, y_std_past : array-like, optional
            The known errors of the new and the past rows. By default they are as large as those
            in `fit` on average. With ``y_std=0``, `std` is for the value without its error.

        Returns
        -------
        mean : ndarray of shape (n_new,) or (n_new, n_targets)
            A target without a noise model, or without a past, gets the value of `predict`.
        std : ndarray of the same shape
            Only with `return_std`. NaN for such targets, and infinite for a row that needs a
            coefficient which the training rows did not determine.
        """
        time_past = self._unlabelled(y_past, time_past)[1]
        past = self._applied(X_past, y_past, time_past, None, sample_weight_past, y_std_past)
        regressors = _inputs.check_regressors(self, X, reset=False)
        weights = read_weights(sample_weight, len(regressors))
        new: dict[str, Any] = {
            "X": regressors,
            "weights": weights,
            "time": time,
            "time_past": time_past,
        }
        work = functools.partial(forecast, **new, with_std=return_std)
        found = past.each(work).compute()
        check_pairing(2, X=X, time=time, sample_weight=sample_weight)
        if time is None:
            check_continuation(2, X, (X_past, y_past), time_past, past.rows.layout.step)
        error_var = read_errors(self._like_y(y_std), found[0], np.arange(len(regressors)))
        added = self._fit.layout.typical_error_var if error_var is None else error_var
        mean, std = self._by_row(found[0]), self._by_row(np.hypot(found[1], np.sqrt(added)))
        return (mean, std) if return_std else mean

    def _applied(
        self,
        X: Any,
        y: Any,
        time: ArrayLike | None,
        runs: ArrayLike | None,
        sample_weight: ArrayLike | None,
        y_std: ArrayLike | None = None,
        with_noise: bool = True,
    ) -> Applied:
        if with_noise:
            require_noise(self._fit_or_refuse())
        time = self._unlabelled(y, time)[1]
        regressors, targets = self._checked(X, y)
        weights = read_weights(sample_weight, len(regressors))
        rows = Rows(self._fit, regressors, targets, time, runs, weights, self._like_y(y_std))
        if not check_labels(3, time, runs, X=X, y=y, sample_weight=sample_weight, y_std=y_std):
            self._remind(
                regressors,
                time is None,
                runs is None,
                weights is None,
                with_noise and y_std is None,
            )
        return Applied(self._fit, rows, targets, self.missing == "gap", self.n_jobs)

    def _remind(
        self,
        X: Floats,
        no_time: bool,
        no_runs: bool,
        no_weights: bool = False,
        no_errors: bool = False,
    ) -> None:
        for warning in _warnings.forgotten(
            self._fit.layout, X, no_time, no_runs, no_weights, no_errors
        ):
            warnings.warn(warning, stacklevel=4)

    def _fit_or_refuse(self) -> Fit:
        check_is_fitted(self)
        return self._fit

    def _checked(self, X: Any, y: Any) -> tuple[Floats, NDArray[Any]]:
        """Return checked regressors and two-dimensional targets. Stored ones are not yet read."""
        regressors = _inputs.check_regressors(self, X, reset=False)
        flat = self._unlabelled(y, None)[0]
        targets = _inputs.check_targets(self, flat, len(regressors)).reshape(len(regressors), -1)
        if targets.shape[1] != len(self._fit.status):
            raise ValueError(
                f"y has {targets.shape[1]} target(s), but the model was fitted to "
                f"{len(self._fit.status)}. Pass the same targets as in fit."
            )
        if (
            self._target_names
            and list(getattr(y, "columns", self._target_names)) != self._target_names
        ):
            raise ValueError("The columns of y differ from those in fit. Pass the same, in order.")
        if self.missing != "gap" and not isinstance(targets, StoredTargets):
            find_holes(targets, "y", False)  # a block could only count its own
        return regressors, targets

    def _columns(self) -> list[str]:
        unnamed = [f"x{i}" for i in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", getattr(self, "_pipeline_names_", unnamed)))

    def _unlabelled(self, y: Any, time: ArrayLike | None) -> tuple[Any, ArrayLike | None]:
        """Return the bare values of y, and the given times or else its own."""
        if not is_labelled(y):
            return y, time
        grid = self._grid or Grid(y)
        return grid.flatten(y), grid.times(y) if time is None else time

    def _like_y(self, y_std: Any) -> Any:
        """Return labelled errors with their targets in the order of those that were fitted."""
        if self._grid is not None and is_labelled(y_std) and y_std.ndim > 1:
            return self._grid.flatten(y_std)
        return in_order_of(self._target_names, y_std)

    def _shaped(self, values: Any, axis: str = "feature", labels: Any = None) -> Any:
        """Give values with a first axis over targets the form that y had."""
        if self._single or self._grid is None:
            return one_or_all(values, self._single)
        return self._grid.label(values, axis, self._columns() if axis == "feature" else labels)

    def _by_row(self, values: Any, y: Any = None, out: Any = None) -> Any:
        """Do the same for values of shape (rows, targets), unless they are an array in `out`."""
        if not (out is None or isinstance(out, str)):
            return values
        if self._single:
            return values[:, 0]
        return values if self._grid is None else self._grid.label_rows(values, y)
