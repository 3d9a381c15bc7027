import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats
from sklearn import config_context
from sklearn.model_selection import KFold, cross_val_score, train_test_split

from skwavelm import (
    ARLSRegressor,
    BayesWaveletRegressor,
    FilteredRegressor,
    GLSRegressor,
    GroupRegressor,
    WLSRegressor,
)
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.noise import AR, ARFIMA, FGN
from tests.support import assert_same_test, gls, with_ones

quiet = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


@quiet
def test_a_value_is_the_same_as_shifting_y(make, problem):
    X, y = problem
    model, shifted = make().fit(X, y), make().fit(X, y - X @ [[0.7], [-0.2]])
    for c, value in ("x0", 0.7), ("x0", [0.7] * 3), (["x0", "x1"], [0.7, -0.2]):
        ours, theirs = model.contrast(c, value=value), shifted.contrast(c)
        assert_same_test(ours, theirs, 1e-3)
        assert_allclose(ours.p_value, theirs.p_value, rtol=1e-2)
        assert_allclose(ours.conf_int(), model.contrast(c).conf_int())


def test_values_in_a_group_and_bad_values(problem):
    X, y = problem
    test = GroupRegressor().fit(None, y[:, 0]).contrast("intercept", value=0.5)
    assert_allclose(test.p_value, stats.ttest_1samp(y[:, 0], 0.5).pvalue)
    model = WLSRegressor().fit(X, y)
    for value in np.nan, [1, 2], "1":
        with pytest.raises(ValueError, match="value needs"):
            model.contrast("x0", value=value)
    with pytest.raises(ValueError, match="contradicts"):
        model.contrast(["x0", "2 * x0"], value=1)


def test_intervals_under_white_noise_are_the_textbook_ones():
    rng = np.random.default_rng(0)
    X, y, w = rng.normal(size=(30, 2)), rng.normal(size=30), rng.uniform(1, 9, 30)
    model = GLSRegressor("white").fit(X, y, sample_weight=w)
    coef, unit, squares = gls(with_ones(X), y, np.diag(1 / w))
    for count in 5, 700:  # as contrasts of their own, and from a few axes
        new = with_ones(rng.normal(size=(count, 2)))
        curve = np.einsum("ij,jk,ik->i", new, unit, new)
        for kind, own in ("mean", 0), ("observation", 1 / 4):
            expected = stats.t.interval(0.9, 27, new @ coef, np.sqrt(squares / 27 * (curve + own)))
            found = model.predict_interval(new[:, :2], level=0.9, kind=kind, sample_weight=4)
            assert_allclose(found, expected)
        std = model.predict(new[:, :2], return_std=True)[1]
        assert_allclose(std**2, squares / 27 * (curve + np.mean(1 / w)))


@quiet
@pytest.mark.parametrize(
    ("model", "noise"),
    [
        (WLSRegressor(), FGN(0.8)),
        (ARLSRegressor(1), AR([0.6])),
        (BayesWaveletRegressor(), ARFIMA(0.2)),
    ],
    ids=["wls", "arls", "bayes"],
)
def test_coverage(model, noise):
    X = np.c_[np.linspace(0, 1, 300), np.random.default_rng(0).normal(size=300)]
    model.fit(X, noise.sample(300, 1500, random_state=0))
    new = noise.sample(10, 1500, random_state=1)
    for kind, truth in ("mean", 0), ("observation", new):
        lower, upper = model.predict_interval(X[::30], kind=kind)
        assert 0.93 < np.mean((lower < truth) & (truth < upper)) < 0.97


def test_wandering_noise_has_no_bounds_and_a_missing_row_none_at_all():
    X, steps = np.random.default_rng(0).normal(size=(2, 600, 1))
    model = WLSRegressor("arfima", missing="gap").fit(X, steps.cumsum())
    X[0] = np.nan
    for rows in X[:3], X:
        with pytest.warns(NoiseModelWarning, match="forecast"):
            upper = model.predict_interval(rows, kind="observation")[1]
        assert np.isnan(upper[0])
        assert np.isposinf(upper[1:]).all()


def panel(members=8, length=60, shared=0.0, common_x=True, seed=0):
    rng = np.random.default_rng(seed)
    runs, time = np.divmod(np.arange(members * length), length)
    x, own = AR([0.5]).sample(length, 2 * members + 2, random_state=rng).T.reshape(2, -1, length)
    noise = (own[1:] + shared * own[0]).ravel()
    x = (x[1:] + common_x * x[0]).ravel()
    return x[:, None], x + 10 * runs + noise, time, runs


@quiet
@pytest.mark.parametrize(
    "model", [WLSRegressor(), BayesWaveletRegressor(), FilteredRegressor()], ids=repr
)
def test_runs_add_their_levels(model):
    X, y, time, runs = panel()
    model.fit(X, y, time, runs)
    assert model.score(X, y) < 0.05 < 0.99 < model.score(X, y, runs=runs)
    assert_allclose(model.predict(X, runs=runs + 99), model.predict(X))
    if hasattr(model, "predict_interval"):
        for given, widest in (runs, 15), (None, 130):
            lower, upper = model.predict_interval(X, kind="observation", runs=given)
            assert np.mean((lower < y) & (y < upper)) > 0.92
            assert np.mean(upper - lower) < widest


@quiet
def test_runs_reach_the_score_only_on_request():
    X, y, time, runs = panel()
    folds = [(np.flatnonzero(time < 45), np.flatnonzero(time >= 45))]
    with config_context(enable_metadata_routing=True):
        models = WLSRegressor(), WLSRegressor().set_score_request(runs=True)
        without, own = (cross_val_score(m, X, y, cv=folds, params={"runs": runs}) for m in models)
    assert without < 0.05 < 0.99 < own


def test_shared_shocks_are_warned_of_where_they_matter():
    X, y, time, runs = panel(shared=0.6)
    for given in time, None:
        with pytest.warns(NoiseModelWarning, match="share shocks"):
            ARLSRegressor(1).fit(X, y, given, runs)
    ARLSRegressor(1).fit(X, y, time + 60 * runs, runs)
    for seed in range(10):  # warnings are errors
        ARLSRegressor(1).fit(*panel(seed=seed))


@quiet
def test_a_column_that_is_constant_within_runs_points_to_the_group_model():
    X, y, time, runs = panel()
    with pytest.warns(DataWarning, match="'x1'.*GroupRegressor"):
        model = WLSRegressor().fit(np.c_[X, runs % 2], y, time, runs)
    with pytest.raises(ValueError, match=r"'x1' is constant within each run.*GroupRegressor"):
        model.contrast("x1")


@quiet
def test_a_shuffled_integer_index_is_warned_of(problem):
    X, y = pd.DataFrame(problem[0]), pd.Series(problem[1][:, 0])
    some_X, _, some_y, _ = train_test_split(X, y, random_state=0)
    with pytest.warns(DataWarning, match="integer index is unsorted"):
        WLSRegressor().fit(some_X, some_y)
    WLSRegressor().fit(some_X, some_y, time=some_X.index)
    WLSRegressor().fit(
        pd.concat([X, X[::-1].reset_index(drop=True)]), np.r_[y, y], runs=np.arange(262) // 131
    )


@quiet
@pytest.mark.parametrize("index", [pd.RangeIndex(131), pd.RangeIndex(1400, 2055, 5, name="year")])
def test_a_long_hole_in_an_integer_index_is_warned_of(problem, index):
    X, y = pd.DataFrame(problem[0], index), pd.Series(problem[1][:, 0], index)
    kept = np.r_[:40, 90:131]
    with pytest.warns(DataWarning, match=f"jumps from {index[39]} to {index[90]}.*time="):
        WLSRegressor().fit(X.iloc[kept], y.iloc[kept])
    WLSRegressor().fit(X.iloc[kept], y.iloc[kept], time=index[kept])
    WLSRegressor().fit(X.iloc[kept], y.iloc[kept], runs=kept > 50)


@quiet
@pytest.mark.parametrize("cv", [KFold(3), KFold(10), KFold(shuffle=True, random_state=0)])
def test_the_folds_of_a_numbered_table_are_not_warned_of(problem, cv):
    X, y = pd.DataFrame(problem[0]), pd.Series(problem[1][:, 0])
    assert np.isfinite(cross_val_score(WLSRegressor(), X, y, cv=cv, error_score="raise")).all()


@quiet
def test_sparse_regressors(make, problem):
    X, y = problem
    ours, theirs = make().fit(sparse.csr_matrix(X), y), make().fit(X, y)
    assert_allclose(ours.predict(sparse.coo_array(X)), theirs.predict(X))


def test_a_huge_sparse_matrix_is_refused():
    with pytest.raises(ValueError, match="made dense"):
        WLSRegressor().fit(sparse.eye(20_000), np.arange(20_000.0))
