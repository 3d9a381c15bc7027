"""What ARLSRegressor and PrewhitenRegressor have in common."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from skwavelm import ARLSRegressor, GLSRegressor, PrewhitenRegressor, WLSRegressor
from skwavelm._solvers import _driver
from skwavelm.datasets import make_design, make_regression
from skwavelm.noise import AR
from tests.support import (
    assert_rate,
    assert_same_test,
    covariance,
    gls,
    with_ones,
    with_regressor_checks,
)

ESTIMATES = ["tukey", "multitaper", "pava", "ar", "raw"]
EVERY_KIND = [
    ARLSRegressor(),
    ARLSRegressor(2, bias_correction=False, missing="gap"),
    *(PrewhitenRegressor(a, strategy=s) for a in ESTIMATES for s in ("whiten", "color", "correct")),
]
both = pytest.mark.parametrize("regressor", [ARLSRegressor, PrewhitenRegressor])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@with_regressor_checks(EVERY_KIND)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "model",
    [
        ARLSRegressor(3, bias_correction=False),
        ARLSRegressor("aic", bias_correction=False),
        *(PrewhitenRegressor(a, bias_correction=False) for a in ESTIMATES),
    ],
    ids=repr,
)
def test_it_is_dense_gls_under_its_own_noise(model):
    X, y = make_regression(120, 2, n_confounds=2, noise=AR([0.4, 0.2]), random_state=0)
    time = np.delete(np.arange(120), [1, 2, 10, 11, 12, 14, 40, 67, 68, 71, 116])
    runs = np.searchsorted([70, 118], time, side="right")
    X, y = np.column_stack([X, np.eye(120)[:, [0, 13, 30]]])[time], y[time]
    model.fit(X, y, time, runs)
    design = np.column_stack([X, np.eye(3)[runs]])
    coef, unit, squares = gls(design, y[:, 1], covariance(model.noise_model(1), time, runs))
    df = len(time) - 10
    assert_allclose(model.coef_[1], coef[:7], atol=1e-9)
    assert_allclose(model.coef_stderr_[1], np.sqrt(np.diag(unit))[:7], rtol=1e-8)
    assert squares == pytest.approx(df)
    picks = [0, 1, 5]
    joint = model.contrast(np.eye(7)[picks])
    wald = coef[picks] @ np.linalg.solve(unit[np.ix_(picks, picks)], coef[picks]) / 3
    assert joint.p_value[1] == pytest.approx(stats.f.sf(wald, 3, df), rel=1e-5, abs=0)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("model", EVERY_KIND, ids=repr)
def test_extreme_noise_gets_a_valid_model(model):
    rng, time = np.random.default_rng(0), np.delete(np.arange(70), [5, 20, 21, 22, 50])
    white = rng.normal(size=70)
    shapes = [
        white.cumsum(),
        (-1) ** np.arange(70) + white / 100,
        np.sin(np.arange(70)) + white / 9,
    ]
    y = np.column_stack([*shapes, np.arange(70) == 30, np.diff(white, prepend=0)])[time]
    X = rng.normal(size=(65, 2))
    model = clone(model).fit(X, y, time)
    for target in range(5):
        assert np.linalg.eigvalsh(covariance(model.noise_model(target), time)).min() > 0
    assert np.isfinite(model.contrast(np.eye(2)).p_value).all()
    again = clone(model).fit(X * [1e6, 1], y[:, :3] * 1e-7, time)
    assert_allclose(again.contrast("x0").stat, model.contrast("x0").stat[:3], rtol=1e-4)


@both
def test_likelihood_forecast_and_variance_follow_the_noise_model(regressor):
    X, y = make_regression(150, noise=AR([0.4, 0.3]), random_state=0)
    model = regressor().fit(X[:147], y[:147])
    V, left = covariance(model.noise_model(), np.arange(150)), y - model.predict(X)
    assert model.noise_var_ == pytest.approx(V[0, 0])
    assert model.log_likelihood(X, y) == pytest.approx(
        stats.multivariate_normal.logpdf(left, cov=V)
    )
    mean, std = model.forecast(X[147:], X_past=X[:147], y_past=y[:147], return_std=True)
    weights = np.linalg.solve(V[:147, :147], V[:147, 147:]).T
    assert_allclose(mean, model.predict(X[147:]) + weights @ left[:147])
    known = np.diag(V[147:, 147:] - weights @ V[:147, 147:])
    assert ((std**2 > known) & (std**2 < 1.2 * known)).all()


@both
def test_hurst_is_that_of_the_best_fgn(regressor, problem):
    ours, wavelets = regressor().fit(*problem), WLSRegressor().fit(*problem)
    assert_allclose(ours.hurst_, wavelets.hurst_)
    assert_allclose(ours.hurst_stderr_, wavelets.hurst_stderr_)


@both
def test_whiteness_is_accepted_for_the_right_model_only(regressor):
    X, y = make_regression(300, 300, noise=AR([0.5, -0.3]), random_state=0)
    model = regressor().fit(X, y)
    assert_rate(model.diagnostics(X, y, lags=30).ljung_box_p, 0.05, 0.4, 1.5)
    assert (model.diagnostics(X, y.cumsum(axis=0)).ljung_box_p < 0.01).all()


@pytest.mark.filterwarnings("ignore:.*wander like a random walk")  # a few in thousands seem to
@pytest.mark.parametrize(("regressor", "most"), [(ARLSRegressor, 1.25), (PrewhitenRegressor, 1.4)])
@pytest.mark.parametrize(
    ("coef", "confounds", "censored"),
    [
        ([0.4, 0.2], 0, 0),
        pytest.param([0.8], 0, 0.3, marks=pytest.mark.slow),
        pytest.param([0.5], 36, 0, marks=pytest.mark.slow),
    ],
)
def test_false_positives_and_power(regressor, most, coef, confounds, censored):
    rng, noise = np.random.default_rng(0), AR(coef)
    time = np.sort(rng.permutation(200)[: round(200 * (1 - censored))])
    X = make_design(200, ("block", "event"), n_confounds=confounds, random_state=rng)[time]
    y = noise.sample(200, 3000, rng)[time]
    model = regressor().fit(X, y, time)
    for contrast in ("x0", "x1", ["x0", "x1"]):
        assert_rate(model.contrast(contrast).p_value, 0.05, 0.7, most)
    # GLS with the true noise would find this effect four times in five.
    effect = 2.8 * np.sqrt(gls(with_ones(X), y[:, 0], covariance(noise, time))[1][1, 1])
    found = regressor().fit(X, y[:, :500] + effect * X[:, [1]], time).contrast("x1")
    assert np.mean(found.p_value < 0.05) > 0.65


@both
@pytest.mark.slow
def test_many_confounds_bias_only_the_published_method(regressor):
    X, y = make_regression(200, 400, n_confounds=36, noise=AR(0.5), random_state=0)
    first = {}
    for corrected in (False, True):
        model = regressor(bias_correction=corrected).fit(X, y)
        first[corrected] = np.mean([model.noise_model(i).correlation([1])[0] for i in range(400)])
    assert first[True] == pytest.approx(0.5, abs=0.03)
    assert first[False] < 0.4


@both
@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_single_precision_moves_nothing_that_matters(regressor, monkeypatch):
    rng, time = np.random.default_rng(0), np.delete(np.arange(256), [9, 100, 101])
    coefs = [0.3], [0.95], [0.999], [-0.99], [0.5, -0.99], [1.9, -0.95]
    y = np.hstack([AR(coef).sample(256, 10, rng) for coef in coefs])[time]
    X = make_design(256, "block", n_confounds=3, random_state=rng)[time]
    double = regressor().fit(X, y, time).contrast("x0")
    monkeypatch.setattr(_driver, "_SINGLE_FROM", 0)
    single = regressor().fit(X, y, time).contrast("x0")
    assert (single.effect != double.effect).any()
    assert (np.abs(single.effect - double.effect) < 5e-3 * double.stderr).all()
    assert_allclose(single.stderr, double.stderr, rtol=5e-3)


def test_order_zero_is_least_squares():
    X, y = make_regression(80, 3, noise=AR(0.1), random_state=0)
    ours, white = ARLSRegressor(0).fit(X, y), GLSRegressor("white").fit(X, y)
    for contrast in ("x0", np.eye(2)):
        assert_same_test(ours.contrast(contrast), white.contrast(contrast))
