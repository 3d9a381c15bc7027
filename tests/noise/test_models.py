from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, linalg, special, stats
from sklearn.base import clone
from sklearn.gaussian_process import kernels
from statsmodels.tsa.arima_process import arma_acovf

from skwavelm.noise import AR, ARFIMA, ARMA, FGN, Matern, Noise, White, _simulate
from skwavelm.noise._durbin import whiten_run
from skwavelm.noise._family import Family
from skwavelm.noise._toeplitz import condense_run

MODELS = [
    FGN(0.2),
    FGN(0.85, variance=2.0),
    ARFIMA(-0.3),
    ARFIMA(0.35, innovation_var=0.5),
    White(3.0),
    AR(0.6),
    AR([1.2, -0.7]),
    ARMA([0.8], [-0.3, 0.2]),
    Matern(4.0, nu=1.5),
    FGN(0.8) + White(0.5),
]


@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.95])
def test_fgn_follows_its_formula(hurst):
    k, a = np.arange(500, dtype=np.longdouble), 2 * np.longdouble(hurst)
    expected = ((k + 1) ** a - 2 * k**a + abs(k - 1) ** a) / 2
    assert_allclose(FGN(hurst).autocovariance(500), expected.astype(float), rtol=1e-7, atol=1e-14)


@pytest.mark.parametrize("d", [-0.45, 0.1, 0.49])
def test_arfima_follows_its_formula(d):
    k, g = np.arange(100), special.gamma
    expected = g(1 - 2 * d) * g(k + d) / (g(d) * g(1 - d) * g(k + 1 - d))
    assert_allclose(ARFIMA(d).autocovariance(100), expected, rtol=1e-9)


@pytest.mark.parametrize(("ar", "ma"), [([0.9], []), ([], [0.4]), ([0.5, 0.2, -0.4], [0.3, -0.6])])
def test_arma_equals_statsmodels(ar, ma):
    expected = arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], nobs=77, sigma2=2.0)
    assert_allclose(ARMA(ar, ma, innovation_var=2.0).autocovariance(77), expected, atol=1e-11)


@pytest.mark.parametrize("nu", [0.5, 0.8, 2.5])
def test_matern_equals_scikit_learn(nu):
    expected = kernels.Matern(7.0, nu=nu)(np.arange(300.0)[:, None])[0]
    assert_allclose(Matern(7.0, nu=nu).autocovariance(300), expected, atol=1e-9)


@pytest.mark.parametrize("noise", MODELS, ids=repr)
def test_spectrum_integrates_to_the_autocovariance(noise):
    for lag in (0, 3):
        # Substituting f = u**8 tames the pole at zero.
        area, _ = integrate.fixed_quad(
            lambda u, k=lag: noise.spectrum(u**8) * np.cos(2 * np.pi * k * u**8) * 8 * u**7,
            0,
            0.5**0.125,
            n=200,
        )
        assert 2 * area == pytest.approx(noise.autocovariance(4)[lag], abs=1e-5)


def test_the_spectrum_of_a_very_slow_matern_is_that_of_its_autoregression():
    phi, f = np.exp(-1 / 5000), [0, 0.01, 0.25]
    expected = AR(phi, innovation_var=1 - phi**2).spectrum(f)
    assert_allclose(Matern(5000.0, nu=0.5).spectrum(f), expected, rtol=1e-5)


def assert_has_covariance(series, covariance):
    """Whitened by the claimed covariance, every second moment is within its sampling error."""
    white = linalg.solve_triangular(linalg.cholesky(covariance, lower=True), series, lower=True)
    n, size = white.shape
    z = (white @ white.T / size - np.eye(n)) * np.sqrt(size / (1 + np.eye(n)))
    assert np.abs(z).max() < stats.norm.isf(1e-4 / n**2)


@pytest.mark.parametrize("noise", [*MODELS, AR([1.9, -0.99]), Matern(40.0, nu=1.5)], ids=repr)
def test_samples_have_the_covariance(noise):
    assert_has_covariance(noise.sample(23, 40_000, 0), linalg.toeplitz(noise.autocovariance(23)))


def test_long_series_without_a_short_embedding_use_a_longer_one(monkeypatch):
    monkeypatch.setattr(_simulate, "_DENSE_LIMIT", 8)
    noise = Matern(20.0, nu=1.5)
    assert_has_covariance(noise.sample(23, 20_000, 0), linalg.toeplitz(noise.autocovariance(23)))


def test_non_stationary_samples_have_stationary_increments():
    increments = np.diff(ARFIMA(1.2).sample(24, 40_000, 0), axis=0)
    assert_has_covariance(increments, linalg.toeplitz(ARFIMA(0.2).autocovariance(23)))


@pytest.mark.parametrize("d", [0.5, 0.7, 1.0, 1.45])
def test_generalised_covariance_is_positive_and_gives_the_increments(d):
    V = linalg.toeplitz(Family(ARFIMA(d), 200, False).covariance(np.empty((1, 0)), 200)[0])
    assert linalg.eigvalsh(V)[0] > 0
    expected = ARFIMA(max(d - 1, -0.5 + 1e-12)).autocovariance(199)
    assert_allclose(np.diff(np.diff(V, axis=0), axis=1), linalg.toeplitz(expected), atol=1e-8)


@pytest.mark.parametrize("hurst", [0.05, 0.7, 0.99])
def test_fgn_is_exact_at_far_lags(hurst):
    lags, power = [63, 64, 8191, 8192, 8193, 8300, 8447, 8448, 29999], Decimal(2 * hurst)
    exact = [((k + 1) ** power + (k - 1) ** power) / 2 - k**power for k in lags]
    found = FGN(hurst).autocovariance(30000)[lags]
    assert_allclose(found[2:], np.array(exact[2:], float), rtol=1e-13)
    assert_allclose(found[:2], np.array(exact[:2], float), rtol=1e-9)


def test_sample_shapes_and_seeds():
    noise = FGN(0.7)
    assert noise.sample(1).shape == (1,)
    assert noise.sample(5, 2, np.random.RandomState(0)).shape == (5, 2)
    assert_allclose(noise.sample(9, random_state=3), noise.sample(9, random_state=3))


def test_parameters_can_be_set_and_cloned():
    noise = clone(FGN() + White()).set_params(first__hurst=0.7, second__variance=2.0)
    assert_allclose(noise.autocovariance(3), FGN(0.7).autocovariance(3) + np.array([2, 0, 0]))
    assert_allclose(noise.correlation(np.array([0, 1])), [1, FGN(0.7).autocovariance(2)[1] / 3])


@pytest.mark.parametrize(
    "noise",
    [FGN(), White(), ARMA(), AR(order=2) + White(), Matern(nu=1.5) + FGN(0.9), FGN() + White(2.0)],
    ids=repr,
)
def test_a_family_tabulates_the_models_that_it_names(noise):
    family = Family(noise, 50, True)
    sums = np.random.default_rng(0).normal(size=(3, 50))
    covariances = family.covariance(family.nodes, 50)
    assert_allclose(family.project(sums), covariances @ sums.T, rtol=1e-7)
    assert_allclose(family.variance(family.nodes), covariances[:, 0])
    node = len(family.nodes) // 3
    assert_allclose(family.model(family.nodes[node], 1.0).autocovariance(50), covariances[node])


@pytest.mark.parametrize("missing", [0.0, 0.3])
def test_durbin_whitening_equals_dense_algebra(missing):
    rng = np.random.default_rng(0)
    positions = np.flatnonzero(np.r_[True, rng.random(80) >= missing])
    gamma = np.array([noise.autocovariance(81) for noise in MODELS])
    own = rng.normal(size=(len(MODELS), len(positions), 1))
    values, log_det = whiten_run(gamma, positions, np.eye(len(positions)), own)
    V = gamma[:, np.abs(positions[:, None] - positions)]
    W = values[:, :, :-1]
    assert np.abs(W @ V @ W.transpose(0, 2, 1) - np.eye(len(positions))).max() < 1e-9
    assert_allclose(values[:, :, -1:], W @ own, atol=1e-10)
    assert_allclose(log_det, np.linalg.slogdet(V)[1], atol=1e-9)


@pytest.mark.parametrize("missing", [0.0, 0.1])
def test_condensed_columns_have_the_products_of_dense_algebra(missing, monkeypatch):
    monkeypatch.setattr("skwavelm.noise._toeplitz._SHORTEST", 0)
    rng = np.random.default_rng(0)
    positions = np.flatnonzero(np.r_[True, rng.random(640) >= missing, True])
    gamma = np.array([noise.autocovariance(642) for noise in (FGN(0.05), FGN(0.98), AR(0.999))])
    shared = np.column_stack([positions**0, positions, 0 * positions, 2.0 * positions])
    own = 1e20 * rng.normal(size=(3, len(positions), 1))
    units = np.array([1, 1e3, 1, 1e3, 1e20])
    for lags, series, root, log_det in zip(
        gamma, own, *condense_run(gamma, positions, shared, own), strict=True
    ):
        lower = np.linalg.cholesky(lags[np.abs(positions[:, None] - positions)])
        white = linalg.solve_triangular(lower, np.c_[shared, series] / units, lower=True)
        lengths = np.linalg.norm(white, axis=0) + 1e-6
        ours, dense = root / units / lengths, white / lengths
        assert_allclose(ours.T @ ours, dense.T @ dense, atol=1e-9)
        assert log_det == pytest.approx(2 * np.log(np.diag(lower)).sum(), abs=1e-8)
    singular = np.cos(0.3 * np.arange(642))[None]
    assert condense_run(singular, positions, shared, own[:1]) is None


class Boxcar(Noise):
    def correlation(self, lags):
        return (lags < 3).astype(float)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FGN().autocovariance(3), "leaves hurst to be estimated"),
        (lambda: FGN(1.0).sample(3), "0 < hurst < 1"),
        (lambda: White(-1).spectrum(0.1), "0 < variance"),
        (lambda: ARFIMA(0.7).autocovariance(3), "not stationary"),
        (lambda: AR(2).autocovariance(3), "pass order="),
        (lambda: AR([0.1], order=2).autocovariance(3), "its order is 2"),
        (lambda: ARMA(order=1).autocovariance(3), "pair"),
        (lambda: FGN(0.7).sample(0), "at least 1"),
        (lambda: Boxcar().sample(20), "not positive definite"),
        (lambda: Family(AR(order=9), 50, True), "Fix some"),
        (lambda: Family(ARFIMA(1.0), 50, True), "fit_intercept=True"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
