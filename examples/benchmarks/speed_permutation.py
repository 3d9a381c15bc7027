"""Time and memory of 1000 resamples, against nilearn's permuted_ols with the same threads.

permuted_ols shuffles the rows as they are, which is not valid for autocorrelated noise: compare
the shares of null targets that each tool declares significant after its correction.
"""

import numpy as np
import pandas as pd
from _common import null_problem, peak_bytes, quick, show, timed
from nilearn.mass_univariate import permuted_ols
from sklearn.feature_extraction.image import grid_to_graph

from skwavelm.resampling import permutation_test


def compare(X, y, count, repeats):
    """Time the tools in turn, so that a busy machine slows them alike; keep each one's best."""

    def theirs():
        found = permuted_ols(X[:, :1], y, X[:, 1:], n_perm=count, random_state=0, verbose=0)
        return 10 ** -found["logp_max_t"]

    def ours(**options):
        return permutation_test(X, y, "x0", n_resamples=count, random_state=0, **options).p_fwe

    grid = grid_to_graph(100, y.shape[1] // 100)
    jobs = {
        "nilearn permuted_ols": theirs,
        "whiten": ours,
        "whiten, pooled": lambda: ours(pool=True),
        "whiten, with clusters": lambda: ours(adjacency=grid),
        "wavelet": lambda: ours(scheme="wavelet"),
        "ar": lambda: ours(scheme="ar"),
    }
    runs = [{name: timed(job) for name, job in jobs.items()} for _ in range(repeats)]
    table = pd.DataFrame({"seconds": {name: min(run[name][0] for run in runs) for name in jobs}})
    table["times as fast"] = table.seconds.iloc[0] / table.seconds
    table["extra memory / y"] = [peak_bytes(job) / y.nbytes for job in jobs.values()]
    table["% significant"] = [100 * np.mean(runs[0][name][1] <= 0.05) for name in jobs]
    return table


def main():
    small = quick(__doc__)
    targets, count = (200, 20) if small else (10_000, 1000)
    for regressors in (3,) if small else (3, 12):
        table = compare(*null_problem(256, targets, regressors), count, 1 if small else 2)
        show(f"{count} resamples of 256 x {targets:,}, {regressors} regressors in all", table)


if __name__ == "__main__":
    main()
