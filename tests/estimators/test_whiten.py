"""Regressors that depend on earlier noise."""

import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    FilteredRegressor,
    GLSRegressor,
    HighPassFilter,
    PrewhitenRegressor,
    WLSRegressor,
)
from skwavelm._problem._layout import Layout
from skwavelm.datasets import make_design
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.inference._feedback import feedback_columns
from skwavelm.noise import AR, FGN
from tests.support import covariance, with_ones

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def overlapping(n, seed):
    sums = np.convolve(np.random.default_rng(seed).normal(size=n + 23), np.ones(12), "valid")
    return sums[:-12, None], sums[12:]


def lagged(n, seed):
    series = AR(0.9).sample(n + 1, None, seed)
    return series[:-1, None], series[1:]


def kinds(model, *args, **options):
    with pytest.warns(NoiseModelWarning) as caught:
        model.fit(*args, **options)
    return [found.message.kind for found in caught]


def test_without_whitening_it_is_least_squares_with_the_exact_variance():
    time, noise = np.delete(np.arange(130), np.s_[40:50]), FGN(0.8, variance=2.0)
    X, y = AR(0.5).sample(120, 2, 0), noise.sample(130, None, 1)[time]
    model = WLSRegressor(noise, whiten=False, robust=False).fit(X, y, time)
    weights = np.linalg.pinv(with_ones(X))[:2]
    assert_allclose(model.coef_, weights @ y)
    assert_allclose(model.coef_stderr_**2, np.diag(weights @ covariance(noise, time) @ weights.T))
    copy = pickle.loads(pickle.dumps(model))
    assert not copy.whitened_
    assert_allclose(copy.contrast([1, -1]).p_value, model.contrast([1, -1]).p_value)


@pytest.mark.parametrize("options", [{}, {"noise": "auto"}, {"robust": "weights"}], ids=str)
def test_auto_keeps_least_squares_and_says_so(options):
    X, y = overlapping(300, 0)
    model = WLSRegressor(**options)
    assert "feedback" in kinds(model, X, y)
    assert not model.whitened_
    assert model.whiten == "auto"
    assert_allclose(model.coef_, LinearRegression().fit(X, y).coef_)
    assert model.fit(X, overlapping(300, 1)[1]).whitened_
    assert model.set_params(whiten=True).fit(X, y).coef_ < -0.3


@pytest.mark.parametrize(
    "model",
    [
        ARLSRegressor(),
        BayesWaveletRegressor(),
        FilteredRegressor(),
        GLSRegressor(),
        PrewhitenRegressor(),
        WLSRegressor(method="fadili"),
    ],
    ids=repr,
)
def test_the_others_warn(model):
    assert "feedback_bias" in kinds(model, *overlapping(150, 0))


@pytest.mark.parametrize("options", [{"method": "fadili"}, {"robust": "weights"}])
def test_what_always_whitens_is_refused(options):
    with pytest.raises(ValueError, match="always whitens"):
        WLSRegressor(whiten=False, **options).fit(*lagged(50, 0))


@pytest.mark.parametrize("wrap", [np.asarray, lambda y: da.from_array(y, (-1, 2))])
def test_one_target_decides_for_all_with_holes_runs_and_weights(wrap):
    rng, (lag, own) = np.random.default_rng(0), lagged(400, 0)
    runs, weights, order = np.arange(400) // 100, rng.uniform(1, 3, 400), rng.permutation(400)
    X, y = np.c_[rng.normal(size=400), lag], np.c_[rng.normal(size=(400, 2)), own, np.ones(400)]
    y += 20 * runs[:, None]
    y[rng.random(400) < 0.2, 2], X[30:45, 0] = np.nan, np.nan
    model = WLSRegressor(missing="gap", drift=HighPassFilter(80))
    with pytest.warns(UserWarning) as caught:  # noqa: PT030
        model.fit(X[order], wrap(y[order]), order, runs[order], sample_weight=weights[order])
    assert not model.whitened_
    assert any("1 regressor(s) (first: 'x1')" in str(found.message) for found in caught)


def test_least_squares_is_kept_on_every_path():
    (X, y), rng = overlapping(160, 0), np.random.default_rng(0)
    expected = LinearRegression().fit(X, y).coef_
    irregular = np.arange(160) + rng.uniform(-0.3, 0.3, 160)
    for options in ({"time": irregular}, {"y_std": np.full(160, 0.1)}):
        assert_allclose(WLSRegressor().fit(X, y, **options).coef_, expected)
    holed = np.where(rng.random((160, 40)) < 0.03, np.nan, y[:, None])
    model, kept = WLSRegressor(missing="gap").fit(X, holed), ~np.isnan(holed[:, 5])
    assert_allclose(model.coef_[5], LinearRegression().fit(X[kept], y[kept]).coef_)
    runs = np.arange(160) // 8
    within = LinearRegression().fit(np.c_[X, np.eye(20)[runs]], y).coef_[0]
    assert_allclose(WLSRegressor(whiten=False).fit(X, y, runs=runs).coef_, within)


def test_a_plain_lag_is_found_in_a_short_record():
    for seed in range(10):
        X, y = overlapping(30, seed)
        assert len(feedback_columns(Layout(3 * X + 1, None, None, True), y[:, None]))
        assert not len(feedback_columns(Layout(y[:, None], None, None, True), X))


def test_a_long_record_is_judged_by_its_end():
    X, y = lagged(20_000, 0)
    assert feedback_columns(Layout(X, None, None, True), y[:, None]).tolist() == [0]


@pytest.mark.slow
def test_exogenous_regressors_are_rarely_taken_for_feedback():
    rng, design, found = np.random.default_rng(0), make_design(200, ("block", "trend")), []
    for _ in range(200):
        x, volatility = rng.normal(size=202), np.exp(AR(0.97).sample(200, 1, rng))
        seasonal = AR([0] * 11 + [0.8]).sample(200, 2, rng)
        for X, y in (
            (design, FGN(0.9).sample(200, 8, rng)),
            (np.c_[x[2:], x[1:-1], x[:-2]], rng.normal(size=(200, 1)).cumsum(axis=0)),
            (volatility * x[2:, None], volatility * rng.standard_t(3, (200, 1))),
            (seasonal[:, :1], seasonal[:, 1:]),
        ):
            found.append(len(feedback_columns(Layout(X, None, None, True), y)) > 0)
    assert np.mean(found) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("draw", "truth"), [(overlapping, 0), (lagged, 0.9)])
def test_error_rates_with_features_made_from_y(draw, truth):
    models = (WLSRegressor().fit(*draw(300, seed)) for seed in range(120))
    rate = np.mean([model.contrast("x0", value=truth).p_value < 0.05 for model in models])
    assert rate < 0.06 + 2.5 * (0.06 * 0.94 / 120) ** 0.5
