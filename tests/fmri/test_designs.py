import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skwavelm.datasets import make_events, make_fmri
from skwavelm.fmri import FirstLevelModel, gamma_hrf, glover1999_hrf, poisson_hrf

TIME = np.arange(0, 32, 0.02)


def test_the_poisson_response_is_the_distribution_at_whole_seconds():
    assert_allclose(poisson_hrf(1, 1, lam=8), stats.poisson.pmf(np.arange(32), 8), rtol=1e-8)


def test_the_gamma_response_has_the_published_mean_and_variance():
    response = gamma_hrf(1)
    assert_allclose([response @ TIME, response @ (TIME - 6) ** 2], [6, 9], rtol=1e-3)


def test_glovers_response_is_the_difference_of_two_peaks():
    peak, dip = TIME**5 * np.exp(-TIME / 1.1), TIME**12 * np.exp(-TIME / 0.9)
    expected = peak / peak.max() - 0.4 * dip / dip.max()
    assert_allclose(glover1999_hrf(1), expected / expected.sum(), atol=1e-12)


@pytest.mark.parametrize(
    "call", [lambda: poisson_hrf(0), lambda: gamma_hrf(2, std=7), lambda: gamma_hrf(2000, 1)]
)
def test_impossible_responses_are_refused(call):
    with pytest.raises(ValueError, match=r"positive|infinite|in seconds"):
        call()


@pytest.mark.parametrize(("name", "response"), [("poisson", poisson_hrf), ("gamma", gamma_hrf)])
def test_a_named_response_gives_the_convolution_under_the_condition_name(
    name, response, study, model
):
    design = model(hrf_model=name).fit(study.imgs[0], study.events[0]).design_matrices_[0]
    fine = np.arange(0, 240, 0.04)
    expected = np.convolve((fine % 120 >= 30) & (fine % 120 < 60), response(2))[: len(fine) : 50]
    assert_allclose(design["a"], expected, atol=0.01)


def test_the_four_designs_have_the_published_intervals():
    gaps = {
        design: np.diff(make_events(30_000, design, random_state=0).onset)
        for design in ("block", "fixed", "jittered", "random")
    }
    assert_allclose(gaps["block"], 60)
    assert_allclose(gaps["fixed"], 15)
    assert stats.kstest(gaps["jittered"], stats.uniform(13.5, 3).cdf).pvalue > 0.01
    assert stats.kstest(gaps["random"], stats.truncnorm(-2, np.inf, 6, 2).cdf).pvalue > 0.01


def test_simulated_runs_hold_what_they_claim():
    data = make_fmri((10, 10, 8), 400, effect=2, noise_std=0.5, random_state=0)
    model = FirstLevelModel(noise_model="fgn", drift_model=None).fit(data.imgs, data.events)
    brain = data.mask_img.get_fdata() > 0
    assert_array_equal(model.mask_img_.get_fdata() > 0, brain)
    error = model.noise_map().get_fdata() - data.hurst_img.get_fdata()
    assert abs(error[brain].mean()) < 0.01
    assert error[brain].std() < 0.045
    truth = data.effect_imgs["task"].get_fdata()
    effect = model.compute_contrast("task", output_type="effect_size").get_fdata()
    assert_allclose(effect[truth > 0].mean(), 2, rtol=0.04)
    assert_allclose(np.median(model.noise_map("noise_variance").get_fdata()[brain]), 0.25, 0.05)


def test_simulated_short_events_follow_the_models_regressor():
    data = make_fmri((6, 6, 6), 60, design="random", effect=100, noise_std=0.01, random_state=0)
    model = FirstLevelModel(noise_model="ols", mask_img=data.mask_img).fit(data.imgs, data.events)
    voxels = data.imgs[0].get_fdata()[data.effect_imgs["task"].get_fdata() > 0]
    assert_allclose(voxels.mean(axis=0) / 1000 - 1, model.design_matrices_[0]["task"], atol=1e-3)


@pytest.mark.parametrize(
    "options", [{"design": "x"}, {"noise_std": [1, 2]}, {"shape": (4, 4)}, {"n_volumes": 5}]
)
def test_impossible_runs_are_refused(options):
    with pytest.raises(ValueError, match=r"need|must be"):
        make_fmri(**options)


@pytest.mark.slow
def test_importing_the_datasets_loads_no_extra():
    code = "import sys, skwavelm.datasets; assert not {'nilearn', 'nibabel'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
