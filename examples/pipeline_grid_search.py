"""
A pipeline with a grid search
=============================

Which noise does this record have? Every noise model gives nearly the same predictions, so R²
cannot say. The held-out log-likelihood can, and the answer decides the error bars.
"""

import warnings

import numpy as np
import pandas as pd
import sklearn
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skwavelm import WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.model_selection import GapKFold, log_likelihood_scorer
from skwavelm.noise import FGN

# %%
# Daily values with long-memory noise. The instrument was off for two months.
X, y = make_regression(1000, coef=[0.3, 0.0], noise=FGN(0.85), random_state=0)
days = pd.date_range("2020-01-01", periods=1000)
record = pd.DataFrame({"day": days, "dose": X[:, 0], "trend": X[:, 1], "response": y})
record = record.drop(np.arange(400, 460))

# %%
# With metadata routing, ``time`` reaches the splitter, the regressor and the scorer. All three
# then know of the outage, and the regressor knows of the hole that each test fold leaves.
pipeline = Pipeline([("scale", StandardScaler()), ("model", WLSRegressor())])
search = GridSearchCV(
    pipeline.set_output(transform="pandas"),
    {"model__noise": ["white", "ar1", "fgn"]},
    scoring={"log_likelihood": log_likelihood_scorer, "r2": "r2"},
    refit="log_likelihood",
    cv=GapKFold(5),
)
with sklearn.config_context(enable_metadata_routing=True), warnings.catch_warnings():
    warnings.simplefilter("ignore", NoiseModelWarning)  # the wrong models say that they are
    search.fit(record[["dose", "trend"]], record.response, time=record.day)

columns = ["param_model__noise", "mean_test_log_likelihood", "mean_test_r2"]
print(pd.DataFrame(search.cv_results_)[columns].round(3).to_string(index=False))

# %%
# The winner is refitted to all rows, and is an ordinary regressor.
print()
print(search.best_estimator_["model"].summary())
