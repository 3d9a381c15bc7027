"""Each safeguard of the default method, on the noise that needs it."""

import numpy as np
import pytest

from skwavelm import WLSRegressor
from skwavelm._bands._bands import misfit_p_value
from skwavelm.datasets import make_design
from skwavelm.noise import AR, ARFIMA, FGN, White
from tests.support import assert_rate, covariance, gls, with_ones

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


def test_weights_do_not_follow_the_residuals_too_closely():
    """Without tempering, the ratio is 1.15 and the test rejects 7.6% in place of 6.9%."""
    X, noise = make_design(40, ("block", "event"), period=10, random_state=0), AR(0.9)
    y = noise.sample(40, 20_000, 0)
    best = gls(with_ones(X), y, covariance(noise, np.arange(40)))[0][1]
    assert WLSRegressor("auto").fit(X, y).coef_[:, 1].var() < 1.13 * best.var()


@pytest.mark.parametrize("noise", ["auto", "fgn"])
def test_df_allow_for_the_estimated_scale(noise):
    X, y = make_design(60, "block", period=4), White(1.0).sample(60, 300, 0)
    assert WLSRegressor(noise).fit(X, y).contrast("x0").df.max() <= 58


def test_a_parameter_that_the_data_leave_open_has_the_error_of_its_range():
    X, y = make_design(64, "block"), White(1.0).sample(64, 100, 0)
    assert WLSRegressor("fgn+white").fit(X, y).hurst_stderr_.max() < 0.3


def test_a_random_walk_has_no_level():
    X, y = make_design(500, "block"), ARFIMA(1.2).sample(500, 20, 0)
    assert np.isinf(WLSRegressor("auto").fit(X, y).contrast("intercept").stderr).mean() > 0.5


def test_the_misfit_test_holds_in_bands_of_few_coefficients():
    counts = np.array([1.0, 2, 2, 4, 8])
    ratio = np.random.default_rng(0).chisquare(counts, (20_000, 5)) / counts
    assert_rate(misfit_p_value(ratio, counts, 0), 0.05, 0.85, 1.1)


def test_pooling_copies_of_a_series_gives_no_more_df_than_the_series():
    X, y = make_design(100, "block"), AR(0.5).sample(100, 1, 0)
    one, many = (WLSRegressor("auto", pool=True).fit(X, y * np.ones(k)) for k in (1, 300))
    assert many.contrast("x0").df[0] == pytest.approx(one.contrast("x0").df[0], rel=0.05)
