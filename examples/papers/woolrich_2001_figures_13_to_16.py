"""Figures 13 to 16 of Woolrich et al. (2001): false positives of each autocorrelation estimate.

The paper's scans are not public, and it gives curves but no numbers, so its findings are printed
beside ours. The estimators are compared on the public resting recordings, with made-up designs.
Those come without their voxels' positions, so smoothing is tried on a simulated slice: folds of
grey matter (AR(1) plus white noise) in white matter (weak AR(1)), 4 mm voxels, spatially
correlated noise. Drift is fitted with the design, not filtered out before.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage

from skwavelm import HighPassFilter, PrewhitenRegressor
from skwavelm.noise import AR, White
from skwavelm.smoothing import susan_smoother

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from _common import data_is_present, fit_quietly, quick, rates, show
from _resting import RECORDINGS, load, made_up_design

LEVELS = (0.05, 0.01, 0.001)
KINDS = ("short blocks", "events")
ESTIMATES = {
    **{f"Tukey, M = {size}": {"taper_size": size} for size in (5, 10, 15, 28)},
    **{f"multitaper, NW = {nw}": {"autocorr": "multitaper", "bandwidth": nw} for nw in (4, 13)},
    "PAVA": {"autocorr": "pava"},
    "AR": {"autocorr": "ar"},
}
N, SIDE, MOST_SERIES = 196, 40, 200
FINDINGS = """\
The paper: M = 5 and 10 do better than 15 and 28; NW = 13 does about as well as M = 10, and better
than NW = 4; Tukey beats PAVA and AR; smoothing with M = 15 does better still, at 8 mm best."""


def calibration(problems, options):
    """Return the false positives of each set of options, as published and corrected."""
    rows = {}
    for name, own in options.items():
        for corrected in (False, True):
            found = []
            for X, y, tr in problems:
                drift = HighPassFilter(100.0, method="gaussian", sampling_interval=tr)
                model = PrewhitenRegressor(**own, bias_correction=corrected, drift=drift)
                found.append(fit_quietly(model, X, y).contrast("x0").p_value)
            p = np.concatenate(found)
            label = "corrected" if corrected else "as published"
            for level, rate in zip(LEVELS, rates(p[~np.isnan(p)], LEVELS), strict=True):
                rows.setdefault((label, level), {})[name] = rate
    return pd.DataFrame(rows)


def resting(designs, rng):
    """Yield designs with some series of the recordings that are about as long as the paper's."""
    for name in ("ABIDE 1", "ABIDE 2", "NYU"):
        y, tr = load(RECORDINGS[name])
        for i in range(designs):
            X = made_up_design(KINDS[i % 2], len(y), tr, rng)[:, :1]
            yield X, y[:, rng.permutation(y.shape[1])[:MOST_SERIES]], tr


def simulated(grey, designs, rng):
    """Yield designs with the noise of a slice that has grey matter where `grey` is true."""
    for i in range(designs):
        tissues = [
            ndimage.gaussian_filter(
                noise.sample(N, grey.size, rng).reshape(N, *grey.shape), (0, 0.6, 0.6)
            )
            for noise in (AR(0.7, innovation_var=0.51) + White(1.0), AR(0.1))
        ]
        X = made_up_design(KINDS[i % 2], N, 3.0, rng)[:, :1]
        yield X, np.where(grey, *tissues).reshape(N, -1), 3.0


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    print(f"False positives as multiples of nominal.\n{FINDINGS}")
    if data_is_present():
        problems = list(resting(1 if small else 20, rng))[: 1 if small else None]
        show("Resting recordings", calibration(problems, ESTIMATES))
    side = 10 if small else SIDE
    grey = ndimage.gaussian_filter(rng.normal(size=(side, side)), 2) > 0
    image = 100 + 30 * grey + rng.normal(scale=3, size=grey.shape)
    options = {"M = 15, no smoothing": {"taper_size": 15}}
    for sigma in (4, 8, 12):
        smoother = susan_smoother(image, sigma=sigma, voxel_size=4)
        options[f"M = 15, {sigma} mm"] = {"taper_size": 15, "smoother": smoother}
    show("A simulated slice", calibration(list(simulated(grey, 1 if small else 16, rng)), options))


if __name__ == "__main__":
    main()
