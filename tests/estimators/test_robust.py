"""Error bars and weights for noise that changes size, has outliers, or has peaks."""

import pickle
import warnings

import numpy as np
import pytest
import pywt.data
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    GLSRegressor,
    HighPassFilter,
    PrewhitenRegressor,
    WLSRegressor,
)
from skwavelm._problem._timeline import order_rows
from skwavelm._robust._innovations import ORDER, Predictors
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.noise import AR, ARFIMA, FGN
from skwavelm.noise._family import Family

N = 400
T = np.arange(N)
ROOT = linalg.cholesky(linalg.toeplitz(FGN(0.7).autocovariance(N)), lower=True)
WEEKLY = [1, 0, 0, 0, 0, 0, 0, -0.7]


def recursive(taps, rng, count):
    series = signal.lfilter([1], taps, rng.normal(size=(2 * N, count)), axis=0)[N:]
    return series / series.std()


def make(kind, count, seed=0):
    """Return a regressor, noise, and the weights of an oracle who knows its scale or outliers."""
    rng = np.random.default_rng(seed)
    noise, weights = ROOT @ rng.normal(size=(N, count)), np.ones((N, count))
    x = T % 20 < 10
    if kind in ("shrinking", "seasonal", "bursts"):
        scale = {
            "shrinking": np.geomspace(3, 1, N),
            "seasonal": 2 + np.cos(2 * np.pi * T / 12),
            "bursts": np.exp(recursive([1, -0.95], rng, 1)[:, 0] / 2),
        }[kind]
        x = {"shrinking": T > 40, "seasonal": T % 12 == 0, "bursts": scale * rng.normal(size=N)}
        x, noise, weights = x[kind], noise * scale[:, None], weights / scale[:, None] ** 2
    elif kind == "outliers":
        hit = rng.random(noise.shape) < 0.02
        x, weights = (T >= 200) & (T < 205), ~hit * 1.0
        noise = noise + 8 * hit * rng.choice([-1, 1], noise.shape)
    elif kind in ("heavy", "skewed"):
        draws = rng.standard_t(3, (N, count)) if kind == "heavy" else rng.exponential(1, (N, count))
        x, noise = T % 50 == 25, ROOT @ (draws - (kind == "skewed"))
    elif kind == "peak":
        noise = noise + recursive([1, -1.94 * np.cos(np.pi / 10), 0.97**2], rng, count)
    elif kind == "weekly":
        x, noise = recursive(WEEKLY, rng, 1)[:, 0], recursive(WEEKLY, rng, count)
    return np.asarray(x, float)[:, None], noise, weights


def quietly(model, X, y, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseModelWarning)
        return model.fit(X, y, **kwargs)


def assert_at_most(p, level, multiple):
    allowed = stats.binom.ppf(0.999, len(p), multiple * level)
    assert (p < level).sum() <= allowed


def power(test, effect):
    return np.mean(2 * stats.t.sf(abs(test.effect + effect) / test.stderr, test.df) < 0.05)


def test_the_whitener_is_the_banded_inverse_cholesky_factor():
    time = np.delete(np.arange(60), [5, 6, 20, 41])
    runs = (time >= 35) * 1
    timeline = order_rows(len(time), time, runs).timeline
    space = Family(FGN(), timeline.span, True)
    params = np.array([[0.3], [0.9], [0.3]])
    whitener = Predictors(timeline).whitener(space, params)
    x = np.random.default_rng(0).normal(size=(3, len(time)))
    for target, gamma in enumerate(space.covariance(params, 60)):
        V = gamma[abs(time[:, None] - time)] * (runs[:, None] == runs)
        W = np.zeros(V.shape)
        for row in range(len(V)):
            near = slice(max(row - ORDER, 0), row + 1)
            W[row, near] = np.linalg.inv(np.linalg.cholesky(V[near, near]))[-1]
        assert_allclose(whitener.whiten(x)[target], W @ x[target], atol=1e-9)
        assert_allclose(whitener.transpose(x)[target], W.T @ x[target], atol=1e-9)
        assert_allclose(whitener.colour(x)[target], np.linalg.solve(W, x[target]), atol=1e-9)
        b = whitener.on_innovations(x)[target]
        assert_allclose(b, np.linalg.solve(W.T, x[target]), atol=1e-9)


def test_the_expected_periodogram_of_whitened_noise():
    timeline = order_rows(64, None, None).timeline
    space = Family(FGN(0.9), 64, True)
    whitener = Predictors(timeline).whitener(space, np.empty((1, 0)))
    steady = linalg.convolution_matrix(whitener.taps[0, 0, ::-1], 64 + ORDER, "valid")
    V = steady @ linalg.toeplitz(space.covariance(np.empty((1, 0)), 64 + ORDER)[0]) @ steady.T
    waves = linalg.dft(64, "sqrtn")[1:33]
    assert_allclose(whitener.spectra(64)[0, 1:], np.diag(waves @ V @ waves.conj().T).real, 1e-8)


KINDS = ["shrinking", "seasonal", "bursts", "outliers", "heavy", "skewed", "peak", "weekly"]


@pytest.mark.parametrize("kind", KINDS)
def test_robust_errors_hold_where_the_plain_ones_fail(kind):
    X, y, _ = make(kind, 3000)
    robust = WLSRegressor("auto").fit(X, y)
    with pytest.warns(NoiseModelWarning, match='robust="errors"'):
        plain = WLSRegressor("auto", robust=False).fit(X, y)
    test = robust.contrast("x0")
    assert_array_equal(robust.coef_, plain.coef_)
    assert_at_most(test.p_value, 0.05, 1.4)
    assert_at_most(test.p_value, 0.001, 3)
    assert np.mean(plain.contrast("x0").p_value < 0.001) > 0.002
    assert power(test, 2.8 * test.effect.std()) > 0.65  # an exact z test has 0.8


@pytest.mark.parametrize("n", [40, N])
def test_clean_noise_pays_no_price(n):
    X, y, _ = make("clean", 3000)
    robust, plain = (
        WLSRegressor("auto", robust=robust).fit(X[:n], y[:n]).contrast("x0")
        for robust in ("errors", False)
    )
    effect = 2.8 * plain.effect.std()
    assert power(robust, effect) > power(plain, effect) - 0.02


def test_with_many_rows_the_error_is_the_sandwich_and_state_is_kept_only_where_needed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=20_000)
    y = np.column_stack([abs(x) * rng.normal(size=len(x)), rng.normal(size=(len(x), 30))])
    model = WLSRegressor("white", robust="errors").fit(x[:, None], y)
    centred, left = x - x.mean(), model.residuals(x[:, None], y)[:, 0]
    sandwich = np.linalg.norm(centred * left) / (centred @ centred)
    assert_allclose(model.coef_stderr_[0], sandwich, rtol=0.01)
    assert len(pickle.dumps(model)) < y.nbytes / 6


@pytest.mark.parametrize("kind", ["seasonal", "weekly"])
@pytest.mark.parametrize("pool", [False, True])
def test_robust_errors_with_holes_runs_and_drift(kind, pool):
    X, y, _ = make(kind, 1500)
    kept = np.random.default_rng(1).random(N) > 0.08
    X = np.column_stack([X, np.roll(X, 1)])[kept]
    model = WLSRegressor("auto", pool=pool, drift=HighPassFilter(200))
    quietly(model, X, y[kept], time=T[kept], runs=T[kept] // 200)
    assert_at_most(model.contrast("x0").p_value, 0.05, 1.4)
    assert_at_most(model.contrast(np.eye(2)).p_value, 0.05, 1.4)


@pytest.mark.parametrize("robust", ["errors", "weights"])
def test_a_target_gets_the_same_alone_stored_and_under_dask(robust):
    array = pytest.importorskip("dask.array")
    X, y, _ = make("bursts", 6)
    y[:, ::2] = make("peak", 3)[1]
    model = WLSRegressor("auto", robust=robust).fit(X, y)
    alone = WLSRegressor("auto", robust=robust).fit(X, y[:, 3])
    assert_allclose(alone.coef_stderr_, model.coef_stderr_[3], rtol=5e-3)
    chunked = WLSRegressor("auto", robust=robust).fit(X, array.from_array(y, (N, 2)))
    for other in (chunked, pickle.loads(pickle.dumps(model))):
        assert_allclose(other.contrast("x0").stat, model.contrast("x0").stat, rtol=5e-3)


@pytest.mark.parametrize(
    "kind", ["outliers", "bursts", *(pytest.param(k, marks=pytest.mark.slow) for k in KINDS[:2])]
)
def test_weights_come_close_to_an_oracle_and_stay_calibrated(kind):
    X, y, weights = make(kind, 500)
    design, V = np.column_stack([X, np.ones(N)]), ROOT @ ROOT.T
    errors = []
    for w in weights.T[: 40 if kind == "outliers" else 1]:
        scaled = (design * np.sqrt(w)[:, None])[w > 0]
        information = scaled.T @ np.linalg.solve(V[np.ix_(w > 0, w > 0)], scaled)
        errors.append(np.linalg.inv(information)[0, 0])
    test = quietly(WLSRegressor("auto", robust="weights"), X, y).contrast("x0")
    assert np.mean(test.effect**2) < 1.25**2 * np.mean(errors) * (1 + 2 * np.sqrt(2 / 500))
    assert_at_most(test.p_value, 0.05, 1.4)


def test_weights_cost_clean_noise_nothing_and_warn_of_skew():
    X, y, _ = make("clean", 1000)
    weighted = WLSRegressor("auto", robust="weights").fit(X, y)
    assert weighted.coef_.std() < 1.03 * WLSRegressor("auto").fit(X, y).coef_.std()
    X, y, _ = make("skewed", 10)
    with pytest.warns(NoiseModelWarning, match="something other than the mean") as caught:
        WLSRegressor("auto", robust="weights").fit(X, y)
    assert caught[0].message.kind == "skewed_noise"


@pytest.mark.parametrize("fault", ["rare counts", "stuck"])
def test_repeated_values_get_no_weights_and_a_warning(fault):
    X, y, _ = make("bursts", 3)
    y += X
    if fault == "stuck":
        y[100:160, 1] = 0
    else:
        y[:, 1] = np.random.default_rng(0).poisson(0.05, N)
    with pytest.warns(NoiseModelWarning, match=r"1 of 3 .*target 1.* repeat their values"):
        model = WLSRegressor("auto", robust="weights").fit(X, y)
    plain = WLSRegressor("auto").fit(X, y)
    assert_allclose(model.coef_[1], plain.coef_[1])
    assert_allclose(model.coef_stderr_[1], plain.coef_stderr_[1], rtol=1e-5)


def test_rows_that_are_blank_in_all_targets_do_not_take_over_a_pool():
    X, y, _ = make("clean", 30)
    y += X
    y[100:130] = 0
    with pytest.warns(NoiseModelWarning, match="repeat their values"):
        model = WLSRegressor("auto", pool=True, robust="weights").fit(X, y)
    assert model.coef_.mean() > 0.65  # least squares has 0.92


def test_pooling_learns_the_rows_that_are_noisy_in_all_targets():
    X, y, _ = make("clean", 300)
    scale = np.where(np.isin(T, [3, 50, 51, 52, 170, 301]), 12.0, 1)
    known = WLSRegressor("auto", pool=True).fit(X, y * scale[:, None], sample_weight=scale**-2)
    model = WLSRegressor("auto", pool=True, robust="weights")
    assert model.fit(X, y)._fit.layout.learnt is None
    model.fit(X, y * scale[:, None])
    assert_allclose(np.log(model._fit.layout.learnt), -2 * np.log(scale), atol=1.5)
    assert model.coef_.std() < 1.1 * known.coef_.std()
    assert_at_most(model.contrast("x0").p_value, 0.05, 1.4)
    assert abs(model.residuals(X, y * scale[:, None], whiten=True)).max() < 6


def test_outliers_are_found_and_false_ones_are_rare():
    X, y, weights = make("outliers", 200)
    found = WLSRegressor("auto").fit(X, y).outliers(X, y)
    assert found.dtype == bool
    assert found[weights == 0].mean() > 0.95
    assert found[weights > 0].mean() < 0.001
    for kind in ("clean", "shrinking"):
        X, y, _ = make(kind, 300)
        flagged = WLSRegressor("auto").fit(X, y).outliers(X, y).any(axis=0)
        assert flagged.sum() <= stats.binom.ppf(0.999, 300, 0.05)


@pytest.mark.parametrize(
    "model",
    [
        WLSRegressor(),
        GLSRegressor(AR()),
        ARLSRegressor(),
        PrewhitenRegressor(),
        BayesWaveletRegressor(),
    ],
    ids=lambda model: type(model).__name__,
)
@pytest.mark.parametrize(("kind", "words"), [("bursts", "scale"), ("outliers", "outliers")])
def test_the_other_estimators_warn(model, kind, words):
    X, y, _ = make(kind, 1)
    with pytest.warns(NoiseModelWarning) as caught:
        model.fit(X, y[:, 0])
    found = caught[-1].message
    assert words in str(found)
    assert 'noise="auto"' in found.remedy


@pytest.mark.parametrize("noise", [FGN(0.3), FGN(0.9), AR(0.9), ARFIMA(1.0)], ids=repr)
@pytest.mark.parametrize("n", [40, N])
def test_the_check_rarely_fires_on_clean_noise(noise, n):
    X = np.column_stack([T > 15, T % 20 < 10])[:n] * 1.0
    model = WLSRegressor("auto", robust=False)
    found = [
        quietly(model, X, noise.sample(n, 40, seed))._fit.gather("departures") for seed in range(5)
    ]
    assert np.min(found) > 0
    assert np.sum(np.array(found) > 1) <= stats.binom.ppf(0.999, 200, 0.01)


def test_the_noise_model_holds_the_peak_of_el_nino():
    years, y = pywt.data.nino()
    X = np.column_stack([years, *(f(2 * np.pi * years) for f in (np.sin, np.cos))])
    X = np.column_stack([X, np.cos(4 * np.pi * years)])
    plain = quietly(WLSRegressor("auto", robust=False), X, y)
    model = WLSRegressor("auto").fit(X, y)
    assert plain.diagnostics(X, y).ljung_box_p < 1e-6
    assert model.diagnostics(X, y).ljung_box_p > 0.05


def test_the_portmanteau_test_rejects_only_what_a_filter_for_peaks_leaves():
    def rejected(taps, cycle):
        white = np.random.default_rng(0).normal(size=(2 * N, 400))
        y = signal.lfilter([1], taps, white, axis=0)[N:] + cycle * np.cos(np.pi * T / 6)[:, None]
        found = quietly(WLSRegressor("auto"), T[:, None], y).diagnostics(T[:, None], y)
        return np.sum(found.ljung_box_p < 0.05)

    seasonal, by_chance = [1, *[0] * 11, -0.6], stats.binom.ppf(0.999, 400, 0.05)
    assert rejected(seasonal, 0) <= by_chance
    assert rejected([1, -0.5], 3) <= by_chance  # the filter is as long as the 20 lags
    assert rejected(seasonal, 3) > 200  # it cannot take up both


def test_the_likelihood_is_that_of_the_noise_model_with_its_peaks():
    X, y, _ = make("weekly", 1)
    model = WLSRegressor("stationary").fit(X, y[:, 0])
    noise = pickle.loads(pickle.dumps(model.noise_model()))
    gamma = noise.autocovariance(N)
    assert_allclose(gamma[7] / gamma[0], 0.7, atol=0.12)
    dense = stats.multivariate_normal(cov=linalg.toeplitz(gamma)).logpdf(y[:, 0] - model.predict(X))
    assert_allclose(model.log_likelihood(X, y[:, 0]), dense, rtol=1e-8)
    assert_allclose(noise.spectrum((np.arange(4000) + 0.5) / 8000).mean(), gamma[0], rtol=0.03)
    assert_allclose(noise.sample(50, 2000, 0).var(), gamma[0], rtol=0.05)


def test_the_published_method_has_no_robust_form():
    X, y, _ = make("clean", 1)
    with pytest.raises(ValueError, match='needs method="reml"'):
        WLSRegressor(method="fadili", robust="errors").fit(X, y)
