"""The level of a regressor whose loss is not squared error.

A filter mixes rows, which keeps the mean of the noise but not its quantiles or its outliers. So
such a level is fitted afresh, to the unfiltered residuals.
"""

import warnings
from typing import Any

import numpy as np
from sklearn import linear_model
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._arrays import Floats
from .._problem._layout import Layout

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
