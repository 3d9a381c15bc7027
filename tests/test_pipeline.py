import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, pipeline
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import BayesianRidge, HuberRegressor, LogisticRegression, Ridge
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skwavelm import DWTWhitener, FilteredRegressor, HighPassFilter, WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.exceptions import UnfilteredTargetWarning
from skwavelm.model_selection import compare, log_likelihood_scorer
from skwavelm.pipeline import make_pipeline

VALUES, Y = make_regression(300, kinds=("block", "event"), coef=[2, 1], random_state=0)
X = pd.DataFrame(VALUES + 3, columns=["block", "event"])
ROWS = {"time": np.delete(np.arange(320), np.s_[40:60]), "runs": np.arange(300) // 150}


def filtered(*last):
    return make_pipeline(StandardScaler(), HighPassFilter(100), DWTWhitener(), *last)


def by_hand(regressor, y=Y, **options):
    chain = pipeline.make_pipeline(HighPassFilter(100), DWTWhitener())
    scaled = StandardScaler().fit_transform(X)
    return FilteredRegressor(chain, regressor).fit(scaled, y, **options), scaled


@pytest.mark.parametrize(
    ("last", "y"),
    [
        ([Ridge()], Y),
        ([Ridge()], np.c_[Y, Y[::-1]]),
        ([HuberRegressor()], Y),
        ([StandardScaler(), Ridge(30)], Y),
    ],
)
def test_both_sides_are_filtered_and_any_row_is_predicted(last, y):
    model = filtered(*last).fit(X, y, **ROWS)
    twin, scaled = by_hand(pipeline.make_pipeline(*map(clone, last)), y, **ROWS)
    assert_allclose(model.predict(X), twin.predict(scaled))
    assert_allclose(model.predict(X[7:8]), twin.predict(scaled)[7:8])
    assert_allclose(model[-1].predict(model[:-1].transform(X)), model.predict(X))
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    runs = ROWS["runs"]
    assert model.score(X, y, runs=runs) == pytest.approx(twin.score(scaled, y, runs=runs))
    assert list(model[:-1].get_feature_names_out()) == list(model.feature_names_in_) == list(X)
    assert model["highpassfilter"].detrend is None
    with pytest.raises(NotFittedError):
        clone(model).predict(X)


def test_a_whitener_leaves_the_coefficient_unbiased():
    X, y = make_regression(300, 100, kinds="event", coef=[2], random_state=0)
    coef = make_pipeline(DWTWhitener(), Ridge(1e-6)).fit(X, y)[-1].coef_
    assert abs(coef.mean() - 2) < 3 * coef.std() / 100**0.5


def test_time_runs_and_weights_arrive_by_every_route():
    weights, folds = np.linspace(1, 3, 300), [(np.arange(300), np.arange(100))]
    expected = by_hand(Ridge(), sample_weight=weights, **ROWS)[0].coef_
    named = {f"dwtwhitener__{name}": values for name, values in ROWS.items()}
    for params in (ROWS, named):
        model = filtered(Ridge()).fit(X, Y, ridge__sample_weight=weights, **params)
        assert_allclose(model[-1].coef_, expected)
    with config_context(enable_metadata_routing=True):
        last = Ridge().set_fit_request(sample_weight=True)
        model, params = filtered(last), {"sample_weight": weights, **ROWS}
        model[0].set_fit_request(sample_weight=False)
        scorer = make_scorer(r2_score).set_score_request(sample_weight=True)
        found = cross_validate(
            model, X, Y, scoring=scorer, cv=folds, params=params, return_estimator=True
        )
    assert_allclose(found["estimator"][0][-1].coef_, expected)


@pytest.mark.parametrize("routing", [False, True])
def test_searches(routing):
    model = make_pipeline(DWTWhitener(), Ridge())
    grid = {"dwtwhitener": ["passthrough", DWTWhitener()], "ridge__alpha": [1e5, 1]}
    with config_context(enable_metadata_routing=routing):
        search = GridSearchCV(model, grid, cv=2, error_score="raise").fit(X, Y, time=ROWS["time"])
    assert search.best_params_["ridge__alpha"] == 1


def test_the_likelihood_scorer_and_compare_see_the_noise_model():
    model, (twin, scaled) = filtered(Ridge()).fit(X, Y), by_hand(Ridge())
    assert log_likelihood_scorer(model, X, Y) == pytest.approx(twin.log_likelihood(scaled, Y) / 300)
    table = compare({"white": Ridge(), "fgn": make_pipeline(DWTWhitener(), Ridge())}, X, Y, cv=2)
    assert table["log_likelihood"].idxmax() == "fgn"


@pytest.mark.parametrize("drift", [None, HighPassFilter(100)])
def test_inference_is_passed_on_with_names(drift):
    model = make_pipeline(StandardScaler(), drift, WLSRegressor()).fit(X, Y, **ROWS)
    scaled = StandardScaler().fit_transform(X)
    twin = WLSRegressor(drift=drift).fit(scaled, Y, **ROWS)
    for tested in (model, model[-1], pickle.loads(pickle.dumps(model))):
        assert_allclose(tested.contrast("block - event").p_value, twin.contrast([1, -1]).p_value)
    assert "event" in str(model.summary())
    assert_allclose(model.predict_interval(X, level=0.8), twin.predict_interval(scaled, level=0.8))
    past = {"y_past": Y[:100], "return_std": True}
    expected = twin.forecast(scaled[100:103], X_past=scaled[:100], **past)
    assert_allclose(model.forecast(X[100:103], X_past=X[:100], **past), expected)
    assert model[-1].drift is None


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
@pytest.mark.parametrize("last", [WLSRegressor(), BayesianRidge()], ids=repr)
def test_error_bars_after_a_whitener_are_refused(last):
    model = filtered(last).fit(X, Y)
    past = {"X_past": X[:290], "y_past": Y[:290]}
    for call in (
        model.summary,
        lambda: model.contrast("block"),
        lambda: model.predict_interval(X),
        lambda: model.predict(X, return_std=True),
        lambda: model.forecast(X[290:], return_std=True, **past),
    ):
        with pytest.raises(ValueError, match="drift="):
            call()
    assert not hasattr(model[-1], "coef_stderr_")
    assert np.isfinite(model.forecast(X[290:], **past)).all()


def test_steps_in_the_wrong_place_are_refused():
    with pytest.raises(ValueError, match="'standardscaler' lies between"):
        make_pipeline(HighPassFilter(), StandardScaler(), DWTWhitener(), Ridge()).fit(X, Y)
    with pytest.raises(ValueError, match="linearly"):
        make_pipeline(HighPassFilter(), PolynomialFeatures(), Ridge()).fit(X, Y)


def test_without_a_regressor_it_is_scikit_learns():
    labels, steps = np.digitize(Y, [0, 1, 2]), [HighPassFilter(), LogisticRegression()]
    ours = make_pipeline(*steps).fit(X, labels)
    with pytest.warns(UnfilteredTargetWarning, match="class labels"):
        theirs = pipeline.make_pipeline(*map(clone, steps)).fit(X, labels)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X))
    assert not hasattr(ours, "contrast")
    assert_allclose(ours[:-1].fit_transform(X), HighPassFilter().fit_transform(X))


@pytest.mark.parametrize("step", [HighPassFilter(), DWTWhitener()], ids=repr)
@pytest.mark.parametrize("dtype", [int, float])
def test_a_plain_pipeline_warns_of_counts_and_of_too_few_rows(step, dtype):
    counts = np.random.default_rng(0).poisson(1, 300).astype(dtype)
    with pytest.warns(UnfilteredTargetWarning, match="not y.*skwavelm.pipeline"):
        model = pipeline.make_pipeline(step, Ridge()).fit(X, counts)
    for rows in (1, 10):
        with pytest.warns(UnfilteredTargetWarning, match=f"run of {rows} step"):
            model.predict(X[:rows])
    model.predict(X[:100])  # a warning would be an error
