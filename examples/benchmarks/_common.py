"""What the benchmarks share: the peers, timing, and printing tables."""

import argparse
import itertools
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from nilearn.glm import compute_contrast
from nilearn.glm.first_level import run_glm
from scipy import special, stats

from skwavelm.datasets import make_design
from skwavelm.noise import FGN
from skwavelm.noise._family import Family

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
_COPIES = itertools.count(1)


def quick(description):
    """Read the command line; tell whether a small run is wanted."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to see that it works")
    return parser.parse_args().quick


def data_is_present():
    """Tell whether the reference data is there, and say so if it is not."""
    if not DATA.is_dir():
        print("Nothing to measure: this study needs the reference data at ../shared/data.")
    return DATA.is_dir()


def fit_quietly(model, X, y, **kwargs):
    """Fit without warnings: the studies use wrong noise models on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(X, y, **kwargs)


def nilearn_test(X, y, noise_model="ar1"):
    """Return nilearn's effects and two-sided p-values for the first column. It knows no holes."""
    design = np.column_stack([X, np.ones(len(X))])
    labels, results = run_glm(y, design, noise_model=noise_model)
    test = compute_contrast(labels, results, np.eye(design.shape[1])[0])
    one_sided = test.p_value()
    return np.ravel(test.effect), 2 * np.minimum(one_sided, 1 - one_sided)


def nilearn_p(X, y, noise_model="ar1"):
    return nilearn_test(X, y, noise_model)[1]


def least_squares(X, y):
    """Return the same by plain least squares, whose matrix products are the speed limit."""
    basis, factor = np.linalg.qr(np.column_stack([np.ones(len(X)), X[:, ::-1]]))
    coordinates, df = basis.T @ y, len(X) - basis.shape[1]
    squares = np.einsum("ij,ij->j", y, y) - np.einsum("ij,ij->j", coordinates, coordinates)
    t = coordinates[-1] / np.sqrt(squares / df)
    return coordinates[-1] / factor[-1, -1], 2 * special.stdtr(df, -np.abs(t))


def null_problem(n, targets, regressors):
    """Make targets without an effect, whose H ranges from 0.5 to 0.9 in no order."""
    rng = np.random.default_rng(0)
    X = make_design(n, ("block", "event"), n_confounds=regressors - 3, random_state=rng)
    y, order = np.empty((n, targets)), rng.permutation(targets)
    for hurst, columns in zip(np.linspace(0.5, 0.9, 10), np.split(order, 10), strict=True):
        y[:, columns] = FGN(hurst).sample(n, len(columns), rng)
    return X, y


def gls_operator(X, noise, time):
    """Return the weights and the standard error of the first coefficient, given the true noise."""
    span = time[-1] + 1
    V = Family(noise, span, False).covariance(np.empty((1, 0)), span)[0][abs(time[:, None] - time)]
    design = np.column_stack([X, np.ones(len(X))])
    weighted = np.linalg.solve(V, design)
    covariance = np.linalg.inv(design.T @ weighted)
    return weighted @ covariance[0], np.sqrt(covariance[0, 0])


def shifted_p(test, effect):
    """Return the p-values with an effect added, which changes nothing in the residuals."""
    return 2 * stats.t.sf(np.abs(test.effect + effect) / test.stderr, test.df)


def rates(p, levels=(0.05, 0.001)):
    """Return the share of p-values under each level, as a multiple of that level."""
    return [np.mean(p < level) / level for level in levels]


def unseen(X):
    """Return X with its last digits changed, so that no set-up is remembered from another fit."""
    return X * (1 + 1e-12 * next(_COPIES))


def timed(job):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def peak_bytes(job):
    """Return the most memory that a call holds at once."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def show(title, frame, digits=2):
    """Print a titled table."""
    print(f"\n{title}\n{frame.round(digits).to_string()}", flush=True)
