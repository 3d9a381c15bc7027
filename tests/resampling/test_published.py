"""The options that follow Bullmore et al. (2001) to the letter."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose

from skwavelm import ARLSRegressor
from skwavelm.datasets import make_design
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.noise import AR
from skwavelm.resampling import permutation_test, wavelet_surrogates

X = make_design(128, "block")


def test_periodic_surrogates_permute_the_levels_of_pywavelets():
    y = AR(0.8).sample(128, random_state=0)
    surrogate = wavelet_surrogates(y, level=4, boundary="periodic", random_state=0)[0]
    levels = (pywt.wavedec(series, "db4", "periodization", 4) for series in (y, surrogate))
    for before, after in zip(*levels, strict=True):
        assert_allclose(np.sort(after), np.sort(before), atol=1e-9)
    assert not np.allclose(surrogate, y)


def test_the_periodic_scheme_keeps_its_level_on_white_noise():
    y = np.random.default_rng(0).normal(size=(128, 1000))
    options = {"scheme": "wavelet", "n_resamples": 99, "random_state": 0}
    p = permutation_test(X, y, "x0", boundary="periodic", **options).p_value
    assert 0.03 < np.mean(p <= 0.05) < 0.07
    assert not np.allclose(p, permutation_test(X, y, "x0", **options).p_value)


def test_the_ar_scheme_leaves_out_what_it_cannot_whiten():
    y = np.hstack([AR(0.4).sample(128, 600, 0), AR([0.0, 0.8]).sample(128, 20, 1)])
    y[:, :20] += 1.5 * X
    y[5, 30] = np.nan
    options = {"order": 1, "n_resamples": 10, "pool": True, "missing": "gap", "random_state": 0}
    with pytest.warns(NoiseModelWarning) as caught:
        test = permutation_test(X, y, "x0", scheme="box-pierce", **options)
    assert any("Box-Pierce" in str(warning.message) for warning in caught)
    tested = ~np.isnan(test.p_value)
    assert not tested[600:].any()
    assert 0.92 < tested[:600].mean() < 0.99
    assert np.nanmax(test.p_value[:20]) < 0.01
    assert 0.025 < np.mean(test.p_value[20:][tested[20:]] <= 0.05) < 0.08
    fitted = ARLSRegressor(1, bias_correction=False).fit(X, y[:, :20]).contrast("x0").stat
    assert_allclose(test.stat[:20][tested[:20]], fitted[tested[:20]], 1e-6)
