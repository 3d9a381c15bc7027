"""Invariants that every regressor keeps, on random problems with holes and runs."""

from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skwavelm import WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.noise import AR, FGN
from tests.estimators.conftest import REGRESSORS
from tests.support import assert_same_test

pytestmark = [
    pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning"),
    pytest.mark.filterwarnings("ignore:The noise variance differs"),
]
every_regressor = pytest.mark.parametrize("name", REGRESSORS)
few = settings(max_examples=6)

CLOSE = 1e-4  # the exact likelihood is differentiated numerically, and "auto" weighs in float32


class Case(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    time: np.ndarray
    runs: np.ndarray
    rng: np.random.Generator

    def fit(self, make, **changes):
        X, y, time, runs, _ = self._replace(**changes)
        return make().fit(X, y, time=time, runs=runs)


@st.composite
def cases(draw):
    seed, n = draw(st.integers(0, 10**6)), draw(st.integers(70, 140))
    noise = draw(st.sampled_from([FGN(0.4), FGN(0.8), AR(0.5)]))
    X, y = make_regression(
        n, 3, kinds=("block", "event"), n_confounds=1, noise=noise, random_state=seed
    )
    rng = np.random.default_rng(seed)
    time = np.flatnonzero(rng.random(n) >= draw(st.sampled_from([0, 0.15])))
    return Case(X[time], y[time], time, time * draw(st.integers(1, 2)) // n, rng)


@every_regressor
@few
@given(cases(), st.integers(-30, 30), st.sampled_from([-1, 1]))
def test_scaling_and_shifting_y(name, case, power, sign):
    scale, shift = sign * 7.0**power, case.rng.normal(size=(3, 3))
    plain = case.fit(REGRESSORS[name])
    moved = case.fit(REGRESSORS[name], y=scale * (case.y + case.X @ shift.T + 50))
    assert_allclose(moved.coef_ / scale - shift, plain.coef_, atol=CLOSE)
    assert_allclose(moved.intercept_ / scale - 50, plain.intercept_, atol=CLOSE)
    assert_allclose(moved.coef_stderr_ / abs(scale), plain.coef_stderr_, CLOSE)
    assert_allclose(moved.noise_var_ / scale**2, plain.noise_var_, 10 * CLOSE)
    assert_allclose(moved.hurst_, plain.hurst_, atol=CLOSE)


@every_regressor
@few
@given(cases())
@pytest.mark.slow
def test_rewriting_the_regressors(name, case):
    mix = case.rng.normal(size=(3, 3)) * 10.0 ** case.rng.integers(-4, 5, 3)
    plain, mixed = case.fit(REGRESSORS[name]), case.fit(REGRESSORS[name], X=(case.X + 3) @ mix)
    assert_allclose(mixed.coef_ @ mix.T, plain.coef_, atol=CLOSE)
    assert_same_test(mixed.contrast(mix[1]), plain.contrast("x1"), CLOSE)
    assert_same_test(mixed.contrast(mix[1:]), plain.contrast(["x1 + x2", "3 * x2"]), 10 * CLOSE)


@every_regressor
@few
@given(cases())
@pytest.mark.slow
def test_targets_do_not_see_each_other(name, case):
    wild = 1e6 * case.rng.standard_t(2, len(case.y)).cumsum()
    together = case.fit(REGRESSORS[name], y=np.column_stack([wild, case.y[:, ::-1]]))
    alone = case.fit(REGRESSORS[name], y=case.y[:, 0])
    assert_allclose(together.coef_[-1], alone.coef_, atol=CLOSE)
    assert_allclose(together.contrast("x0").z[-1], alone.contrast("x0").z, CLOSE)
    assert_allclose(together.hurst_[-1], alone.hurst_, atol=CLOSE)


@every_regressor
@few
@given(cases())
@pytest.mark.slow
def test_the_order_of_the_rows_and_the_clock_do_not_matter(name, case):
    order = case.rng.permutation(len(case.y))
    shuffled = Case(
        case.X[order], case.y[order], 2.5 * case.time[order] - 9, case.runs[order], None
    )
    assert_same_test(
        shuffled.fit(REGRESSORS[name]).contrast("x0"), case.fit(REGRESSORS[name]).contrast("x0")
    )


# Wavelets are not symmetric in time, so a noise model fitted to their powers is not either.
@pytest.mark.parametrize("name", ["gls", "gls-ml", "arls", "prewhiten"])
@few
@given(cases())
def test_time_reversal(name, case):
    forward, backward = case.fit(REGRESSORS[name]), case.fit(REGRESSORS[name], time=-case.time)
    assert_allclose(backward.coef_, forward.coef_, atol=10 * CLOSE)
    assert_same_test(backward.contrast("x0"), forward.contrast("x0"), 100 * CLOSE)


@few
@given(cases())
def test_time_reversal_with_given_noise(case):
    def make():
        return WLSRegressor(FGN(0.8, variance=1.0))

    assert_same_test(
        case.fit(make, time=-case.time).contrast("x0"), case.fit(make).contrast("x0"), 1e-8
    )
