import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skwavelm.exceptions import DataWarning
from skwavelm.hurst import wavelet_variance
from skwavelm.noise import FGN
from skwavelm.wavelet import MODWT
from tests.support import covariance


def filters(wavelet, level):
    modwt = MODWT(256, wavelet, level=level)
    bands = modwt.transform(np.eye(1, 256)[0])
    return [band[:width] for band, width in zip(bands, modwt.widths, strict=False)]


def test_only_coefficients_clear_of_holes_and_ends_count():
    y = 1e3 + 7 * FGN(0.7).sample(397, random_state=0)
    y[[40, 41, 300]] = np.nan
    found = wavelet_variance(y, "db2", runs=np.arange(397) >= 200, missing="gap")
    joined = np.insert(y, 200, np.nan)
    expected = [np.nanmean(np.convolve(joined, f, "valid") ** 2) for f in filters("db2", 5)]
    assert_allclose(found.variance, expected)
    assert found.level.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("holes", [0, 0.01])
@pytest.mark.parametrize("hurst", [0.2, 0.9])
def test_variances_are_unbiased_and_their_intervals_cover(hurst, holes):
    rng = np.random.default_rng(0)
    y = FGN(hurst).sample(1024, 400, rng)
    y[rng.random(1024) < holes] = np.nan
    found = wavelet_variance(y, "db2", level=5, missing="gap")
    truth = [[f @ covariance(FGN(hurst), np.arange(len(f))) @ f] for f in filters("db2", 5)]
    ratio, (low, high) = found.variance / truth, found.conf_int()
    assert (abs(ratio.mean(axis=1) - 1) < 4 * stats.sem(ratio, axis=1)).all()
    covered = ((low < truth) & (truth < high)).sum(axis=1)
    assert covered.min() >= stats.binom.ppf(1e-3, 400, 0.93)
    assert covered[:2].max() <= stats.binom.isf(1e-3, 400, 0.96)


def test_levels_and_series_that_cannot_be_measured_are_nan():
    y = np.column_stack([FGN(0.7).sample(100, random_state=0), np.ones(100)])
    with pytest.warns(DataWarning, match="1 of 2 series"):
        found = wavelet_variance(y, level=4)
    assert np.isfinite(found.conf_int()[0]).tolist() == [[True, False]] * 3 + [[False, False]]
    with pytest.raises(ValueError, match="Too few rows"):
        wavelet_variance(y[:7])
