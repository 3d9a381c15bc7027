"""noise="auto", pooling and the rejection warning, by simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm._bands._table import BandTable
from skwavelm._problem._layout import Layout
from skwavelm._solvers.wls._pooling import independent_share
from skwavelm.datasets import make_design, make_regression
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import AR, ARFIMA, FGN, White
from skwavelm.noise._catalogue import Catalogue
from tests.support import assert_rate, covariance, generalised_covariance, gls, with_ones

quiet = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

FLICKER_AND_WHITE = ARFIMA(0.5, innovation_var=1.0) + White(2.0)


@quiet
@pytest.mark.parametrize(
    "noise",
    [FGN(0.3), FGN(0.8), AR(0.7, innovation_var=0.5) + White(), FGN(0.9) + White()],
    ids=repr,
)
def test_false_positives_and_pooled_power(noise):
    X, y = make_regression(256, 6000, kinds=("block", "event"), coef=0, noise=noise, random_state=0)
    unit = gls(with_ones(X), y, covariance(noise, np.arange(256)))[1]
    effect = 2.8 * np.sqrt(np.diag(unit)[:2])
    y_active = y + (X @ effect)[:, None]
    oracle = np.mean(
        gls(with_ones(X), y_active, covariance(noise, np.arange(256)))[0][:2].T / effect > 0.7,
        axis=0,
    )
    for pool in (False, True):
        null, active = (WLSRegressor("auto", pool=pool).fit(X, target) for target in (y, y_active))
        for column, best in zip(("x0", "x1"), oracle, strict=True):
            assert_rate(null.contrast(column).p_value, 0.05, 0.75, 1.25)
            assert np.mean(active.contrast(column).p_value < 0.05) > best - (0.04 if pool else 0.08)
        assert_rate(null.contrast(np.eye(2)).p_value, 0.05, 0.7, 1.25)


@quiet
@pytest.mark.parametrize(
    ("noise", "family"),
    [
        (ARFIMA(0.4, innovation_var=1.0), "arfima"),
        (FLICKER_AND_WHITE, "arfima+white"),
        (White(1.0), "white"),
        (AR(0.6, innovation_var=1.0), "ar1"),
    ],
    ids=repr,
)
def test_trend_intervals_cover_without_being_wide(noise, family):
    rng = np.random.default_rng(0)
    time = np.sort(rng.permutation(500)[:400])
    X, y = time[:, None] / 500, noise.sample(500, 2000, rng)[time]
    assert_rate(WLSRegressor(family).fit(X, y, time).contrast("x0").p_value, 0.05, 0.4, 1.6)
    test = WLSRegressor("auto").fit(X, y, time).contrast("x0")
    assert_rate(test.p_value, 0.05, 0, 1.6)
    oracle = np.sqrt(gls(with_ones(X), y, generalised_covariance(noise, time))[1][0, 0])
    # Allowing for a random walk that white noise hides takes at least 4 standard errors.
    assert np.median(test.conf_int()[1] - test.effect) < 2.8 * 1.96 * oracle
    if family != "arfima+white":
        test = WLSRegressor("stationary").fit(X, y, time).contrast("x0")
        assert_rate(test.p_value, 0.05, 0.3, 1.6)
        assert np.median(test.conf_int()[1] - test.effect) < 1.5 * 1.96 * oracle


def test_the_catalogue_tabulates_the_models_that_it_names():
    catalogue = Catalogue(90, stationary=True)
    sums = np.random.default_rng(0).normal(size=(2, 90))
    covariances = catalogue.covariance(catalogue.nodes, 90)
    assert_allclose(catalogue.project(sums), covariances @ sums.T, atol=1e-10)
    assert_allclose(catalogue.variance(catalogue.nodes), covariances[:, 0])
    for node, expected in zip(catalogue.nodes[::17], covariances[::17], strict=True):
        assert_allclose(catalogue.model(node, 3.0).autocovariance(90), 3 * expected, atol=1e-12)


@pytest.mark.parametrize("dtype", [float, np.float32])
def test_averaging_equals_the_plain_weighted_sums(dtype):
    rng = np.random.default_rng(0)
    counts, prior = np.array([60, 30, 14.5, 3]), rng.random(50)
    expected, variances = counts * rng.uniform(0.5, 2, (50, 4)), rng.uniform(1, 9, (50, 2))
    power = rng.chisquare(counts, (7, 4)) * 1e90
    scale = (power[:, None] * counts / expected).sum(axis=2) / counts.sum()
    densities = stats.gamma.logpdf(
        power[:, None], counts / 2, scale=2 * scale[:, :, None] * expected / counts
    )
    weight = prior * np.exp(
        densities.sum(axis=2) - densities.sum(axis=2).max(axis=1, keepdims=True)
    )
    weight /= weight.sum(axis=1, keepdims=True)
    logs = np.log(scale[:, :, None] * variances)
    mean = np.einsum("th,thq->tq", weight, logs)
    table = BandTable(expected, counts, True, dtype)
    found = table.log_variance_moments(power, np.zeros(7), variances, prior)
    best = table.best(power, np.zeros(7), prior)
    assert_allclose(
        table.log_variance_moments(power, np.zeros(7), variances, prior, best), found, 1e-4
    )
    assert_allclose(
        found, [mean, np.einsum("th,thq->tq", weight, (logs - mean[:, None]) ** 2)], atol=1e-5
    )
    assert table.best(power, np.zeros(7), prior).tolist() == weight.argmax(axis=1).tolist()


def test_the_model_that_is_reported_describes_the_noise():
    noise = AR(0.8) + White(2.0)
    X, y = make_regression(4000, noise=noise, random_state=0)
    model = WLSRegressor("auto").fit(X, y)
    frequencies = [0.02, 0.1, 0.3]
    assert_allclose(
        model.noise_model().spectrum(frequencies), noise.spectrum(frequencies), rtol=0.25
    )
    assert model.noise_var_ == pytest.approx(model.noise_model().autocovariance(1)[0])
    with pytest.warns(NoiseModelWarning, match='1 of 1 .* reject the noise model.*noise="auto"'):
        as_fgn = WLSRegressor().fit(X, y)
    assert model.hurst_ == pytest.approx(as_fgn.hurst_)


def test_rejection_is_told_once_and_only_when_it_is_more_than_chance():
    X, y = make_regression(512, 3000, noise=FGN(0.6), missing=0.1, random_state=0)
    WLSRegressor(missing="gap").fit(X, y)
    y[:, :600] = AR([0.7, -0.6]).sample(512, 600, 0)
    with pytest.warns(NoiseModelWarning, match="of 3000 target.*reject") as caught:
        WLSRegressor(missing="gap").fit(X, y)
    assert len(caught) == 1


def test_pooling_a_family_sharpens_its_estimates():
    X, y = make_regression(128, 500, noise=FGN(0.6), random_state=0)
    alone, pooled = (WLSRegressor(pool=pool).fit(X, y) for pool in (False, True))
    assert pooled.hurst_.mean() == pytest.approx(0.6, abs=0.02)
    assert pooled.hurst_.std() < alone.hurst_.std() / 3
    assert np.median(pooled.contrast("x1").df) > 3 * np.median(alone.contrast("x1").df)


@quiet
def test_pooling_keeps_two_kinds_of_target_apart_and_skips_unusable_ones():
    X = make_design(256, "block")
    y = np.hstack([FGN(0.3).sample(256, 3000, 0), AR(0.8).sample(256, 3000, 1), np.zeros((256, 1))])
    y[:40, ::2] = np.nan
    with pytest.warns(DataWarning, match="1 of 6001"):
        p = WLSRegressor("auto", pool=True, missing="gap").fit(X, y).contrast("x0").p_value
    for kind in np.split(p[:-1], 2):
        assert_rate(kind, 0.05, 0.8, 1.25)


def test_copies_of_one_series_count_as_one_when_pooling():
    rng = np.random.default_rng(0)
    assert independent_share(rng.normal(size=(300, 100))) > 0.9
    assert independent_share(rng.normal(size=(300, 1)) * np.ones(100)) == pytest.approx(
        0.01, rel=0.02
    )


def test_without_a_level_only_stationary_models_are_offered():
    X, y = make_regression(200, 50, noise=ARFIMA(1.0), random_state=0)
    assert not Layout(X, None, None, False).design().fits_levels
    with pytest.warns(NoiseModelWarning):
        model = WLSRegressor("auto", fit_intercept=False).fit(X, y)
    assert all(np.isfinite(model.noise_model(i).autocovariance(2)).all() for i in range(50))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GLSRegressor("auto"), "is for WLSRegressor"),
        (WLSRegressor("auto", method="fadili"), 'Use method="reml"'),
        (WLSRegressor(method="fadili", pool=True), "pool=True needs"),
    ],
)
def test_where_it_does_not_apply(problem, model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*problem)
