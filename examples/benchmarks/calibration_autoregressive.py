"""False positives and power of the time-domain regressors on AR(1) and AR(2) noise of 200 rows.

Each cell is tested for a block, an event and a trend regressor. Censoring takes 30% of the rows,
in bursts of 1 to 5. Power is for an effect of 2.8 standard errors of GLS with the true noise, which
finds it 80% of the time. The published methods and nilearn get a fifth of the series.

The error of GLS with the true noise is Gaussian and independent of the residuals, and all else in
our tests follows from the residuals. So each series gives its exact chance of a false positive,
whose mean has about a quarter of the Monte Carlo error of a count. nilearn's are counted.
"""

import itertools

import numpy as np
import pandas as pd
from _common import fit_quietly, gls_operator, nilearn_p, quick, rates, shifted_p, show
from scipy import stats

from skwavelm import ARLSRegressor, PrewhitenRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR

N, KINDS, LEVELS = 200, ("block", "event", "trend"), (0.05, 0.01)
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


def chances(test, exact, stderr, level):
    """Return each series' chance of rejection as a multiple of the level, given its residuals."""
    offset, limit = test.effect - exact, stats.t.isf(level / 2, test.df) * test.stderr
    return (
        stats.norm.sf(limit - offset, 0, stderr) + stats.norm.sf(limit + offset, 0, stderr)
    ) / level


def study(confounds, censored, coef, series, rng):
    """Yield a row for each method and kind of regressor, on a new design."""
    time = uncensored(rng) if censored else np.arange(N)
    X = make_design(N, KINDS, n_confounds=confounds, random_state=rng)[time]
    y = AR(coef).sample(N, series, rng)[time]
    few, cell = y[:, : series // 5], [confounds, censored, str(coef)]
    first = [np.roll(X, -column, axis=1) for column in range(len(KINDS))]
    oracles = [gls_operator(own, AR(coef), time) for own in first]
    for name, model in METHODS.items():
        used = y if model.bias_correction else few
        fit_quietly(model, X, used, time=time)
        for column, (weights, stderr) in enumerate(oracles):
            test = model.contrast(f"x{column}")
            power = np.mean(shifted_p(test, 2.8 * stderr) < 0.05)
            loose, strict = (chances(test, weights @ used, stderr, level) for level in LEVELS)
            yield [name, *cell, KINDS[column], loose.mean(), strict.mean(), stats.sem(loose), power]
    for kind, own in zip(KINDS, first, strict=True):
        yield ["nilearn ar1", *cell, kind, *rates(nilearn_p(own, few), LEVELS), np.nan, np.nan]


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    cells = [(((0, True), 200), [0.5])] if small else itertools.product(SERIES.items(), NOISES)
    rows = [row for (cell, series), coef in cells for row in study(*cell, coef, series, rng)]
    columns = ["method", "confounds", "censored", "noise", "kind"]
    table = pd.DataFrame(rows, columns=[*columns, "at .05", "at .01", "error", "power"])
    table = table.set_index(columns)
    print("False positives as multiples of nominal, and the Monte Carlo error of those at 0.05.")
    show("Every cell of the defaults", table.loc[["ARLS", "Prewhiten"]].unstack("method"))
    groups = table.groupby(columns[:3], sort=False)
    show("Over noises and kinds", groups.agg(["min", "median", "max"]).sort_index())


if __name__ == "__main__":
    main()
