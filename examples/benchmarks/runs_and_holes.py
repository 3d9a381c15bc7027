"""What many runs, and holes of each target's own, cost; in processor time, as ratios."""

import time
import warnings

import numpy as np
import pandas as pd
from _common import peak_bytes, quick, rates, show, unseen
from sklearn.base import clone

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    GLSRegressor,
    PrewhitenRegressor,
    WLSRegressor,
)
from skwavelm.noise import FGN
from skwavelm.preprocessing import HighPassFilter

WAVELET = {"WLS": WLSRegressor(missing="gap"), "WLS auto": WLSRegressor("auto", missing="gap")}
ANY_RUNS = WAVELET | {"ARLS": ARLSRegressor(missing="gap")}
EVERY = ANY_RUNS | {
    "Prewhiten": PrewhitenRegressor(missing="gap"),
    "GLS": GLSRegressor(missing="gap"),
    "Bayes": BayesWaveletRegressor(missing="gap"),
}


def problem(n, targets=1, missing=0.0, burst=1):
    """Return a trend and a cycle, and long memory with holes and no effect."""
    rng = np.random.default_rng(0)
    X = np.column_stack([np.arange(n) / n, np.sin(np.arange(n) * np.pi / 6)])
    holes = (rng.random((n // burst + 1, targets)) < missing).repeat(burst, axis=0)[:n]
    return X, np.where(holes, np.nan, FGN(0.8).sample(n, targets, rng))


def seconds(model, X, y, runs=None):
    """Time a fit plus one contrast."""
    start = time.process_time()
    clone(model).fit(unseen(X), y, runs=runs).contrast("x1").p_value  # noqa: B018
    return time.process_time() - start


def many_runs(model, count):
    X, y = problem(20 * count)
    runs = np.arange(len(y)) // 20
    return {
        "time over one run's": seconds(model, X, y, runs) / seconds(model, X, y),
        "MB": peak_bytes(lambda: seconds(model, X, y, runs)) / 1e6,
    }


def own_holes(model, n, targets):
    complete = np.median([seconds(model, *problem(n, targets)) for _ in range(3)])
    holed = seconds(model, *problem(n, targets, 0.05))
    return {"complete, s": complete, "5% holes, s": holed, "ratio": holed / complete}


def calibration(model, n, targets, missing, burst):
    """Return false positives over nominal, and how far 10 targets are from their fits alone."""
    X, y = problem(n, targets, missing, burst)
    together = clone(model).fit(X, y)
    alone = clone(model).fit(X, y[:, :10])  # too few to go in batches
    return {
        "trend": rates(together.contrast("x0").p_value)[0],
        "cycle": rates(together.contrast("x1").p_value)[0],
        "coef, in errors": np.abs((together.coef_[:10] - alone.coef_) / alone.coef_stderr_).max(),
        "error, relative": np.abs(together.coef_stderr_[:10] / alone.coef_stderr_ - 1).max(),
    }


def growth(model, n):
    """Return how many times as long ten times as much takes."""

    def with_drift(terms):
        drift = HighPassFilter(4 * n / terms)
        return seconds(clone(model).set_params(drift=drift), *problem(2 * n))

    def with_runs(count):
        return seconds(model, *problem(20 * count), np.arange(20 * count) // 20)

    return {
        "rows": seconds(model, *problem(10 * n)) / seconds(model, *problem(n)),
        "runs": with_runs(n // 2) / with_runs(n // 20),
        "holes": seconds(model, *problem(2 * n, 1, 0.3)) / seconds(model, *problem(2 * n, 1, 0.03)),
        "drift columns": with_drift(n // 4) / with_drift(n // 40),
    }


def table(title, measure, models, *sizes):
    show(title, pd.DataFrame({name: measure(m, *sizes) for name, m in models.items()}).T, 3)


if __name__ == "__main__":
    small = quick(__doc__)
    warnings.simplefilter("ignore", UserWarning)
    table("Runs of 20 rows", many_runs, ANY_RUNS, 20 if small else 3000)
    table("Own holes", own_holes, WAVELET, *((60, 40) if small else (360, 5000)))
    for holes in [(0.2, 4)] if small else [(0.01, 1), (0.5, 1), (0.2, 12)]:
        sizes = (60, 40) if small else (360, 1000)
        table(f"Share missing, and burst length: {holes}", calibration, WAVELET, *sizes, *holes)
    table("Ten times as much", growth, ANY_RUNS if small else EVERY, 80 if small else 400)
