"""Accuracy of the filters, of drift=, and of choosing a noise model; and filters on long series."""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from _common import gls_operator, null_problem, quick, rates, shifted_p, show, timed
from nilearn.glm.first_level import make_first_level_design_matrix
from sklearn import config_context
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from skwavelm import (
    DWTWhitener,
    FilteredRegressor,
    HighPassFilter,
    WaveletTransformer,
    WLSRegressor,
)
from skwavelm.datasets import make_design, make_regression
from skwavelm.model_selection import GapKFold, log_likelihood_scorer
from skwavelm.noise import AR, FGN

FILTERS = {
    "cosine, no detrend": HighPassFilter(detrend=False),
    "cosine, detrend": HighPassFilter(detrend=True),
    **{name: HighPassFilter(method=name) for name in ("gaussian", "polynomial", "wavelet")},
}


def slow_drift(n, count, size, rng):
    """Add a ramp and three waves with periods of 300 to 1000 rows, scaled to this deviation."""
    t = np.arange(n)[:, None]
    drift = rng.normal(size=count) * t / n * 2
    for _ in range(3):
        drift += np.sin(2 * np.pi * (t / rng.uniform(300, 1000, count) + rng.random(count)))
    return size * drift / drift.std(axis=0)


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def response():
    periods = [25, 50, 75, 100, 150, 300, 1000]
    waves = np.sin(
        2 * np.pi * np.arange(1000)[:, None] / np.repeat(periods, 2) + [0, np.pi / 2] * 7
    )
    table = {}
    for method, model in FILTERS.items():
        left = model.fit_transform(waves).reshape(1000, -1, 2)
        table[method] = dict(zip(periods, np.sqrt((left**2).sum(axis=2).mean(axis=0)), strict=True))
        table[method]["end of ramp"] = abs(model.fit_transform(np.arange(1000.0)[:, None])[-1, 0])
    show("Share of a wave left, by period; cutoff 100, 1000 rows", pd.DataFrame(table).T, 3)
    design = make_first_level_design_matrix(2.0 * np.arange(300), high_pass=0.01).to_numpy()
    theirs = np.eye(300) - design @ np.linalg.pinv(design)
    ours = HighPassFilter(100, sampling_interval=2).fit_transform(np.eye(300))
    print(f"Largest difference from nilearn's cosine projection: {abs(ours - theirs).max():.1e}")


def calibration(count):
    """Test a true null, with and without holes, in designs of each kind."""
    rng, rows = np.random.default_rng(0), []
    for size in (0, 2, 5, 20):
        for hurst, kind, missing in [
            (h, k, m) for h in (0.5, 0.8) for k in ("block", "event") for m in (0, 0.15)
        ]:
            kept = np.flatnonzero(rng.random(300) >= missing)
            X = make_design(300, kind, random_state=rng)[kept]
            y = (FGN(hurst).sample(300, count, rng) + slow_drift(300, count, size, rng))[kept]
            for method, drift in {"none": None, **FILTERS}.items():
                model = WLSRegressor(drift=drift).fit(X, y, kept)
                test = model.contrast("x0")
                power, bias = (shifted_p(test, 0.25) < 0.05).mean(), model.hurst_.mean() - hurst
                rows.append([size, method, *rates(test.p_value), power, bias])
    names = ["drift / noise", "drift=", "at 0.05", "at 0.001", "power", "H bias"]
    summary = {names[2]: ["min", "max"], names[3]: "max", "power": "mean", "H bias": "mean"}
    table = pd.DataFrame(rows, columns=names).groupby(names[:2], sort=False).agg(summary)
    show(f"False positives over nominal in 8 settings of {count} series, 300 rows", table)


def recovery(count):
    X, y = make_regression(300, count, kinds=("block", "event"), coef=2.0, random_state=0)
    y += slow_drift(300, count, 5, np.random.default_rng(1))
    both = make_pipeline(HighPassFilter(), DWTWhitener())
    models = {
        "LinearRegression": LinearRegression(),
        "WLSRegressor, drift=": WLSRegressor(drift=HighPassFilter()),
        "FilteredRegressor": FilteredRegressor(both, LinearRegression()),
    }
    found = {name: model.fit(X, y).coef_ for name, model in models.items()}
    bare = make_pipeline(both, LinearRegression())
    found["the same filters on X alone"] = bare.fit(X, y)[-1].coef_
    table = {name: {"mean": c.mean(), "RMS error": rms(c - 2)} for name, c in found.items()}
    show(f"Coefficients of 2 under drift, {count} series", pd.DataFrame(table).T, 3)


def efficiency(count):
    table, kinds = {}, ["block", "event", "trend"]
    for n in (256, 1024):
        X, y = make_regression(n, count, kinds=kinds, noise=FGN(0.9), random_state=0)
        operators = [gls_operator(np.roll(X, -i, 1), FGN(0.9), np.arange(n))[0] for i in range(3)]
        for model in (LinearRegression(), FilteredRegressor()):
            errors = model.fit(X, y).coef_.T - 1
            ratios = [rms(e) / rms(a @ y - 1) for e, a in zip(errors, operators, strict=True)]
            table[n, type(model).__name__] = dict(zip(kinds, ratios, strict=True))
    show(
        f"RMS error over that of GLS with the true noise; H = 0.9, {count} series",
        pd.DataFrame(table).T,
    )


def whiteness(count):
    table = {}
    for hurst in np.arange(3, 10) / 10:
        x = FGN(hurst).sample(4096, count, 0)
        for name, z in (("before", x), ("after", DWTWhitener().fit_transform(x))):
            z = z - z.mean(axis=0)
            lag1 = (z[1:] * z[:-1]).sum(axis=0) / (z**2).sum(axis=0)
            table.setdefault(name, {})[hurst] = lag1.mean()
        table.setdefault("largest size after", {})[hurst] = abs(lag1).max()
    show(f"Lag-1 autocorrelation by H; {count} series of 4096 rows", pd.DataFrame(table).T, 3)


def choice(count):
    table = {}
    for name, noise in (("fgn", FGN(0.85)), ("ar1", AR(0.6))):
        X, y = make_regression(1024, count, noise=noise, random_state=0)
        scoring = {"log-likelihood": log_likelihood_scorer, "R2": "r2"}
        grid = {"noise": ["fgn", "ar1"]}
        search = GridSearchCV(WLSRegressor(), grid, scoring=scoring, cv=GapKFold(), refit=False)
        with config_context(enable_metadata_routing=True):
            found = [search.fit(X, series, time=np.arange(1024)).cv_results_ for series in y.T]
        truth = grid["noise"].index(name)
        table[repr(noise)] = {
            score: np.mean([own[f"rank_test_{score}"][truth] == 1 for own in found])
            for score in scoring
        }
    show(f"Share of {count} grid searches that pick the true noise", pd.DataFrame(table).T)


def scaling(lengths):
    """Give the cost per row, which is nearly level for O(n log n) time and linear memory."""
    models = FILTERS | {"WaveletTransformer": WaveletTransformer(), "DWTWhitener": DWTWhitener()}
    both = FilteredRegressor(make_pipeline(HighPassFilter(), DWTWhitener()))
    table = {}
    for n in lengths:
        X, y = make_regression(n, kinds="block", random_state=0)
        kept = np.flatnonzero(np.random.default_rng(0).random(n) > 0.1)
        jobs = {name: (model.fit_transform, y[:, None]) for name, model in models.items()}
        jobs["cosine, 10% holes"] = (
            lambda x, t: HighPassFilter().fit_transform(x, time=t),
            y[kept, None],
            kept,
        )
        jobs["FilteredRegressor, both"] = both.fit, X, y
        for name, (job, *args) in jobs.items():
            tracemalloc.start()
            start = time.process_time()
            job(*args)
            table.setdefault(("CPU µs", n), {})[name] = 1e6 * (time.process_time() - start) / n
            table.setdefault(("peak bytes", n), {})[name] = tracemalloc.get_traced_memory()[1] / n
            tracemalloc.stop()
    show("Cost per row of one series", pd.DataFrame(table).sort_index(axis=1), 1)


def many_targets(count):
    """Time FilteredRegressor beside the bare fits that it cannot do without."""
    table = {}
    for n, p in (256, 12), (1200, 41):
        X, y = null_problem(n, count, p + 1)
        jobs = {
            "loop of Ridge.fit, s": lambda X=X, y=y: [Ridge().fit(X, series) for series in y.T],
            "filtered, s": lambda X=X, y=y: FilteredRegressor(regressor=Ridge()).fit(X, y),
        }
        runs = pd.DataFrame([{name: timed(job)[0] for name, job in jobs.items()} for _ in range(2)])
        bare, filtered = best = runs.min()
        table[f"{n} rows, {p} columns"] = {**best, "times as long": filtered / bare}
    show(f"FilteredRegressor with Ridge, {count:,} targets", pd.DataFrame(table).T)


def main():
    small = quick(__doc__)
    warnings.simplefilter("ignore", UserWarning)  # wrong models are fitted on purpose
    response()
    calibration(20 if small else 10_000)
    recovery(3 if small else 200)
    efficiency(3 if small else 200)
    whiteness(2 if small else 100)
    choice(1 if small else 50)
    many_targets(10 if small else 1000)
    scaling([2000] if small else [100_000, 1_000_000])


if __name__ == "__main__":
    main()
