"""Time and memory of a fit plus one contrast, against nilearn's AR(1) with the same threads."""

import tracemalloc

import numpy as np
import pandas as pd
from _common import fit_quietly, nilearn_p, quick, rates, show, timed
from threadpoolctl import threadpool_info

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import FGN

SIZES = [(256, 100_000, 12), (1200, 50_000, 40)]
NOISES = ["fgn", "auto"]


def null_problem(n, targets, regressors):
    """Make targets without an effect, whose H ranges from 0.5 to 0.9 in no order."""
    rng = np.random.default_rng(0)
    X = make_design(n, ("block", "event"), n_confounds=regressors - 3, random_state=rng)
    y, order = np.empty((n, targets)), rng.permutation(targets)
    for hurst, columns in zip(np.linspace(0.5, 0.9, 10), np.split(order, 10), strict=True):
        y[:, columns] = FGN(hurst).sample(n, len(columns), rng)
    return X, y


def peak_bytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def compare(X, y, repeats):
    """Time the tools in turn, so that a busy machine slows them alike; keep each one's best."""
    jobs = {"nilearn ar1": lambda: nilearn_p(X, y)}
    for noise in NOISES:
        jobs[noise] = lambda n=noise: fit_quietly(WLSRegressor(n), X, y).contrast("x0").p_value
    runs = [{name: timed(job) for name, job in jobs.items()} for _ in range(repeats)]
    table = pd.DataFrame({"seconds": {name: min(run[name][0] for run in runs) for name in jobs}})
    table["times as fast"] = table.seconds.iloc[0] / table.seconds
    table["extra memory / y"] = [peak_bytes(job) / y.nbytes for job in jobs.values()]
    table[["false pos. .05", "false pos. .001"]] = [rates(runs[0][name][1]) for name in jobs]
    return table


def main():
    small = quick(__doc__)
    print(f"BLAS threads: {max(pool['num_threads'] for pool in threadpool_info())}")
    for n, targets, regressors in [(256, 500, 12)] if small else SIZES:
        table = compare(*null_problem(n, targets, regressors), repeats=1 if small else 3)
        show(f"{n} rows, {targets:,} targets, {regressors} regressors with the intercept", table)


if __name__ == "__main__":
    main()
