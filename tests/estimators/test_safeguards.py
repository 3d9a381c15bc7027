"""Each safeguard of the default method, on the noise that needs it."""

import numpy as np
import pytest

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR, FGN
from tests.support import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def test_the_finest_bands_do_not_choose_the_model_for_slow_regressors():
    """No listed model has this fast peak. Without a cap on a band's df, the rate doubles."""
    noise = AR([0.3, -0.5], innovation_var=1.0) + AR(0.97, innovation_var=0.01)
    X = make_design(2048, "block", period=512)
    p = WLSRegressor("auto").fit(X, noise.sample(2048, 1000, 0)).contrast("x0").p_value
    assert_rate(p, 0.05, 0.5, 1.3)


def test_the_prior_does_not_pull_the_variance_of_an_unusual_noise():
    """Most listed models are more persistent. Without the bias correction the rate is 0.6."""
    X = make_design(128, ("block", "event"), random_state=0)
    model = WLSRegressor("auto").fit(X, FGN(0.3).sample(128, 20_000, 0))
    for column in ("x0", "x1"):
        assert_rate(model.contrast(column).p_value, 0.05, 0.85, 1.15)


def test_df_next_to_a_bound_of_the_family():
    """The delta method alone gives half the nominal rate here, and the nodes alone too much."""
    time = np.sort(np.random.default_rng(0).permutation(256)[:205])
    X, y = make_design(256, "block", period=20), FGN(0.1).sample(256, 40_000, 0)
    p = WLSRegressor().fit(X[time], y[time], time).contrast("x0").p_value
    assert_rate(p, 0.05, 0.9, 1.03)
