"""
Estimate H, and see it change
=============================

A simulated record whose Hurst exponent rises from 0.6 to 0.85 half-way, with a few gross
outliers. The wavelet variances show what the outliers do, and a robust estimate in sliding
windows finds the change in spite of them.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np

from skwavelm.exceptions import NoiseModelWarning
from skwavelm.hurst import estimate_hurst, sliding_hurst, wavelet_variance
from skwavelm.noise import FGN

rng = np.random.default_rng(0)
clean = np.r_[FGN(0.6).sample(8000, random_state=rng), FGN(0.85).sample(8000, random_state=rng)]
spiky = clean + 15 * (rng.random(len(clean)) < 0.01)
robust = {"method": "variations", "average": "trimmed"}

# %%
# On clean data the default is the most precise. Outliers pull it towards 1/2.

print("The second half, where H = 0.85:")
for name, y, options in (
    ("clean, default", clean, {}),
    ("outliers, default", spiky, {}),
    ("outliers, robust", spiky, robust),
):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseModelWarning)  # it does notice that fGn is wrong
        result = estimate_hurst(y[8000:], **options)
    low, high = result.conf_int()
    print(f"  {name:18} H = {result.hurst:.3f}, 95% interval {low:.3f} to {high:.3f}")

# %%
# Outliers act like white noise, which swamps the fine levels.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for name, y in (("clean", clean), ("with outliers", spiky)):
    found = wavelet_variance(y[8000:], level=8)
    left.semilogy(found.level, found.variance, "o-", label=name)
    left.fill_between(found.level, *found.conf_int(), alpha=0.25)
left.set(xlabel="level", ylabel="wavelet variance")
left.legend()

windows = sliding_hurst(spiky, 1500, step=250, **robust)
right.plot(windows.middle, windows.hurst, label="robust estimate")
right.fill_between(windows.middle, *windows.conf_int(), alpha=0.25)
right.step([0, 8000, 16000], [0.6, 0.6, 0.85], "k:", label="truth")
right.set(xlabel="row", ylabel="H", xticks=range(0, 16001, 4000))
right.legend()
plt.show()
