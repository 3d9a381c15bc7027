"""Predictions, their intervals and their score, for every regressor with error bars."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.metrics import r2_score
from sklearn.utils import metadata_routing

from .. import _inputs
from .._arrays import Floats, Ints
from .._problem._labels import check_pairing
from .._problem._targets import find_holes, patterns
from .._problem._timeline import read_runs
from .._problem._weights import read_weights
from .._solvers._fit import Fit, Spread
from .._solvers._split import SplitFit
from ..exceptions import NoiseModelWarning
from ..inference._contrast import require_noise
from ..inference._prediction import (
    as_contrasts,
    curve_spread,
    observation_spread,
    scatter,
)
from ..inference._sample import levels_for
from ._blockwise import Blockwise, Work
from ._inference import InferenceMixin

#: Runs that are routed to `fit` do not change predictions or scores unless they are requested.
RUNS_ON_REQUEST = {"runs": False}


class PredictionMixin(InferenceMixin):
    """`predict`, `predict_interval` and `score` from a fit."""

    __metadata_request__predict: ClassVar[dict[str, Any]] = RUNS_ON_REQUEST | {
        "out": metadata_routing.UNUSED
    }
    __metadata_request__score: ClassVar[dict[str, bool]] = RUNS_ON_REQUEST

    coef_: Any
    intercept_: Any

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        *,
        runs: ArrayLike | None = None,
        out: Any = None,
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
        out : array, pair of arrays or "dask", optional
            For results too large for memory: a NumPy, Zarr or HDF5 array to write into a block at
            a time and return (two with `return_std`), or "dask" for lazy arrays.

        Returns
        -------
        mean : ndarray of shape (n_samples,) or (n_samples, n_targets)
        std : ndarray of the same shape
            Only with `return_std`.
        """
        regressors, mean_of = self._predictor(X, runs)
        fit, shape = self._fit, (len(regressors), len(self._fit.status))
        if not return_std:
            job = Blockwise(mean_of, shape, None, self.n_jobs)
            return self._by_row(job.by_value([float], out, self._single)[0], None, out)
        require_noise(fit)
        contrasts, parts = as_contrasts(fit, regressors, runs), SplitFit(fit)
        noise_var = self._scatter_var()
        error_var = np.broadcast_to(fit.layout.typical_error_var, shape[1])

        def with_std(columns: slice) -> Work:
            own = parts[columns], contrasts, noise_var[columns], error_var[columns]
            return functools.partial(_with_std, mean_of(columns), self._curve_std, *own)

        job = Blockwise(with_std, shape, None, self.n_jobs)
        mean, std, *unbounded = job.by_value([float, float], out, self._single)
        if unbounded:
            _warn_of_no_level(unbounded[0], 2)
        return self._by_row(mean, None, out), self._by_row(std, None, out)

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
        regressors, mean_of = self._predictor(X, runs)
        [mean] = mean_of(slice(0, len(self._fit.status)))()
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
        mean_of, targets = self._predictor(X, runs)[1], self._checked(X, y)[1]
        check_pairing(2, X=X, y=y, sample_weight=sample_weight)
        weights = None if sample_weight is None else np.asarray(sample_weight)

        def prepare(columns: slice) -> Work:
            gaps = self.missing == "gap"
            return functools.partial(_scores, mean_of(columns), weights, gaps, columns.start)

        scores, has_rows = Blockwise(prepare, targets.shape, targets, self.n_jobs).compute()
        return float(scores[has_rows].mean()) if has_rows.any() else np.nan

    def _predictor(
        self, X: ArrayLike, runs: ArrayLike | None
    ) -> tuple[Floats, Callable[[slice], Work]]:
        """Return the checked regressors, and what prepares the predictions of some targets."""
        fit, regressors = self._fit_or_refuse(), _inputs.check_regressors(self, X, reset=False)
        check_pairing(3, X=X, runs=runs)
        coef = np.asarray(self.coef_).reshape(-1, self.n_features_in_)
        levels = np.broadcast_to(np.ravel(self.intercept_), len(coef))[:, None]
        run: Ints | slice = slice(None)
        if runs is not None:
            labels, run = read_runs(runs, len(regressors))
            levels = levels_for(fit, labels)[0]
        return regressors, lambda own: functools.partial(
            _mean, regressors, coef[own], levels[own], run
        )

    def _curve_spread(self, contrasts: Floats) -> Spread:
        """Return the scale and degrees of freedom of a t for each prediction."""
        spread = curve_spread(self._fit, contrasts)
        _warn_of_no_level(np.isinf(spread.stderr).any(axis=1), 3)
        return spread

    @staticmethod
    def _curve_std(fit: Fit, contrasts: Floats) -> Floats:
        return curve_spread(fit, contrasts).stderr

    def _scatter_var(self) -> Floats:
        return np.ravel(self._noise_var)

    def _scatter(self, contrasts: Floats, weights: Floats | None) -> Floats:
        fitted = scatter(self._fit, self._scatter_var(), contrasts, weights)
        return fitted + self._fit.layout.typical_error_var[:, None]


def _mean(X: Floats, coef: Floats, levels: Floats, run: Ints | slice) -> list[Floats]:
    mean = X @ coef.T
    mean += levels.T[run]
    return [mean]


def _with_std(
    mean: Work,
    curve_std: Callable[[Fit, Floats], Floats],
    fit: Fit,
    contrasts: Floats,
    noise_var: Floats,
    error_var: Floats,
) -> list[Any]:
    """Return predictions, the deviation of observations, and the targets that have no level."""
    curve = curve_std(fit, contrasts)
    variance = scatter(fit, noise_var, contrasts, None) + error_var[:, None]
    return [*mean(), np.hypot(curve, np.sqrt(variance)).T, np.isinf(curve).any(axis=1)]


def _scores(mean: Work, weights: Any, gaps: bool, first: int, y: Any) -> list[Any]:
    """Return each target's R², and whether it has any row."""
    find_holes(y, "y", gaps, first)
    [predicted], everything = mean(), np.arange(len(y))
    errors, scores, has_rows = y - predicted, np.zeros(y.shape[1]), np.zeros(y.shape[1], bool)
    for pattern in patterns(errors, everything, np.flatnonzero(np.isnan(errors).any(axis=0))):
        observed = pattern.observed(len(y))
        if len(rows := everything if observed is None else everything[observed]):
            cells, has_rows[pattern.targets] = np.ix_(rows, pattern.targets), True
            scores[pattern.targets] = r2_score(
                y[cells],
                predicted[cells],
                sample_weight=None if weights is None else weights[rows],
                multioutput="raw_values",
            )
    return [scores, has_rows]


def _warn_of_no_level(unbounded: Any, stacklevel: int) -> None:
    if unbounded.any():
        warning = NoiseModelWarning(
            "have noise that wanders without a level, so their predictions have no bounds.",
            kind="no_level",
            targets=unbounded,
            remedy='Use forecast, which starts from the past, or assume noise="stationary".',
        )
        warnings.warn(warning, stacklevel=stacklevel + 1)
