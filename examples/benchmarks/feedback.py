"""Features made from past y: error rates, held-out R² on real series, and needless caution."""

import numpy as np
import pandas as pd
from _common import DATA, data_is_present, fit_quietly, quick, show
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import TimeSeriesSplit

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR, FGN

MODELS = {
    "default": WLSRegressor(),
    "auto": WLSRegressor("auto"),
    "whiten=True": WLSRegressor(whiten=True),
}
REAL = {
    "Nile": "longmemo/NileMin.csv",
    "temperature": "longmemo/NhemiTemp.csv",
    "video": "longmemo/videoVBR.csv",
    "SOI": "climate_astsa/enso_soi.csv",
}
FEATURES = {
    "lag 1": lambda s: [s.shift(1)],
    "lags, mean": lambda s: [s.shift(1), s.shift(2), s.shift(12), s.shift(1).rolling(12).mean()],
    "6 ahead": lambda s: [s.shift(6), s.shift(6).rolling(12).mean()],
}


def overlapping_sums(n, rng):
    sums = np.convolve(rng.normal(size=n + 23), np.ones(12), "valid")
    return sums[:-12, None], sums[12:], 0


def lagged_y(n, rng):
    series = AR(0.9).sample(n + 1, None, rng)
    return series[:-1, None], series[1:], 0.9


def misses(draw, n, series):
    """Return how often the 95% interval misses the true coefficient."""
    rng = np.random.default_rng(0)
    problems = [draw(n, rng) for _ in range(series)]
    return {
        name: np.mean(
            [
                fit_quietly(model, X, y).contrast("x0", value=b).p_value < 0.05
                for X, y, b in problems
            ]
        )
        for name, model in MODELS.items()
    }


def gain_in_r2(series, features):
    """Return the mean held-out R² of each model, less that of LinearRegression."""
    rows = pd.concat([*features(series), series], axis=1).dropna().to_numpy()
    X, y = rows[:, :-1], rows[:, -1]

    def score(model):
        return np.mean(
            [
                r2_score(y[test], fit_quietly(model, X[train], y[train]).predict(X[test]))
                for train, test in TimeSeriesSplit(5).split(X)
            ]
        )

    return {name: score(model) - score(LinearRegression()) for name, model in MODELS.items()}


def kept_whitening(n, series):
    """Return the share of fits that whiten, for regressors that are independent of the noise."""
    rng, design = np.random.default_rng(0), make_design(n, ("block", "event"), random_state=0)
    draws = {"design": lambda: design, "AR(0.9)": lambda: AR(0.9).sample(n, 3, rng)}
    return {
        name: np.mean(
            [
                fit_quietly(WLSRegressor(), draw(), y).whitened_
                for y in FGN(0.8).sample(n, series, rng).T
            ]
        )
        for name, draw in draws.items()
    }


if __name__ == "__main__":
    small = quick(__doc__)
    series, lengths = (3, [100]) if small else (200, [100, 500])
    rates = {
        (draw.__name__, n): misses(draw, n, series)
        for draw in (overlapping_sums, lagged_y)
        for n in lengths
    }
    show("Share of 95% intervals that miss", pd.DataFrame(rates).T)
    show("Share of fits that whiten", pd.DataFrame({n: kept_whitening(n, series) for n in lengths}))
    if data_is_present():
        gains = {
            (name, kind): gain_in_r2(pd.read_csv(DATA / path).iloc[:, -1], features)
            for name, path in list(REAL.items())[: 1 if small else None]
            for kind, features in list(FEATURES.items())[: 1 if small else None]
        }
        show("Held-out R² less that of LinearRegression", pd.DataFrame(gains).T)
