"""Awkward arrays and designs, for every regressor."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, signal

from skwavelm import WLSRegressor
from skwavelm._solvers import _driver
from skwavelm.datasets import make_regression
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import AR, ARFIMA, FGN, Matern
from tests.support import assert_same_test

CLOSE = 1e-5  # the exact likelihood is differentiated numerically


def read_only(values, _):
    values = values.copy()
    values.flags.writeable = False
    return values


def memory_mapped(values, folder):
    np.save(path := folder / f"{values.shape[1]}.npy", values)
    return np.load(path, mmap_mode="r")


@pytest.mark.parametrize(
    "convert",
    [
        read_only,
        memory_mapped,
        lambda a, _: np.asfortranarray(a),
        lambda a, _: a[::-1].copy()[::-1],
        lambda a, _: a.astype(np.int16),
        lambda a, _: a.astype(np.float32),
        lambda a, _: a.astype(">f8"),
        lambda a, _: a.tolist(),
        lambda a, _: pd.DataFrame(a),
        lambda a, _: pd.DataFrame(a).convert_dtypes(),
        lambda a, _: pl.DataFrame(a),
    ],
)
@pytest.mark.slow
def test_containers_give_the_same_result_and_stay_unchanged(make, problem, convert, tmp_path):
    X, y = (np.round(1000 * a) for a in problem)
    given = convert(X, tmp_path), convert(y, tmp_path)
    assert_same_test(make().fit(*given).contrast([1, 0]), make().fit(X, y).contrast([1, 0]), CLOSE)
    assert_array_equal(np.asarray(given[0], float), X)
    assert_array_equal(np.asarray(given[1], float), y)


@pytest.mark.parametrize(
    "change",
    [
        lambda X, y: (X, y * 1e-150),
        lambda X, y: (X, y * 1e150),
        lambda X, y: (X, y * [1e-200, 1, 1e200]),
        lambda X, y: (X, y + 1e6),
        lambda X, y: (X * [1e-4, 1e5], y),
        lambda X, y: (X * [1e-200, 1e200], y),
        lambda X, y: (X * [1, 86400] + [0, 1.7e9], y),
    ],
)
def test_units_do_not_matter(make, problem, change):
    plain, changed = make().fit(*problem), make().fit(*change(*problem))
    for contrast in ("x0", "x1", np.eye(2)):
        assert_same_test(changed.contrast(contrast), plain.contrast(contrast), CLOSE)
    assert_allclose(changed.hurst_, plain.hurst_, rtol=CLOSE)


def test_noiseless_targets_get_coefficients_but_no_statistics(make, problem):
    X, y = problem
    mixed = np.column_stack([np.zeros(len(X)), np.full(len(X), 7.0), X @ [2, -3] + 1, y])
    with pytest.warns(DataWarning, match="3 of 6 target.*fitted exactly") as caught:
        model = make().fit(X, mixed)
    assert len(caught) == 1
    assert_allclose(model.coef_[:3], [[0, 0], [0, 0], [2, -3]], atol=1e-12)
    assert_allclose(model.intercept_[:3], [0, 7, 1], atol=1e-12)
    test = model.contrast("x0")
    for values in (model.hurst_, model.coef_stderr_, test.stat, test.p_value, test.z):
        assert np.isnan(values[:3]).all()
    assert_allclose(test.stat[3:], make().fit(X, y).contrast("x0").stat, rtol=CLOSE)
    assert np.isnan(model.log_likelihood(X, mixed)).tolist() == [True] * 3 + [False] * 3
    assert "No noise model" in str(model.summary())


@pytest.mark.parametrize("name", ["X", "y"])
@pytest.mark.parametrize("missing", ["raise", "gap"])
def test_infinity_is_located(problem, name, missing):
    arrays = dict(zip("Xy", problem, strict=True))
    arrays[name][17, 1] = -np.inf
    with pytest.raises(ValueError, match=f"{name} contains infinity in row 17, column 1"):
        WLSRegressor(missing=missing).fit(**arrays)


@pytest.mark.parametrize(
    "extra", [lambda X: 0 * X[:, 1] + 0.1, lambda X: 0 * X[:, 1], lambda X: 3 * X[:, 1]]
)
def test_redundant_columns_leave_other_tests_alone(make, problem, extra):
    X, y = problem
    model, plain = make().fit(np.column_stack([X, extra(X)]), y), make().fit(X, y)
    assert_same_test(model.contrast("x0"), plain.contrast("x0"), CLOSE)
    assert_allclose(model.predict(np.column_stack([X, extra(X)])), plain.predict(X), atol=CLOSE)
    assert np.isnan(model.coef_stderr_[:, 2]).all()
    with pytest.raises(ValueError, match=r"not estimable.*'x2'"):
        model.contrast("x2")


def test_collinear_columns_can_be_tested_together(make, problem):
    X, y = problem
    model = make().fit(pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "twin": X[:, 1]}), y)
    assert_same_test(model.contrast("b + twin"), make().fit(X, y).contrast("x1"), CLOSE)
    with pytest.raises(ValueError, match="not estimable: 'b', 'twin' are"):
        model.contrast("a + b")


def test_a_design_without_residual_df_fits_but_refuses_inference(make):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(6, 8)), rng.normal(size=6)
    with pytest.warns(DataWarning, match="too few residual degrees"):
        model = make().fit(X, y)
    assert_allclose(model.predict(X), y)
    for call in (lambda: model.contrast("x0"), model.summary, model.noise_model):
        with pytest.raises(ValueError, match="too few residual degrees"):
            call()


def test_blocks_threads_and_neighbours_do_not_matter(make, problem, monkeypatch):
    X, y = problem
    together = make().fit(X, y).contrast("x0")
    assert make().fit(X, y[:, 1]).contrast("x0").stat == pytest.approx(together.stat[1], CLOSE)
    monkeypatch.setattr(_driver, "BLOCK_SIZE", 2 * len(X))
    assert_same_test(make(n_jobs=2).fit(X, y).contrast("x0"), together, CLOSE)


def test_progress_bar(problem, capsys):
    WLSRegressor().fit(*problem)
    assert capsys.readouterr().err == ""
    WLSRegressor(verbose=1).fit(*problem)
    assert "3/3" in capsys.readouterr().err


@pytest.mark.parametrize("noise", [ARFIMA(1.0), AR(0.999)], ids=repr)
def test_a_random_walk_is_never_a_silent_099(make, noise):
    X, y = make_regression(300, noise=noise, random_state=0)
    if make().get_params().get("noise") == "arfima" and "d_range" not in make().get_params():
        assert make().fit(X, y).hurst_ == pytest.approx(1.5, abs=0.15)
        return
    with pytest.warns(NoiseModelWarning, match='noise="arfima"') as caught:
        model = make().fit(X, y)
    assert len(caught) == 1
    assert np.isfinite(model.summary().to_frame()[["coef", "stderr", "p_value"]]).all(axis=None)


def band_passed(y):
    return signal.sosfiltfilt(
        signal.butter(5, [0.02, 0.2], "bandpass", fs=1, output="sos"), y, axis=0
    )


def drift_regressed(y):
    spectrum = fft.dct(y, axis=0)
    spectrum[1:7] = 0
    return fft.idct(spectrum, axis=0)


@pytest.mark.parametrize("prepare", [band_passed, drift_regressed])
def test_filtered_targets_are_refused(make, problem, prepare):
    X, y = problem[0], prepare(problem[1]) + 100
    with pytest.warns(DataWarning, match="3 of 3 target.*empty frequency bands"):
        model = make().fit(X, y)
    with pytest.raises(ValueError, match="unfiltered"):
        model.contrast("x0")


def test_regressed_targets_pass_if_the_drift_is_in_the_design(problem):
    X, y = problem
    X = np.column_stack([X, fft.idct(np.eye(len(X), 6, -1), axis=0)])
    regressed, raw = (WLSRegressor().fit(X, target) for target in (drift_regressed(y), y))
    assert_same_test(regressed.contrast("x0"), raw.contrast("x0"))


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("noise", [FGN(0.03), ARFIMA(1.4), AR([1.6, -0.64]), AR(-0.9)], ids=repr)
def test_steep_spectra_are_not_taken_for_filtered_ones(noise):
    X, y = make_regression(256, 3000, coef=100, noise=noise, random_state=0)
    assert np.isfinite(WLSRegressor().fit(X, y).hurst_).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "pink"}, "one of .*arfima"),
        ({"noise": FGN(1.2)}, "0 < hurst < 1"),
        ({"noise": "ar1", "method": "fadili"}, 'Use method="reml"'),
        ({"wavelet": "bior2.2"}, "not orthogonal"),
        ({"level": 12}, "at most 8"),
        ({"missing": "drop"}, "'gap'"),
    ],
)
def test_bad_options(problem, options, message):
    with pytest.raises(ValueError, match=message):
        WLSRegressor(**options).fit(*problem)


def test_targets_of_the_wrong_shape(problem):
    X, y = problem
    with pytest.raises(ValueError, match="time down the rows"):
        WLSRegressor().fit(X, y.T)
    with pytest.raises(ValueError, match="fitted to 3"):
        WLSRegressor().fit(X, y).residuals(X, y[:, 0])


@pytest.mark.parametrize(
    "layout", [{"time": np.arange(131) * 21 // 20}, {"runs": np.arange(131) // 44}]
)
def test_holes_and_short_runs_do_not_hide_a_filter(problem, layout):
    y = band_passed(FGN(0.7).sample(140, 200, 0))[layout.get("time", np.arange(131))]
    with pytest.warns(DataWarning, match="200 of 200 target.*empty frequency bands"):
        WLSRegressor().fit(problem[0], y, **layout)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_mostly_zero_targets_are_not_taken_for_filtered_ones(problem):
    y = np.zeros((131, 100))
    y[np.arange(10, 110), np.arange(100)] = 1
    assert np.isfinite(WLSRegressor().fit(problem[0], y).hurst_).all()


def test_columns_that_are_collinear_in_float32(problem):
    X, y = problem
    X = np.column_stack([X, X.sum(axis=1)])
    model = WLSRegressor().fit(X.astype(np.float32), y)
    assert_allclose(model.coef_, WLSRegressor().fit(X, y).coef_, atol=1e-5)
    assert np.isfinite(model.contrast("x0 - x1").p_value).all()
    with pytest.raises(ValueError, match="not estimable"):
        model.contrast("x0")


@pytest.mark.parametrize("noise", ["ar1", "auto"])
def test_a_random_walk_is_pointed_out_under_other_models(noise):
    with pytest.warns(NoiseModelWarning, match='random walk.*noise="arfima"'):
        WLSRegressor(noise).fit(*make_regression(300, noise=ARFIMA(1.0), random_state=0))
    WLSRegressor(noise).fit(*make_regression(300, noise=AR(0.75), random_state=0))


def test_smooth_stationary_noise_is_neither_filtered_nor_wandering():
    X, y = make_regression(240, 50, noise=Matern(20.0, nu=2.5), random_state=0)
    with pytest.warns(UserWarning, match=r"empty frequency bands.*noise=Matern\(\)"):
        WLSRegressor(FGN(0.9)).fit(X, y[:, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", NoiseModelWarning)
        assert np.isfinite(WLSRegressor(Matern(nu=2.5)).fit(X, y).contrast("x0").p_value).all()
    WLSRegressor(AR(order=2)).fit(*make_regression(600, noise=AR([1.8, -0.9]), random_state=0))
