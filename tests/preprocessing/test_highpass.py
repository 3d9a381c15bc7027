import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from skwavelm import HighPassFilter
from skwavelm._problem import _drift
from skwavelm.wavelet import DWT

METHODS = ["cosine", "gaussian", "polynomial", "wavelet"]
HOLED = np.delete(np.arange(300), np.r_[5, 40:47, 150:190, 200:290:3])


def series(n, columns=3):
    return np.random.default_rng(0).normal(size=(n, columns)).cumsum(axis=0)


def without(columns, X):
    basis = linalg.orth(columns, 1e-10)
    return X - basis @ (basis.T @ X)


@pytest.mark.parametrize(("n", "t_r", "cutoff"), [(200, 2.0, 100), (97, 0.72, 128), (663, 1.5, 60)])
def test_cosines_are_nilearns(n, t_r, cutoff):
    from nilearn.glm.first_level import make_first_level_design_matrix

    drift = make_first_level_design_matrix(t_r * np.arange(n), high_pass=1 / cutoff).to_numpy()
    found = HighPassFilter(cutoff, sampling_interval=t_r).fit_transform(np.eye(n))
    assert_allclose(found, without(drift, np.eye(n)), rtol=0, atol=1e-10)


@pytest.mark.parametrize("time", [np.arange(300), HOLED])
@pytest.mark.parametrize("method", ["cosine", "polynomial", "wavelet"])
@pytest.mark.parametrize("detrend", [False, True])
def test_projections_against_least_squares(method, detrend, time):
    grid, dwt = (np.arange(300) + 0.5) / 300, DWT(300, "sym8", level=5)
    columns = {
        "cosine": np.hstack(
            [np.cos(np.pi * np.outer(grid, np.arange(7))), np.vander(grid, 3 * detrend)]
        ),
        "polynomial": np.vander(2 * grid - 1, 8),
        "wavelet": np.hstack([dwt.inverse(np.eye(300)[:, dwt.bands[-1]]), np.vander(grid, 4)]),
    }
    X = series(len(time))
    found = HighPassFilter(method=method, detrend=detrend).fit_transform(X, time=time)
    assert_allclose(found, without(columns[method][time], X), atol=1e-9)


@pytest.mark.parametrize("time", [np.arange(300), HOLED])
def test_running_lines_against_one_fit_per_row(time):
    X, expected = series(len(time)), []
    for t, row in zip(time, X, strict=True):
        weights = np.exp(-0.5 * ((time - t) / 15) ** 2) * (np.abs(time - t) <= 45)
        expected.append(row - np.polyfit(time - t, X, 1, w=np.sqrt(weights))[1])
    found = HighPassFilter(30, method="gaussian").fit_transform(X, time=time)
    assert_allclose(found, expected, atol=1e-9)


def test_a_high_degree_becomes_a_spline():
    from scipy.interpolate import make_lsq_spline

    X, grid = series(300), np.arange(300.0)
    spline = make_lsq_spline(grid, X, np.r_[0, 0, 0, np.linspace(0, 299, 30), 299, 299, 299])
    found = HighPassFilter(20, method="polynomial").fit_transform(X)
    assert_allclose(found, X - spline(grid), atol=1e-9)


@pytest.mark.parametrize("method", ["cosine", "polynomial", "wavelet"])
def test_iterating_over_holes_equals_solving(method, monkeypatch):
    X, model = series(len(HOLED)) * [1e-150, 1e150, 0], HighPassFilter(30, method=method)
    expected = model.fit_transform(X, time=HOLED)
    monkeypatch.setattr(_drift, "_DIRECT_WORK", 0)
    found = model.transform(X, time=HOLED)
    assert_allclose(found * [1e150, 1e-150, 1], expected * [1e150, 1e-150, 1], atol=1e-5)


@given(st.integers(1, 400), st.floats(2.01, 1e5), st.sampled_from(METHODS))
@pytest.mark.filterwarnings("ignore:.*too short for it")
def test_a_level_goes_and_so_does_a_ramp(n, cutoff, method):
    X = np.column_stack([np.full(n, 1e3), 5 + np.arange(n)])
    found = HighPassFilter(cutoff, method=method, detrend=True).fit_transform(X)
    assert_allclose(found, 0, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_slow_goes_and_fast_stays(method):
    X = np.sin(np.arange(20_001)[:, None] * 2 * np.pi / [2000, 20] + 1)
    found = HighPassFilter(method=method).fit_transform(X)
    assert found[:, 0].std() < 0.02
    assert (found - X)[:, 1].std() < 0.02


def test_a_lone_row_has_no_line():
    time = np.r_[:40, 100, 160:200]
    found = HighPassFilter(10, method="gaussian").fit_transform(series(81), time=time)
    assert_allclose(found[40], 0, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_a_million_rows(method):
    noise = np.random.default_rng(0).normal(size=(1_000_000, 1))
    drift = 50 * np.cos(np.linspace(0, 400 * np.pi, len(noise)))[:, None]
    assert (HighPassFilter(method=method).fit_transform(noise + drift) - noise).std() < 0.2
