"""A large y is worked on in single precision, which must change nothing that matters."""

import threading
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from threadpoolctl import threadpool_limits

from skwavelm import WLSRegressor, _threads
from skwavelm._problem import _targets
from skwavelm._problem._blocks import BlockReader
from skwavelm._solvers import _driver
from skwavelm._solvers.wls import _reml
from skwavelm._threads import Once
from skwavelm.datasets import make_design
from skwavelm.noise import AR, ARFIMA, FGN
from skwavelm.preprocessing import HighPassFilter
from skwavelm.wavelet import DWT

N = 200


@pytest.fixture
def problem():
    """Ordinary targets, then those that single precision would spoil."""
    rng = np.random.default_rng(0)
    X = make_design(N, ("block", "event"), n_confounds=3, random_state=rng)
    noise, walks = FGN(0.8).sample(N, 40, rng), ARFIMA(1.3).sample(N, 10, rng)
    one, spike = noise[:, 0], np.eye(N)[0]
    smooth = signal.sosfiltfilt(signal.butter(8, 0.2, output="sos"), one)
    hard = [
        one + 1e6 * X[:, 0],
        1e-30 * one,
        1e60 * one,
        one + 1e7 * spike,
        0 * one,
        X[:, 1],
        smooth,
    ]
    return X, np.column_stack([noise, 288 + noise[:, :5] / 100, walks, *hard])


def both(monkeypatch, model, X, y, **params):
    """Return the fit in double precision and in single, and how many targets kept single."""
    kept, rounded = [], BlockReader.rounded

    def watched(self, columns):
        found = rounded(self, columns)
        kept.extend(found[0].targets)
        return found

    monkeypatch.setattr(BlockReader, "rounded", watched)
    fits = []
    for least in (np.inf, 0):
        monkeypatch.setattr(_driver, "_SINGLE_FROM", least)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = WLSRegressor(**model).fit(X, y, **params)
        fits.append((fit, [str(warning.message) for warning in caught]))
    assert fits[0][1] == fits[1][1]
    return fits[0][0], fits[1][0], len(kept)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        ({}, {}),
        ({"noise": "auto"}, {}),
        ({"noise": "arfima"}, {"runs": np.arange(N) // 70}),
        ({"noise": "auto"}, {"sample_weight": 1 + np.arange(N) % 3, "time": np.arange(N) * 9 // 8}),
        ({"fit_intercept": False}, {}),
        ({"drift": HighPassFilter(80)}, {}),
    ],
)
def test_results_move_by_a_thousandth_of_a_standard_error(problem, model, params, monkeypatch):
    double, single, kept = both(monkeypatch, model, *problem, **params)
    assert 40 <= kept <= 57
    assert_array_equal(np.isnan(single.hurst_), np.isnan(double.hurst_))
    modelled, test = ~np.isnan(double.hurst_), single.contrast("x0")
    assert_allclose(single.coef_[~modelled], double.coef_[~modelled], 1e-9, 1e-12)
    assert (abs(single.coef_ - double.coef_) / double.coef_stderr_)[modelled].max() < 1e-3
    assert_allclose(single.intercept_, double.intercept_, 1e-5, 1e-4)
    assert_allclose(test.stderr, double.contrast("x0").stderr, 1e-3)
    assert_allclose(single.hurst_, double.hurst_, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.uint16])
def test_raw_scanner_values_keep_single_precision(problem, dtype, monkeypatch):
    y = np.asfortranarray(9000 + 30 * problem[1][:, :40]).astype(dtype)
    double, single, kept = both(monkeypatch, {}, problem[0], y)
    assert kept == 40
    assert (abs(single.coef_ - double.coef_) / double.coef_stderr_).max() < 1e-4


def test_a_block_may_have_no_ordinary_target(problem, monkeypatch):
    double, single, kept = both(monkeypatch, {}, problem[0], problem[1][:, -7:-4])
    assert kept == 0
    assert_allclose(single.coef_, double.coef_, 1e-12)


def test_a_long_record_stays_in_double_precision(problem, monkeypatch):
    monkeypatch.setattr(_driver, "_LONGEST_SINGLE", N - 1)
    double, single, kept = both(monkeypatch, {}, problem[0], problem[1][:, :3])
    assert kept == 0
    assert_array_equal(single.coef_, double.coef_)


def test_band_powers_are_accurate_in_the_longest_record_that_takes_single_precision():
    n = _driver._LONGEST_SINGLE
    x, dwt = AR(0.96).sample(n, 2, np.random.default_rng(0)), DWT(n, "db4")
    assert_allclose(dwt._power(x.astype(np.float32)), dwt._power(x), 1e-3)


def test_a_fit_with_one_job_starts_no_thread(problem, monkeypatch):
    monkeypatch.setattr(_targets, "MEMORY_BUDGET", N)
    monkeypatch.setattr(_reml, "_PIECE", 1)
    monkeypatch.setattr(_threads, "ThreadPoolExecutor", lambda count: pytest.fail("threads"))
    with threadpool_limits(2):
        model = WLSRegressor(n_jobs=1).fit(problem[0], problem[1][:, :3])
        model.contrast("x0")
        model.summary()
        with pytest.raises(pytest.fail.Exception, match="threads"):
            model.set_params(n_jobs=2).contrast("x0")


def test_threads_share_out_the_set_up():
    once, made, met = Once(), [], threading.Barrier(2, timeout=30)

    def make(key):
        made.append(key)
        met.wait()  # so this passes only if each thread takes a different key
        return -key

    other = threading.Thread(target=once, args=(make, [1, 2]))
    other.start()
    assert once(make, [1, 2]) == [-1, -2]
    other.join()
    assert sorted(made) == [1, 2]
