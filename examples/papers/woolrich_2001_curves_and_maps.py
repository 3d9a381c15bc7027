"""Figures 4 and 12 to 15 of Woolrich et al. (2001), drawn into woolrich_2001.png.

As in the paper, the data and the design are high-passed first, the methods are uncorrected, and
the designs are a 60 s boxcar and random events. Two ABIDE slices stand in for its scans. Their
voxels come without positions, so the map of S_ρ is of a simulated slice with two tissues.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn.glm.first_level import spm_hrf
from scipy import ndimage

from skwavelm import HighPassFilter, PrewhitenRegressor
from skwavelm.inference import effective_sample_size
from skwavelm.noise import AR, White

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks"))
from _common import data_is_present, fit_quietly, quick, rates, show
from _figures import panels, save
from _resting import RECORDINGS, load, made_up_design

LEVELS = np.array([0.1, 0.05, 0.02, 0.01, 0.005, 0.002, 0.001])
ESTIMATES = {
    **{f"Tukey, M = {size}": {"taper_size": size} for size in (5, 10, 15, 28)},
    "multitaper, NW = 13": {"autocorr": "multitaper", "bandwidth": 13},
    "PAVA": {"autocorr": "pava"},
    "AR": {"autocorr": "ar"},
}


def design(kind, n, tr, rng):
    if kind == "events":
        return made_up_design(kind, n, tr, rng)[:, :1]
    on = (np.arange(n) * tr / 60 + rng.random()) % 1 < 0.5
    return np.convolve(on, spm_hrf(tr, 1))[:n, None]


def problems(kind, designs, series, rng):
    """Yield designs and some series of each recording, both filtered."""
    for name in ("ABIDE 1", "ABIDE 2"):
        y, tr = load(RECORDINGS[name])
        high_pass = HighPassFilter(120.0, method="gaussian", sampling_interval=tr)
        for _ in range(designs):
            own = design(kind, len(y), tr, rng), y[:, rng.permutation(y.shape[1])[:series]]
            yield [high_pass.fit_transform(values) for values in own]


def calibrate(cases):
    """Return each estimate's false positives over nominal, and the orders that "ar" chose."""
    table, orders = {}, []
    for name, options in ESTIMATES.items():
        p = []
        for X, y in cases:
            model = fit_quietly(PrewhitenRegressor(**options, bias_correction=False), X, y)
            p.extend(model.contrast("x0").p_value)
            orders.extend(getattr(model, "order_", ()))
        table[name] = rates(np.array(p)[~np.isnan(p)], LEVELS)
    return pd.DataFrame(table, LEVELS), pd.Series(orders)


def smoothness_map(side, rng, n=196):
    grey = ndimage.gaussian_filter(rng.normal(size=(side, side)), 2).ravel() > 0
    tissues = AR(0.7, innovation_var=0.51) + White(1.0), AR(0.1)
    y = np.where(grey, *(noise.sample(n, side * side, rng) for noise in tissues))
    model = PrewhitenRegressor("pava", bias_correction=False)
    found = effective_sample_size(fit_quietly(model, design("boxcar", n, 3.0, rng), y).autocorr_, n)
    print(f"\nMedian S: {np.median(found[grey]):.1f} grey, {np.median(found[~grey]):.1f} white")
    return found.reshape(side, side)


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    figure, axes = panels(2, 2, 6)
    for ax, kind in zip(axes, ("boxcar", "events"), strict=False):
        table, orders = calibrate(list(problems(kind, *((1, 40) if small else (8, 600)), rng)))
        show(f"False positives over nominal: {kind}", table.T)
        table.plot(ax=ax, logx=True, title=kind, legend=False)
        ax.axhline(1, color="grey", linewidth=1)
        ax.set(xlabel="nominal level", ylabel="false positives over nominal", ylim=(0, None))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    shares = orders[orders >= 0].value_counts(normalize=True).sort_index()
    show("The share of each AR order, with events. The paper needs up to 6", shares, 3)
    shares.plot.bar(ax=axes[2], title="chosen AR order", ylabel="share of voxels", rot=0)
    figure.colorbar(axes[3].imshow(smoothness_map(10 if small else 40, rng), "gray"))
    axes[3].set(title=r"$S_\rho$ of a simulated slice", xticks=[], yticks=[])
    save(figure, "woolrich_2001")


if __name__ == "__main__" and data_is_present():
    main()
