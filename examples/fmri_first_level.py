"""
Activation maps from two fMRI runs
==================================

The noise of these simulated runs has more memory towards the front of the brain, and the second
run is three times as noisy as the first. The model finds the mask, fits the noise of each voxel,
and weights the runs by their precision.
"""

import matplotlib.pyplot as plt
import numpy as np
from nilearn.plotting import plot_stat_map
from scipy import stats

from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel

data = make_fmri((24, 24, 15), 200, n_runs=2, effect=1.0, noise_std=[1, 3], random_state=0)
model = FirstLevelModel().fit(data.imgs, data.events)
found = model.threshold_contrast("task", "fdr", alpha=0.05).z_score

# %%
# As the truth is known, the discoveries and the intervals can be checked.

inside = model.mask_img_.get_fdata() > 0
truth = data.effect_imgs["task"].get_fdata()[inside]
significant = found.get_fdata()[inside] != 0
print(f"Found {significant[truth != 0].sum()} of {np.count_nonzero(truth)} active voxels.")
print(f"False discoveries: {significant[truth == 0].sum()} of {significant.sum()}.")

maps = model.compute_contrast("task", output_type="all")
effect, variance, df = (
    maps[name].get_fdata()[inside] for name in ("effect_size", "effect_variance", "df")
)
covered = np.abs(effect - truth) < stats.t.ppf(0.975, df) * np.sqrt(variance)
print(f"The 95% intervals hold the true effect in {covered.mean():.1%} of the voxels.")

# %%
# The maps are ordinary images, so nilearn draws them.

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 4))
look = {"bg_img": None, "display_mode": "z", "cut_coords": [0]}
plot_stat_map(found, axes=left, title="z, at an FDR of 5%", **look)
plot_stat_map(model.noise_map("hurst"), axes=right, title="H", cmap="viridis", **look)
