import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import AdaBoostRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, LeaveOneGroupOut, cross_validate
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skwavelm import FilteredRegressor, HighPassFilter, WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.model_selection import GapKFold, compare, log_likelihood_scorer
from skwavelm.noise import AR, FGN

TIME = np.delete(np.arange(220), np.r_[10:30:2, 130:140])
RUNS = np.arange(200) // 120


@pytest.fixture
def problem():
    return make_regression(200, kinds=("block", "event"), noise=FGN(0.7), random_state=0)


@given(st.integers(30, 99), st.integers(2, 9), st.integers(0, 6))
def test_folds_are_kfolds_with_a_buffer(n, n_splits, gap):
    rows = np.arange(n)
    pairs = zip(GapKFold(n_splits, gap=gap).split(rows), KFold(n_splits).split(rows), strict=True)
    for (train, test), (_, expected) in pairs:
        assert_array_equal(test, expected)
        assert_array_equal(train, rows[np.abs(rows[:, None] - test).min(axis=1) > gap])


def test_folds_follow_time_and_runs():
    order = np.random.default_rng(0).permutation(200)
    time, runs = TIME[order], RUNS[order]
    for i, (train, test) in enumerate(GapKFold(10, gap=7).split(order, time=time, runs=runs)):
        assert_array_equal(np.sort(order[test]), 20 * i + np.arange(20))
        near = (np.abs(time[:, None] - time[test]) <= 7) & (runs[:, None] == runs[test])
        assert_array_equal(train, np.flatnonzero(~near.any(axis=1)))


def test_bad_folds():
    for options, cause in [
        ({"n_splits": 1}, "from 2 up"),
        ({"gap": 0.5}, "whole number"),
        ({"n_splits": 21}, "Use fewer"),
        ({"gap": 30}, "smaller gap"),
    ]:
        with pytest.raises(ValueError, match=cause):
            list(GapKFold(**options).split(range(20)))


@pytest.mark.parametrize("regressor", [WLSRegressor(), FilteredRegressor()])
@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("routing", [False, True])
def test_time_and_runs_through_pipeline_and_cross_validate(problem, regressor, library, routing):
    X, y = problem
    frame = library.DataFrame({"a": X[:, 0], "b": X[:, 1], "y": y, "time": TIME, "runs": RUNS})
    pipeline = make_pipeline(StandardScaler(), regressor)
    prefix = "" if routing else f"{pipeline.steps[-1][0]}__"
    with sklearn.config_context(enable_metadata_routing=routing):
        found = cross_validate(
            pipeline,
            frame[["a", "b"]],
            frame["y"],
            cv=GapKFold(2),
            scoring={"held_out": log_likelihood_scorer, "r2": "r2"},
            params={prefix + name: frame[name] for name in ("time", "runs")},
            return_estimator=True,
            return_indices=True,
            error_score="raise",
        )
    train, test = (found["indices"][name][1] for name in ("train", "test"))
    Z = found["estimator"][1][0].transform(frame[["a", "b"]])
    model = sklearn.clone(regressor).fit(Z[train], y[train], TIME[train], RUNS[train])
    assert_allclose(found["estimator"][1][-1].coef_, model.coef_)
    when = {"time": TIME[test], "runs": RUNS[test]} if routing else {}
    expected = model.log_likelihood(Z[test], y[test], **when) / len(test)
    assert found["test_held_out"][1] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.UnfilteredTargetWarning")
def test_the_scorer_hands_time_to_nested_transformers(problem):
    X, y = problem
    features = make_column_transformer((HighPassFilter(30), [0]), remainder="passthrough")
    pipeline = make_pipeline("passthrough", features, make_pipeline(WLSRegressor())).fit(X, y)
    Z = np.column_stack([HighPassFilter(30).fit_transform(X, time=TIME)[:, 0], X[:, 1]])
    scorer = pickle.loads(pickle.dumps(log_likelihood_scorer))
    expected = pipeline[-1][-1].log_likelihood(Z, y, time=TIME) / 200
    assert scorer(pipeline, X, y, time=TIME) == pytest.approx(expected)


def test_the_scorer_counts_only_what_is_there():
    X, y = make_regression(100, 3, random_state=0)
    X[0, 0], y[:20, 1], y[:, 2] = np.nan, np.nan, 1
    with pytest.warns(UserWarning, match="constant"):
        model = WLSRegressor(FGN(0.8), missing="gap").fit(X, y)
    expected = np.mean(model.log_likelihood(X, y)[:2] / [99, 80])
    assert log_likelihood_scorer(model, X, y) == pytest.approx(expected)
    with pytest.raises(TypeError, match="FilteredRegressor"):
        log_likelihood_scorer(LinearRegression(), X, y)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize(("name", "noise"), [("fgn", FGN(0.85)), ("ar1", AR(0.6))])
@pytest.mark.slow
def test_a_search_finds_the_noise(name, noise):
    X, y = make_regression(1024, 8, noise=noise, random_state=0)
    search = GridSearchCV(
        WLSRegressor(), {"noise": ["fgn", "ar1"]}, scoring=log_likelihood_scorer, cv=GapKFold(3)
    )
    with sklearn.config_context(enable_metadata_routing=True):
        search.fit(X, y, time=np.arange(1024))
    assert search.best_params_ == {"noise": name}
    expected = log_likelihood_scorer(search.best_estimator_, X, y)
    assert log_likelihood_scorer(search, X, y) == expected


@pytest.mark.parametrize("routing", [False, True])
def test_compare_keeps_the_hole(problem, routing):
    X, y = problem
    estimators = {"bare": WLSRegressor(), "piped": make_pipeline("passthrough", WLSRegressor())}
    with sklearn.config_context(enable_metadata_routing=routing):
        table = compare(estimators | {"plain": LinearRegression()}, X, y, cv=4)
    expected = []
    for train, test in GapKFold(4).split(X):
        model = WLSRegressor().fit(X[train], y[train], train)
        plain = LinearRegression().fit(X[train], y[train])
        left = y - plain.predict(X)
        expected.append(
            [
                model.log_likelihood(X[test], y[test]) / 50,
                np.mean((y - model.predict(X))[test] ** 2),
                model.hurst_,
                stats.norm.logpdf(left[test], scale=left[train].std(ddof=1)).mean(),
            ]
        )
    likelihood, squares, hurst, white = np.mean(expected, axis=0)
    for name in estimators:
        found = table.loc[name, ["log_likelihood", "rmse", "hurst"]]
        assert_allclose(found, [likelihood, np.sqrt(squares), hurst])
    assert table.log_likelihood["plain"] == pytest.approx(white)
    assert (table.fit_time > 0).all()


@pytest.mark.slow
def test_whiteness_is_calibrated_and_has_power():
    X, y = make_regression(400, 200, kinds="event", random_state=0)
    table = compare([WLSRegressor(), LinearRegression()], X, y, cv=3)
    assert list(table.index) == ["WLSRegressor()", "LinearRegression()"]
    # The median of 200 uniform p-values has a standard error of 0.035.
    assert table.whiteness_p.iloc[0] == pytest.approx(0.5, abs=0.11)
    assert table.whiteness_p.iloc[1] < 1e-10
    assert_allclose(table.lag1, [0, 0.42], atol=0.04)
    assert_allclose(table.hurst, 0.8, atol=0.02)


def test_compare_takes_any_regressor_and_splitter(problem):
    X, y = problem
    estimators = [
        ("boosted", AdaBoostRegressor(n_estimators=2, random_state=0)),
        ("searched", GridSearchCV(WLSRegressor(), {"level": [3]}, cv=GapKFold(2))),
        ("filtered", FilteredRegressor()),
        ("filtered", FilteredRegressor()),
        ("exact", KNeighborsRegressor(1)),
    ]
    dates = pd.Series(pd.to_datetime(TIME, unit="D"))
    frame = pl.DataFrame({"a": X[:, 0], "b": X[:, 1] + TIME / 1e3})
    table = compare(estimators, frame, pl.Series(y), cv=LeaveOneGroupOut(), time=dates, runs=RUNS)
    assert list(table.index) == ["boosted", "searched", "filtered", "filtered #4", "exact"]
    assert table[:4].notna().all(axis=None)
    assert table.loc["exact"].dropna().index.tolist() == ["rmse", "fit_time"]


def test_compare_with_holes_and_short_folds(problem):
    X, y = problem
    y[:12] = np.nan
    rows = np.arange(200)
    splits = [(rows[30:], rows[:12]), (rows[30:], rows[:14]), (rows[30:], rows[14:16])]
    row = compare([WLSRegressor(missing="gap")], X, y, cv=splits).iloc[0]
    model = WLSRegressor().fit(X[30:], y[30:])
    expected = sum(model.log_likelihood(X[s : s + 2], y[s : s + 2]) for s in (12, 14)) / 4
    assert row.log_likelihood == pytest.approx(expected)
    assert np.isnan(row.whiteness_p)


def test_compare_warns_once():
    X, y = make_regression(400, kinds="block", noise=AR(0.8), random_state=0)
    with pytest.warns(NoiseModelWarning, match=r"3 of 6 fits \(white\)") as caught:
        compare({"white": WLSRegressor("white"), "ar": WLSRegressor("ar1")}, X, y, cv=3)
    assert len(caught) == 1
    with pytest.warns(NoiseModelWarning, match="differ in drift"):
        compare([LinearRegression(), FilteredRegressor(HighPassFilter())], X, y, cv=2)


@pytest.mark.parametrize("estimators", [[], ["fgn"], [WLSRegressor], [LogisticRegression()]])
def test_compare_refuses_what_is_no_regressor(problem, estimators):
    with pytest.raises(ValueError, match="regressors"):
        compare(estimators, *problem)


def test_compare_says_when_it_cannot_reach_a_noise_model(problem):
    with pytest.warns(NoiseModelWarning, match="TransformedTargetRegressor hides the noise model"):
        compare([TransformedTargetRegressor(WLSRegressor())], *problem, cv=2)


def test_compare_takes_the_times_of_a_data_array(problem):
    X, y = problem
    labelled = xr.DataArray(y[None], {"time": TIME}, ["site", "time"])
    found = compare([WLSRegressor()], X, labelled, cv=2)
    expected = compare([WLSRegressor()], X, y, cv=2, time=TIME)
    assert_allclose(found.drop(columns="fit_time"), expected.drop(columns="fit_time"))
