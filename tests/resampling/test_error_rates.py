"""False positives and power, by simulation."""

import numpy as np
import pytest
from scipy import ndimage, signal
from sklearn.feature_extraction.image import grid_to_graph

from skwavelm import HighPassFilter
from skwavelm.datasets import make_design
from skwavelm.noise import AR, ARFIMA, FGN
from skwavelm.resampling import permutation_test
from tests.support import assert_rate

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def p_values(X, y, contrast="x0", **options):
    """Return p-values that are below 0.05 where the test rejects at 0.05."""
    found = permutation_test(X, y, contrast, n_resamples=199, random_state=0, **options)
    return found.p_value - 1e-9


@pytest.mark.parametrize("kind", ["block", "event"])
@pytest.mark.parametrize("hurst", [0.5, 0.9])
def test_the_default_is_calibrated_and_finds_an_effect(kind, hurst):
    X, y = make_design(256, (kind, "trend"), random_state=0), FGN(hurst).sample(256, 4000, 1)
    assert_rate(p_values(X, y), 0.05, 0.75, 1.25)
    assert np.mean(p_values(X, y[:, :200] + 0.4 * X[:, :1]) < 0.05) > 0.9


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize("statistic", ["F", "sum_of_squares"])
@pytest.mark.parametrize(("scheme", "noise"), [("whiten", FGN(0.8)), ("ar", AR([0.5, 0.2]))])
def test_joint_tests_of_correlated_regressors(scheme, noise, statistic, pool):
    X = make_design(200, ("block", "event"), random_state=0) @ [[1, 1], [0, 0.5]]
    y, options = noise.sample(200, 2000, 1), {"statistic": statistic, "pool": pool, "noise": "fgn"}
    assert_rate(p_values(X, y, np.eye(2), scheme=scheme, **options), 0.05, 0.75, 1.25)
    found = p_values(X, y[:, :100] + X[:, :1], np.eye(2), scheme=scheme, **options)
    assert np.mean(found < 0.05) > (0.9 if statistic == "F" else 0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "noise"), [("whiten", FGN(0.9)), ("ar", AR(0.6)), ("wavelet", FGN(0.6))]
)
def test_runs_confounds_drift_and_holes(scheme, noise):
    rng, runs = np.random.default_rng(0), np.arange(240) // 120
    X = make_design(240, "event", n_confounds=24, random_state=rng)
    y = np.vstack([noise.sample(120, 3000, rng) for _ in range(2)])
    y += 20 * (runs + np.cos(np.pi * (np.arange(240) + 0.5) / 120) + X[:, 1])[:, None]
    X[50:65] = np.nan
    y[rng.random(240) < 0.15, 1500:] = np.nan
    options = {"runs": runs, "drift": HighPassFilter(80.0), "missing": "gap", "scheme": scheme}
    p = p_values(X, y, **options)
    assert_rate(p[:1500], 0.05, 0.75, 1.25)
    assert_rate(p[1500:], 0.05, 0.75, 1.25)
    assert np.mean(p_values(X, y[:, ::20] + 0.7 * X[:, :1], **options) < 0.05) > 0.9


def test_a_trend_in_a_random_walk():
    X, y = make_design(256, "trend"), ARFIMA(1.0).sample(256, 2000, 0)
    assert_rate(p_values(X, y, noise="arfima"), 0.05, 0.6, 1.25)


def test_outliers_under_a_sparse_regressor_fool_the_t_test_but_not_the_permutations():
    X = np.isin(np.arange(200), [50, 140])[:, None] * 1.0
    innovations = np.random.default_rng(0).standard_t(3, (200, 10_000))
    y = signal.lfilter([1], [1, -0.2], innovations, axis=0)
    found = permutation_test(X, y, "x0", noise="ar1", pool=True, n_resamples=99, random_state=0)
    assert np.mean(np.abs(found.z) > 3.29) > 0.004
    assert_rate(found.p_value, 0.001, 0.5, 1.5)


def test_the_false_discovery_rate_with_a_pooled_null():
    X, y = make_design(256, "block"), FGN(0.8).sample(256, 4000, 0)
    y[:, :400] += 0.5 * X
    found = permutation_test(X, y, "x0", pool=True, n_resamples=99, random_state=0).p_fdr <= 0.1
    assert found[:400].mean() > 0.8
    assert_rate(np.where(np.flatnonzero(found) >= 400, 0.0, 1.0), 0.1, 0.3, 1.0)


def smooth_noise(white, rng):
    images = FGN(0.9).sample(128, 400, rng).reshape(128, 20, 20)
    y = ndimage.gaussian_filter(images, (0, 1.7, 1.7), mode="wrap").reshape(128, -1)
    return y / y.std() + white * rng.standard_normal(y.shape)


def test_null_clusters_are_as_smooth_as_the_noise_at_the_regressors_frequency():
    X, y = make_design(128, "block"), smooth_noise(0, np.random.default_rng(0))
    fast = np.diff(np.random.default_rng(1).standard_normal((131, 400)), 3, axis=0)
    options = {"adjacency": grid_to_graph(20, 20), "cluster_level": 0.01, "random_state": 0}
    plain, masked = (
        permutation_test(X, series, "x0", **options).null_cluster_mass
        for series in (y, y + fast / 4)
    )
    assert masked.mean() == pytest.approx(plain.mean(), rel=0.25)


@pytest.mark.slow
def test_family_wise_error_on_smooth_noise():
    X, rng = make_design(128, ("block", "trend")), np.random.default_rng(0)
    options = {"adjacency": grid_to_graph(20, 20), "n_resamples": 99, "random_state": rng}
    tests = [permutation_test(X, smooth_noise(0.7, rng), "x0", **options) for _ in range(300)]
    for name in ("p_fwe", "p_cluster"):
        assert_rate(np.array([getattr(test, name).min() for test in tests]) - 1e-9, 0.05, 0.4, 1.4)
    patch = (np.hypot(*np.indices((20, 20)) - 10) < 4).ravel()
    found = permutation_test(X, smooth_noise(0.7, rng) + X[:, :1] * patch, "x0", **options)
    assert found.p_fwe[patch].min() <= 0.05
    assert np.mean(found.p_cluster[patch] <= 0.05) > 0.8
