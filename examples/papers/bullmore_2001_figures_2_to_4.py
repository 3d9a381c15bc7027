"""Figures 2 to 4 of Bullmore et al. (2001): surrogates keep H and the autocorrelation.

Series have 128 rows. The paper draws one series of each kind; here many are averaged. Its
estimate of H, a line through the log level variances, is the same for a series and its
surrogates by construction. It is biased low, far so for rough paths, whose finest
levels do not follow the power law. So Whittle's estimate, which uses no wavelets, is shown too.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

from skwavelm.hurst import estimate_hurst
from skwavelm.noise import AR, FGN
from skwavelm.resampling import wavelet_surrogates
from skwavelm.wavelet import DWT

N, LEVELS, LAGS = 128, 5, [1, 2, 5, 10, 20]
PUBLISHED = {"fBm 0.25": 0.23, "fBm 0.5": 0.45}  # of one series, and of its surrogate


def simulate(count, rng):
    """Return the series by name, each with its kind."""
    relaxations = [AR(k, innovation_var=1 - k * k) for k in np.exp(-1 / np.array([1, 10, 100]))]
    return {
        "fGn 0.3": (FGN(0.3).sample(N, count, rng), "noise"),
        "fGn 0.8": (FGN(0.8).sample(N, count, rng), "noise"),
        "fBm 0.25": (FGN(0.25).sample(N, count, rng).cumsum(axis=0), "path"),
        "fBm 0.5": (FGN(0.5).sample(N, count, rng).cumsum(axis=0), "path"),
        "relaxation": (sum(part.sample(N, count, rng) for part in relaxations), "path"),
    }


def slope_hurst(y, kind):
    """Regress log2 variance on level: the slope is 2H + 1 for a path, and 2H - 1 for a noise."""
    dwt = DWT(N, level=LEVELS)
    coefficients = dwt.transform(y)
    logs = [np.log2(np.mean(coefficients[band] ** 2, axis=0)) for band in dwt.bands[:-1]]
    return (np.polyfit(np.arange(LEVELS), logs, 1)[0] + (1 if kind == "noise" else -1)) / 2


def autocorrelations(y):
    y = y - y.mean(axis=0)
    return np.array([(y[lag:] * y[:-lag]).sum(axis=0) for lag in LAGS]) / (y * y).sum(axis=0)


def describe(y, kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # in so few rows, some H lie at a bound
        whittle = estimate_hurst(y, "whittle", kind).hurst
    found = {"H by slope": slope_hurst(y, kind).mean(), "H by Whittle": whittle.mean()}
    return found | {f"lag {k}": r.mean() for k, r in zip(LAGS, autocorrelations(y), strict=True)}


def reproduce(count=1000):
    """Return the means, and the spread of the autocorrelations of relaxation noise (Figure 4)."""
    rng, rows = np.random.default_rng(0), {}
    series = simulate(count, rng)
    for name, (y, kind) in series.items():
        paper = {"H by slope, paper": PUBLISHED.get(name, np.nan)}
        rows[name, "series"] = paper | describe(y, kind)
        rows[name, "surrogates"] = paper | describe(
            wavelet_surrogates(y, random_state=rng)[0], kind
        )
    y = series["relaxation"][0]
    within = [
        autocorrelations(one) for one in wavelet_surrogates(y[:, :50], 50, random_state=rng).T
    ]
    spread = {
        "between series": autocorrelations(y).std(axis=1),
        "between surrogates of one": np.std(within, axis=2).mean(axis=0),
    }
    return pd.DataFrame(rows).T, pd.DataFrame(spread, [f"lag {k}" for k in LAGS]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    means, spread = reproduce(50 if parser.parse_args().quick else 1000)
    print(f"Mean H and autocorrelation\n{means.round(3).to_string(na_rep='')}")
    print(f"\nStandard deviation of the autocorrelation of relaxation noise\n{spread.round(3)}")
    print(
        "The paper sees similar spreads. Surrogates of one series vary less than new series do, "
        "as they all have its level variances."
    )
