import json
import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import image
from nilearn.glm import first_level
from nilearn.glm.second_level import SecondLevelModel
from nilearn.maskers import NiftiSpheresMasker
from numpy.testing import assert_allclose

from skwavelm.exceptions import DataWarning
from skwavelm.fmri import FirstLevelModel, first_level_from_bids

pytestmark = pytest.mark.filterwarnings(
    "ignore::skwavelm.exceptions.NoiseModelWarning",
    "ignore:.*Generation of a mask",
    "ignore::FutureWarning",
)
MNI = "space-MNI152NLin2009cAsym"


@pytest.fixture(scope="module")
def root(study, tmp_path_factory):
    """Two subjects with two runs, in two spaces and on a surface."""
    root, rng = tmp_path_factory.mktemp("bids"), np.random.default_rng(0)
    (root / "task-x_bold.json").write_text('{"RepetitionTime": 2.0}')
    for subject in ("sub-01", "sub-02"):
        raw, made = root / subject / "func", root / "derivatives/prep" / subject / "func"
        raw.mkdir(parents=True), made.mkdir(parents=True)
        for run, (img, events) in enumerate(zip(study.imgs, study.events, strict=True), 1):
            stem = f"{subject}_task-x_run-{run}"
            events.to_csv(raw / f"{stem}_events.tsv", sep="\t", index=False)
            noisy = img.get_fdata(caching="unchanged") * rng.normal(1, 0.002, img.shape)
            for space in (MNI, "space-T1w"):
                nib.Nifti1Image(noisy, img.affine).to_filename(
                    made / f"{stem}_{space}_desc-preproc_bold.nii.gz"
                )
            (made / f"{stem}_{MNI}_desc-preproc_bold.json").write_text(json.dumps({"StartTime": 1}))
            study.mask_img.to_filename(made / f"{stem}_{MNI}_desc-brain_mask.nii.gz")
            motion = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
            table = pd.DataFrame(rng.normal(size=(120, 6)), columns=motion)
            table["framewise_displacement"] = np.r_[np.nan, rng.uniform(0, 0.1, 119)]
            table.loc[50, "framewise_displacement"] = 2
            table["std_dvars"] = rng.uniform(0.9, 1.1, 120)
            name = made / f"{stem}_desc-confounds_timeseries"
            table.to_csv(f"{name}.tsv", sep="\t", index=False, na_rep="n/a")
            name.with_suffix(".json").write_text("{}")
    return root


def test_the_files_and_settings_are_nilearns(root):
    options = {"derivatives_folder": "derivatives/prep", "smoothing_fwhm": 4}
    ours = first_level_from_bids(root, "x", img_filters=[("desc", "preproc")], **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it finds no repetition time among the derivatives
        theirs = first_level.first_level_from_bids(root, "x", t_r=2, **options)
    assert ours[1] == theirs[1]
    pd.testing.assert_frame_equal(ours[2][1][1], theirs[2][1][1], check_dtype=False)
    pd.testing.assert_frame_equal(ours[3][1][1][1:], theirs[3][1][1][1:])
    assert not ours[3][0][0].isna().any(axis=None)
    for name in ("t_r", "slice_time_ref", "subject_label", "smoothing_fwhm"):
        assert getattr(ours[0][1], name) == getattr(theirs[0][1], name)
    assert isinstance(ours[0][0], FirstLevelModel)
    assert ours[0][0].noise_model is None


def test_the_models_go_to_the_second_level(root, study):
    found = first_level_from_bids(root, "x", mask_img="derivatives", noise_model="fgn")
    models = [model.fit(*arguments) for model, *arguments in zip(*found, strict=True)]
    assert_allclose(models[0].mask_img_.get_fdata(), study.mask_img.get_fdata())
    group = SecondLevelModel().fit(models)
    effect = group.compute_contrast(first_level_contrast="a", output_type="effect_size")
    assert effect.get_fdata()[study.effect_imgs["a"].get_fdata() > 0].min() > 1


def test_volumes_that_a_strategy_censors_are_not_forgotten(root, inside):
    options = {"confounds_strategy": ("motion", "scrub"), "confounds_motion": "basic"}
    [model], [imgs], [events], [confounds] = first_level_from_bids(
        root, "x", sub_labels=["sub-02"], noise_model="ols", **options
    )
    spiked = model.fit(imgs, events, confounds).compute_contrast("a")
    model.fit(imgs, events, [t.iloc[:, :6] for t in confounds], [np.arange(120) != 50] * 2)
    assert_allclose(inside(spiked), inside(model.compute_contrast("a")), atol=0.02)
    assert first_level_from_bids(root, "x", confounds_strategy=None)[3] == [None, None]


def test_what_is_absent_is_named(root):
    with pytest.warns(DataWarning, match="no subject 1"):
        assert len(first_level_from_bids(root, "x", exclude_subjects=["1", "02"])[0]) == 1
    with pytest.raises(ValueError, match="sub-01 has no BOLD series with task-y"):
        first_level_from_bids(root, "y")
    with pytest.raises(ValueError, match="Set derivatives_folder"):
        first_level_from_bids(root, "x", derivatives_folder="nowhere")
    with pytest.raises(TypeError, match="smothing"):
        first_level_from_bids(root, "x", smothing=3)


def test_both_hemispheres_become_one_image(tmp_path):
    (folder := tmp_path / "derivatives/sub-1/func").mkdir(parents=True)
    (tmp_path / "bold.json").write_text('{"RepetitionTime": 3}')
    (tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n3\t3\tNone\n")
    for level, side in enumerate("LR"):
        arrays = [nib.gifti.GiftiDataArray(np.full(10242, level, np.float32))] * 4
        name = f"sub-1_task-x_hemi-{side}_space-fsaverage5_bold.func.gii"
        nib.GiftiImage(darrays=arrays).to_filename(folder / name)
    [model], [[img]], [[events]], _ = first_level_from_bids(tmp_path, "x", "fsaverage5")
    assert (model.t_r, img.shape, events.trial_type[0]) == (3, (20484, 4), "None")
    assert [img.data.parts[side].mean() for side in ("left", "right")] == [0, 1]


def test_the_calls_of_nilearns_example_on_beta_series(root, study):
    models, imgs, events, _ = first_level_from_bids(root, "x", "T1w", n_jobs=2, noise_model="fgn")
    trials = events[0][0].copy()
    for row, trial in trials.iterrows():
        trials.loc[row, "trial_type"] = f"{trial.trial_type}__{row:03d}"
    model = FirstLevelModel(**models[0].get_params()).fit(imgs[0][0], trials)
    names = [name for name in model.design_matrices_[0] if name.startswith("a__")]
    betas = image.concat_imgs([model.compute_contrast(n, output_type="effect_size") for n in names])
    active = np.argwhere(study.effect_imgs["a"].get_fdata())
    masker = NiftiSpheresMasker(nib.affines.apply_affine(betas.affine, active))
    assert 2 < masker.fit_transform(betas).mean() < 4
