"""Table 2 of Jeong, Vannucci and Ko (2013): estimates from simulated fMRI series.

y = 0.01 x + I(d) noise with unit innovation variance, under the paper's model and priors. x is
a square wave of period 16 between -A and A, or 10 events of 10 rows in every 128 rows, smoothed
by a Poisson response; SNR = 10 log10(A). The paper does not give the events' times or height:
here they are random, do not overlap, and have height A.

The paper gives the mean over 100 series and its standard error. Ours come from 2000 series, with
the standard error that 100 would have. `z` is the difference of the means in its standard errors.

The spread of β depends on heights that the paper leaves open. For blocks ours is half of theirs,
as if their wave ran from 0 to A; for events it is two to three times theirs. At N = 128 their
means of d lie further from the truth than ours, and their spread of σ² is below the
root of 2 / N that the data allow.
"""

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from scipy import stats

from skwavelm import BayesWaveletRegressor
from skwavelm.noise import ARFIMA

CELLS = list(itertools.product(["block", "event"], [5, 10], [128, 256, 512], [0.1, 0.25, 0.4]))
#: In the order of the cells: the mean and standard error of d, β and σ², times 100,000.
PUBLISHED = [
    [14004, 630, 1489, 945, 103602, 975],
    [26527, 697, 1578, 1062, 102133, 894],
    [37552, 565, -71, 1219, 101087, 1044],
    [11932, 490, 1325, 661, 100631, 777],
    [24712, 638, 796, 756, 101432, 790],
    [38564, 463, 705, 860, 100241, 708],
    [10089, 365, 1452, 421, 101607, 581],
    [25162, 429, 721, 517, 99202, 572],
    [39609, 428, 1133, 625, 100076, 614],
    [13055, 552, 983, 259, 103340, 897],
    [24567, 858, 878, 333, 101986, 1047],
    [35216, 736, 1172, 393, 99719, 1036],
    [11878, 435, 908, 203, 101186, 726],
    [24958, 606, 850, 247, 101229, 852],
    [38397, 477, 776, 264, 102245, 732],
    [10596, 366, 1036, 145, 100493, 602],
    [24586, 437, 742, 164, 100582, 568],
    [39811, 348, 825, 207, 101562, 544],
    [13909, 507, 985, 475, 104570, 1005],
    [24166, 831, 1354, 617, 102494, 864],
    [34774, 683, 2298, 713, 101983, 888],
    [11986, 483, 656, 363, 101277, 742],
    [23882, 616, 642, 416, 100610, 797],
    [38640, 505, 1408, 529, 101579, 711],
    [10418, 340, 1216, 208, 101372, 620],
    [24660, 366, 877, 259, 101058, 550],
    [39906, 331, 1164, 397, 100220, 618],
    [15798, 675, 1101, 162, 104193, 924],
    [24235, 700, 943, 167, 103319, 1120],
    [35394, 608, 1102, 233, 100481, 903],
    [11853, 419, 903, 111, 101699, 796],
    [23925, 627, 858, 107, 100886, 815],
    [37895, 470, 1176, 152, 101226, 834],
    [10922, 397, 1017, 62, 99415, 676],
    [24226, 446, 1001, 84, 100384, 561],
    [39869, 383, 1042, 125, 99829, 542],
]


def regressor(design, n, rng):
    if design == "block":
        stimulus = np.where(np.arange(n) % 16 < 8, 1.0, -1.0)
    else:
        count = 10 * n // 128
        starts = np.sort(rng.integers(n - 10 * count + 1, size=count)) + 10 * np.arange(count)
        stimulus = np.isin(np.arange(n), starts[:, None] + np.arange(10)).astype(float)
    return np.convolve(stimulus, stats.poisson.pmf(np.arange(24), 4))[:n, None]


def row(cell, series, rng):
    design, snr, n, d = cell
    X = 10 ** (snr / 10) * regressor(design, n, rng)
    y = 0.01 * X + ARFIMA(d).sample(n, series, rng)
    model = BayesWaveletRegressor(d_range=(0, 0.5), independent=True).fit(X, y)
    estimates = {"d": model.hurst_ - 0.5, "beta": model.coef_, "sigma2": model.innovation_var_}
    published, found = np.reshape(PUBLISHED[CELLS.index(cell)], (3, 2)) / 1e5, {}
    for (name, values), (mean, stderr) in zip(estimates.items(), published, strict=True):
        z = (values.mean() - mean) / np.hypot(stderr, values.std() / np.sqrt(series))
        own = {"paper": mean, "ours": values.mean(), "z": round(z, 1)}
        own |= {"se paper": stderr, "se ours": values.std() / 10}
        found |= {(name, key): value for key, value in own.items()}
    paper_mse = (published[0, 0] - d) ** 2 + 99 * published[0, 1] ** 2
    return found | {("d", "mse ratio"): np.mean((estimates["d"] - d) ** 2) / paper_mse}


def reproduce(series=2000, cells=CELLS):
    rng = np.random.default_rng(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some likelihoods peak outside the range
        table = pd.DataFrame({cell: row(cell, series, rng) for cell in cells}).T
    return table.rename_axis(["design", "SNR", "N", "true d"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    table = reproduce(100, CELLS[::7]) if parser.parse_args().quick else reproduce()
    for name in ("d", "beta", "sigma2"):
        far = (table[name, "z"].abs() > 3).sum()
        print(f"\n{name}: {far} of {len(table)} means differ by more than 3 standard errors")
        print(table[name].round(4).to_string())
