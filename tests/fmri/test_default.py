import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwavelm import WLSRegressor
from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel


@pytest.fixture(scope="module")
def study():
    return make_fmri((10, 10, 8), 120, effect=1.5, random_state=0)


def fit(study, brighter=0.0, **options):
    values = study.imgs[0].get_fdata().copy()
    values[..., :3] *= 1 + brighter * np.array([1, 0.6, 0.3])
    img = nib.Nifti1Image(values, study.imgs[0].affine)
    return FirstLevelModel(2.0, mask_img=study.mask_img, **options).fit(img, study.events)


@pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")
def test_three_bright_first_volumes_cost_little_in_tests_and_permutations(study):
    active = study.effect_imgs["task"].get_fdata() > 0
    unweighted = WLSRegressor("auto", pool=True, robust="errors")
    models = fit(study), fit(study, 0.3), fit(study, 0.3, estimator=unweighted)
    clean, bright, plain = (
        np.median(model.compute_contrast("task").get_fdata()[active]) for model in models
    )
    assert bright > 0.9 * clean > 1.5 * plain
    found = models[1].set_params(random_state=0).threshold_contrast("task", "max", n_resamples=99)
    assert (found.z_score.get_fdata()[active] > 0).mean() > 0.8
    assert np.count_nonzero(found.z_score.get_fdata()[~active]) <= 1


def test_on_steady_noise_the_default_is_a_pool_without_weights(study):
    pool = WLSRegressor("auto", pool=True, robust="errors")
    ours, expected = (fit(study, estimator=e).compute_contrast("task") for e in (None, pool))
    assert_allclose(ours.get_fdata(), expected.get_fdata())


@pytest.mark.slow
def test_real_resting_voxels_keep_the_level_and_beat_nilearn(data, script):
    found = script("benchmarks/fmri_power.py")["cell"](
        "ABIDE 1", 64, "short blocks", 6, 1500, ["default"]
    )
    assert found["false", "default"] < 2.5
    assert found["power", "default"] > found["power", "nilearn"]
