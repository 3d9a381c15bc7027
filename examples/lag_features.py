"""
Lag features: swapping one regressor
====================================

An ordinary forecasting pipeline, with lags and a rolling mean of the target, predicts sea-surface
temperature a year ahead. Only the regressor is swapped. The quarterly record, 1950 to 2015, ships
with PyWavelets and comes from NOAA's ERSSTv4.

The errors of such forecasts overlap, so they are autocorrelated. But whitening would bias features
that are made from the target. `WLSRegressor` notices, keeps the least-squares coefficients, and
takes only the error bars from the noise.
"""

import warnings

import numpy as np
import pandas as pd
import pywt.data
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import TimeSeriesSplit
from sklearn.preprocessing import StandardScaler

from skwavelm import WLSRegressor
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.pipeline import make_pipeline

AHEAD = 4
warnings.simplefilter("ignore", NoiseModelWarning)  # each fit says that it keeps least squares


def features(series):
    known = pd.Series(series).shift(AHEAD)
    X = pd.DataFrame({"latest": known, "before": known.shift(), "mean": known.rolling(8).mean()})
    return X.dropna(), pd.Series(series)[X.dropna().index]


def with_ones(model, X):
    return np.column_stack([model[:-1].transform(X), np.ones(len(X))])


def newey_west(model, X, y):
    """Return the HAC covariance of a least-squares fit, with the usual number of lags."""
    design, lags = with_ones(model, X), int(4 * (len(X) / 100) ** (2 / 9))
    scores = np.linalg.pinv(design) * np.asarray(y - model.predict(X))
    distance = np.abs(np.subtract.outer(range(len(X)), range(len(X))))
    return scores @ np.maximum(1 - distance / (lags + 1), 0) @ scores.T


def intervals(model, X, y, new):
    """Return 95% limits for new observations, and the margin of the first coefficient."""
    if hasattr(model, "contrast"):
        low, high = model.contrast("latest").conf_int()
        return *model.predict_interval(new, kind="observation"), (high - low) / 2
    covariance, rows, z = newey_west(model, X, y), with_ones(model, new), stats.norm.ppf(0.975)
    margin = z * np.sqrt((rows @ covariance * rows).sum(axis=1) + np.var(y - model.predict(X)))
    return model.predict(new) - margin, model.predict(new) + margin, z * covariance[0, 0] ** 0.5


temperature = pywt.data.nino()[1]
X, y = features(temperature)

# The true coefficient of a real record is unknown. It is known for series that are drawn from an
# autoregression fitted to the record, so those test the coefficient's interval.
past = np.lib.stride_tricks.sliding_window_view(temperature - temperature.mean(), 9)
weights = np.linalg.lstsq(past[:, :-1], past[:, -1], rcond=None)[0]
rng = np.random.default_rng(0)
drawn = rng.choice(past[:, -1] - past[:, :-1] @ weights, 100_000)
for t in range(8, len(drawn)):
    drawn[t] += drawn[t - 8 : t] @ weights
truth = LinearRegression().fit(*features(drawn)).coef_[0]
replicas = drawn[1000 : 1000 + 50 * len(temperature)].reshape(50, -1)

table = {}
for name, regressor in {
    "LinearRegression, HAC": LinearRegression(),
    'WLSRegressor("auto")': WLSRegressor("auto"),
    "the same, whiten=True": WLSRegressor("auto", whiten=True),
}.items():
    model, errors, inside, covered = make_pipeline(StandardScaler(), regressor), [], [], []
    for train, test in TimeSeriesSplit(5, gap=AHEAD).split(X):
        model.fit(X.iloc[train], y.iloc[train])
        low, high, _ = intervals(model, X.iloc[train], y.iloc[train], X.iloc[test])
        errors.extend(y.iloc[test] - model.predict(X.iloc[test]))
        inside.extend(y.iloc[test].between(low, high))
    for replica in map(features, replicas):
        margin = intervals(model.fit(*replica), *replica, replica[0][:1])[2]
        covered.append(abs(model[-1].coef_[0] - truth * model[0].scale_[0]) < margin)
    table[name] = np.sqrt(np.mean(np.square(errors))), np.mean(inside), np.mean(covered)

columns = ["held-out RMSE", "held-out rows in 95%", "true coefficient in 95%"]
print(pd.DataFrame(table, columns).T.round(3).to_string())
