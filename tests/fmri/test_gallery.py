"""What the scripts in nilearn's gallery ask of a model, on simulated data.

Those on two runs and on least-squares-all beta series are among the tests of nilearn's inputs and
of BIDS.
"""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from nilearn import image, masking, plotting, reporting
from nilearn.datasets import load_fsaverage, load_fsaverage_data
from nilearn.glm import threshold_stats_img
from nilearn.glm.first_level import make_first_level_design_matrix
from nilearn.maskers import NiftiSpheresMasker
from nilearn.surface import SurfaceImage

from skwavelm.datasets import write_bids_study
from skwavelm.fmri import FirstLevelModel, SecondLevelModel, first_level_from_bids
from tests.fmri.test_reports import save_glm_to_bids

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gallery") / "study"
    return write_bids_study(folder, 4, shape=(8, 8, 6), effect=3, random_state=0)


def assert_finds(z, truth):
    active, z = truth.get_fdata() > 0, z.get_fdata()
    assert np.median(z[active]) > 2.5
    assert np.median(np.abs(z[~active & (z != 0)])) < 1.5


def centre(truth):
    return nib.affines.apply_affine(truth.affine, np.argwhere(truth.get_fdata())[0])


def test_one_run_thresholded_and_tabulated(study):
    run = image.concat_imgs(nib.four_to_three(study.imgs[0]))
    model = FirstLevelModel(t_r=2, noise_model="ar1", standardize=False, hrf_model="spm")
    design = model.fit(run, study.events[0]).design_matrices_[0]
    plotting.plot_design_matrix(design)
    plotting.plot_contrast_matrix(weights := np.eye(design.shape[1])[:2], design)
    z = model.compute_contrast(weights)
    clean, limit = threshold_stats_img(z, alpha=0.05, height_control="fdr", cluster_threshold=2)
    assert clean.get_fdata()[study.effect_imgs["b"].get_fdata() > 0].all()
    assert reporting.get_clusters_table(z, limit)["Peak Stat"].max() == z.get_fdata().max()


def test_a_seed_as_the_regressor(study):
    truth, options = study.effect_imgs["a"], {"low_pass": 0.1, "high_pass": 0.01, "t_r": 2}
    seed = NiftiSpheresMasker([centre(truth)], **options).fit_transform(study.imgs[0])
    design = make_first_level_design_matrix(2.0 * np.arange(120), add_regs=seed)
    model = FirstLevelModel(verbose=1).fit(run_imgs=study.imgs[0], design_matrices=design)
    weights = np.eye(design.shape[1], dtype=int)[0]
    assert_finds(model.compute_contrast(weights, output_type="z_score"), truth)
    page = model.generate_report({"seed": weights}, title="Network", plot_type="glass")
    assert "Contrast: seed" in str(page)


@pytest.mark.parametrize(
    "options",
    [
        {"hrf_model": "fir", "fir_delays": [1, 2, 3]},
        {"drift_model": None, "noise_model": "ar3"},
        {"drift_model": "polynomial", "drift_order": 5},
        {"hrf_model": "spm + derivative + dispersion", "slice_time_ref": 0.5, "high_pass": 0.008},
    ],
)
def test_the_options_of_the_design(study, options):
    confounds = pd.DataFrame(np.random.default_rng(0).normal(size=(120, 2)))
    model = FirstLevelModel(2, **options)
    model.fit(study.imgs[0], study.events[0], confounds, sample_masks=np.arange(3, 120))
    names = model.design_matrices_[0].columns
    weights = 1.0 * np.array([name == "a" or name.startswith("a_delay") for name in names])
    assert_finds(model.compute_contrast(weights), study.effect_imgs["a"])


def test_predictions_and_residuals_at_a_peak(study):
    truth, mask = study.effect_imgs["a"], masking.compute_background_mask(study.imgs[0])
    run = image.clean_img(study.imgs[0], standardize=None)
    model = FirstLevelModel(t_r=2, signal_scaling=False, mask_img=mask, minimize_memory=False)
    model.fit(run, study.events[0])
    assert_finds(model.compute_contrast("a", stat_type="F"), truth)
    at_peak = NiftiSpheresMasker([centre(truth)]).fit_transform
    parts = at_peak(model.predicted[0]) + at_peak(model.residuals[0])
    np.testing.assert_allclose(parts, at_peak(run), atol=1e-3)
    assert model.r_square[0].get_fdata()[truth.get_fdata() > 0].min() > 0.3


def test_two_runs_that_were_resampled_with_designs_of_their_own(study):
    moved = study.imgs[1].as_reoriented([[0, -1], [1, 1], [2, 1]])
    runs = [study.imgs[0], image.resample_to_img(moved, study.imgs[0], "nearest")]
    designs = [
        make_first_level_design_matrix(2.0 * np.arange(120), events, "spm + derivative")
        for events in study.events
    ]
    model = FirstLevelModel().fit(runs, design_matrices=designs)
    assert_finds(model.compute_contrast(np.eye(designs[0].shape[1])[0]), study.effect_imgs["a"])


def test_an_array_of_conditions_is_reported_one_by_one(study, tmp_path):
    run = image.index_img(study.imgs[0], np.ones(120, bool))
    model = FirstLevelModel(t_r=2, mask_img=study.mask_img, smoothing_fwhm=4, memory=tmp_path)
    conditions = study.events[0].trial_type.unique()
    page = model.fit(run, events=study.events[0]).generate_report(conditions, bg_img=study.mask_img)
    assert all(f"Contrast: {name}<" in str(page) for name in "ab")


def test_a_sample_mask_that_leaves_hardly_more_volumes_than_regressors(study):
    rng = np.random.default_rng(0)
    events = pd.DataFrame(
        {"onset": 2.9 * np.arange(80), "duration": 1, "trial_type": rng.permutation(80) % 10}
    )
    model = FirstLevelModel(2, hrf_model="spm + derivative", high_pass=0.013)
    model.fit(study.imgs[0], events=events, sample_masks=np.arange(50, 80))
    assert model.design_matrices_[0].shape == (30, 27)


def test_a_surface_over_its_sulci(study, fitted, tmp_path):
    series = np.random.default_rng(0).normal(100, 1, (2, 10242, 120))
    series[0, :50] += 3 * fitted.design_matrices_[0].a.to_numpy()
    run = SurfaceImage(load_fsaverage()["pial"], {"left": series[0], "right": series[1]})
    model = FirstLevelModel(t_r=2, hrf_model="glover + derivative", noise_model="ar1")
    z = model.fit(run_imgs=run, events=study.events[0]).compute_contrast("a", stat_type="t")
    assert z.data.parts["left"][:50].min() > 4
    sulci = load_fsaverage_data(data_type="sulcal", mesh_type="inflated")
    options = {"threshold": 4, "height_control": None, "bg_img": sulci}
    save_glm_to_bids(model, {"a": "a"}, prefix="sub-01", out_dir=tmp_path, **options)
    assert "of 20,484 vertices" in next(tmp_path.rglob("*report.html")).read_text("utf-8")
    assert len(list(tmp_path.rglob("*stat-z_*.gii"))) == 2
    with pytest.raises(ValueError, match="background has 20,484 vertices"):
        fitted.generate_report("a", bg_img=sulci)


def test_a_bids_subject_with_another_design_is_exported(bids, tmp_path):
    [model, *_], [imgs, *_], [events, *_], _ = first_level_from_bids(
        bids.path, bids.task, bids.space, smoothing_fwhm=3.0, n_jobs=2, verbose=0
    )
    model.minimize_memory = False
    design = make_first_level_design_matrix(2.0 * np.arange(120), events[0])
    z = model.fit(imgs, design_matrices=[design]).compute_contrast("task")
    assert model.masker_.transform(z).size == model.n_elements_
    save_glm_to_bids(model, contrasts="task", contrast_types={"task": "t"}, out_dir=tmp_path)
    exported = nib.load(next(tmp_path.rglob("sub-01*stat-z_*")))
    np.testing.assert_allclose(exported.get_fdata(), z.get_fdata())

    halved = [events[0].assign(modulation=0.5)]
    sizes = [
        model.fit(imgs, events=one).compute_contrast("task", output_type="effect_size").get_fdata()
        for one in (events, halved)
    ]
    np.testing.assert_allclose(sizes[1], 2 * sizes[0], atol=1e-3)
    assert "Contrast: task" in str(model.generate_report(["task"], height_control=None))


def test_a_bids_study_with_a_smoothed_group(bids):
    models, *data = first_level_from_bids(bids.path, bids.task, img_filters=[("desc", "preproc")])
    for model, *own in zip(models, *data, strict=True):
        model.fit(*own)
    group = SecondLevelModel(smoothing_fwhm=3.0, n_jobs=2).fit(models)
    assert_finds(group.compute_contrast(first_level_contrast="task"), bids.effect_imgs["task"])


def test_a_beta_series_with_a_model_for_each_trial(bids):
    models, imgs, events, _ = first_level_from_bids(bids.path, bids.task)
    parameters, betas = models[0].get_params(), []
    for row in range(3):
        trials = events[0][0].copy()
        trials.loc[row, "trial_type"] = name = f"task__{row:03d}"
        model = FirstLevelModel(**parameters).fit(imgs[0][0], trials)
        betas.append(model.compute_contrast(name, output_type="effect_size"))
    active = image.concat_imgs(betas).get_fdata()[bids.effect_imgs["task"].get_fdata() > 0]
    assert active.mean() == pytest.approx(bids.subject_effects[0], abs=0.7)
