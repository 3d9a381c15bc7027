import itertools

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from skwavelm import WLSRegressor
from skwavelm.datasets import make_regression
from skwavelm.noise import ARFIMA, FGN
from tests.support import gls, with_ones

EDGES = np.r_[0, 2.0 ** np.arange(-9, 0)]
SIZES = [1, 1, 2, 4, 8, 16, 32, 64, 128]


def ideal_variances(hurst, family):
    """Average the power law over each octave numerically, in PyWavelets' order."""
    c = np.sin(np.pi * hurst) * special.gamma(2 * hurst + 1) if family == "fgn" else 1
    means = [
        integrate.quad(lambda f: c * (2 * np.pi * f) ** (1 - 2 * hurst), a, b, epsabs=0)[0]
        / (b - a)
        for a, b in itertools.pairwise(EDGES)
    ]
    return np.repeat(means, SIZES)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("family", ["fgn", "arfima"])
def test_it_maximises_the_published_likelihood_and_reports_its_bounds(family):
    X, y = make_regression(256, noise=FGN(0.7), random_state=0)
    W = np.vstack(pywt.wavedec(np.eye(256), "db4", "periodization", level=8, axis=0))

    def solve(hurst):
        return gls(W @ with_ones(X), W @ y, np.diag(ideal_variances(hurst, family)))

    def deviance(hurst):
        return 256 * np.log(solve(hurst)[2]) + np.log(ideal_variances(hurst, family)).sum()

    model = WLSRegressor(family, method="fadili").fit(X, y)
    hurst = model.hurst_
    assert hurst == pytest.approx(optimize.minimize_scalar(deviance, bounds=(0.1, 0.9)).x, abs=1e-3)
    coef, unit, squares = solve(hurst)
    sigma2 = squares / 256
    assert_allclose(model.coef_, coef[:2], rtol=1e-6)
    assert model.contrast("x0").z == pytest.approx(coef[0] / np.sqrt(sigma2 * unit[0, 0]))
    assert model.contrast("x1").p_value == pytest.approx(
        2 * stats.norm.sf(abs(model.contrast("x1").stat))
    )

    def excess(hurst):
        noise = FGN(hurst) if family == "fgn" else ARFIMA(hurst - 0.5)
        return ideal_variances(hurst, family).mean() / noise.autocovariance(1)[0]

    assert model.noise_var_ == pytest.approx(sigma2 * ideal_variances(hurst, family).mean())
    logs = [np.log(ideal_variances(hurst + h, family) / excess(hurst + h)) for h in (-1e-4, 1e-4)]
    scores = np.array([(logs[1] - logs[0]) / 2e-4, np.full(256, 1 / sigma2 / excess(hurst))])
    bounds = model.cramer_rao_
    assert_allclose(
        [bounds.hurst, bounds.sigma2], np.diag(np.linalg.inv(scores @ scores.T / 2)), 1e-4
    )
    assert_allclose(bounds.coef, sigma2 * np.diag(unit)[:2], 1e-6)


def test_other_methods_have_no_bounds():
    assert not hasattr(WLSRegressor().fit(*make_regression(random_state=0)), "cramer_rao_")
