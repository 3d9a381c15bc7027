"""Table 2 of Fadili and Bullmore (2002): the error of WLS against GLS and the Cramér–Rao bound.

256 rows, ARFIMA noise, and a square wave of period 32 smoothed by a Poisson response. The paper
does not state the wave's height, so it is set here by the published bound for white noise; the
other five columns are then a test. The paper's H = 0 lies on the edge of the model, and 0.001
stands in for it. Errors do not depend on β, so its five rows per method are pooled.
"""

import warnings

import numpy as np
import pandas as pd

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import ARFIMA

HURST = [0.001, 0.1, 0.3, 0.5, 0.7, 0.99]
PUBLISHED = {
    "bound, paper": [0.0330, 0.0387, 0.0534, 0.0735, 0.1008, 0.1578],
    "GLS rmse, paper": [0.0322, 0.0406, 0.0564, 0.0781, 0.0989, 0.1539],
    "WLS rmse, paper": [0.0334, 0.0416, 0.0567, 0.0782, 0.0994, 0.1582],
}
N, SERIES = 256, 2000


def column(hurst, rng):
    X = make_design(N, "block") / (PUBLISHED["bound, paper"][3] * np.sqrt(N))
    noise = ARFIMA(hurst - 0.5, innovation_var=1.0)
    y = X + noise.sample(N, SERIES, rng)
    gls = GLSRegressor(noise, fit_intercept=False).fit(X, y)
    wls = WLSRegressor("arfima", method="fadili", fit_intercept=False).fit(X, y)
    reml = WLSRegressor("arfima").fit(X, y)
    found = {"bound": gls.coef_stderr_[0, 0]}
    for name, model in (("GLS", gls), ("WLS", wls), ("REML", reml)):
        found[f"{name} bias"] = model.coef_.mean() - 1
        found[f"{name} rmse"] = np.sqrt(np.mean((model.coef_ - 1) ** 2))
    return found | {
        "WLS / GLS": found["WLS rmse"] / found["GLS rmse"],
        "WLS H bias": wls.hurst_.mean() - hurst,
        "WLS H sd": wls.hurst_.std(),
        "WLS H bound": np.sqrt(np.median(wls.cramer_rao_.hurst)),
        "WLS sigma2 bias": wls.innovation_var_.mean() - 1,
        "WLS sigma2 sd": wls.innovation_var_.std(),
        "WLS sigma2 bound": np.sqrt(np.median(wls.cramer_rao_.sigma2)),
        "REML H bias": reml.hurst_.mean() - hurst,
    }


def reproduce():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*end of its range")
        table = pd.DataFrame([column(hurst, rng) for hurst in HURST], pd.Index(HURST, name="H"))
    return table.assign(**PUBLISHED).T


if __name__ == "__main__":
    print(reproduce().round(4).to_string())
