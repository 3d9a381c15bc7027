"""Each method against an obvious computation, published values and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import fft, optimize, signal, stats

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm._bands._cosine import CosineBands
from skwavelm._problem._timeline import order_rows
from skwavelm.hurst import estimate_hurst
from skwavelm.hurst._estimate import METHODS
from skwavelm.hurst._periodogram import Periodogram
from skwavelm.noise import ARFIMA, FGN, White
from tests.support import covariance

pytestmark = pytest.mark.filterwarnings("ignore:.*have H at or")

Y = FGN(0.7).sample(301, random_state=0)
F = np.arange(1, 151) / 301
ORDINATES = np.abs(fft.fft(Y)[1:151]) ** 2


def whittle_cost(log_spectrum, ordinates):
    return np.log(np.mean(ordinates / np.exp(log_spectrum))) + np.mean(log_spectrum)


def argmin(cost, top=0.99):
    return optimize.minimize_scalar(cost, bounds=(0.02, top), options={"xatol": 1e-8}).x


@pytest.mark.parametrize(("noise", "model"), [("fgn", FGN), ("arfima", lambda h: ARFIMA(h - 0.5))])
def test_whittle_minimises_its_likelihood(noise, model):
    expected = argmin(lambda h: whittle_cost(np.log(model(h).spectrum(F)), ORDINATES))
    assert estimate_hurst(Y, "whittle", noise=noise).hurst == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("tone", [0, 30])
def test_local_whittle_minimises_its_likelihood(tone):
    y = Y + tone * np.cos(2 * np.pi * F[9] * np.arange(301))
    ordinates = np.abs(fft.fft(y)[1:41]) ** 2
    expected = argmin(lambda h: whittle_cost((1 - 2 * h) * np.log(F[:40]), ordinates), 9)
    assert estimate_hurst(y, "local_whittle").hurst == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("order", [0, 2])
def test_fexp_is_a_gamma_regression(order):
    sm = pytest.importorskip("statsmodels.api")
    X = np.column_stack([-2 * np.log(2 * np.sin(np.pi * F)), np.vander(F, order + 1)])
    family = sm.families.Gamma(sm.families.links.Log())
    glm, ours = sm.GLM(ORDINATES, X, family).fit(scale=1.0), estimate_hurst(Y, "fexp", order=order)
    assert_allclose([ours.hurst - 0.5, ours.stderr], [glm.params[0], glm.bse[0]], atol=1e-5)


def test_gph_and_its_smoothed_form_are_regressions():
    x, lags = -2 * np.log(2 * np.sin(np.pi * F[:17])), np.arange(-300, 301)
    products = np.correlate(Y - Y.mean(), Y - Y.mean(), "full")
    u = np.minimum(abs(lags) / int(301**0.9), 1)
    parzen = 2 * (1 - u) ** 3 - np.maximum(1 - 2 * u, 0) ** 3
    smoothed = np.cos(2 * np.pi * np.outer(F[:17], lags)) @ (products * parzen)
    for method, ordinates in (("gph", ORDINATES[:17]), ("smoothed_gph", smoothed)):
        slope = np.polyfit(x, np.log(ordinates), 1)[0]
        assert estimate_hurst(Y, method).hurst == pytest.approx(0.5 + slope)


AVERAGES = {"mean": np.mean, "quantile": np.median, "trimmed": lambda a: stats.trim_mean(a, 0.1)}


@pytest.mark.parametrize("added", [None, "white", "brownian"])
@pytest.mark.parametrize("average", AVERAGES)
def test_variations_follow_their_definition(average, added):
    path, lags = Y.cumsum(), np.arange(1, 6)

    def size(m):
        return AVERAGES[average]((path[2 * m :] - 2 * path[m:-m] + path[: -2 * m]) ** 2)

    scaling = {
        None: size,
        "white": lambda m: size(2 * m) - size(m),
        "brownian": lambda m: size(2 * m) / 2 - size(m),
    }[added]
    slope = np.polyfit(np.log(lags), np.log(np.abs([scaling(m) for m in lags])), 1)[0]
    found = estimate_hurst(path, "variations", "path", average=average, added=added, screen=False)
    assert found.hurst == pytest.approx(slope / 2)


def test_cosine_bands_have_exact_expectations():
    runs = np.repeat([0, 1, 2, 3], [37, 1, 64, 2])
    bands = CosineBands(order_rows(len(runs), None, runs).timeline)
    root = np.linalg.cholesky(covariance(FGN(0.2), np.arange(len(runs)), runs))
    assert_allclose(bands.lag_sums @ FGN(0.2).autocovariance(64), bands.power(root).sum(axis=0))
    assert bands.lag_sums[:, 0].sum() == pytest.approx(len(runs) - 4)


@pytest.mark.parametrize("smooth", [False, True])
def test_the_expected_periodogram_is_exact_with_holes_and_runs(smooth):
    time = np.delete(np.arange(90), [3, 20, 21, 22, 70])
    runs = time // 50
    timeline = order_rows(len(time), time, runs).timeline
    same = np.equal.outer(runs, runs)
    root = np.linalg.cholesky(covariance(FGN(0.8), time, runs))
    periodogram = Periodogram(timeline, 20, smooth)
    dense = periodogram(root - same / same.sum(axis=0) @ root).sum(axis=0)
    assert_allclose(periodogram.expected(FGN(0.8).autocovariance(50)), dense)


def test_reml_is_the_regressors_estimate_and_near_the_exact_one():
    y, X = FGN(0.3).sample(256, 20, random_state=0), np.zeros((256, 1))
    assert_allclose(estimate_hurst(y, wavelet="db4").hurst, WLSRegressor().fit(X, y).hurst_)
    exact = GLSRegressor().fit(X, y)
    difference = estimate_hurst(y).hurst - exact.hurst_
    assert np.sqrt(np.mean(difference**2)) < 0.4 * exact.hurst_stderr_.mean()


def test_nile_minima(data):
    nile = pd.read_csv(data / "longmemo" / "NileMin.csv").iloc[:, -1]
    assert estimate_hurst(nile, "whittle").hurst == pytest.approx(0.837, abs=0.005)
    for m, d in {None: 0.409044, 25: 0.466848, 35: 0.469123, 49: 0.459277, 94: 0.385763}.items():
        found = estimate_hurst(nile, "local_whittle", n_frequencies=m)
        assert found.hurst - 0.5 == pytest.approx(d, abs=1e-5)


def assert_accurate(result, hurst, bias, coverage=0.9):
    """Bias and coverage are within their limits, to three Monte Carlo errors, and not too wide."""
    errors, (low, high) = result.hurst - hurst, result.conf_int()
    assert abs(errors.mean()) < bias + 3 * stats.sem(errors)
    covered = ((low < hurst) & (hurst < high)).sum()
    assert covered >= stats.binom.ppf(1e-3, len(errors), coverage)
    assert np.median(result.stderr) < 1.3 * errors.std()


@pytest.mark.parametrize("layout", ["whole", "holes", "runs"])
@pytest.mark.parametrize("method", METHODS)
def test_every_method_is_accurate_and_covers(method, layout):
    rng = np.random.default_rng(0)
    y, runs = FGN(0.75).sample(1024, 300, rng), None
    if layout == "holes":
        y[np.repeat(rng.random(128) < 0.3, 8)] = np.nan
    elif layout == "runs":
        runs = np.repeat([0, 1], [600, 424])
        y[600:] = 50 + FGN(0.75).sample(424, 300, rng)
    bias = {"smoothed_gph": 0.04, "gph": 0.02, "local_whittle": 0.02, "fexp": 0.02}
    result = estimate_hurst(y, method, runs=runs, missing="gap")
    assert_accurate(result, 0.75, bias.get(method, 0.005))


@pytest.mark.slow
@pytest.mark.parametrize("hurst", [0.1, 0.3, 0.5, 0.7, 0.9])
def test_the_default_is_within_a_fifth_of_the_cramer_rao_bound(hurst, script):
    bound = script("benchmarks/hurst_methods.py")["cramer_rao"](hurst, 1024)
    result = estimate_hurst(FGN(hurst).sample(1024, 4000, random_state=0))
    assert abs(result.hurst.mean() - hurst) < 0.01
    assert 0.95 * bound < np.sqrt(np.mean((result.hurst - hurst) ** 2)) < 1.2 * bound


@pytest.mark.parametrize("kind", ["noise", "path"])
@pytest.mark.parametrize("hurst", [0.1, 0.9])
def test_robust_variations_resist_outliers_and_the_mean_does_not(hurst, kind):
    rng = np.random.default_rng(0)
    y = FGN(hurst).sample(1024, 100, rng)
    y = y.cumsum(axis=0) if kind == "path" else y
    y += (rng.random(y.shape) < 0.01) * 10 ** rng.uniform(1, 6, y.shape)
    for average in ("quantile", "trimmed"):
        assert_accurate(estimate_hurst(y, "variations", kind, average=average), hurst, 0.005)
    assert abs(estimate_hurst(y, "variations", kind).hurst.mean() - hurst) > 0.05


@pytest.mark.parametrize(
    ("kind", "added"), [("noise", "white"), ("path", "white"), ("path", "brownian")]
)
def test_an_added_component_is_cancelled(kind, added):
    y, extra = FGN(0.85).sample(8192, 50, 0), White(variance=0.25).sample(8192, 50, 1)
    y = y.cumsum(axis=0) if kind == "path" else y
    y += extra.cumsum(axis=0) if added == "brownian" else extra
    assert_accurate(estimate_hurst(y, "variations", kind, added=added), 0.85, 0.005)
    assert estimate_hurst(y, "variations", kind).hurst.mean() < 0.85 - 0.05


def test_options_that_allow_for_short_memory_do_so():
    y = signal.lfilter([1], [1, -0.4], FGN(0.6).sample(8192, 30, 0), axis=0)
    assert estimate_hurst(y, "wavelet").hurst.mean() > 0.8
    assert estimate_hurst(y, "wavelet", min_level=5).hurst.mean() == pytest.approx(0.6, abs=0.05)
    white = (FGN(0.8) + White()).sample(8192, 30, 0)
    assert_accurate(estimate_hurst(white, noise="fgn+white"), 0.8, 0.01)


@pytest.mark.slow
def test_tables_1_and_9_of_you_and_limperopoulos(script):
    table = script("papers/you_limperopoulos_tables_1_to_8.py")["reproduce"]([1], 30, 1000)
    published = table[table["n"] == 1000].dropna()
    assert (abs(published["paper"] - published["mean"]) < 3 * published["sd"]).all()
    nine = script("papers/you_limperopoulos_table_9.py")
    errors = nine["pooled"](nine["reproduce"](5, [1000])).xs("rmse", axis=1, level=1)
    assert (errors["REML"] < 0.7 * errors["NNLS"]).all()


def test_the_spectral_exponent_and_the_fractal_dimension():
    y = FGN(0.7).sample(4000, random_state=0)
    noise, path = estimate_hurst(y), estimate_hurst(y.cumsum(), kind="path")
    assert noise.spectral_exponent == pytest.approx(0.4, abs=0.07)
    assert path.spectral_exponent == pytest.approx(2.4, abs=0.07)
    assert path.fractal_dimension == pytest.approx(1.3, abs=0.035)
