"""One table of cross-validated scores for any list of regressors."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Integral
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.base import clone, is_regressor
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.parallel import Parallel, delayed

from .._arrays import Floats, Ints, unmask
from .._estimators._grid import Grid, is_labelled
from .._estimators._repeated import FirstWarnings
from .._estimators._wls import WLSRegressor
from .._extras import require
from .._problem._clock import read_times
from .._problem._labels import check_labels
from .._problem._timeline import order_rows, read_runs
from ..exceptions import NoiseModelWarning
from ._routing import call, unwrap
from ._score import as_columns, log_likelihood_scorer
from ._split import GapKFold

#: A fold without this many rows in one run says nothing of whiteness.
_FEWEST_ROWS = 10


class _Rows(NamedTuple):
    X: Any
    y: Any
    time: NDArray[Any]
    runs: NDArray[Any] | None

    def take(self, rows: Ints) -> "_Rows":
        parts: list[Any] = [None if part is None else _safe_indexing(part, rows) for part in self]
        return _Rows(*parts)

    @property
    def when(self) -> dict[str, Any]:
        return {"time": self.time, "runs": self.runs}


class _Fold(NamedTuple):
    """What one estimator scores on one fold. Arrays have a value per target."""

    rows: int
    log_likelihood: float
    squared_error: float
    lag1: Floats
    ljung_box: Floats
    lags: int
    hurst: Floats
    fit_time: float
    drift: Any


def compare(
    estimators: Iterable[Any] | Mapping[str, Any],
    X: ArrayLike,
    y: ArrayLike,
    *,
    cv: Any = 5,
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    n_jobs: int | None = None,
) -> Any:
    """Cross-validate regressors on the same folds, and return one table.

    Every estimator that takes `time` is told where the test fold leaves a hole in its training
    rows, inside pipelines and searches too, with metadata routing on or off. A regressor without
    a noise model is scored as if its noise were white, with the variance of its training
    residuals. Needs pandas.

    Parameters
    ----------
    estimators : list or dict of regressors
        A dict, or a list of (name, regressor) pairs, names the rows of the table.
    X : array-like of shape (n_samples, n_features)
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
    cv : int, splitter or iterable of splits, default=5
        A number of `GapKFold` folds, or any splitter. One that needs groups gets `runs`.
    time, runs : array-like of shape (n_samples,), optional
        As in `WLSRegressor.fit`.
    n_jobs : int, optional
        The number of processes that share the fits; -1 for all cores.

    Returns
    -------
    pandas.DataFrame
        A row per estimator, in the order given, with these means over folds and targets:

        - ``log_likelihood``: held out, per row. Greater is better.
        - ``rmse``: of ``predict`` on the held-out rows.
        - ``lag1``: the lag-1 autocorrelation of the whitened held-out residuals.
        - ``whiteness_p``: their Ljung–Box p-value, all folds together; the median over targets.
        - ``hurst``: H of the training residuals.
        - ``fit_time``: seconds per fit.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from skwavelm import WLSRegressor
    >>> from skwavelm.datasets import make_regression
    >>> from skwavelm.model_selection import compare
    >>> X, y = make_regression(500, random_state=0)
    >>> compare([LinearRegression(), WLSRegressor()], X, y).log_likelihood.idxmax()
    'WLSRegressor()'
    """
    pandas = require("pandas", "cli")
    named = _named(estimators)
    data = _all_rows(X, y, time, runs)
    splitter = GapKFold(int(cv)) if isinstance(cv, Integral) else check_cv(cv)
    splits = list(call(splitter, "split", data.X, data.y, groups=data.runs, **data.when))
    if not splits:
        raise ValueError("cv gave no splits. A generator of splits can be used only once.")
    results = Parallel(n_jobs)(
        delayed(_quietly)(name, estimator, data, train, test)
        for name, estimator in named.items()
        for train, test in splits
    )
    folds, heard = defaultdict(list), FirstWarnings()
    for name, fold, own in results:
        folds[name].append(fold)
        heard.jobs += own.jobs
    heard.repeat(stacklevel=2)
    if len({own[0].drift for own in folds.values()}) > 1:
        warning = NoiseModelWarning(
            "The estimators differ in drift, which log_likelihood integrates out, so that column "
            "cannot rank them.",
            kind="unlike_drift",
            remedy="Give all the same drift, or go by the other columns.",
        )
        warnings.warn(warning, stacklevel=2)
    index = pandas.Index(list(folds), name="estimator")
    return pandas.DataFrame([_summarise(own) for own in folds.values()], index)


def _named(estimators: Any) -> dict[str, Any]:
    if hasattr(estimators, "fit"):
        estimators = [estimators]
    named: dict[str, Any] = {}
    for item in estimators.items() if isinstance(estimators, Mapping) else estimators:
        name, estimator = item if isinstance(item, tuple) else (" ".join(repr(item).split()), item)
        if isinstance(estimator, type) or not (
            hasattr(estimator, "fit") and is_regressor(estimator)
        ):
            raise ValueError(f"estimators must be instances of regressors; got {estimator!r}.")
        named[f"{name} #{len(named) + 1}" if str(name) in named else str(name)] = estimator
    if not named:
        raise ValueError("estimators is empty. Pass a list or dict of regressors.")
    return named


def _all_rows(X: Any, y: Any, time: ArrayLike | None, runs: ArrayLike | None) -> _Rows:
    """Check the lengths, and give every row a time, so that folds leave holes."""
    tables = {"X": X, "y": y}
    if is_labelled(y):
        grid = Grid(y)
        y, time = np.asarray(grid.flatten(y)), grid.times(y) if time is None else time
    X, y = indexable(unmask(X), unmask(y))
    n = len(as_columns(y))
    rows, timeline, _, _ = order_rows(n, time, runs, most_irregular=n, quiet=True)
    check_labels(3, time, runs, **tables)
    times = timeline.position[np.argsort(rows)] if time is None else read_times(time, n)
    y = y.set_axis(X.index) if hasattr(X, "iloc") and hasattr(y, "iloc") else y  # warned of once
    return _Rows(X, y, times, None if runs is None else np.ravel(unmask(runs)))


def _quietly(
    name: str, estimator: Any, data: _Rows, train: Ints, test: Ints
) -> tuple[str, _Fold, FirstWarnings]:
    """Score one fold, and hand back the first warning of each kind."""
    with (heard := FirstWarnings()).listen(name):
        fold = _score_fold(clone(estimator), data.take(train), data.take(test))
    return name, fold, heard


def _score_fold(estimator: Any, train: _Rows, test: _Rows) -> _Fold:
    start = perf_counter()
    call(estimator, "fit", train.X, train.y, **train.when)
    seconds = perf_counter() - start
    errors = _errors(estimator, test)
    (model, X), y = unwrap(estimator, test.X, **test.when), test.y
    if not hasattr(model, "diagnostics"):
        if any(hasattr(part, "diagnostics") for part in model.get_params().values()):
            warning = NoiseModelWarning(
                f"{type(model).__name__} hides the noise model inside it, so it is scored as if "
                "its noise were white.",
                kind="hidden_noise_model",
                remedy="Pass the regressor itself, or in a Pipeline or a search.",
            )
            warnings.warn(warning, stacklevel=2)
        left, X, y = _errors(estimator, train), np.zeros((len(errors), 1)), errors
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the table says how white they are
            model = WLSRegressor("white", missing="gap")
            model.fit(np.zeros((len(left), 1)), left, **train.when)
    hurst, unknown = np.atleast_1d(model.hurst_), np.full(errors.shape[1], np.nan)
    seen, drift = errors[~np.isnan(errors)], model._fit.layout.drift
    fold = _Fold(len(seen), np.nan, float(seen @ seen), unknown, unknown, 0, hurst, seconds, drift)
    if not len(seen) or not model._fit.groups:
        return fold
    fold = fold._replace(log_likelihood=log_likelihood_scorer(model, X, y, **test.when))
    present = ~np.isnan(errors).all(axis=1)
    if np.bincount(read_runs(test.runs, len(errors))[1], present).max() < _FEWEST_ROWS:
        return fold
    found = model.diagnostics(X, y, **test.when)
    return fold._replace(
        lag1=np.atleast_2d(found.autocorrelation)[:, 0],
        ljung_box=np.atleast_1d(found.ljung_box),
        lags=found.lags,
    )


def _errors(estimator: Any, rows: _Rows) -> Floats:
    predicted = call(estimator, "predict", rows.X, **rows.when)
    return as_columns(rows.y) - as_columns(predicted).astype(float)


def _summarise(folds: list[_Fold]) -> dict[str, float]:
    """Average over the folds that have a value; held-out scores are weighted by their rows."""
    rows, likelihood, squares, lag1, ljung_box, lags, hurst, seconds = (
        np.array(values) for values in list(zip(*folds, strict=True))[:-1]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column with no value at all is NaN
        # The noise was fitted to other rows, so it costs the test no degrees of freedom.
        df = lags @ ~np.isnan(ljung_box)
        p_value = np.where(df > 0, special.chdtrc(df, np.nansum(ljung_box, axis=0)), np.nan)
        return {
            "log_likelihood": rows[rows > 0] @ likelihood[rows > 0] / rows.sum(),
            "rmse": np.sqrt(squares.sum() / rows.sum()),
            "lag1": np.nanmean(lag1),
            "whiteness_p": np.nanmedian(p_value),
            "hurst": np.nanmean(hurst),
            "fit_time": seconds.mean(),
        }
