"""Family-wise errors of SecondLevelModel with made-up designs on real resting data.

There are two resting slices, not a cohort. So a "subject" is a stretch of 80 or more volumes of one
slice, fitted with a block or event design of its own, and each group is drawn from a pool of those.
Noise, its spatial correlation and the estimated variances are real; there is no variance between
subjects. The files have no voxel positions, so clusters join successive voxels only.

Groups from one pool share subjects, so the standard errors come from the spread between pools.
They also share one recording's noise, so their mean effect need not be zero. The second table tests
that mean over a large pool, and makes the null true by giving each subject's design a random sign.
"""

import nibabel as nib
import numpy as np
import pandas as pd
from _common import data_is_present, fit_quietly, quick, show
from _resting import KINDS, RECORDINGS, load, made_up_design

from skwavelm import WLSRegressor
from skwavelm.fmri import SecondLevelModel
from skwavelm.resampling._statistic import Statistic
from skwavelm.resampling._subjects import shuffle_subjects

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


def study(n_pools, n_subjects, n_groups, n_voxels):
    """Return the percentage of groups with a finding, for each pool, test and method."""
    rng, rows = np.random.default_rng(0), {}
    slices = [load(RECORDINGS[name]) for name in ("ABIDE 1", "ABIDE 2")]
    for i in range(n_pools):
        y, tr = slices[i % 2]
        y = y[:, rng.integers(y.shape[1] - n_voxels) :][:, :n_voxels]
        pool = [subject(y, tr, rng) for _ in range(n_subjects)]
        for n, contrast in ((10, None), (20, None), (20, "patient")):
            found = [any_found(pool, n, contrast, rng) for _ in range(n_groups)]
            rows[i, f"{contrast or 'mean'}, {n} subjects"] = 100 * np.mean(found, axis=0)
    return pd.DataFrame(rows, METHODS).T


def p_of_mean(effects, errors, n_resamples, rng):
    """Return the smallest p-value of "max", from arrays, which is quicker than from images."""
    ones, statistic = np.ones((len(effects), 1)), Statistic("t", 1, "two-sided")
    test = shuffle_subjects(
        ones, ones[:, :0], effects, errors, statistic, None, n_resamples, rng, 1
    )
    return np.nanmin(test.p_fwe)


def shared_noise(name, n_subjects, n_groups, rng):
    """Return the p-value of a pool's mean, and the percentage of groups of 20 with a finding."""
    y, tr = load(RECORDINGS[name])
    pool = [subject(y[:, 1500:2100], tr, rng) for _ in range(n_subjects)]
    effects, variances = np.stack([[m.get_fdata().ravel() for m in maps] for maps in pool], axis=1)
    errors = np.sqrt(variances)
    row = {"p of the pool's mean": p_of_mean(effects, errors, 999, rng)}
    for label, flip in (("as they are (%)", False), ("random signs (%)", True)):
        p = []
        for _ in range(n_groups):
            some = rng.choice(n_subjects, 20, False)
            signs = rng.choice([-1, 1], (20, 1)) if flip else 1
            p.append(p_of_mean(signs * effects[some], errors[some], 99, rng))
        row[label] = 100 * np.mean(np.array(p) <= 0.05)
    return row


if __name__ == "__main__" and data_is_present():
    small = quick(__doc__)
    table = study(2, 20, 1, 200) if small else study(30, 40, 25, 800)
    by_test = table.groupby(level=1).agg(["mean", "sem"])
    show("Groups with any finding at a level of 5% (%)", by_test, 1)
    show("Over all tests", table.groupby(level=0).mean().agg(["mean", "sem"]), 1)
    rng, sizes = np.random.default_rng(5), (20, 2) if small else (300, 2000)
    rows = {name: shared_noise(name, *sizes, rng) for name in ("ABIDE 1", "ABIDE 2")}
    show(f'"max" in {sizes[1]} groups from one large pool', pd.DataFrame(rows).T, 3)
