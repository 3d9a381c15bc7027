import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.model_selection import cross_val_score

from skwavelm import GroupRegressor, WLSRegressor
from skwavelm.exceptions import DataWarning
from tests.support import with_regressor_checks


@pytest.fixture
def study():
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(40, 10, 14), np.arange(14) % 2]
    std = np.geomspace(0.1, 1, 14)[:, None] * rng.uniform(0.8, 1.2, (14, 30))
    return X, rng.normal(size=std.shape) * np.hypot(std, np.linspace(0, 1, 30)), std


def dense(X, y, std, rows):
    """REML and the F test of some rows of contrasts, with every matrix written out."""
    X = np.c_[X, np.ones(len(X))]

    def matrices(between):
        W = np.diag(1 / (std**2 + between))
        C = np.linalg.inv(X.T @ W @ X)
        return W, C, W - W @ X @ C @ X.T @ W

    def deviance(between):
        W, C, P = matrices(between)
        return y @ P @ y - np.linalg.slogdet(W)[1] - np.linalg.slogdet(C)[1]

    inner = optimize.minimize_scalar(deviance, bounds=(0, 5), options={"xatol": 1e-10}).x
    between = min(0, inner, key=deviance)
    W, C, P = matrices(between)
    beta, nu, trace2 = C @ X.T @ W @ y, len(X) - X.shape[1], np.trace(P @ P)
    m, a, inverse = np.trace(P) ** 2 / trace2, rows @ C @ X.T @ W, np.linalg.inv(rows @ C @ rows.T)
    one_row = 1.2 * np.trace(inverse @ a @ P @ a.T) / (len(rows) * trace2)
    scale = max(y @ P @ y / nu, 1) * (1 + max(3.5 * (1 / m - 1 / nu), one_row))
    return beta, between, rows @ beta @ inverse @ rows @ beta / len(rows) / scale, min(m + 2, nu)


@pytest.mark.filterwarnings("ignore::UserWarning")
@with_regressor_checks([GroupRegressor(), GroupRegressor(fit_intercept=False)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_matches_dense_reml_on_the_rows_that_each_target_has(study):
    X, y, std = study
    y[np.random.default_rng(1).random(y.shape) < 0.1] = np.nan
    model = GroupRegressor(n_jobs=2).fit(X, y, y_std=np.where(np.isnan(y), np.nan, std))
    t, F = model.contrast("x1"), model.contrast(["x0 + x1", "x1"])
    for j in range(y.shape[1]):
        has = ~np.isnan(y[:, j])
        data = X[has], y[has, j], std[has, j]
        beta, between, squared, df = dense(*data, np.eye(3)[[1]])
        assert_allclose(np.r_[model.coef_[j], model.intercept_[j]], beta, atol=1e-5)
        assert_allclose(model.between_var_[j], between, atol=1e-5)
        assert_allclose([t.stat[j] ** 2, t.df[j]], [squared, df], rtol=1e-3)
        assert_allclose([F.stat[j], F.df[j]], dense(*data, np.eye(3)[:2])[2:], rtol=1e-3)
        assert model.n_rows_[j] == has.sum()
    assert 0 < (model.between_var_ == 0).sum() < 20


@pytest.mark.parametrize(
    ("columns", "term", "effect", "stderr", "between"),
    [
        (None, "intercept", -0.714532, 0.180792, 0.3132433),
        (["ablat"], "ablat", -0.0291017, 0.00820154, 0.07635469),
    ],
)
def test_matches_metafor(data, columns, term, effect, stderr, between):
    trials = pd.read_csv(data / "meta" / "bcg.csv")
    model = GroupRegressor().fit(columns and trials[columns], trials.yi, y_std=trials.vi**0.5)
    found = model.contrast(term)
    assert found.effect == pytest.approx(effect, rel=2e-6)
    assert model.between_var_ == pytest.approx(between, abs=1e-5)  # metafor stops at 1e-5
    assert stderr <= found.stderr <= 1.15 * stderr


def test_without_errors_it_is_least_squares(study):
    X, y, _ = study
    X[:, 1] = np.arange(14) == 3  # a group of one
    ours, plain = GroupRegressor().fit(X, y), WLSRegressor("white").fit(X, y)
    assert_allclose(ours.coef_, plain.coef_)
    assert_allclose(ours.coef_stderr_, plain.coef_stderr_)
    mean = GroupRegressor().fit(None, y).contrast("intercept")
    assert_allclose(mean.p_value, stats.ttest_1samp(y, 0).pvalue)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_and_offsets_change_no_test(study, unit):
    X, y, std = study
    moved = GroupRegressor().fit(X * [1e9, 1], unit * (y + 1e6), y_std=unit * std)
    expected = GroupRegressor().fit(X, y, y_std=std).contrast("x0").stat
    assert_allclose(moved.contrast("x0").stat, expected, atol=1e-5)


@pytest.mark.parametrize("error", [1e9, np.inf])
def test_a_row_with_a_vast_error_counts_for_nothing(study, error):
    _, y, std = study
    y[0], std[0] = 1e9, error
    with_it, without = (GroupRegressor().fit(None, y[i:], y_std=std[i:]) for i in (0, 1))
    assert_allclose(with_it.intercept_, without.intercept_, atol=1e-5)
    assert_allclose(with_it.between_var_, without.between_var_, atol=1e-5)


def test_a_row_without_error_is_the_limit_of_a_small_one(study):
    X, y, std = study
    fits = [GroupRegressor().fit(X, y, y_std=np.r_[e * std[:1], std[1:]]) for e in (0, 1e-3)]
    assert_allclose(fits[0].coef_, fits[1].coef_, atol=1e-4)
    assert_allclose(*(fit.contrast("x1").z for fit in fits), atol=0.02)


def test_targets_without_a_test_are_named_and_leave_the_others_alone(study):
    X, y, std = study
    expected = GroupRegressor().fit(X, y, y_std=std).contrast("x1").stat
    y[:, 0], y[3:, 1], y[1::2, 2], y[:, 3], std[:, 3] = np.nan, np.nan, np.nan, 2.0, 0
    with pytest.warns(DataWarning) as caught:
        model = GroupRegressor().fit(X, y, y_std=std)
    kinds = {w.message.kind: w.message.targets.tolist() for w in caught}
    assert kinds == {"too_few_rows": [0], "no_residual_df": [1], "no_noise": [3]}
    for test in model.contrast("x1"), model.contrast(["x0", "x1"]):
        assert np.isnan(test.p_value[:4]).all()
    assert_allclose(model.contrast("x1").stat[4:], expected[4:])
    # The third target has lost one group, but still tells the slope in the other.
    alone = GroupRegressor().fit(X[::2, :1], y[::2, 2], y_std=std[::2, 2])
    assert_allclose(model.coef_[2], [alone.coef_[0], np.nan])
    assert model.contrast("x0").p_value[2] == pytest.approx(alone.contrast("x0").p_value)


@pytest.mark.parametrize(
    ("y_std", "message"),
    [([1, 1, -1, 1], "row 2"), ([1, np.nan, 1, 1], "row 1"), ([1, 1], "each of the 4 rows")],
)
def test_bad_errors_are_refused(y_std, message):
    with pytest.raises(ValueError, match=message):
        GroupRegressor().fit(None, [1, 2, 3, 5], y_std=y_std)


def test_labels_are_respected(study):
    _, y, std = (pd.DataFrame(a) for a in study)
    expected = GroupRegressor().fit(None, y, y_std=std).intercept_
    assert_allclose(GroupRegressor().fit(None, y, y_std=std.iloc[:, ::-1]).intercept_, expected)
    y.index = std.index = list("abcdefghijklmn")
    with pytest.warns(DataWarning, match="y and y_std are paired by position"):
        GroupRegressor().fit(None, y, y_std=std[::-1])
    with pytest.raises(ValueError, match="row 1, column 'age'"):
        GroupRegressor().fit(pd.DataFrame({"age": [1, np.nan, 3, 4]}), [1, 2, 3, 5])


def test_summary_intervals_and_pickle(study):
    X, y, std = study
    X = pd.DataFrame(X, columns=["age", "patient"])
    model = GroupRegressor().fit(X, y[:, -1], y_std=std[:, -1])
    text = repr(model.summary())
    assert f"between rows {model.between_var_:.4g}" in text
    assert "patient" in text
    stored = pickle.dumps(model)
    assert b"skwavelm._" not in stored
    assert repr(pickle.loads(stored).summary()) == repr(copy.deepcopy(model).summary()) == text
    new = pd.DataFrame({"age": [30.0], "patient": [1.0]})
    fitted = model.contrast("intercept + 30 * age + patient")
    assert_allclose(np.ravel(model.predict_interval(new)), fitted.conf_int())
    assert_allclose(model.predict(new, True)[1] ** 2, fitted.stderr**2 + model.between_var_)
    assert GroupRegressor().fit(None, y).predict(None).shape == (1, 30)


def test_errors_are_routed_through_cross_validation(study):
    X, y, std = study
    scores = [cross_val_score(GroupRegressor(), X, y, cv=2, params={"y_std": std})]
    with sklearn.config_context(enable_metadata_routing=True):
        scores.append(cross_val_score(GroupRegressor(), X, y, cv=2, params={"y_std": std}))
    assert_allclose(*scores)
    assert not np.allclose(scores[0], cross_val_score(GroupRegressor(), X, y, cv=2))


@pytest.mark.slow
@pytest.mark.parametrize("errors", ["geometric", "linear", "one precise"])
@pytest.mark.parametrize("n", [8, 40])
def test_false_positives_and_power(script, errors, n):
    cell = script("benchmarks/calibration_group.py")["cell"]
    rng, count = np.random.default_rng(1), 20_000
    for between in (0, 0.3, 0.6, 1):
        found = cell(errors, n, 0, between, count, rng)
        assert found["false 0.05"] < 1.3
        assert found["false 0.001"] < 2.5
        if between == 0 and errors != "one precise":
            assert found["power 0.05"] > found["t test 0.05"] + 0.1
