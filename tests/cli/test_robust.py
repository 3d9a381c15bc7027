import html
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm import WLSRegressor
from skwavelm.noise import AR, FGN

N = 600
X = np.arange(N)[:, None] - (N - 1) / 2


@pytest.fixture
def y():
    """Noise with a peak at 10 steps, which grows threefold and has an outlier."""
    noise = AR([1.9 * np.cos(np.pi / 5), -0.9]).sample(N, random_state=0) / 2
    noise = (noise + FGN(0.6).sample(N, random_state=1)) * np.linspace(1, 3, N)
    noise[100] += 25
    return noise


def test_diagnostics_show_the_scale_the_outliers_and_the_peak(y):
    Y = np.c_[y, FGN(0.7).sample(N, 40, 2)]
    model = WLSRegressor("auto").fit(X, Y)
    found = model.diagnostics(X, Y)
    assert 1.8 < found.scale[-100:, 0].mean() / found.scale[:100, 0].mean() < 3.5
    assert found.scale[:, 1:].mean() == pytest.approx(1, abs=0.05)
    assert found.outliers[100, 0]
    assert_array_equal(found.outliers, model.outliers(X, Y))
    assert found.peak_periods[0, 0] == pytest.approx(10, rel=0.06)
    assert np.isfinite(found.peak_periods[1:, 0]).sum() <= 1


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("robust", ["errors", "weights", "off"])
def test_the_flag_reaches_the_estimator(run, y, robust):
    pd.DataFrame({"level": y}).to_csv("t.csv", index=False)
    outcome = run("fit", "t.csv", "--trend", "--noise", "ar1", "--robust", robust, "--json")
    record = json.loads(outcome.out)
    test = WLSRegressor("ar1", robust=robust != "off" and robust).fit(X, y).contrast([1])
    trend = record["terms"][0]
    assert_allclose([trend["coef"], trend["stderr"]], [test.effect, test.stderr], rtol=1e-4)
    assert record["robust"] == robust
    assert ("--robust errors" in outcome.err) == (robust == "off")


def test_the_report_names_the_outlier_and_the_peak(run, y):
    pd.DataFrame({"level": y}).to_csv("t.csv", index=False)
    assert run("fit", "t.csv", "--report", "r.html").code == 0
    page = html.unescape(Path("r.html").read_text("utf-8"))
    assert "outlier(s), at 101" in page
    assert "peak(s) at a period of" in page
    refused = run("fit", "t.csv", "--method", "gls", "--robust", "errors")
    assert (refused.code, "needs --method wls" in refused.err) == (1, True)
