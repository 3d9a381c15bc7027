"""`noise_var_` is right, or warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwavelm import ARLSRegressor, BayesWaveletRegressor, PrewhitenRegressor, WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.inference._noise_variance import is_extrapolated
from skwavelm.noise import AR, ARMA, FGN

X = make_design(256, "block")
pytestmark = pytest.mark.filterwarnings("ignore:.*(end of its range|reject|wander)")


@pytest.mark.parametrize("noise", ["fgn", "arfima"])
@pytest.mark.parametrize("hurst", [0.05, 0.15, 0.7])
def test_the_published_wls_gives_the_variance(noise, hurst):
    model = WLSRegressor(noise, method="fadili").fit(X, FGN(hurst).sample(256, 100, 0))
    assert model.noise_var_.mean() == pytest.approx(1, abs=0.1)
    assert_allclose(model.noise_model().autocovariance(1), model.noise_var_[0])


@pytest.mark.parametrize(
    "model",
    [BayesWaveletRegressor(), BayesWaveletRegressor("fgn"), WLSRegressor("arfima")],
    ids=str,
)
def test_a_variance_that_is_far_too_large_warns(model):
    y = FGN(0.9).sample(256, 100, 0)
    model.fit(X, y).predict(X[:1], return_std=True)
    with pytest.warns(NoiseModelWarning, match="slower than the record"):
        variance = model.noise_var_
    unsure = is_extrapolated(model._fit)
    assert variance[~unsure].max() < 2.2
    assert np.median(variance[~unsure]) == pytest.approx(1, abs=0.25)
    assert "(?)" in str(model.fit(X, y[:, variance.argmax()]).summary())


@pytest.mark.parametrize("model", [ARLSRegressor(), PrewhitenRegressor()], ids=str)
def test_an_autoregression_warns_of_the_variance_that_long_memory_hides(model):
    model.fit(make_design(1024, "block"), FGN(0.9).sample(1024, 100, 0))
    with pytest.warns(NoiseModelWarning, match="too small"):
        assert model.noise_var_.mean() < 0.85
    assert is_extrapolated(model._fit).mean() > 0.75


@pytest.mark.parametrize("noise", [AR(0.7), AR([0.5, 0.3]), ARMA([0.8], [-0.4])], ids=str)
def test_short_memory_seldom_warns(noise):
    model = ARLSRegressor().fit(X, noise.sample(256, 2000, 0))
    assert is_extrapolated(model._fit).mean() < 0.02 + 2 * (0.02 / 2000) ** 0.5
    assert model._noise_var.mean() == pytest.approx(noise.autocovariance(1)[0], rel=0.05)


def test_a_given_exponent_leaves_no_doubt():
    model = WLSRegressor(FGN(0.97)).fit(X, FGN(0.97).sample(256, 20, 0))
    assert model.noise_var_.mean() == pytest.approx(1, abs=0.1)
