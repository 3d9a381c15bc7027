import json
import logging

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import make_first_level_design_matrix
from numpy.testing import assert_allclose, assert_array_equal

from skwavelm import WLSRegressor
from skwavelm.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

KEPT = np.r_[2:40, 47:120]
FLAGS = np.isin(np.arange(120), KEPT)


@pytest.fixture
def z(study, model, inside):
    """Fit the first run with some arguments replaced, and return the z of a contrast."""

    def fit(contrast="a", img=study.imgs[0], events=study.events[0], t_r=None, **more):
        return inside(model(t_r=t_r).fit(img, events, **more).compute_contrast(contrast))

    return fit


def changed(img, index, value):
    values = np.array(img.dataobj)
    values[index] = value
    return nib.Nifti1Image(values, img.affine, img.header)


@pytest.fixture
def motion():
    table = pd.DataFrame({"trans_x": np.random.default_rng(0).normal(size=120).cumsum()})
    return table.assign(trans_x_derivative1=table.trans_x.diff())


def test_a_first_row_of_na_is_kept_and_logged(motion, study, model, tmp_path, caplog):
    motion.to_csv(tmp_path / "c.tsv", sep="\t", na_rep="n/a", index=False)
    for source in (tmp_path / "c.tsv", motion):
        with caplog.at_level(logging.INFO, "skwavelm.fmri"):
            design = model().fit(study.imgs[0], study.events[0], source).design_matrices_[0]
        assert_allclose(design.trans_x_derivative1, motion.iloc[:, 1].fillna(motion.mean().iloc[1]))
        assert "first row of 1 confound" in caplog.text
        caplog.clear()
    assert np.isnan(motion.iloc[0, 1])


def test_a_later_na_is_refused_unless_censored(motion, z):
    complete = z(confounds=motion, sample_masks=KEPT)
    motion.loc[44, "trans_x"] = np.nan
    assert_allclose(z(confounds=motion, sample_masks=KEPT), complete)
    with pytest.raises(ValueError, match=r"'trans_x' is n/a in 1 volume.* 44"):
        z(confounds=motion)


def test_confounds_are_chosen_by_pattern_and_need_no_header(motion, study, model, z, tmp_path):
    np.savetxt(tmp_path / "motion.par", motion[["trans_x"]])
    chosen = model(confound_columns=["trans_?", "outlier*"]).fit(
        study.imgs, study.events, [motion] * 2
    )
    assert list(chosen.design_matrices_[1])[:4] == ["a", "b", "trans_x", "drift_1"]
    assert_allclose(z(confounds=tmp_path / "motion.par"), z(confounds=motion.trans_x), atol=1e-6)
    with pytest.raises(ValueError, match="no column 'rot_x'"):
        model(confound_columns=["rot_x"]).fit(study.imgs[0], study.events[0], motion)


def test_remarks_and_row_numbers_are_no_confounds(motion, z, tmp_path):
    motion.assign(remarks="checked").to_csv(tmp_path / "c.csv")
    for source in (tmp_path / "c.csv", pd.read_csv(tmp_path / "c.csv")):
        with pytest.warns(DataWarning, match="hold no number .* 'remarks'"):
            found = z(confounds=source)
        assert_allclose(found, z(confounds=motion), atol=1e-6)


def test_every_form_of_censoring_gives_the_same_holes(study, z, inside, model, tmp_path):
    np.savetxt(tmp_path / "column.1D", FLAGS, "%d")
    np.savetxt(tmp_path / "row.txt", KEPT[None], "%d")
    pd.Series(FLAGS, name="keep").to_csv(tmp_path / "words.csv", index=False)
    fit = model(signal_scaling=False).fit(study.imgs[0], study.events[0], sample_masks=KEPT)
    direct = WLSRegressor(fit_intercept=False)
    direct.fit(fit.design_matrices_[0], inside(study.imgs[0]).T[KEPT], time=KEPT)
    spoilt = changed(study.imgs[0], (..., ~FLAGS), np.nan)
    forms = [FLAGS, FLAGS * 1, FLAGS * 1.0, FLAGS.tolist(), KEPT[::-1], KEPT.tolist(), [KEPT]]
    for form in [*forms, pd.Series(FLAGS), *tmp_path.iterdir()]:
        assert_allclose(z(img=spoilt, sample_masks=form), direct.contrast("a").z, atol=1e-4)


def test_spike_regressors_are_censoring(z):
    assert_allclose(z(confounds=np.eye(120)[:, ~FLAGS]), z(sample_masks=KEPT), atol=1e-4)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (1 - FLAGS, "1 in only 9 of 120"),
        (FLAGS[:-1], "119 flags for a run of 120"),
        (KEPT + 1, "lists volume 120"),
        (KEPT - 3, "lists volume -1"),
        (np.r_[KEPT, 5], "volume 5 twice"),
        (FLAGS * 0.5, "whole numbers"),
        (np.zeros(120, bool), "leaves 0 of 120"),
        (np.arange(6), "Only 6 of 120 volumes are kept, too few for 7"),
    ],
)
def test_doubtful_censoring_is_refused(mask, message, z):
    with pytest.raises(ValueError, match=message):
        z(sample_masks=mask)


def test_censoring_most_volumes_gets_a_warning(z):
    with pytest.warns(DataWarning, match="keeps only 55 of 120"):
        z(sample_masks=np.arange(120) < 55)


def with_step(img, step, unit):
    img = nib.Nifti1Image(img.dataobj, img.affine)
    img.header.set_zooms((3, 3, 3, step))
    img.header.set_xyzt_units("mm", unit)
    return img


def test_the_headers_units_are_honoured(study, z):
    in_milliseconds = with_step(study.imgs[0], 2000, "msec")
    assert_array_equal(z(img=in_milliseconds), z())
    assert_array_equal(z(img=in_milliseconds, t_r=2), z())
    for step, unit, message in [(2000, "sec", "not milliseconds"), (1, "unknown", "Give t_r")]:
        with pytest.raises(ValueError, match=message):
            z(img=with_step(study.imgs[0], step, unit))


def test_disagreeing_repetition_times_are_both_named(study, model, tmp_path):
    with pytest.warns(
        DataWarning, match=r"2.5 s from t_r, but the header gives 2.0.*run\(s\) 2"
    ) as w:
        assert model(t_r=2.5).fit(study.imgs, study.events).t_r_ == [2.5, 2.5]
    assert sum(warning.category is DataWarning for warning in w) == 1
    with_step(study.imgs[0], 3, "sec").to_filename(tmp_path / "sub-1_bold.nii.gz")
    (tmp_path / "sub-1_bold.json").write_text(json.dumps({"RepetitionTime": 2}))
    with pytest.warns(DataWarning, match="2 s from the sidecar, but the header gives 3.0"):
        assert model().fit(tmp_path / "sub-1_bold.nii.gz", study.events[0]).t_r_ == [2]


@pytest.mark.parametrize(
    ("when", "value"),
    [
        (slice(None), 0),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(slice(None), np.nan), (7, np.inf)]
        ),
    ],
)
def test_a_voxel_that_one_run_lacks_comes_from_the_other(when, value, study, model):
    whole, first = (
        model().fit(study.imgs, study.events),
        model().fit(study.imgs[0], study.events[0]),
    )
    with pytest.warns(DataWarning) as caught:
        fit = model().fit(
            [study.imgs[0], changed(study.imgs[1], (5, 4, 3, when), value)], study.events
        )
    assert "1 are constant or missing in some runs" in str(caught[-1].message)
    for contrast in ("a", "a; b"):
        expected = whole.compute_contrast(contrast).get_fdata()
        expected[5, 4, 3] = first.compute_contrast(contrast).get_fdata()[5, 4, 3]
        assert_allclose(fit.compute_contrast(contrast).get_fdata(), expected, atol=1e-6)
    assert fit.threshold_contrast("a", "max", n_resamples=99).z_score.get_fdata()[5, 4, 3] > 3


def test_a_voxel_that_every_run_lacks_has_no_test(study, model):
    with pytest.warns(DataWarning, match="1 are constant or missing in every run"):
        fit = model().fit([changed(img, (4, 4, 3), 7) for img in study.imgs], study.events)
    maps = fit.compute_contrast("a; b", output_type="all")
    assert [maps[name].get_fdata()[4, 4, 3] for name in ("z_score", "p_value")] == [0, 1]
    for method in ("fdr", "cluster"):
        found = fit.threshold_contrast("a", method, n_resamples=19)
        assert found.p_adjusted.get_fdata()[4, 4, 3] == 1


def test_a_condition_that_one_run_lacks_comes_from_the_other(study, model, z, inside):
    only_b = study.events[1].query("trial_type == 'b'")
    fit = model(noise_model="auto").fit(study.imgs, [study.events[0], only_b])
    first = model(noise_model="auto").fit(study.imgs[0], study.events[0])
    assert_allclose(*(inside(m.compute_contrast("a - b")) for m in (fit, first)))
    assert (
        inside(fit.compute_contrast("b", None, "df"))
        > inside(first.compute_contrast("b", None, "df"))
    ).mean() > 0.9
    with pytest.raises(ValueError, match=r"Column 0 is not the same in all runs \(a, b\)"):
        fit.compute_contrast([1, 0])
    fit.fit(study.imgs, [only_b.assign(trial_type="a"), only_b])
    with pytest.raises(ValueError, match="run 2 has no 'a'"):
        fit.compute_contrast(["a", "-a"])


def test_a_run_that_cannot_estimate_a_contrast_is_left_out(study, model, z, inside):
    silent = study.events[1].assign(modulation=lambda table: table.trial_type != "a")
    fit = model(noise_model="ar1").fit(study.imgs, [study.events[0], silent])
    with pytest.warns(DataWarning, match=r"Run\(s\) 2 are left out"):
        found = inside(fit.compute_contrast("a"))
    assert_allclose(found, fit.estimators_[0].contrast("a").z)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((500, 5, "late"), "1 start after the last volume, at 238 s"),
        ((-90, 5, "a"), "1 end before the earliest onset"),
        (("n/a", 5, "a"), "1 have n/a"),
        ((5, np.nan, "a"), "1 have n/a"),
        ((5, 5, None), "1 have n/a"),
    ],
)
def test_events_that_cannot_be_modelled_are_dropped_with_a_warning(
    row, message, study, z, tmp_path
):
    events = pd.DataFrame([*study.events[0].to_numpy(), row], columns=study.events[0].columns)
    events.to_csv(tmp_path / "events.tsv", sep="\t", na_rep="n/a", index=False)
    for source in (events, tmp_path / "events.tsv"):
        with pytest.warns(DataWarning, match=message):
            found = z(events=source)
        assert_array_equal(found, z())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ((5, 5, "A"), "'A' and 'a' are taken as two"),
        ((30, 30, "a"), "1 event.* repeat"),
        ((5, 0, "a"), "both with and without a duration"),
    ],
)
def test_suspect_events_are_kept_with_a_warning(row, message, study, z):
    events = pd.DataFrame([*study.events[0].to_numpy(), row], columns=study.events[0].columns)
    with pytest.warns(DataWarning, match=message):
        found = z(events=events)
    assert not np.allclose(found, z())


def test_band_passed_runs_are_refused(study, z):
    spectrum = np.fft.rfft(study.imgs[0].get_fdata(caching="unchanged"))
    filtered = np.fft.irfft(spectrum * (np.arange(61) < 24))
    with pytest.raises(ValueError, match=r"Run 1: No voxel can be tested.*band-pass"):
        z(img=changed(study.imgs[0], ..., filtered))


def test_three_decimals_are_no_thousands(z, tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\ttrial_type\n30.125\t30\ta\n150\t30\ta\n")
    events = pd.DataFrame({"onset": [30.125, 150], "duration": 30, "trial_type": "a"})
    assert_array_equal(z(events=tmp_path / "events.tsv"), z(events=events))


def test_early_and_instant_events_are_modelled(study, model):
    more = pd.DataFrame(
        {"onset": [-100, 100], "duration": [110, 0], "trial_type": ["early", "tap"]}
    )
    design = model().fit(study.imgs[0], pd.concat([study.events[0], more])).design_matrices_[0]
    assert_allclose(design.early.iloc[[3, 30]], [1, 0], atol=0.01)
    assert design.tap.idxmax() in (104, 106)


@pytest.mark.parametrize(
    ("names", "contrast"),
    [((1, 2), "1 - 2"), ((1.0, 2.0), "1 - 2"), (("go left", "no-go"), "go left - no-go")],
)
def test_numeric_and_spaced_conditions(names, contrast, study, z, tmp_path):
    events = study.events[0]
    events = events.assign(trial_type=events.trial_type.map(dict(zip("ab", names, strict=True))))
    events.to_csv(tmp_path / "events.csv", sep=";", decimal=",", index=False)
    for source in (events, tmp_path / "events.csv"):
        assert_allclose(z(contrast, events=source), z("a - b"), atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda e: e.assign(onset=e.onset * 1000), "No event is left of 4.*in seconds"),
        (lambda e: e.assign(duration=-1), "negative duration"),
        (lambda e: e.drop(columns="onset"), "no onset column"),
        (lambda e: e.assign(onset="soon"), "'onset': 'soon' is not a number"),
        (lambda e: e.assign(trial_type="constant"), "'constant' names two columns"),
    ],
)
def test_unusable_events_are_refused(change, message, study, z):
    with pytest.raises(ValueError, match=f"Run 1: .*{message}"):
        z(events=change(study.events[0]))


def test_mismatched_shapes_are_both_given(study, model, motion):
    img, events = study.imgs[0], study.events
    with pytest.raises(ValueError, match=r"Run 2: .*shape \(119, 2\), but the run has 120"):
        model().fit(study.imgs, events, [motion, motion[1:]])
    with pytest.raises(ValueError, match=r"Runs 1 and 2 .*\(8, 8, 6\) and \(7, 8, 6\)"):
        model().fit([img, img.slicer[:7]], events)
    with pytest.warns(DataWarning, match=r"mask and the runs .*\(8, 8, 5\) and \(8, 8, 6\)"):
        model(mask_img=study.mask_img.slicer[:, :, :5]).fit(study.imgs, events)
    with pytest.raises(ValueError, match=r"affines are \[\[3.0.* and \[\[-3.0"):
        model().fit([img, img.slicer[::-1]], events)
    with pytest.raises(ValueError, match=r"2 run\(s\), but events for 1"):
        model().fit(study.imgs, events[0])
    with pytest.raises(ValueError, match="single volume"):
        model().fit(study.mask_img, events[0])
    with pytest.raises(ValueError, match="8 values other than 0"):
        model(mask_img=study.hurst_img).fit(study.imgs, events)


def test_a_given_design_is_used_as_it_is(study, model, z):
    design = model().fit(study.imgs[0], study.events[0]).design_matrices_[0]
    assert_array_equal(
        z(events=None, design_matrices=design, sample_masks=KEPT), z(sample_masks=KEPT)
    )


def test_missing_voxels_do_not_hide_the_warning_about_scaling(study, z):
    values = study.imgs[0].get_fdata(caching="unchanged")
    values = values - values.mean(axis=3, keepdims=True)
    values[values.shape[0] // 2, ..., 5] = np.nan
    with pytest.warns(DataWarning) as caught:
        z(img=changed(study.imgs[0], ..., values))
    text = " ".join(str(warning.message) for warning in caught)
    assert "NaN or infinity" in text
    assert "mean under 1" in text


def test_centred_data_get_a_warning_about_scaling(study, z):
    values = study.imgs[0].get_fdata(caching="unchanged")
    centred = changed(study.imgs[0], ..., values - values.mean(axis=3, keepdims=True))
    with pytest.warns(DataWarning, match="mean under 1"):
        found = z(img=centred)
    assert_allclose(found, z(), atol=1e-4)


def test_a_comma_in_another_column_does_not_turn_onsets_into_thousands(z, tmp_path):
    events = pd.DataFrame({"onset": [12.345, 102.125], "duration": 20.125, "trial_type": "a"})
    events.assign(keys=["1,2", "3,4"]).to_csv(tmp_path / "events.tsv", sep="\t", index=False)
    assert_array_equal(z(events=tmp_path / "events.tsv"), z(events=events))


def test_a_condition_that_loses_all_its_events_is_named(z, study):
    events = study.events[0]
    late = events.assign(onset=events.onset + 1000 * (events.trial_type == "b"))
    with pytest.warns(DataWarning, match="no column for 'b'"):
        z(events=late)


@pytest.mark.parametrize("form", ["numbers", "text", "file"])
def test_numbered_conditions_are_in_nilearns_order(form, study, model, tmp_path):
    events = study.events[0].assign(trial_type=lambda e: e.trial_type.map({"a": 10, "b": 2}))
    events.to_csv(path := tmp_path / "events.tsv", sep="\t", index=False)
    events = events.astype({"trial_type": str}) if form == "text" else events
    ours = model().fit(study.imgs[0], path if form == "file" else events).design_matrices_[0]
    theirs = make_first_level_design_matrix(ours.index.to_numpy(), events)
    assert list(ours) == [str(name) for name in theirs]
    assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("junk", [np.nan, 1e9])
def test_censored_volumes_do_not_shape_the_automatic_mask(junk, study, model):
    values = study.imgs[0].get_fdata(caching="unchanged").copy()
    values[:4, :, :, ~FLAGS] = junk
    spoilt = nib.Nifti1Image(values, study.imgs[0].affine)
    fitted = model(t_r=2, mask_img=None).fit(spoilt, study.events[0], sample_masks=KEPT)
    assert_array_equal(fitted.mask_img_.get_fdata(), study.mask_img.get_fdata())


@pytest.mark.parametrize("columns", [slice(1), slice(None)])
def test_an_empty_row_of_confounds_is_a_volume(motion, z, tmp_path, columns):
    changes = motion.fillna(0).iloc[:, columns].diff()
    changes.to_csv(tmp_path / "confounds.tsv", sep="\t", index=False)
    assert_allclose(z(confounds=tmp_path / "confounds.tsv"), z(confounds=changes), atol=1e-6)


def test_an_array_of_confounds_also_has_nilearns_names(study, model, z, inside):
    confounds = np.random.default_rng(0).normal(size=(120, 2))
    assert_array_equal(*(z(name, confounds=confounds) for name in ("confound_1", "column2")))
    fit = model(confound_columns=["confound_1"]).fit(study.imgs[0], study.events[0], confounds)
    assert_allclose(inside(fit.compute_contrast("a")), z(confounds=confounds[:, 1:]))
