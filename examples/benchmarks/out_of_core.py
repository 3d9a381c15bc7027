"""2,000,000 targets of 256 rows (4.1 GB), fitted from disk by a process that is capped at 1.5 GB.

The residuals and predictions of a Zarr array are then written into another, under the same cap.
Outliers and diagnostics take ten times as long a target, so they get a fifth of the targets.

Needs Linux, Zarr, h5py, Dask, and 8.2 GB in the temporary folder. The cap is on the memory that
the process allocates; the pages of a memory map belong to the file, though they count as resident.
"""

import multiprocessing
import resource
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import zarr

from skwavelm import WLSRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import FGN

ROWS, CAP = 256, 1_500_000_000
#: Where y lies and what is made of it, by the share of the targets.
APPLIED = {
    1: [("Zarr", "residuals"), ("Zarr", "predict"), ("Dask", "residuals")],
    0.2: [("Zarr", "outliers"), ("Zarr", "diagnostics")],
}


def create(kind, path, shape, chunks):
    if kind == "memory map":
        return np.lib.format.open_memmap(path, "w+", float, shape)
    if kind == "HDF5":
        return h5py.File(path, "w").create_dataset("y", shape, float, chunks=chunks)
    return zarr.open_array(str(path), mode="w", shape=shape, chunks=chunks, dtype=float)


def write(kind, path, targets):
    """Fill the array with fGn that holds no effect."""
    width, rng = targets // 200, np.random.default_rng(0)
    y = create(kind, path, (ROWS, targets), (ROWS, width))
    factor = np.linalg.cholesky(FGN(0.8).autocovariance(ROWS)[abs(np.c_[:ROWS] - np.r_[:ROWS])])
    for start in range(0, targets, width):
        y[:, start : start + width] = factor @ rng.standard_normal((ROWS, width))
    if kind == "HDF5":
        y.file.close()


def fit(kind, path, noise):
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    warnings.simplefilter("ignore", UserWarning)
    if kind == "memory map":
        y = np.load(path, mmap_mode="r")
    else:
        y = h5py.File(path)["y"] if kind == "HDF5" else zarr.open_array(str(path), mode="r")
    X = make_design(ROWS, ("block", "event"), n_confounds=9, random_state=0)
    start = time.perf_counter()
    p_value = WLSRegressor(noise).fit(X, y).contrast("x0").p_value
    return {
        "y": kind,
        "noise": noise,
        "seconds": time.perf_counter() - start,
        "peak resident GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "false pos. .05": np.mean(p_value < 0.05) / 0.05,
        "false pos. .001": np.mean(p_value < 0.001) / 0.001,
    }


def apply(kind, path, method):
    """Fit, and time one method that makes something of every value of y."""
    resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP))
    warnings.simplefilter("ignore", UserWarning)
    y = zarr.open_array(str(path), mode="r")
    X = make_design(ROWS, ("block", "event"), n_confounds=9, random_state=0)
    model, out = WLSRegressor().fit(X, y), create("Zarr", path.with_name("out"), y.shape, y.chunks)
    data = [X] if method == "predict" else [X, da.from_zarr(y) if kind == "Dask" else y]
    start = time.perf_counter()
    if method == "diagnostics":
        model.diagnostics(*data, lags=5)
    elif kind == "Dask":
        getattr(model, method)(*data, out="dask").store(out, lock=False)
    else:
        getattr(model, method)(*data, out=out)
    return {
        "y": kind,
        "method": method,
        "GB of y": y.nbytes / 1e9,
        "seconds": time.perf_counter() - start,
        "peak resident GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    }


def apart(function, *arguments):
    """Call the function in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    import out_of_core  # by name, so that the child processes find its functions
    from _common import quick, show  # here, so that they do not load nilearn

    small, rows, applied = quick(__doc__), [], []
    targets = 2000 if small else 2_000_000
    for kind in ["Zarr"] if small else ["Zarr", "HDF5", "memory map"]:
        with tempfile.TemporaryDirectory() as folder:
            apart(out_of_core.write, kind, path := Path(folder) / "y", targets)
            for noise in ["fgn", "auto"] if kind == "HDF5" else ["fgn"]:
                rows.append(apart(out_of_core.fit, kind, path, noise))
    show(f"{targets:,} targets", pd.DataFrame(rows).set_index(["y", "noise"]))
    for share, cases in ({1: APPLIED[1][-1:]} if small else APPLIED).items():
        with tempfile.TemporaryDirectory() as folder:
            apart(out_of_core.write, "Zarr", path := Path(folder) / "y", int(share * targets))
            applied += [apart(out_of_core.apply, kind, path, method) for kind, method in cases]
    show("After the fit", pd.DataFrame(applied).set_index(["y", "method"]))


if __name__ == "__main__":
    main()
