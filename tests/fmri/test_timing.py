"""The times of volumes and events, and the BIDS files that state them."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix
from numpy.testing import assert_allclose

from skwavelm import WLSRegressor
from skwavelm.exceptions import DataWarning
from skwavelm.fmri._bids import Files, find_runs
from skwavelm.fmri._timing import sidecar
from skwavelm.preprocessing import HighPassFilter

pytestmark = pytest.mark.filterwarnings("ignore::skwavelm.exceptions.NoiseModelWarning")

FUNC = "derivatives/prep/sub-01/func/sub-01_task-x_run-1"
BOLD = f"{FUNC}_space-T1w_desc-preproc_bold.nii"


@pytest.fixture
def write(tmp_path):
    def write(name, **fields):
        (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(fields))
        return path

    (tmp_path / "sub-01").mkdir()
    return write


@pytest.fixture
def bold(study, write):
    study.imgs[0].slicer[...].to_filename(path := write(BOLD))
    return path


def events_of(root):
    found = find_runs(root / "derivatives/prep", "01", {}, None, Files([], [], [], []))
    return [path.name for path in found.events]


@pytest.mark.parametrize(
    "right", [f"{FUNC}_events.tsv", "sub-01/func/sub-01_task-x_events.tsv", "events.tsv"]
)
def test_events_are_inherited_as_bids_says(right, bold, write, tmp_path):
    for wrong in ("desc-auto_events", "allevents", "old_events", "acq-b_events", "x-_events"):
        write(f"{FUNC}_{wrong}.tsv")
    write("backup_events.tsv")
    assert write(right).name == events_of(tmp_path)[0]


def test_doubtful_events_files_get_a_warning(bold, write, tmp_path):
    only = write(f"{FUNC}_desc-auto_events.tsv")
    with pytest.warns(DataWarning, match="has no desc-auto"):
        assert events_of(tmp_path) == [only.name]
    write("task-x_events.tsv"), write("run-1_events.tsv")
    with pytest.warns(DataWarning, match="fits as well"):
        events_of(tmp_path)


def test_the_nearest_sidecar_wins_and_the_raw_dataset_comes_last(bold, write):
    write("task-y_bold.json", RepetitionTime=9), write("old_bold.json", RepetitionTime=9)
    for step, name in enumerate(
        [
            "bold.json",
            "sub-01/func/sub-01_task-x_run-1_bold.json",
            "derivatives/prep/bold.json",
            "derivatives/prep/task-x_bold.json",
            BOLD.replace(".nii", ".json"),
        ],
        1,
    ):
        write(name, RepetitionTime=step)
        assert sidecar(bold) == {"RepetitionTime": step}


@pytest.mark.parametrize("steps", [(2, 2, 2, 8), (2, 2, 2, 7.3), (2.1, 2, 1.9, 2.05)])
def test_volume_timing_gives_the_times(steps, bold, write, study, model, inside):
    times = np.r_[0, np.tile(steps, 30).cumsum()[:-1]]
    write("derivatives/prep/bold.json", RepetitionTime=2)
    write(BOLD.replace(".nii", ".json"), VolumeTiming=times.tolist())
    fit = model(signal_scaling=False).fit(bold, study.events[0])
    design, fine = fit.design_matrices_[0], np.arange(0, 500, 0.5)
    assert_allclose(design.index, times, atol=1e-5)
    timing = study.events[0].query("trial_type == 'a'").assign(height=1)
    expected = compute_regressor(timing[["onset", "duration", "height"]].T.values, "glover", fine)
    assert_allclose(design.a, np.interp(times, fine, expected[0][:, 0]), atol=0.03)
    places = np.r_[0, np.rint(np.diff(times) / 2).cumsum()].astype(int)
    alone = WLSRegressor("fgn", fit_intercept=False).fit(
        design, inside(study.imgs[0]).T, time=places
    )
    for found in (fit, model(signal_scaling=False).fit(bold, design_matrices=design)):
        assert_allclose(inside(found.compute_contrast("a")), alone.contrast("a").z, atol=1e-3)


def test_volume_timing_of_another_length_gets_a_warning(bold, write, study, model):
    write("bold.json", VolumeTiming=list(range(0, 250, 2)))
    with pytest.warns(DataWarning, match="125 numbers.* 120 volumes"):
        model().fit(bold, study.events[0])


def test_a_start_time_that_is_not_used_gets_a_warning(bold, write, study, model):
    write(BOLD.replace(".nii", ".json"), StartTime=0.9)
    shifted = study.imgs[0].slicer[...]
    shifted.header["toffset"] = 0.9
    for run in (bold, nib.load(bold), shifted):
        with pytest.warns(DataWarning, match=r"pass slice_time_ref=0\.45"):
            model().fit(run, study.events[0])
        model(slice_time_ref=0.45).fit(run, study.events[0])


def design(model, study, events, **options):
    return model(**options)._plan(study.imgs[0], events, None, None, None)[0].design


@pytest.mark.parametrize("duration", [0.001, 0.01, 0.05, 0.3, 0.5, 1.01])
@pytest.mark.parametrize("options", [{}, {"slice_time_ref": 0.5}, {"hrf_model": "gamma"}])
def test_the_area_of_a_short_event_is_its_duration(duration, options, study, model):
    events = pd.DataFrame({"onset": [10, 50.013, 90.03, 131.07], "duration": duration})
    events["trial_type"] = list("abcd")
    areas = 2 * design(model, study, events, **options).iloc[:, :4].sum()
    assert_allclose(areas, duration, rtol=0.02)


def test_fir_delays_need_not_be_whole(study, model):
    events = study.events[0]
    found = design(model, study, events, hrf_model="fir", fir_delays=[0, 1.5, 3])
    assert list(found)[:3] == ["a_delay_0", "a_delay_1.5", "a_delay_3"]
    later = design(model, study, events.assign(onset=events.onset + 3), hrf_model="fir")
    assert_allclose(found["a_delay_1.5"], later["a_delay_0"], atol=0.021)


def test_the_filter_without_a_trend_is_nilearns_cosine_drift():
    drift = make_first_level_design_matrix(2.0 * np.arange(130), high_pass=0.01).to_numpy()
    y = np.random.default_rng(0).normal(size=(130, 2)).cumsum(axis=0)
    found = HighPassFilter(1 / 0.01, sampling_interval=2, detrend=False).fit_transform(y)
    assert_allclose(found, y - drift @ np.linalg.lstsq(drift, y, rcond=None)[0], atol=1e-9)
