import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import r2_score

from skwavelm import WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.exceptions import DataWarning
from skwavelm.noise import FGN
from tests.support import assert_same_test

CLOSE = 1e-5
CENSORED = [0, 20, 21, 22, 23, 60, 99]


def kept(X):
    return np.delete(np.arange(len(X)), CENSORED)


def test_a_nan_is_a_hole_in_its_own_target_only(make, problem):
    X, y = problem
    complete = make().fit(X, y).contrast("x0").stat
    y[CENSORED, 1] = np.nan
    with pytest.raises(ValueError, match=r'row 0, column 1.*missing="gap"'):
        make().fit(X, y)
    found = make(missing="gap").fit(X, y).contrast("x0").stat
    dropped = make().fit(X[kept(X)], y[kept(X), 1], time=kept(X)).contrast("x0").stat
    assert_allclose(found, [complete[0], dropped, complete[2]], rtol=CLOSE)


def test_a_nan_in_X_is_a_hole_in_every_target(make, problem):
    X, y = problem
    rows = kept(X)
    X[CENSORED, 1] = np.nan
    model = make(missing="gap").fit(X, y)
    assert_same_test(model.contrast("x0"), make().fit(X[rows], y[rows], rows).contrast("x0"), CLOSE)
    assert np.flatnonzero(np.isnan(model.predict(X)[:, 0])).tolist() == CENSORED
    assert model.score(X, y) == pytest.approx(r2_score(y[rows], model.predict(X[rows])))


def test_masked_values_are_holes(problem):
    X, y = problem
    masked = np.ma.masked_greater(y, 4)
    model = WLSRegressor(missing="gap")
    assert masked.mask.any()
    assert_allclose(model.fit(X, masked).coef_.copy(), model.fit(X, masked.filled(np.nan)).coef_)


def test_spikes_are_holes_and_their_values_do_not_matter(make, problem):
    X, y = problem
    rows, spiked = kept(X), np.hstack([X, 2 * np.eye(len(X))[:, CENSORED]])
    y[CENSORED] = 1e9
    model, dropped = make().fit(spiked, y), make().fit(X[rows], y[rows], time=rows)
    for contrast in ("x0", "intercept", ["x0", "x1"]):
        assert_same_test(model.contrast(contrast), dropped.contrast(contrast), CLOSE)
    assert_allclose(model.coef_[:, 2:], 5e8, rtol=1e-7)
    assert (model.contrast("x3").p_value < 1e-20).all()


def test_every_target_may_have_its_own_holes():
    X, y = make_regression(150, 12, noise=FGN(0.6), random_state=0)
    y[np.random.default_rng(0).random(y.shape) < 0.1] = np.nan
    model = pickle.loads(pickle.dumps(WLSRegressor(missing="gap").fit(X, y)))
    alone = [WLSRegressor(missing="gap").fit(X, target) for target in y.T]
    assert_allclose(model.contrast("x0").p_value, [m.contrast("x0").p_value for m in alone], 1e-6)
    assert_allclose(
        model.log_likelihood(X, y),
        [m.log_likelihood(X, t) for m, t in zip(alone, y.T, strict=True)],
    )


def test_a_contrast_that_one_target_cannot_estimate_is_nan_there(problem):
    X, y = problem
    X = np.column_stack([X, np.arange(len(X)) < 10])
    y[:10, 0] = np.nan
    test = WLSRegressor(missing="gap").fit(X, y).contrast("x2")
    assert np.isnan(test.effect).tolist() == np.isnan(test.p_value).tolist() == [True, False, False]


@pytest.mark.parametrize("left", [0, 3])
def test_too_few_rows(make, problem, left):
    X, y = problem
    y[left:, 0] = np.nan
    with pytest.raises(ValueError, match=f"{left} of 131 sample.*2 column"):
        make(missing="gap").fit(X, y[:, 0])
    with pytest.warns(DataWarning, match="1 of 3 target.*too few rows"):
        model = make(missing="gap").fit(X, y)
    assert np.isnan(model.coef_[:, 0]).tolist() == [True, False, False]


def test_all_rows_censored(make, problem):
    X, y = problem
    with pytest.raises(ValueError, match="0 of 131"):
        make(missing="gap").fit(X * np.nan, y)
    with pytest.raises(ValueError, match="0 of 131"):
        make().fit(np.hstack([X, np.eye(131)]), y)


def test_shuffled_rows_give_the_same_fit(make, problem):
    X, y = problem
    time, runs = np.arange(131) % 70, np.where(np.arange(131) < 70, "b", "a")
    order = np.random.default_rng(0).permutation(131)
    plain, shuffled = (
        make().fit(X, y, time, runs),
        make().fit(X[order], y[order], time[order], runs[order]),
    )
    assert_same_test(shuffled.contrast("x0"), plain.contrast("x0"), 1e-9)
    white = shuffled.residuals(X[order], y[order], whiten=True, time=time[order], runs=runs[order])
    assert_allclose(white, plain.residuals(X, y, whiten=True, time=time, runs=runs)[order])


@pytest.mark.parametrize("spoil", [lambda t: t.iloc[::-1], lambda t: t.drop(t.index[5])])
def test_an_irregular_date_index_needs_time(problem, spoil):
    table = pd.DataFrame(problem[0], pd.date_range("2000", periods=131, freq="MS"))
    table[2] = problem[1][:, 0]
    WLSRegressor().fit(table[[0, 1]], table[2])
    table = spoil(table)
    with pytest.warns(DataWarning, match="time="):
        WLSRegressor().fit(table[[0, 1]], table[2])
    WLSRegressor().fit(table[[0, 1]], table[2], time=table.index)


def test_each_run_has_its_own_level(make, problem):
    X, y = problem
    runs = np.where(np.arange(131) < 50, "late", "early")
    plain, shifted = (
        make().fit(X, y, runs=runs),
        make().fit(X, y + 100 * (runs == "late")[:, None], runs=runs),
    )
    assert shifted.runs_.tolist() == ["early", "late"]
    assert_allclose(shifted.run_intercepts_ - plain.run_intercepts_, [[0, 100]] * 3, atol=CLOSE)
    assert_allclose(shifted.intercept_, shifted.run_intercepts_ @ [81 / 131, 50 / 131])
    by_hand = make(fit_intercept=False).fit(
        np.column_stack([X, runs == "late", runs == "early"]), y, runs=runs
    )
    assert_same_test(shifted.contrast("x0"), by_hand.contrast("x0"), CLOSE)


def test_runs_of_unequal_noise_get_a_warning():
    X, y = make_regression(400, coef=0, noise=FGN(0.6), random_state=0)
    runs = np.arange(400) // 200
    WLSRegressor().fit(X, y, runs=runs)
    with pytest.warns(DataWarning, match="differs .*-fold among the 2 runs"):
        WLSRegressor().fit(X, y * (1 + 2 * runs), runs=runs)


def test_a_run_without_rows_has_no_level(problem):
    X, y = problem
    runs, y = np.arange(131) // 44, y + 100
    model = WLSRegressor(missing="gap").fit(X, np.where(runs[:, None] == 0, np.nan, y), runs=runs)
    assert np.isnan(model.run_intercepts_).tolist() == [[True, False, False]] * 3
    assert_allclose(model.contrast("intercept").effect, 100, atol=1)
    known, new = (model.log_likelihood(X[:44], y[:44], runs=[label] * 44) for label in (0, 9))
    assert_allclose(known, new)


def test_a_column_with_one_training_row_censors_no_new_rows():
    X, y = make_regression(240, random_state=0)
    X = np.column_stack([X, np.arange(240) >= 199])
    model = WLSRegressor().fit(X[:200], y[:200])
    for rows in (slice(200, None), slice(200, 201)):
        assert model.log_likelihood(X[rows], y[rows] + 100) < -1000


def test_training_rows_without_their_runs_or_times_get_a_reminder(problem):
    X, y = problem
    runs, time = np.arange(131) // 66, np.random.default_rng(0).permutation(131)
    model = WLSRegressor().fit(X, y, runs=runs)
    for call in (model.residuals, model.log_likelihood):
        with pytest.warns(DataWarning, match="fitted with runs="):
            call(X, y)
        call(X[:50], y[:50])
    with pytest.warns(DataWarning, match="fitted with time="):
        model.fit(X[time], y[time], time=time).diagnostics(X[time], y[time])
    model.fit(X, y, time=np.arange(131) / 4).diagnostics(X, y)


def test_years_with_months_as_decimals_are_refused(problem):
    year, month = np.divmod(np.arange(131), 12)
    with pytest.raises(ValueError, match=r"written as digits \(1990.01\)"):
        WLSRegressor().fit(*problem, time=1990 + year + (month + 1) / 100)
