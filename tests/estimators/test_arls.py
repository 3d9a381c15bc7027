import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.regression.linear_model import GLSAR

from skwavelm import ARLSRegressor, GLSRegressor, HighPassFilter
from skwavelm._solvers.time_domain import _cochrane_orcutt
from skwavelm.datasets import make_design, make_regression
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import AR
from tests.support import covariance, gls, with_ones


@pytest.mark.parametrize("coef", [[0.7], [0.5, 0.2, -0.3]])
def test_agrees_with_statsmodels_on_a_long_series(coef):
    X, y = make_regression(10_000, kinds=("block", "event"), noise=AR(coef), random_state=0)
    ours = ARLSRegressor(len(coef), bias_correction=False).fit(X, y)
    theirs = GLSAR(y, with_ones(X), rho=len(coef)).iterative_fit(maxiter=10)
    assert_allclose(ours.ar_coef_, theirs.model.rho, atol=1e-3)
    assert_allclose(ours.coef_stderr_, theirs.bse[:2], rtol=3e-3)
    assert (np.abs(ours.coef_ - theirs.params[:2]) < 0.05 * ours.coef_stderr_).all()


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_it_maximises_the_exact_likelihood(method):
    X, y = make_regression(150, n_confounds=8, noise=AR([0.5, 0.2]), missing=0.2, random_state=0)
    ours = ARLSRegressor(2, bias_correction=method == "reml", missing="gap").fit(X, y)
    exact = GLSRegressor(AR(order=2), method=method, missing="gap").fit(X, y)
    assert_allclose(ours.ar_coef_, exact.noise_model().coef, atol=3e-3)
    if method == "reml":
        assert ours.contrast("x0").df == pytest.approx(exact.contrast("x0").df, rel=0.25)


@pytest.mark.parametrize(("rule", "share"), [("bic", 0.93), ("pacf", 0.85), ("aic", 0.6)])
def test_each_target_gets_its_own_order(rule, share):
    rng, coefs = np.random.default_rng(0), [[], [0.5], [0.5, -0.3], [0.3, 0.3, -0.3]]
    X = rng.normal(size=(600, 2))
    model = ARLSRegressor(rule).fit(X, np.hstack([AR(c).sample(600, 100, rng) for c in coefs]))
    assert ((np.arange(4) == model.order_.reshape(4, 100).T).mean(axis=0) > share).all()
    assert_array_equal(model.ar_coef_ != 0, np.arange(6) < model.order_[:, None])
    assert_allclose(model.ar_coef_[300:].mean(axis=0), [0.3, 0.3, -0.3, 0, 0, 0], atol=0.02)


def test_the_criterion_is_minimised_over_all_orders():
    X, y = make_regression(200, 40, noise=AR([0.3, 0, 0, 0.2]), random_state=0)
    deviance = []
    for order in range(7):
        model = ARLSRegressor(order, bias_correction=False).fit(X, y)
        deviance.append(-2 * model.log_likelihood(X, y) + order * np.log(200))
    chosen = ARLSRegressor(bias_correction=False).fit(X, y).order_
    assert len(set(chosen)) > 2
    assert_array_equal(chosen, np.argmin(deviance, axis=0))


@pytest.mark.filterwarnings("ignore:.*wander like a random walk")
@pytest.mark.parametrize("coef", [[0.5], [0.5, 0.3], [0.99]])
def test_a_chosen_order_is_fitted_as_well_as_a_given_one(coef):
    X, y = make_regression(200, 100, n_confounds=10, noise=AR(coef), random_state=0)
    chosen, given = ARLSRegressor().fit(X, y), ARLSRegressor(len(coef)).fit(X, y)
    same = chosen.order_ == len(coef)
    assert same.sum() > 80
    moved = np.abs(chosen.ar_coef_[:, : len(coef)] - given.ar_coef_)[same]
    assert (moved < 0.1 * given.ar_coef_.std(axis=0)).all()
    assert (np.abs(chosen.coef_ - given.coef_) < 0.05 * given.coef_stderr_)[same].all()


def test_pacf_stops_at_a_gap_and_max_order_is_kept():
    X, y = make_regression(1000, noise=AR([0.3, 0, 0, 0.5]), random_state=0)
    assert ARLSRegressor().fit(X, y).order_ == 4
    with pytest.warns(NoiseModelWarning, match="seasonal dependence"):
        assert ARLSRegressor(max_order=2).fit(X, y).ar_coef_.shape == (2,)
    X, y = make_regression(1000, 20, noise=AR([0, 0, 0.5]), random_state=0)
    with pytest.warns(NoiseModelWarning, match="seasonal dependence"):
        assert np.median(ARLSRegressor("pacf").fit(X, y).order_) == 0
    assert np.median(ARLSRegressor("bic").fit(X, y).order_) == 3


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("order", [1, 20])
def test_tiny_values_near_a_unit_root(order):
    X, y = make_regression(400, 5, noise=AR(0.999), random_state=0)
    plain, tiny, again = (ARLSRegressor(order).fit(X, y * s) for s in (1, 1e-7, 1e-7))
    assert all(np.abs(np.roots(np.r_[1, -coef])).max() < 1 for coef in tiny.ar_coef_)
    assert_array_equal(tiny.ar_coef_, again.ar_coef_)
    assert_allclose(tiny.ar_coef_, plain.ar_coef_, atol=1e-5)


def test_a_target_without_noise_has_no_order(problem):
    X, y = problem
    y[:, 0] = 1
    with pytest.warns(DataWarning, match="fitted exactly"):
        model = ARLSRegressor(1).fit(X, y)
    assert model.order_.tolist() == [-1, 1, 1]
    assert np.isnan(model.ar_coef_[:, 0]).tolist() == [True, False, False]


def test_running_out_of_rounds_is_reported(monkeypatch):
    monkeypatch.setattr(_cochrane_orcutt, "_MOST_ROUNDS", 1)
    X, y = make_regression(100, 5, n_confounds=20, noise=AR([0.5, 0.3]), random_state=0)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        assert not ARLSRegressor(3).fit(X, y).converged_.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"order": "hqc"}, "'bic'"), ({"order": 131}, "131 sample"), ({"max_order": 0}, "max_order")],
)
def test_bad_options(problem, options, message):
    with pytest.raises(ValueError, match=message):
        ARLSRegressor(**options).fit(*problem)


def test_tests_of_a_white_target_allow_for_two_lags():
    X, y = make_regression(200, 50, n_confounds=20, noise=AR(0.05), random_state=0)
    chosen, second = ARLSRegressor().fit(X, y), ARLSRegressor(2).fit(X, y)
    white = chosen.order_ == 0
    assert white.sum() > 40
    ours, wanted = chosen.contrast("x0"), second.contrast("x0")
    assert np.median(np.abs(ours.stderr / wanted.stderr - 1)[white]) < 0.01
    assert np.median(np.abs(ours.df / wanted.df - 1)[white]) < 0.03


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*wander like a random walk")
@pytest.mark.parametrize("coef", [[0.8], [0.4, 0.2]])
def test_false_positives_with_confounds_and_censoring(coef):
    rng, noise = np.random.default_rng(0), AR(coef)
    time = np.flatnonzero(np.repeat(rng.permutation(50) >= 15, 4))
    X = make_design(200, ("block", "event", "trend"), n_confounds=36, random_state=rng)[time]
    y = noise.sample(200, 1500, rng)[time]
    model = ARLSRegressor().fit(X, y, time)
    exact, variances, _ = gls(with_ones(X), y, covariance(noise, time))
    for column in range(3):
        # The error of GLS under the true noise is independent of the residuals: integrate it out.
        test, spread = model.contrast(f"x{column}"), np.sqrt(variances[column, column])
        offset = test.effect - exact[column]
        limit = stats.t.isf(0.025, test.df) * test.stderr
        chance = stats.norm.sf([limit - offset, limit + offset], scale=spread).sum(axis=0)
        assert 0.8 < chance.mean() / 0.05 < 1.25


@pytest.mark.filterwarnings("ignore:.*wander like a random walk")
@pytest.mark.parametrize(("n", "kept", "order"), [(200, 140, 20), (200, 140, 10), (64, 64, 21)])
def test_a_high_order_finds_the_maximum(n, kept, order):
    rng = np.random.default_rng(0)
    time = np.sort(rng.permutation(n)[:kept])
    X, y = rng.normal(size=(kept, 2)), AR(0.9).sample(n, 20, rng)[time]
    model = ARLSRegressor(order).fit(X, y, time)
    assert np.isfinite(model.coef_stderr_).all()
    assert model.innovation_var_.max() < 2


def test_a_strong_seasonal_lag_is_found():
    X, y = make_regression(600, 5, noise=AR([0] * 11 + [0.9]), random_state=0)
    assert_allclose(ARLSRegressor(12).fit(X, y).ar_coef_[:, -1], 0.9, atol=0.06)


def test_a_rule_tries_no_lag_beyond_the_runs():
    X, y = make_regression(60, 3, kinds=("event",), noise=AR(0.1), random_state=0)
    runs = np.arange(60)
    chosen, white = (ARLSRegressor(p, fit_intercept=False).fit(X, y, runs=runs) for p in ("bic", 0))
    assert_allclose(chosen.coef_stderr_, white.coef_stderr_)


@pytest.mark.filterwarnings("ignore:.*wander like a random walk")
def test_frequencies_that_the_drift_hides_do_not_widen_the_errors():
    X, y = make_regression(200, 200, kinds=("event",), noise=AR(0.5), random_state=0)
    model = ARLSRegressor(2, drift=HighPassFilter(12)).fit(X, y)
    assert np.median(model.coef_stderr_) < 1.2 * model.coef_.std()
