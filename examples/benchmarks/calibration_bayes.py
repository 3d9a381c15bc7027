"""Coverage of the Bayesian intervals on true ARFIMA noise, and simulation-based calibration."""

import numpy as np
import pandas as pd
from _common import fit_quietly, gls_operator, quick, rates, show
from scipy import special, stats

from skwavelm import BayesWaveletRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import ARFIMA, White

N = 256
MEMORY = [-0.25, 0.1, 0.25, 0.4]
RANKS = 20


def designs(rng):
    """Yield a name, regressors and times. The first column is the one that is tested."""
    for kind in ("block", "event", "trend"):
        yield kind, make_design(N, kind, random_state=rng), np.arange(N)
    kept = np.ones(N, bool)
    while kept.mean() > 0.7:
        kept[(start := rng.integers(N)) : start + 8] = False
    yield "block, 30% holes", make_design(N, "block")[kept], np.flatnonzero(kept)
    crowded = make_design(200, "block", n_confounds=36, random_state=rng)
    yield "block, 36 confounds", crowded, np.arange(200)


def covers(interval, truth):
    return 100 * np.mean((interval[0] <= truth) & (truth <= interval[1]))


def coverage(series, memory, rng):
    rows = {}
    for name, X, time in designs(rng):
        for d in memory:
            y = ARFIMA(d).sample(N, series, rng)[time]
            model = fit_quietly(BayesWaveletRegressor(), X, y, time=time)
            published = fit_quietly(BayesWaveletRegressor(independent=True), X, y, time=time)
            test, naive = model.contrast("x0"), published.contrast("x0")
            rows[name, d] = {
                "beta": covers(test.conf_int(), 0),
                "intercept": 100 * np.mean(model.contrast("intercept").p_value > 0.05),
                "d": covers(model.credible_interval("hurst"), d + 0.5),
                "sigma2": covers(model.credible_interval("innovation_var"), 1),
                "p<.001": rates(test.p_value)[1],
                "independent: beta": 100 * np.mean(naive.p_value > 0.05),
                "independent: p<.001": rates(naive.p_value)[1],
            }
    return pd.DataFrame(rows).T.rename_axis(["design", "true d"])


def chances(model, X, noise, y):
    """Return false positives over nominal, from each series' exact chance given its residuals."""
    weights, stderr = gls_operator(X, noise, np.arange(len(X)))
    test, found = fit_quietly(model, X, y).contrast("x0"), {}
    for level in (0.05, 0.001):
        low, high = (np.array(test.conf_int(1 - level)) - weights @ y) / stderr
        found[level] = (special.ndtr(low) + special.ndtr(-high)).mean() / level
    return found


def tails(series, memory, rng):
    crowded = make_design(200, "block", n_confounds=36, random_state=rng)
    cases = {("36 confounds", d): (crowded, ARFIMA(d, innovation_var=1.0)) for d in memory}
    for kind in ("block", "trend"):
        noise = ARFIMA(0.4, innovation_var=1.0) + White(4.0)
        cases[f"{kind}, added white", 0.4] = make_design(200, kind), noise
    rows = {}
    for name, (X, noise) in cases.items():
        y = noise.sample(200, series, rng)
        models = {"default": {}, "d_prior=(0.5, 0.5)": {"d_prior": (0.5, 0.5)}}
        if "white" in name[0]:
            models["arfima+white"] = {"noise": "arfima+white"}
            models["and d_range=(0, 1)"] = {"noise": "arfima+white", "d_range": (0, 1)}
        for label, options in models.items():
            rows[(*name, label)] = chances(BayesWaveletRegressor(**options), X, noise, y)
    return pd.DataFrame(rows).T


def uniformity(method, series, rng):
    """Draw parameters from the prior and data from the model; test that ranks are uniform.

    The noise is true ARFIMA, so this tests the wavelet approximation as well as the arithmetic.
    The intercept has a flat prior, under which any true value gives uniform ranks.
    """
    X, thinning = make_design(N, ("block", "trend")), 1 if method == "quadrature" else 20
    d, variance = 0.998 * rng.beta(2, 2, series) - 0.499, 8 / rng.chisquare(10, series)
    coef = 0.5 + np.sqrt(variance / 50)[:, None] * rng.standard_normal((series, 2))
    noise = np.column_stack([ARFIMA(own).sample(N, None, rng) for own in d]) * np.sqrt(variance)
    model = BayesWaveletRegressor(
        method=method,
        d_prior=(2, 2),
        variance_prior=(10, 8),
        coef_mean=0.5,
        coef_precision=50,
        n_draws=(RANKS - 1) * thinning,
        n_chains=1,
        random_state=0,
    )
    draws = fit_quietly(model, X, X @ coef.T + noise).sample_posterior()
    errors = {
        "block": draws.coef[..., 0] - coef[:, 0],
        "trend": draws.coef[..., 1] - coef[:, 1],
        "intercept": draws.intercept,
        "d": draws.hurst - 0.5 - d,
        "sigma2": draws.innovation_var - variance,
    }
    ranks = {name: (values[::thinning] < 0).sum(axis=0) for name, values in errors.items()}
    return {n: stats.chisquare(np.bincount(r, minlength=RANKS)).pvalue for n, r in ranks.items()}


def main():
    small, rng = quick(__doc__), np.random.default_rng(0)
    series = 100 if small else 4000
    show(
        f"95% intervals that cover (%), and false positives over nominal; {series:,} series each",
        coverage(series, [0.25] if small else MEMORY, rng),
    )
    found = tails(20 if small else 2000, [0.25] if small else MEMORY, np.random.default_rng(1))
    show("False positives over nominal, given the residuals", found)
    series = 100 if small else 2000
    table = {method: uniformity(method, series, rng) for method in ("quadrature", "mcmc")}
    show(
        f"p-values of the test that ranks are uniform; {series:,} series", pd.DataFrame(table).T, 3
    )


if __name__ == "__main__":
    main()
