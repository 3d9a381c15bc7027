"""The headline: noise="auto" on real resting fMRI, with experiments that never took place."""

import numpy as np
import pandas as pd
import pytest

from skwavelm import WLSRegressor

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning"),
]

DESIGNS, MOST_SERIES, MOST_ROWS = 10, 1000, 400


def test_p_values_are_true_and_effects_are_found(data, script):
    """Each design holds one regressor of each kind, so that a fit serves three tests.

    A long recording is cut into windows, which are quicker and meet the design at other phases.
    Series of one recording are correlated, so the errors come from the spread between designs.
    The effect is 3 times the spread of a series' least-squares effects, as in the benchmark.
    """
    resting, common = script("benchmarks/_resting.py"), script("benchmarks/_common.py")
    kinds, rng, rows = resting["KINDS"], np.random.default_rng(0), []
    for name, path in resting["RECORDINGS"].items():
        y, tr = resting["load"](path)
        starts = range(0, max(len(y) - MOST_ROWS, 1), 100)
        y = np.hstack([y[start : start + MOST_ROWS] for start in starts])
        y = y[:, rng.permutation(y.shape[1])[:MOST_SERIES]]
        tests, plain = [], []
        for _ in range(DESIGNS):
            made_up = [resting["made_up_design"](kind, len(y), tr, rng) for kind in kinds]
            X = np.column_stack([design[:, 0] for design in made_up] + [made_up[0][:, 1]])
            model = WLSRegressor("auto").fit(X, y)
            tests.append([model.contrast(f"x{i}") for i in range(len(kinds))])
            plain.append(np.linalg.pinv(X - X.mean(axis=0))[:-1] @ (y - y.mean(axis=0)))
        heights = 3 * np.sqrt(np.mean(np.square(plain), axis=0))
        for own in tests:
            for kind, test, height in zip(kinds, own, heights, strict=True):
                power = np.mean(common["shifted_p"](test, height) < 0.05)
                rows.append([name, kind, *common["rates"](test.p_value), power])
    table = pd.DataFrame(rows, columns=["recording", "kind", 0.05, 0.001, "power"])

    def check(cells, low, high):
        margin = 2 * cells.sem()
        assert np.all(cells.mean() + margin >= low), cells.mean()
        assert np.all(cells.mean() - margin < high), cells.mean()

    check(table[0.05], 0.9, 1.0)
    check(table[0.001], 0.5, 1.0)
    check(table["power"], 0.75, 1)
    for group in ("recording", "kind"):
        check(table.groupby(group)[0.05], 0.7, 1.4)
        check(table.groupby(group)[0.001], 0, 2)
        check(table.groupby(group)["power"], 0.7, 1)
