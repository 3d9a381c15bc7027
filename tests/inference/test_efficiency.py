import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwavelm import GLSRegressor, HighPassFilter
from skwavelm.datasets import make_design, make_regression
from skwavelm.inference import design_efficiency, effective_sample_size
from skwavelm.noise import AR, FGN
from tests.support import covariance


def test_efficiency_follows_the_dense_formula():
    time = np.delete(np.arange(120), [7, 8, 90])
    X, runs, noise = make_design(120, random_state=0)[time], time >= 50, FGN(0.8)
    V, lags = covariance(noise, time, runs), time[:, None] - time
    gaussian = np.exp(-(lags**2) / 4.5) * (np.abs(lags) <= 6) * np.equal.outer(runs, runs)
    expected = []
    for S in (np.linalg.inv(np.linalg.cholesky(V)), gaussian, np.eye(len(V))):
        weights = [1, -2, 0, 0] @ np.linalg.pinv(S @ np.column_stack([X, runs, ~runs])) @ S
        expected.append(1 / (weights @ V @ weights))
    frame = pd.DataFrame(X, columns=["a", "b"])
    found = design_efficiency(frame, "a - 2 * b", noise, lowpass=1.5, time=time, runs=runs)
    assert_allclose(found, expected)
    assert found.whiten == max(found)


def test_it_is_the_precision_of_gls_with_drift_and_spikes():
    noise, drift = AR(0.5, innovation_var=2.0), HighPassFilter(40)
    X, y = make_regression(100, kinds=("block", "event"), noise=noise, random_state=0)
    X = np.column_stack([X, np.arange(100) == 30])
    stderr = GLSRegressor(noise, drift=drift).fit(X, y).coef_stderr_
    found = design_efficiency(X, np.eye(3), noise, drift=drift)
    assert found.whiten == pytest.approx(1 / np.mean(stderr**2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "ar1"}, "fully given"),
        ({"noise": AR()}, "to be estimated"),
        ({"X": make_design(50)[:, [0, 0]]}, "not estimable: 'x0', 'x1'"),
        ({"contrast": "intercept", "fit_intercept": False}, "no intercept"),
        ({"drift": 100}, "HighPassFilter"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        design_efficiency(**{"X": make_design(50), "contrast": "x0", "noise": AR(0.3), **options})


def test_effective_sample_size():
    rows = [AR(phi).autocovariance(200) for phi in (0.0, 0.5, -0.5)] + [np.full(200, np.nan)]
    assert_allclose(effective_sample_size(rows, 300), [300, 100, 900, np.nan])
    assert effective_sample_size([1, -0.5], 10) == np.inf
    with pytest.raises(ValueError, match="from lag 0"):
        effective_sample_size([0.2, 0.5], 10)
    with pytest.raises(ValueError, match="whole number"):
        effective_sample_size([1, 0.5], 0)


@pytest.mark.slow
def test_table_1_of_woolrich_has_the_published_pattern(script):
    table = script("papers/woolrich_2001_table_1.py")["reproduce"](5)
    assert (table.loc["colouring"] < table.loc["variance correction"]).all(axis=None)
    assert (table.loc["colouring", "boxcar"] > table.loc["colouring", "jittered ISI"]).all()
    assert (table.idxmin(axis=1) == "random ISI").all()
