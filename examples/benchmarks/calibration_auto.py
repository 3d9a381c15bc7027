"""False positives and power of noise="auto" on simulated noise of several kinds."""

import itertools

import numpy as np
import pandas as pd
from _common import fit_quietly, gls_operator, nilearn_p, quick, rates, shifted_p, show

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR, FGN, White

NOISES = {
    "fGn(0.3)": FGN(0.3, variance=1.0),
    "fGn(0.8)": FGN(0.8, variance=1.0),
    "AR(0.5) + white": AR(0.5, innovation_var=0.75) + White(0.5),
    "AR(0.7) + white": AR(0.7, innovation_var=0.51) + White(1.0),
    "AR(0.9) + white": AR(0.9, innovation_var=0.19) + White(1.0),
    "fGn(0.9) + white": FGN(0.9, variance=1.0) + White(1.0),
}
DESIGNS = {
    "block 16": ("block", 16),
    "block 32": ("block", 32),
    "block 64": ("block", 64),
    "event": ("event", 32),
    "trend": ("trend", 32),
}


def study(n, noise, design, series, rng):
    """Add the effect that GLS with the true covariance finds 80% of the time."""
    kind, period = DESIGNS[design]
    X, y = (
        make_design(n, kind, period=period, random_state=rng),
        NOISES[noise].sample(n, series, rng),
    )
    weights, stderr = gls_operator(X, NOISES[noise], np.arange(n))
    row = {"n": n, "noise": noise, "design": design}
    row["GLS power"] = np.mean(np.abs(weights @ y / stderr + 2.8) > 1.96)
    for name, pool in (("auto", False), ("pool", True)):
        test = fit_quietly(WLSRegressor("auto", pool=pool), X, y).contrast("x0")
        row[f"{name} .05"], row[f"{name} .001"] = rates(test.p_value)
        row[f"{name} power"] = np.mean(shifted_p(test, 2.8 * stderr) < 0.05)
    row["nilearn .05"] = rates(nilearn_p(X, y[:, : series // 4]))[0]
    return row


if __name__ == "__main__":
    series, lengths = (100, [128]) if quick(__doc__) else (5000, [256, 600])
    rng = np.random.default_rng(0)
    cells = list(itertools.product(lengths, NOISES, DESIGNS))[: 2 if series == 100 else None]
    table = pd.DataFrame([study(*cell, series, rng) for cell in cells])
    show(
        f"False positives as multiples of nominal, and power; {series:,} series per row",
        table.set_index(["n", "noise", "design"]),
    )
    by_kind = table.iloc[:, 3:].groupby(np.where(table.design == "trend", "trend", "others"))
    show("Over noises, lengths and designs", by_kind.agg(["min", "mean", "max"]).T)
