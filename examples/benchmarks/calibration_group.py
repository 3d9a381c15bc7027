"""False positives, power and speed of GroupRegressor, beside the t test.

The rows' errors run from 0.1 to 1, and are estimated on 15 degrees of freedom. The spread between
rows runs from 0 to 1. Power is for an effect of 2 (at 0.05) or 4 (at 0.001) times the standard
error of least squares. "+/-" is the Monte Carlo standard error.
"""

import itertools
import time

import numpy as np
import pandas as pd
from _common import DATA, quick, shifted_p, show
from scipy import stats

from skwavelm import GroupRegressor

ERRORS = {
    "geometric": lambda n: np.geomspace(0.1, 1, n),
    "linear": lambda n: np.linspace(0.1, 1, n),
    "two kinds": lambda n: np.resize([0.1, 1, 1, 0.1], n),
    "one precise": lambda n: np.r_[0.1, np.ones(n - 1)],
}
BETWEEN = 0, 0.1, 0.3, 0.6, 1
EFFECTS = {0.05: 2, 0.001: 4}


def simulate(errors, n, between, count, rng):
    std = ERRORS[errors](n)[:, None]
    y = rng.standard_normal((n, count)) * np.hypot(std, between)
    return y, std * np.sqrt(rng.chisquare(15, y.shape) / 15)


def cell(errors, n, n_groups, between, count, rng):
    """Test the mean (`n_groups` 0) or the difference of two groups; return rates."""
    y, y_std = simulate(errors, n, between, count, rng)
    X, term = ((np.arange(n) % 2)[:, None], "x0") if n_groups else (None, "intercept")
    ours, plain = (GroupRegressor().fit(X, y, y_std=s).contrast(term) for s in (y_std, None))
    found, unit = {}, np.sqrt(np.mean(plain.stderr**2))
    for level, effect in EFFECTS.items():
        found[f"false {level}"] = np.mean(ours.p_value < level) / level
        found[f"power {level}"] = np.mean(shifted_p(ours, effect * unit) < level)
        found[f"t test {level}"] = np.mean(shifted_p(plain, effect * unit) < level)
    return found


def study(sizes, values):
    """Simulate this many values in each cell, so the smallest groups get the most targets."""
    rng = np.random.default_rng(2024)
    keys = list(itertools.product(ERRORS, sizes, (0, 2), BETWEEN))
    index = pd.MultiIndex.from_tuples(keys, names=["errors", "rows", "groups", "between"])
    table = pd.DataFrame([cell(*key, values // key[1], rng) for key in keys], index)
    worst = table.groupby(level=[0, 1, 2], sort=False).max()
    false, count = {}, values // worst.index.get_level_values("rows").to_numpy()
    for level in EFFECTS:
        rate = false[level, "worst"] = worst[f"false {level}"]
        false[level, "+/-"] = np.sqrt(rate * (1 - rate * level) / (level * count))
    show("False positives over nominal, at the worst spread", pd.DataFrame(false))
    for between in (0, 1):
        power = table.xs(between, level="between").filter(regex="power|t test")
        show(f"Power at a spread of {between} (+/- {0.5 / count.min() ** 0.5:.3f} at most)", power)


def speed(count):
    """Return the best of three processor times, from the data to p-values."""
    rows = {}
    for between in (0, 0.3, 1):
        y, y_std = simulate("geometric", 30, between, count, np.random.default_rng(0))
        times = []
        for _ in range(3):
            start = time.process_time()
            stats.ttest_1samp(y, 0)
            middle = time.process_time()
            assert GroupRegressor().fit(None, y, y_std=y_std).contrast("intercept").p_value.size
            times.append([middle - start, time.process_time() - middle])
        peer, ours = np.min(times, axis=0)
        rows[f"spread {between}"] = {"t test, s": peer, "ours, s": ours, "ratio": ours / peer}
    return pd.DataFrame(rows).T


def against_metafor():
    """Return ratios to metafor 4.8's REML fit of the BCG trials, with Knapp-Hartung errors."""
    trials, rows = pd.read_csv(DATA / "meta" / "bcg.csv"), {}
    for term, X, reference in [
        ("intercept", None, [-0.714532, 0.3132433, 0.180792]),
        ("ablat", trials[["ablat"]], [-0.0291017, 0.07635469, 0.00820154]),
    ]:
        model = GroupRegressor().fit(X, trials.yi, y_std=trials.vi**0.5)
        test = model.contrast(term)
        rows[term] = np.divide([test.effect, model.between_var_, test.stderr], reference)
    return pd.DataFrame(rows, ["coefficient", "between_var_", "stderr"]).T


if __name__ == "__main__":
    small = quick(__doc__)
    study(*(((8,), 4000) if small else ((8, 16, 40), 480_000)))
    count = 20_000 if small else 200_000
    show(f"{count} targets of 30 rows", speed(count))
    if DATA.is_dir():
        show("Ratios to metafor", against_metafor(), 4)
