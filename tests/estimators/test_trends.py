"""Trend tests under noise="auto" and "stationary", and what the summary says of them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwavelm import ARLSRegressor, GLSRegressor, HighPassFilter, WLSRegressor
from skwavelm._bands._table import BandTable
from skwavelm._warnings import _wandering
from skwavelm.datasets import make_design
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.inference._explain import noise_in_words, why_wide
from skwavelm.noise import AR, ARFIMA, FGN, White
from skwavelm.noise._catalogue import Catalogue
from tests.support import assert_rate

quiet = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def line(n):
    return np.linspace(-1, 1, n)[:, None]


def hidden_walk(n, cycles):
    return ARFIMA(1.0, innovation_var=1.0) + White((n / (2 * np.pi * cycles)) ** 2)


def words(model):
    return " ".join(str(model.summary()).split())


@pytest.mark.parametrize(
    ("option", "n", "least_power", "most_false"),
    [
        ("auto", 30, (0.25, 0.65), 0.07),
        ("stationary", 30, (0.7, 0.99), 0.08),
        pytest.param("auto", 20, (0.2, 0.65), 0.07, marks=pytest.mark.slow),
        pytest.param("auto", 45, (0.25, 0.65), 0.07, marks=pytest.mark.slow),
        pytest.param("auto", 100, (0.29, 0.82), 0.07, marks=pytest.mark.slow),
        pytest.param("auto", 300, (0.29, 0.79), 0.07, marks=pytest.mark.slow),
        pytest.param("stationary", 20, (0.65, 0.98), 0.08, marks=pytest.mark.slow),
        pytest.param("stationary", 100, (0.8, 0.99), 0.08, marks=pytest.mark.slow),
    ],
)
def test_power_and_false_positives(script, option, n, least_power, most_false):
    study, series = script("benchmarks/trend_power.py"), 3000
    names = ["white", "AR(0.5)", "AR(0.8)", "d = 0.2", "d = 0.4"]
    names = list(study["noises"](n)) if option == "auto" else names
    rates = list(study["rejections"](option, n, names, series, np.random.default_rng(0)).values())
    assert np.all(rates[:2] >= stats.binom.ppf(0.01, series, least_power) / series)
    assert 0.04 < max(rates[2:]) <= stats.binom.isf(0.003, series, most_false) / series


@quiet
def test_a_step_and_a_trend_with_holes_and_runs_allow_for_a_hidden_walk():
    time = np.sort(np.random.default_rng(0).permutation(150)[:120])
    y = hidden_walk(150, 2).sample(150, 6000, 0)[time]
    step = WLSRegressor("auto").fit(time[:, None] > 75, y, time)
    assert_rate(step.contrast("x0").p_value, 0.05, 0.5, 1.4)
    both, runs = np.tile(time, 2), np.repeat([0, 1], 120)
    trend = WLSRegressor("auto").fit(both[:, None], np.vstack(np.hsplit(y, 2)), both, runs)
    assert_rate(trend.contrast("x0").p_value, 0.05, 0.5, 1.4)


@quiet
def test_only_trends_use_the_trend_prior_and_it_is_stored():
    X, y = make_design(128, ("block", "event", "trend"), random_state=0), AR(0.5).sample(128, 20, 0)
    model = WLSRegressor("auto").fit(X, y)
    stderr, loaded = model.coef_stderr_, pickle.loads(pickle.dumps(model))
    for i in range(3):
        assert_allclose(loaded.contrast(f"x{i}").stderr, stderr[:, i], rtol=1e-4)
    loaded._fit.space.trend_prior = None
    plain = np.column_stack([loaded.contrast(f"x{i}").stderr for i in range(3)])
    assert_allclose(plain[:, :2], stderr[:, :2], rtol=1e-4)
    assert np.abs(plain[:, 2] / stderr[:, 2] - 1).mean() > 0.05


def test_a_prior_for_each_contrast_equals_one_contrast_at_a_time():
    rng = np.random.default_rng(0)
    counts, priors = np.array([30, 14.5, 3]), rng.random((50, 2))[:, [0, 1, 0]]
    table = BandTable(counts * rng.uniform(0.5, 2, (50, 3)), counts, True)
    data, variances = (rng.chisquare(counts, (7, 3)), np.zeros(7)), rng.uniform(1, 9, (50, 3))
    apart = [table.log_variance_moments(*data, variances[:, [i]], priors[:, i]) for i in range(3)]
    assert_allclose(table.log_variance_moments(*data, variances, priors), np.dstack(apart))


def test_stationary_lists_no_noise_that_wanders_and_warns_of_a_walk():
    catalogue = Catalogue(50, False, assume_stationary=True)
    assert np.isfinite(catalogue.variance(catalogue.nodes)).all()
    y = ARFIMA(1.0).sample(1000, random_state=0)
    with pytest.warns(NoiseModelWarning, match='assumed stationary.*noise="auto"'):
        WLSRegressor("stationary").fit(line(1000), y)
    with pytest.warns(NoiseModelWarning, match="wander like a random walk"):
        WLSRegressor("auto").fit(line(1000), y)
    with pytest.raises(ValueError, match='"stationary" is for WLSRegressor'):
        GLSRegressor("stationary").fit(line(1000), y)


@quiet
@pytest.mark.parametrize("drift", [None, HighPassFilter(32)])
@pytest.mark.parametrize("n", [64, 256])
def test_stationary_noise_is_seldom_said_to_wander(n, drift, monkeypatch):
    monkeypatch.setattr("skwavelm._warnings.beyond_chance", lambda *_: True)  # as if fitted alone
    y = np.stack([noise.sample(n, 1000, 0) for noise in (FGN(0.9), AR(0.5), AR(0.8))], axis=1)
    model = WLSRegressor("auto", drift=drift).fit(make_design(n, "block"), y.reshape(n, -1))
    assert _wandering(model._fit).reshape(3, -1).mean(axis=1).max() <= 0.003


@quiet
@pytest.mark.parametrize(
    ("noise", "kind", "chances"),
    [
        (White(1.0), "like white noise.", range(25)),
        (AR(0.8), "short memory that fades within [3-6] steps", range(25)),
        (AR(-0.6), "alternates", range(5)),
        (FGN(0.85), r"long memory \(H = 0.[89]", range(75, 100)),
        (ARFIMA(1.0), "a random walk|remembers|fades within [0-9]{3}", range(100)),
    ],
    ids=repr,
)
def test_the_noise_in_words(noise, kind, chances):
    fit = WLSRegressor("auto").fit(line(4000), noise.sample(4000, 5, 0))._fit
    said = pd.Series([noise_in_words(fit, target) for target in range(5)])
    assert said.str.contains(kind).sum() >= 3, list(said)
    assert said.str.extract(r"(\d+)%")[0].astype(int).median() in chances, list(said)


def test_the_summary_says_why_a_trend_is_in_doubt():
    X, y = pd.DataFrame(line(40), columns=["<year>"]), White(1.0).sample(40, random_state=0)
    model = WLSRegressor("auto").fit(X, y)
    assert "Doubt about the noise widens the interval of <year>" in words(model)
    assert 'noise="stationary"' in words(model)
    assert "probability of long memory" in words(model)
    assert "parabola" not in words(model)
    assert "interval of &lt;year&gt;" in model.summary()._repr_html_()
    assert "--noise stationary" in why_wide(model._fit, ["year"], reader="command")[0]
    assert "Doubt" not in words(WLSRegressor("white").fit(X, y))
    blocks = make_design(200, "block", period=16)
    assert "Doubt" not in words(WLSRegressor("auto").fit(blocks, AR(0.5).sample(200, 2, 0)))


@quiet
def test_the_summary_points_out_a_curved_trend_until_it_is_fitted():
    x = line(150)
    y = 3 * x[:, 0] ** 2 + White(1.0).sample(150, random_state=0)
    assert "add a quadratic term" in words(WLSRegressor("auto").fit(x, y))
    assert "parabola" not in words(WLSRegressor("auto").fit(np.hstack([x, x**2]), y))


def test_words_replace_an_h_that_is_at_its_limit():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseModelWarning)
        model = ARLSRegressor().fit(line(500), AR(0.85).sample(500, random_state=0))
    assert model.hurst_ == pytest.approx(0.99)
    assert "The noise is most like short memory" in words(model)


@quiet
@pytest.mark.parametrize("noise", ["white", AR(0.5)], ids=str)
def test_a_given_noise_is_not_described_as_a_finding(noise):
    walk = White(1.0).sample(200, random_state=0).cumsum()
    said = words(WLSRegressor(noise).fit(line(200), walk))
    assert "The noise was assumed to be" in said
    assert "most like" not in said


def test_a_forecast_names_the_arguments_that_its_past_lacks():
    x, y = line(40), White(1.0).sample(40, random_state=0)
    model = WLSRegressor("white").fit(x, y, sample_weight=np.linspace(1, 2, 40))
    with pytest.warns(DataWarning, match="use sample_weight_past="):
        model.forecast(x[:1], X_past=x, y_past=y)


@pytest.mark.parametrize("option", ["auto", "stationary"])
def test_intervals_z_and_p_agree(option):
    y = 2 * line(30) + White(1.0).sample(30, 200, 0)
    test = WLSRegressor(option).fit(line(30), y).contrast("x0")
    assert_allclose(2 * stats.norm.sf(np.abs(test.z)), test.p_value)
    for level in (0.8, 0.95):
        assert np.array_equal(test.conf_int(level)[0] > 0, test.p_value < 1 - level)
