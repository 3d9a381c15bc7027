import numpy as np
import pandas as pd
import pytest

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.exceptions import DataWarning, NoiseModelWarning


@pytest.mark.parametrize("make", [GLSRegressor, WLSRegressor])
def test_nile_minima(data, make):
    y = pd.read_csv(data / "longmemo" / "NileMin.csv").iloc[:, -1]
    with pytest.warns(NoiseModelWarning, match="heavy tails"):
        model = make(fit_intercept=False).fit(np.ones((len(y), 1)), y)
    assert model.hurst_ == pytest.approx(0.837, abs=0.001)


def test_band_passed_resting_data_is_refused(data):
    y = np.load(data / "rest_bandpassed_leipzig" / "surface_subset.npz")["data"]
    with pytest.warns(DataWarning, match="600 of 600 .*empty frequency bands"):
        WLSRegressor().fit(np.arange(len(y))[:, None] // 20 % 2, y)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("station", ["Cascais", pytest.param("DOBS", marks=pytest.mark.slow)])
def test_trends_agree_with_hector(data, script, station):
    study = script("benchmarks/reference_values.py")
    noise, method, trend, stderr = study["HECTOR"][station]
    X, y, time = study["load"](station)
    exact = GLSRegressor(noise, method=method).fit(X, y, time)
    assert exact.coef_[0] == pytest.approx(trend, abs=0.001 * stderr)
    assert exact.coef_stderr_[0] == pytest.approx(stderr, rel=0.004)
    fast = WLSRegressor(noise).fit(X, y, time)
    assert fast.coef_[0] == pytest.approx(trend, abs=0.1 * stderr)
    if method == "reml":  # the full likelihood finds less memory than the restricted one
        assert fast.coef_stderr_[0] == pytest.approx(stderr, rel=0.01)
