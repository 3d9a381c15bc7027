"""Accuracy, time and memory of a fit plus one contrast, beside nilearn and statsmodels.

Every tool gets the same threads, which OMP_NUM_THREADS sets. statsmodels fits one series at a
time, so it gets a few of them and its time is scaled up.
"""

import functools

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _common import (
    fit_quietly,
    least_squares,
    nilearn_test,
    null_problem,
    peak_bytes,
    quick,
    rates,
    show,
    timed,
)
from sklearn.linear_model import LinearRegression
from threadpoolctl import threadpool_info

from skwavelm import ARLSRegressor, BayesWaveletRegressor, PrewhitenRegressor, WLSRegressor

SIZES = [(256, 100_000, 12), (1200, 50_000, 40)]
MODELS = {
    "WLS": WLSRegressor(),
    "WLS auto": WLSRegressor("auto"),
    "WLS auto, not robust": WLSRegressor("auto", robust=False),
    "ARLS(1)": ARLSRegressor(order=1),
    "ARLS(3)": ARLSRegressor(order=3),
    "ARLS": ARLSRegressor(),
    "Prewhiten": PrewhitenRegressor(),
    "Bayes": BayesWaveletRegressor(),
}


def ours(model, X, y):
    test = fit_quietly(model, X, y).contrast("x0")
    return test.effect, test.p_value


def glsar(X, y):
    fits = [sm.GLSAR(one, sm.add_constant(X), rho=1).iterative_fit() for one in y.T]
    return np.array([(fit.params[1], fit.pvalues[1]) for fit in fits]).T


def compare(X, y, repeats, with_all):
    """Time the tools in turn, so that a busy machine slows them alike; keep each one's best."""
    tools = {
        "nilearn ar1": (nilearn_test, y),
        "least squares": (least_squares, y),
        "statsmodels GLSAR": (glsar, y[:, : y.shape[1] // 200]),
        "WLS, float32": (functools.partial(ours, MODELS["WLS"]), y.astype(np.float32)),
    }
    models = MODELS if with_all else dict(list(MODELS.items())[:2])
    tools |= {name: (functools.partial(ours, model), y) for name, model in models.items()}
    if with_all:
        tools["nilearn ar3"] = functools.partial(nilearn_test, noise_model="ar3"), y
    jobs = {name: functools.partial(tool, X, part) for name, (tool, part) in tools.items()}
    runs = {name: [timed(job)] for name, job in jobs.items()}
    for _ in range(repeats - 1):
        for name, job in jobs.items():
            if runs[name][0][0] < 3 * runs["nilearn ar1"][0][0]:
                runs[name].append(timed(job))
    rows = {}
    for name, (_, part) in tools.items():
        (effect, p_value), whole = runs[name][0][1], part.shape == y.shape
        plain = runs["least squares"][0][1][0][: len(effect)]
        rows[name] = {
            "seconds": min(run[0] for run in runs[name]) * y.shape[1] / part.shape[1],
            "memory / y": peak_bytes(jobs[name]) / part.nbytes
            if whole and name != "nilearn ar3"
            else np.nan,
            "false pos. .05": rates(p_value)[0],
            "false pos. .001": rates(p_value)[1] if whole else np.nan,
            "error / OLS": effect.std() / plain.std(),
        }
    table = pd.DataFrame(rows).T
    table.insert(1, "times as fast", table.seconds.iloc[0] / table.seconds)
    return table


def one_series(repeats):
    X, y = null_problem(256, 10, 12)
    models = {"LinearRegression": LinearRegression()} | MODELS
    runs = [
        {name: timed(lambda m=m: fit_quietly(m, X, y[:, 0]))[0] for name, m in models.items()}
        for _ in range(repeats)
    ]
    table = pd.DataFrame({"ms": 1000 * pd.DataFrame(runs).median()})
    return table.assign(**{"times as long": table.ms / table.ms.iloc[0]})


def main():
    small = quick(__doc__)
    print(f"Threads: {max(pool['num_threads'] for pool in threadpool_info())}")
    show("One series of 256 rows, fit alone", one_series(1 if small else 50))
    for n, targets, regressors in [(256, 600, 12)] if small else SIZES:
        table = compare(*null_problem(n, targets, regressors), 1 if small else 3, n == 256)
        show(f"{n} rows, {targets:,} targets, {regressors} regressors with the intercept", table)


if __name__ == "__main__":
    main()
