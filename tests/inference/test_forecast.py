import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.inference import _likelihood
from skwavelm.noise import AR, ARFIMA, FGN, White
from tests.support import assert_rate, generalised_covariance, gls, with_ones

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def universal_kriging(X, y, V, past, new):
    design = with_ones(X)
    coef, unit, _ = gls(design[past], y[past], V[np.ix_(past, past)])
    weights = np.linalg.solve(V[np.ix_(past, past)], V[np.ix_(past, new)]).T
    reach = design[new] - weights @ design[past]
    unexplained = np.diag(V[np.ix_(new, new)] - weights @ V[np.ix_(past, new)])
    return reach @ coef + weights @ y[past], np.sqrt(unexplained + np.diag(reach @ unit @ reach.T))


@pytest.mark.parametrize("make", [WLSRegressor, GLSRegressor])
@pytest.mark.parametrize(
    "noise", [FGN(0.85, variance=2.0), ARFIMA(1.1, innovation_var=1.0) + White(0.5)], ids=repr
)
def test_it_equals_dense_universal_kriging(make, noise):
    X, y = make_regression(120, 2, noise=noise, random_state=0)
    new = np.array([119, 40, 100, 101])
    past = np.delete(np.arange(100), [40, 41, 77])
    model = make(noise).fit(X[past], y[past], time=past)
    mean, std = model.forecast(
        X[new], X_past=X[past], y_past=y[past], time=new, time_past=past, return_std=True
    )
    expected = universal_kriging(X, y, generalised_covariance(noise, np.arange(120)), past, new)
    assert_allclose(mean, expected[0], rtol=1e-6)
    assert_allclose(std[:, 0], expected[1], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "noise"),
    [
        ("fgn", FGN(0.85, variance=1.0)),
        ("ar1", AR(0.7, innovation_var=1.0)),
        ("arfima", ARFIMA(0.9, innovation_var=1.0)),
        ("auto", FGN(0.85, variance=1.0)),
        ("auto", AR(0.8, innovation_var=1.0) + White(1.0)),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_one_step_error_is_near_the_best_and_intervals_cover(name, noise):
    X, y = make_regression(301, 1500, noise=noise, random_state=0)
    model = WLSRegressor(name).fit(X[:-1], y[:-1])
    mean, std = model.forecast(X[-1:], X_past=X[:-1], y_past=y[:-1], return_std=True)
    V, errors = generalised_covariance(noise, np.arange(301)), y - X.sum(axis=1, keepdims=True)
    best = errors[-1] - np.linalg.solve(V[:-1, :-1], V[-1, :-1]) @ errors[:-1]
    assert np.mean((y[-1] - mean) ** 2) < 1.05 * np.mean(best**2)
    assert_rate(2 * stats.norm.sf(abs(y[-1] - mean[0]) / std[0]), 0.05, 0.9, 1.2)


@pytest.fixture(scope="module")
def fitted():
    X, y = make_regression(100, noise=FGN(0.8), random_state=0)
    return WLSRegressor(missing="gap").fit(X[:90], y[:90]), X, y


def test_new_rows_follow_the_past_with_or_without_times(fitted):
    model, X, y = fitted
    y = np.where(np.arange(100) == 89, np.nan, y)
    dates = pd.date_range("2001", periods=100, freq="MS")
    past = {"X_past": X[:90], "y_past": y[:90]}
    plain = model.forecast(X[90:], **past)
    assert plain.shape == (10,)
    assert_allclose(model.forecast(X[90:], **past, time_past=dates[:90]), plain)
    assert_allclose(model.forecast(X[90:], **past, time=dates[90:], time_past=dates[:90]), plain)
    assert_allclose(model.forecast(X[89:], X_past=X[:89], y_past=y[:89])[1:], plain)


def test_far_ahead_it_falls_back_to_predict(fitted):
    _, X, y = fitted
    model, time = WLSRegressor("ar1").fit(X, y), np.arange(100)
    found = model.forecast(X[:1], X_past=X, y_past=y, time=[5000], time_past=time)
    assert_allclose(found, model.predict(X[:1]))


def test_after_several_runs_the_level_comes_from_the_past(fitted):
    _, X, y = fitted
    model = WLSRegressor().fit(X, y, runs=np.arange(100) // 50)
    low, high = (model.forecast(X[-1:], X_past=X[50:-1], y_past=y[50:-1] + c) for c in (0, 100))
    assert_allclose(high - low, 100)


def test_censored_past_rows_are_holes(fitted):
    _, X, y = fitted
    spiked, rows = np.column_stack([X, np.arange(100) == 88]), np.delete(np.arange(90), 88)
    found = (
        WLSRegressor()
        .fit(spiked[:90], y[:90])
        .forecast(spiked[90:], X_past=spiked[:90], y_past=y[:90])
    )
    dropped = WLSRegressor().fit(X[rows], y[rows], rows)
    assert_allclose(found, dropped.forecast(X[90:], X_past=X[rows], y_past=y[rows], time_past=rows))


def test_of_a_very_long_past_the_recent_part_is_used(monkeypatch):
    X, y = make_regression(4501, noise=AR(0.8), random_state=0)
    model = WLSRegressor("ar1").fit(X[:-1], y[:-1])
    whole = model.forecast(X[-1:], X_past=X[:-1], y_past=y[:-1])
    monkeypatch.setattr(_likelihood, "_LONGEST_RUN", 4200)
    assert_allclose(model.forecast(X[-1:], X_past=X[:-1], y_past=y[:-1]), whole)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ({"time": [90]}, "needs time_past"),
        ({"time": [89], "time_past": np.arange(90)}, "repeats a time"),
        ({"time": [90.4], "time_past": np.arange(90)}, "regular grid"),
        ({"time": ["2020-01-01"], "time_past": np.arange(90)}, "both hold numbers"),
    ],
)
def test_bad_times(fitted, times, message):
    model, X, y = fitted
    with pytest.raises(ValueError, match=message):
        model.forecast(X[:1], X_past=X[:90], y_past=y[:90], **times)


def test_a_row_that_needs_an_undetermined_coefficient_has_no_error_bar():
    X, y = make_regression(203, random_state=0)
    X = np.column_stack([X, np.arange(203) >= 202])
    model = WLSRegressor().fit(X[:200], y[:200])
    std = model.forecast(X[200:], X_past=X[:200], y_past=y[:200], return_std=True)[1]
    assert np.isinf(std).tolist() == [False, False, True]
