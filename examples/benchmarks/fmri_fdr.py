"""False discoveries and power at an FDR of 5% on simulated fMRI runs, beside nilearn.

Each simulated subject has two runs of 200 volumes with fractional Gaussian noise, H from 0.5 at
the back to 0.9 at the front, and a third run with five times the noise.
"""

import warnings

import numpy as np
import pandas as pd
from _common import quick, show
from nilearn.glm import first_level
from scipy import stats

from skwavelm import WLSRegressor
from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel

MODELS = {
    "skwavelm": FirstLevelModel,
    "skwavelm, no pool": lambda **options: FirstLevelModel(
        estimator=WLSRegressor("auto"), **options
    ),
    "nilearn AR(1)": first_level.FirstLevelModel,
}
EFFECTS = {"block": 0.35, "random": 10.0}  # small enough that some are missed


def discoveries(make, data, n_runs):
    """Return the share of discoveries that are false, and of active voxels that are found."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn remarks on the mask and the contrast
        model = make(t_r=data.t_r, mask_img=data.mask_img)
        z = model.fit(data.imgs[:n_runs], data.events[:n_runs]).compute_contrast("task")
    inside = data.mask_img.get_fdata() > 0
    active = data.effect_imgs["task"].get_fdata()[inside] != 0
    found = stats.false_discovery_control(2 * stats.norm.sf(np.abs(z.get_fdata()[inside]))) <= 0.05
    return (found & ~active).sum() / max(found.sum(), 1), found[active].mean()


def study(design, n_subjects, shape, names=MODELS):
    """Return each model's means over the subjects, in percent, with their standard errors."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(n_subjects):
        data = make_fmri(
            shape,
            n_runs=3,
            design=design,
            effect=EFFECTS[design],
            noise_std=[1, 1, 5],
            random_state=rng,
        )
        for name in names:
            make = MODELS[name]
            (false, power), (false3, power3) = (discoveries(make, data, n) for n in (2, 3))
            rows.append([name, false, power, false3, power3 - power])
    columns = ["model", "false", "power", "false with noisy run", "power gained by it"]
    groups = pd.DataFrame(rows, columns=columns).groupby("model", sort=False)
    return 100 * groups.agg(["mean", "sem"])


if __name__ == "__main__":
    n_subjects, shape = (2, (8, 8, 6)) if quick(__doc__) else (20, (20, 20, 16))
    for design in EFFECTS:
        show(f"{design} design, {n_subjects} subjects (%)", study(design, n_subjects, shape), 1)
