"""Table 1 and Figure 6 of Fadili and Bullmore (2002): false positives of WLS, OLS and ARLS.

The paper's seven scans are not public, so seven public resting recordings stand in, and figures
can agree only in their order. As there, the design is a constant and a boxcar of 0.032, 0.016 or
0.008 Hz smoothed by a Poisson response, nothing is detrended, and the order of ARLS is chosen by
BIC. Each boxcar is tried at several phases. The last two columns are this package's own methods.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skwavelm import ARLSRegressor, WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import FGN

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from _common import data_is_present, fit_quietly, quick, show
from _resting import RECORDINGS, load

METHODS = {
    "WLS": WLSRegressor("arfima", method="fadili"),
    "OLS": ARLSRegressor(0),
    "ARLS": ARLSRegressor(bias_correction=False),
    "ARLS, corrected": ARLSRegressor(),
    "WLS, auto": WLSRegressor("auto"),
}
PUBLISHED = pd.DataFrame(
    {
        "WLS, paper": [0.0008, 0.0042, 0.0083],
        "OLS, paper": [0.0035, 0.0170, 0.0333],
        "ARLS, paper": [0.0015, 0.0075, 0.0149],
    },
    [0.001, 0.005, 0.01],
)
HERTZ, MOST_SERIES = (0.032, 0.016, 0.008), 300


def boxcar(n, tr, hertz, phase):
    delays = np.arange(30)
    on = ((tr * np.arange(n)[:, None] - delays) * hertz + phase) % 1 < 0.5
    return on @ stats.poisson.pmf(delays, 4)[:, None]


def false_positives(problems, levels):
    """Return each method's share of p-values under each level."""
    shares = {}
    for name, model in METHODS.items():
        p = np.concatenate([fit_quietly(model, X, y).contrast("x0").p_value for X, y in problems])
        shares[name] = [np.mean(p[~np.isnan(p)] < level) for level in levels]
    return pd.DataFrame(shares, levels)


def recording(path, phases, rng):
    y, tr = load(path)
    problems = [
        (boxcar(len(y), tr, hertz, phase), y[:, rng.permutation(y.shape[1])[:MOST_SERIES]])
        for hertz in HERTZ
        for phase in np.arange(phases) / phases / 2
    ]
    return false_positives(problems, PUBLISHED.index)


def simulated(hurst, series, rng):
    y = FGN(hurst).sample(256, series, rng)
    problems = [(make_design(256, "block", period=period), y) for period in (16, 32, 64)]
    return false_positives(problems, [0.05]).iloc[0]


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    hursts = [0.7] if small else [0.3, 0.5, 0.7, 0.9]
    table = pd.DataFrame({hurst: simulated(hurst, 100 if small else 4000, rng) for hurst in hursts})
    show("Figure 6: false positives at 0.05 on fGn of 256 rows, by H", table.T, 3)
    print("The paper: OLS fails as H grows, and ARLS rejects more often than WLS at high H.")
    if data_is_present():
        paths = [RECORDINGS["nitime"]] if small else RECORDINGS.values()
        found = pd.concat([recording(path, 1 if small else 4, rng) for path in paths])
        means = found.groupby(level=0).mean()
        show("Table 1: mean false positives over the recordings", PUBLISHED.join(means), 4)
        if not small:
            show("Their standard deviations", found.groupby(level=0).std(), 4)


if __name__ == "__main__":
    main()
