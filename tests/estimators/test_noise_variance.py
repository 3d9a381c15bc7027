"""`noise_var_` is right, or warns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwavelm import BayesWaveletRegressor, WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.inference._noise_variance import is_extrapolated
from skwavelm.noise import FGN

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


def test_a_given_exponent_leaves_no_doubt():
    model = WLSRegressor(FGN(0.97)).fit(X, FGN(0.97).sample(256, 20, 0))
    assert model.noise_var_.mean() == pytest.approx(1, abs=0.1)
