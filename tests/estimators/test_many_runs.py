"""Absorbed levels against a column for each run, and the limits of what needs those columns."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    GLSRegressor,
    PrewhitenRegressor,
    WLSRegressor,
)
from skwavelm._problem import _design
from skwavelm._solvers.bayes import _model
from skwavelm.inference._contrast import spread_of
from skwavelm.noise import AR
from skwavelm.preprocessing import HighPassFilter

pytestmark = pytest.mark.filterwarnings("ignore")


def panel(lengths, case="plain", seed=0):
    rng = np.random.default_rng(seed)
    runs = np.repeat(np.arange(len(lengths)), lengths)
    X = rng.standard_normal((len(runs), 2)).cumsum(axis=0)
    noise = AR(0.5).sample(len(runs), 3, random_state=seed)
    y = X.sum(axis=1)[:, None] + noise + 5 * rng.standard_normal((len(lengths), 1))[runs]
    options = {"runs": runs}
    if case == "awkward":  # holes, a run with no row, one with only a spike, collinear columns
        y[(rng.random(len(y)) < 0.15) | (runs == 2) | (runs == 5)] = np.nan
        spikes = np.zeros((len(y), 2))
        rows = [np.flatnonzero(runs == run)[3] for run in (5, 7)]
        spikes[rows, [0, 1]], y[rows] = 2, 1
        X = np.column_stack([X, spikes, runs % 3])
    if case == "weighted":
        options["sample_weight"] = rng.uniform(0.5, 2, len(lengths))[runs]
    return X, y, options


def results(model, X, y, options):
    model.fit(X, y, **options)
    spread = spread_of(model._fit, np.eye(X.shape[1] + 9, model._fit.outputs.shape[1]))
    joint = model.contrast(np.eye(2, X.shape[1]))
    return [model._fit.outputs, model.hurst_, *spread, joint.stat]


SHORT = [20] * 10 + [13, 14, 33, 33, 5, 2, 1, 20]


@pytest.mark.parametrize(
    ("model", "lengths", "case"),
    [
        (WLSRegressor(), SHORT, "plain"),
        (WLSRegressor(), SHORT, "awkward"),
        (WLSRegressor(), [420] + [30] * 16, "awkward"),
        (WLSRegressor("auto"), SHORT, "awkward"),
        (WLSRegressor("auto"), SHORT, "weighted"),
        (WLSRegressor(fit_intercept=False), SHORT, "awkward"),
        (WLSRegressor(drift=HighPassFilter(25)), SHORT, "weighted"),
        (ARLSRegressor(), SHORT, "plain"),
        (ARLSRegressor(), SHORT, "awkward"),
        (ARLSRegressor(3, drift=HighPassFilter(25)), SHORT, "weighted"),
        (PrewhitenRegressor(), SHORT, "awkward"),
        (GLSRegressor(), [8] * 16, "awkward"),
        pytest.param(GLSRegressor(method="ml"), SHORT, "plain", marks=pytest.mark.slow),
        pytest.param(BayesWaveletRegressor(), SHORT, "plain", marks=pytest.mark.slow),
    ],
)
def test_absorbed_levels_match_a_column_for_each_run(model, lengths, case, monkeypatch):
    data = panel(lengths, case)
    absorbed = results(model.set_params(missing="gap"), *data)
    assert (model._fit.layout.design().levels is not None) == model.fit_intercept
    monkeypatch.setattr(_design, "MANY_RUNS", 10**6)
    for fast, dense in zip(absorbed, results(model, *data), strict=True):
        assert_allclose(fast, dense, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("model", [WLSRegressor("auto"), ARLSRegressor()])
def test_three_thousand_runs_need_little_memory(model):
    X, y, options = panel([20] * 3000)
    tracemalloc.start()
    found = model.fit(X, y[:, 0], **options).contrast("x0")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8
    assert abs(found.effect - 1) < 4 * found.stderr < 0.03


@pytest.mark.parametrize("model", [WLSRegressor(method="fadili"), BayesWaveletRegressor()])
def test_too_many_runs_are_refused_before_any_large_array(model):
    X, y, options = panel([20] * 1200)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limited to .*WLSRegressor"):
        model.fit(X, y, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


@pytest.mark.slow
def test_bayes_gets_the_same_from_the_normal_equations(monkeypatch):
    data = panel(SHORT)
    fast = results(BayesWaveletRegressor(), *data)
    monkeypatch.setattr(_model, "_WIDE", 10**6)
    for found, expected in zip(fast, results(BayesWaveletRegressor(), *data), strict=True):
        assert_allclose(found, expected, rtol=1e-7)
