import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skwavelm import PrewhitenRegressor
from skwavelm.datasets import make_design
from skwavelm.noise import AR
from skwavelm.smoothing import susan_smoother
from tests.support import traced_memory


@pytest.mark.parametrize(
    ("shape", "size"), [((30,), 1), ((9, 1, 7), 1.5), ((6, 7, 5), (1, 1.2, 2.5))]
)
def test_weights_follow_the_formula(shape, size):
    rng = np.random.default_rng(0)
    image, mask = rng.integers(0, 9, shape, np.uint8), rng.random(shape) < 0.7
    places, brightness = np.argwhere(mask) * size, image[mask].astype(float)
    squares = ((places[:, None] - places) ** 2).sum(axis=2) / 1.7**2
    dense = np.exp(-squares / 2 - (brightness[:, None] - brightness) ** 2 / 8) * (squares <= 6.25)
    dense /= dense.sum(axis=1, keepdims=True)
    smoother = susan_smoother(image, mask, sigma=1.7, voxel_size=size, threshold=2)
    smoother = pickle.loads(pickle.dumps(smoother))
    assert_allclose(smoother @ np.eye(len(dense)), dense, atol=1e-14)
    assert_allclose(smoother.T @ brightness, dense.T @ brightness)


def test_tissues_keep_their_own_autocorrelation():
    rng = np.random.default_rng(0)
    grey = np.indices((16, 16))[0] // 2 % 2 == 0
    y = np.where(grey.ravel(), AR(0.5).sample(200, 256, rng), AR(0.0).sample(200, 256, rng))
    image, X = 100 + 30 * grey + rng.normal(size=grey.shape), make_design(200)

    def error(smoother):
        found = PrewhitenRegressor(smoother=smoother).fit(X, y).autocorr_[:, 1]
        return np.std(found - 0.5 * grey.ravel())

    assert error(susan_smoother(image)) < error(None) / 3
    assert error(susan_smoother(image, threshold=np.inf)) > 2 * error(None)


def test_a_flat_image_is_smoothed_and_the_weights_are_never_held_at_once():
    smoother = susan_smoother(np.ones((30, 30, 30)))  # 515 neighbours: over 130 MB of weights
    with traced_memory() as memory:
        smoothed = smoother @ np.random.default_rng(0).normal(size=30**3)
    assert smoothed.std() < 0.1
    assert memory.peak < 20e6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": np.ones(4)}, r"\(4, 4\) and \(4,\)"),
        ({"mask": np.zeros((4, 4))}, "mask is empty"),
        ({"image": np.where(np.eye(4), np.nan, 1)}, "4 NaN"),
        ({"voxel_size": (1, 1, 1)}, "each of the 2 axes"),
        ({"sigma": 0}, "must be positive"),
        ({"sigma": (1, 2)}, "set voxel_size"),
        ({"threshold": "auto"}, "must be positive numbers"),
        ({"image": "mean.nii.gz", "mask": "mask.nii.gz"}, "must be arrays"),
        ({"image": np.ma.masked_equal(np.eye(4), 1)}, "4 NaN"),
        ({"threshold": np.nan}, "must be positive"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        susan_smoother(**{"image": np.ones((4, 4)), **options})
