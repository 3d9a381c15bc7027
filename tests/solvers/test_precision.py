"""The autoregressive algebra, against dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skwavelm._problem._layout import Layout
from skwavelm._solvers.time_domain import _padded, _partials
from skwavelm._solvers.time_domain._cochrane_orcutt import Likelihood
from skwavelm._solvers.time_domain._information import Information
from skwavelm._solvers.time_domain._residual_lags import ResidualLags
from skwavelm.datasets import make_design
from skwavelm.noise import AR
from tests.support import covariance, gls, with_ones


def awkward_design(rng, holes):
    """Three runs, the last shorter than most orders, with holes anywhere."""
    time = np.arange(60)
    runs = np.searchsorted([35, 58], time, side="right")
    X = rng.normal(size=(60, 2))
    X[rng.permutation(60)[:holes]] = np.nan
    layout = Layout(X, time, runs, True)
    return layout.design(), time[layout.rows], runs[layout.rows]


def model(partials):
    return AR(-_partials.error_filter(partials[None])[0, 1:])


@given(st.integers(0, 10**6), st.integers(1, 7), st.sampled_from([0, 3, 25]), st.booleans())
def test_likelihood_and_its_slopes(seed, order, holes, restricted):
    rng = np.random.default_rng(seed)
    design, time, runs = awkward_design(rng, holes)
    y, angles = rng.normal(size=(len(time), 2)), rng.normal(scale=0.5, size=(2, order))
    likelihood = Likelihood(design, order + 1, restricted)
    products = likelihood.padded.products(y).select(slice(None), order)
    found = likelihood(angles, products)

    def dense(angles):
        V = covariance(model(np.tanh(angles)), time, runs)
        coef, unit, squares = gls(design.basis, y[:, 1], V)
        log_det = np.linalg.slogdet(V)[1] - restricted * np.linalg.slogdet(unit)[1]
        return log_det + (len(y) - restricted * design.rank) * np.log(squares), coef

    assert_allclose(found.deviance[1], dense(angles[1])[0], rtol=1e-8)
    assert_allclose(likelihood.regress(angles, products)[0][1], dense(angles[1])[1], atol=1e-7)
    slopes = [
        (dense(angles[1] + h)[0] - dense(angles[1] - h)[0]) / 2e-4 for h in 1e-4 * np.eye(order)
    ]
    assert_allclose(found.gradient[1], slopes, atol=2e-3)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(("holes", "n_runs"), [(0, 1), (20, 3), (20, 40)])
def test_shared_and_tabulated_equations_are_those_of_a_target_alone(order, holes, n_runs):
    rng = np.random.default_rng(0)
    time = np.sort(rng.permutation(240)[holes:])
    design = Layout(rng.normal(size=(len(time), 3)), time, time * n_runs // 240, True).design()
    likelihood = Likelihood(design, 5, True)
    y = likelihood.padded.products(rng.normal(size=(len(time), 60)))
    angles = np.asfortranarray(rng.normal(scale=0.5, size=(20, order))[np.arange(60) % 20])
    together, (steps, _) = likelihood(angles, y), likelihood.regress(angles, y)
    for i in (0, 27, 59):
        own = np.pad(angles[[i]], ((0, 0), (0, 5 - order))), y.select(slice(i, i + 1), 5)
        assert_allclose(together.deviance[i], likelihood(*own).deviance[0])
        assert_allclose(together.gradient[i], likelihood(*own).gradient[0], atol=1e-4)
        assert_allclose(steps[i], likelihood.regress(*own)[0][0], atol=1e-9)


@given(st.lists(st.floats(-0.8, 0.8), min_size=1, max_size=6))
def test_partials_taps_and_autocovariances_are_one_model(values):
    partials = np.array([values])
    gamma = _partials.autocovariance(partials, 150)
    assert_allclose(gamma[0], model(partials[0]).autocovariance(150), atol=1e-8 * gamma[0, 0])
    assert_allclose(_partials.partials_of(gamma[:, : len(values) + 1]), partials, atol=1e-8)
    taps = _partials.error_filter(partials)
    assert_allclose(_partials.partials_of_filter(taps), partials, atol=1e-8)


@pytest.mark.parametrize("holes", [0, 15])
def test_expected_lagged_products_of_residuals(holes):
    design, time, runs = awkward_design(np.random.default_rng(0), holes)
    R = np.eye(len(time)) - design.basis @ design.basis.T
    T = [(np.abs(time[:, None] - time) == k) * np.equal.outer(runs, runs) for k in range(9)]
    dense = [[np.trace(first @ R @ second @ R) for second in T] for first in T]
    assert_allclose(ResidualLags(design, 8).expectation, dense, atol=1e-10)


@pytest.mark.parametrize("partials", [[0.8, 0.0], [0.5, 0.2], [0.7, -0.3], [-0.6, 0.0]])
def test_information_beside_many_smooth_confounds(partials):
    X, partials = make_design(200, "block", n_confounds=36, random_state=0), np.array([partials])
    lags = np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    nudged = np.tanh(np.arctanh(partials) + 1e-6 * np.eye(3, 2, -1))
    V, *moved = _partials.autocovariance(nudged, 200)[:, lags]
    weighted = np.linalg.solve(V, design := with_ones(X))
    P = np.linalg.inv(V) - weighted @ np.linalg.solve(design.T @ weighted, weighted.T)
    changes = P @ np.array([V, *((other - V) / 1e-6 for other in moved)])
    exact = np.einsum("iab,jba->ij", changes, changes) / 2
    found = Information(Layout(X, None, None, True).design(), 2)(partials)[0]
    assert_allclose(np.diag(np.linalg.inv(found)), np.diag(np.linalg.inv(exact)), rtol=0.15)


@pytest.mark.parametrize(("n", "lags"), [(30, 60), (1500, 48), (2201, 101)])
def test_many_lags_by_fourier_transforms_match_the_direct_sums(n, lags, monkeypatch):
    rng = np.random.default_rng(0)
    time = np.sort(rng.permutation(n + n // 10)[:n])
    design = Layout(rng.normal(size=(n, 2)), time, time > n // 3, True).design()
    padded, y = _padded.PaddedDesign(design, lags), rng.normal(size=(n, 5))
    quick = padded.products(y)
    monkeypatch.setattr(_padded, "_MANY_LAGS", lags + 1)
    for found, direct in zip(quick, padded.products(y), strict=True):
        assert_allclose(found, direct, atol=1e-10)
