"""False positives and power of the time-domain regressors on AR(1) and AR(2) noise of 200 rows.

Each cell is tested for a block, an event and a trend regressor. Censoring takes 30% of the rows,
in bursts of 1 to 5. Power is for an effect of 2.8 standard errors of GLS with the true noise, which
finds it 80% of the time. The published methods and nilearn get a fifth of the series.
"""

import itertools

import numpy as np
import pandas as pd
from _common import fit_quietly, gls_operator, nilearn_p, quick, rates, shifted_p, show

from skwavelm import ARLSRegressor, PrewhitenRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR

N, KINDS = 200, ("block", "event", "trend")
NOISES = [[0.2], [0.5], [0.8], [0.4, 0.2], [0.9, -0.3]]
#: The number of series for each number of confounds, without and with censoring.
SERIES = {(0, False): 10_000, (0, True): 6000, (36, False): 4000, (36, True): 2000}
METHODS = {
    "ARLS": ARLSRegressor(),
    "Prewhiten": PrewhitenRegressor(),
    "ARLS, published": ARLSRegressor(bias_correction=False),
    "Prewhiten, published": PrewhitenRegressor(bias_correction=False),
}


def uncensored(rng):
    kept = np.ones(N, bool)
    while (spare := kept.sum() - round(0.7 * N)) > 0:
        start = rng.integers(N)
        kept[start : start + min(rng.integers(1, 6), spare)] = False
    return np.flatnonzero(kept)


def study(confounds, censored, coef, series, rng):
    """Yield a row for each method and kind of regressor, on a new design."""
    time = uncensored(rng) if censored else np.arange(N)
    X = make_design(N, KINDS, n_confounds=confounds, random_state=rng)[time]
    y = AR(coef).sample(N, series, rng)[time]
    few, cell = y[:, : series // 5], [confounds, censored, str(coef)]
    first = [np.roll(X, -column, axis=1) for column in range(len(KINDS))]
    effects = [2.8 * gls_operator(own, AR(coef), time)[1] for own in first]
    for name, model in METHODS.items():
        fit_quietly(model, X, y if model.bias_correction else few, time=time)
        for column, kind in enumerate(KINDS):
            test = model.contrast(f"x{column}")
            power = np.mean(shifted_p(test, effects[column]) < 0.05)
            yield [name, *cell, kind, *rates(test.p_value, (0.05, 0.01)), power]
    for kind, own in zip(KINDS, first, strict=True):
        yield ["nilearn ar1", *cell, kind, *rates(nilearn_p(own, few), (0.05, 0.01)), np.nan]


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    cells = [(((0, True), 200), [0.5])] if small else itertools.product(SERIES.items(), NOISES)
    rows = [row for (cell, series), coef in cells for row in study(*cell, coef, series, rng)]
    columns = ["method", "confounds", "censored", "noise", "kind", "at .05", "at .01", "power"]
    table = pd.DataFrame(rows, columns=columns).set_index(columns[:5])
    print("False positives as multiples of nominal. The Monte Carlo error at 0.05 is from 0.04")
    print("(no confounds or censoring) to 0.10 (both) for our defaults.")
    show("Every cell of the defaults", table.loc[["ARLS", "Prewhiten"]].unstack("method"))
    groups = table.groupby(columns[:3], sort=False)
    show("Over noises and kinds", groups.agg(["min", "median", "max"]).sort_index())


if __name__ == "__main__":
    main()
