"""The level of a regressor whose loss is not squared error.

A filter mixes rows, which keeps the mean of the noise but not its quantiles or its outliers. So
such a level is fitted afresh, to the unfiltered residuals.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg, special
from sklearn import linear_model
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._arrays import Floats
from .._problem._layout import Layout
from ..exceptions import DataWarning
from ..inference._contrast import spread_of
from ._wls import WLSRegressor

SQUARED_LOSS = (
    linear_model.ARDRegression,
    linear_model.BayesianRidge,
    linear_model.ElasticNet,  # and Lasso
    linear_model.ElasticNetCV,
    linear_model.Lars,  # and its relatives
    linear_model.LassoCV,
    linear_model.LinearRegression,
    linear_model.OrthogonalMatchingPursuit,
    linear_model.OrthogonalMatchingPursuitCV,
    linear_model.Ridge,
    linear_model.RidgeCV,
)
#: The chance of a false warning that the spread follows X, and how many targets are looked at.
_LEVEL, _MOST_TARGETS = 0.01, 10


def innermost(regressor: Any) -> Any:
    """Return the regressor inside pipelines and fitted searches."""
    while isinstance(regressor, Pipeline) or hasattr(regressor, "best_estimator_"):
        regressor = regressor[-1] if isinstance(regressor, Pipeline) else regressor.best_estimator_
    return regressor


def fits_the_mean(regressor: Any, X: Floats, y: Floats) -> bool:
    """Tell whether a regressor that was fitted to X and y takes the mean for its level."""
    inner = innermost(regressor)
    if isinstance(inner, SQUARED_LOSS) or hasattr(type(inner), "noise_var_"):
        return True
    left = y - np.ravel(regressor.predict(X))
    return bool(abs(left.mean()) <= 1e-10 * np.abs(y).max())


def loss_levels(regressor: Any, residuals: Floats, layout: Layout) -> Floats:
    """Return the constant that a regressor fits to the residuals of all runs, then to each run's.

    The residuals have mean 0 in each run. The first level is for a row of any run.
    """
    inner, timeline = innermost(regressor), layout.timeline
    weighted = layout.scale is not None and has_fit_parameter(inner, "sample_weight")

    def level(rows: slice) -> float:
        values, weights = residuals[rows], layout.scale_of(rows)[:, 0] ** 2
        centre, options = np.median(values), {"sample_weight": weights / weights.mean()}
        nothing = np.zeros((len(values), getattr(inner, "n_features_in_", 1)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about columns of zeros
            fitted = clone(inner).fit(nothing, values - centre, **(options if weighted else {}))
        return float(centre + np.ravel(fitted.predict(nothing[:1]))[0])

    levels = np.full(1 + timeline.n_runs, level(slice(None)))
    for run in timeline.runs if timeline.n_runs > 1 else ():
        if len(run.positions) > getattr(inner, "n_features_in_", 1) + 1:
            levels[1 + run.number] = level(run.rows)
    return levels


def quantile_warnings(
    regressor: Any, layout: Layout, columns: Floats, names: Sequence[str]
) -> Iterator[Warning]:
    """Yield a warning if the predictions are not the quantile that the regressor stands for.

    `columns` holds X and then the targets, all centred. A filter gives every quantile the slopes
    of the centre, which are right only if the spread of the noise does not follow X.
    """
    inner = innermost(regressor)
    if getattr(inner, "quantile", 0.5) == 0.5:
        return
    if not (layout.fit_intercept and getattr(inner, "fit_intercept", True)):
        yield DataWarning(
            "A filter changes the quantiles of the noise, so without an intercept the "
            "predictions are not the quantile that was asked for.",
            kind="quantile_without_level",
            remedy="Use fit_intercept=True.",
        )
        return
    X, y = np.split(columns, [len(names)], axis=1)
    # Collinear columns, such as a full set of indicators, could not be tested one by one.
    lengths = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
    basis, triangle, order = linalg.qr(X / lengths, mode="economic", pivoting=True)
    kept = order[: np.count_nonzero(abs(triangle.diagonal()) > 1e-6)]
    if not 0 < len(kept) <= len(X) - 20 - layout.timeline.n_runs:
        return
    basis, y = basis[:, : len(kept)], y[:, :: -(-y.shape[1] // _MOST_TARGETS)]
    left = y - basis @ (basis.T @ y)  # a penalised fit would leave some of X in these
    # Without the second term, errors of the slopes would pass for spread in skewed noise.
    distance = np.abs(left) - np.sign(left).mean(axis=0) * left
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they would be about the sizes, not about y
        sizes = WLSRegressor("auto", whiten=False).fit(
            X[:, kept], distance, runs=layout.timeline.run
        )
    stderr, df = spread_of(sizes._fit, np.eye(len(kept), sizes._fit.outputs.shape[1]))
    p_values = np.nan_to_num(2 * special.stdtr(df, -abs(sizes.coef_) / stderr), nan=1).min(axis=0)
    if p_values.min() < _LEVEL / stderr.size:
        yield DataWarning(
            f"The spread of the noise changes with {names[kept[p_values.argmin()]]!r}. A filter "
            "gives a quantile the slopes of the centre, so these predictions are too wide where "
            "the spread is small, and too narrow where it is large.",
            kind="quantile_spread",
            remedy="Fit the quantile regressor without a filter.",
        )
