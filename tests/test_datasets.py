import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm.datasets import make_design, make_regression
from skwavelm.noise import White


def test_designs_are_standardised_and_of_full_rank():
    X = make_design(
        128, ["block", "block", "event", "trend"], n_confounds=3, period=16, random_state=0
    )
    assert_allclose([X.mean(axis=0), X.std(axis=0)], [[0] * 7, [1] * 7], atol=1e-12)
    assert_allclose(X[16:, 0], X[:-16, 0], atol=1e-12)
    assert np.linalg.matrix_rank(X) == 7


def test_targets_hold_the_coefficients_and_the_holes():
    coef = np.array([[1, 2], [3, 4], [5, 6]])
    X, y = make_regression(50, 3, coef=coef, noise=White(1e-20), missing=0.2, random_state=0)
    seen = ~np.isnan(y).any(axis=1)
    assert seen.sum() == 40
    assert_allclose(y[seen], X[seen] @ coef.T, atol=1e-8)


def test_a_seed_repeats():
    assert_array_equal(make_regression(random_state=1)[1], make_regression(random_state=1)[1])


@pytest.mark.parametrize(
    "options", [{"kinds": "wave"}, {"missing": 1}, {"coef": [1, 2, 3]}, {"noise": "fgn"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        make_regression(**options)
