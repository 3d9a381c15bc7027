"""Irregular times and known errors, against dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skwavelm import ARLSRegressor, GLSRegressor, WLSRegressor
from skwavelm._bands._tree import TreeBands
from skwavelm._problem._pairs import LagTable
from skwavelm._problem._timeline import Timeline, order_rows
from skwavelm._solvers.wls import _pairwise
from skwavelm.exceptions import DataWarning
from skwavelm.inference._explain import noise_in_words
from skwavelm.model_selection import compare
from skwavelm.noise import AR, ARFIMA, FGN, Matern, Noise, White
from skwavelm.noise._catalogue import Catalogue
from skwavelm.preprocessing import HighPassFilter

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

RNG, N = np.random.default_rng(0), 90
TIME = np.sort(np.repeat(RNG.uniform(0, 900, 10), 9) + RNG.uniform(0, 30, N))
X = np.column_stack([TIME / 1000, RNG.normal(size=N)])
STD = 0.4 * np.exp(0.5 * RNG.normal(size=N))


def exponential(scale, first=TIME, second=TIME):
    return np.exp(-np.abs(first[:, None] - second) / scale)


Y = np.linalg.cholesky(exponential(20) + np.diag(STD**2)) @ RNG.normal(size=(N, 3))
KNOWN = Matern(20.0, nu=0.5, variance=1.0)


def dense_gls(V, y):
    design = np.column_stack([X, np.ones(N)])
    covariance = np.linalg.inv(design.T @ np.linalg.solve(V, design))
    coef = covariance @ design.T @ np.linalg.solve(V, y)
    left = y - design @ coef
    logs = np.linalg.slogdet(V)[1] - np.linalg.slogdet(covariance)[1]
    return coef, covariance, logs + left @ np.linalg.solve(V, left)


@pytest.mark.parametrize("errors", [None, STD])
@pytest.mark.parametrize("noise", [Matern(nu=0.5), "ar1"])
@pytest.mark.parametrize("time", [TIME, np.arange(N) * 1.0 + 5 * (np.arange(N) > 40)])
def test_gls_is_dense_reml(time, noise, errors):
    def fit_at(logs):
        V = np.exp(logs[0]) * exponential(np.exp(logs[1]), time, time)
        return dense_gls(V + np.diag(0 * STD if errors is None else STD**2), Y[:, 0])

    best = optimize.minimize(lambda logs: fit_at(logs)[2], [0, 1], method="BFGS", tol=1e-7).x
    coef, covariance, _ = fit_at(best)
    model = GLSRegressor(noise).fit(X, Y[:, 0], time, y_std=errors)
    assert_allclose(model.coef_, coef[:2], atol=1e-4)
    assert_allclose(model.coef_stderr_, np.sqrt(np.diag(covariance))[:2], rtol=1e-3)
    found = model.noise_model()
    scale = -getattr(model, "time_step_", 1) / np.log(found.coef[0]) if noise == "ar1" else None
    assert_allclose([model.noise_var_, scale or found.length_scale], np.exp(best), rtol=2e-3)


def test_gls_gives_celerite2s_trend_for_an_active_galaxy(data):
    table = pd.read_csv(data / "irregular" / "agn.csv")
    model = GLSRegressor(Matern(nu=0.5))
    model.fit(table[["t"]] / 365.25, table.m, table.t, y_std=table.merr)
    assert_allclose(model.coef_ * 1e15, -0.0208, atol=1e-4)
    assert_allclose(model.coef_stderr_ * 1e15, 0.177, atol=1e-3)


def test_band_powers_have_the_dense_expectation():
    runs = np.arange(N) // 50
    ordered = order_rows(N, TIME, runs, most_irregular=N)
    line = ordered.timeline
    line = Timeline(line.run, line.position, 2, line.time, STD[:, None] ** 2)
    table = LagTable(line)
    bands = TreeBands(line, table, np.column_stack([X, line.indicators()]))
    V = exponential(20) * np.equal.outer(runs, runs)
    gamma = np.exp(-table.lags * ordered.step.size / 20)
    assert_allclose(bands.lag_sums @ gamma, bands.power(np.linalg.cholesky(V)).sum(0), rtol=1e-7)
    assert_allclose(bands.errors, bands.power(np.diag(STD)).sum(axis=0))
    assert_allclose(bands.counts.sum(), N - 4)


def test_every_averaged_model_is_a_covariance_at_real_lags():
    line = order_rows(N, TIME, None, most_irregular=N).timeline
    table = LagTable(line)
    space = Catalogue(line.span, False, step=3.0).at(table.lags)
    assert len(table.factor(space.covariance(space.nodes, table.size), line.time, None)) > 500


@pytest.mark.parametrize("noise", [*map(ARFIMA, (0, 0.3, 0.5, 1, 1.4)), AR(0.6), AR([1, -0.5])])
def test_real_lags_continue_the_whole_ones(noise):
    shapes = noise._given_shapes()
    whole, real = noise._kernel(shapes, 9), noise._kernel_at(shapes, np.arange(9.0))
    assert_allclose(real - real[0, 0], whole - whole[0, 0], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("direct_rows", [1000, 0])
def test_wls_errors_are_exact_for_known_noise(monkeypatch, direct_rows):
    monkeypatch.setattr(_pairwise, "_DIRECT_ROWS", direct_rows)
    V = exponential(20) + np.diag(STD**2)
    model = WLSRegressor(KNOWN).fit(X, np.linalg.cholesky(V), TIME, y_std=STD)
    covariance, best = model.coef_.T @ model.coef_, np.diag(dense_gls(V, Y[:, 0])[1])[:2]
    assert_allclose(model.coef_stderr_[0] ** 2, np.diag(covariance), rtol=1e-6)
    assert (np.diag(covariance) < (1.3 - direct_rows * 0.00029) * best).all()
    wald = model.coef_[0] @ np.linalg.solve(covariance, model.coef_[0]) / 2
    assert_allclose(model.contrast(np.eye(2)).stat[0], wald, rtol=1e-6)


def test_likelihood_residuals_and_forecasts_are_dense():
    model, y = GLSRegressor(KNOWN).fit(X, Y[:, 0], TIME, y_std=STD), Y[:, 0]
    V, left = exponential(20) + np.diag(STD**2), y - model.predict(X)
    given = {"time": TIME, "y_std": STD}
    assert_allclose(
        model.log_likelihood(X, y, **given), stats.multivariate_normal.logpdf(left, cov=V)
    )
    white = np.linalg.solve(np.linalg.cholesky(V), left)
    assert_allclose(model.residuals(X, y, True, **given), white, atol=1e-7)
    when = np.array([TIME[0] - 3, TIME[40] + 1e-3, TIME[-1] + 7.7])
    new, links = np.column_stack([when / 1000, np.ones(3)]), exponential(20, TIME, when)
    past = {"X_past": X, "y_past": y, "time_past": TIME, "y_std_past": STD}
    mean, std = model.forecast(new, time=when, return_std=True, y_std=0.3, **past)
    gain = np.linalg.solve(V, links).T
    loadings = np.c_[new, np.ones(3)] - gain @ np.c_[X, np.ones(N)]
    variance = 1.09 - np.diag(gain @ links - loadings @ dense_gls(V, y)[1] @ loadings.T)
    assert_allclose(mean, model.predict(new) + gain @ left, atol=1e-7)
    assert_allclose(std**2, variance, rtol=1e-6)
    with pytest.warns(DataWarning, match="fitted with y_std="):
        model.log_likelihood(X, y, time=TIME)


def test_diagnostics_accept_the_truth_and_reject_white_noise():
    V = exponential(20) + np.diag(STD**2)
    y = np.linalg.cholesky(V) @ np.random.default_rng(1).normal(size=(N, 300))
    right, wrong = (
        WLSRegressor(noise).fit(X, y, TIME, y_std=STD).diagnostics(X, y, time=TIME, y_std=STD)
        for noise in (KNOWN, White())
    )
    assert_allclose(np.nanmean(right.band_ratio, axis=0)[:2], 1, atol=0.1)
    for field in "band_p", "ljung_box_p":
        assert np.mean(getattr(right, field) < 0.05) < 0.1 < np.mean(getattr(wrong, field) < 0.05)
    assert np.mean(wrong.band_p < 0.05) > 0.8


@pytest.mark.parametrize("model", [WLSRegressor("auto"), WLSRegressor(), GLSRegressor("ar1")])
def test_each_target_may_have_its_own_errors_and_holes(model):
    y, errors = Y.copy(), STD[:, None] * [1, 0.5, 0]
    y[5, 1] = errors[5, 1] = np.nan
    model.set_params(missing="gap")
    stored = pickle.loads(pickle.dumps(model.fit(X, y, TIME, y_std=errors)))
    likelihood = stored.log_likelihood(X, y, time=TIME, y_std=errors)
    for j in range(3):
        model.fit(X, y[:, j], TIME, y_std=errors[:, j])
        assert_allclose(stored.coef_[j], model.coef_, rtol=1e-5)
        assert_allclose(stored.coef_stderr_[j], model.coef_stderr_, rtol=1e-4)
        alone = model.log_likelihood(X, y[:, j], time=TIME, y_std=errors[:, j])
        assert_allclose(likelihood[j], alone, rtol=1e-6)


@pytest.mark.parametrize("noise", ["auto", Matern(nu=1.5)])
def test_units_and_order_do_not_matter(noise):
    plain = WLSRegressor(noise).fit(X, Y[:, 0], TIME, y_std=STD)
    order = np.random.default_rng(0).permutation(N)
    dates = pd.Timestamp("2001-01-01") + pd.to_timedelta(3 * TIME[order], "D")
    other = WLSRegressor(noise).fit(X[order], 1e-15 * Y[order, 0], dates, y_std=1e-15 * STD[order])
    assert_allclose(other.coef_stderr_, 1e-15 * plain.coef_stderr_, rtol=1e-5)
    assert_allclose(other.time_step_, 3 * plain.time_step_)
    if noise != "auto":
        assert " days plus the known errors" in noise_in_words(other._fit)
        assert_allclose(other.noise_model().length_scale, 3 * plain.noise_model().length_scale)
    assert "irregular times" in str(other.summary())


def test_weights_scale_the_fitted_noise_but_not_the_errors():
    weights = np.linspace(0.5, 3, N)
    V = exponential(20) / np.sqrt(np.outer(weights, weights)) + np.diag(STD**2)
    model = WLSRegressor(KNOWN).fit(X, Y[:, 0], TIME, sample_weight=weights, y_std=STD)
    assert_allclose(model.coef_, dense_gls(V, Y[:, 0])[0][:2], rtol=1e-6)


class Cauchy(Noise):
    def __init__(self, width=None, variance=None):
        self.width, self.variance = width, variance

    bounds = {"width": (0.1, 100.0, "log")}  # noqa: RUF012

    def correlation(self, lags):
        return 1 / (1 + lags / self.width)


def test_a_users_correlation_gets_lags_in_the_unit_of_time():
    model = GLSRegressor(Cauchy(7.0)).fit(X, Y[:, 0], TIME)
    V = 1 / (1 + np.abs(TIME[:, None] - TIME) / 7)
    assert_allclose(model.coef_, dense_gls(V, Y[:, 0])[0][:2], rtol=1e-6)


def test_models_are_compared_at_irregular_times():
    models = {"white": WLSRegressor("white"), "true": WLSRegressor(AR() + White())}
    assert compare(models, X, Y, time=TIME)["log_likelihood"].idxmax() == "true"


def test_a_value_is_an_outlier_only_beyond_its_known_error():
    y, errors = Y[:, 0] + 9 * np.isin(np.arange(N), [20, 60]), STD + 9 * (np.arange(N) == 60)
    found = (
        WLSRegressor(KNOWN).fit(X, y, TIME, y_std=errors).outliers(X, y, time=TIME, y_std=errors)
    )
    assert found[20]
    assert not found[30:].any()


@pytest.mark.parametrize(
    "model",
    [
        ARLSRegressor(),
        WLSRegressor("arma11"),
        WLSRegressor(FGN(0.2)),
        WLSRegressor(pool=True),
        WLSRegressor(robust="weights"),
        GLSRegressor(drift=HighPassFilter(30)),
    ],
)
def test_what_needs_a_grid_names_what_does_not(model):
    with pytest.raises(ValueError, match=r"not on a regular grid.*WLSRegressor and GLSRegressor"):
        model.fit(X, Y, TIME)


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (WLSRegressor(), {"time": np.r_[TIME[:-2], 9000, 9001]}, "one gap.*rows 87 and 88"),
        (WLSRegressor(), {"time": np.r_[TIME[:-1], TIME[3]]}, "same time"),
        (WLSRegressor(), {"y_std": -STD}, "negative.*row 0"),
        (WLSRegressor(), {"y_std": np.where(TIME[4] == TIME, np.nan, 1)}, "NaN in 1 row"),
        (WLSRegressor(), {"y_std": STD[1:]}, "each of the 90 rows"),
        (ARLSRegressor(), {"y_std": STD}, "cannot use known errors.*WLSRegressor"),
    ],
)
def test_refusals(model, given, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y, **given)


@pytest.mark.parametrize(("model", "n"), [(WLSRegressor(), 20_001), (GLSRegressor(), 6001)])
def test_sizes_past_the_limit_are_refused(model, n):
    time = np.random.default_rng(0).random(n)
    for given in {"time": time}, {"y_std": time}:
        with pytest.raises(ValueError, match=f"limited to {n - 1:,} rows"):
            model.fit(time[:, None], time, **given)


@pytest.mark.parametrize(
    "gaps", [np.resize([4, 5], N), np.repeat([4.1, 4.93], N // 2), np.linspace(0.9, 1.12, N)]
)
def test_uneven_gaps_are_never_taken_silently_for_one_step(gaps):
    time = np.cumsum(gaps)
    assert hasattr(WLSRegressor().fit(X, Y, time), "time_step_")
    with pytest.warns(DataWarning, match="gaps in time are uneven"):
        ARLSRegressor().fit(X, Y, time)


def test_slight_jitter_is_a_grid_and_a_stray_time_is_reported():
    time = np.arange(N) + np.random.default_rng(0).uniform(-0.06, 0.06, N)
    assert_array_equal(WLSRegressor().fit(X, Y, time).coef_, WLSRegressor().fit(X, Y).coef_)
    time[8] += 0.4
    with pytest.warns(DataWarning, match="rows 7 and 8.*taken as irregular"):
        WLSRegressor().fit(X, Y, time)


DAYS = pd.date_range("2003-01-01", "2009-12-31")
CALENDARS = {
    "dekads": DAYS[DAYS.day.isin([1, 11, 21])],
    "ends of dekads": DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end],
    "8 days": DAYS[DAYS.day_of_year % 8 == 1],
    "16 days": DAYS[DAYS.day_of_year % 16 == 1],
    "16 days from the ninth": DAYS[DAYS.day_of_year % 16 == 9],
    "wall clock": pd.date_range("2020-01-01", "2021-01-01", freq="6h").tz_localize("Europe/Paris"),
}


@pytest.mark.parametrize("name", CALENDARS)
@pytest.mark.parametrize("missing", [0, 0.3])
def test_calendars_are_grids(name, missing):
    kept = np.flatnonzero(np.random.default_rng(0).random(len(CALENDARS[name])) >= missing)
    timeline = order_rows(len(kept), CALENDARS[name][kept], None).timeline
    assert_array_equal(timeline.runs[0].positions, kept - kept[0])


def test_weekday_dates_are_told_both_readings():
    y = pd.Series(Y[:, 0], pd.bdate_range("2020-01-01", periods=N))
    with pytest.warns(DataWarning, match=r"holes.*pass it as time=.*trading"):
        WLSRegressor().fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("errors", [0, 0.5])
@pytest.mark.parametrize("noise", ["short memory", "flicker", "random walk"])
def test_trend_intervals_cover_on_campaigns_and_find_a_trend(script, noise, errors):
    study, rng = script("benchmarks/irregular_times.py"), np.random.default_rng(1)
    time = study["simulated_times"](rng)["campaigns"]
    y, y_std = study["observe"](noise, time, 300, rng, errors)
    test = study["trend_test"](time, y, y_std)
    assert np.mean(test.p_value > 0.05) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 300)
    t = (test.effect + 6 * test.effect.std()) / test.stderr
    assert np.mean(stats.t.sf(t, test.df) < 0.025) > 0.7


def test_too_many_runs_with_known_errors_are_refused_with_that_cause():
    X, y = np.random.default_rng(0).standard_normal((2, 12_000))
    with pytest.raises(ValueError, match="on a regular grid, without y_std"):
        WLSRegressor().fit(X[:, None], y, runs=np.arange(12_000) // 4, y_std=0.1)
