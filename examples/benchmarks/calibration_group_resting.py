"""Family-wise errors of SecondLevelModel with made-up designs on real resting data.

There are two resting slices, not a cohort. So a "subject" is a stretch of 80 or more volumes of one
slice, fitted with a block or event design of its own, and each group is drawn from a pool of those.
Noise, its spatial correlation and the estimated variances are real; there is no variance between
subjects. The files have no voxel positions, so clusters join successive voxels only.
"""

import nibabel as nib
import numpy as np
import pandas as pd
from _common import data_is_present, fit_quietly, quick, show
from _resting import KINDS, RECORDINGS, load, made_up_design

from skwavelm import WLSRegressor
from skwavelm.fmri import SecondLevelModel

METHODS = "fdr", "max", "cluster"


def subject(y, tr, rng):
    """Return the effect map and the variance map of one made-up experiment."""
    n = rng.integers(80, len(y) + 1)
    start, X = rng.integers(len(y) - n + 1), made_up_design(rng.choice(KINDS), n, tr, rng)
    test = fit_quietly(WLSRegressor("auto"), X, y[start : start + n]).contrast("x0")
    return [nib.Nifti1Image(v[:, None, None], np.eye(4)) for v in (test.effect, test.stderr**2)]


def any_found(pool, n, contrast, rng):
    """Tell for each method whether it finds anything in a random group."""
    effects, variances = zip(*(pool[i] for i in rng.choice(len(pool), n, False)), strict=True)
    table = pd.DataFrame({"age": rng.uniform(20, 60, n), "patient": np.arange(n) < n // 3})
    model = SecondLevelModel(random_state=rng)
    model.fit(effects, None if contrast is None else table, variance_maps=variances)
    found = (model.threshold_contrast(contrast, None, m, n_resamples=99) for m in METHODS)
    return [maps.z_score.get_fdata().any() for maps in found]


def study(n_pool, n_groups, voxels):
    rng, rows = np.random.default_rng(0), {}
    for name in ("ABIDE 1", "ABIDE 2"):
        y, tr = load(RECORDINGS[name])
        pool = [subject(y[:, voxels], tr, rng) for _ in range(n_pool)]
        for n, contrast in ((10, None), (20, None), (20, "patient")):
            found = [any_found(pool, n, contrast, rng) for _ in range(n_groups)]
            rows[name, n, contrast or "mean"] = 100 * np.mean(found, axis=0)
    table = pd.DataFrame(rows, METHODS).T
    table["+/-"] = 100 * np.sqrt(0.05 * 0.95 / n_groups)
    table.loc["all", "", ""] = [*table.mean()[:-1], table["+/-"].mean() / np.sqrt(len(table))]
    return table


if __name__ == "__main__":
    sizes = (20, 2, slice(2000, 2200)) if quick(__doc__) else (80, 100, slice(None))
    if data_is_present():
        show("Groups with any finding at a level of 5% (%)", study(*sizes), 1)
