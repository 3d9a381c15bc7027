"""Tables 1 to 8 of You and Limperopoulos: d of ARFIMA series by discrete variations.

Each published figure comes from one series, so it is set beside the mean and standard deviation
of ours over many; a star marks one that lies more than three of those away. As in the paper, the
series is summed, and first differences are taken at lags 1 to 5.

The paper leaves three things open, and they are read here as follows:

- Table 2 lies above d, so its AR coefficient is +0.2 in the sign of the paper's own equation.
- SNR is the ratio of variances in decibels.
- In Tables 6 to 8 the white noise is added before summing, which gives the published ST rows.

Table 1, most of Table 3 and those ST rows are met. The rest is not:

- First differences of a sum cannot give d much above 1/2, by the triangle inequality. So Table 4,
  and d = 0.4 in Tables 2 and 5, cannot come from the settings that the paper states. With the sign
  of Table 2, the AR part of Table 4 explodes; here it has the stated, stationary sign.
- White noise in the series is Brownian motion in its sum, which the B1 variants do not cancel.
  Ours therefore stay near 0, while the published ones scatter as widely as our B0 variants,
  which do cancel it.
- For d = 0.2, Tables 2 and 5 differ from ours by about 0.04, for no reason that we can find.
- We remove the series' mean, which lowers the estimates of d = 0.4.

"REML" is the likelihood fit of ARFIMA(0, d, 0), plus white noise in Tables 6 to 8. It knows no
more of the ARMA parts than the variations do; "fEXP" allows for them.

One reading, found by trial, gives Tables 1 to 5 nearly as printed: the memory is 2d, the series is
not summed, the differences are of second order, the AR coefficient is +0.2, and H is reported. Its
rows are marked "reading". It suggests that the paper misstates its settings, and proves nothing.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import signal

from skwavelm.hurst import estimate_hurst
from skwavelm.noise import ARFIMA

CELLS = list(itertools.product((0.2, 0.4), (100, 1000, 10_000)))
AVERAGES = {"ST": "mean", "Q": "quantile", "TM": "trimmed"}
#: The AR coefficients, the MA coefficients and the SNR of each table.
SERIES = {
    1: ([], [], None),
    2: ([0.2], [], None),
    3: ([], [-0.3], None),
    4: ([-0.2] * 10, [], None),
    5: ([], [-0.3] * 10, None),
    6: ([], [], -10),
    7: ([], [], -20),
    8: ([], [-0.3] * 10, -20),
}
PUBLISHED = {
    (1, "ST"): [0.160, 0.172, 0.159, 0.442, 0.374, 0.366],
    (1, "Q"): [0.266, 0.155, 0.159, 0.512, 0.349, 0.365],
    (1, "TM"): [0.174, 0.173, 0.158, 0.495, 0.355, 0.366],
    (2, "ST"): [0.337, 0.304, 0.290, 0.463, 0.555, 0.530],
    (2, "Q"): [0.397, 0.283, 0.280, 0.402, 0.550, 0.527],
    (2, "TM"): [0.364, 0.310, 0.283, 0.456, 0.558, 0.529],
    (3, "ST"): [0.050, 0.026, 0.016, 0.097, 0.203, 0.185],
    (3, "Q"): [0.105, 0.031, 0.015, 0.208, 0.210, 0.179],
    (3, "TM"): [0.090, 0.036, 0.019, 0.114, 0.195, 0.182],
    (4, "ST"): [1.718, 1.686, np.nan, 1.718, 1.686, np.nan],
    (4, "Q"): [2.155, 2.149, np.nan, 2.128, 2.150, np.nan],
    (4, "TM"): [1.971, 1.942, np.nan, 1.971, 1.942, np.nan],
    (5, "ST"): [0.117, 0.279, 0.277, 0.529, 0.539, 0.556],
    (5, "Q"): [0.107, 0.321, 0.272, 0.445, 0.497, 0.553],
    (5, "TM"): [0.163, 0.292, 0.280, 0.511, 0.532, 0.562],
    (6, "ST"): [0.097, 0.035, 0.022, -0.041, 0.041, 0.052],
    (6, "B1-ST"): [0.049, 0.297, -0.182, 0.271, -0.360, 0.148],
    (6, "B1-Q"): [0.303, -0.497, -0.283, 0.319, 0.354, 0.083],
    (6, "B1-TM"): [-0.032, 0.238, -0.143, 0.212, 0.472, 0.086],
    (7, "ST"): [0.015, 0.021, 0.007, 0.035, 0.002, 0.005],
    (7, "B1-ST"): [0.056, 0.004, -0.255, 0.014, 0.415, 0.539],
    (7, "B1-Q"): [-0.095, 0.330, -0.326, 0.213, 0.430, -0.225],
    (7, "B1-TM"): [0.106, 0.330, -0.546, 0.336, 0.683, 0.324],
    (8, "ST"): [0.026, -0.027, 0.005, 0.005, 0.020, 0.019],
    (8, "B1-ST"): [-0.502, 0.238, 0.203, -0.363, -0.059, 0.880],
    (8, "B1-Q"): [-0.349, -0.384, 0.599, -0.089, 0.215, 1.581],
    (8, "B1-TM"): [-0.581, -0.093, 0.324, -0.525, -0.172, 0.726],
}


def simulate(table, d, n, count, rng, explode=False):
    ar, ma, snr = SERIES[table]
    ar = np.abs(ar) if explode else ar
    y = ARFIMA(d).sample(n + 500, count, rng)
    y = signal.lfilter([1, *ma], [1, *-np.array(ar)], y, axis=0)[500:]
    return y if snr is None else y + rng.normal(0, y.std(axis=0) * 10 ** (-snr / 20), y.shape)


def estimates(table, y):
    """Return each method's estimates of d."""

    def variations(name, added=None):
        options = {"average": AVERAGES[name], "added": added, "order": 1, "screen": False}
        return estimate_hurst(y.cumsum(axis=0), "variations", "path", **options)

    if SERIES[table][2] is None:
        found = {name: variations(name) for name in AVERAGES}
        found |= {"REML": estimate_hurst(y, noise="arfima"), "fEXP": estimate_hurst(y, "fexp")}
    else:
        found = {"ST": variations("ST")}
        for label, added in (("B1", "white"), ("B0", "brownian")):
            found |= {f"{label}-{name}": variations(name, added) for name in AVERAGES}
        found["REML"] = estimate_hurst(y, noise="arfima+white")
    return {name: result.hurst - 0.5 for name, result in found.items()}


def reading(table, d, n, count, rng):
    """Return the estimates of H under the reading. Table 4 then overflows beyond 1000 rows."""
    if table > 5 or (table == 4 and n > 1000):
        return {}
    y = simulate(table, 2 * d, n, count, rng, explode=True)
    return {
        f"{name}, reading": estimate_hurst(y, "variations", "path", average=how, screen=False).hurst
        for name, how in AVERAGES.items()
    }


def reproduce(tables, count, longest=10_000):
    rng, other, rows = np.random.default_rng(0), np.random.default_rng(1), []
    for table, (i, (d, n)) in itertools.product(tables, enumerate(CELLS)):
        if n > longest:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # most of these series break the models
            found = estimates(table, simulate(table, d, n, count, rng))
            found |= reading(table, d, n, count, other)
        for method, values in found.items():
            paper = PUBLISHED.get((table, method.split(",")[0]), [np.nan] * len(CELLS))[i]
            rmse = np.sqrt(np.mean((values - d) ** 2))
            rows.append((table, method, d, n, paper, values.mean(), values.std(), rmse))
    return pd.DataFrame(rows, columns=["table", "method", "d", "n", "paper", "mean", "sd", "rmse"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    results = reproduce(SERIES, *((10, 1000) if parser.parse_args().quick else (100,)))
    far = (results["paper"] - results["mean"]).abs() > 3 * results["sd"]
    results["paper"] = results["paper"].map("{:.3f}".format).replace("nan", "")
    results["paper"] += np.where(far, "*", " ")
    for table, part in results.groupby("table"):
        wide = part.set_index(["method", "n", "d"])[["paper", "mean", "sd", "rmse"]].unstack()
        wide = wide.swaplevel(axis=1)[[0.2, 0.4]].loc[part["method"].unique()]
        print(f"\nTable {table}\n{wide.round(3).to_string()}")
