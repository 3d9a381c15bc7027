import pytest

from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel


@pytest.fixture(scope="session")
def study():
    """Two short runs with two conditions. Tests must not change them."""
    return make_fmri((8, 8, 6), 120, n_runs=2, conditions=["a", "b"], effect=3, random_state=0)


@pytest.fixture
def model(study):
    """Make a quick model on the study's mask."""
    defaults = {"noise_model": "fgn", "mask_img": study.mask_img}
    return lambda **options: FirstLevelModel(**defaults | options)


@pytest.fixture(scope="session")
def fitted(study):
    return FirstLevelModel(mask_img=study.mask_img, random_state=0).fit(study.imgs, study.events)


@pytest.fixture
def inside(study):
    """Return a map's values in the study's mask."""
    return lambda img: img.get_fdata()[study.mask_img.get_fdata() > 0]
