"""Targets with holes of their own, fitted in batches, against each target fitted alone."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skwavelm import ARLSRegressor, WLSRegressor
from skwavelm._bands._stretched import StretchedBands
from skwavelm._solvers import _driver, _fit
from skwavelm._solvers.wls._own_holes import OwnHolesSolver
from skwavelm.inference._contrast import spread_of
from skwavelm.noise import AR, FGN
from skwavelm.wavelet import DWT
from skwavelm.wavelet._variances import band_lag_sums

pytestmark = pytest.mark.filterwarnings("ignore")


def regressors(n):
    return np.column_stack([np.arange(n) / n, np.sin(np.arange(n) * np.pi / 6)])


def with_holes(y, share, burst=1, seed=0):
    starts = np.random.default_rng(seed).random((len(y) // burst + 1, y.shape[1])) < share
    return np.where(starts.repeat(burst, axis=0)[: len(y)], np.nan, y)


def mixed_noise(n, each):
    rng = np.random.default_rng(0)
    wandering = rng.standard_normal((n, each)).cumsum(axis=0) + 2 * rng.standard_normal((n, each))
    uneven = rng.standard_t(3, (n, each)) * np.linspace(1, 3, n)[:, None]
    peaked = AR([1.5, -0.85]).sample(n, each, 2) + rng.standard_normal((n, each))
    return np.hstack([FGN(0.8).sample(n, each, 1), peaked, wandering, uneven])


def in_batches_and_alone(monkeypatch, work):
    for fewest in 1, 10**9:
        monkeypatch.setattr(_driver, "FEWEST_PATTERNS", fewest)
        monkeypatch.setattr(_fit, "FEWEST_PATTERNS", fewest)
        yield work()


def went_together(model):
    solvers = model._fit.solvers()
    return sum(len(own) for own, _, solver in solvers if isinstance(solver, OwnHolesSolver))


@pytest.mark.parametrize("n", [5, 37, 64])
def test_stretched_lag_sums_match_those_of_each_series(n):
    positions = np.random.default_rng(n).choice([1, 1, 1, 2, 9], (4, n)).cumsum(axis=1)
    found = StretchedBands(dwt := DWT(n)).lag_sums(positions, positions.max() + 1)
    for sums, own in zip(found, positions, strict=True):
        expected = band_lag_sums(dwt, own - own[0])
        padded = np.pad(expected, ((0, 0), (0, sums.shape[1] - expected.shape[1])))
        assert_allclose(sums, padded, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "share", "burst"),
    [
        ({"noise": "fgn"}, 0.05, 1),
        ({"noise": "auto"}, 0.2, 10),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ({"noise": "auto"}, 0.5, 1),
                ({"noise": "auto", "pool": True}, 0.1, 1),
                ({"noise": "stationary", "level": 3}, 0.02, 1),
                ({"noise": "arfima", "robust": "errors"}, 0.1, 3),
                ({"noise": "ar1", "fit_intercept": False}, 0.4, 1),
                ({"noise": "fgn", "pool": True}, 0.1, 1),
                ({"noise": "fgn", "whiten": False}, 0.1, 1),
                ({"noise": "white"}, 0.1, 1),
            ]
        ),
    ],
)
def test_a_batch_gives_each_target_what_it_gets_alone(options, share, burst, monkeypatch):
    X, y = regressors(120), with_holes(mixed_noise(120, 3), share, burst)
    X[50:53, 1] = np.nan  # holes that all share

    def work():
        model = WLSRegressor(**options, missing="gap").fit(X, y)
        spread = spread_of(model._fit, np.eye(2 + model.fit_intercept, 4))
        return model, went_together(model), spread, model.contrast(np.eye(2)).stat

    (fast, count, spread, f), (alone, none, expected, f_alone) = in_batches_and_alone(
        monkeypatch, work
    )
    assert count >= 8
    assert none == 0
    assert (np.abs(fast.coef_ - alone.coef_) < 1e-3 * expected.stderr[:, :2]).all()
    assert_allclose(fast.hurst_, alone.hurst_, atol=1e-4)
    assert_allclose(fast.noise_var_, alone.noise_var_, rtol=1e-4)
    # An average's correction for shrinkage is exact at some of the nodes only, and robust error
    # bars expect the periodogram of the complete record's length.
    tolerance = 0.03 if getattr(fast._fit.method, "is_robust", False) else 1e-3
    assert_allclose(spread.stderr, expected.stderr, rtol=tolerance)
    assert_allclose(spread.df, expected.df, rtol=0.15)
    assert_allclose(f, f_alone, rtol=2 * tolerance)
    assert_array_equal(fast._fit.gather("departures", 0), alone._fit.gather("departures", 0))


def test_odd_targets_are_left_to_their_own_solver(monkeypatch):
    rng = np.random.default_rng(0)
    X, y = regressors(200), rng.standard_normal((200, 10))
    X[:, 1] = np.isin(np.arange(200), [20, 21, 22])
    y[:, 0], y[:, 1] = 3.0, 1e-200 * y[:, 1]
    y[:, 2] = signal.sosfiltfilt(signal.butter(8, 0.3, output="sos"), y[:, 2])
    y = with_holes(y, 0.015)
    y[20:22, 3] = y[20:23, 4] = y[3:, 5] = y[:, 6] = (
        np.nan
    )  # a spike, a lost column, few rows, none

    def work():
        model = WLSRegressor(missing="gap").fit(X, y)
        return model._fit.status, model.coef_, model.coef_stderr_

    fast, alone = in_batches_and_alone(monkeypatch, work)
    assert len(set(alone[0])) >= 4
    for found, expected in zip(fast, alone, strict=True):
        assert_allclose(found, expected, rtol=1e-4)


def test_stored_models_keep_their_error_bars():
    X, y = regressors(60), with_holes(mixed_noise(60, 9), 0.1)
    model = WLSRegressor("auto", missing="gap").fit(X, y)
    loaded = pickle.loads(pickle.dumps(model))
    assert went_together(loaded) == 36
    assert_allclose(loaded.coef_stderr_, model.coef_stderr_, rtol=1e-6)
    earlier = pickle.loads(pickle.dumps(model))
    earlier._fit.method = dataclasses.replace(earlier._fit.method, together=False)
    assert earlier._fit.together is None


def test_threads_over_patterns_change_nothing():
    X, y = regressors(60), with_holes(mixed_noise(60, 2), 0.1)
    one, two = (ARLSRegressor(1, missing="gap", n_jobs=n).fit(X, y) for n in (1, 2))
    assert_allclose(one.coef_, two.coef_, rtol=1e-10)
    assert_allclose(one.coef_stderr_, two.coef_stderr_, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("share", "burst"), [(0.01, 1), (0.5, 1), (0.25, 10)])
@pytest.mark.parametrize("noise", ["fgn", "auto"])
def test_false_positives_and_power_with_own_holes(noise, share, burst):
    X, count = regressors(150), 1000
    y = with_holes(FGN(0.75).sample(150, count, 3), share, burst) + 0.7 * X[:, 1:]
    model = WLSRegressor(noise, missing="gap").fit(X, y)
    margin = 3 * np.sqrt(0.05 * 0.95 / count)
    assert abs((model.contrast("x1", value=0.7).p_value < 0.05).mean() - 0.05) < margin
    assert (model.contrast("x0").p_value < 0.05).mean() < 0.05 + margin
    assert (model.contrast("x1").p_value < 0.05).mean() > 0.8
