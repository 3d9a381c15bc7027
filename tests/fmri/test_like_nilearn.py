import inspect
import pickle

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from nilearn import plotting
from nilearn.glm import first_level, threshold_stats_img
from nilearn.glm.second_level import SecondLevelModel
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skwavelm.exceptions import DataWarning
from skwavelm.fmri import FirstLevelModel

pytestmark = pytest.mark.filterwarnings(
    "ignore::skwavelm.exceptions.NoiseModelWarning", "ignore:.*Generation of a mask"
)


def in_double(img):
    return nib.Nifti1Image(img.get_fdata(caching="unchanged"), img.affine)


@pytest.mark.parametrize("method", ["fit", "compute_contrast"])
def test_the_arguments_are_nilearns(method):
    ours, theirs = (
        list(inspect.signature(getattr(kind, method)).parameters)
        for kind in (FirstLevelModel, first_level.FirstLevelModel)
    )
    assert ours == theirs[: len(ours)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"smoothing_fwhm": 5, "slice_time_ref": 0.5, "hrf_model": "spm + derivative"},
        {"drift_model": "polynomial", "drift_order": 2, "signal_scaling": False},
        {"hrf_model": "fir", "fir_delays": [1, 2], "drift_model": None},
        {"drift_model": None, "high_pass": None},
        {"high_pass": 0, "drift_order": None},
    ],
)
def test_white_noise_gives_nilearns_least_squares(options, study, inside):
    confounds = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)), columns=["u", "v"])
    data = in_double(study.imgs[0]), study.events[0], confounds, np.r_[3:50, 56:120]
    ours, theirs = (
        kind(t_r=2, noise_model="ols", mask_img=study.mask_img, **options).fit(*data)
        for kind in (FirstLevelModel, first_level.FirstLevelModel)
    )
    pd.testing.assert_frame_equal(ours.design_matrices_[0], theirs.design_matrices_[0])
    weights = np.eye(2, ours.design_matrices_[0].shape[1])
    maps = ours.compute_contrast(weights[0] - weights[1], output_type="all")
    for name, img in theirs.compute_contrast(weights[0] - weights[1], output_type="all").items():
        assert_allclose(inside(maps[name]), inside(img), rtol=1e-6, atol=1e-9, err_msg=name)
    joint = (inside(m.compute_contrast(weights, output_type="stat")) for m in (ours, theirs))
    assert_allclose(*joint, rtol=1e-6)


def test_models_and_maps_go_into_nilearns_second_level_and_plots(study, model):
    runs = zip(study.imgs, study.events, "12", strict=True)
    models = [model(subject_label=label).fit(img, events) for img, events, label in runs]
    effects = [one.compute_contrast("a", output_type="effect_size") for one in models]
    from_models = SecondLevelModel().fit(models).compute_contrast(first_level_contrast="a")
    design = pd.DataFrame({"intercept": [1.0, 1.0]})
    from_maps = SecondLevelModel().fit(effects, design_matrix=design).compute_contrast()
    assert_allclose(from_models.get_fdata(), from_maps.get_fdata())
    assert from_maps.get_fdata()[study.effect_imgs["a"].get_fdata() > 0].min() > 1
    axes = Figure().subplots()
    display = plotting.plot_stat_map(effects[0], None, [0], display_mode="z", axes=axes)
    assert display.axes[0].ax.images


def test_the_fdr_threshold_is_nilearns_on_the_same_map(study, fitted):
    z = fitted.compute_contrast("a - b")
    theirs = threshold_stats_img(z, study.mask_img, 0.05, height_control="fdr", two_sided=True)[0]
    ours = fitted.threshold_contrast("a - b").z_score.get_fdata()
    assert ours.min() < 0 < ours.max()
    assert_allclose(ours, theirs.get_fdata())


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_voxels_are_in_the_order_of_the_masker(fitted):
    hurst = fitted.masker_.transform(fitted.noise_map(run=1))
    assert_allclose(np.ravel(hurst), fitted.estimators_[1].hurst_)


def test_residuals_and_predictions_add_up_to_the_scaled_data(study, fitted, inside):
    series = inside(in_double(study.imgs[1]))
    scaled = 100 * (series / series.mean(axis=1, keepdims=True) - 1)
    residuals = inside(fitted.residuals_[1])
    assert_allclose(residuals + inside(fitted.predicted_[1]), scaled, atol=1e-5)
    assert_allclose(inside(fitted.r_square_[1]), 1 - residuals.var(1) / scaled.var(1), atol=1e-5)


def test_a_model_clones_pickles_and_shows_without_reading_its_runs(fitted, monkeypatch):
    with pytest.raises(NotFittedError):
        clone(fitted).compute_contrast("a")
    again = pickle.loads(pickle.dumps(fitted))
    assert_array_equal(*(m.compute_contrast("a; b").get_fdata() for m in (again, fitted)))
    monkeypatch.setattr("skwavelm.fmri._run.RunFit.series", None)
    assert "FirstLevelModel" in fitted._repr_html_()


@pytest.mark.slow
def test_all_spellings_of_a_contrast_agree(study, model):
    fitted = model().fit(study.imgs, study.events)

    def z(*arguments):
        return fitted.compute_contrast(*arguments).get_fdata()

    for same in ([1, -1], np.array([1, -1, 0]), {"a": 1, "b": -1}, ["a - b", [1, -1]]):
        assert_allclose(z(same), z("a - b"))
    for same in (np.eye(2), [["a", "b"]], "a + b; a - b; b"):
        assert_allclose(z(same), z("a; b"), atol=1e-6)
    t, f = (fitted.compute_contrast("a", kind, "stat").get_fdata() for kind in "tF")
    assert_allclose(f, t**2, rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["c"], "no column 'c'"),
        ([["a", "b", "a"]], "has 3 for 2 run"),
        ([np.ones(40)], "does not fit a design of 7 columns"),
        ([[0, 0]], "weights are zero"),
        (["a; b", "t"], "one row"),
        ([["a", "a; b"]], "number of rows"),
        (["a", None, "beta"], "output_type must be"),
    ],
)
def test_unreadable_contrasts_are_refused(arguments, message, fitted):
    with pytest.raises(ValueError, match=message):
        fitted.compute_contrast(*arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"high_pass": None},
        {"high_pass": 0, "drift_model": "gaussian"},
        {"drift_order": None, "drift_model": "polynomial"},
    ],
)
def test_a_drift_model_needs_its_own_option(options, study, model):
    with pytest.raises(ValueError, match=f"needs {next(iter(options))}"):
        model(reports=False, **options).fit(study.imgs[0], study.events[0])


def test_a_number_is_not_taken_as_a_weight_for_the_first_column(fitted):
    with pytest.raises(ValueError, match='write "2" in quotes'):
        fitted.compute_contrast(2)


def test_a_design_saved_with_its_index_gets_a_warning(study, model, fitted, tmp_path):
    fitted.design_matrices_[0].to_csv(tmp_path / "design.csv")
    with pytest.warns(DataWarning, match="index=False"):
        model().fit(study.imgs[0], design_matrices=tmp_path / "design.csv")


def test_the_published_threshold_of_a_probability_map_works_across_runs(fitted, inside):
    maps = {name: inside(m) for name, m in fitted.compute_contrast("a", output_type="all").items()}
    effect, stderr = maps["effect_size"], np.sqrt(maps["effect_variance"])
    size = effect.std(ddof=1) + stats.norm.ppf(0.95) * stderr
    expected = stats.t.cdf((effect - size) / stderr, maps["df"])
    assert_allclose(inside(fitted.posterior_probability("a", "jeong")), expected, rtol=1e-6)
    with pytest.raises(ValueError, match="None or NaN"):
        fitted.posterior_probability("a", None)
