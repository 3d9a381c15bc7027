import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skwavelm.wavelet import MODWT


def pyramid(x, wavelet, level):
    bank, bands = pywt.Wavelet(wavelet), []
    for j in range(level):
        shifted = np.array([np.roll(x, 2**j * lag, axis=0) for lag in range(bank.rec_len)])
        x, detail = (np.tensordot(f, shifted, 1) / 2**0.5 for f in (bank.rec_lo, bank.rec_hi))
        bands.append(detail)
    return np.array([*bands, x])


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym8"])
@pytest.mark.parametrize("shape", [(5,), (97,), (128, 2), (663, 3)])
def test_it_matches_the_pyramid_algorithm(shape, wavelet):
    x = np.random.default_rng(0).normal(size=shape)
    x.flags.writeable = False
    found = MODWT(len(x), wavelet, level=3).transform(x)
    assert found.shape == (4, *shape)
    assert_allclose(found, pyramid(x, wavelet, 3), atol=1e-10)


def test_level_energies_match_pywavelets():
    x = np.random.default_rng(0).normal(size=256)
    theirs = np.array(pywt.swt(x, "db4", 4, trim_approx=True, norm=True))[::-1]
    assert_allclose((MODWT(256, level=4).transform(x) ** 2).sum(axis=1), (theirs**2).sum(axis=1))


@given(st.integers(2, 1300), st.sampled_from(["haar", "db4", "coif2"]))
def test_any_length_keeps_energy_inverts_and_shifts(n, wavelet):
    x, modwt = np.random.default_rng(n).normal(size=(n, 2)), MODWT(n, wavelet)
    bands = modwt.transform(x)
    assert_allclose((bands**2).sum(axis=(0, 1)), (x**2).sum(axis=0), rtol=1e-12)
    assert_allclose(modwt.inverse(bands), x, atol=1e-12)
    assert_allclose(modwt.transform(np.roll(x, 1, axis=0)), np.roll(bands, 1, axis=1), atol=1e-12)


def test_widths_are_the_lengths_of_the_filters():
    modwt = MODWT(200, "db2")
    filters = modwt.transform(np.eye(1, 200)[0])[:-1]
    assert tuple(np.flatnonzero(abs(f) > 1e-12)[-1] + 1 for f in filters) == modwt.widths


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODWT(1), "at least 2"),
        (lambda: MODWT(64, level=7), "from 1 to 6"),
        (lambda: MODWT(64, "bior2.2"), "not orthogonal"),
        (lambda: MODWT(64).transform(np.ones(63)), r"\(64,\)"),
        (lambda: MODWT(64).inverse(np.ones((2, 64))), r"\(4, 64\)"),
        (lambda: MODWT(64).transform(np.full(64, np.nan)), "wavelet_variance"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
