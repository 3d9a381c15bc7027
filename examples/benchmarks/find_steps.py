"""How often the search for steps finds one in noise, and how often it finds a real one."""

import functools

import numpy as np
import pandas as pd
from _common import quick, show
from scipy import stats

from skwavelm._problem._layout import Layout
from skwavelm.changepoints._scan import StepScan
from skwavelm.noise import AR, ARFIMA, FGN
from skwavelm.noise._catalogue import noise_space

#: The rows of each record, and whether a quarter of them are then taken out.
RECORDS = (30, False), (100, False), (300, True)


def noises(n, size, rng):
    def white():
        return rng.standard_normal((n, size))

    return {
        "white": white(),
        "AR(1), 0.8": AR(0.8).sample(n, size, rng),
        "fGn, H = 0.9": FGN(0.9).sample(n, size, rng),
        "flicker + white": ARFIMA(0.5).sample(n, size, rng) + white(),
        "random walk": white().cumsum(axis=0),
        "random walk + white": white().cumsum(axis=0) * 30 / n + white(),
    }


def plain_scan(design, y):
    """Return least squares' smallest p-value for a step, with Bonferroni's correction."""
    n, df = len(y), design.residual_df - 1
    steps = np.tri(n)[:, 3:-2]
    steps, y = (a - design.basis @ (design.basis.T @ a) for a in (steps, y))
    share = ((steps.T @ y) ** 2 / np.outer((steps**2).sum(axis=0), (y**2).sum(axis=0))).max(axis=0)
    return steps.shape[1] * stats.f.sf(df * share / (1 - share), 1, df)


def study(n, holes, size, rng):
    """Scan each series once: it has steps if the first one passes."""
    time = np.arange(n)
    if holes:
        time = time[(rng.random(n) > 0.15) & (abs(time / n - 0.65) > 0.05)]
    design = Layout(time[:, None] * 1.0, time, None, True).design()
    space = noise_space("auto", design.timeline.span, False)
    space._kernel = functools.cache(space._kernel)
    scan, step = StepScan(design, space), np.arange(len(time)) > len(time) // 3
    rows = {}
    for name, y in noises(n, size, rng).items():
        y = y[time]
        unit = np.sqrt(np.mean(np.diff(y, axis=0) ** 2) / 2)
        rows[name] = {
            "false": np.mean([scan.best(series)[1] <= 0.05 for series in y.T]),
            "false, plain scan": np.mean(plain_scan(design, y) <= 0.05),
        }
        for height in (2, 4, 8):
            found = [scan.best(series + height * unit * step)[1] for series in y.T[: size // 8]]
            rows[name][f"power at {height}"] = np.mean(np.less_equal(found, 0.05))
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    size, records = (8, RECORDS[:1]) if quick(__doc__) else (400, RECORDS)
    rng = np.random.default_rng(7)
    print(f"{size} series a cell beside a trend; for power, {size // 8}. Steps are in standard")
    print("deviations of the white noise that would change as much from row to row.")
    for n, holes in records:
        show(f"{n} rows" + ", a quarter missing" * holes, study(n, holes, size, rng), 3)
