import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

from skwavelm.noise import AR, FGN
from skwavelm.wavelet import DWT, level_variances
from skwavelm.wavelet._variances import band_lag_sums

BOUNDARIES = ["interval", "periodic"]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("n", [97, 193, 663, 1201])
def test_awkward_lengths_are_orthonormal(n, boundary):
    W = DWT(n, boundary=boundary).transform(np.eye(n))
    assert np.abs(W @ W.T - np.eye(n)).max() < 1e-12


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    "wavelet", [name for family in ("db", "sym", "coif") for name in pywt.wavelist(family)]
)
def test_every_orthogonal_wavelet_is_orthonormal(wavelet, boundary):
    W = DWT(331, wavelet, boundary=boundary).transform(np.eye(331))
    assert np.abs(W @ W.T - np.eye(331)).max() < 1e-12


@given(
    st.integers(1, 300),
    st.sampled_from(["haar", "db2", "db4", "sym8"]),
    st.sampled_from(BOUNDARIES),
)
def test_inverse_is_the_transpose(n, wavelet, boundary):
    dwt = DWT(n, wavelet, boundary=boundary)
    W = dwt.transform(np.eye(n))
    assert_allclose(dwt.inverse(np.eye(n)), W.T, atol=1e-13)
    assert_allclose(W @ W.T, np.eye(n), atol=1e-12)


@pytest.mark.parametrize("wavelet", ["haar", "db3", "db4", "sym8"])
def test_periodic_equals_pywavelets(wavelet):
    x = np.random.default_rng(0).normal(size=256)
    expected = pywt.wavedec(x, wavelet, mode="periodization", level=4)
    x.flags.writeable = False
    found = DWT(256, wavelet, level=4, boundary="periodic").transform(x)
    assert_allclose(found, np.concatenate(expected[::-1]), atol=1e-9)


@given(st.integers(3, 2000), st.sampled_from(["db2", "db4", "sym8"]))
def test_a_ramp_leaves_no_detail_at_the_ends(n, wavelet):
    coefficients = DWT(n, wavelet).transform(3 + np.linspace(0, 1, n))
    assert np.abs(coefficients[:-2]).max() < 1e-8


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("level", [None, 0, 2])
@pytest.mark.parametrize("noise", [FGN(0.2), FGN(0.9), AR([0.5, -0.6])], ids=repr)
def test_level_variances_equal_the_dense_ones(noise, level, boundary):
    dwt = DWT(203, level=level, boundary=boundary)
    W = dwt.transform(np.eye(203))
    dense = np.diag(W @ linalg.toeplitz(noise.autocovariance(203)) @ W.T)
    assert_allclose(level_variances(noise, dwt), [dense[b].mean() for b in dwt.bands], rtol=1e-9)


@pytest.mark.parametrize("wavelet", ["haar", "db4"])
@pytest.mark.parametrize("n", [40, 333, 4400])
def test_lag_sums_follow_the_holes(n, wavelet):
    rng = np.random.default_rng(n)
    positions = np.r_[0, np.cumsum(rng.choice([1, 2, 40], n - 1, p=[0.9, 0.09, 0.01]))]
    gamma = FGN(0.8).autocovariance(positions[-1] + 1)
    dwt = DWT(n, wavelet)
    V = gamma[np.abs(positions[:, None] - positions)]
    dense = np.diag(dwt.transform(dwt.transform(V).T))
    assert_allclose(band_lag_sums(dwt, positions) @ gamma, [dense[b].sum() for b in dwt.bands])


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("wavelet", "level"), [("haar", None), ("db4", 2), ("db4", 0), ("sym6", 9)]
)
def test_lag_sums_of_long_series_need_only_the_ends(wavelet, level, boundary, monkeypatch):
    dwt, positions = DWT(601, wavelet, level=level, boundary=boundary), np.arange(601) * 7 // 5
    W, lags = dwt.transform(np.eye(601)), np.abs(positions[:, None] - positions).ravel()
    monkeypatch.setattr("skwavelm.wavelet._variances._SHORT", 0)
    dense = [np.bincount(lags, (W[band].T @ W[band]).ravel()) for band in dwt.bands]
    assert_allclose(band_lag_sums(dwt, positions), dense, atol=1e-10)


def test_a_long_series_alone_is_transformed_as_among_others():
    x, dwt = np.random.default_rng(0).standard_normal((5001, 3)), DWT(5001)
    for step in (dwt.transform, dwt.inverse):
        for width in (1, 2):
            assert_allclose(step(x[:, :width]), step(x)[:, :width], atol=1e-13)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: DWT(64, "bior2.2"), "not orthogonal"),
        (lambda: DWT(64, "dmey"), "not orthogonal"),
        (lambda: DWT(64, "morl"), "Unknown wavelet"),
        (lambda: DWT(64, level=7), "at most 6"),
        (lambda: DWT(64, boundary="zero"), "interval"),
        (lambda: DWT(0), "at least 1"),
        (lambda: DWT(64).transform(np.zeros((3, 64))), "time down the rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
