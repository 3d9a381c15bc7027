"""False positives and power on resting-state fMRI, with experiments that never took place.

Needs the reference data at ../shared/data. Each cell pools many random designs on one
recording. For power, the task regressor is added to every series at a height that is the same
for all methods: 3 times the spread of that series' least-squares effects over the designs.
"""

import numpy as np
import pandas as pd
from _common import data_is_present, fit_quietly, nilearn_p, quick, rates, show
from _resting import BAND_PASSED, KINDS, RECORDINGS, load, made_up_design
from joblib import Parallel, delayed

from skwavelm import WLSRegressor

LEVELS = (0.05, 0.01, 0.001)
OURS = {"auto": WLSRegressor("auto"), "pool": WLSRegressor("auto", pool=True)}
PLAIN = {"fgn": WLSRegressor(), "OLS": WLSRegressor("white")}
MOST_SERIES = 200


def p_values(X, y, with_peers):
    """Return each method's p-values; NaN where it refuses."""
    found = {}
    for name, model in (OURS | PLAIN if with_peers else OURS).items():
        refused = np.isnan(fit_quietly(model, X, y).hurst_).all()
        found[name] = np.full(y.shape[1], np.nan) if refused else model.contrast("x0").p_value
    if with_peers:
        found |= {f"nilearn {order}": nilearn_p(X, y, order) for order in ("ar1", "ar3")}
    return found


def study(name, path, kind, count):
    """Yield a row per method. The peers get one design in four, and power one in twenty."""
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
    show("The band-passed recording", table.loc["band-passed"].groupby("method", sort=False).mean())


if __name__ == "__main__" and data_is_present():
    main()
