"""False positives and power on resting-state fMRI, with experiments that never took place.

Needs the reference data at ../shared/data. Each cell pools many random designs on one
recording. For power, the task regressor is added to every series at a height that is the same
for all methods: 3 times the spread of that series' least-squares effects over the designs.
The figure is written to the current folder.
"""

import numpy as np
import pandas as pd
from _common import data_is_present, fit_quietly, least_squares, nilearn_p, quick, rates, show
from _resting import BAND_PASSED, KINDS, RECORDINGS, load, made_up_design
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from skwavelm import ARLSRegressor, BayesWaveletRegressor, PrewhitenRegressor, WLSRegressor

LEVELS = (0.05, 0.01, 0.001)
AUTO = {"WLS auto": WLSRegressor("auto"), "WLS auto, pooled": WLSRegressor("auto", pool=True)}
OTHERS = {
    "WLS fgn": WLSRegressor(),
    "ARLS": ARLSRegressor(),
    "Prewhiten": PrewhitenRegressor(),
    "Bayes": BayesWaveletRegressor(),
}
PEERS = ("nilearn ar3", "nilearn ar1", "least squares")
MOST_SERIES = 200


def p_values(X, y, with_peers):
    """Return each method's p-values; NaN where it refuses."""
    found = {}
    for name, model in (AUTO | OTHERS if with_peers else AUTO).items():
        refused = np.isnan(fit_quietly(model, X, y).hurst_).all()
        found[name] = np.full(y.shape[1], np.nan) if refused else model.contrast("x0").p_value
    if with_peers:
        found |= {f"nilearn {order}": nilearn_p(X, y, order) for order in ("ar3", "ar1")}
        found["least squares"] = least_squares(X, y)[1]
    return found


def study(name, path, kind, count):
    """Yield a row per method. All but "auto" get one design in four; power one in twenty."""
    y, tr = load(path)
    rng = np.random.default_rng(KINDS.index(kind))
    designs = [made_up_design(kind, len(y), tr, rng) for _ in range(count)]
    centred = y - y.mean(axis=0)
    heights = 3 * np.sqrt(
        np.mean([(np.linalg.pinv(X - X.mean(axis=0))[0] @ centred) ** 2 for X in designs], axis=0)
    )
    null, active = [], []
    for i, X in enumerate(designs):
        some = rng.permutation(y.shape[1])[:MOST_SERIES]
        null.append(p_values(X, y[:, some], i % 4 == 0))
        if i % 20 == 0:
            active.append(p_values(X, y[:, some] + X[:, :1] * heights[some], True))
    rows = []
    for method in null[0]:
        p, found = (
            np.concatenate([run[method] for run in runs if method in run])
            for runs in (null, active)
        )
        tested = p[~np.isnan(p)]
        false = rates(tested, LEVELS) if len(tested) else [np.nan] * len(LEVELS)
        rows.append([name, kind, method, *false, np.mean(found < 0.05), np.isnan(p).mean()])
    return rows


def draw(table, path):
    """Draw one dot per recording and kind of design."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    methods = table.index.unique("method")
    for ax, level in zip(figure.subplots(1, 2, sharey=True), (0.05, 0.001), strict=True):
        for row, method in enumerate(methods):
            cells = np.maximum(table.xs(method, level="method")[level], 0.1)
            colour = "#c2571a" if method in PEERS else "#1f6fb2"
            offsets = np.linspace(-0.2, 0.2, len(cells))
            ax.plot(cells, row + offsets, "o", color=colour, markersize=4, alpha=0.6, mew=0)
            ax.plot([cells.median()] * 2, [row - 0.35, row + 0.35], color="black", linewidth=1.5)
        ax.axvline(1, color="grey", linewidth=1, zorder=0)
        ticks = [0.3, 1, 3, 10] if level == 0.05 else [0.1, 1, 10, 100]
        ax.set(xscale="log", title=f"p < {level}", ylim=(len(methods) - 0.5, -0.5))
        ax.set_xticks(ticks, [f"{'≤' * (tick == 0.1)}{tick:g}" for tick in ticks])
        ax.set_yticks(range(len(methods)), methods)
        ax.minorticks_off()
        ax.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("False positives on resting fMRI, as a multiple of the promised rate", size=10)
    figure.savefig(path, dpi=130)


def main():
    small = quick(__doc__)
    recordings = {"nitime": RECORDINGS["nitime"]} if small else RECORDINGS
    jobs = [(name, path, kind, 200) for name, path in recordings.items() for kind in KINDS]
    jobs += [("band-passed", BAND_PASSED, kind, 40) for kind in KINDS]
    jobs = [(*job[:3], 1) for job in jobs[::3]] if small else jobs
    results = Parallel(1 if small else -1)(delayed(study)(*job) for job in jobs)
    columns = ["recording", "design", "method", *LEVELS, "power", "refused"]
    table = pd.DataFrame([row for rows in results for row in rows], columns=columns).set_index(
        columns[:3]
    )
    print("False positives as multiples of nominal at each level, and power at 0.05.")
    unfiltered = table.drop("band-passed", level=0)
    show("Every cell", unfiltered)
    show("Over all cells", unfiltered.groupby("method", sort=False).agg(["median", "max"]))
    draw(unfiltered, "calibration_resting.png")
    show("The band-passed recording", table.loc["band-passed"].groupby("method", sort=False).mean())


if __name__ == "__main__" and data_is_present():
    main()
