"""Accuracy, time and memory of a fit plus one contrast, beside nilearn, on one and two threads."""

import functools

import numpy as np
import pandas as pd
from _common import (
    DATA,
    fit_quietly,
    least_squares,
    nilearn_test,
    null_problem,
    peak_bytes,
    quick,
    rates,
    show,
    timed,
    unseen,
)
from _resting import RECORDINGS, load
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_limits

from skwavelm import ARLSRegressor, BayesWaveletRegressor, PrewhitenRegressor, WLSRegressor

MODELS = {
    "WLS": WLSRegressor(),
    "WLS auto": WLSRegressor("auto"),
    "WLS auto, pooled": WLSRegressor("auto", pool=True),
    "WLS auto, not robust": WLSRegressor("auto", robust=False),
    "ARLS": ARLSRegressor(),
    "Prewhiten": PrewhitenRegressor(),
    "Bayes": BayesWaveletRegressor(),
}


def ours(model, X, y):
    test = fit_quietly(model, unseen(X), y).contrast("x0")
    return test.effect, test.p_value


def compare(X, y, names, repeats):
    """Time the tools in turn, so that a busy machine slows them alike; keep each one's best."""
    tools = {"nilearn ar1": nilearn_test, "least squares": least_squares}
    tools |= {name: functools.partial(ours, MODELS[name]) for name in names}
    jobs = {name: functools.partial(tool, X, y) for name, tool in tools.items()}
    seconds, results = {(name, threads): [] for name in jobs for threads in (1, 2)}, {}
    for _ in range(repeats):
        for (name, threads), times in seconds.items():
            with threadpool_limits(threads):
                taken, results[name] = timed(jobs[name])
            times.append(taken)
    best, rows = {key: min(times) for key, times in seconds.items()}, {}
    for name, (effect, p_value) in results.items():
        with threadpool_limits(1):
            memory = peak_bytes(jobs[name])
        rows[name] = {
            "seconds": best[name, 1],
            "times as fast": best["nilearn ar1", 1] / best[name, 1],
            "gain from 2 threads": best[name, 1] / best[name, 2],
            "memory / y": memory / y.nbytes,
            **dict(zip(["false pos. .05", ".001"], rates(p_value), strict=True)),
            "error / OLS": effect.std() / results["least squares"][0].std(),
        }
    return pd.DataFrame(rows).T


def one_series(repeats):
    """Return the time of a fit over LinearRegression's, on a new X and on that of the last fit."""
    X, y = null_problem(256, 10, 12)
    models, columns = {"LinearRegression": LinearRegression()} | MODELS, {}
    for label, rows in {"new X": unseen, "the same X": np.copy}.items():
        with threadpool_limits(1):
            runs = [
                {
                    name: timed(functools.partial(fit_quietly, model, rows(X), y[:, i % 10]))[0]
                    for name, model in models.items()
                }
                for i in range(repeats)
            ]
        columns[f"{label}, ms"] = ms = 1000 * pd.DataFrame(runs).median()
        columns[f"{label}, times as long"] = ms / ms.iloc[0]
    return pd.DataFrame(columns)


def resting_fmri(targets):
    """Return a design with no effect, and windows of real regions, repeated to this number."""
    regions = load(RECORDINGS["HCP"])[0]
    windows = np.hstack([regions[row : row + 256] for row in range(0, len(regions) - 256, 16)])
    return null_problem(256, 10, 12)[0], windows.take(np.arange(targets), axis=1, mode="wrap")


def main():
    small, names = quick(__doc__), list(MODELS)
    show("One series of 256 rows, 12 regressors: the fit alone", one_series(1 if small else 100))
    sizes = {(256, 100_000, 12): names, (1200, 50_000, 40): [*names[:2], names[3]]}
    for (n, targets, regressors), some in ({(256, 200, 12): names} if small else sizes).items():
        table = compare(*null_problem(n, targets, regressors), some, 1 if small else 3)
        show(f"{n} rows, {targets:,} targets, {regressors} regressors with the intercept", table)
    if DATA.is_dir() and not small:
        table = compare(*resting_fmri(100_000), names[1:3], 2)
        show("256 rows of resting fMRI, 100,000 targets, 12 regressors", table)


if __name__ == "__main__":
    main()
