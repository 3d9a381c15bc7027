import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skwavelm._bands._bands import Bands
from skwavelm._problem._layout import Layout
from skwavelm.exceptions import DataWarning, NoiseModelWarning
from skwavelm.hurst import estimate_mixture, wavelet_variance
from skwavelm.hurst._nonnegative import nonnegative_fit
from skwavelm.noise import FGN, White
from tests.support import assert_rate

blurred_is_fine = pytest.mark.filterwarnings("ignore:.*cannot be told apart")


@pytest.mark.parametrize("k", [1, 2, 3])
def test_nonnegative_fits_match_scipy(k):
    rng = np.random.default_rng(0)
    basis, values, root = rng.normal(size=(50, k, 6)), rng.normal(size=(50, 6)), rng.random(6)
    expected = [
        optimize.nnls((a * root).T, b * root)[0] for a, b in zip(basis, values, strict=True)
    ]
    assert_allclose(nonnegative_fit(basis, values, root**2), expected, atol=1e-8)


@blurred_is_fine
@pytest.mark.parametrize("kind", ["noise", "path"])
def test_the_published_method_finds_the_best_pair_of_its_grid(kind):
    y = (FGN(0.2) + FGN(0.8)).sample(2000, random_state=0)
    y = y.cumsum() if kind == "path" else y
    variances = wavelet_variance(y[kind == "path" :]).variance  # a path starts after its origin
    j = np.arange(len(variances))
    weight = np.ones(len(j)) if kind == "path" else 2.0**j

    def error(pair):
        columns = [4.0 ** ((h - (kind == "noise")) * j) for h in pair] + [0.5**j]
        return optimize.nnls((columns * weight).T, variances * weight)[1]

    grid = np.linspace(0, 1, 101)
    least = min(error(pair) for pair in grid[np.column_stack(np.triu_indices(101, 1))])
    found = estimate_mixture(y, "nnls", kind)
    assert error(found.hurst) == pytest.approx(least, rel=1e-6)
    assert found.share.sum() == pytest.approx(1)


def test_the_likelihood_is_maximised():
    n = 4096
    y = (FGN(0.2) + FGN(0.8)).sample(n, random_state=0)
    design = Layout(np.empty((n, 0)), None, None, True).design()
    bands = Bands(design.timeline, "db4", None)
    sums, power = bands.residual_lag_sums(design.basis)[:-1], bands.power(y[:, None])[0, :-1]

    def cost(p):
        expected = sums @ (FGN(p[0], variance=p[2]) + FGN(p[1], variance=p[3])).autocovariance(n)
        return sums[:, 0] @ (np.log(expected) + power / expected)

    best = optimize.minimize(cost, [0.2, 0.8, 1, 1], bounds=[(0.02, 0.99)] * 2 + [(0.1, 9)] * 2)
    assert_allclose(estimate_mixture(y, white=False).hurst, best.x[:2], atol=0.005)


def test_distinct_components_are_found_and_their_intervals_cover():
    y = (FGN(0.2) + FGN(0.8)).sample(8192, 100, random_state=0).cumsum(axis=0)
    found, truth = estimate_mixture(y, kind="path", white=False), np.array([[0.2], [0.8]])
    low, high = found.conf_int()
    assert found.separable.all()
    assert_allclose(found.hurst.mean(axis=1), [0.2, 0.8], atol=0.025)
    assert ((low < truth) & (truth < high)).sum(axis=1).min() >= stats.binom.ppf(1e-3, 100, 0.93)


@blurred_is_fine
@pytest.mark.slow
def test_white_noise_on_a_path_is_fitted_where_it_is_needed():
    path = (FGN(0.4, variance=9.0) + FGN(0.9)).sample(2**16, 10, random_state=0).cumsum(axis=0)
    noisy = path + White(variance=9.0).sample(2**16, 10, random_state=1)
    clean, found = (estimate_mixture(y, kind="path") for y in (path, noisy))
    assert np.median(clean.share[2]) == 0
    assert np.median(found.share[2]) > 0.4
    assert_allclose(np.median(found.hurst, axis=1), [0.4, 0.9], atol=0.08)


@pytest.mark.parametrize("white", [False, True])
def test_one_component_is_seldom_taken_for_two(white):
    noise = FGN(0.75) + White() if white else FGN(0.75)
    with pytest.warns(NoiseModelWarning, match="cannot be told apart") as caught:
        found = estimate_mixture(noise.sample(2048, 150, random_state=0), white=white)
    assert len(caught) == 1
    assert_rate(found.p_value, 0.05, 0, 1)
    assert found.separable.mean() <= 0.05


@blurred_is_fine
@pytest.mark.parametrize("method", ["reml", "nnls"])
def test_hard_series_do_not_disturb_the_others(method):
    y = (FGN(0.2) + FGN(0.8)).sample(1201, random_state=0)
    holed, time = np.where(np.arange(1201) == 99, np.nan, y), np.delete(np.arange(1201), 99)
    with pytest.warns(DataWarning, match="1 of 3 series"):
        found = estimate_mixture(np.c_[1e150 * y, 0 * y, holed], method, missing="gap")
    assert_allclose(found.hurst[:, 0], estimate_mixture(y, method).hurst, atol=1e-3)
    assert_allclose(found.hurst[:, 2], estimate_mixture(y[time], method, time=time).hurst)
    assert np.isnan(found.hurst[:, 1]).all()
    assert not found.separable[1]
    with pytest.raises(ValueError, match="Too few rows"):
        estimate_mixture(y[:20], method)


@pytest.mark.slow
def test_the_choice_between_one_component_and_two():
    one = estimate_mixture(FGN(0.7).sample(2000, 60, 0), white=False, choose=True)
    single = one.n_components == 1
    assert single.mean() > 0.9
    assert (one.hurst[0] == one.hurst[1])[single].all()
    assert 0.7 < np.std((one.hurst - 0.7)[:, single] / one.stderr[:, single]) < 1.3
    y = (FGN(0.2, variance=4.0) + FGN(0.8)).sample(30_000, random_state=0)
    assert estimate_mixture(y, white=False, choose=True).n_components == 2
