"""Predictions, their intervals and their score, for every regressor with error bars."""

import warnings
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.metrics import r2_score

from .. import _inputs
from .._arrays import Floats
from .._problem._labels import check_pairing
from .._problem._targets import patterns
from .._problem._weights import read_weights
from .._solvers._fit import Spread
from ..exceptions import NoiseModelWarning
from ..inference._contrast import require_noise
from ..inference._prediction import (
    as_contrasts,
    curve_spread,
    observation_spread,
    run_levels,
    scatter,
)
from ._inference import InferenceMixin

#: Runs that are routed to `fit` do not change predictions or scores unless they are requested.
RUNS_ON_REQUEST = {"runs": False}


class PredictionMixin(InferenceMixin):
    """`predict`, `predict_interval` and `score` from a fit."""

    __metadata_request__predict: ClassVar[dict[str, bool]] = RUNS_ON_REQUEST
    __metadata_request__score: ClassVar[dict[str, bool]] = RUNS_ON_REQUEST

    coef_: Any
    intercept_: Any

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, runs: ArrayLike | None = None
    ) -> Any:
        """Return ``X @ coef_.T + intercept_``, without any drift.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            With ``missing="gap"``, a row with NaN gives NaN.
        return_std : bool, default=False
            Whether to return also the standard deviation of a new observation, as
            `predict_interval` describes it. For rows close in time to the record, use `forecast`.
        runs : array-like of shape (n_samples,), optional
            A label for each row. A run that `fit` saw has its own level in place of `intercept_`.

        Returns
        -------
        mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
        std : ndarray of the same shape
            Only with `return_std`.
        """
        regressors, mean = self._predict(X, runs)
        if not return_std:
            return self._by_row(mean)
        require_noise(self._fit)
        contrasts = as_contrasts(self._fit, regressors, runs)
        std = np.hypot(self._curve_std(contrasts), np.sqrt(self._scatter(contrasts, None)))
        return self._by_row(mean), self._by_row(std.T)

    def predict_interval(
        self,
        X: ArrayLike,
        *,
        level: float = 0.95,
        kind: str = "mean",
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the limits of an interval about each prediction.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        level : float, default=0.95
            The coverage for each row on its own.
        kind : {"mean", "observation"}, default="mean"
            Whether to cover the true curve, or a new observation whose noise is unrelated to the
            record's. Neither includes any drift. An observation has the mean known error of `fit`.
        runs : array-like of shape (n_samples,), optional
            As in `predict`. An observation of an unknown run also varies as the runs' levels do.
        sample_weight : array-like of shape (n_samples,), optional
            The weights of the observations. By default they are as noisy as the rows in `fit`
            on average.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Infinite under non-stationary noise, which has no level. NaN for a target without a
            noise model, and for a row that needs a coefficient which `fit` did not determine.
        """
        if kind not in ("mean", "observation"):
            raise ValueError(f'kind must be "mean" or "observation"; got {kind!r}.')
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        regressors, mean = self._predict(X, runs)
        weights = read_weights(sample_weight, len(mean))
        require_noise(self._fit)
        contrasts = as_contrasts(self._fit, regressors, runs)
        spread = self._curve_spread(contrasts)
        if kind == "observation":
            spread = observation_spread(self._fit, spread, self._scatter(contrasts, weights))
        margin = (special.stdtrit(np.minimum(spread.df, 1e12), (1 + level) / 2) * spread.stderr).T
        margin[np.isinf(spread.stderr.T)] = np.inf
        return self._by_row(mean - margin), self._by_row(mean + margin)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        runs: ArrayLike | None = None,
    ) -> float:
        """Return R² of `predict` with these `runs`, averaged over targets, leaving out holes."""
        predicted, actual = self._predict(X, runs)[1], np.asarray(self._arrays(X, y)[1])
        check_pairing(2, X=X, y=y, sample_weight=sample_weight)
        errors, everything = actual - predicted, np.arange(len(actual))
        scores = []
        for pattern in patterns(errors, everything, np.flatnonzero(np.isnan(errors).any(axis=0))):
            observed = pattern.observed(len(actual))
            if len(rows := everything if observed is None else everything[observed]):
                cells = np.ix_(rows, pattern.targets)
                weight = None if sample_weight is None else np.asarray(sample_weight)[rows]
                scores.append(
                    r2_score(
                        actual[cells],
                        predicted[cells],
                        sample_weight=weight,
                        multioutput="raw_values",
                    )
                )
        return float(np.concatenate(scores).mean()) if scores else np.nan

    def _predict(self, X: ArrayLike, runs: ArrayLike | None) -> tuple[Floats, Floats]:
        """Return the checked regressors, and predictions of shape (rows, targets)."""
        fit, regressors = self._fit_or_refuse(), _inputs.check_regressors(self, X, reset=False)
        check_pairing(3, X=X, runs=runs)
        coef = np.asarray(self.coef_).reshape(-1, self.n_features_in_)
        level = (
            np.ravel(self.intercept_) if runs is None else run_levels(fit, runs, len(regressors))
        )
        return regressors, regressors @ coef.T + level

    def _curve_spread(self, contrasts: Floats) -> Spread:
        """Return the scale and degrees of freedom of a t for each prediction."""
        spread = curve_spread(self._fit, contrasts)
        if (unbounded := np.isinf(spread.stderr).any(axis=1)).any():
            warning = NoiseModelWarning(
                "have noise that wanders without a level, so their predictions have no bounds.",
                kind="no_level",
                targets=unbounded,
                remedy='Use forecast, which starts from the past, or assume noise="stationary".',
            )
            warnings.warn(warning, stacklevel=3)
        return spread

    def _curve_std(self, contrasts: Floats) -> Floats:
        return self._curve_spread(contrasts).stderr

    def _scatter_var(self) -> Floats:
        return np.ravel(self._noise_var)

    def _scatter(self, contrasts: Floats, weights: Floats | None) -> Floats:
        fitted = scatter(self._fit, self._scatter_var(), contrasts, weights)
        return fitted + self._fit.layout.typical_error_var[:, None]
