"""Dense, obvious computations to test against, the rule for simulated rates, and peak memory."""

import tracemalloc
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy import linalg, stats
from sklearn.utils.estimator_checks import parametrize_with_checks

from skwavelm.noise._family import Family


def with_regressor_checks(regressors):
    """Parametrise a test by scikit-learn's checks."""
    reason = "A weight is a precision. Repeating a row has no meaning in time."
    repeats = [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")]
    return parametrize_with_checks(
        regressors, expected_failed_checks=lambda _: dict.fromkeys(repeats, reason)
    )


def covariance(noise, time, runs=None):
    time = np.asarray(time)
    V = noise.autocovariance(np.ptp(time) + 1)[np.abs(time[:, None] - time)]
    return V if runs is None else V * np.equal.outer(runs, runs)


def generalised_covariance(noise, time):
    """The covariance, or for non-stationary noise one that is right for level-free contrasts."""
    n = np.ptp(time) + 1
    return Family(noise, n, False).covariance(np.empty((1, 0)), n)[0][np.abs(time[:, None] - time)]


def gls(design, y, V):
    """Return the coefficients, their covariance at unit scale, and the whitened sum of squares."""
    weighted = linalg.solve(V, design)
    unit = linalg.inv(design.T @ weighted)
    coef = unit @ weighted.T @ y
    left = y - design @ coef
    return coef, unit, (left * linalg.solve(V, left)).sum(axis=0)


def with_ones(X):
    return np.column_stack([X, np.ones(len(X))])


def assert_rate(p_values, level, low, high):
    """The rejection rate is from low to high times the level, to within Monte Carlo error."""
    assert np.isfinite(p_values).all()
    count, n = (p_values < level).sum(), len(p_values)
    least, most = stats.binom.ppf(1e-3, n, low * level), stats.binom.isf(1e-3, n, high * level)
    assert least <= count <= most, f"{count / n / level:.2f} times nominal at {level}"


def assert_same_test(first, second, rtol=1e-6, unfitted=0):
    assert np.count_nonzero(~np.isfinite(first.stat)) == unfitted
    assert_allclose(first.stat, second.stat, rtol=rtol, atol=rtol)
    assert_allclose(first.df, second.df, rtol=rtol)


@contextmanager
def traced_memory():
    """Give an object whose `peak`, after the block, is the most bytes that it held at once."""
    memory = SimpleNamespace()
    tracemalloc.start()
    try:
        yield memory
        memory.peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
