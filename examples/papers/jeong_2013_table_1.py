"""Table 1 of Jeong, Vannucci and Ko (2013): mean squared errors under a linear trend.

y = 0.01 t + I(d) noise with unit innovation variance. "WB" is the posterior mean under the
paper's model and priors (0 < d < 1/2). Quadrature gives what its sampler converges to, and an
intercept does the work of dropping the scaling coefficient. As in the paper, the other methods
get the residuals from a least-squares line. "HR" is the exact likelihood, where the paper has
Haslett and Raftery's approximation to it, and like that it is held to 0 <= d < 1/2; it is slow,
so it gets fewer series. The paper's figures come from 100 series, so each is uncertain by 15%.

Two columns differ by more. The paper does not give the order of its fEXP; ours is 2, and has up
to 2.4 times the error. Its errors in β are mostly larger than ours, and scatter more than 100
series explain: at N = 256 they are smallest for d = 0.25, though more memory can only add error.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import signal

from skwavelm import BayesWaveletRegressor, GLSRegressor
from skwavelm.hurst import estimate_hurst
from skwavelm.noise import ARFIMA

COLUMNS = ["GPH", "SR", "HR", "fEXP", "WB", "WB sigma2", "WB beta e-6"]
PUBLISHED = {
    (0.1, 256): [0.0685, 0.0505, 0.0028, 0.0355, 0.0023, 0.0082, 4.78],
    (0.1, 512): [0.0331, 0.0311, 0.0019, 0.0075, 0.0012, 0.0034, 0.780],
    (0.1, 1024): [0.0178, 0.0155, 0.0006, 0.0039, 0.0006, 0.0014, 0.142],
    (0.25, 256): [0.0438, 0.0368, 0.0043, 0.0217, 0.0036, 0.0048, 1.15],
    (0.25, 512): [0.0340, 0.0280, 0.0016, 0.0075, 0.0015, 0.0034, 2.28],
    (0.25, 1024): [0.0267, 0.0175, 0.0007, 0.0048, 0.0007, 0.0025, 0.394],
    (0.4, 256): [0.0608, 0.0526, 0.0047, 0.0240, 0.0036, 0.0065, 31.4],
    (0.4, 512): [0.0358, 0.0276, 0.0013, 0.0159, 0.0012, 0.0033, 5.80],
    (0.4, 1024): [0.0293, 0.0210, 0.0009, 0.0088, 0.0008, 0.0019, 0.987],
}
SLOPE = 0.01


def row(d, n, series, exact_series, rng):
    X = np.arange(1.0, n + 1)[:, None]
    y = SLOPE * X + ARFIMA(d).sample(n, series, rng)
    bayes = BayesWaveletRegressor(d_range=(0, 0.5), independent=True).fit(X, y)
    left = signal.detrend(y, axis=0)
    exact = GLSRegressor("arfima", method="ml").fit(np.ones((n, 1)), left[:, :exact_series])
    errors = [
        estimate_hurst(left, "gph").hurst - 0.5 - d,
        estimate_hurst(left, "smoothed_gph").hurst - 0.5 - d,
        np.clip(exact.hurst_ - 0.5, 0, 0.5) - d,
        estimate_hurst(left, "fexp").hurst - 0.5 - d,
        bayes.hurst_ - 0.5 - d,
        bayes.innovation_var_ - 1,
        1e3 * (bayes.coef_ - SLOPE),
    ]
    return [np.mean(error**2) for error in errors]


def reproduce(series=2000, exact_series=200, cells=PUBLISHED):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some estimates leave their range
        ours = {cell: row(*cell, series, exact_series, rng) for cell in cells}
    tables = {"paper": {cell: PUBLISHED[cell] for cell in cells}, "ours": ours}
    table = pd.concat(
        {name: pd.DataFrame(rows, COLUMNS).T for name, rows in tables.items()}, axis=1
    )
    return table.swaplevel(axis=1)[COLUMNS].rename_axis(["d", "N"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    table = reproduce(100, 5, [(0.25, 256)]) if parser.parse_args().quick else reproduce()
    print(table.round(4).to_string())
    ratio = table["WB", "ours"] / table["WB", "paper"]
    print(f"\nWB's error in d is {ratio.min():.2f} to {ratio.max():.2f} times the paper's.")
