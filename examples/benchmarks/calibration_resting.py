"""False positives and power on resting-state fMRI, with experiments that never took place.

Needs the reference data at ../shared/data. Each cell pools many random designs on one
recording. For power, the task regressor is added to every series at a height that is the same
for all methods: 3 times the spread of that series' least-squares effects over the designs.
A Monte Carlo error comes from the spread between designs, as the series are not independent.
"""

import numpy as np
import pandas as pd
from _common import data_is_present, fit_quietly, least_squares, nilearn_p, quick, show
from _figures import dots, panels, save
from _resting import BAND_PASSED, KINDS, RECORDINGS, load, made_up_design
from joblib import Parallel, delayed

from skwavelm import ARLSRegressor, BayesWaveletRegressor, PrewhitenRegressor, WLSRegressor

LEVELS = (0.05, 0.01, 0.001)
MODELS = {
    "WLS auto": WLSRegressor("auto"),
    "WLS auto, pooled": WLSRegressor("auto", pool=True),
    "WLS fgn": WLSRegressor(),
    "ARLS": ARLSRegressor(),
    "Prewhiten": PrewhitenRegressor(),
    "Bayes": BayesWaveletRegressor(),
}
PEERS = ("nilearn ar3", "nilearn ar1", "least squares")
DESIGNS, MOST_SERIES = 30, 200


def p_values(X, y):
    """Return each method's p-values; NaN where it gives no test."""
    found = {}
    for name, model in MODELS.items():
        untested = np.isnan(fit_quietly(model, X, y).hurst_).all()
        found[name] = np.full(y.shape[1], np.nan) if untested else model.contrast("x0").p_value
    found |= {f"nilearn {order}": nilearn_p(X, y, order) for order in ("ar3", "ar1")}
    return pd.DataFrame(found | {"least squares": least_squares(X, y)[1]})


def study(path, kind, count):
    """Return a row per method. All get the same designs, and one in ten serves for power too."""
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
        null.append(p_values(X, y[:, some]))
        if i % 10 == 0:
            active.append(p_values(X, y[:, some] + X[:, :1] * heights[some]))
    columns = {}
    for level in LEVELS:
        false = pd.DataFrame([(p < level).sum() / p.count() / level for p in null])
        columns |= {level: false.mean(), f"+/- {level}": false.sem()}
    columns["power"] = (pd.concat(active) < 0.05).mean()
    return pd.DataFrame(columns | {"untested": pd.concat(null).isna().mean()})


def draw(table):
    """Draw one dot per recording and kind of design."""
    figure, axes = panels(1, 2, 3.4, sharey=True)
    for ax, level in zip(axes, (0.05, 0.001), strict=True):
        dots(ax, table[level].unstack()[[*MODELS, *PEERS]], PEERS, f"p < {level}")
    figure.supxlabel("False positives on resting fMRI, as a multiple of the promised rate", size=10)
    save(figure, "calibration_resting")


def main():
    small = quick(__doc__)
    paths = ({"nitime": RECORDINGS["nitime"]} if small else RECORDINGS) | {"filtered": BAND_PASSED}
    cells = [(name, kind) for name in paths for kind in KINDS[: 1 if small else None]]
    results = Parallel(1 if small else -1)(
        delayed(study)(paths[name], kind, 1 if small else 4 if name == "filtered" else DESIGNS)
        for name, kind in cells
    )
    table = pd.concat(results, keys=cells, names=["recording", "design", "method"])
    print("False positives as multiples of nominal at each level, and power at 0.05.")
    unfiltered = table.drop("filtered", level=0)
    show("Every cell", unfiltered)
    methods = unfiltered[[*LEVELS, "power"]].groupby("method", sort=False)
    show("Over all cells", methods.agg(["mean", "median", "max"]))
    show("The band-passed recording", table.loc["filtered"].groupby("method", sort=False).mean())
    draw(unfiltered)


if __name__ == "__main__" and data_is_present():
    main()
