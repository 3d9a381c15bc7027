import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, signal, sparse
from scipy.sparse.linalg import aslinearoperator

from skwavelm import ARLSRegressor, PrewhitenRegressor
from skwavelm._solvers import _driver
from skwavelm.datasets import make_regression
from skwavelm.exceptions import DataWarning
from skwavelm.noise import AR
from tests.support import assert_rate, assert_same_test, covariance, with_ones

N = 240


@pytest.fixture(scope="module")
def series():
    """A problem, its least-squares residuals, and their raw autocorrelations, one row each."""
    X, y = make_regression(N, 4, kinds=("block", "event"), noise=AR(0.4), random_state=0)
    left = y - with_ones(X) @ np.linalg.lstsq(with_ones(X), y, rcond=None)[0]
    raw = np.array([(left[k:] * left[: N - k]).mean(axis=0) for k in range(N)]).T
    return X, y, left, raw / raw[:, :1]


def published(*args, **options):
    return PrewhitenRegressor(*args, bias_correction=False, **options)


def tukey(raw, size):
    return raw[:, :size] * (1 + np.cos(np.pi * np.arange(size) / size)) / 2


def test_tukey(series):
    X, y, _, raw = series
    found = published(taper_size=10).fit(X, y).autocorr_
    assert_allclose(found, np.pad(tukey(raw, 10), ((0, 0), (0, 9))), atol=1e-10)


def test_multitaper(series):
    X, y, left, _ = series
    tapers, weights = signal.windows.dpss(N, 8, 15, return_ratios=True)
    gamma = weights @ [np.correlate(z, z, "full")[N - 1 :] for z in tapers * left[:, 0]]
    found = published("multitaper", bandwidth=8).fit(X, y).autocorr_[0]
    assert_allclose(found, gamma[: len(found)] / gamma[0], atol=1e-10)


def test_pava(series):
    X, y, _, raw = series
    fits = [optimize.isotonic_regression(row[1:81], increasing=False).x.clip(0) for row in raw]
    assert_allclose(published("pava").fit(X, y).autocorr_[:, 1:], fits, atol=1e-3)
    assert not published("pava").fit(X, AR(-0.3).sample(N, None, 0)).autocorr_[1:].round(12).any()


def test_ar():
    X, y = make_regression(2000, noise=AR([0.5, -0.3]), random_state=0)
    model = published("ar").fit(X, y)
    assert_allclose(model.noise_model().coef, ARLSRegressor(2).fit(X, y).ar_coef_, atol=5e-3)


def test_raw_is_the_periodogram_raised_to_a_floor(series):
    X, y, _, raw = series
    assert_allclose(published("raw").fit(X, y).autocorr_, raw * (1 - np.arange(N) / N), atol=0.01)


@pytest.mark.parametrize("autocorr", ["tukey", "multitaper"])
def test_runs_and_holes_keep_their_lags(autocorr):
    X, y = make_regression(5000, 8, noise=AR(0.6), missing=0.25, random_state=0)
    model = PrewhitenRegressor(autocorr, taper_size=30, missing="gap")
    model.fit(X, y, runs=np.arange(5000) < 700)
    assert_allclose(model.autocorr_[:, :4].mean(axis=0), 0.6 ** np.arange(4), atol=0.025)


@pytest.mark.parametrize(("strategy", "taps"), [("correct", [1]), ("color", [2, 5, 3, 1])])
def test_a_fixed_filter_follows_the_dense_formulas(series, strategy, taps):
    time = np.delete(np.arange(N), [3, 50, 51, 52, 170])
    X, y, runs = series[0][time], series[1][time, 0], time >= 100
    model = published(strategy=strategy, lowpass=taps).fit(X, y, time, runs)
    lags = time[:, None] - time + np.argmax(taps)
    S = sum(tap * (lags == k) for k, tap in enumerate(taps)) * np.equal.outer(runs, runs)
    design = S @ np.column_stack([X, runs, ~runs])
    inverse, colored = linalg.pinv(design), S @ covariance(model.noise_model(), time, runs) @ S.T
    R, coef = np.eye(len(y)) - design @ inverse, (inverse @ S @ y)[:2]
    unit = (inverse @ colored @ inverse.T)[:2, :2]
    assert_allclose(model.coef_, coef)
    assert_allclose(model.coef_stderr_, np.sqrt(np.diag(unit)))
    assert np.sum((R @ S @ y) ** 2) == pytest.approx(np.trace(R @ colored))
    assert model.contrast(np.eye(2)).stat == pytest.approx(coef @ linalg.solve(unit, coef) / 2)
    effective = np.trace(R @ colored) ** 2 / np.trace(R @ colored @ R @ colored)
    assert model.contrast("x0").df == pytest.approx(effective, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"strategy": "color"}, {"strategy": "correct"}]
    + [{"autocorr": name} for name in ("multitaper", "pava", "ar")],
    ids=str,
)
def test_other_choices_are_calibrated_and_have_power(options):
    X, y = make_regression(
        200, 3000, kinds=("block", "event"), coef=[0, 0.6], noise=AR(0.4), random_state=0
    )
    model = PrewhitenRegressor(**options).fit(X, y)
    assert_rate(model.contrast("x0").p_value, 0.05, 0.7, 1.4)
    assert np.mean(model.contrast("x1").p_value < 0.05) > 0.9


def test_t_maps_agree_with_fsl(data):
    fsl = np.load(data / "task_film_reference" / "film_data.npz")
    y = fsl["ts_data"].reshape(384, 198).T.astype(float)
    model = published(taper_size=14, fit_intercept=False).fit(fsl["X"], y - y.mean(axis=0))
    for contrast, theirs in zip(fsl["C"], fsl["T"].T, strict=True):
        assert np.corrcoef(model.contrast(contrast).stat, theirs)[0, 1] > 0.999


@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array, aslinearoperator])
def test_the_smoother_averages_raw_autocorrelations(series, convert, monkeypatch):
    monkeypatch.setattr(_driver, "BLOCK_SIZE", 3 * N)
    X, y, _, raw = series
    weights = np.random.default_rng(0).random((4, 4))
    model = published(taper_size=8, smoother=convert(weights)).fit(X, y * [1, 1e3, 1, 1e-3])
    expected = tukey(weights @ raw / weights.sum(axis=1, keepdims=True), 8)
    assert_allclose(model.autocorr_[:, :8], expected, atol=1e-10)


def test_the_smoother_skips_targets_without_noise_and_survives_pickling(series):
    X, y = series[0], series[1].copy()
    y[:5, 2], y[:, 1] = np.nan, 3
    with pytest.warns(DataWarning, match="fitted exactly"):
        model = PrewhitenRegressor(smoother=np.ones((4, 4)), missing="gap").fit(X, y)
    rest = PrewhitenRegressor(smoother=np.ones((3, 3)), missing="gap").fit(X, y[:, [0, 2, 3]])
    found = pickle.loads(pickle.dumps(model)).contrast("x0").p_value
    assert_allclose(found[[0, 2, 3]], rest.contrast("x0").p_value)


@pytest.mark.parametrize("weights", [np.eye(4), np.zeros((4, 4))])
def test_a_target_without_neighbours_keeps_its_own_estimate(series, weights):
    alone, smoothed = (PrewhitenRegressor(smoother=s).fit(*series[:2]) for s in (None, weights))
    assert_same_test(smoothed.contrast("x0"), alone.contrast("x0"))


def test_smoothing_adds_df_only_if_the_neighbours_noise_differs():
    X, y = make_regression(200, 2000, coef=0, noise=AR(0.4), random_state=0)
    smoother = sparse.kron(sparse.eye(100), np.ones((20, 20)), "csr")
    alone = PrewhitenRegressor().fit(X, y[:, :100]).contrast("x0")
    test = PrewhitenRegressor(smoother=smoother).fit(X, y).contrast("x0")
    assert np.median(test.df) > 4 * np.median(alone.df)
    assert_rate(test.p_value, 0.05, 0.8, 1.25)
    twins = PrewhitenRegressor(smoother=smoother).fit(X, y[:, :100].repeat(20, axis=1))
    assert_allclose(twins.contrast("x0").df[::20], alone.df)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"autocorr": "parzen"}, "'tukey'"),
        ({"taper_size": 1}, "taper_size"),
        ({"autocorr": "multitaper", "bandwidth": 70}, "below half the 131"),
        ({"strategy": "color", "lowpass": -1.0}, "lowpass must be"),
        ({"strategy": "color", "lowpass": [0, 0]}, "not all zero"),
        ({"smoother": np.eye(2)}, r"each of the 3 target.*\(2, 2\)"),
        ({"smoother": np.full((3, 3), np.nan)}, "smoother gave NaN"),
        ({"smoother": 2 * np.eye(3) - 0.4}, "negative weights"),
        ({"smoother": sparse.lil_array(np.eye(3) - 0.1)}, "negative weights"),
    ],
)
def test_bad_options(problem, options, message):
    with pytest.raises(ValueError, match=message):
        PrewhitenRegressor(**options).fit(*problem)


def test_a_smoother_refuses_dask(problem):
    y = pytest.importorskip("dask.array").from_array(problem[1])
    with pytest.raises(ValueError, match="cannot be a Dask array"):
        PrewhitenRegressor(smoother=np.eye(3)).fit(problem[0], y)


def test_a_wide_lowpass_leaves_a_degree_of_freedom():
    X, y = make_regression(200, kinds=("block", "event"), noise=AR(0.5), random_state=0)
    assert PrewhitenRegressor(strategy="color", lowpass=50).fit(X, y).contrast("x0").df >= 1


@pytest.mark.filterwarnings("ignore:.*wander like a random walk")
@pytest.mark.parametrize("kept", [140, 180])
def test_smooth_noise_with_scattered_holes_gets_sound_weights(kept):
    rng = np.random.default_rng(0)
    time = np.sort(rng.permutation(200)[:kept])
    X, y = make_regression(200, 500, kinds=("event",), noise=AR([1.5, -0.6]), random_state=rng)
    whitened, plain = (
        PrewhitenRegressor(strategy=strategy).fit(X[time], y[time], time)
        for strategy in ("whiten", "correct")
    )
    assert whitened.coef_.std() < plain.coef_.std()
