"""Known errors with labels go to the targets that they name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwavelm import WLSRegressor

rng = np.random.default_rng(0)
X, ERRORS = rng.standard_normal((30, 1)), np.tile([0.1, 1.5], (30, 1))
Y = rng.standard_normal((30, 2)) * np.hypot(1, ERRORS)


def as_frames():
    return pd.DataFrame(Y, columns=["a", "b"]), pd.DataFrame(ERRORS[:, ::-1], columns=["b", "a"])


def as_cubes():
    xarray = pytest.importorskip("xarray")
    y, errors = (xarray.DataArray(a[:, None], dims=["time", "lat", "lon"]) for a in (Y, ERRORS))
    return y, errors.transpose("lon", "time", "lat")


@pytest.mark.parametrize("labelled", [as_frames, as_cubes])
def test_errors_follow_their_labels(labelled):
    y, errors = labelled()
    plain, model = WLSRegressor("white").fit(X, Y, y_std=ERRORS), WLSRegressor("white")
    model.fit(X, y, y_std=errors)
    assert_allclose(np.ravel(model.coef_stderr_), plain.coef_stderr_.ravel())
    assert_allclose(
        np.ravel(model.log_likelihood(X, y, y_std=errors)), plain.log_likelihood(X, Y, y_std=ERRORS)
    )
