"""The Bayesian posterior against dense algebra on a fine grid of d."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, special, stats

from skwavelm import BayesWaveletRegressor
from skwavelm._solvers.bayes._cells import Cells
from skwavelm._solvers.bayes._draws import Gibbs, Schedule, effective_size
from skwavelm._solvers.bayes._mixture import Mixture, student
from skwavelm._solvers.bayes._model import Model
from skwavelm._solvers.bayes._prior import Lattice
from skwavelm.datasets import make_regression
from skwavelm.noise import AR, ARFIMA, FGN, White
from skwavelm.wavelet import DWT
from tests.support import generalised_covariance, gls, with_ones

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def wavelet_covariance(V, W, bands):
    """The covariance under which the coefficients are independent, with their band's variance."""
    variances = np.diag(W @ V @ W.T).copy()
    for band in bands:
        variances[band] = variances[band].mean()
    return W.T * variances @ W


def jeffreys(d, share, n):
    """The root of the determinant of Whittle's information on the scale, d and the share."""
    frequencies = np.linspace(np.pi / n, np.pi, 1001)[1::2]

    def log_spectrum(d, share):
        variance, lag_one = ARFIMA(d, innovation_var=1.0).autocovariance(2)
        memory = (2 * np.sin(frequencies / 2)) ** (-2 * d)
        return np.log((1 - share) * memory + share * (variance - lag_one))

    moved = np.array([log_spectrum(d + 1e-6, share), log_spectrum(d, share + 1e-6)])
    return np.sqrt(np.linalg.det(np.cov((moved - log_spectrum(d, share)) / 1e-6)))


class Dense:
    """The posterior by Gauss-Legendre over d, with every matrix written out."""

    def __init__(self, X, y, time, options):
        model = BayesWaveletRegressor(**options)
        n, p = X.shape
        design = with_ones(X) if model.fit_intercept else X
        self.precision = np.zeros((design.shape[1],) * 2)
        self.precision[:p, :p] = model.coef_precision * (
            1 if np.ndim(model.coef_precision) == 2 else np.eye(p)
        )
        self.prior_mean = np.r_[model.coef_mean * np.ones(p), [0] * model.fit_intercept]
        proper = np.count_nonzero(np.diag(self.precision))
        self.df = n - design.shape[1] + proper + model.variance_prior[0]
        low, high = np.clip(model.d_range, -0.499, 0.499)
        nodes, weights = special.roots_legendre(80)
        self.d = low + (high - low) * (nodes + 1) / 2
        dwt = DWT(n)
        self.W, self.bands = dwt.transform(np.eye(n)), dwt.bands
        prior = weights * stats.beta.pdf((nodes + 1) / 2, *model.d_prior)
        share, mass = np.zeros(1), np.ones(1)
        if model.noise.endswith("+white"):
            share, mass = special.roots_sh_legendre(6)
        self.d, self.share = np.tile(self.d, len(share)), np.repeat(share, 80)
        prior = np.outer(mass, prior).ravel()
        if model.noise.endswith("+white"):
            prior *= [jeffreys(*cell, n) for cell in zip(self.d, self.share, strict=True)]
        cells = zip(self.d, self.share, strict=True)
        found = [self.given(*cell, design, y, time, model) for cell in cells]
        logs, self.means, self.units, self.squares, self.gains = map(
            np.array, zip(*found, strict=True)
        )
        self.weights = special.softmax(logs + np.log(prior))
        self.mean = self.weights @ self.means

    def given(self, d, share, design, y, time, model):
        V = generalised_covariance(FGN(d + 0.5) if "fgn" in model.noise else ARFIMA(d), time)
        V = (1 - share) * V + share * (V[0, 0] - V[0, 1]) * np.eye(len(V))
        nominal = wavelet_covariance(V, self.W, self.bands)
        true = self.W @ V @ self.W.T
        true[-1, :-1] = true[:-1, -1] = 0
        if not model.independent:
            nominal = self.of_residuals(np.diag(self.W @ nominal @ self.W.T), true, design)
        coef, unit, squares = gls(design, y, nominal)
        log_weight = (np.linalg.slogdet(unit)[1] - np.linalg.slogdet(nominal)[1]) / 2
        if not model.independent:
            operator = unit @ linalg.solve(nominal, design).T @ self.W.T
            unit = operator @ true @ operator.T
        data = linalg.inv(unit)
        posterior = linalg.inv(data + self.precision)
        mean = posterior @ (data @ coef + self.precision @ self.prior_mean)
        squares += (mean - coef) @ data @ (mean - coef) + model.variance_prior[1]
        squares += (mean - self.prior_mean) @ self.precision @ (mean - self.prior_mean)
        log_weight += np.linalg.slogdet(posterior @ data)[1] / 2 - self.df / 2 * np.log(squares)
        return log_weight, mean, posterior, squares, V[0, 0]

    def of_residuals(self, variances, true, design):
        white = self.W @ design / np.sqrt(variances)[:, None]
        M = np.eye(len(white)) - white @ linalg.pinv(white)
        left = np.diag(M @ (true / np.sqrt(np.outer(variances, variances))) @ M)
        variances = variances.copy()
        for band in self.bands[:-1]:
            variances[band] *= (left[band].sum() + 0.1) / (np.diag(M)[band].sum() + 0.1)
        return self.W.T * variances @ self.W

    def cdf(self, c, x):
        scales = np.sqrt(self.units @ c @ c * self.squares / self.df)
        return self.weights @ stats.t.cdf(x, self.df, self.means @ c, scales)

    def sd(self, c):
        within = self.units @ c @ c * self.squares / (self.df - 2)
        return np.sqrt(self.weights @ (within + ((self.means - self.mean) @ c) ** 2))


PROPER = {"variance_prior": (4, 3), "d_prior": (2, 3), "coef_mean": [0.5, 2], "d_range": (0, 0.5)}
OPTIONS = [
    {},
    {"independent": True},
    {"noise": "fgn"},
    {"fit_intercept": False},
    {"coef_precision": [[30, 5], [5, 10]], **PROPER},
    {"coef_precision": [0, 20], "independent": True, "noise": "fgn", **PROPER},
]


@pytest.mark.parametrize("options", OPTIONS, ids=str)
@pytest.mark.parametrize("time", [np.arange(64), np.r_[:20, 29:50, 52:78]], ids=["whole", "holes"])
def test_quadrature_matches_dense(options, time):
    X, y = make_regression(78, noise=ARFIMA(0.2), random_state=0)
    X, y = X[time] + 0.3, y[time]
    model, dense = BayesWaveletRegressor(**options).fit(X, y, time), Dense(X, y, time, options)
    d = dense.weights @ dense.d
    assert model.hurst_ == pytest.approx(d + 0.5, abs=2e-4)
    assert model.hurst_stderr_**2 == pytest.approx(dense.weights @ (dense.d - d) ** 2, 3e-3)
    scales = dense.weights * dense.squares / (dense.df - 2)
    given_d = (scales * dense.gains / dense.weights)[:80]
    median = np.interp(0.5, dense.weights.cumsum() - dense.weights / 2, dense.d)
    assert model.noise_var_ == pytest.approx(np.interp(median, dense.d, given_d), 3e-3)

    contrasts = {"x0": [1, 0, 0], "x0 - x1": [1, -1, 0], "intercept": [0, 0, 1]}
    for name, weights in list(contrasts.items())[: len(dense.mean)]:
        c, test = np.array(weights[: len(dense.mean)]), model.contrast(name, "greater")
        assert test.effect == pytest.approx(dense.mean @ c, abs=1e-3 * dense.sd(c))
        assert test.stderr == pytest.approx(dense.sd(c), 3e-3)
        assert np.log(test.p_value) == pytest.approx(np.log(dense.cdf(c, 0)), 3e-3, abs=1e-3)
        assert model.posterior_probability(name, 0.9) == pytest.approx(
            1 - dense.cdf(c, 0.9), abs=5e-4
        )
        ends = model.contrast(name).conf_int(0.9)
        assert_allclose([dense.cdf(c, end) for end in ends], [0.05, 0.95], atol=3e-4)
    for end, share in zip(model.credible_interval("noise_var"), (0.025, 0.975), strict=True):
        below = dense.weights @ stats.chi2.sf(dense.squares * dense.gains / end, dense.df)
        assert below == pytest.approx(share, abs=5e-4)
    row = np.array([2.0, -1.0, 1.0])
    expected = np.sqrt(dense.sd(row[: len(dense.mean)]) ** 2 + scales @ dense.gains)
    assert model.predict([row[:2]], return_std=True)[1] == pytest.approx([expected], 3e-3)


@pytest.mark.slow
def test_white_noise_matches_dense():
    X, y = make_regression(48, noise=ARFIMA(0.3) + White(1.0), random_state=0)
    options = {"noise": "arfima+white"}
    model, dense = BayesWaveletRegressor(**options).fit(X, y), Dense(X, y, np.arange(48), options)
    assert model.hurst_ == pytest.approx(dense.weights @ dense.d + 0.5, abs=2e-3)
    c, test = np.eye(3)[0], model.contrast("x0")
    assert test.stderr == pytest.approx(dense.sd(c), 3e-3)
    assert_allclose([dense.cdf(c, end) for end in test.conf_int(0.9)], [0.05, 0.95], atol=5e-4)
    draws = pickle.loads(pickle.dumps(model)).sample_posterior(20_000, random_state=0)
    assert draws.coef[:, 0].std() == pytest.approx(dense.sd(c), 0.03)
    for name in ("hurst", "noise_var"):
        low, high = model.credible_interval(name, 0.8)
        assert np.mean((low < draws[name]) & (draws[name] < high)) == pytest.approx(0.8, abs=0.015)
    lags = model.noise_model().autocovariance(2)
    share = model.noise_model().components[1].variance / (lags[0] - lags[1])
    assert share == pytest.approx(dense.weights @ dense.share, abs=5e-3)
    assert 0 < model.contrast(["x0", "x1"]).p_value < 1
    with pytest.raises(ValueError, match="sampler has no white noise"):
        model.set_params(method="mcmc").fit(X, y)


def test_the_marginal_likelihood_is_a_mixture_of_multivariate_t():
    X, y = make_regression(48, noise=ARFIMA(0.2), random_state=0)
    model = BayesWaveletRegressor(independent=True, fit_intercept=False, coef_precision=2, **PROPER)
    dwt, (nodes, weights) = DWT(48), special.roots_jacobi(40, 2, 1)
    densities = []
    for d in 0.499 * (nodes + 1) / 2:
        V = linalg.toeplitz(ARFIMA(d).autocovariance(48))
        shape = wavelet_covariance(V, dwt.transform(np.eye(48)), dwt.bands) + X @ X.T / 2
        densities.append(stats.multivariate_t(X @ [0.5, 2], shape * 3 / 4, df=4).pdf(y))
    expected = np.log(np.average(densities, weights=weights))
    assert model.fit(X, y).log_marginal_likelihood_ == pytest.approx(expected, abs=2e-3)


def test_with_flat_priors_it_is_the_density_of_the_residuals():
    X, y = make_regression(48, noise=ARFIMA(0.0), random_state=0)
    model = BayesWaveletRegressor(d_range=(-1e-9, 1e-9)).fit(X * [1e3, 1], y)
    squares = gls(with_ones(X), y, np.eye(48))[2]
    expected = special.gammaln(22.5) - 22.5 * np.log(np.pi * squares)
    assert model.log_marginal_likelihood_ == pytest.approx(expected)


def test_a_prior_on_collinear_or_spike_columns_is_integrated_out():
    X, y = make_regression(90, noise=ARFIMA(0.2), random_state=0)
    wide = np.column_stack([X, 3 * X[:, 1], np.eye(90)[:, 40], np.zeros(90)])
    model = BayesWaveletRegressor(coef_mean=0.1, coef_precision=50).fit(wide, y)
    rows = np.delete(np.arange(90), 40)
    # x1 + 3 x2 has four times the mean and ten times the variance.
    plain = BayesWaveletRegressor(coef_mean=[0.1, 0.4], coef_precision=[50, 5])
    plain.fit(X[rows], y[rows], rows)
    assert model.contrast("x1 + 3 * x2").z == pytest.approx(plain.contrast("x1").z)
    assert model.log_marginal_likelihood_ == pytest.approx(plain.log_marginal_likelihood_)


def test_the_start_is_the_maximum_likelihood_of_the_appendix():
    X, y = make_regression(256, kinds="block", noise=ARFIMA(0.25), random_state=0)
    dwt, level = DWT(256), np.repeat(np.arange(8), 2 ** np.arange(7, -1, -1))
    x, z = dwt.transform(X[:, 0])[:-1], dwt.transform(y)[:-1]

    def score(slope):
        weights = 2 ** (-slope * level)
        left = z - x * (weights * x @ z) / (weights * x @ x)
        return (level - level.mean()) @ (weights * left**2)

    fit = BayesWaveletRegressor(variance="progression").fit(X, y)._fit
    _, estimates, solver = next(fit.solvers())
    posterior = solver.posterior_of(estimates, solver.model.cells)
    rngs, schedule = [np.random.default_rng(0)], Schedule(4, 0, 3, 0)
    chains = Gibbs(solver.model, posterior.log_squares, posterior.means, schedule, rngs)
    first, *others = solver.model.lattice.d_at(chains._position)
    assert first == pytest.approx(optimize.brentq(score, -1, 1) / 2, abs=0.007)  # half a cell
    assert first not in others


@pytest.mark.parametrize(
    ("n", "d", "top"),
    [(30, 0.4, 0.5), (2000, -0.45, 0.5), (2000, 0.45, 0.5), (2000, 1.3, 1.5), (2000, 0.0, 1.5)],
)
def test_there_are_enough_knots(n, d, top, monkeypatch):
    X, y = make_regression(n, 5, noise=ARFIMA(d), random_state=0)
    usual = BayesWaveletRegressor(d_range=(-0.5, top), independent=True).fit(X, y)
    knots = Lattice.knots
    monkeypatch.setattr(Lattice, "knots", lambda self, count: knots(self, 3 * count))
    finer = BayesWaveletRegressor(d_range=(-0.5, top), independent=True).fit(X, y)
    assert_allclose(usual.hurst_, finer.hurst_, atol=2e-5)
    assert_allclose(usual.coef_ / usual.coef_stderr_, finer.coef_ / finer.coef_stderr_, 1e-4, 1e-4)
    assert_allclose(usual.log_marginal_likelihood_, finer.log_marginal_likelihood_, atol=1e-3)


@pytest.mark.parametrize(
    ("noise", "options"),
    [
        (ARFIMA(0.42), {"d_prior": (0.5, 0.5), "coef_precision": 30}),
        (FGN(0.1), {"noise": "fgn"}),
        (FGN(0.9), {"noise": "fgn", "variance_prior": (1e4, 1e4)}),  # too sharp for fewer cells
    ],
    ids=["pole", "low", "sharp"],
)
def test_rounded_statistics_and_fewer_cells_leave_the_posterior_alone(noise, options, monkeypatch):
    X, y = make_regression(256, 20, n_confounds=4, noise=noise, random_state=0)
    models = [BayesWaveletRegressor(**options).fit(X, y)]
    found = [models[0].contrast(name) for name in ("x0", "intercept")]
    monkeypatch.setattr(Model, "pack", lambda self, statistics, step: statistics._asdict())
    monkeypatch.setattr(Cells, "thinned", lambda self: self)
    models.append(BayesWaveletRegressor(**options).fit(X, y))
    for test, name in zip(found, ("x0", "intercept"), strict=True):
        whole = models[1].contrast(name)
        assert_allclose(test.stderr, whole.stderr, 2e-4)
        assert_allclose(test.z, whole.z, atol=2e-4)
    sizes = [len(pickle.dumps(model)) for model in models]
    assert sizes[0] < sizes[1] - 20 * 6 * 30  # six bytes for each of the components


@pytest.mark.parametrize("options", [{}, {"noise": "fgn", "variance_prior": (4, 3e80)}], ids=str)
def test_single_precision_leaves_the_posterior_alone(options, monkeypatch):
    X, y = make_regression(256, 20, n_confounds=4, noise=ARFIMA(0.4), random_state=0)
    double = BayesWaveletRegressor(**options, random_state=0).fit(X, 1e40 * y)
    monkeypatch.setattr("skwavelm._estimators._bayes.MEMORY_BUDGET", 0)
    single = BayesWaveletRegressor(**options, random_state=0).fit(X, 1e40 * y)
    assert 0 < np.abs((single.coef_ - double.coef_) / double.coef_stderr_).max() < 1e-4
    for name in ("coef_stderr_", "hurst_", "hurst_stderr_", "noise_var_"):
        assert_allclose(getattr(single, name), getattr(double, name), 2e-4)
    assert_allclose(single.log_marginal_likelihood_, double.log_marginal_likelihood_, 0, 1e-3)
    assert_allclose(single.contrast("x0").z, double.contrast("x0").z, 1e-4, 1e-4)
    draws = [model.sample_posterior(4).hurst for model in (single, double)]
    assert_allclose(*draws, atol=1e-9)


@given(
    df=st.sampled_from([3.0, 20.0, 1e4]),
    spread=st.floats(0, 3),
    probability=st.sampled_from([1e-4, 0.025, 0.5, 0.9, 0.9999]),
    seed=st.integers(0, 1000),
)
def test_mixture_quantiles_and_tails(df, spread, probability, seed):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.full(6, 0.3), 4).T
    centres, scales = spread * rng.normal(size=(6, 4)), np.exp(spread * rng.normal(size=(6, 4)))
    mixture = Mixture(student(df), weights, np.log(weights), centres, scales)
    x = mixture.quantile(probability)
    below = (weights * stats.t.cdf(x, df, centres, scales)).sum(axis=0)
    assert_allclose(special.ndtri(below), special.ndtri(probability), atol=3e-4)
    assert_allclose(mixture.normal_score(x), -special.ndtri(below), atol=1e-4)


def test_the_effective_size_of_an_autoregression():
    draws = AR(0.8).sample(4000, 80, 0).T.reshape(20, 4, 4000)
    assert effective_size(draws).mean() == pytest.approx(16_000 * 0.2 / 1.8, 0.06)
    draws[:, 0] += 3
    assert effective_size(draws).max() < 30
