"""Table 1 of Woolrich et al. (2001): the efficiency of each strategy, relative to prewhitening.

Scans are 3 s apart, and the response is a gamma density with mean 6 s and variance 9 s², which is
also the colouring filter. The paper's grey-matter autocorrelation is shown only as a figure, so
two models of such noise stand in for it: expect the pattern, not the digits.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skwavelm.inference import design_efficiency
from skwavelm.noise import AR, White

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from _common import quick, show

SCANS = 3.0 * np.arange(200)
RESPONSE = stats.gamma(4, scale=1.5)
KINDS = ["boxcar", "fixed ISI", "jittered ISI", "random ISI"]
PUBLISHED = {"colouring": [0.96, 0.70, 0.68, 0.21], "variance correction": [0.99, 0.98, 0.98, 0.80]}
NOISES = {"AR(1), 0.4": AR(0.4), "AR(1), 0.7, + white": AR(0.7, innovation_var=0.51) + White(1.0)}


def regressor(kind, rng):
    """Return the response to one of the four designs, without its mean."""
    intervals = {
        "boxcar": np.full(10, 60.0),
        "fixed ISI": np.full(40, 15.0),
        "jittered ISI": rng.uniform(13.5, 16.5, 45),
        "random ISI": np.maximum(rng.normal(6, 2, 130), 2),
    }[kind]
    since = SCANS[:, None] - (np.cumsum(intervals) - intervals[0])
    duration = 30 if kind == "boxcar" else 0.1
    response = (RESPONSE.cdf(since) - RESPONSE.cdf(since - duration)).sum(axis=1, keepdims=True)
    return response - response.mean()


def reproduce(designs=100):
    rng, taps = np.random.default_rng(0), RESPONSE.pdf(SCANS[1:10])
    counts = dict(zip(KINDS, [1, 1, designs, designs], strict=True))
    made = [[regressor(kind, rng) for _ in range(count)] for kind, count in counts.items()]
    rows = {(strategy, "paper"): values for strategy, values in PUBLISHED.items()}
    for name, noise in NOISES.items():
        found = [
            np.array(
                [design_efficiency(X, [1], noise, lowpass=taps, fit_intercept=False) for X in Xs]
            )
            for Xs in made
        ]
        for column, strategy in enumerate(PUBLISHED, 1):
            rows[strategy, name] = [np.mean(own[:, column] / own[:, 0]) for own in found]
    return pd.DataFrame(rows, KINDS).T.sort_index()


if __name__ == "__main__":
    show("Efficiency relative to prewhitening", reproduce(2 if quick(__doc__) else 100))
