import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Ridge

import skwavelm
from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel
from skwavelm.noise import AR
from skwavelm.smoothing import susan_smoother

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")


def dense_runs(fit, study, inside):
    """Yield each run's least-squares estimates of both conditions, their covariance and df."""
    for img, design in zip(study.imgs, fit.design_matrices_, strict=True):
        X, y = design.to_numpy(), inside(img).T
        coef, squares = np.linalg.lstsq(X, y, rcond=None)[:2]
        df = len(X) - X.shape[1]
        yield coef[:2].T, (squares / df)[:, None, None] * np.linalg.inv(X.T @ X)[:2, :2], df


def test_runs_are_combined_as_dense_algebra_says(study, model, inside):
    fit = model(noise_model="ols", signal_scaling=False).fit(study.imgs, study.events)
    coef, covariance, (df, _) = map(np.array, zip(*dense_runs(fit, study, inside), strict=True))
    weight = 1 / covariance[..., 0, 0]
    share = weight / weight.sum(axis=0)
    maps = {k: inside(v) for k, v in fit.compute_contrast("a", output_type="all").items()}
    assert_allclose(maps["effect_size"], (share * coef[..., 0]).sum(axis=0), rtol=1e-7)
    assert_allclose(maps["effect_variance"], (1 + 8 * share.prod(0) / df) / weight.sum(axis=0))
    assert_allclose(maps["df"], df / (share**2).sum(axis=0))
    assert_allclose(maps["p_value"], stats.t.sf(maps["stat"], maps["df"]))

    precision = np.linalg.inv(covariance)
    score = (precision @ coef[..., None]).sum(axis=0)
    wald = (score.transpose(0, 2, 1) @ np.linalg.solve(precision.sum(axis=0), score)).ravel()
    found = inside(fit.compute_contrast("a; b", output_type="stat"))
    assert_allclose(found, wald / 2 / (1 + 8 * share.prod(axis=0) / df), rtol=1e-7)


def assert_rate(p, level, low=0.7, high=1.2):
    error = 3 * np.sqrt(level / len(p))
    assert low * level - error < np.mean(p < level) < high * level + error


@pytest.mark.parametrize("n_runs", [2, pytest.param(10, marks=pytest.mark.slow)])
def test_combined_tests_are_calibrated(n_runs):
    levels = np.linspace(1, 2, n_runs)
    data = make_fmri(
        (24, 24, 20),
        120,
        n_runs=n_runs,
        conditions=["a", "b"],
        effect=0,
        noise_std=levels,
        random_state=0,
    )
    fit = FirstLevelModel(mask_img=data.mask_img).fit(data.imgs, data.events)
    for contrast in ("a - b", "a; b"):
        p = fit.compute_contrast(contrast, output_type="p_value").get_fdata()
        for level in (0.05, 0.005):
            assert_rate(p[data.mask_img.get_fdata() > 0], level)


def test_a_noisy_run_loses_no_detections():
    data = make_fmri((24, 24, 16), n_runs=2, effect=0.5, noise_std=[1, 8], random_state=0)
    active = data.effect_imgs["task"].get_fdata() > 0
    found = []
    for n in (1, 2):
        fit = FirstLevelModel(mask_img=data.mask_img).fit(data.imgs[:n], data.events[:n])
        found.append(fit.threshold_contrast("task").z_score.get_fdata()[active] > 0)
    assert 0.3 < found[0].mean() < 0.95
    # A sign test on the voxels that changed.
    lost, gained = (found[0] & ~found[1]).sum(), (found[1] & ~found[0]).sum()
    assert lost <= gained + 2 * np.sqrt(lost + gained)


@pytest.mark.slow
def test_false_discoveries_stay_under_seven_percent(script):
    table = script("benchmarks/fmri_fdr.py")["study"]("block", 10, (20, 20, 16), ["skwavelm"])
    assert table.loc["skwavelm", ("false", "mean")] < 7
    assert table.loc["skwavelm", ("power", "mean")] > 20


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["GLSRegressor", "ARLSRegressor", "PrewhitenRegressor", "BayesWaveletRegressor"]
)
def test_every_estimator_finds_the_activations(name, study, model, inside):
    fit = model(noise_model=None, estimator=getattr(skwavelm, name)())
    fit.fit(study.imgs, study.events, sample_masks=[np.r_[:50, 54:120], None])
    a, b = (inside(study.effect_imgs[key]) > 0 for key in "ab")
    for contrast, active in (("a", a), ("a; b", a | b)):
        z = inside(fit.compute_contrast(contrast))
        assert z[active].min() > 3.5
        assert abs(z[~active].std() - 1) < 0.25
    assert inside(fit.posterior_probability("a", 1.0))[a].min() > 0.99
    assert 0.6 < inside(fit.noise_map()).mean() < 0.8
    assert np.mean(inside(fit.noise_map("whiteness")) < 0.05) < 0.2


def test_one_run_gets_the_bayesian_regressors_own_posterior(study, model, inside):
    fit = model(noise_model=None, estimator=skwavelm.BayesWaveletRegressor())
    fit.fit(study.imgs[0], study.events[0])
    expected = fit.estimators_[0].posterior_probability("a", threshold=0.3)
    assert_allclose(inside(fit.posterior_probability("a", 0.3)), expected)


@pytest.mark.slow
def test_several_runs_multiply_their_posteriors(study, model, inside):
    fit = model(noise_model=None, estimator=skwavelm.BayesWaveletRegressor())
    fit.fit(study.imgs, study.events)
    found, voxel = inside(fit.posterior_probability("a", 0.1)), 3
    series = [run.series(fit._elements)[:, voxel] for run in fit._runs]
    edges = 0.1 + 0.004 * np.arange(-750, 751)
    mass = 1
    for y, design, whole in zip(series, fit.design_matrices_, fit.estimators_, strict=True):
        copies = clone(whole).fit(design, np.tile(y[:, None], len(edges)))
        mass = mass * -np.diff(copies.posterior_probability("a", edges))
    assert 0.01 < found[voxel] < 0.99
    assert found[voxel] == pytest.approx(mass[750:].sum() / mass.sum(), abs=5e-4)


def test_the_map_of_effective_samples(study, model, inside):
    fit = model(noise_model="ar1").fit(study.imgs[0], study.events[0])
    phi = fit.estimators_[0].ar_coef_[:, 0]
    assert_allclose(inside(fit.noise_map("effective_samples")), 120 * (1 - phi) / (1 + phi), 1e-3)


def test_a_smoother_shares_the_noise_between_neighbours(study, model, inside):
    smoother = susan_smoother(np.ones((8, 8, 6)), study.mask_img.get_fdata(), threshold=np.inf)
    variances = []
    for shared in (None, smoother):
        fit = model(noise_model=None, estimator=skwavelm.PrewhitenRegressor(smoother=shared))
        fit.fit(study.imgs, study.events)
        variances.append(inside(fit.compute_contrast("a", output_type="effect_variance")))
    assert np.log(variances[1]).std() < 0.9 * np.log(variances[0]).std()


def test_other_regressors_are_refused(study, model):
    with pytest.raises(ValueError, match="regressor of skwavelm"):
        model(noise_model=None, estimator=Ridge()).fit(study.imgs, study.events)


@pytest.mark.parametrize("drift", ["cosine+trend", "gaussian"])
def test_a_filter_removes_a_ramp(drift, study, model, inside):
    img = study.imgs[0]
    tilted = type(img)(img.get_fdata() + np.linspace(-50, 50, 120), img.affine, img.header)
    maps = [
        model(drift_model=drift).fit(i, study.events[0]).compute_contrast("a")
        for i in (img, tilted)
    ]
    assert_allclose(*map(inside, maps), atol=1e-3)


def test_whiteness_allows_for_the_regressors_and_notices_a_wrong_model():
    data = make_fmri((16, 16, 12), 150, hurst=0.85, random_state=0)
    confounds, brain = AR(0.8).sample(150, 24, 0), data.mask_img.get_fdata() > 0
    right, wrong = (
        FirstLevelModel(noise_model=noise)
        .fit(data.imgs, data.events, columns)
        .noise_map("whiteness")
        for noise, columns in (("fgn", confounds), ("ols", None))
    )
    assert_rate(right.get_fdata()[brain], 0.05, high=1.5)
    assert np.mean(wrong.get_fdata()[brain] < 0.05) > 0.8


@pytest.mark.parametrize("method", ["bonferroni", "max", "cluster"])
@pytest.mark.parametrize("contrast", ["a - b", pytest.param("a; b", marks=pytest.mark.slow)])
def test_family_wise_thresholds_find_the_activations(method, contrast, study, fitted, inside):
    z, p = map(inside, fitted.threshold_contrast(contrast, method, alpha=0.01, n_resamples=199))
    active = inside(study.effect_imgs["a"]) + inside(study.effect_imgs["b"]) > 0
    assert (z[active] != 0).all()
    assert np.count_nonzero(z[~active]) <= (method == "cluster")  # a neighbour may join one
    assert ((p <= 0.01) == (z != 0)).all()


def test_one_side_finds_no_negative_effect(fitted):
    for method in ("fdr", "max"):
        found = fitted.threshold_contrast("a - b", method, two_sided=False, n_resamples=99)
        assert found.z_score.get_fdata().min() == 0 < found.z_score.get_fdata().max()


def test_too_few_resamples_are_refused(fitted):
    with pytest.raises(ValueError, match="at least 20"):
        fitted.threshold_contrast("a", "max", n_resamples=9)


@pytest.mark.slow
def test_permutations_control_the_family_wise_error_with_unequal_runs():
    rng, smallest = np.random.default_rng(0), []
    for _ in range(100):
        data = make_fmri((8, 8, 6), 100, n_runs=2, effect=0, noise_std=[1, 4], random_state=rng)
        fit = FirstLevelModel(noise_model="fgn", mask_img=data.mask_img, random_state=rng)
        found = fit.fit(data.imgs, data.events).threshold_contrast("task", "max", n_resamples=99)
        smallest.append(found.p_adjusted.get_fdata().min())
    assert_rate(np.array(smallest), 0.055, high=1)
    assert_rate(np.array(smallest), 0.505, high=1)
