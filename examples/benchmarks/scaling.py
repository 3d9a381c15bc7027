"""How many times as long a fit plus one contrast takes with ten times the targets, or the rows."""

import numpy as np
import pandas as pd
from _common import null_problem, quick, show, timed
from speed import MODELS, ours

from skwavelm import BayesWaveletRegressor, WLSRegressor

EVERY = {name: model for name, model in MODELS.items() if "," not in name}
EVERY["WLS fadili"] = WLSRegressor(method="fadili")
SAMPLER = BayesWaveletRegressor(method="mcmc", random_state=0)
#: From a size (rows, targets) to a tenfold one.
STEPS = {
    "targets 10k to 100k": ((256, 10_000), (256, 100_000)),
    "rows 500 to 5k": ((500, 2000), (5000, 2000)),
    "rows 20k to 200k, one series": ((20_000, 1), (200_000, 1)),
}


def seconds(model, X, y, targets):
    """Time one run. The sampler gets a hundredth of the targets."""
    some = y[:, : max(targets // 100, 1) if model is SAMPLER else targets]
    return timed(lambda: ours(model, X, some))[0]


def ratio(model, problems):
    """Time the two sizes in turn, so that a busy machine slows them alike; keep each one's best."""
    small, large = np.min([[seconds(model, *one) for one in problems] for _ in range(4)], axis=0)
    return large / small


def ratios(sizes):
    problems = [(*null_problem(n, max(targets, 10), 12), targets) for n, targets in sizes]
    return {name: ratio(m, problems) for name, m in (EVERY | {"Bayes mcmc": SAMPLER}).items()}


if __name__ == "__main__":
    steps = (
        {"targets": ((64, 10), (64, 100)), "rows": ((40, 1), (400, 1))} if quick(__doc__) else STEPS
    )
    show("Time ratios", pd.DataFrame({name: ratios(sizes) for name, sizes in steps.items()}), 1)
