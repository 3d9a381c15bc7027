"""What a fit makes of y does not depend on the blocks, on where y lies or where results go."""

import dask
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm import WLSRegressor
from skwavelm._estimators import _blockwise
from skwavelm._problem import _stored
from skwavelm.datasets import make_regression
from skwavelm.noise import FGN
from skwavelm.preprocessing import HighPassFilter
from tests.support import traced_memory

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
N, TARGETS = 64, 9


def awkward():
    """Targets with holes, an outlier and a spectral peak, and a block without any noise model."""
    X, y = make_regression(N, TARGETS, kinds=("block", "event"), noise=FGN(0.7), random_state=0)
    y[5:9, [1, 7]] = y[40, 3] = y[:, 4] = np.nan
    y[:, 5] = 3
    y[20, 6] += 30
    y[:, 8] += 4 * np.sin(np.arange(N))
    return X, y


def cut_small(monkeypatch, block=2, slab=4, n=N):
    monkeypatch.setattr(_blockwise, "BLOCK_SIZE", block * n)
    monkeypatch.setattr(_stored, "_SLAB", slab * n)


def everything(model, X, y, out=None, **rows):
    runs = rows.get("runs")
    found = vars(model.diagnostics(X, y, out=out, **rows)) | {
        "residuals": model.residuals(X, y, out=out, **rows),
        "white": model.residuals(X, y, whiten=True, out=out, **rows),
        "marked": model.outliers(X, y, out=out, **rows),
        "likelihood": model.log_likelihood(X, y, **rows),
        "score": model.score(X, y, runs=runs),
        "mean": model.predict(X, runs=runs, out=out),
        "std": model.predict(X[:3], return_std=True, out=out)[1],
    }
    if runs is None:
        past = {f"{name}_past": value for name, value in rows.items()}
        found["forecast"] = model.forecast(X[:2], X_past=X, y_past=y, return_std=True, **past)
    return {name: np.asarray(value) for name, value in found.items() if value is not None}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    for name, values in expected.items():
        assert found[name].dtype == values.dtype
        assert_allclose(found[name], values, 1e-4, 1e-6, err_msg=name)


@pytest.mark.slow
def test_every_regressor_in_memory_on_disk_and_on_dask(make, monkeypatch):
    X, y = awkward()
    model = make(missing="gap").fit(X, y)
    expected = everything(model, X, y)
    assert expected["marked"][20, 6]
    cut_small(monkeypatch)
    assert_same(everything(model, X, y), expected)
    assert_same(everything(model, X, zarr.array(y, chunks=(30, 2)), "dask"), expected)
    assert_same(everything(model, X, da.from_array(y, chunks=(-1, 5)), "dask"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["runs", "drift", "weights", "errors", "irregular"])
def test_options_of_the_rows_reach_each_block(case, monkeypatch):
    (X, y), rng = awkward(), np.random.default_rng(0)
    rows = {
        "runs": {"runs": np.arange(N) // 32},
        "weights": {"sample_weight": rng.uniform(0.5, 2, N)},
        "errors": {"y_std": rng.uniform(0.1, 0.6, y.shape) * np.linspace(0.2, 1, TARGETS)},
        "irregular": {"time": np.cumsum(rng.uniform(0.3, 2, N))},
    }.get(case, {})
    drift = HighPassFilter(30) if case == "drift" else None
    model = WLSRegressor(missing="gap", drift=drift, n_jobs=2).fit(X, y, **rows)
    expected = everything(model, X, y, **rows)
    cut_small(monkeypatch)
    assert_same(everything(model, X, y, **rows), expected)


@pytest.fixture(scope="module")
def fitted():
    X, y = awkward()
    return WLSRegressor(missing="gap").fit(X, y), X, y


@pytest.mark.parametrize("lazy", [False, True])
def test_results_are_written_into_stores(fitted, lazy, tmp_path, monkeypatch):
    model, X, y = fitted
    expected = model.diagnostics(X, y)
    cut_small(monkeypatch, block=3, slab=6)
    with h5py.File(tmp_path / "y.h5", "w") as file:
        stored = da.from_array(y, (32, 5)) if lazy else file.create_dataset("y", data=y)
        numbers, marks = file.create_dataset("out", y.shape, "f4"), zarr.zeros(y.shape, dtype=bool)
        assert model.residuals(X, stored, out=numbers) is numbers
        assert_allclose(numbers, y - X @ model.coef_.T - model.intercept_, 1e-6, 1e-6)
        assert model.predict(X, out=numbers) is numbers
        assert_allclose(numbers, X @ model.coef_.T + model.intercept_, 1e-6)
        assert model.diagnostics(X, stored, out=(numbers, marks)).outliers is marks
        assert_allclose(numbers, expected.scale, 1e-4)
        assert_array_equal(marks, expected.outliers)


def test_diagnostics_of_a_file_hold_nothing_of_its_size(fitted):
    model, X, y = fitted
    found = model.diagnostics(X, zarr.array(y))
    assert found.scale is found.outliers is None
    assert_allclose(found.ljung_box_p, model.diagnostics(X, y).ljung_box_p)


def test_dask_reads_only_the_chunks_that_are_asked_for(fitted):
    (model, X, y), read = fitted, []

    def watch(block):
        read.append(block.shape)
        return block

    watched = da.from_array(y, (-1, 3)).map_blocks(watch, meta=y[:0, :0])
    lazy = model.residuals(X, watched, out="dask")
    assert not read
    assert_allclose(lazy[:, 7].compute(), model.residuals(X, y)[:, 7])
    assert read == [(N, 3)]
    assert type(model.residuals(X, watched)) is np.ndarray  # as in release 0.1


def test_a_lazy_grid_keeps_its_labels(fitted):
    _, X, y = fitted
    times = {"time": pd.date_range("2000", periods=N)}
    grid = xr.DataArray(y.reshape(N, 3, 3), times, ["time", "lat", "lon"]).transpose("lat", ...)
    model = WLSRegressor(missing="gap").fit(X, grid)
    lazy = model.outliers(X, grid.chunk(lat=1), out="dask")
    assert lazy.chunks
    xr.testing.assert_identical(lazy.compute(), model.outliers(X, grid))
    xr.testing.assert_allclose(model.predict(X, out="dask").compute(), model.predict(X))


def test_one_series_goes_into_a_vector(fitted):
    _, X, y = fitted
    model, store = WLSRegressor().fit(X, y[:, 0]), zarr.zeros(N)
    assert_allclose(model.residuals(X, y[:, 0], out=store), y[:, 0] - model.predict(X, out="dask"))


@pytest.mark.parametrize(
    ("out", "message"),
    [
        (np.empty((TARGETS, N)), r"shape \(64, 9\)"),
        (np.empty((N, TARGETS), int), "cannot hold"),
        (da.empty((N, TARGETS)), 'pass out="dask"'),
        ("residuals.zarr", "an array to write into"),
    ],
)
def test_a_store_that_cannot_take_the_result(fitted, out, message):
    model, X, y = fitted
    with pytest.raises(ValueError, match=message):
        model.residuals(X, y, out=out)
    with pytest.raises(ValueError, match="tuple of 2"):
        model.predict(X, return_std=True, out=y.copy())


@pytest.mark.parametrize("method", ["residuals", "outliers", "score"])
def test_a_bad_value_is_named_by_its_own_column(method, monkeypatch):
    X, y = make_regression(N, TARGETS, random_state=0)
    model, y[3, 7] = WLSRegressor().fit(X, y), np.nan
    cut_small(monkeypatch)
    with pytest.raises(ValueError, match="row 3, column 7"):
        getattr(model, method)(X, zarr.array(y, chunks=(N, 2)))


@pytest.mark.slow
@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", ["residuals", "predict", "outliers", "diagnostics"])
def test_memory_grows_by_a_small_share_of_y(method, lazy, tmp_path, monkeypatch):
    X, y = make_regression(256, 100, random_state=0)
    cut_small(monkeypatch, 100, 100, 256)

    def peak(count):
        with h5py.File(tmp_path / f"{count}.h5", "w") as file:
            stored = file.create_dataset("y", data=np.tile(y, count), chunks=y.shape)
            model = WLSRegressor("white", n_jobs=1).fit(X, stored)
            out = {"out": file.create_dataset("out", stored.shape, float, chunks=y.shape)}
            data = X, da.from_array(stored, y.shape) if lazy else stored
            options = {"lags": 3} if method == "diagnostics" else out
            with traced_memory() as memory, dask.config.set(scheduler="synchronous"):
                getattr(model, method)(*data[: 1 + (method != "predict")], **options)
        return memory.peak

    peak(2)  # which imports and caches
    # The diagnostics themselves are 29 numbers a target, against 256 in y.
    assert peak(16) - peak(4) < (0.5 if method == "diagnostics" else 0.25) * 12 * y.nbytes
