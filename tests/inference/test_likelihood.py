import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, stats
from statsmodels.stats.diagnostic import acorr_ljungbox

from skwavelm import WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.inference import _likelihood
from skwavelm.noise import AR, FGN
from tests.support import assert_rate, covariance

TIME = np.delete(np.arange(150), [5, 6, 7, 90, 130])
RUNS = np.where(TIME < 100, "a", "b")


@pytest.fixture(scope="module")
def fitted():
    X, y = (a[TIME] for a in make_regression(150, 2, noise=FGN(0.7), random_state=0))
    y[RUNS == "b"] += 5
    return WLSRegressor().fit(X, y, TIME, RUNS), X, y


def test_residuals_are_on_the_original_scale(fitted):
    model, X, y = fitted
    expected = y - X @ model.coef_.T - model.run_intercepts_.T[(RUNS == "b").astype(int)]
    assert_allclose(model.residuals(X, y, runs=RUNS), expected)
    assert_allclose(model.residuals(X[1:], y[1:]), (y - model.predict(X))[1:])


def test_likelihood_equals_the_dense_one(fitted):
    model, X, y = fitted
    left = model.residuals(X, y, runs=RUNS)
    laws = [
        stats.multivariate_normal(cov=covariance(model.noise_model(i), TIME, RUNS)) for i in (0, 1)
    ]
    expected = [law.logpdf(series) for law, series in zip(laws, left.T, strict=True)]
    assert_allclose(model.log_likelihood(X, y, time=TIME, runs=RUNS), expected)


def test_a_new_run_has_its_level_integrated_out(fitted):
    model, X, y = fitted
    rows = slice(0, 60, 2)  # every other step: the grid is the one of the fit
    law = stats.multivariate_normal(cov=covariance(model.noise_model(0), TIME[rows]))
    left = model.residuals(X[rows], y[rows])[:, 0]
    area = integrate.quad(lambda level: law.pdf(left - level), -12, 8, epsabs=0)[0]
    found = model.log_likelihood(X[rows], y[rows] + 1000, time=TIME[rows], runs=["new"] * 30)
    assert found[0] == pytest.approx(np.log(area))


def test_whitened_residuals_and_their_tests_equal_the_textbook_ones():
    X, y = make_regression(200, noise=FGN(0.7), random_state=0)
    model = WLSRegressor().fit(X, y)
    root = linalg.cholesky(covariance(model.noise_model(), np.arange(200)), lower=True)
    white = model.residuals(X, y, whiten=True)
    assert_allclose(white, linalg.solve(root, model.residuals(X, y)), atol=1e-9)
    found = model.diagnostics(X, y, lags=12)
    theirs = acorr_ljungbox(white, [12], boxpierce=True, model_df=1).iloc[0]
    ours = [found.ljung_box, found.ljung_box_p, found.box_pierce, found.box_pierce_p]
    assert_allclose(ours, theirs)
    with pytest.raises(ValueError, match="lags must"):
        model.diagnostics(X, y, lags=1)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_diagnostics_are_calibrated_and_have_power():
    X, y = make_regression(256, 1500, noise=FGN(0.7), missing=0.03, random_state=0)
    found = WLSRegressor(missing="gap").fit(X, y).diagnostics(X, y)
    assert_rate(found.ljung_box_p, 0.05, 0.7, 1.4)
    assert_rate(found.box_pierce_p, 0.05, 0.5, 1.2)
    assert_rate(found.band_p, 0.05, 0.6, 1.4)
    assert_allclose(found.band_ratio[:, :4].mean(axis=0), 1, atol=0.04)
    X, y = make_regression(256, 200, noise=AR([0.9, -0.5]), random_state=0)
    found = WLSRegressor().fit(X, y).diagnostics(X, y)
    for p in (found.ljung_box_p, found.box_pierce_p, found.band_p):
        assert np.mean(p < 0.05) > 0.95


def test_a_long_run_is_whitened_in_pieces_but_not_scored(monkeypatch):
    monkeypatch.setattr(_likelihood, "_LONGEST_RUN", 3000)
    X, y = make_regression(6000, noise=FGN(0.9), random_state=0)
    model = WLSRegressor().fit(X, y)
    white = model.residuals(X, y, whiten=True)
    assert white.var() == pytest.approx(1, abs=0.05)
    assert abs(np.corrcoef(white[1:], white[:-1])[0, 1]) < 3 / np.sqrt(6000)
    with pytest.raises(ValueError, match="shorter stretches"):
        model.log_likelihood(X, y)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("length", [10, 50])
def test_whiteness_tests_allow_for_the_levels_of_many_runs(length):
    runs, X = np.arange(200) // length, make_regression(200, random_state=0)[0]
    y = np.vstack([FGN(0.7).sample(length, 1500, run) for run in np.unique(runs)])
    found = WLSRegressor().fit(X, y, runs=runs).diagnostics(X, y, runs=runs)
    assert_rate(found.ljung_box_p, 0.05, 0.3, 1.4)
