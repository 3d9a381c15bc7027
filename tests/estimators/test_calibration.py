"""False positives and power by simulation. The full study is a benchmark."""

import numpy as np
import pytest
from scipy import stats

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.datasets import make_design, make_regression
from skwavelm.noise import ARFIMA, FGN
from tests.support import assert_rate, covariance, gls, with_ones

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

KINDS = ("block", "event", "trend")


def true_noise(family, hurst):
    return FGN(hurst) if family == "fgn" else ARFIMA(hurst - 0.5)


@pytest.mark.parametrize("family", ["fgn", "arfima"])
@pytest.mark.parametrize("hurst", [0.2, 0.6, 0.9])
@pytest.mark.parametrize(("n", "confounds", "missing"), [(256, 0, 0), (256, 24, 0.2), (663, 0, 0)])
@pytest.mark.slow
def test_false_positives_bias_and_efficiency(family, hurst, n, confounds, missing):
    noise = true_noise(family, hurst)
    X, y = make_regression(
        n,
        15_000,
        kinds=KINDS,
        n_confounds=confounds,
        coef=0,
        noise=noise,
        missing=missing,
        random_state=n,
    )
    model = WLSRegressor(family, missing="gap").fit(X, y)
    for column, least in (("x0", 0.85), ("x1", 0.85), ("x2", 0)):
        p = model.contrast(column).p_value
        assert_rate(p, 0.05, least, 1.2)
        assert_rate(p, 0.001, 0, 1.5)
    assert_rate(model.contrast(["x0", "x1", "x2"]).p_value, 0.05, 0.7, 1.2)
    assert model.hurst_.mean() == pytest.approx(hurst, abs=0.02)
    # Estimates pile up at a bound that is near, so their spread is no measure of the stderr.
    assert 0.93 < np.mean(np.abs(model.hurst_ - hurst) < 1.96 * model.hurst_stderr_) < 0.985
    if not confounds:
        best = gls(with_ones(X), y, covariance(noise, np.arange(n)))[0][:3]
        assert (model.coef_.std(axis=0) < 1.08 * best.std(axis=1)).all()


@pytest.mark.parametrize("hurst", [0.2, 0.9])
def test_short_series(hurst):
    X, y = make_regression(97, 20_000, kinds=KINDS, coef=0, noise=FGN(hurst), random_state=0)
    model = WLSRegressor().fit(X, y)
    for column in ("x0", "x1", "x2"):
        assert_rate(model.contrast(column).p_value, 0.05, 0.5, 1.25)


@pytest.mark.parametrize(("confounds", "bursts"), [(36, 0), (0, 10), (36, 10)])
def test_heavy_censoring_and_many_confounds(confounds, bursts):
    rng = np.random.default_rng(0)
    X = make_design(200, ("block", "event"), n_confounds=confounds, random_state=rng)
    time = np.flatnonzero(~np.isin(np.arange(200) // 6, rng.permutation(33)[:bursts]))
    model = WLSRegressor().fit(X[time], FGN(0.8).sample(200, 20_000, rng)[time], time)
    for column in ("x0", "x1"):
        assert_rate(model.contrast(column).p_value, 0.05, 0.8, 1.25)


def test_runs_and_the_intercept_and_a_spike():
    runs, X = np.arange(360) // 120, make_design(360, "block")
    y = np.vstack([FGN(0.7).sample(120, 20_000, seed) for seed in range(3)])
    model = WLSRegressor().fit(np.column_stack([X, np.arange(360) == 50]), y, runs=runs)
    for column in ("x0", "x1", "intercept"):
        assert_rate(model.contrast(column).p_value, 0.05, 0.7, 1.2)


@pytest.mark.parametrize(
    ("make", "series"),
    [(WLSRegressor, 10_000), pytest.param(GLSRegressor, 1000, marks=pytest.mark.slow)],
)
def test_power_is_near_that_of_the_true_covariance(make, series):
    n, noise = 256, FGN(0.8)
    X, y = make_regression(n, series, kinds=KINDS[:2], coef=0, noise=noise, random_state=0)
    unit = gls(with_ones(X), y, covariance(noise, np.arange(n)))[1][:2, :2]
    null = make().fit(X, y)
    assert_rate(null.contrast("x0").p_value, 0.05, 0.85, 1.2)
    assert_rate(null.contrast(np.eye(2)).p_value, 0.05, 0.8, 1.2)

    effect = np.array([2.8 * unit[0, 0] ** 0.5, 0])
    model = make().fit(X, y + (X @ effect)[:, None])
    margin = 0.03 + 3 * np.sqrt(0.2 / series)
    oracle_f = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, effect @ np.linalg.solve(unit, effect))
    assert np.mean(model.contrast("x0").p_value < 0.05) == pytest.approx(0.8, abs=margin)
    assert np.mean(model.contrast(np.eye(2)).p_value < 0.05) == pytest.approx(oracle_f, abs=margin)


def test_the_published_method_rejects_too_often_but_nears_its_bounds():
    X, y = make_regression(256, 4000, coef=0, noise=ARFIMA(0.2), random_state=0)
    model = WLSRegressor("arfima", method="fadili").fit(X, y)
    assert np.mean(model.contrast("x1").p_value < 0.001) > 0.003
    bounds = model.cramer_rao_
    assert model.coef_[:, 0].var() == pytest.approx(bounds.coef[:, 0].mean(), rel=0.25)
    assert model.hurst_.var() == pytest.approx(bounds.hurst.mean(), rel=0.5)
    assert model.innovation_var_.var() == pytest.approx(bounds.sigma2.mean(), rel=0.25)
