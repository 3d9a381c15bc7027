"""drift= against explicit columns, dense algebra and simulation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

from skwavelm import GLSRegressor, HighPassFilter, WLSRegressor
from skwavelm.datasets import make_design, make_regression
from skwavelm.noise import AR, FGN
from tests.support import assert_rate, assert_same_test, covariance, gls, with_ones

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

METHODS = ["cosine", "gaussian", "polynomial", "wavelet"]
KNOWN = FGN(0.8, variance=2.0)
TIME = np.delete(np.arange(140), [3, 40, 41, 42, 77, 100, 101, 102, 120])


def cosines(time, cutoff):
    """The default drift: cosines, a line and a parabola."""
    n = np.ptp(time) + 1
    phase = np.pi * (time - time[0] + 0.5) / n
    columns = np.cos(np.outer(phase, np.arange(1, int(2 * n / cutoff) + 1)))
    columns = np.column_stack([columns, phase, phase**2])
    return columns - columns.mean(axis=0)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_drift_is_its_columns_in_each_run(make, problem, fit_intercept):
    (X, y), runs = problem, np.arange(131) >= 70
    columns = linalg.block_diag(cosines(TIME[~runs], 50), cosines(TIME[runs], 50))
    model = make(drift=HighPassFilter(100, sampling_interval=2), fit_intercept=fit_intercept)
    if getattr(model, "method", None) == "ml":
        pytest.skip("the full likelihood treats drift and regressors differently")
    model.fit(X + 3 * fit_intercept, y, TIME, runs)
    explicit = make(fit_intercept=fit_intercept)
    explicit.fit(np.hstack([X + 3 * fit_intercept, columns]), y, TIME, runs)
    assert_allclose(model.coef_, explicit.coef_[:, :2], rtol=1e-4)
    assert_allclose(model.run_intercepts_, explicit.run_intercepts_, atol=1e-4)
    assert_allclose(model.hurst_, explicit.hurst_, atol=1e-4)
    assert_same_test(model.contrast("x0 - x1"), explicit.contrast("x0 - x1"), 1e-3)
    assert_allclose(model.predict(X), X @ model.coef_.T + model.intercept_)


@pytest.mark.parametrize("method", METHODS)
def test_spikes_and_gaps_are_holes(problem, method):
    (X, y), out = problem, [0, 1, 50, 51, 130]
    kept = np.delete(np.arange(131), out)
    model = WLSRegressor(drift=HighPassFilter(50, method=method), missing="gap")
    expected = model.fit(X[kept], y[kept], kept).contrast("x0")
    residuals = model.residuals(X[kept], y[kept], time=kept)
    spiked = np.hstack([X, np.eye(131)[:, out]])
    assert_same_test(model.fit(spiked, y).contrast("x0"), expected)
    assert_allclose(model.residuals(spiked, y)[kept], residuals, atol=1e-6)
    assert not model.residuals(spiked, y)[out].any()
    y[out, 1] = np.nan
    assert model.fit(X, y).contrast("x0").stat[1] == pytest.approx(expected.stat[1])
    assert_allclose(model.residuals(X, y)[kept, 1], residuals[:, 1], atol=1e-6)
    assert np.isnan(model.residuals(X, y)[out, 1]).all()


def test_a_spike_is_measured_from_the_drift(problem):
    X, y = np.column_stack([problem[0], 2 * np.eye(131)[60]]), problem[1][:, 0]
    model = GLSRegressor(KNOWN, drift=HighPassFilter(100)).fit(X, y)
    columns = cosines(np.arange(131), 100)
    columns[60] = (columns[59] + columns[61]) / 2
    coef, unit, _ = gls(with_ones(np.hstack([X, columns])), y, covariance(KNOWN, np.arange(131)))
    assert_allclose(model.coef_, coef[:3], rtol=1e-8)
    assert_allclose(model.coef_stderr_, np.sqrt(np.diag(unit))[:3], rtol=1e-8)


def test_any_amount_of_drift_changes_nothing(make, problem):
    X, y = problem
    drifting = y + 1e4 * cosines(TIME, 50)[:, :3]
    calm, wild = (make(drift=HighPassFilter(50)).fit(X, v, TIME) for v in (y, drifting))
    assert_same_test(wild.contrast("x0"), calm.contrast("x0"), 1e-4)
    assert_allclose(wild.noise_var_, calm.noise_var_, rtol=1e-4)
    assert_allclose(wild.intercept_, calm.intercept_, atol=1e-4)
    for name in ("residuals", "log_likelihood"):
        found = getattr(wild, name)(X, drifting, time=TIME)
        assert_allclose(found, getattr(calm, name)(X, y, time=TIME), atol=1e-3)


def test_likelihood_and_residuals_against_dense_algebra(problem):
    X, y = problem[0], problem[1][:, 0]
    model = GLSRegressor(KNOWN, drift=HighPassFilter(50)).fit(X[:90], y[:90])
    left, V = y - X @ model.coef_, covariance(KNOWN, TIME)
    nuisance = linalg.orth(with_ones(cosines(TIME, 50))) * np.sqrt(131)
    _, unit, squares = gls(nuisance, left, V)
    log_det = np.linalg.slogdet(V)[1] - np.linalg.slogdet(unit)[1]
    deviance = (131 - len(unit)) * np.log(2 * np.pi) + log_det + squares
    assert model.log_likelihood(X, y, time=TIME) == pytest.approx(-deviance / 2)
    assert (model.residuals(X, y, True, time=TIME) ** 2).sum() == pytest.approx(squares)
    order = np.random.default_rng(0).permutation(131)
    assert_allclose(
        model.residuals(X[order], y[order], time=TIME[order]),
        (left - nuisance @ nuisance.T @ left / 131)[order],
    )


def test_forecast_against_universal_kriging(problem):
    X, y = problem[0], problem[1][:, 0] + 20 * np.sin(TIME / 40)
    model = GLSRegressor(KNOWN, drift=HighPassFilter(50)).fit(X, y, TIME)
    new, columns = np.array([41, 140, 145]), cosines(TIME, 50)
    carried = np.column_stack([np.interp(new, TIME, column) for column in columns.T])
    past, future = with_ones(np.hstack([X, columns])), with_ones(np.hstack([X[:3], carried]))
    V = covariance(KNOWN, np.r_[TIME, new])
    coef, unit, _ = gls(past, y, V[:131, :131])
    weights = linalg.solve(V[:131, :131], V[:131, 131:]).T
    reach = future - weights @ past
    variance = np.diag(V[131:, 131:] - weights @ V[:131, 131:] + reach @ unit @ reach.T)
    mean, std = model.forecast(X[:3], X_past=X, y_past=y, time=new, time_past=TIME, return_std=True)
    assert_allclose(mean, reach @ coef + weights @ y)
    assert_allclose(std, np.sqrt(variance))


def test_diagnostics_allow_for_the_drift():
    X, y = make_regression(300, 400, kinds="event", noise=FGN(0.7), random_state=0)
    model = WLSRegressor(drift=HighPassFilter(40))
    found = model.fit(X, y).diagnostics(X, y)
    assert_rate(found.ljung_box_p, 0.05, 0.5, 1.25)
    assert_rate(found.band_p, 0.05, 0.5, 1.25)
    y = AR(-0.6).sample(300, 50, 0)
    assert (model.fit(X, y).diagnostics(X, y).ljung_box_p < 0.05).mean() > 0.8


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_false_positives_and_power_under_drift(method):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 256)[:, None]
    X = make_design(256, "block")
    drift = 30 * (rng.normal(size=6000) * t + np.sin(2 * np.pi * (0.6 * t + rng.random(6000))))
    y = FGN(0.7).sample(256, 6000, rng) + drift
    model = WLSRegressor(drift=HighPassFilter(method=method)).fit(X, y)
    assert_rate(model.contrast("x0").p_value, 0.05, 0.8, 1.25)
    assert model.hurst_.mean() == pytest.approx(0.7, abs=0.03)
    assert (model.fit(X, y + 0.4 * X).contrast("x0").p_value < 0.05).mean() > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_long_hole_and_tiny_runs(method):
    X, y = make_regression(600, kinds="block", random_state=0)
    time, runs = np.r_[:200, 600:1000], np.r_[np.zeros(594), 1, 2, 2, 3, 3, 3]
    model = WLSRegressor(drift=HighPassFilter(50, method=method))
    expected = model.fit(X, y, time, runs).contrast("x0")
    assert_same_test(model.fit(X, y + 1e6, time, runs).contrast("x0"), expected)
    assert abs(expected.effect - 1) < 3 * expected.stderr < 0.3
    assert np.isfinite(model.log_likelihood(X, y + 1e6, time=time, runs=runs))


def test_without_detrend_the_drift_is_nilearns(problem):
    from nilearn.glm.first_level import make_first_level_design_matrix

    X, y = problem
    design = np.hstack([X, make_first_level_design_matrix(2.0 * np.arange(131), high_pass=0.01)])
    model = WLSRegressor("white", drift=HighPassFilter(100, sampling_interval=2, detrend=False))
    assert_allclose(model.fit(X, y).coef_, np.linalg.lstsq(design, y, rcond=None)[0][:2].T)
    assert_allclose(model.contrast("x0").df, 131 - design.shape[1])


def test_a_regressor_inside_the_drift_is_refused():
    X, y = make_regression(200, random_state=0)
    with pytest.warns(UserWarning, match="nothing but drift"):
        model = WLSRegressor(drift=HighPassFilter(method="polynomial")).fit(X, y)
    assert model.contrast("x0").p_value < 1e-3
    assert model.coef_[1] == pytest.approx(0, abs=1e-9)
    assert "5 drift terms" in str(model.summary())
    with pytest.raises(ValueError, match=r"'x1' are collinear.*part of the drift"):
        model.contrast("x1")


def test_the_filter_is_neither_changed_nor_kept(problem):
    drift = HighPassFilter(50)
    model = WLSRegressor(drift=drift).fit(*problem)
    assert vars(drift) == drift.get_params()
    before = model.contrast("x0")
    model.set_params(drift__cutoff=10)
    assert_same_test(pickle.loads(pickle.dumps(model)).contrast("x0"), before)


def test_bad_drift_is_refused(problem):
    with pytest.raises(ValueError, match="HighPassFilter"):
        WLSRegressor(drift="cosine").fit(*problem)
    with pytest.raises(ValueError, match="It is a period"):
        WLSRegressor(drift=HighPassFilter(0.01)).fit(*problem)
    with pytest.raises(ValueError, match=r"2,002 terms.*longer cutoff"):
        WLSRegressor(drift=HighPassFilter()).fit(*make_regression(100_000, random_state=0))
