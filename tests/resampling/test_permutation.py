"""The fast resampling against one that forms every surrogate, and awkward input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage, stats
from sklearn.feature_extraction.image import grid_to_graph

from skwavelm import ARLSRegressor, HighPassFilter, WLSRegressor
from skwavelm._problem._timeline import order_rows
from skwavelm.datasets import make_design, make_regression
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import AR, FGN
from skwavelm.resampling import permutation_test
from skwavelm.resampling._strata import Strata
from skwavelm.resampling._whitening_scheme import _whiten
from skwavelm.wavelet import DWT
from tests.support import covariance, traced_memory, with_ones

SCHEMES = ["whiten", "wavelet", "ar"]
FIELDS = ["stat", "z", "p_value", "p_fwe", "p_fdr", "null_max"]


def run(X, y, contrast="x0", **options):
    return permutation_test(X, y, contrast, **{"n_resamples": 99, "random_state": 0, **options})


def assert_same(first, second):
    assert np.isfinite(first.stat).all()
    for name in FIELDS:
        assert_allclose(getattr(first, name), getattr(second, name), rtol=1e-4, err_msg=name)


@pytest.fixture
def orders(monkeypatch):
    """The permutations that are drawn."""
    drawn, draw = [], Strata.draw

    def recording(*args):
        drawn.extend(found := draw(*args))
        return found

    monkeypatch.setattr(Strata, "draw", recording)
    return drawn


@pytest.fixture(scope="module")
def problem():
    X = make_design(97, ("block", "event", "trend"), period=20, random_state=0)
    return X, FGN(0.8).sample(97, 12, 1)


def least_squares(X, y, kind, q):
    design = with_ones(X)
    coef, squares = linalg.lstsq(design, y)[:2]
    unit, variance = linalg.inv(design.T @ design)[:q, :q], squares / (len(y) - design.shape[1])
    t = coef[:q] / np.sqrt(np.outer(np.diag(unit), variance))
    f = (coef[:q] * linalg.solve(unit, coef[:q])).sum(axis=0) / q / variance
    return {"t": t[0], "F": f, "sum_of_squares": (t**2).sum(axis=0)}[kind]


@pytest.mark.parametrize("pool", [False, True])
@pytest.mark.parametrize(
    ("kind", "alternative"),
    [("t", side) for side in ("two-sided", "greater", "less")]
    + [("F", "two-sided"), ("sum_of_squares", "two-sided")],
)
def test_the_wavelet_scheme_is_the_published_algorithm(kind, alternative, pool, orders):
    q = 1 if kind == "t" else 2
    X = make_design(97, ("block", "block"), period=20)[:, :q] @ np.triu(np.ones((q, q)))
    y = FGN(0.8).sample(97, 20, 0)
    options = {"statistic": kind, "alternative": alternative, "pool": pool}
    found = run(X, y, np.eye(q), scheme="wavelet", n_jobs=1, **options)
    turn = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    dwt = DWT(97, level=4)
    surrogates = [dwt.inverse(dwt.transform(y)[np.argsort(order)]) for order in orders]
    null = turn([least_squares(X, surrogate, kind, q) for surrogate in surrogates])
    assert_allclose(found.stat, least_squares(X, y, kind, q))
    observed = turn(found.stat)
    rivals = null.reshape(-1, 1) if pool else null
    reached = (rivals >= observed).sum(axis=0)
    # Among the pooled resamples, one may come within rounding of an observed value.
    assert_allclose(found.p_value * (1 + len(rivals)), 1 + reached, atol=pool)
    assert_allclose(found.p_fwe, (1 + (null.max(axis=1)[:, None] >= observed).sum(axis=0)) / 100)
    assert_allclose(found.p_fdr, stats.false_discovery_control(found.p_value))
    for level in (0.05, 0.5):
        z = turn(found.z) if kind == "t" else found.z
        assert_array_equal(z > found.threshold(level), found.p_fwe <= level)


@pytest.mark.parametrize("kind", ["t", "F", "sum_of_squares"])
def test_nuisance_regressors_enter_the_least_squares_statistic(problem, kind):
    q = 1 if kind == "t" else 2
    found = run(*problem, np.eye(q, 3), scheme="wavelet", statistic=kind)
    assert_allclose(found.stat, least_squares(*problem, kind, q))


def test_a_huge_least_squares_statistic_keeps_its_digits(problem):
    X, y = problem[0], problem[0][:, :1] + 1e-9 * problem[1]
    assert_allclose(run(X, y, scheme="wavelet").stat, least_squares(X, y, "t", 1), rtol=1e-5)


def test_the_whitening_scheme_permutes_exactly_whitened_residuals(orders):
    X, y = make_regression(80, 6, kinds="block", noise=AR(0.6), random_state=0)
    found = run(X, y, noise=AR(0.6), n_jobs=1)
    residuals = WLSRegressor(AR(0.6)).fit(X, y).residuals(X, y)
    factor = linalg.cholesky(covariance(AR(0.6), np.arange(80)), lower=True)
    white = linalg.solve(factor, residuals - residuals.mean(axis=0))
    t = np.array([least_squares(X[order], white, "t", 1) for order in orders])
    assert_allclose(found.null_max, stats.norm.isf(stats.t.sf(np.abs(t).max(axis=1), 78)), 1e-3)


def test_whitening_restarts_at_holes_and_runs():
    time, runs = np.r_[:30, 33:36, :20], np.r_[[0] * 33, [1] * 20]
    noise, y = AR([0.5, 0.3]), np.random.default_rng(0).standard_normal((53, 1))
    V = covariance(noise, time, np.repeat([0, 1, 2], [30, 3, 20]))
    white = _whiten(y, noise.autocovariance(13)[None], order_rows(53, time, runs).timeline)
    assert_allclose(white, linalg.solve(linalg.cholesky(V, lower=True), y))


@pytest.mark.parametrize(
    ("scheme", "model"), [("whiten", WLSRegressor("auto", robust=False)), ("ar", ARLSRegressor(3))]
)
def test_the_statistic_is_the_regressors(problem, scheme, model):
    drift, runs = HighPassFilter(60.0), np.arange(97) // 60
    X, y = problem[0][:, :2], problem[1].copy()
    y[:, 0] += 1e3 * X[:, 0]
    model.set_params(drift=drift).fit(X, y, runs=runs)
    for contrast in ("x0 - x1", ["x0", "x1"]):
        found = run(X, y, contrast, scheme=scheme, drift=drift, runs=runs)
        expected = model.contrast(contrast)
        assert_allclose(found.stat, expected.stat, rtol=1e-5)
        assert_allclose(found.z, expected.z, rtol=1e-4, atol=1e-5)
    options = {"statistic": "sum_of_squares", "drift": drift, "runs": runs}
    squares = model.contrast("x0").stat ** 2 + model.contrast("x1").stat ** 2
    assert_allclose(run(X, y, ["x0", "x1"], scheme=scheme, **options).stat, squares, rtol=1e-5)


@pytest.mark.parametrize("alternative", ["two-sided", "less"])
def test_cluster_masses_match_labelled_images(alternative, orders):
    X, dwt = make_design(64, "block", period=8), DWT(64, level=4)
    y = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((64, 9, 8)), (0, 1, 1))
    y = y.reshape(64, -1)
    options = {"adjacency": grid_to_graph(9, 8), "cluster_level": 0.3, "alternative": alternative}
    found = run(X, y, scheme="wavelet", n_jobs=1, **options)
    signs = (1, -1) if alternative == "two-sided" else (-1,)

    def masses(series):
        z = stats.norm.isf(stats.t.sf(least_squares(X, series, "t", 1), 62)).reshape(9, 8)
        excess = [sign * z - stats.norm.isf(0.3 / len(signs)) for sign in signs]
        labelled = [(a, *ndimage.label(a > 0)) for a in excess]
        each = [ndimage.sum(a, labels, 1 + np.arange(count)) for a, labels, count in labelled]
        return np.sort(np.concatenate(each))[::-1]

    assert len(found.cluster_mass) > 1
    assert_allclose(found.cluster_mass, masses(y), atol=0.01)
    surrogates = [dwt.inverse(dwt.transform(y)[np.argsort(order)]) for order in orders]
    null = np.array([masses(surrogate).max(initial=0) for surrogate in surrogates])
    assert_allclose(found.null_cluster_mass, null, rtol=1e-3, atol=0.01)
    excess = np.abs(found.z) - stats.norm.isf(0.3 / len(signs))
    assert_allclose(np.bincount(found.cluster, excess)[1:], found.cluster_mass)
    p = (1 + (null[:, None] >= found.cluster_mass).sum(axis=0)) / 100
    assert_allclose(found.p_cluster, np.r_[1, p][found.cluster])


def test_clusters_of_an_f_test_and_maps_without_any(problem):
    chain = np.eye(12, k=-1)  # dense, and one triangle only
    y = problem[1] + 3 * problem[0][:, :1] * np.isin(np.arange(12), [2, 3, 4, 9])
    found = run(problem[0], y, ["x0", "x1"], adjacency=chain)
    assert_array_equal(found.cluster, [0, 0, 1, 1, 1, 0, 0, 0, 0, 2, 0, 0])
    assert found.cluster_mass[1] == pytest.approx(found.z[9] - stats.norm.isf(0.001))
    empty = run(*problem, adjacency=chain, cluster_level=1e-12)
    assert not empty.cluster_mass.size
    assert_array_equal(empty.p_cluster, 1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_units_row_order_threads_and_frames_change_nothing(problem, scheme):
    X, y = problem
    expected = run(X, y, scheme=scheme)
    mixed = np.random.default_rng(0).permutation(97)
    frame = pd.DataFrame(X * [1e-5, 1e4, 1] + [0, 0, 1e4], columns=["task", "b", "c"])
    scaled = (y + 1e5 + 50 * X[:, 2:]) * np.tile([1e-150, 1, 1e150], 4)
    assert_same(run(frame.iloc[mixed], scaled[mixed], "task", scheme=scheme, time=mixed), expected)
    assert_same(run(X, y, scheme=scheme, n_jobs=2), expected)
    assert_same(run(with_ones(X[:, [0, 1, 2, 2]]), y, scheme=scheme), expected)
    alone = run(X, y[:, 3], scheme=scheme)
    assert alone.p_value == alone.p_fwe == expected.p_value[3]
    assert f"p={alone.p_value:.3g}" in repr(alone)
    assert not np.allclose(run(X, y, scheme=scheme, random_state=1).null_max, expected.null_max)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_spikes_and_missing_regressors_are_holes(problem, scheme):
    X, y = problem
    holes = [5, 40, 41]
    kept = np.delete(np.arange(97), holes)
    expected = run(X[kept], y[kept], scheme=scheme, time=kept)
    spoiled, holed = y.copy(), X.copy()
    spoiled[holes], holed[holes, 1] = 1e4, np.nan
    assert_same(run(np.hstack([X, np.eye(97)[:, holes]]), spoiled, scheme=scheme), expected)
    assert_same(run(holed, spoiled, scheme=scheme, missing="gap"), expected)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_bad_targets_leave_the_others_alone(problem, scheme):
    X, y = problem
    spoiled = y.copy()
    spoiled[:, 0], spoiled[7, 1], spoiled[2:, 2] = 3, np.nan, np.nan
    with pytest.raises(ValueError, match='missing="gap"'):
        run(X, spoiled, scheme=scheme)
    with pytest.warns(DataWarning) as caught:
        found = run(X, spoiled, scheme=scheme, missing="gap", adjacency=np.ones((12, 12)))
    assert ["constant" in str(w.message) for w in caught] == [True, False]
    assert not any("hurst_" in str(w.message) for w in caught)
    for name in ("stat", "z", "p_value", "p_fwe", "p_fdr", "p_cluster"):
        assert_array_equal(np.flatnonzero(np.isnan(getattr(found, name))), [0, 2])
    assert_array_equal(found.p_value[3:], run(X, y, scheme=scheme).p_value[3:])


@pytest.mark.parametrize("statistic", ["F", "sum_of_squares"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_joint_tests_of_constant_and_nearly_noiseless_targets(problem, scheme, statistic):
    X, y = problem[0], problem[1].copy()
    y[:, 0], y[:, 1] = 0, X[:, 0] + 1e-9 * y[:, 1]
    with pytest.warns(DataWarning, match="constant"):
        found = run(X, y, ["x0", "x1", "x0 + x1"], scheme=scheme, statistic=statistic)
    assert_array_equal(np.flatnonzero(~np.isfinite(found.z)), [0])
    assert found.p_fwe[1] == 0.01


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_target_without_the_condition_is_reported(problem, scheme):
    X, y = np.c_[np.arange(97) // 3 == 5, problem[0]], problem[1].copy()
    y[15:18, 4] = np.nan
    with pytest.warns(DataWarning, match=r"1 of 12 target.*first: target 4.*determine"):
        found = run(X, y, scheme=scheme, missing="gap")
    assert_array_equal(np.flatnonzero(np.isnan(found.p_value)), [4])


def test_p_is_never_zero_and_pooling_lowers_its_floor(problem):
    X, y = problem[0], problem[1] + 100 * problem[0][:, :1]
    assert_allclose(run(X, y).p_value, 1 / 100)
    assert_allclose(run(X, y, pool=True).p_value, 1 / (1 + 99 * 12))
    assert run(X, y, n_resamples=9).threshold() == np.inf


def test_permutations_stay_within_runs(problem, orders):
    runs = np.arange(97) // 40
    run(*problem, runs=runs)
    assert (runs[np.array(orders)] == runs).all()
    assert len(np.unique(orders, axis=0)) == 99


@pytest.mark.parametrize("options", [{"noise": "white"}, {"noise": "fgn"}, {"scheme": "ar"}])
def test_a_wrong_noise_model_is_reported_in_terms_of_the_test(options):
    X, y = make_regression(200, 3, random_state=0)
    with pytest.warns(NoiseModelWarning, match='3 of 3.*scheme="whiten" with noise="auto"') as seen:
        run(X, y.cumsum(axis=0), **options)
    assert not any(word in str(w.message) for w in seen for word in ("hurst_", "method="))


def test_runs_of_unequal_noise_are_reported(problem):
    X, y = problem
    runs = np.arange(97) // 50
    with pytest.warns(DataWarning, match="among the runs"):
        run(X, y * (1 + 9 * runs[:, None]), runs=runs)


def test_the_wavelet_scheme_says_that_it_cannot_test_a_trend(problem):
    with pytest.warns(DataWarning, match="too slow"):
        run(*problem, "x2", scheme="wavelet")


def test_memory_does_not_grow_with_the_resamples():
    X, y = make_regression(128, 1000, random_state=0)
    peaks = []
    for count in (128, 2048):
        with traced_memory() as memory:
            run(X, y, scheme="wavelet", pool=True, n_resamples=count, n_jobs=1)
        peaks.append(memory.peak)
    assert peaks[1] < 1.1 * peaks[0] < 10 * y.nbytes


def test_a_progress_bar_counts_resamples(problem, capsys):
    run(*problem, verbose=1)
    assert "99/99" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("contrast", "options", "message"),
    [
        ("x0", {"scheme": "block"}, "scheme"),
        ("x0", {"n_resamples": 0}, "n_resamples"),
        ("x0", {"noise": "pink"}, "noise must be"),
        ("x0", {"scheme": "ar", "order": 97}, "lower one"),
        ("x0", {"adjacency": np.eye(3)}, "each of the 12 targets"),
        ("x0", {"drift": 100.0}, "HighPassFilter"),
        ("x0", {"runs": np.arange(97) // 7, "scheme": "wavelet"}, "at least 8 rows"),
        ("x0", {"runs": np.arange(97)}, "Too few rows"),
        ("intercept", {}, "level of a run"),
        ("intercept", {"fit_intercept": False}, "no intercept"),
        ("x3", {}, "one row only"),
        ("x4", {}, "not estimable"),
        (["x0", "x1"], {"statistic": "t"}, "one contrast"),
        (["x0", "x1"], {"alternative": "less"}, "direction"),
    ],
)
def test_bad_input_is_named(problem, contrast, options, message):
    X = np.c_[problem[0], np.eye(97, 1), np.zeros(97)]
    with pytest.raises((ValueError, TypeError), match=message):
        run(X, problem[1], contrast, **options)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_constant_targets_alone_are_refused(problem, scheme):
    with pytest.raises(ValueError, match="constant"):
        run(problem[0], np.ones((97, 2)), scheme=scheme)
