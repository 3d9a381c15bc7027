"""Targets on disk, on a cluster and on a labelled grid give what targets in memory give."""

import os
import pickle
import signal
import threading

import dask
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from skwavelm import WLSRegressor
from skwavelm._problem import _stored
from skwavelm._solvers import _driver
from skwavelm.datasets import make_regression
from skwavelm.exceptions import DataWarning
from skwavelm.hurst import estimate_hurst
from skwavelm.inference import _contrast
from skwavelm.noise import FGN
from skwavelm.resampling import permutation_test, wavelet_surrogates
from tests.support import assert_same_test, traced_memory

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def holed(targets, n=90):
    X, y = make_regression(n, targets, kinds=("block", "event"), noise=FGN(0.7), random_state=0)
    y[5:9, [1, targets - 2]] = y[40, 3] = np.nan
    return X, y


def assert_same_fit(found, expected, rtol=1e-5, unfitted=0):
    assert_allclose(found.coef_, expected.coef_, rtol)
    assert_allclose(found.hurst_, expected.hurst_, rtol)
    assert_same_test(found.contrast("x0"), expected.contrast("x0"), rtol, unfitted)


class Watched:
    """A chunked array that records what is read from it."""

    def __init__(self, values, chunks):
        self.values, self.chunks, self.reads = values, chunks, []
        self.shape, self.dtype = values.shape, values.dtype

    def __getitem__(self, key):
        self.reads.append(self.values[key].shape[1])
        return self.values[key]


@pytest.mark.slow
def test_every_regressor_reads_stored_and_dask_arrays(make):
    X, y = holed(7)
    expected = make(missing="gap").fit(X, y)
    for stored in (zarr.array(y, chunks=(40, 3)), da.from_array(y, chunks=(-1, 3))):
        assert_same_fit(make(missing="gap").fit(X, stored), expected)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2"])
@pytest.mark.parametrize("chunks", [None, (16, 50), (1, 200)])
def test_hdf5_in_many_slabs(tmp_path, monkeypatch, dtype, chunks):
    monkeypatch.setattr(_stored, "_SLAB", 90 * 30)
    monkeypatch.setattr(_stored, "_LARGEST_SLAB", 90 * 70)
    X, y = make_regression(90, 200, noise=FGN(0.7), random_state=0)
    y, order = (100 * y).astype(dtype), np.random.default_rng(0).permutation(90)
    with h5py.File(tmp_path / "y.h5", "w") as file:
        stored = file.create_dataset("y", data=y[order], chunks=chunks)
        model = WLSRegressor(pool=True).fit(X[order], stored, time=order)
        assert_same_fit(model, expected := WLSRegressor(pool=True).fit(X, y))
        assert_allclose(model.residuals(X[order], stored), expected.residuals(X, y)[order], 1e-6)
        assert model.score(X[order], stored) == pytest.approx(expected.score(X, y))
        single = WLSRegressor().fit(X, file.create_dataset("one", data=y[:, 0]))
    assert_allclose(single.coef_, WLSRegressor().fit(X, y[:, 0]).coef_)


def test_a_stored_array_is_read_in_whole_chunks_and_twice_only(monkeypatch):
    monkeypatch.setattr(_stored, "_SLAB", 90 * 110)
    monkeypatch.setattr(_driver, "BLOCK_SIZE", 90 * 30)
    X, y = make_regression(90, 1000, random_state=0)
    WLSRegressor().fit(X, stored := Watched(y, (90, 50)))
    assert stored.reads == [1] * 8 + [100] * 20  # a few columns are first tested for feedback


@pytest.mark.parametrize("kind", ["hdf5", "zarr"])
def test_a_file_is_never_read_whole(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(_stored, "_SLAB", 90 * 100)
    X, y = make_regression(90, 1000, random_state=0)
    with h5py.File(tmp_path / "y.h5", "w") as file:
        store = (
            zarr.array if kind == "zarr" else lambda y, **k: file.create_dataset("y", data=y, **k)
        )
        stored, sizes = store(y, chunks=(90, 50)), []
        read = type(stored).__getitem__

        def watched(self, key):
            sizes.append((values := read(self, key)).size)
            return values

        monkeypatch.setattr(type(stored), "__getitem__", watched)
        WLSRegressor().fit(X, stored)
        assert max(sizes) == 90 * 100
        assert_allclose(estimate_hurst(stored).hurst, estimate_hurst(y).hurst)


@pytest.mark.parametrize("store", [zarr.array, da.from_array])
def test_bad_values_are_named_by_their_own_column(store):
    X, y = make_regression(90, 30, random_state=0)
    y[7, 25] = np.nan
    with pytest.raises(ValueError, match=r'row 7, column 25.*missing="gap"'):
        WLSRegressor(pool=True).fit(X, store(y, chunks=(90, 10)))
    y[7, 25] = np.inf
    with pytest.raises(ValueError, match="infinity in row 7, column 25"):
        WLSRegressor(pool=True).fit(X, store(y, chunks=(90, 10)))
    with pytest.raises(ValueError, match="inconsistent"):
        WLSRegressor().fit(X, store(y.T, chunks=(30, 10)))
    with pytest.raises(ValueError, match="real numbers"):
        WLSRegressor().fit(X, store(y.astype(complex), chunks=(30, 10)))


def test_estimates_are_gathered_and_tested_in_pieces(monkeypatch):
    X, y = make_regression(90, 2000, kinds="block", random_state=0)
    y[:, 7], y[::9, ::3] = 1, 5 * y[::9, ::3]
    with pytest.warns(DataWarning, match="constant"):
        expected = WLSRegressor("auto").fit(X, y).contrast("x0")
    monkeypatch.setattr(_driver, "BLOCK_SIZE", 90 * 200)
    monkeypatch.setattr(_contrast, "MEMORY_BUDGET", 7000)
    with pytest.warns(DataWarning, match="constant"):
        found = WLSRegressor("auto").fit(X, y).contrast("x0")
    assert_same_test(found, expected, 1e-3, 1)


def test_threads_change_nothing_and_leave_blas_as_it_was(monkeypatch):
    monkeypatch.setattr(_driver, "BLOCK_SIZE", 90 * 20)
    X, y = make_regression(90, 400, random_state=0)
    expected, models = WLSRegressor(n_jobs=1).fit(X, y), [WLSRegressor(), WLSRegressor(n_jobs=3)]
    with threadpool_limits(2):
        before = threadpool_info()
        threads = [threading.Thread(target=model.fit, args=(X, y)) for model in models]
        for step in (threading.Thread.start, threading.Thread.join):
            for thread in threads:
                step(thread)
        assert threadpool_info() == before
    for model in models:
        assert_same_fit(model, expected, 1e-10)


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "threads_per_worker": 1,
    }
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize(("pool", "verbose"), [(False, 0), (True, 1)])
def test_a_cluster_fits_without_gathering(client, monkeypatch, capsys, pool, verbose):
    X, y = holed(2500)
    runs, y[:, 500:1000] = np.arange(90) // 45, np.nan  # one chunk has nothing to fit
    lazy = da.from_array(y, chunks=(45, 500)).rechunk({0: -1})
    model = WLSRegressor("auto", pool=pool, missing="gap", verbose=verbose)
    with pytest.warns(DataWarning, match="500 of 2500"):
        expected = pickle.loads(pickle.dumps(model.fit(X, y, runs=runs)))
    # The workers are other processes, so these patches stop the client alone from reading y.
    monkeypatch.setattr(da.Array, "compute", None)
    monkeypatch.delattr(_driver, "_fit_block")
    capsys.readouterr()
    with pytest.warns(DataWarning, match="500 of 2500"):
        assert_same_fit(model.fit(X, lazy, runs=runs), expected, unfitted=500)
    assert ("5/5" in capsys.readouterr().err) == verbose


@pytest.mark.slow
def test_a_cluster_applies_a_fit(client, tmp_path):
    X, y = holed(40)
    model, lazy = WLSRegressor("auto", missing="gap").fit(X, y), da.from_array(y, (-1, 15))
    assert_allclose(model.residuals(X, lazy, out=np.zeros(y.shape)), model.residuals(X, y))
    assert_array_equal(model.outliers(X, lazy, out="dask"), model.outliers(X, y))
    assert_allclose(model.diagnostics(X, lazy).band_p, model.diagnostics(X, y).band_p, 1e-5)
    assert_allclose(model.predict(X[:3], True, out="dask")[1], model.predict(X[:3], True)[1], 1e-5)


@pytest.mark.slow
def test_a_lost_worker_changes_nothing(client, tmp_path):
    X, y = holed(2500)
    marker, own = tmp_path / "lost", os.getpid()

    def load(block, block_id=None):
        if block_id[1] == 6 and os.getpid() != own and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    lazy = da.from_array(y, chunks=(30, 250)).map_blocks(load, dtype=float)
    model = WLSRegressor(missing="gap").fit(X, lazy)
    assert marker.exists()
    assert_same_fit(model, WLSRegressor(missing="gap").fit(X, y))


@pytest.fixture
def climate():
    X, y = make_regression(120, 12, kinds=("block", "trend"), noise=FGN(0.7), random_state=0)
    kept = np.delete(np.arange(120), np.s_[30:36])
    coords = {"time": pd.date_range("1990-01", periods=120, freq="MS")[kept], "lat": [-5, 0, 5]}
    grid = xr.DataArray(y[kept].reshape(-1, 3, 4), coords, ["time", "lat", "lon"])
    grid = grid.assign_coords(basin=("lon", list("aabb"))).transpose("lat", "time", "lon")
    return pd.DataFrame(X[kept], columns=["enso", "trend"]), y[kept], kept, grid


@pytest.mark.parametrize("lazy", [False, True])
def test_a_grid_gives_labelled_maps(climate, lazy):
    X, y, kept, grid = climate
    grid = grid.chunk(lat=1) if lazy else grid
    model = pickle.loads(pickle.dumps(WLSRegressor().fit(X, grid)))
    plain = WLSRegressor().fit(X, y, time=kept)
    test = model.contrast("trend")
    for found, expected in [
        (model.hurst_, plain.hurst_),
        (model.coef_.sel(feature="trend"), plain.coef_[:, 1]),
        (model.coef_stderr_.sel(feature="enso"), plain.coef_stderr_[:, 0]),
        (test.p_value, plain.contrast("trend").p_value),
        (test.conf_int()[0], plain.contrast("trend").conf_int()[0]),
        (model.contrast(["enso", "trend"]).z, plain.contrast(["enso", "trend"]).z),
        (model.log_likelihood(X, grid), plain.log_likelihood(X, y, time=kept)),
        (model.diagnostics(X, grid).ljung_box_p, plain.diagnostics(X, y, time=kept).ljung_box_p),
    ]:
        assert found.dims == ("lat", "lon")
        assert_array_equal(found.basin, list("aabb"))
        assert_allclose(found.sel(lat=5), expected[8:], 1e-7)
    xr.testing.assert_allclose(
        model.residuals(X, grid), grid.compute() - model.predict(X).transpose(*grid.dims)
    )
    assert model.score(X, grid) == pytest.approx(plain.score(X, y))
    assert_allclose(model.summary().to_frame(), plain.summary().to_frame(), 1e-6)
    assert_allclose(
        model.forecast(X[:2], X_past=X, y_past=grid).to_numpy().reshape(2, -1),
        plain.forecast(X[:2], X_past=X, y_past=y, time_past=kept),
    )


def test_one_cell_and_a_model_calendar(climate):
    X, y, kept, grid = climate
    dates = xr.date_range("0001-01-01", periods=120, freq="MS", calendar="noleap", use_cftime=True)
    model = WLSRegressor().fit(X, grid.assign_coords(time=dates[kept]).isel(lat=0, lon=0))
    assert model.hurst_ == pytest.approx(WLSRegressor().fit(X, y[:, 0], time=kept).hurst_)


def test_grids_that_cannot_be_used(climate):
    X, _, _, grid = climate
    with pytest.raises(ValueError, match=r"which of y's dimensions .* is time"):
        WLSRegressor().fit(X, grid.drop_vars("time").rename(time="step"))
    with pytest.raises(ValueError, match="Pick one variable"):
        WLSRegressor().fit(X, grid.to_dataset(name="sst"))
    with pytest.raises(ValueError, match="not on the grid"):
        WLSRegressor().fit(X, grid).residuals(X, grid.sortby("lat", ascending=False))


def test_a_grid_may_use_the_names_of_added_dimensions(climate):
    X, _, _, grid = climate
    model = WLSRegressor().fit(X, grid.rename(lat="run", lon="feature"))
    assert model.coef_.dims == ("run", "feature", "feature_")


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("dtype", [float, np.int32])
@pytest.mark.parametrize("columns", [slice(None), 1])
def test_masked_values_on_dask_are_holes(columns, dtype, declared):
    X, y = holed(7)
    y = np.rint(100 * y[:, columns])
    masked = np.ma.masked_equal(np.nan_to_num(y, nan=-9999).astype(dtype), -9999)
    if declared:
        lazy = da.from_array(masked, chunks=45, asarray=False)
    else:
        lazy = da.from_delayed(dask.delayed(masked), y.shape, dtype)
    found, expected = (WLSRegressor(pool=True, missing="gap").fit(X, a) for a in (lazy, y))
    assert_same_fit(found, expected)
    assert_allclose(found.log_likelihood(X, lazy), expected.log_likelihood(X, y))


@pytest.mark.parametrize(("pool", "runs"), [(True, None), (False, np.arange(256) // 128)])
@pytest.mark.slow
def test_a_dask_array_is_never_held_whole(tmp_path, pool, runs):
    X, y = make_regression(256, 1000, random_state=0)
    stored = zarr.open_array(
        str(tmp_path / "y"), mode="w", shape=(256, 40_000), chunks=y.shape, dtype=float
    )
    stored[:] = np.tile(y, 40)
    with traced_memory() as memory, dask.config.set(scheduler="synchronous"):
        WLSRegressor(pool=pool).fit(X, da.from_zarr(stored), runs=runs)
    assert memory.peak < 0.6 * stored.nbytes


@pytest.mark.parametrize(
    "tool",
    [
        lambda X, y, **options: permutation_test(X, y, "enso", n_resamples=20, **options),
        lambda X, y, **options: wavelet_surrogates(y, 2, **options),
        lambda X, y, **options: estimate_hurst(y, **options),
    ],
)
def test_tools_that_take_no_grid_warn_of_holes_in_its_times(climate, tool):
    X, _, _, grid = climate
    series = grid.isel(lat=0)
    with pytest.warns(DataWarning, match="taken as consecutive"):
        tool(X, series)
    tool(X, series, time=series.time.to_numpy())  # a warning is an error in these tests
