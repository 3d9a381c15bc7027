"""One-step forecasts from 400 rows, against the best linear predictor for the true noise."""

import numpy as np
import pandas as pd
from _common import fit_quietly, quick, show
from scipy import linalg

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR, ARFIMA, FGN, White

N = 400
NOISES = {
    "fGn(0.85)": (FGN(0.85), "fgn"),
    "ARFIMA(0.4)": (ARFIMA(0.4), "arfima"),
    "AR(0.8)": (AR(0.8), "ar1"),
    "fGn(0.9) + white": (FGN(0.9, variance=1.0) + White(0.5), "fgn+white"),
}


def study(noise, family, series, rng):
    """Give the best predictor the true coefficients too, which are zero."""
    X, y = (
        make_design(N + 1, ("block", "trend"), random_state=rng),
        noise.sample(N + 1, series, rng),
    )
    gamma = noise.autocovariance(N + 1)
    best = linalg.solve_toeplitz(gamma[:N], gamma[:0:-1]) @ y[:N]
    row = {}
    for name, choice in (("right family", family), ("auto", "auto")):
        model = fit_quietly(WLSRegressor(choice), X[:N], y[:N])
        mean, std = model.forecast(X[N:], X_past=X[:N], y_past=y[:N], return_std=True)
        row[name, "error / best"] = np.std(y[N] - mean) / np.std(y[N] - best)
        row[name, "covers %"] = 100 * np.mean(np.abs(y[N] - mean) < 1.96 * std)
    return row


if __name__ == "__main__":
    series, rng = 20 if quick(__doc__) else 4000, np.random.default_rng(0)
    table = pd.DataFrame({name: study(*pair, series, rng) for name, pair in NOISES.items()}).T
    show(f"{series:,} series; 95% intervals", table, 3)
