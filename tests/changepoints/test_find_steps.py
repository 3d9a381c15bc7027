import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm import ARLSRegressor, FilteredRegressor, GLSRegressor, WLSRegressor
from skwavelm._problem._layout import Layout
from skwavelm.changepoints import find_steps
from skwavelm.changepoints._filters import StepFilter
from skwavelm.noise import FGN

N = 300
ROWS = np.arange(N)


@pytest.fixture
def y():
    return FGN(0.75).sample(N, random_state=0) + 7 * (ROWS >= 80) - 6 * (ROWS >= 210) + ROWS / 100


@pytest.mark.parametrize("memory", [0.25, 3, 200])
def test_the_filter_matches_dense_least_squares(memory):
    rng = np.random.default_rng(0)
    time = np.sort(rng.choice(60, 40, replace=False))
    X, y = np.c_[time, rng.normal(size=40), np.arange(40) > 9], rng.normal(size=40)
    found = StepFilter(Layout(X, time, None, True).design(), memory)
    inverse = np.linalg.inv(np.eye(40) + np.minimum.outer(time, time) / memory**2)
    assert found.precision[9] == 0
    for place in (0, 10, 25, 38):
        design = np.c_[np.arange(40) > place, X, np.ones(40)]
        covariance = np.linalg.inv(design.T @ inverse @ design)
        weights = covariance[0] @ design.T @ inverse
        assert_allclose(found.weights(np.array([place]))[0], weights, atol=1e-8)
        assert_allclose(found.scan(y)[place], weights @ y / np.sqrt(covariance[0, 0]), rtol=1e-6)


def test_steps_are_found_and_sized_by_one_fit(y):
    found = find_steps(ROWS[:, None], y)
    assert_array_equal(found.times, [80, 210])
    model = WLSRegressor("auto").fit(np.c_[ROWS, ROWS >= 80, ROWS >= 210], y)
    assert_allclose(found.sizes, model.coef_[1:], rtol=1e-6)
    assert (found.p_values < 1e-3).all()
    assert_array_equal(pickle.loads(pickle.dumps(found)).times, found.times)
    assert_allclose(find_steps(ROWS[:, None], 1e-9 * y + 1).p_values, found.p_values, rtol=1e-2)
    assert_array_equal(find_steps(np.c_[ROWS, ROWS >= 80], y).times, [210])


def test_times_are_those_of_the_first_row_after_a_step(y):
    dates = pd.date_range("2001-01-01", periods=N)
    y[208:213] = np.nan
    order = np.random.default_rng(0).permutation(N)
    found = find_steps(np.c_[ROWS, ROWS == 5][order], y[order], time=dates[order])
    assert_array_equal(found.times, dates[[80, 213]])
    assert_array_equal(find_steps(None, y).times, [80, 213])


@pytest.mark.parametrize("estimator", [GLSRegressor(), ARLSRegressor(), WLSRegressor("white")])
def test_other_estimators(y, estimator):
    assert {80, 210} <= set(find_steps(ROWS[:, None], y, estimator=estimator).times)


def test_outliers_and_exact_series_have_no_steps():
    y = np.random.default_rng(0).normal(size=N)
    y[[0, 100, 101, 298]] += 15
    for series in (y, np.ones(N), 2.0 * ROWS):
        assert len(find_steps(ROWS[:, None], series).times) == 0
    assert_array_equal(find_steps(None, 1.0 * (ROWS >= 50)).times, [50])


def test_bad_input(y):
    with pytest.raises(ValueError, match="alpha must"):
        find_steps(None, y, alpha=5)
    with pytest.raises(ValueError, match="one series"):
        find_steps(None, np.c_[y, y])
    with pytest.raises(ValueError, match="more rows"):
        find_steps(None, y[:10])
    with pytest.raises(TypeError, match="such as WLSRegressor"):
        find_steps(None, y, estimator=FilteredRegressor())


@pytest.mark.slow
def test_false_steps_and_power(script):
    study = script("benchmarks/find_steps.py")["study"]
    rates = study(100, True, 120, np.random.default_rng(0))
    assert rates["false"].mean() < 0.07
    assert rates["false"].max() < 0.07 + 3 * np.sqrt(0.07 * 0.93 / 120)
    assert rates["false, plain scan"]["random walk"] > 0.8
    assert rates["power at 4"]["white"] > 0.8
    assert rates["power at 8"].mean() > 0.8


def test_the_offset_of_a_gps_station(data):
    day, north = np.loadtxt(data / "gnss" / "dobs_north.mom").T
    angle = 2 * np.pi * day / 365.25
    found = find_steps(np.c_[day, np.cos(angle), np.sin(angle)], north, time=day)
    assert_array_equal(found.times, [55285.5])
    assert found.sizes[0] == pytest.approx(-4.19e-3, abs=4e-4)  # Hector's size and its error
