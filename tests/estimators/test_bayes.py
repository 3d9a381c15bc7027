import pickle
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from skwavelm import BayesWaveletRegressor, HighPassFilter
from skwavelm._solvers import _driver
from skwavelm.datasets import make_design, make_regression
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import AR, ARFIMA, FGN, White
from tests.support import assert_rate, with_regressor_checks

MCMC = partial(BayesWaveletRegressor, method="mcmc", n_draws=400, n_burn=100, random_state=0)
QUADRATURE = partial(BayesWaveletRegressor, n_draws=400, random_state=0)
both_methods = pytest.mark.parametrize("build", [QUADRATURE, MCMC], ids=["quadrature", "mcmc"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@with_regressor_checks([BayesWaveletRegressor(), MCMC(n_draws=20, n_burn=0, missing="gap")])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": "fgn", "fit_intercept": False},
        {"variance": "progression", "d_range": (0, 1.5)},
        {"coef_precision": 40, "coef_mean": 0.8, "variance_prior": (20, 10), "d_prior": (0.5, 4)},
    ],
    ids=str,
)
@pytest.mark.slow
def test_sampler_and_quadrature_agree(options):
    """Independent runs on 100 series: their errors have mean zero and the stated size."""
    X, y = make_regression(128, 100, noise=FGN(0.75), random_state=0)
    exact, sampled = QUADRATURE(**options).fit(X, y), MCMC(**options, n_draws=1000).fit(X, y)
    errors = (sampled.hurst_ - exact.hurst_) / exact.hurst_stderr_ * np.sqrt(sampled.ess_)
    assert abs(errors.mean()) < 0.35
    assert 0.75 < errors.std() < 1.3
    assert sampled.converged_.all()
    assert 0.35 < sampled.acceptance_rate_.mean() < 0.55
    assert_allclose(sampled.log_marginal_likelihood_, exact.log_marginal_likelihood_)
    assert stats.ttest_1samp(sampled.coef_stderr_ / exact.coef_stderr_, 1).pvalue.min() > 1e-3

    for draws in (sampled.sample_posterior(), exact.sample_posterior()):
        for name in ("coef", "hurst", "noise_var"):
            low, high = exact.credible_interval(name, 0.8)
            for outside in (draws[name] < low, draws[name] > high):
                shares = outside.mean(axis=0)
                margin = 4 * shares.std(axis=0) / 10 + 1e-3
                assert (np.abs(shares.mean(axis=0) - 0.1) < margin).all(), name


@both_methods
def test_draws_depend_on_the_seed_and_their_own_target_only(build, problem, monkeypatch):
    X, y = problem
    together = build().fit(X, y).sample_posterior()
    alone = build().fit(X, y[:, 1]).sample_posterior()
    monkeypatch.setattr(_driver, "BLOCK_SIZE", len(X))
    model = build(n_jobs=2).fit(X, y)
    threaded, picked = model.sample_posterior(), model.sample_posterior(targets=[2, 0])
    stored = pickle.loads(pickle.dumps(model)).sample_posterior()
    for name, values in together.items():
        assert_allclose(alone[name], values[:, 1], 1e-9, 1e-12)
        assert_allclose(threaded[name], values, 1e-9, 1e-12)
        assert_allclose(stored[name], values, 1e-9, 1e-12)
        assert_allclose(picked[name], values[:, [2, 0]], 1e-9, 1e-12)
    assert not np.isin(build(random_state=1).fit(X, y).sample_posterior().hurst, alone.hurst).all()
    assert not np.allclose(model.sample_posterior(random_state=1).coef, together.coef)
    assert np.abs(np.corrcoef(together.coef[:, :, 0].T) - np.eye(3)).max() < 0.1


def test_the_draws_are_the_chains_of_the_fit(problem):
    model = MCMC().fit(*problem)
    draws = model.sample_posterior()
    assert draws.coef.shape == (1600, 3, 2)
    assert_allclose(draws.hurst.mean(axis=0), model.hurst_, atol=5e-4)  # cells against points
    moved = np.diff(draws.hurst.reshape(4, 400, 3), axis=1) != 0
    assert_allclose(moved.mean(axis=(0, 1)), model.acceptance_rate_, atol=3e-3)
    assert model.n_iter_.tolist() == [500] * 3
    assert model.sample_posterior(7, targets=[True, False, True]).hurst.shape == (7, 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_gets_names_and_agrees_on_the_diagnostics(problem):
    arviz = pytest.importorskip("arviz")
    X, y = pd.DataFrame(problem[0], columns=["a", "b"]), pd.DataFrame(problem[1], columns=[*"uvw"])
    model = MCMC().fit(X, y)
    data = model.to_arviz()
    coef = data.posterior["coef"]
    assert coef.dims == ("chain", "draw", "target", "feature")
    assert_array_equal(
        coef.sel(target="v", feature="b").values.ravel(), model.sample_posterior().coef[:, 1, 1]
    )
    assert_allclose(arviz.ess(data, var_names="hurst", method="mean")["hurst"], model.ess_, 0.1)
    rhat = arviz.rhat(data, var_names="hurst", method="split")["hurst"]
    assert (rhat < model.rhat_ + 2e-3).all()
    assert QUADRATURE().fit(X, y["u"]).to_arviz(30).posterior["coef"].shape == (4, 8, 2)


def test_arviz_is_named_if_missing(problem, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ModuleNotFoundError, match='"bayes" extra'):
        QUADRATURE().fit(*problem).to_arviz()


@pytest.mark.parametrize(
    "options", [{"d_prior": (1e5, 3e5)}, {"variance_prior": (1e8, 1e8), "noise": "fgn"}], ids=str
)
def test_chains_find_their_way_under_sharp_priors(problem, options):
    exact, sampled = QUADRATURE(**options).fit(*problem), MCMC(**options, n_burn=1000).fit(*problem)
    assert_allclose((sampled.hurst_ - exact.hurst_) / exact.hurst_stderr_, 0, atol=0.35)


def test_short_chains_get_a_warning(problem):
    with pytest.warns(ConvergenceWarning, match="3 of 3 target.*Raise n_draws") as caught:
        model = MCMC(n_draws=10, n_burn=0).fit(*problem)
    assert len(caught) == 1
    assert not model.converged_.any()
    assert model.rhat_.max() > 1.05
    assert not hasattr(model.set_params(method="quadrature").fit(*problem), "rhat_")


@both_methods
def test_hard_targets(build, problem):
    X, y = problem
    plain = build().fit(X, y)
    holed = np.where(np.arange(131) % 17, y[:, 0], np.nan)
    awkward = np.column_stack([y * [1e-150, 1e150, 1] + [0, 0, 1e6], np.ones(131), holed])
    with pytest.warns(DataWarning, match="1 of 5 target.*fitted exactly"):
        model = build(missing="gap").fit(X, awkward)
    assert_allclose(model.contrast("x0").z[:3], plain.contrast("x0").z, 1e-6)
    draws = model.sample_posterior()
    assert_allclose(
        draws.coef[:, :3] / [[1e-150], [1e150], [1]], plain.sample_posterior().coef, 1e-5
    )
    for values in (
        draws.noise_var[0],
        model.posterior_probability("x0", "jeong"),
        model.credible_interval("hurst")[0],
        model.credible_interval("innovation_var")[0],
        model.credible_interval()[1][:, 0],
        model.predict(X, return_std=True)[1][0],
        model.log_marginal_likelihood_,
    ):
        assert np.isfinite(values).tolist() == [True, True, True, False, True]


@both_methods
def test_hard_designs(build, problem):
    X, y = problem
    X = np.column_stack([X, X[:, 1], np.eye(131)[:, 50]])
    model = build(drift=HighPassFilter(60), n_draws=2000).fit(X, y, runs=np.arange(131) // 70)
    draws = model.sample_posterior()
    assert np.isnan(draws.coef).all(axis=(0, 1)).tolist() == [False, True, True, False]
    assert_allclose(draws.coef.std(axis=0), model.coef_stderr_, 0.2)
    assert_allclose(draws.intercept.mean(axis=0), model.intercept_, atol=0.1)
    assert np.isnan(model.credible_interval()[0]).tolist() == [[False, True, True, False]] * 3
    std = model.predict([[1, 1, 1, 0], [1, 1, 0, 0]], return_std=True)[1]
    assert np.isnan(std).all(axis=1).tolist() == [False, True]


@both_methods
def test_a_design_of_nothing(build, problem):
    y = problem[1] - problem[0].sum(axis=1, keepdims=True)
    model = build(fit_intercept=False).fit(np.zeros((131, 1)), y)
    assert_allclose(model.hurst_, 0.65, atol=0.2)
    assert np.isfinite(model.sample_posterior().hurst).all()
    assert_allclose(model.predict([[0]], return_std=True)[1][0] ** 2, model.noise_var_, 0.15)


@both_methods
def test_a_random_walk_needs_a_wider_range(build):
    X, y = make_regression(300, noise=ARFIMA(1.0), random_state=0)
    for options in ({}, {"noise": "fgn"}, {"fit_intercept": False}):
        with pytest.warns(NoiseModelWarning, match=r"d_range=\(-0.5, 1.5\)") as caught:
            build(n_draws=1500, **options).fit(X, y)
        assert len(caught) == 1
    model = build(d_range=(-0.5, 1.5)).fit(X, y)
    assert model.hurst_ == pytest.approx(1.5, abs=0.15)
    level = model.contrast("intercept")
    assert (level.stderr, level.p_value, level.conf_int()) == (np.inf, 1, (-np.inf, np.inf))
    assert np.isnan(model.sample_posterior().intercept).all()
    assert np.isfinite(model.coef_stderr_).all()


def test_short_memory_is_pointed_out():
    with pytest.warns(NoiseModelWarning, match="reject the noise model"):
        QUADRATURE().fit(*make_regression(4000, noise=AR(0.4), random_state=0))


@pytest.mark.parametrize("kind", ["block", "trend"])
@pytest.mark.parametrize("d", [0.1, 0.4])
def test_intervals_cover(kind, d):
    X, y = make_design(256, kind), ARFIMA(d).sample(256, 2500, 0) + 5
    model = QUADRATURE().fit(X, y + X)
    for name, truth in (("coef", 1), ("intercept", 5), ("hurst", d + 0.5), ("innovation_var", 1)):
        low, high = model.credible_interval(name)
        assert 0.93 < np.mean((low < truth) & (truth < high)) < 0.97, name


def test_false_positives_power_and_the_published_shortfall():
    X, y = make_design(256, ("block", "event")), ARFIMA(0.4).sample(256, 6000, 0)
    model = QUADRATURE().fit(X, y)
    for contrast in ("x0", np.eye(2)):
        assert_rate(model.contrast(contrast).p_value, 0.05, 0.9, 1.1)
    assert_rate(QUADRATURE(independent=True).fit(X, y).contrast("x0").p_value, 0.05, 1.3, 1.8)
    effect = 2.8 * model.coef_[:, 0].std()
    power = np.mean(QUADRATURE().fit(X, y + effect * X[:, :1]).contrast("x0").p_value < 0.05)
    assert power == pytest.approx(0.79, abs=0.03)


def test_slopes_are_covered_under_a_random_walk():
    X, y = make_design(256), ARFIMA(1.0).sample(256, 2000, 0)
    model = QUADRATURE(d_range=(-0.5, 1.5)).fit(X, y)
    for name in ("x0", "x1"):
        assert_rate(model.contrast(name).p_value, 0.05, 0.8, 1.2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["quadrature", "mcmc"])
def test_ranks_are_uniform(method, script):
    uniformity = script("benchmarks/calibration_bayes.py")["uniformity"]
    assert min(uniformity(method, 2000, np.random.default_rng(0)).values()) > 1e-3


@pytest.mark.filterwarnings("ignore:The noise has spectral peaks")  # the regressor left out
@pytest.mark.slow
def test_a_trend_is_calibrated_under_long_memory_and_white_noise(script):
    chances = script("benchmarks/calibration_bayes.py")["chances"]
    X, noise = make_design(200, "trend"), ARFIMA(0.4, innovation_var=1.0) + White(4.0)
    found = chances(BayesWaveletRegressor("arfima+white"), X, noise, noise.sample(200, 600, 0))
    # Uniform priors on d and the share give 2.4 and 6.1. The standard errors are 0.06 and 0.3.
    assert 0.8 < found[0.05] < 1.35
    assert found[0.001] < 2


@pytest.mark.filterwarnings("ignore:The noise has spectral peaks")  # of the block left out
def test_the_marginal_likelihood_finds_the_regressor_that_matters():
    X, y = make_regression(256, 200, kinds=("block", "event"), coef=[0.6, 0], random_state=0)
    real, both, idle = (
        QUADRATURE(coef_precision=1).fit(X[:, columns], y).log_marginal_likelihood_
        for columns in ([0], [0, 1], [1])
    )
    assert np.mean(real > both) > 0.9
    assert np.mean(both > idle) > 0.99


def test_posterior_probability_maps():
    X, y = make_regression(200, 100, kinds="block", coef=0, noise=ARFIMA(0.2), random_state=0)
    y[:, :10] += 1.5 * X
    model = QUADRATURE().fit(X, y)
    test = model.contrast("x0", "less")
    assert_allclose(model.posterior_probability("x0"), test.p_value)
    assert_allclose(model.posterior_probability([1], test.conf_int(0.9)[1]), 0.1, atol=1e-4)
    kappa = test.effect.std(ddof=1) + 1.645 * test.stderr
    mapped = model.posterior_probability("x0", "jeong")
    assert_allclose(mapped, stats.norm.sf(kappa, test.effect, test.stderr), atol=0.01)
    assert np.flatnonzero(mapped > 0.95).tolist() == list(range(10))


def test_the_summary_shows_the_posterior(problem):
    model = QUADRATURE().fit(problem[0], problem[1][:, 0])
    table = model.summary(level=0.9).to_frame()
    for term, row in table.iterrows():
        test = model.contrast(term)
        found = row[["coef", "stderr", "lower", "upper", "p_value"]].astype(float)
        assert_allclose(found, [test.effect, test.stderr, *test.conf_int(0.9), test.p_value])
    assert model.noise_model().d == pytest.approx(model.hurst_ - 0.5)


def test_huge_effects_keep_a_finite_score(problem):
    X, y = problem
    scores = [QUADRATURE().fit(X, y + size * X[:, :1]).contrast("x0").z for size in (-1e9, 1e3)]
    assert (np.isfinite(scores) & (np.abs(scores) > 30)).all()
    assert np.sign(scores)[:, 0].tolist() == [-1, 1]


def test_a_grid_gives_maps(problem):
    X, y = problem
    model = QUADRATURE().fit(X, xr.DataArray(y[:, None], dims=["time", "lat", "lon"]))
    assert model.posterior_probability("x0").dims == model.contrast("x0").z.dims == ("lat", "lon")
    assert model.credible_interval()[0].dims == ("lat", "lon", "feature")
    assert model.predict(X, return_std=True)[1].dims == ("time", "lat", "lon")


@both_methods
def test_a_model_holds_neither_targets_nor_draws(build):
    X, y = make_regression(1000, 100, noise=FGN(0.6), random_state=0)
    assert len(pickle.dumps(build().fit(X, y))) < y.nbytes / 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"d_range": (0.3, 0.1)}, "increasing"),
        ({"d_range": (0, 1), "noise": "fgn"}, r"within \(-0.5, 0.5\).*d = H - 0.5"),
        ({"d_range": (0.4995, 0.5)}, "no room"),
        ({"d_range": (0, 1), "fit_intercept": False}, "fit_intercept=True"),
        ({"d_range": (0, 0.1, 0.2)}, "pair"),
        ({"d_prior": ("a", "b")}, "pair"),
        ({"d_prior": (0, 1)}, "positive shapes"),
        ({"variance_prior": (1, -1)}, "negative"),
        ({"coef_mean": [1, 2, 3]}, "each of the 2 column"),
        ({"coef_precision": [1, np.inf]}, "finite"),
        ({"coef_precision": -1}, "positive"),
        ({"coef_precision": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"variance": "progression", "noise": "fgn"}, 'noise="arfima"'),
        ({"wavelet": "bior2.2"}, "not orthogonal"),
        ({"n_draws": 2}, "n_draws"),
    ],
)
def test_bad_options(problem, options, message):
    with pytest.raises(ValueError, match=message):
        BayesWaveletRegressor(**options).fit(*problem)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.posterior_probability(np.eye(2)), "one contrast"),
        (lambda m: m.posterior_probability("x0", [0, 1]), "each of the 1 target"),
        (lambda m: m.posterior_probability("x0", "auto"), '"jeong"'),
        (lambda m: m.posterior_probability("x0", "jeong"), "only one"),
        (lambda m: m.credible_interval("d"), "hurst"),
        (lambda m: m.credible_interval(level=95), "between 0 and 1"),
        (lambda m: m.sample_posterior(0), "at least 1"),
        (lambda m: m.sample_posterior(10**9), "GiB.*n_draws="),
        (lambda m: m.sample_posterior(targets=[1]), "of the 1 target"),
    ],
)
def test_bad_requests(problem, call, message):
    with pytest.raises(NotFittedError):
        call(QUADRATURE())
    with pytest.raises(ValueError, match=message):
        call(QUADRATURE().fit(problem[0], problem[1][:, 0]))


@pytest.mark.slow
def test_table_1_of_jeong(script):
    table = script("papers/jeong_2013_table_1.py")["reproduce"](2000, 2)
    assert (table["WB", "ours"] < 1.25 * table["WB", "paper"]).all()
    for method in ("GPH", "SR"):  # three standard errors of the paper's figures
        assert_allclose(table[method, "ours"], table[method, "paper"], rtol=0.45)


@pytest.mark.slow
def test_table_2_of_jeong(script):
    table = script("papers/jeong_2013_table_2.py")["reproduce"]()
    assert table["d", "mse ratio"].max() < 1.25
    assert table["beta", "z"].abs().max() < 3


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_priors_with_names_go_by_name(problem):
    X, y = pd.DataFrame(problem[0], columns=["u", "v"]), problem[1][:, 0]

    def coef(mean, precision):
        return QUADRATURE(coef_mean=mean, coef_precision=precision).fit(X, y).coef_

    assert_array_equal(coef(pd.Series({"v": 2, "u": 5}), 30), coef([5, 2], 30))
    assert_array_equal(coef(pd.Series([5, 2]), 30), coef([5, 2], 30))
    assert_array_equal(coef({"v": 2}, {"v": 30}), coef([0, 2], [0, 30]))
    matrix = pd.DataFrame([[30, 3], [3, 9]], ["u", "v"], ["u", "v"])
    for order in (matrix.iloc[::-1, ::-1], matrix.iloc[:, ::-1]):
        assert_array_equal(coef(1, order), coef(1, matrix.to_numpy()))
    with pytest.raises(ValueError, match=r"got 'w'\. The columns are u, v"):
        coef({"w": 1}, 1)
    with pytest.raises(ValueError, match="coef_precision must hold numbers"):
        coef(0, ["u", "v"])


def test_data_below_the_range_are_told_to_lower_it():
    X, y = make_regression(512, noise=ARFIMA(-0.3), random_state=0)
    with pytest.warns(NoiseModelWarning, match="start below 0;"):
        QUADRATURE(d_range=(0, 0.5)).fit(X, y)
