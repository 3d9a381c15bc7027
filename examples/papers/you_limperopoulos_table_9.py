"""Table 9 of You and Limperopoulos: the two exponents of a sum of two fBms.

Each published pair comes from one series. Beside it are the mean and the root mean square error,
over many series, of the published method (NNLS) and of the likelihood, with the white noise that
the paper's model allows and without (there is none), and how often the components are separable.

The paper does not give the components' relative size; here their increments have equal variance.
It also simulates by an approximate wavelet synthesis, and some of its estimates lie beyond its
own grid of 0 to 1. So only the size of the errors can be compared, not the cells. Its smaller
exponent is nearly always 0, whatever the truth; ours by the same method is erratic and too high.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from skwavelm.hurst import estimate_mixture
from skwavelm.noise import FGN

LENGTHS = 100, 1000, 10_000
#: For each true pair, the published pair at each length.
PUBLISHED = {
    (0.1, 0.6): [(0.000, 1.000), (0.002, 0.538), (0.003, 0.355)],
    (0.1, 0.7): [(0.000, 1.000), (0.003, 0.422), (0.002, 0.483)],
    (0.1, 0.8): [(0.000, 1.000), (0.002, 0.644), (0.002, 0.608)],
    (0.1, 0.9): [(0.000, 1.000), (0.001, 0.848), (0.001, 0.721)],
    (0.2, 0.6): [(np.nan, np.nan), (0.003, 0.212), (0.002, 0.532)],
    (0.2, 0.7): [(0.000, 1.050), (0.000, 0.939), (0.002, 0.565)],
    (0.2, 0.8): [(0.000, 1.000), (0.002, 0.593), (0.365, 1.235)],
    (0.2, 0.9): [(0.000, 1.000), (0.000, 1.319), (0.002, 0.557)],
}
FITS = {"NNLS": ("nnls", True), "REML": ("reml", True), "REML, no white": ("reml", False)}


def cell(truth, published, n, count, rng):
    """Return the figures for the smaller and for the larger exponent."""
    y = (FGN(truth[0]) + FGN(truth[1])).sample(n, count, rng).cumsum(axis=0)
    truth = np.array(truth)[:, None]
    found = {("paper", "estimate"): published, ("paper", "rmse"): abs(published - truth[:, 0])}
    for name, (method, white) in FITS.items():
        result = estimate_mixture(y, method, "path", white=white)
        found[name, "mean"] = np.nanmean(result.hurst, axis=1)
        found[name, "rmse"] = np.sqrt(np.nanmean((result.hurst - truth) ** 2, axis=1))
        if method == "reml":
            low, high = result.conf_int()
            found[name, "cover"] = np.mean((low < truth) & (truth < high), axis=1)
            found[name, "separable"] = [result.separable.mean()] * 2
    return pd.DataFrame(found, ["smaller", "larger"])


def reproduce(count, lengths=LENGTHS):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*cannot be told apart")
        cells = {
            (n, *truth): cell(truth, pairs[LENGTHS.index(n)], n, count, rng)
            for n in lengths
            for truth, pairs in PUBLISHED.items()
        }
    return pd.concat(cells, names=["n", "H1", "H2", "exponent"])


def pooled(table):
    """Pool the eight pairs: errors by their root mean square, shares by their mean."""
    by, figure = ["n", "exponent"], table.columns.get_level_values(1)
    errors = (table.loc[:, figure == "rmse"] ** 2).groupby(by, sort=False).mean() ** 0.5
    shares = table.loc[:, figure.isin(["cover", "separable"])].groupby(by, sort=False).mean()
    return errors.join(shares)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    table = reproduce(5, [1000]) if parser.parse_args().quick else reproduce(100)
    print(table.round(3).to_string())
    print(f"\nOver the eight pairs\n{pooled(table).round(3).to_string()}")
