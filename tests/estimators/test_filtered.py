import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.ensemble import AdaBoostRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import (
    HuberRegressor,
    Lasso,
    LinearRegression,
    QuantileRegressor,
    Ridge,
    RidgeCV,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, PolynomialFeatures, StandardScaler

from skwavelm import (
    DWTWhitener,
    FilteredRegressor,
    HighPassFilter,
    WaveletTransformer,
    WLSRegressor,
)
from skwavelm.datasets import make_design, make_regression
from skwavelm.exceptions import DataWarning
from skwavelm.model_selection import log_likelihood_scorer
from skwavelm.noise import AR, FGN, White
from tests.support import covariance, gls, with_ones, with_regressor_checks

TIME = np.delete(np.arange(140), np.r_[3, 50:58])
RUNS = np.arange(131) >= 70


@pytest.mark.filterwarnings("ignore::UserWarning")
@with_regressor_checks([FilteredRegressor(), FilteredRegressor(HighPassFilter(), Ridge())])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_it_is_least_squares_on_the_filtered_columns(problem, fit_intercept):
    X, y, whitener = problem[0] + 3, problem[1][:, 0] + 5 * RUNS, DWTWhitener(FGN(0.8, variance=1))
    order = np.random.default_rng(0).permutation(131)
    model = FilteredRegressor(whitener, LinearRegression(fit_intercept=fit_intercept))
    model.fit(X[order], y[order], TIME[order], RUNS[order])
    columns = np.column_stack([X, ~RUNS, RUNS, y] if fit_intercept else [X, y])
    whitener.fit(columns).mean_[:] = 0
    white = whitener.transform(columns, time=TIME, runs=RUNS)
    coef = np.linalg.lstsq(white[:, :-1], white[:, -1], rcond=None)[0]
    assert_allclose(model.coef_, coef[:2])
    assert_allclose(model.intercept_, coef[2:] @ [70, 61] / 131 if fit_intercept else 0)
    assert_allclose(model.predict(X[:1]), X[:1] @ model.coef_ + model.intercept_)


@pytest.mark.parametrize("regressor", [Lasso(0.3), Ridge(50), HuberRegressor()])
def test_white_noise_leaves_the_regressor_as_it_is(problem, regressor):
    X, y = problem[0], 7 * problem[1][:, 0]
    model = FilteredRegressor(DWTWhitener("white"), regressor).fit(X, y)
    assert not hasattr(regressor, "coef_")
    assert_allclose(model.coef_, regressor.fit(X, y).coef_, rtol=1e-4)


@pytest.mark.slow
def test_whitening_comes_near_gls():
    X = make_design(256, ("block", "event", "trend"), random_state=0)
    y = FGN(0.9).sample(256, 40, 0)
    best = gls(with_ones(X), y, covariance(FGN(0.9), np.arange(256)))[0][:3].T
    model = FilteredRegressor().fit(X, y + X.sum(axis=1, keepdims=True))
    assert ((model.coef_ - 1) ** 2).mean() < 1.2**2 * (best**2).mean()
    assert model.hurst_.mean() == pytest.approx(0.9, abs=0.04)
    assert model.hurst_[3] == pytest.approx(model.filter_[3].hurst_[0])
    assert_allclose(model.coef_[3], FilteredRegressor().fit(X, y[:, 3] + X.sum(axis=1)).coef_)


@pytest.mark.parametrize("method", ["cosine", "gaussian", "polynomial", "wavelet"])
def test_coefficients_are_recovered_under_drift(method):
    X, y = make_regression(600, kinds=("block", "event"), coef=[2, -1], random_state=0)
    t = np.linspace(0, 1, 600)
    y += 30 * np.cos(3 * np.pi * t) + 10 * t
    drift = HighPassFilter(method=method)
    model = FilteredRegressor(make_pipeline(drift, DWTWhitener()), LinearRegression())
    assert_allclose(model.fit(X, y).coef_, [2, -1], atol=0.2)
    assert np.abs(LinearRegression().fit(X, y).coef_ - [2, -1]).max() > 0.5


def test_more_columns_than_rows():
    X = AR(0.3).sample(150, 300, 0)
    y = 2 * X[:, :3].sum(axis=1) + FGN(0.9).sample(150, None, 1)
    model = FilteredRegressor(regressor=Lasso(0.2)).fit(X, y)
    assert np.flatnonzero(np.abs(model.coef_) > 0.1).tolist() == [0, 1, 2]
    assert model.hurst_ > 0.65


def test_huber_resists_outliers():
    X, y = make_regression(500, kinds="event", random_state=0)
    y[np.argsort(X[:, 0])[-40::4]] += 40
    assert FilteredRegressor(regressor=HuberRegressor()).fit(X, y).coef_ == pytest.approx(
        1, abs=0.3
    )
    assert FilteredRegressor().fit(X, y).coef_ > 2


def test_other_filters_and_wrapped_regressors(problem):
    X, y = problem[0] * [1e4, 1e-4], problem[1][:, 0]
    difference = FunctionTransformer(lambda x: np.diff(x, axis=0, prepend=x[:1]))
    scaled = make_pipeline(StandardScaler(), LinearRegression())
    model = FilteredRegressor(make_pipeline("passthrough", difference), scaled).fit(X, y)
    expected = scaled.fit(difference.transform(X), difference.transform(y))
    assert_allclose(model.coef_, expected[1].coef_ / expected[0].scale_)
    plain = LinearRegression(fit_intercept=False)
    model = FilteredRegressor(WaveletTransformer(), plain).fit(*problem)
    assert_allclose(model.coef_, plain.fit(*problem).coef_)


def test_likelihood_is_that_of_the_whiteners_noise(problem):
    X, y, noise = problem[0] + 3, problem[1][:, 0] + 5 * RUNS, FGN(0.8, variance=2.0)
    model = FilteredRegressor(DWTWhitener(noise)).fit(X, y, TIME, RUNS)
    left = y - X @ model.coef_
    left -= np.where(RUNS, left[RUNS].mean(), left[~RUNS].mean())
    expected = stats.multivariate_normal(cov=covariance(noise, TIME, RUNS)).logpdf(left)
    copy = pickle.loads(pickle.dumps(model))
    assert copy.log_likelihood(X, y, time=TIME, runs=RUNS) == pytest.approx(expected)
    with pytest.raises(ValueError, match="3 target"):
        model.log_likelihood(*problem)


def test_a_high_pass_filter_counts_as_drift(problem):
    (X, y), drift, noise = problem, HighPassFilter(50), White(variance=1.0)
    model = FilteredRegressor(make_pipeline(drift, DWTWhitener(noise))).fit(X, y)
    with pytest.warns(UserWarning, match="reject"):
        twin = WLSRegressor(noise, drift=drift).fit(X, 3 * y)
    model.fit(X, 3 * y)
    assert_allclose(model.coef_, twin.coef_)
    assert_allclose(model.log_likelihood(X, y), twin.log_likelihood(X, y))
    assert_allclose(model.diagnostics(X, y).ljung_box, twin.diagnostics(X, y).ljung_box)


@pytest.mark.slow
def test_it_nests_in_a_pipeline_and_a_search():
    X, y = make_regression(300, kinds="event", random_state=0)
    pipeline = make_pipeline(StandardScaler(), FilteredRegressor(DWTWhitener(), Ridge()))
    grid = {"filter__noise": ["white", "fgn"], "regressor__alpha": [1, 1e4]}
    grid = {f"filteredregressor__{name}": values for name, values in grid.items()}
    search = GridSearchCV(pipeline, grid, scoring=log_likelihood_scorer, cv=2)
    assert list(search.fit(pd.DataFrame(X), y).best_params_.values()) == ["fgn", 1]


def test_a_constant_target_among_others(problem):
    X, y = problem
    y[:, 1] = 4
    model = FilteredRegressor().fit(X, y)
    assert_allclose(model.predict(X)[:, 1], 4)
    assert np.isnan(model.hurst_).tolist() == [False, True, False]
    assert np.isnan(model.log_likelihood(X, y)).tolist() == [False, True, False]


def test_a_column_that_the_filter_removes():
    X, y = make_regression(200, 3, random_state=0)
    with pytest.warns(DataWarning, match=r"removes 1 column.*column 1") as caught:
        model = FilteredRegressor(HighPassFilter()).fit(np.column_stack([X, np.full(200, 0.1)]), y)
    assert [found.filename for found in caught] == [__file__]
    assert_allclose(model.coef_[:, 1:], 0, atol=1e-12)
    assert_allclose(model.coef_[:, :1], model.fit(X[:, :1], y).coef_)


def test_bad_input(problem):
    X, y = problem[0], problem[1][:, 0]
    with pytest.raises(ValueError, match="linearly"):
        FilteredRegressor(regressor=AdaBoostRegressor(n_estimators=3, random_state=0)).fit(X, y)
    with pytest.raises(ValueError, match="no filter along time"):
        FilteredRegressor(PolynomialFeatures()).fit(X, y)
    for step in (FunctionTransformer(np.tanh), FunctionTransformer(lambda x: x - 1)):
        with pytest.raises(ValueError, match="does not map columns linearly"):
            FilteredRegressor(step).fit(X, y)
    for step in (WaveletTransformer(), DWTWhitener(output="wavelet")):
        with pytest.raises(ValueError, match="last step"):
            FilteredRegressor(make_pipeline(step, HighPassFilter())).fit(X, y)
    frame = pd.DataFrame(problem[1], columns=list("abc"))
    with pytest.raises(ValueError, match="columns of y differ"):
        FilteredRegressor(HighPassFilter()).fit(X, frame).log_likelihood(X, frame[list("cba")])
    y[4] = np.nan
    with pytest.raises(ValueError, match=r"y contains NaN in row 4.*time="):
        FilteredRegressor().fit(X, y)


# On a target of zeros, the Lasso of scikit-learn 1.6 warns that it missed a tolerance of zero.
@pytest.mark.filterwarnings("ignore:Objective did not converge.*tolerance. 0.000e")
@pytest.mark.parametrize("regressor", [LinearRegression(), Lasso(0.1), RidgeCV([1, 30, 900])])
@pytest.mark.parametrize("whitener", ["passthrough", DWTWhitener(FGN(0.8))])
def test_targets_share_a_fixed_filter_and_get_what_they_would_alone(problem, whitener, regressor):
    X, y = problem[0], np.column_stack([np.ones(131), problem[1] * [1, 50, 0.1]])
    model = FilteredRegressor(make_pipeline(HighPassFilter(60), whitener), regressor)
    model.fit(X, y, TIME, RUNS)
    assert not isinstance(model.filter_, list)
    assert isinstance(model.regressor_, list) == isinstance(regressor, RidgeCV)
    likelihood = model.log_likelihood(X, y, time=TIME, runs=RUNS)
    assert np.isnan(likelihood[0])
    for i in (1, 2, 3):
        alone = clone(model).fit(X, y[:, i], TIME, RUNS)
        assert_allclose(model.coef_[i], alone.coef_)
        assert_allclose(model.hurst_[i], alone.hurst_, rtol=1e-5)
        assert_allclose(likelihood[i], alone.log_likelihood(X, y[:, i], time=TIME, runs=RUNS))


@pytest.mark.parametrize("chain", [HighPassFilter(), DWTWhitener()])
def test_the_regressors_warnings_come_once(problem, chain):
    with pytest.warns(ConvergenceWarning, match="3 of 3 fits") as caught:
        FilteredRegressor(chain, HuberRegressor(max_iter=1)).fit(*problem)
    assert len(caught) == 1


def test_the_fitted_filter_is_the_one_that_was_applied(problem):
    X, y = problem[0], problem[1][:, :1]
    model = FilteredRegressor(HighPassFilter()).fit(X, y)
    filtered = np.hstack([model.filter_.transform(column[:, None]) for column in np.c_[X, y].T])
    assert_allclose(model.coef_[0], LinearRegression().fit(filtered[:, :2], filtered[:, 2]).coef_)
    assert model.filter.detrend is None


def test_a_data_array_brings_its_times(problem):
    X, y = problem
    labelled = xr.DataArray(y.T, {"time": TIME}, ["site", "time"])
    found, expected = (FilteredRegressor().fit(X, *rest) for rest in ([labelled], [y, TIME]))
    assert_allclose(found.coef_, expected.coef_)
    assert_allclose(found.log_likelihood(X, labelled), expected.log_likelihood(X, y, time=TIME))


@pytest.mark.parametrize("weights", [None, np.linspace(1, 2, 400)], ids=["plain", "weighted"])
@pytest.mark.parametrize("wrap", [clone, lambda last: make_pipeline(StandardScaler(), last)])
def test_a_quantile_keeps_its_level_in_every_run(wrap, weights):
    X, y = make_regression(400, kinds="event", random_state=0)
    runs = np.arange(400) // 200
    y = y + 5 * runs
    model = FilteredRegressor(regressor=wrap(QuantileRegressor(quantile=0.9, alpha=0)))
    below = y < model.fit(X, y, runs=runs, sample_weight=weights).predict(X, runs=runs)
    assert_allclose(below.reshape(2, -1).mean(axis=1), 0.9, atol=0.03)
    below = y < model.fit(X, y, sample_weight=weights).predict(X)
    assert below.mean() == pytest.approx(0.9, abs=0.03)


def test_a_quantile_warns_if_the_spread_follows_a_column():
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(size=(400, 2)), FGN(0.75).sample(400, 1, rng)[:, 0]
    model = FilteredRegressor(regressor=QuantileRegressor(quantile=0.9, alpha=0))
    model.fit(X, X[:, 1] + noise)
    with pytest.warns(DataWarning, match="spread of the noise changes with 'x1'"):
        model.fit(X, X[:, 1] + (1 + 3 * X[:, 1]) * noise)


def test_a_quantile_warns_if_the_spread_differs_between_all_the_groups_of_a_factor():
    rng = np.random.default_rng(0)
    group, noise = rng.integers(2, size=200), FGN(0.7).sample(200, 1, rng)[:, 0]
    model = FilteredRegressor(regressor=QuantileRegressor(quantile=0.9, alpha=0))
    with pytest.warns(DataWarning, match="spread of the noise changes with 'x[12]'"):
        model.fit(np.c_[np.ones(200), np.eye(2)[group]], (1 + 3 * group) * noise)


def test_a_penalty_is_not_taken_for_a_changing_spread():
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(200, 1))
    model = FilteredRegressor(regressor=QuantileRegressor(quantile=0.9, alpha=10))
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        model.fit(X, 10 * X[:, 0] + rng.standard_normal(200))
    assert model.coef_ == 0


def test_a_quantile_without_an_intercept_warns_inside_a_pipeline(problem):
    inner = QuantileRegressor(quantile=0.9, fit_intercept=False)
    with pytest.warns(DataWarning, match="fit_intercept=True"):
        FilteredRegressor(regressor=make_pipeline(inner)).fit(problem[0], problem[1][:, 0])


def test_a_quantile_without_an_intercept_warns(problem):
    model = FilteredRegressor(regressor=QuantileRegressor(quantile=0.9, fit_intercept=False))
    with pytest.warns(DataWarning, match="fit_intercept=True"):
        model.fit(problem[0], problem[1][:, 0])


def test_hubers_level_ignores_outliers():
    X, y = make_regression(500, kinds="event", random_state=0)
    model = FilteredRegressor(regressor=HuberRegressor())
    clean = model.fit(X, y).intercept_
    y[::20] += 100  # which moves the mean by 5
    assert model.fit(X, y).intercept_ == pytest.approx(clean, abs=0.3)


def test_forecast_is_the_conditional_mean_or_quantile():
    noise = AR(0.9, innovation_var=1.0)
    X = np.random.default_rng(0).normal(size=(302, 1))
    y, V = X[:, 0] + noise.sample(302, None, 0), covariance(noise, np.arange(302))
    past = {"X_past": X[:300], "y_past": y[:300]}
    gain = np.linalg.solve(V[:300, :300], V[:300, 300:]).T
    model = FilteredRegressor(DWTWhitener(noise)).fit(*past.values())
    expected = model.predict(X[300:]) + gain @ (y - model.predict(X))[:300]
    assert_allclose(model.forecast(X[300:], **past), expected)
    assert model.noise_var_ == pytest.approx(V[0, 0])

    model.set_params(regressor=QuantileRegressor(quantile=0.9, alpha=0)).fit(*past.values())
    left = (y - model.predict(X))[:300]
    spread = np.sqrt(1 - np.diag(gain @ V[:300, 300:]) / V[0, 0])
    expected = model.predict(X[300:]) + gain @ (left - left.mean()) + left.mean() * (1 - spread)
    assert_allclose(model.forecast(X[300:], **past), expected)


@pytest.mark.parametrize("regressor", [LinearRegression(), Ridge(30)])
def test_targets_whitened_together_get_what_plain_fits_give(problem, regressor):
    chain = make_pipeline(HighPassFilter(60), DWTWhitener())
    model = FilteredRegressor(chain, regressor).fit(*problem, TIME, RUNS)
    for i, y in enumerate(problem[1].T):
        alone = FilteredRegressor(chain, make_pipeline(regressor)).fit(problem[0], y, TIME, RUNS)
        assert_allclose(model.coef_[i], alone.coef_, rtol=1e-6)
        assert_allclose(model.noise_var_[i], alone.noise_var_, rtol=1e-6)
        found, expected = (f[-1].transform(y[:, None]) for f in (model.filter_[i], alone.filter_))
        assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("chain", "regressor"),
    [
        (make_pipeline(HighPassFilter(40), DWTWhitener()), Ridge(30.0)),
        (DWTWhitener(output="wavelet"), LinearRegression()),
        (DWTWhitener(), Ridge(fit_intercept=False)),
        (DWTWhitener("ar1"), Lasso(0.01)),
    ],
)
def test_shared_bands_equal_filtering_for_each_target(problem, chain, regressor, monkeypatch):
    X, y = problem[0] + 1, problem[1] @ np.random.default_rng(0).random((problem[1].shape[1], 10))
    quick = FilteredRegressor(chain, regressor).fit(X, y, TIME, RUNS)
    monkeypatch.setattr("skwavelm._estimators._filtered_fit._parts_at_the_end", lambda _: False)
    plain = FilteredRegressor(chain, regressor).fit(X, y, TIME, RUNS)
    assert_allclose(quick.coef_, plain.coef_, atol=1e-8)
    assert_allclose(quick.hurst_, plain.hurst_, atol=1e-8)
