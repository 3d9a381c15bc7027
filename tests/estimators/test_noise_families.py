"""Sums, fixed parameters, non-stationary noise and users' own models, in both regressors."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tsa.arima.model import ARIMA

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.noise import AR, ARFIMA, ARMA, FGN, Matern, Noise, White
from tests.support import assert_rate, covariance, generalised_covariance, gls, with_ones

both = pytest.mark.parametrize("make", [WLSRegressor, GLSRegressor])
quiet = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


class Cauchy(Noise):
    bounds: ClassVar = {"width": (0.1, 100.0, "log")}

    def __init__(self, width=None, variance=None):
        self.width = width
        self.variance = variance

    def correlation(self, lags):
        return 1 / (1 + lags / self.width)


CASES = [
    ("fgn+white", FGN(0.9) + White(0.5)),
    ("arfima+white", ARFIMA(0.7) + White(2.0)),
    ("ar1", AR(-0.5)),
    ("arma11", ARMA(0.8, -0.4)),
    (AR(order=2), AR([1.0, -0.4])),
    (Matern(nu=1.5) + White(), Matern(6.0, nu=1.5) + White(0.3)),
    (FGN() + White(0.5), FGN(0.9, variance=2.0) + White(0.5)),
    (AR() + FGN(0.9) + White(), AR(0.7) + FGN(0.9) + White()),
    (Cauchy() + White(), Cauchy(4.0) + White(0.5)),
]


@both
@pytest.mark.parametrize(("family", "truth"), CASES, ids=repr)
@pytest.mark.slow
def test_the_spectrum_is_recovered(make, family, truth):
    X, y = make_regression(8000 if make is WLSRegressor else 700, noise=truth, random_state=0)
    model = pickle.loads(pickle.dumps(make(family).fit(X, y)))
    frequencies = [0.03, 0.1, 0.3]
    tolerance = 4 * np.sqrt(2 / (0.06 * len(y)))  # the slowest of those octaves has the fewest df
    assert_allclose(
        model.noise_model().spectrum(frequencies), truth.spectrum(frequencies), rtol=tolerance
    )
    assert model.converged_
    assert abs(model.coef_[0] - 1) < 4 * model.coef_stderr_[0]


@quiet
@pytest.mark.parametrize(("family", "truth"), CASES[:7], ids=repr)
def test_false_positives_and_power(family, truth):
    X, y = make_regression(400, 2500, kinds=("block", "event"), coef=0, noise=truth, random_state=0)
    effect = 2.8 * WLSRegressor(family).fit(X, y).coef_[:, 1].std()
    model = WLSRegressor(family).fit(X, y + effect * X[:, 1:])
    assert_rate(model.contrast("x0").p_value, 0.05, 0.75, 1.25)
    assert np.mean(model.contrast("x1").p_value < 0.05) > 0.74


def test_arma_by_maximum_likelihood_equals_statsmodels():
    X, y = make_regression(300, noise=ARMA(0.7, 0.3), missing=0.05, random_state=0)
    model = GLSRegressor("arma11", method="ml", missing="gap").fit(X, y)
    theirs, noise = ARIMA(y, X, (1, 0, 1)).fit(), model.noise_model()
    ours = np.r_[model.intercept_, model.coef_, noise.ar, noise.ma, model.innovation_var_]
    assert_allclose(ours, theirs.params, atol=1e-3)
    assert model.log_likelihood(X, y) == pytest.approx(theirs.llf, abs=1e-4)


def test_a_fixed_variance_is_kept_and_the_rest_is_the_dense_optimum():
    X, y = make_regression(150, noise=FGN(0.85, variance=3.0) + White(1.0), random_state=0)

    def deviance(log_variance):
        V = covariance(FGN(0.85, variance=np.exp(log_variance)) + White(1.0), np.arange(150))
        _, unit, squares = gls(with_ones(X), y, V)
        return np.linalg.slogdet(V)[1] - np.linalg.slogdet(unit)[1] + squares

    best = np.exp(optimize.minimize_scalar(deviance, bounds=(-3, 3)).x)
    for make, tolerance in ((GLSRegressor, 1e-4), (WLSRegressor, 0.15)):
        slow, white = make(FGN(0.85) + White(1.0)).fit(X, y).noise_model().components
        assert (slow.hurst, white.variance) == (0.85, 1.0)
        assert slow.variance == pytest.approx(best, rel=tolerance)


@both
def test_a_random_walk_is_least_squares_on_differences_and_has_no_level(make):
    X, y = make_regression(200, noise=ARFIMA(1.0), random_state=0)
    model = make(ARFIMA(1.0)).fit(X, y)
    coef, unit, squares = gls(np.diff(X, axis=0), np.diff(y), np.eye(199))
    assert_allclose(model.coef_, coef, rtol=1e-6)
    assert_allclose(model.coef_stderr_**2, np.diag(unit) * model.innovation_var_, rtol=1e-6)
    assert model.innovation_var_ == pytest.approx(squares / 197, rel=0.15)
    assert model.noise_var_ == pytest.approx(model.innovation_var_ * (200**2 - 1) / (6 * 200))

    level = model.contrast("intercept")
    assert (level.stderr, level.p_value, *level.conf_int()) == (np.inf, 1, -np.inf, np.inf)
    assert "unidentified" in str(model.summary())
    with pytest.raises(ValueError, match="Leave the intercept out"):
        model.contrast(["x0", "intercept"])
    assert model.log_likelihood(X, y + 50) == pytest.approx(model.log_likelihood(X, y))


@pytest.mark.parametrize("d", [0.5, 0.8, 1.2])
@pytest.mark.parametrize("n", [300, 800])
@quiet
@pytest.mark.slow
def test_non_stationary_noise_with_holes(d, n):
    noise = ARFIMA(d, innovation_var=1.0)
    X, y = make_regression(n, 4000, coef=0, noise=noise, missing=0.2, random_state=0)
    model, time = (
        WLSRegressor("arfima", missing="gap").fit(X, y),
        np.flatnonzero(~np.isnan(y[:, 0])),
    )
    assert model.hurst_.mean() == pytest.approx(d + 0.5, abs=0.02)
    assert_rate(model.contrast("x0").p_value, 0.05, 0.8, 1.25)
    assert_rate(model.contrast("x1").p_value, 0.05, 0.6, 1.25)
    best = gls(with_ones(X[time]), y[time], generalised_covariance(noise, time))[0][:2]
    assert (model.coef_.std(axis=0) < 1.08 * best.std(axis=1)).all()


@both
def test_hurst_is_the_larger_of_two_or_else_that_of_fgn(make):
    X, y = make_regression(300, noise=FGN(0.7), random_state=0)
    assert make(FGN(0.6) + ARFIMA(0.25)).fit(X, y).hurst_ == 0.75
    assert make("ar1").fit(X, y).hurst_ == pytest.approx(WLSRegressor().fit(X, y).hurst_)


def test_a_faulty_correlation_is_named(problem):
    class Growing(Cauchy):
        def correlation(self, lags):
            return 1 + lags / self.width

    with pytest.raises(ValueError, match=r"Growing\.correlation must return"):
        WLSRegressor(Growing()).fit(*problem)
