import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_validate

from skwavelm import (
    DWTWhitener,
    FilteredRegressor,
    GLSRegressor,
    GroupRegressor,
    HighPassFilter,
    WLSRegressor,
)
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import FGN
from skwavelm.resampling import permutation_test
from tests.support import assert_rate, assert_same_test, covariance, gls, with_ones

N = 120
STEPS = np.arange(N)
X = np.c_[STEPS // 10 % 2, np.random.default_rng(0).normal(size=N)]
W = 40 * np.exp(np.random.default_rng(1).normal(size=N))
quiet = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def targets(count, seed=2):
    noise = np.linalg.cholesky(covariance(FGN(0.7), STEPS))
    white = np.random.default_rng(seed).normal(size=(N, count))
    return 5 + noise @ white / np.sqrt(W)[:, None]


@quiet
@pytest.mark.parametrize("drift", [None, HighPassFilter(60)])
def test_matches_dense_gls_with_runs_holes_a_spike_and_drift(drift):
    runs, w, y = STEPS // 70, W.copy(), targets(1)[:, 0]
    w[[3, 80]], y[9] = 0, np.nan
    spiked, order = np.c_[X, STEPS == 30], np.random.default_rng(0).permutation(N)
    model = GLSRegressor(FGN(0.7), missing="gap", drift=drift)
    model.fit(spiked[order], y[order], STEPS[order], runs[order], sample_weight=w[order])
    has = (w > 0) & ~np.isnan(y) & ((STEPS != 30) | (drift is None))
    design = np.c_[spiked, runs == 0, runs == 1][has]
    if drift:
        slow = drift._as_drift().basis(model._fit.layout.design(has[w > 0]).timeline)
        design = np.c_[np.delete(design, 2, axis=1), slow]
    V = covariance(FGN(0.7), STEPS[has], runs[has]) / np.sqrt(np.outer(w[has], w[has]))
    coef, unit, squares = gls(design, y[has], V)
    scale, p = squares / np.subtract(*design.shape), 2 if drift else 3
    assert_allclose(model.coef_[:p], coef[:p])
    assert_allclose(model.coef_stderr_[:p], np.sqrt(scale * np.diag(unit))[:p])
    assert_allclose(model.noise_var_, scale)
    if not drift:
        assert_allclose(model.run_intercepts_, coef[3:])


def test_likelihood_residuals_and_forecast_match_dense():
    y, old, new = targets(1)[:, 0], slice(110), slice(110, None)
    model = GLSRegressor(FGN(0.7)).fit(X[old], y[old], sample_weight=W[old])
    V = model.noise_var_ * covariance(FGN(0.7), STEPS) / np.sqrt(np.outer(W, W))
    left = y - model.predict(X)
    assert_allclose(
        model.log_likelihood(X, y, sample_weight=W), stats.multivariate_normal(cov=V).logpdf(left)
    )
    white = np.linalg.solve(np.linalg.cholesky(V), left)
    assert_allclose(model.residuals(X, y, True, sample_weight=W), white)
    past = {"X_past": X[old], "y_past": y[old], "sample_weight_past": W[old]}
    mean, std = model.forecast(X[new], **past, sample_weight=W[new], return_std=True)
    links, design = np.linalg.solve(V[old, old], V[old, new]).T, with_ones(X)
    assert_allclose(mean, model.predict(X[new]) + links @ left[old])
    loadings, unit = design[new] - links @ design[old], gls(design[old], y[old], V[old, old])[1]
    error = V[new, new] - links @ V[old, new] + loadings @ unit @ loadings.T
    assert_allclose(std**2, np.diag(error))
    with pytest.warns(DataWarning, match="fitted with sample_weight="):
        model.diagnostics(X[old], y[old])


@quiet
def test_only_ratios_of_weights_matter_and_zero_is_a_hole(make):
    y, holed = targets(2), STEPS % 17 == 3
    ours = make().fit(X, y, sample_weight=np.where(holed, 0, 1e6))
    plain = make(missing="gap").fit(X, np.where(holed[:, None], np.nan, y))
    assert_same_test(ours.contrast("x0"), plain.contrast("x0"), 1e-3)
    first, second = (make().fit(X, y, sample_weight=w) for w in (W, W * 1e-9))
    assert_same_test(first.contrast("x0"), pickle.loads(pickle.dumps(second)).contrast("x0"), 1e-3)
    assert_allclose(first.intercept_, 5, atol=0.4)


@quiet
@pytest.mark.parametrize("noise", ["auto", "arfima"])
def test_the_constant_of_wandering_noise_does_not_matter(noise):
    walk = np.random.default_rng(0).normal(size=(N, 600)).cumsum(axis=0)
    near, far = ((walk + start) / np.sqrt(W)[:, None] for start in (0, 1000))
    first, second = (WLSRegressor(noise).fit(X, y, sample_weight=W) for y in (near, far))
    assert_same_test(first.contrast("x0"), second.contrast("x0"), 1e-3)
    assert_rate(second.contrast("x0").p_value, 0.05, 0.3, 1.3)
    if noise == "arfima":
        checks = second.diagnostics(X, far, sample_weight=W)
        assert_rate(checks.ljung_box_p, 0.05, 0.3, 2)


def test_a_trend_like_the_size_of_the_noise_is_estimated_and_warned_of_if_that_wanders():
    size, trend = np.linspace(1, 3, N), STEPS[:, None] / N
    walk = size[:, None] * np.random.default_rng(0).normal(size=(N, 300)).cumsum(axis=0)
    with pytest.warns(NoiseModelWarning) as heard:
        model = WLSRegressor("arfima").fit(trend, walk, sample_weight=size**-2)
    assert "weights_like_regressor" in [w.message.kind for w in heard]
    assert_rate(model.contrast("x0").p_value, 0.05, 0, 1.3)


@quiet
@pytest.mark.parametrize("options", [{}, {"pool": True}, {"drift": HighPassFilter(60)}], ids=str)
def test_weights_keep_the_level_and_gain_precision(options):
    y = targets(800)
    ours, plain = (WLSRegressor("auto", **options).fit(X, y, sample_weight=w) for w in (W, None))
    assert_rate(ours.contrast("x0").p_value, 0.05, 0.6, 1.3)
    assert ours.coef_[:, 1].std() < 0.8 * plain.coef_[:, 1].std()


@quiet
@pytest.mark.parametrize("scheme", ["whiten", "ar", "wavelet"])
def test_permutation_tests(scheme):
    y = targets(700)
    y[:, :100] += 0.04 * X[:, 1:]
    ours, plain = (
        permutation_test(X, y, "x1", scheme=scheme, n_resamples=99, sample_weight=w, random_state=0)
        for w in (W, None)
    )
    assert_rate(ours.p_value[100:], 0.051, 0.6, 1.4)
    assert (ours.p_value[:100] <= 0.05).mean() > (plain.p_value[:100] <= 0.05).mean() + 0.15


def test_rough_weights_do_not_spread_the_mean_of_persistent_noise_over_the_bands():
    y = targets(1500)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseModelWarning)
        model = WLSRegressor().fit(X, y, sample_weight=W)
    assert abs(model.hurst_.mean() - 0.7) < 0.015
    assert model.hurst_.std() < 0.085
    assert_rate(model.contrast("x1").p_value, 0.05, 0.8, 1.15)


def test_weights_that_leave_out_the_slow_noise_are_warned_of():
    slow, fast = np.random.default_rng(0).normal(size=(2, N, 10))
    y = slow.cumsum(axis=0) + fast / np.sqrt(W)[:, None]
    with pytest.warns(NoiseModelWarning) as heard:
        permutation_test(X, y, "x0", n_resamples=9, sample_weight=W)
    with pytest.warns(NoiseModelWarning) as also:
        WLSRegressor("auto").fit(X, y, sample_weight=W)
    for found in heard, also:
        assert "weights_misfit" in [w.message.kind for w in found]


def test_group_regressor():
    y, w = targets(2), W * (STEPS != 7)
    ours, same = (m.fit(X, y, sample_weight=w) for m in (GroupRegressor(), GLSRegressor("white")))
    assert_same_test(pickle.loads(pickle.dumps(ours)).contrast("x0"), same.contrast("x0"))
    assert_allclose(*(m.predict(X, return_std=True) for m in (ours, same)))
    equal, plain = (GroupRegressor().fit(X, y, 0.1, sample_weight=w) for w in (7, None))
    assert_same_test(equal.contrast("x0"), plain.contrast("x0"), 1e-4)


def test_dask_gives_the_same():
    y = targets(6)
    lazy = pytest.importorskip("dask.array").from_array(y, (N, 2))
    first, second = (WLSRegressor().fit(X, v, sample_weight=W) for v in (y, lazy))
    assert_same_test(first.contrast("x0"), second.contrast("x0"))


def test_filtered_regressor():
    y, w = targets(1)[:, 0], W * (STEPS != 7)
    ours = FilteredRegressor(DWTWhitener("white")).fit(X, y, sample_weight=w)
    assert_allclose(ours.predict(X), LinearRegression().fit(X, y, w).predict(X))
    same = WLSRegressor("white").fit(X, y, sample_weight=w)
    assert_allclose(*(m.log_likelihood(X, y, sample_weight=w) for m in (ours, same)), atol=0.1)


@pytest.mark.parametrize("bad", [-1, np.inf, np.nan])
@pytest.mark.parametrize("model", [WLSRegressor(), FilteredRegressor()], ids=repr)
def test_bad_weights_are_named(model, bad):
    with pytest.raises(ValueError, match="first in row 17"):
        model.fit(X, targets(1), sample_weight=np.where(STEPS == 17, bad, W))


def test_routing_passes_weights_on_request_and_only_warns_without():
    y, options = targets(1)[:, 0], {"params": {"sample_weight": W}, "return_estimator": True}
    with config_context(enable_metadata_routing=True):
        model = WLSRegressor().set_score_request(sample_weight=True)
        with pytest.warns(UserWarning, match="sample_weight"):
            unasked = cross_validate(model, X, y, cv=2, **options)["estimator"][0]
        model.set_fit_request(sample_weight=True)
        asked = cross_validate(model, X, y, cv=2, **options)["estimator"][0]
    for found, w in (unasked, None), (asked, W[60:]):
        assert_allclose(found.coef_, WLSRegressor().fit(X[60:], y[60:], sample_weight=w).coef_)
