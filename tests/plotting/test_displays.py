import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from skwavelm import ARLSRegressor, GLSRegressor, WLSRegressor, plotting
from skwavelm._problem._timeline import order_rows
from skwavelm.datasets import make_regression
from skwavelm.noise import ARFIMA, FGN
from skwavelm.plotting._power import _periodograms
from skwavelm.wavelet import DWT, level_variances
from tests.support import generalised_covariance

CHECKS = ["AutocorrelationDisplay", "LevelVarianceDisplay", "QQDisplay", "SpectrumDisplay"]


def show(name, model, X, y, **options):
    return getattr(plotting, name).from_estimator(model, X, y, ax=Figure().subplots(), **options)


def line(display, label):
    return next(a for a in display.ax_.lines if a.get_label().startswith(label)).get_data()


@pytest.fixture(scope="module")
def fitted():
    X, y = make_regression(256, 3, random_state=0)
    return WLSRegressor().fit(X, y), X, y


@pytest.mark.parametrize("name", [*CHECKS, "ForecastDisplay"])
@pytest.mark.parametrize("regressor", [WLSRegressor, GLSRegressor, ARLSRegressor])
def test_a_target_among_shuffled_rows_with_holes_looks_as_it_does_alone(name, regressor):
    X, y = make_regression(160, 2, missing=0.1, random_state=1)
    time, runs = np.arange(160) % 80, np.arange(160) // 80
    mixed, kept = np.random.default_rng(0).permutation(160), ~np.isnan(y[:, 0])
    found = []
    for rows, values, target in ((mixed, y, 1), (kept, y[:, 1], 0)):
        data, order = (X[rows], values[rows]), {"time": time[rows], "runs": runs[rows]}
        model = regressor(missing="gap").fit(*data, **order)
        display = show(name, model, *data, target=target, **order)
        assert display.figure_ is display.ax_.figure
        drawn = np.concatenate([a.get_ydata() for a in display.ax_.lines])
        found.append(drawn[~np.isnan(drawn)])
    assert len(found[0]) > 8
    assert_allclose(*found, rtol=1e-5, atol=1e-7)


def test_level_variances_are_the_models_times_the_diagnosed_ratio(fitted):
    model, X, y = fitted
    display = show("LevelVarianceDisplay", model, X, y, target=2)
    level, expected = line(display, "noise model")
    assert_allclose(expected, level_variances(model.noise_model(2), DWT(256))[level - 1])
    ratio = model.diagnostics(X, y).band_ratio[2, level - 1]
    assert_allclose(line(display, "residuals")[1], ratio * expected)
    finest = DWT(256).transform(model.residuals(X, y)[:, 2])[:128]
    assert display.observed[0] == pytest.approx(np.mean(finest**2), rel=0.02)


def test_autocorrelations_pair_rows_at_their_true_distance():
    X, y = make_regression(200, missing=0.2, random_state=0)
    model = WLSRegressor(missing="gap").fit(X, y)
    display = show("AutocorrelationDisplay", model, X, y)
    for label, whiten in (("residuals", False), ("whitened", True)):
        r = model.residuals(X, y, whiten)
        r -= np.nanmean(r)
        lags, drawn = line(display, label)
        assert_allclose(drawn, [np.nanmean(r[k:] * r[:-k]) / np.nanvar(r) for k in lags])


@pytest.mark.parametrize("noise", [FGN(0.8), ARFIMA(0.9)])
def test_the_expected_periodogram_matches_dense_algebra(noise):
    time = np.delete(np.arange(40), [3, 4, 17])
    timeline, taper = order_rows(37, time, None).timeline, np.sin(np.pi * (time + 0.5) / 40)
    series = np.cos(time**2.0)
    gamma = generalised_covariance(noise, np.arange(40))[0]
    observed, expected = _periodograms(timeline, series, taper, gamma)
    rows = np.exp(-2j * np.pi * np.outer(np.arange(21), time) / 40) * taper
    rows = rows @ (np.eye(37) - taper / taper.sum()) / np.linalg.norm(taper)
    assert_allclose(observed, np.abs(rows @ series) ** 2, atol=1e-10)
    dense = np.einsum("fi,ij,fj->f", rows, generalised_covariance(noise, time), rows.conj())
    assert_allclose(expected, dense.real, atol=1e-9)


def test_the_spectrum_is_on_the_scale_of_the_models_density(fitted):
    display = show("SpectrumDisplay", *fitted)
    frequency, expected = line(display, "noise model")
    assert_allclose(expected[3:], fitted[0].noise_model().spectrum(frequency[3:]), rtol=0.02)
    assert np.mean(display.observed / expected) == pytest.approx(1, abs=0.3)


def test_quantiles_are_the_sorted_whitened_residuals(fitted):
    model, X, y = fitted
    expected, observed = line(show("QQDisplay", model, X, y, target=1), "whitened")
    assert_allclose(observed, np.sort(model.residuals(X, y, whiten=True)[:, 1]))
    assert np.corrcoef(expected, observed)[0, 1] > 0.99


@pytest.mark.parametrize("with_future_times", [False, True])
def test_the_forecast_continues_the_dates(with_future_times):
    X, y = make_regression(120, random_state=0)
    X, days = pd.DataFrame(X, columns=["a", "b"]), pd.date_range("2020-01-01", periods=120)
    model = WLSRegressor().fit(X[:100], y[:100], time=days[:100])
    future = {"X_future": X[100:], "time_future": days[100:] if with_future_times else None}
    display = show("ForecastDisplay", model, X[:100], y[:100], time=days[:100], **future)
    mean, std = model.forecast(X[100:], X_past=X[:100], y_past=y[:100], return_std=True)
    assert_allclose(line(display, "fit")[1], model.predict(X[:100]))
    assert_array_equal(display.time_future, days[100:])
    assert_allclose(line(display, "forecast")[1], mean)
    band = display.ax_.collections[-1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((mean + 1.96 * std).max(), abs=1e-3)


def test_lines_break_at_holes_and_runs_and_the_last_run_is_forecast():
    X, y = make_regression(100, random_state=0)
    order = {"time": np.r_[:20, 30:60, :50] * 2.0, "runs": np.arange(100) // 50}
    model = WLSRegressor().fit(X, y, **order)
    future = {"X_future": X[:2], "time_future": [104.0, 100.0]}
    display = show("ForecastDisplay", model, X, y, **order, **future)
    assert_array_equal(np.flatnonzero(np.isnan(display.observed)), [20, 51])
    assert_allclose(display.time_future, [110, 112])


def test_the_fit_to_a_random_walk_goes_through_its_mean():
    X, y = make_regression(200, noise=ARFIMA(1.0), random_state=0)
    display = show("ForecastDisplay", WLSRegressor("arfima").fit(X, y), X, y)
    assert display.fitted.mean() == pytest.approx(y.mean())


@pytest.mark.parametrize("name", ["LevelVarianceDisplay", "ForecastDisplay"])
def test_targets_on_a_labelled_grid_are_counted_row_by_row(name):
    X, y = make_regression(100, 6, random_state=0)
    grid = xr.DataArray(y.reshape(100, 2, 3), dims=("time", "a", "b"))
    plain, labelled = (show(name, WLSRegressor().fit(X, a), X, a, target=4) for a in (y, grid))
    assert_allclose(labelled.observed, plain.observed)


@pytest.mark.filterwarnings("ignore:.*reject the noise model")
def test_the_calibration_curve_tells_a_right_model_from_a_wrong_one():
    X, y = make_regression(128, 300, noise=FGN(0.85), random_state=0)
    rates = {}
    for noise in (FGN(0.85), FGN(0.5)):
        model = WLSRegressor(noise).fit(X, y)
        display = show("CalibrationDisplay", model, X, y, target=None, n_designs=5, random_state=0)
        rates[noise.hurst] = np.interp(0.05, *line(display, "1,500"))
    assert 0.03 < rates[0.85] < 0.07 < rates[0.5]  # 3.5 standard errors from 0.05


def test_bad_input_is_named(fitted):
    model, X, y = fitted
    for name in ("QQDisplay", "CalibrationDisplay"):
        with pytest.raises(ValueError, match="index below 3"):
            show(name, model, X, y, target=3)
        with pytest.raises(TypeError, match="noise model"):
            show(name, LinearRegression().fit(X, y), X, y)
        with pytest.raises(NotFittedError):
            show(name, WLSRegressor(), X, y)
    with pytest.raises(ValueError, match="needs X_future"):
        show("ForecastDisplay", model, X, y, time_future=[300])
    with pytest.raises(ValueError, match="time_future needs time,"):
        show("ForecastDisplay", model, X, y, X_future=X[:1], time_future=[300])
    with pytest.raises(ValueError, match="between 0 and 1"):
        plotting.CalibrationDisplay([0.2, 1.5])


def test_a_missing_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ModuleNotFoundError, match='"plot" extra'):
        plotting.CalibrationDisplay([0.5]).plot()


@pytest.mark.slow
def test_pyplot_is_loaded_only_without_axes():
    code = """
import sys
from skwavelm.plotting import CalibrationDisplay
assert "matplotlib" not in sys.modules
from matplotlib.figure import Figure
display = CalibrationDisplay([0.1, 0.7]).plot(Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
import matplotlib
matplotlib.use("Agg")
assert display.plot().figure_.number == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("name", [*CHECKS, "ForecastDisplay", "CalibrationDisplay"])
def test_a_data_array_is_read_by_its_time_dimension(fitted, name):
    _, X, y = fitted
    time = np.r_[:100, 130:286]
    labelled = xr.DataArray(y.T[:, None], {"time": time}, ["lat", "lon", "time"])
    options = {
        "ForecastDisplay": {"X_future": X[:4]},
        "CalibrationDisplay": {"n_designs": 2, "random_state": 0},
    }.get(name, {}) | {"target": 1}
    found = show(name, WLSRegressor().fit(X, labelled), X, labelled, **options)
    expected = show(name, WLSRegressor().fit(X, y, time), X, y, time=time, **options)
    for first, second in zip(found.ax_.lines, expected.ax_.lines, strict=True):
        assert_allclose(first.get_xydata(), second.get_xydata())


def test_calibration_of_one_target_keeps_the_pool(fitted):
    _, X, y = fitted
    model, options = WLSRegressor(pool=True).fit(X, y), {"n_designs": 1, "random_state": 0}
    each = [show("CalibrationDisplay", model, X, y, target=i, **options).p_value for i in range(3)]
    together = show("CalibrationDisplay", model, X, y, target=None, **options).p_value
    assert_allclose(np.sort(np.ravel(each)), together)
