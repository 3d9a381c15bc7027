import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from skwavelm import WLSRegressor
from skwavelm._bands._bands import Bands
from skwavelm._problem._layout import Layout, _remembered_design
from skwavelm._solvers.wls._operators import weighted_operator
from skwavelm.datasets import make_design, make_regression
from skwavelm.noise import ARFIMA, FGN
from tests.support import assert_same_test, covariance, gls, traced_memory, with_ones

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def holed(n, n_runs=1, confounds=3):
    rng = np.random.default_rng(n)
    time = np.flatnonzero(rng.random(n) > 0.2)
    X = make_design(n, n_confounds=confounds, random_state=rng)[time]
    return X, time, time**2 * n_runs // n**2


def dense_bands(design, wavelet="db4", level=None):
    bands = Bands(design.timeline, wavelet, level)
    W = bands.transform(np.eye(len(design.rows)) - design.basis @ design.basis.T)
    return bands, [W[bands.labels == b] for b in range(len(bands.sizes))]


@pytest.mark.parametrize(
    ("n_runs", "wavelet", "level"), [(1, "db4", None), (3, "haar", None), (2, "sym8", 3)]
)
def test_band_powers_and_their_expectations_equal_the_dense_ones(n_runs, wavelet, level):
    X, time, runs = holed(300, n_runs)
    design = Layout(X, time, runs, True).design()
    bands, rows = dense_bands(design, wavelet, level)
    V, gamma = covariance(FGN(0.85), time, runs), FGN(0.85).autocovariance(design.timeline.span)
    expected = bands.residual_lag_sums(design.basis) @ gamma
    assert_allclose(expected, [np.trace(W @ V @ W.T) for W in rows], atol=1e-6)
    y = np.random.default_rng(0).normal(size=(len(X), 2))
    power = bands.power(y - design.basis @ design.basis.T @ y)
    assert_allclose(power.T, [((W @ y) ** 2).sum(axis=0) for W in rows], atol=1e-12)


@pytest.mark.parametrize("hurst", [0.15, 0.8])
def test_the_estimate_minimises_the_dense_band_likelihood(hurst):
    X, time, _ = holed(300)
    y = FGN(hurst).sample(300, None, 0)[time]
    rows = [W for W in dense_bands(Layout(X, time, None, True).design())[1] if (W**2).sum() > 1e-6]
    counts, power = np.array([[(W**2).sum(), ((W @ y) ** 2).sum()] for W in rows]).T

    def profile(h):
        V = covariance(FGN(h), time)
        expected = np.array([np.trace(W @ V @ W.T) for W in rows]) / counts
        scale = (power / expected).sum() / counts.sum()
        return counts @ np.log(scale * expected), scale

    best = optimize.minimize_scalar(lambda h: profile(h)[0], bounds=(0.02, 0.99)).x
    model = WLSRegressor().fit(X, y, time)
    assert model.hurst_ == pytest.approx(best, abs=5e-4)
    assert model.noise_var_ == pytest.approx(profile(best)[1], rel=2e-3)


@pytest.mark.parametrize("noise", [FGN(0.1), FGN(0.95), ARFIMA(0.45)], ids=repr)
@pytest.mark.parametrize(("n", "n_runs"), [(300, 1), (900, 1), (1300, 2)])
def test_operators_are_unbiased_and_nearly_optimal(noise, n, n_runs):
    X, time, runs = holed(n, n_runs)
    design = Layout(X, time, runs, True).design()
    A = weighted_operator(design, Bands(design.timeline, "db4", None), noise.autocovariance(n))
    V = covariance(noise, time, runs)
    assert_allclose(A @ design.basis, np.eye(design.rank), atol=1e-10)
    loss = np.linalg.eigvals(np.linalg.solve(gls(design.basis, time, V)[1], A @ V @ A.T)).real
    assert loss.max() < 1.02


def test_the_variance_is_the_exact_one_of_the_operator_used():
    X, time, runs = holed(900, 2)
    X = np.column_stack([X, time == time[100]])
    noise = FGN(0.9, variance=2.0)
    model = WLSRegressor(noise).fit(
        X, np.random.default_rng(0).normal(size=(len(X), len(X))), time, runs
    )
    y = np.random.default_rng(0).normal(size=(len(X), len(X)))
    A = np.linalg.solve(y.T, model.coef_).T  # with fixed noise the fit is linear in y
    exact = A @ covariance(noise, time, runs) @ A.T
    assert_allclose(model.coef_stderr_[0], np.sqrt(np.diag(exact)), rtol=1e-6)
    test = model.contrast(np.eye(6)[:3])
    effect = model.coef_[0, :3]
    assert test.stat[0] == pytest.approx(effect @ np.linalg.solve(exact[:3, :3], effect) / 3)
    assert np.isinf(test.df).all()


def test_white_noise_gives_the_textbook_tests():
    X, y = make_regression(50, n_confounds=2, coef=0.2, noise=FGN(0.5), random_state=0)
    model, ols = WLSRegressor("white").fit(X, y), sm.OLS(y, with_ones(X)).fit()
    table = model.summary(level=0.9).to_frame().iloc[[1, 2, 3, 4, 0]]
    assert_allclose(table[["coef", "stderr", "p_value"]].T, [ols.params, ols.bse, ols.pvalues])
    assert_allclose(table[["lower", "upper"]], ols.conf_int(0.1))
    ours, theirs = model.contrast(np.eye(4)[:3]), ols.f_test(np.eye(5)[:3])
    assert_allclose([ours.stat, ours.df, ours.p_value], [theirs.fvalue, 45, theirs.pvalue])


@given(st.integers(0, 1000), st.sampled_from([120, 450]))
def test_rewriting_the_design_changes_nothing(seed, n):
    X, y = make_regression(n, 2, n_confounds=1, random_state=seed)
    mix = np.random.default_rng(seed).normal(size=(3, 3))
    plain, mixed = WLSRegressor().fit(X, y), WLSRegressor().fit(X @ mix, y - X[:, :1])
    assert_allclose(mixed.coef_ @ mix.T, plain.coef_ - [1, 0, 0], atol=1e-7)
    assert_same_test(mixed.contrast(mix[1]), plain.contrast("x1"))
    assert_same_test(mixed.contrast(mix[1:]), plain.contrast(["x1 + x2", "x1", "3 * x2"]))


def test_hurst_moves_continuously_with_the_data():
    X, ends = make_design(256), np.column_stack([FGN(h).sample(256, None, 0) for h in (0.3, 0.9)])
    share = np.linspace(0, 1, 4001)
    steps = np.diff(WLSRegressor().fit(X, ends @ [1 - share, share]).hurst_)
    assert steps.sum() > 0.4
    assert np.abs(steps).max() < 1e-3


def test_a_long_series_with_holes_needs_no_square_matrix():
    X, y = make_regression(50_000, noise=FGN(0.8), missing=0.1, random_state=0)
    with traced_memory() as memory:
        model = WLSRegressor(missing="gap").fit(X, y)
        test = model.contrast("x0")
    assert memory.peak < 50_000**2 * 8 / 100
    assert abs(model.hurst_ - 0.8) < 4 * model.hurst_stderr_ < 0.02
    assert abs(test.effect - 1) < 4 * test.stderr


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_set_up_is_used_again_only_for_the_same_rows_and_method():
    rng = np.random.default_rng(0)
    X, y, rows = rng.standard_normal((90, 2)), FGN(0.8).sample(90, 2, rng), np.arange(90)
    cases = [
        ({}, X, {}),
        ({"noise": "auto"}, X, {}),
        ({"wavelet": "haar"}, X, {}),
        ({"fit_intercept": False}, X, {}),
        ({}, X[::-1], {}),
        ({}, X, {"time": rows * 9 // 8}),
        ({}, X, {"runs": rows // 45}),
        ({}, X, {"sample_weight": 1 + rows / 300}),
    ]

    def fit(model, X, params, target):
        found = WLSRegressor(**model).fit(X, y[:, target], **params)
        return found._fit.groups[0].solver, [*found.coef_, *found.coef_stderr_]

    first = [fit(*case, 0)[0] for case in cases]
    again = [fit(*case, 1) for case in cases]
    assert len(set(map(id, first))) == len(cases)
    for case, solver, (same, results) in zip(cases, first, again, strict=True):
        _remembered_design.cache_clear()
        fresh, expected = fit(*case, 1)
        assert same is solver is not fresh
        assert_allclose(results, expected, 1e-12)
