"""Coverage and width of 95% trend intervals: 500 steps, 20% missing, beside statsmodels."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _common import fit_quietly, gls_operator, quick, show

from skwavelm import WLSRegressor
from skwavelm.noise import AR, ARFIMA, White

N = 500
FLICKER = ARFIMA(0.5, innovation_var=1.0)
NOISES = {
    "ARFIMA(0.4)": (ARFIMA(0.4, innovation_var=1.0), "arfima"),
    "flicker + white(1)": (FLICKER + White(1.0), "arfima+white"),
    "flicker + white(4)": (FLICKER + White(4.0), "arfima+white"),
    "white": (White(1.0), "white"),
    "AR(0.4)": (AR(0.4, innovation_var=1.0), "ar1"),
    "AR(0.8)": (AR(0.8, innovation_var=1.0), "ar1"),
}


def statsmodels_intervals(X, y):
    """Fit each series in turn. Neither method knows of the holes."""
    design, lags = sm.add_constant(X), int(4 * (len(X) / 100) ** (2 / 9))
    fits = {
        "GLSAR": lambda one: sm.GLSAR(one, design, rho=1).iterative_fit(),
        "HAC": lambda one: sm.OLS(one, design).fit(cov_type="HAC", cov_kwds={"maxlags": lags}),
    }
    return {name: np.array([fit(one).conf_int()[1] for one in y.T]).T for name, fit in fits.items()}


def study(noise, family, series, rng):
    time = np.sort(rng.permutation(N)[: round(0.8 * N)])
    X, y = time[:, None] / N, noise.sample(N, series, rng)[time]
    intervals = {
        name: fit_quietly(WLSRegressor(choice), X, y, time=time).contrast("x0").conf_int()
        for name, choice in (("right family", family), ("auto", "auto"))
    }
    intervals |= statsmodels_intervals(X, y[:, : series // 10])
    oracle_width = 2 * 1.96 * gls_operator(X, noise, time)[1]
    row = {}
    for name, (low, high) in intervals.items():
        row[name, "covers %"] = 100 * np.mean((low < 0) & (high > 0))
        row[name, "width"] = np.median(high - low) / oracle_width
    return row


if __name__ == "__main__":
    series, rng = 50 if quick(__doc__) else 5000, np.random.default_rng(0)
    table = pd.DataFrame({name: study(*pair, series, rng) for name, pair in NOISES.items()}).T
    show(f"{series:,} series (a tenth for statsmodels); median width over the oracle's", table)
