"""False positives when the noise changes size, has outliers, or has peaks.

Cells are multiples of the nominal rate. A Monte Carlo error is the standard error of a cell over
its draws, each of which has a design and windows or noise of its own: series of one recording are
not independent. The real records need the reference data at ../shared/data.
"""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from _common import data_is_present, fit_quietly, nilearn_p, quick, rates, shifted_p, show
from _figures import dots, panels, save
from _unsteady import CASES, DESIGNS, N, made_up, records, simulate, windows
from joblib import Parallel, delayed
from scipy import linalg

from skwavelm import HighPassFilter, WLSRegressor
from skwavelm.noise import AR, FGN

COLUMNS = ["0.05", "+/-", "0.001", "+/- ", "HAC 0.05", "HAC 0.001", "nilearn 0.05", "nilearn 0.001"]


def hac_p(X, y):
    """Return Newey-West p-values with the usual number of lags."""
    design, lags = sm.add_constant(X), {"maxlags": int(4 * (len(X) / 100) ** (2 / 9))}
    return np.array([sm.OLS(c, design).fit(cov_type="HAC", cov_kwds=lags).pvalues[1] for c in y.T])


def contrast_of(X, y, robust="auto"):
    return fit_quietly(WLSRegressor("auto", robust=robust), X, y).contrast("x0")


def cell(problems):
    """Return our rates with their errors, and the peers' rates."""
    found = np.array(
        [
            [
                *rates(contrast_of(X, y).p_value),
                *rates(hac_p(X, y[:, :25])),
                *rates(nilearn_p(X, y)),
            ]
            for X, y in problems
        ]
    )
    mean, error = found.mean(axis=0), found.std(axis=0) / np.sqrt(max(len(found) - 1, 1))
    return [mean[0], error[0], mean[1], error[1], *mean[2:]]


def real_cell(name, design, draws):
    series, lengths = records()[name]
    rng = np.random.default_rng([len(name), len(design)])

    def problem(n):
        if design != "market":
            return made_up(design, n, rng), windows(series, n, 100, rng)
        y = series[rng.integers(len(series) - n) :][:n]
        return y.mean(axis=1, keepdims=True) * rng.choice([-1, 1], (n, 1)), y

    draws *= 6 if design == "market" else 1
    return cell(problem(lengths[i % len(lengths)]) for i in range(draws))


def simulated_cell(case, draws, count):
    rng = np.random.default_rng(len(case))
    return cell(simulate(case, count, rng)[:2] for _ in range(draws))


def oracle_variance(X, weights):
    """Return the variance of GLS given the noise, its scale and its outliers."""
    V, variances = linalg.toeplitz(FGN(0.7).autocovariance(N)), []
    for w in np.unique(weights[:, :100], axis=1).T:
        scaled = (np.column_stack([X, np.ones(N)]) * np.sqrt(w)[:, None])[w > 0]
        variances.append(linalg.inv(scaled.T @ linalg.solve(V[w > 0][:, w > 0], scaled))[0, 0])
    return np.mean(variances)


def weights_row(case, draws, count):
    """Return the rates of robust="weights", and its error over two others."""
    rng, rows = np.random.default_rng(len(case)), []
    for _ in range(draws):
        X, y, weights = simulate(case, count, rng)
        test, plain = contrast_of(X, y, "weights"), contrast_of(X, y, False)
        square = np.mean(test.effect**2)
        oracle = np.nan if case == "heavy" else oracle_variance(X, weights)
        rows.append([*rates(test.p_value), square / oracle, square / np.mean(plain.effect**2)])
    mean = np.mean(rows, axis=0)
    return [*mean[:2], *np.sqrt(mean[2:])]


def price_row(noise, design, n, drift, count):
    """Return the power without and with robust errors, and how often single fits warn."""
    rng = np.random.default_rng(n)
    X, y = made_up(design, n, rng), noise.sample(n, count, rng)
    tests = [
        fit_quietly(WLSRegressor("auto", drift=drift, robust=robust), X, y).contrast("x0")
        for robust in (False, "errors")
    ]
    power = [np.mean(shifted_p(test, 2.8 * tests[0].effect.std()) < 0.05) for test in tests]
    warned = []
    for model in (WLSRegressor("auto", drift=drift), WLSRegressor(type(noise)(), drift=drift)):
        for series in y.T[: count // 20]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                model.fit(X, series)
            warned.append(any(issubclass(w.category, UserWarning) for w in caught))
    return [*power, *np.reshape(warned, (2, -1)).mean(axis=1)]


def table(job, keys, columns, small, *more):
    rows = Parallel(1 if small else -1)(delayed(job)(*key, *more) for key in keys)
    return pd.DataFrame(rows, [", ".join(map(str, key)) for key in keys], columns)


def draw(real, simulated):
    """Draw one dot per kind of noise and regressor."""
    figure, axes = panels(2, 2, 3.6, sharex="col", sharey=True)
    names = {"": "WLS auto", "nilearn ": "nilearn ar1", "HAC ": "statsmodels HAC"}
    for pair, (kind, found) in zip(
        axes.reshape(2, 2), {"simulated": simulated, "real": real}.items(), strict=True
    ):
        for ax, level in zip(pair, (0.05, 0.001), strict=True):
            cells = pd.DataFrame({name: found[f"{key}{level}"] for key, name in names.items()})
            dots(ax, cells, cells.columns[1:], f"{kind} noise, p < {level}")
    figure.supxlabel("False positives, as a multiple of the promised rate", size=10)
    save(figure, "calibration_robust")


def main():
    small = quick(__doc__)
    some = slice(1 if small else None)
    cases = [(case,) for case in CASES][some]
    simulated = table(simulated_cell, cases, COLUMNS, small, *((2, 50) if small else (5, 2000)))
    show('"auto" on simulated noise of 400 rows', simulated.rename(CASES))

    cases = [(c,) for c in ("clean", "shrinking", "seasonal", "bursts", "outliers", "heavy")][some]
    columns = ["0.05", "0.001", "error / oracle's", "error / unweighted"]
    found = table(weights_row, cases, columns, small, *((1, 50) if small else (4, 750)))
    show('robust="weights"', found.rename(CASES))

    keys = [(FGN(0.7), design, n, None) for design in ("blocks", "step") for n in (60, 400)]
    keys += [(AR(0.6), "events", 400, None), (AR(0.6), "blocks", 200, HighPassFilter(60))]
    columns = ["power before", "power", '"auto" warns', "its family warns"]
    show("Clean noise", table(price_row, keys[some], columns, small, 40 if small else 3000), 3)

    if data_is_present():
        keys = [(name, design) for name in records() for design in DESIGNS]
        keys = [("returns", "market"), *keys][some]
        real = table(real_cell, keys, COLUMNS, small, 1 if small else 36)
        show('"auto" on real noise', real)
        draw(real, simulated)


if __name__ == "__main__":
    main()
