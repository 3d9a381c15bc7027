"""False positives and power of the fMRI default on short runs of real resting voxels.

Made-up blocks are tested on windows of the two ABIDE slices, with nilearn's cosine drift. Power is
for an added effect of 5 / sqrt(volumes) residual standard deviations, at the threshold that gives
each method a true false-positive rate of 0.001. Errors are from the spread between designs.
"""

import warnings

import numpy as np
import pandas as pd
from _common import data_is_present, quick, show
from _resting import RECORDINGS, load, made_up_design
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import make_first_level_design_matrix, run_glm
from scipy import stats

from skwavelm import WLSRegressor
from skwavelm.fmri import FirstLevelModel

ESTIMATORS = {
    "default": None,
    "no weights": WLSRegressor("auto", pool=True, robust="errors"),
}
LEVEL = 0.001


def tests(y, design, names):
    """Yield each method's effects, standard errors and degrees of freedom."""
    for name in names:
        model = FirstLevelModel(estimator=ESTIMATORS[name], signal_scaling=False)
        maps = model.fit(y, design_matrices=design).compute_contrast("task", output_type="all")
        yield name, maps["effect_size"], np.sqrt(maps["effect_variance"]), maps["df"]
    test = compute_contrast(*run_glm(y, design.to_numpy()), np.eye(design.shape[1])[0])
    yield "nilearn", np.ravel(test.effect), np.sqrt(np.ravel(test.variance)), test.dof


def cell(recording, n, kind, n_designs, n_voxels, names=tuple(ESTIMATORS)):
    """Return for each method the false positives over nominal, their error, and the power."""
    series, tr = load(RECORDINGS[recording])
    series = series[:, series.min(axis=0) > 0]
    rng, found = np.random.default_rng(0), {}
    for _ in range(n_designs):
        start, voxels = rng.integers(len(series) - n + 1), rng.permutation(series.shape[1])
        y = series[start : start + n, voxels[:n_voxels]]
        design = make_first_level_design_matrix(tr * np.arange(n))
        design.insert(0, "task", made_up_design(kind, n, tr, rng)[:, 0])
        X = design.to_numpy()
        added = 5 / np.sqrt(n) * (y - X @ np.linalg.lstsq(X, y, rcond=None)[0]).std(axis=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for name, effect, error, df in tests(y, design, names):
                t = np.abs([effect, effect + added]) / error
                found.setdefault(name, []).append(np.nan_to_num(2 * stats.t.sf(t, df), nan=1))
    rows = {}
    for name, p in found.items():
        null, active = np.swapaxes(p, 0, 1)
        false = (null < LEVEL).mean(axis=1) / LEVEL
        rows["false", name], rows["error", name] = false.mean(), stats.sem(false)
        rows["power", name] = (active < np.quantile(null, LEVEL)).mean()
    return rows


if __name__ == "__main__" and data_is_present():
    small = quick(__doc__)
    cells = [
        (recording, n, kind)
        for recording in ("ABIDE 1", "ABIDE 2")
        for n in (64, 121, 145)
        for kind in ("short blocks", "long blocks")
    ]
    sizes = (2, 200) if small else (8, 1500)
    table = pd.DataFrame({key: cell(*key, *sizes) for key in cells[: 1 if small else None]}).T
    show("False positives at 0.001, as a multiple of nominal", table["false"])
    show("Their standard errors", table["error"])
    show("Power at a true false-positive rate of 0.001", table["power"])
