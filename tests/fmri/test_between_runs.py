import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from numpy.testing import assert_allclose
from scipy import linalg, stats

from skwavelm.exceptions import DataWarning
from skwavelm.fmri import FirstLevelModel
from skwavelm.noise import FGN

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

N = 120
EVENTS = pd.DataFrame({"onset": np.arange(8, 230, 28.0), "duration": 12.0})
EVENTS["trial_type"] = list("abababab")
DESIGN = make_first_level_design_matrix(2.0 * np.arange(N), EVENTS, "glover", None)


def fit(levels, count, effects=None, labels=None, noise="auto", seed=0, uneven=0):
    """Fit runs in which a and b have the same large effects. `uneven` varies each voxel's noise."""
    rng, imgs = np.random.default_rng(seed), []
    for level, effect in zip(levels, effects or [2] * len(levels), strict=True):
        y = FGN(0.7).sample(N, count, rng) * level * np.exp(uneven * rng.normal(size=count))
        y += np.outer(DESIGN.a + 0.5 * DESIGN.b, effect * np.ones(count))
        imgs.append(nib.Nifti1Image(y.T.reshape(-1, 4, 1, N), np.eye(4)))
    events = [EVENTS.assign(trial_type=EVENTS.trial_type + s) for s in labels or [""] * len(imgs)]
    options = {"mask_img": False, "signal_scaling": False, "random_state": rng}
    return FirstLevelModel(2, noise_model=noise, **options).fit(imgs, events)


def values(model, contrast, kind="z_score"):
    return model.compute_contrast(contrast, output_type=kind).get_fdata().ravel()


@pytest.mark.parametrize("levels", [(1, 1.5), pytest.param((1, 3, 2, 1), marks=pytest.mark.slow)])
def test_equal_effects_do_not_differ(levels):
    half = len(levels) // 2
    model = fit(levels, 4000, labels=["_pre"] * half + ["_post"] * half)
    for contrast in (
        "a_post - a_pre",
        "a_post - b_post - (a_pre - b_pre)",
        "a_post - a_pre; b_post - b_pre",
        [[-1]] * half + [[1]] * half,
        [-np.eye(2)] * half + [np.eye(2)] * half,
    ):
        p = values(model, contrast, "p_value")
        assert 0.04 < np.mean(p < 0.05) < 0.06, contrast
        assert np.mean(p < 0.001) < 0.0025
    assert not model.threshold_contrast(contrast, alpha=0.01).z_score.get_fdata().any()


def test_a_list_is_the_mean_and_identical_contrasts_keep_their_count():
    model = fit((1, 2, 3), 8, noise="ols")
    both, last = ([[1], [1], [0]], [[0], [0], [1]])
    effect, variance, df = (
        [values(model, part, kind) for part in (both, last)]
        for kind in ("effect_size", "effect_variance", "df")
    )
    contrast, parts = ["a", [1], "-a"], np.array(variance) * [[4 / 9], [1 / 9]]
    assert_allclose(values(model, contrast, "effect_size"), (2 * effect[0] - effect[1]) / 3)
    assert_allclose(values(model, contrast, "effect_variance"), parts.sum(axis=0))
    assert_allclose(values(model, contrast, "df"), parts.sum(0) ** 2 / (parts**2 / df).sum(0))
    as_f = model.compute_contrast(contrast, "F", "all")
    assert_allclose(as_f["stat"].get_fdata().ravel(), values(model, contrast, "stat") ** 2)
    assert_allclose(as_f["df"].get_fdata().ravel(), values(model, contrast, "df"))
    assert_allclose(values(model, ["a"] * 3), values(model, "a"))


@pytest.mark.parametrize(
    ("contrast", "rows"),
    [
        ("a2 - a1; b2 - b1", [[-1, 0, 1, 0], [0, -1, 0, 1]]),
        ("a1; a2; b2 - a1; b2 + a2", [[1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]),
        ([[[1, 0], [0, 0]], [[0, 0], [0, 1]]], [[1, 0, 0, 0], [0, 0, 0, 1]]),
    ],
)
def test_f_between_runs_is_the_dense_wald_test(contrast, rows):
    model, rows = fit((1, 2), 4, labels="12", noise="ols"), np.array(rows)
    coef, blocks = [], []
    for run in model._runs:
        X = run.design.to_numpy()
        found, squares = np.linalg.lstsq(X, run.series(model._elements), rcond=None)[:2]
        coef.append(found[:2])
        blocks.append(np.multiply.outer(squares / (N - X.shape[1]), linalg.inv(X.T @ X)[:2, :2]))
    for voxel, stat in enumerate(values(model, contrast, "stat")):
        effect = rows @ np.vstack(coef)[:, voxel]
        covariance = rows @ linalg.block_diag(*(block[voxel] for block in blocks)) @ rows.T
        assert_allclose(stat, effect @ linalg.solve(covariance, effect) / len(rows))


@pytest.mark.parametrize("contrast", [["a", "-a"], ["a; b", "-a; -b"]])
@pytest.mark.parametrize("method", ["max", pytest.param("cluster", marks=pytest.mark.slow)])
def test_permutations_find_a_change_and_not_what_the_runs_share(contrast, method):
    changed = np.arange(200) < 8
    model = fit((1, 1.5), 200, [20 + 12 * changed, 20], noise="fgn", uneven=0.3)
    found = model.threshold_contrast(contrast, method, alpha=0.01, n_resamples=99).z_score
    assert ((found.get_fdata().ravel() > 0) == changed).all()
    assert found.get_fdata().min() == 0


@pytest.mark.slow
def test_permutations_between_runs_control_the_family_wise_error():
    smallest = []
    for seed in range(20):
        model = fit((1, 2), 40, [5, 5], "12", "fgn", seed, uneven=0.3)
        found = model.threshold_contrast("a2 - a1", "max", n_resamples=39)
        smallest.append(found.p_adjusted.get_fdata().min())
    assert stats.kstest(smallest, "uniform", alternative="greater").pvalue > 0.01
    assert np.median(smallest) < 0.75


def test_a_voxel_that_one_side_lacks_has_no_test(study, model):
    data = np.array(study.imgs[1].dataobj)
    data[4, 4, 3] = 0
    imgs = [study.imgs[0], nib.Nifti1Image(data, study.imgs[1].affine)]
    with pytest.warns(DataWarning, match="some runs"):
        fitted = model(t_r=2).fit(imgs, study.events)
    for contrast in (["a", "-a"], ["a; b", "-a; -b"]):
        assert fitted.compute_contrast(contrast, None, "p_value").get_fdata()[4, 4, 3] == 1
        found = fitted.threshold_contrast(contrast, "max", n_resamples=19)
        assert found.p_adjusted.get_fdata()[4, 4, 3] == 1


def test_a_side_that_cannot_be_estimated_is_not_dropped(study, model):
    silent = study.events[1].assign(modulation=lambda table: table.trial_type != "a")
    with pytest.raises(ValueError, match="not estimable"):
        model().fit(study.imgs, [study.events[0], silent]).compute_contrast(["a", "-a"])


def test_impulses_at_different_repetition_times_get_a_warning(study, model):
    slower = nib.Nifti1Image(study.imgs[1].dataobj, study.imgs[1].affine, study.imgs[1].header)
    slower.header.set_zooms((3, 3, 3, 3))
    with pytest.warns(DataWarning, match="range from 2 to 3 s"):
        model().fit([study.imgs[0], slower], [e.assign(duration=0) for e in study.events])
