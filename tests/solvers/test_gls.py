import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

from skwavelm import GLSRegressor, _newton
from skwavelm.datasets import make_regression
from skwavelm.noise import AR, ARFIMA, FGN
from tests.support import covariance, gls

TIME = np.delete(np.arange(160), [5, 6, 7, 90, 130])
RUNS = (TIME >= 100).astype(int)


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize(
    ("noise", "family", "bounds"),
    [("fgn", FGN, (0.1, 0.98)), ("arfima", ARFIMA, (-0.4, 0.49)), ("ar1", AR, (-0.9, 0.9))],
)
def test_it_equals_the_dense_fit(method, noise, family, bounds):
    X, y = (a[TIME] for a in make_regression(160, noise=FGN(0.7), random_state=0))
    design = np.column_stack([X, RUNS == 0, RUNS == 1])
    df = len(y) - 4 * (method == "reml")

    def deviance(theta):
        V = covariance(family(theta), TIME, RUNS)
        _, unit, squares = gls(design, y, V)
        restriction = np.linalg.slogdet(unit)[1] * (method == "reml")
        return np.linalg.slogdet(V)[1] + df * np.log(squares) - restriction

    best = optimize.minimize_scalar(deviance, bounds=bounds, options={"xatol": 1e-8}).x
    V = covariance(family(best), TIME, RUNS)
    coef, unit, squares = gls(design, y, V)
    model = GLSRegressor(noise, method=method).fit(X, y, TIME, RUNS)
    assert_allclose(np.r_[model.coef_, model.run_intercepts_], coef, atol=1e-6)
    assert_allclose(model.coef_stderr_, np.sqrt(np.diag(unit)[:2] * squares / df), rtol=1e-5)
    assert_allclose(covariance(model.noise_model(), TIME, RUNS), V * squares / df, atol=1e-5)
    assert model.noise_var_ == pytest.approx(V[0, 0] * squares / df, rel=1e-5)
    wald = coef[:2] @ np.linalg.solve(unit[:2, :2], coef[:2]) * df / squares
    assert model.contrast(np.eye(2)).stat == pytest.approx(wald / 2, rel=1e-5)
    if noise != "ar1":
        curvature = (deviance(best + 1e-3) + deviance(best - 1e-3) - 2 * deviance(best)) / 1e-6
        assert model.hurst_stderr_ == pytest.approx(np.sqrt(2 / curvature), rel=0.05)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_long_runs_get_the_answer_of_whitening_row_by_row(method, monkeypatch):
    X, y = (a[TIME] for a in make_regression(160, noise=FGN(0.7), random_state=0))
    X, found = np.column_stack([X, TIME == 30]), []
    for shortest in (0, np.inf):
        monkeypatch.setattr("skwavelm.noise._toeplitz._SHORTEST", shortest)
        model = GLSRegressor(method=method).fit(X, y, TIME, RUNS)
        found.append([*model.coef_, *model.coef_stderr_, model.hurst_, model.contrast("x0").df])
    assert found[0] != found[1]
    assert_allclose(*found, rtol=1e-4)


def test_spike_coefficients_are_the_best_linear_ones():
    X, y = make_regression(100, random_state=0)
    X = np.column_stack([3 * np.eye(100)[40], X, np.ones(100)])
    model = GLSRegressor(FGN(0.8, variance=1.0), fit_intercept=False).fit(X, y)
    coef, unit, _ = gls(X, y, covariance(FGN(0.8), np.arange(100)))
    assert_allclose([model.coef_, model.coef_stderr_], [coef, np.sqrt(np.diag(unit))])


def test_it_refuses_a_series_beyond_its_limit():
    with pytest.raises(ValueError, match=r"20,000 steps.*Use WLSRegressor"):
        GLSRegressor().fit(*make_regression(20_001, random_state=0))


def test_running_out_of_steps_is_reported(monkeypatch):
    monkeypatch.setattr(_newton, "_MAX_ITER", 1)
    with pytest.warns(ConvergenceWarning, match="2 of 2"):
        model = GLSRegressor().fit(*make_regression(100, 2, noise=FGN(0.6), random_state=0))
    assert model.n_iter_.tolist() == [1, 1]
    assert not model.converged_.any()


def test_newton_finds_minima_inside_and_on_the_cube():
    centres = np.array([[0.3, 0.6], [1.4, 0.5], [-1.0, 2.0]])

    def objective(points, rows):
        a, b = (points - centres[rows]).T
        return 100 * np.log(1 + a**2 + b**2 + a * b)

    found = _newton.minimise(objective, np.full((3, 2), 0.9))
    assert found.converged.all()
    assert_allclose(found.point, [[0.3, 0.6], [1, 0.7], [0, 1]], atol=1e-5)
