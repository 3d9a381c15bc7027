"""The check of the noise's scale and tails, at irregular times and beside known errors."""

import warnings

import numpy as np
import pytest

from skwavelm import GLSRegressor, WLSRegressor

N = 150
TIME = np.sort(np.random.default_rng(0).uniform(0, 600, N))
SCALE = np.where(np.arange(N) < 110, 1.0, 4.0)


def noise(time):
    factor = np.linalg.cholesky(np.exp(-abs(time[:, None] - time) / 8))
    return factor @ np.random.default_rng(1).standard_normal((N, 4))


def unsteady(model, y, time, **more):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        model.fit(time[:, None], y, time=time, **more)
    return " ".join(str(w.message) for w in found if "The noise has" in str(w.message))


@pytest.mark.parametrize("model", [WLSRegressor("auto"), GLSRegressor("ar1")])
def test_a_changing_scale_is_told_and_weights_remedy_it(model):
    y = noise(TIME) * SCALE[:, None]
    told = unsteady(model, y, TIME)
    assert "a scale that changes" in told
    assert "sample_weight" in told
    assert ('try noise="auto"' in told) == (model.noise != "auto")
    assert not unsteady(model, y, TIME, sample_weight=SCALE**-2)


def test_outliers_are_told_unless_their_known_errors_explain_them():
    time, errors = np.arange(float(N)), np.full((N, 4), 0.2)
    errors[[20, 60, 90, 140], range(4)] = 15
    y = noise(time) + errors * np.random.default_rng(2).choice([-1, 1], (N, 4))
    assert "outliers" in unsteady(WLSRegressor("auto"), y, time, y_std=0.2)
    assert not unsteady(WLSRegressor("auto"), y, time, y_std=errors)
