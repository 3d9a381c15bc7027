"""Bias, error, interval coverage and time of every way to estimate H, at n = 1024.

The series are fGn of variance 1: clean; with outliers of 10 to 20, of either sign, in 1% of the
rows; and with white noise of variance 1/2 added. Each cell pools H = 0.1, 0.3, 0.7 and 0.9, with
the bias of largest size and the lowest coverage among them. Time is CPU time, as a multiple of
the default's. Later tables give the default against the Cramér–Rao bound, the robust methods H by
H, and the coverage of the wavelet variances' intervals.
"""

import time
import warnings

import numpy as np
import pandas as pd
from _common import quick, show
from scipy import linalg

from skwavelm.hurst import estimate_hurst, wavelet_variance
from skwavelm.noise import FGN
from skwavelm.wavelet import MODWT

N, HURSTS = 1024, (0.1, 0.3, 0.7, 0.9)
METHODS = {
    "reml": ("reml", {}),
    "reml, fgn+white": ("reml", {"noise": "fgn+white"}),
    **{
        name: (name, {})
        for name in ("wavelet", "whittle", "local_whittle", "gph", "smoothed_gph", "fexp")
    },
    **{
        f"variations, {average}{label}": ("variations", {"average": average, **options})
        for label, options in (
            ("", {}),
            (", unscreened", {"screen": False}),
            (", added white", {"added": "white"}),
        )
        for average in ("mean", "quantile", "trimmed")
        if (average, label) != ("mean", ", unscreened")
    },
}


def conditions(hurst, count, rng):
    y = FGN(hurst).sample(N, count, rng)
    hit = rng.permuted(np.tile(np.arange(N)[:, None] < N // 100, count), axis=0)
    outliers = hit * rng.choice([-1, 1], y.shape) * rng.uniform(10, 20, y.shape)
    return {"clean": y, "outliers": y + outliers, "white": y + rng.normal(0, 0.5**0.5, y.shape)}


def accuracy(y, hurst, method="reml", **options):
    start = time.process_time()
    result = estimate_hurst(y, method, **options)
    seconds = time.process_time() - start
    low, high = result.conf_int()
    return {
        "bias": np.mean(result.hurst - hurst),
        "rmse": np.sqrt(np.mean((result.hurst - hurst) ** 2)),
        "cover": np.mean((low < hurst) & (hurst < high)),
        "time": seconds,
    }


def every_method(count, rng):
    cells = {
        (name, condition, hurst): accuracy(y, hurst, method, **options)
        for hurst in HURSTS
        for condition, y in conditions(hurst, count, rng).items()
        for name, (method, options) in METHODS.items()
    }
    return pd.DataFrame(cells).T.rename_axis(["method", "series", "H"])


def pooled(cells):
    table = cells.groupby(["method", "series"]).agg(
        bias=("bias", lambda bias: max(bias, key=abs)),
        rmse=("rmse", lambda rmse: np.sqrt(np.mean(rmse**2))),
        cover=("cover", "min"),
    )
    table = table.unstack().swaplevel(axis=1)[["clean", "outliers", "white"]].loc[list(METHODS)]
    seconds = cells["time"].groupby("method").median()
    table["time", ""] = (seconds / max(seconds["reml"], 1e-9)).round(1)
    return table


def cramer_rao(hurst, n):
    """Return the least standard deviation of an unbiased H, with the variance unknown."""
    change = (FGN(hurst + 1e-5).autocovariance(n) - FGN(hurst - 1e-5).autocovariance(n)) / 2e-5
    covariance = linalg.toeplitz(FGN(hurst).autocovariance(n))
    slope = linalg.solve(covariance, linalg.toeplitz(change), assume_a="pos")
    return np.sqrt(2 / (np.sum(slope * slope.T) - np.trace(slope) ** 2 / n))


def against_the_bound(hursts, count, rng):
    rows = {
        hurst: accuracy(FGN(hurst).sample(N, count, rng), hurst) | {"bound": cramer_rao(hurst, N)}
        for hurst in hursts
    }
    table = pd.DataFrame(rows).drop("time")
    table.loc["rmse / bound"] = table.loc["rmse"] / table.loc["bound"]
    return table


def variance_coverage(count, rng):
    filters, rows = MODWT(N).transform(np.eye(1, N)[0])[:-1], {}
    for hurst in HURSTS:
        covariance = linalg.toeplitz(FGN(hurst).autocovariance(N))
        truth = np.sum(filters @ covariance * filters, axis=1, keepdims=True)
        found = wavelet_variance(FGN(hurst).sample(N, count, rng))
        low, high = found.conf_int()
        rows[hurst] = pd.Series(np.mean((low < truth) & (truth < high), axis=1), found.level)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    small, rng = quick(__doc__), np.random.default_rng(0)
    count = 10 if small else 1000
    warnings.simplefilter("ignore", UserWarning)  # contaminated series break the models on purpose
    cells = every_method(count, rng)
    show(f"Every method, {count} series for each H", pooled(cells), 3)
    hursts = [0.7] if small else np.arange(1, 10) / 10
    show(f"The default, {10 * count} series", against_the_bound(hursts, 10 * count, rng), 4)
    robust = cells.xs("outliers", level="series").filter(regex="quantile|trimmed", axis=0)
    show("The robust methods with outliers", robust[["bias", "rmse"]].unstack(), 3)
    show("Coverage of 95% intervals of wavelet variances, by level", variance_coverage(count, rng))
