import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm.exceptions import DataWarning
from skwavelm.noise import FGN
from skwavelm.resampling import wavelet_surrogates
from skwavelm.wavelet import DWT


@settings(max_examples=15)
@given(st.integers(8, 700), st.sampled_from(["haar", "db2", "db4"]), st.booleans())
def test_surrogates_permute_each_level_and_keep_the_mean(n, wavelet, shared):
    y = np.random.default_rng(n).standard_normal((n, 2)).cumsum(axis=0) + 100
    surrogate = wavelet_surrogates(y, 2, shared=shared, wavelet=wavelet, level=2, random_state=0)[1]
    dwt = DWT(n, wavelet, level=2)
    before, after = dwt.transform(y), dwt.transform(surrogate)
    for band in dwt.bands[:-1]:
        assert_allclose(np.sort(after[band], axis=0), np.sort(before[band], axis=0), atol=1e-9)
    assert_allclose(after[dwt.bands[-1]], before[dwt.bands[-1]])
    assert_allclose(surrogate.mean(axis=0), y.mean(axis=0))


def test_the_default_depth_is_the_papers():
    y = FGN(0.8).sample(128, random_state=0)
    dwt = DWT(128, level=5)
    moved = np.ptp(dwt.transform(wavelet_surrogates(y, 30, random_state=0).T), axis=1) > 1e-9
    assert_array_equal(moved, np.arange(128) < 124)


def test_a_shared_permutation_keeps_correlations_and_separate_ones_destroy_them():
    y = FGN(0.6).sample(663, 2, 0) @ [[1, 0.9], [0, 0.4]]
    for surrogate in wavelet_surrogates(y, 3, shared=True, random_state=0):
        assert_allclose(np.cov(surrogate.T), np.cov(y.T))
        assert abs(np.corrcoef(surrogate[:, 0], y[:, 0])[0, 1]) < 0.2
    for surrogate in wavelet_surrogates(y, 3, random_state=0):
        assert abs(np.corrcoef(surrogate.T)[0, 1]) < 0.2


def test_rows_keep_their_order_runs_and_holes():
    runs, time = np.arange(150) // 90, np.arange(150)
    y = FGN(0.8).sample(150, 3, 0) * (1 + 9 * runs[:, None])
    y[10:20, 1] = y[:, 2] = np.nan
    options = {"missing": "gap", "random_state": 0}
    found = wavelet_surrogates(y, 2, time=time, runs=runs, **options)
    assert_array_equal(np.isnan(found[0]), np.isnan(y))
    for run in (0, 1):
        assert_allclose(np.nanvar(found[1, runs == run, :2], 0), np.nanvar(y[runs == run, :2], 0))
    mixed = np.random.default_rng(0).permutation(150)
    shuffled = wavelet_surrogates(y[mixed], 2, time=time[mixed], runs=runs[mixed], **options)
    assert_allclose(shuffled, found[:, mixed])


def test_any_kind_of_array_gives_the_same_surrogates():
    y = np.random.default_rng(0).integers(-999, 999, (97, 2)).astype(np.int16, order="F")
    y.flags.writeable = False
    expected = wavelet_surrogates(y.astype(float), 2, random_state=1)
    for same in (y, pd.DataFrame(y), y.tolist()):
        assert_array_equal(wavelet_surrogates(same, 2, random_state=1), expected)
    assert not np.allclose(wavelet_surrogates(y, 2, random_state=2), expected)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.arange(7.0), {}, "at least 8 rows"),
        (np.r_[np.nan, np.arange(20.0)], {}, 'missing="gap"'),
        (np.arange(20.0), {"wavelet": "bior2.2"}, "not orthogonal"),
        (np.arange(20.0), {"level": 9}, "at most 5"),
        (np.arange(20.0), {"level": 0}, "at least 1"),
        (np.arange(20.0), {"n_resamples": 0}, "n_resamples"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        wavelet_surrogates(y, **options)


def test_a_date_index_with_holes_asks_for_time():
    y = pd.Series(np.arange(30.0), pd.date_range("2020", periods=31).delete(4))
    with pytest.warns(DataWarning, match="time="):
        wavelet_surrogates(y)


def test_surrogates_keep_the_autocorrelation_and_hurst_exponent(script):
    means = script("papers/bullmore_2001_figures_2_to_4.py")["reproduce"](200)[0]
    change = means.xs("surrogates", level=1) - means.xs("series", level=1)
    assert change["H by slope"].abs().max() < 1e-9
    # Permuting loses the small correlations between coefficients: up to 0.05, plus sampling error.
    assert change.drop(columns="H by slope, paper").abs().max(axis=None) < 0.06


def test_a_target_with_too_few_rows_is_named():
    y = np.random.default_rng(0).standard_normal((64, 3))
    y[4:, 2] = np.nan
    with pytest.raises(ValueError, match="Target 2 has 4 of 64 rows"):
        wavelet_surrogates(y, missing="gap")
