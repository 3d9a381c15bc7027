"""Table I of Bullmore et al. (2001): false positives in resting images, by scheme.

Needs the reference data at ../shared/data. The paper's 13 scans are not public. Here two ABIDE
slices of about 4500 voxels are each tested with 3 periods around the paper's 24 images. As
there, the regressors are an off-on wave under Poisson responses of 4 and 8 s, a linear drift is
removed, and the sum of squared t statistics is compared with 10 resamples pooled over voxels.
The first three schemes are as published; the others are this package's own.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skwavelm.resampling import permutation_test

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from _common import data_is_present, quick, show
from _resting import RECORDINGS, load

EXPECTED = np.array([1, 5, 10, 15, 20, 25, 50, 100, 200])
PUBLISHED = {
    "AR(1)": [0.85, 4.23, 6.93, 10.69, 14.92, 18.15, 36.85, 74.85, 150.77],
    "AR(3)": [0.54, 2.31, 4.85, 7.15, 9.62, 11.54, 25.77, 55.64, 122.31],
    "wavelet": [0.15, 1.15, 2.62, 3.85, 6.69, 8.69, 21.15, 48.38, 112.46],
}
SCHEMES = {
    "AR(1)": {"scheme": "box-pierce", "order": 1},
    "AR(3)": {"scheme": "box-pierce", "order": 3},
    "wavelet": {"scheme": "wavelet", "boundary": "periodic"},
    "wavelet, interval": {"scheme": "wavelet"},
    "ar, 3": {"scheme": "ar"},
    "whiten": {},
}


def design(n, tr, period):
    seconds = np.arange(-40, n * tr)
    on = seconds / (period * tr) % 1 >= 0.5
    responses = [np.convolve(on, stats.poisson.pmf(np.arange(40), mean)) for mean in (4, 8)]
    columns = [np.interp(tr * np.arange(n), seconds, r[: len(seconds)]) for r in responses]
    return np.column_stack([*columns, np.arange(n)])


def positives(X, y, options, rng):
    """Count the voxels below each level at which the expected count is one of the table's."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # some voxels are left out
        pooled = {"statistic": "sum_of_squares", "pool": True, "n_resamples": 10}
        p = permutation_test(X, y, ["x0", "x1"], random_state=rng, **pooled, **options).p_value
    return np.r_[
        (p[:, None] <= EXPECTED / np.isfinite(p).sum()).sum(axis=0), 100 * np.isnan(p).mean()
    ]


def reproduce(periods=(22, 24, 26), step=1):
    rng, table = np.random.default_rng(0), {}
    images = [load(RECORDINGS[name]) for name in ("ABIDE 1", "ABIDE 2")]
    cases = [(design(len(y), tr, period), y[:, ::step]) for y, tr in images for period in periods]
    for name, options in SCHEMES.items():
        counts = np.array([positives(X, y, options, rng) for X, y in cases])
        if name in PUBLISHED:
            table[name, "paper"] = [*PUBLISHED[name], np.nan]
        table[name, "ours"], table[name, "sd"] = counts.mean(axis=0), counts.std(axis=0, ddof=1)
    return pd.DataFrame(table, pd.Index([*EXPECTED, "% left out"], name="expected"))


if __name__ == "__main__" and data_is_present():
    show(
        "Mean number of false positives", reproduce([24], 10) if quick(__doc__) else reproduce(), 1
    )
    print("The paper's schemes are all conservative. Its scans are 1.5 T, with 3 s between images.")
