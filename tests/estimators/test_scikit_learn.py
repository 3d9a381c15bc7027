import pickle
import subprocess
import sys

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.noise import FGN
from tests.support import assert_same_test, with_regressor_checks


@pytest.mark.filterwarnings("ignore::UserWarning")
@with_regressor_checks(
    [
        WLSRegressor(),
        WLSRegressor("arfima", missing="gap"),
        WLSRegressor(method="fadili"),
        WLSRegressor("auto", pool=True),
        GLSRegressor(),
        GLSRegressor(FGN(0.7), method="ml"),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("columns", [0, [0], [0, 1]])
def test_white_noise_gives_linear_regression(problem, columns, fit_intercept):
    X, y = problem[0], np.random.default_rng(0).normal(size=(131, 2))[:, columns]
    ours = WLSRegressor("white", fit_intercept=fit_intercept).fit(X, y)
    theirs = LinearRegression(fit_intercept=fit_intercept).fit(X, y)
    for found, expected in [(ours.coef_, theirs.coef_), (ours.predict(X), theirs.predict(X))]:
        assert found.shape == expected.shape
        assert_allclose(found, expected)
    assert np.shape(ours.intercept_) == np.shape(theirs.intercept_)
    assert ours.score(X, y, X[:, 0] ** 2) == pytest.approx(theirs.score(X, y, X[:, 0] ** 2))
    assert ours.coef_stderr_.shape == ours.coef_.shape
    assert np.shape(ours.hurst_) == np.shape(ours.noise_var_) == y.shape[1:]


def test_pipeline_and_cross_validation(make, problem):
    X, y = problem
    pipeline = make_pipeline(StandardScaler(), make())
    assert_allclose(
        clone(pipeline).fit(X * 5, y).predict(X * 5), make().fit(X, y).predict(X), atol=1e-6
    )
    assert cross_val_score(pipeline, X, y[:, 0], cv=2).min() > 0.3


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_grid_search_reaches_the_noise_parameters():
    X, y = make_regression(600, noise=FGN(0.8), random_state=0)
    search = GridSearchCV(
        WLSRegressor(FGN()),
        {"noise__hurst": [0.3, 0.55, 0.8]},
        scoring=lambda model, X, y: model.log_likelihood(X, y),
        cv=3,
    )
    assert search.fit(X, y).best_estimator_.hurst_ == 0.8


@pytest.mark.parametrize("routing", [False, True])
def test_time_is_sliced_by_fold(problem, routing):
    X, y = problem
    folds, time = KFold(3), np.arange(len(X))
    with sklearn.config_context(enable_metadata_routing=routing):
        found = cross_validate(
            WLSRegressor(), X, y, cv=folds, params={"time": time}, return_estimator=True
        )
    train = list(folds.split(X))[1][0]
    assert_allclose(
        found["estimator"][1].coef_, WLSRegressor().fit(X[train], y[train], train).coef_
    )


def test_pickle_keeps_the_inference(make, problem):
    model = make().fit(*problem)
    copy = pickle.loads(pickle.dumps(model))
    assert_same_test(copy.contrast("x0 - x1"), model.contrast("x0 - x1"), 1e-9)
    assert str(copy.summary()) == str(model.summary())


def test_a_model_is_much_smaller_than_its_targets():
    X, y = make_regression(400, 2000, n_confounds=18, noise=FGN(0.6), random_state=0)
    assert len(pickle.dumps(WLSRegressor().fit(X, y))) < y.nbytes / 4


def test_later_changes_to_the_inputs_do_not_reach_the_fit(problem):
    X, y = problem
    model = WLSRegressor(FGN(0.65)).fit(X, y)
    before = model.contrast("x0")
    X[:], y[:] = 0, 0
    model.set_params(noise__hurst=0.2)
    assert_same_test(pickle.loads(pickle.dumps(model)).contrast("x0"), before)


def test_a_refit_forgets_the_last_fit(problem):
    model = WLSRegressor("arfima").fit(*problem)
    first = model.coef_stderr_
    model.set_params(noise="fgn").fit(problem[0], 2 * problem[1])
    assert not hasattr(model, "innovation_var_")
    assert_allclose(model.coef_stderr_, 2 * first, rtol=0.1)


def test_inference_needs_a_fit(problem):
    model = WLSRegressor()
    for call in (model.summary, model.noise_model, lambda: model.residuals(*problem)):
        with pytest.raises(NotFittedError):
            call()


def test_import_loads_no_extra():
    code = (
        "import sys; from skwavelm import *; "
        "print({'arviz', 'dask', 'matplotlib', 'nilearn', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
