import json
import re
from glob import glob

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.glm import first_level
from numpy.testing import assert_allclose

from skwavelm._cli._fmri import _report
from skwavelm.datasets import make_fmri
from skwavelm.fmri import FirstLevelModel

SIMPLE = "fmri", "bold.nii.gz", "--events", "events.tsv", "--out", "out", "--noise", "fgn"


@pytest.fixture(scope="module")
def study():
    return make_fmri((8, 8, 6), 120, n_runs=2, conditions=["a", "b"], effect=3, random_state=0)


@pytest.fixture
def no_figures(monkeypatch):
    """Skip the report, which takes most of the time."""
    monkeypatch.setattr(_report, "write_report", lambda path, *_: path.touch())


def save(table, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, sep="\t", na_rep="n/a", index=False)


@pytest.fixture
def files(study, tmp_path):
    study.imgs[0].to_filename(tmp_path / "bold.nii.gz")
    save(study.events[0], tmp_path / "events.tsv")
    return tmp_path


@pytest.fixture
def dataset(study, tmp_path):
    """A raw dataset with fMRIPrep's output inside, in two spaces; returns the confounds."""
    func, tables = tmp_path / "raw/derivatives/fmriprep/sub-01/func", []
    save(study.events[0], tmp_path / "raw/task-see_events.tsv")
    save(
        study.events[1].assign(onset=lambda e: e.onset + 1),
        tmp_path / "raw/sub-01/func/sub-01_task-see_run-10_events.tsv",
    )
    for number, img in zip((2, 10), study.imgs, strict=True):
        stem = f"sub-01_task-see_run-{number}"
        table = pd.DataFrame(np.random.default_rng(number).normal(size=(120, 3)))
        table.columns = ["global_signal", "trans_x", "rot_x"]
        table["framewise_displacement"] = np.r_[np.nan, np.arange(1, 120) % 50 == 0]
        save(table, func / f"{stem}_desc-confounds_timeseries.tsv")
        tables.append(table)
        for space in ("MNI", "T1w"):
            img.to_filename(func / f"{stem}_space-{space}_desc-preproc_bold.nii.gz")
            study.mask_img.to_filename(func / f"{stem}_space-{space}_desc-brain_mask.nii.gz")
            fields = json.dumps({"RepetitionTime": 2, "StartTime": 1})
            (func / f"{stem}_space-{space}_desc-preproc_bold.json").write_text(fields)
    return tables


def values(path):
    return nib.load(path).get_fdata()


def test_a_derivatives_folder_gives_the_maps_of_the_model(
    run, dataset, study, tmp_path, no_figures
):
    command = "fmri", "raw/derivatives/fmriprep", "--contrast", "a - b", "any=a; b", "--out", "out"
    assert "--subject" in run(*command).err
    assert "Its subjects are: 01" in run(*command, "--subject", "2").err
    assert "differ in space (MNI, T1w)" in run(*command, "--subject", "01").err
    more = "--space", "MNI", "--max-fd", "0.5", "--posterior", "1", "--whiteness"
    outcome = run(*command, "--subject", "01", *more)
    assert outcome.code == 0, outcome.err
    assert re.match(r"a - b: \d+ of 160 voxels are significant", outcome.out)

    events = [study.events[0], study.events[1].assign(onset=lambda e: e.onset + 1)]
    model = FirstLevelModel(slice_time_ref=0.5, confound_columns=["trans_x", "rot_x"])
    model.fit(study.imgs, events, dataset, [np.r_[:50, 51:100, 101:120]] * 2)
    expected = {
        "contrast-aMinusB_stat-z": model.compute_contrast("a - b"),
        "contrast-aMinusB_stat-posterior": model.posterior_probability("a - b", 1),
        "contrast-any_stat-F": model.compute_contrast("a; b", output_type="stat"),
        "contrast-any_stat-p_desc-fdr": model.threshold_contrast("a; b").p_adjusted,
        "stat-hurst": model.noise_map(),
        "stat-whiteness": model.noise_map("whiteness"),
    }
    for name, img in expected.items():
        found = values(f"out/sub-01_task-see_space-MNI_{name}_statmap.nii.gz")
        assert_allclose(found, img.get_fdata(), rtol=1e-5, atol=1e-6)
    record = json.loads((tmp_path / "out/settings.json").read_text())
    assert [one["censored"] for one in record["runs"]] == [[50, 100]] * 2
    assert "sub-01_task-see_space-MNI_run-10_design.tsv" in record["outputs"]
    assert record["versions"]["nibabel"] == nib.__version__
    assert {*record["outputs"], "settings.json"} == {p.name for p in (tmp_path / "out").iterdir()}

    clusters = pd.read_table("out/sub-01_task-see_space-MNI_contrast-aMinusB_clusters.tsv")
    z = expected["contrast-aMinusB_stat-z"]
    peaks = nib.affines.apply_affine(np.linalg.inv(z.affine), clusters[["x_mm", "y_mm", "z_mm"]])
    assert_allclose(z.get_fdata()[tuple(peaks.round().astype(int).T)], clusters.peak_z, rtol=1e-5)
    assert clusters.voxels.sum() == record["contrasts"][0]["significant_voxels"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--contrast", "c"], "no column 'c'"),
        (["--contrast", "a", "--t-r", "2000"], "not milliseconds"),
        (["--contrast", "a", "--mask", "none.nii"], "no image file none.nii"),
        (["--contrast", "a", "--mask", "events.tsv"], "Cannot read events.tsv"),
        (["--contrast", "a", "--confounds", "events.tsv"], "shape (4, 3), but the run has 120"),
        (["--contrast", "a", "--keep", "x", "y"], "2 file(s) for --keep"),
        (["--contrast", "a", "--max-fd", "1"], "Pass --confounds"),
        (["--contrast", "a", "--hrf", "canonical"], "poisson"),
        (["--contrast", "a", "--high-pass", "128"], "in hertz"),
        (["--contrast", "a", "--subject", "1"], "bold.nii.gz is not one"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(more, message, run, files):
    outcome = run(*SIMPLE, *more)
    [line] = [line for line in outcome.err.splitlines() if not line.startswith("note:")]
    assert outcome.code == 1
    assert message in line
    assert {path.name for path in files.iterdir()} == {"bold.nii.gz", "events.tsv"}


def test_files_in_another_order_are_refused(run):
    runs, events = (["run-1_bold.nii", "run-2_bold.nii"], ["run-2_events.tsv", "run-1_events.tsv"])
    outcome = run("fmri", *runs, "--events", *events, "--contrast", "a", "--out", "out")
    assert "run-1_bold.nii would be paired with run-2_events.tsv" in outcome.err


def test_nothing_is_replaced_without_force_or_after_an_interruption(
    run, files, no_figures, monkeypatch
):
    def contents():
        return {path: path.read_bytes() for path in files.rglob("*") if path.is_file()}

    def interrupt(*_):
        raise KeyboardInterrupt

    assert run(*SIMPLE, "--contrast", "x=a").code == 0
    before = contents()
    assert "--force" in run(*SIMPLE, "--contrast", "x=b").err
    with monkeypatch.context() as patch:
        patch.setattr(_report, "write_report", interrupt)
        assert run(*SIMPLE, "--contrast", "x=b", "--force").code == 130
    assert contents() == before
    outcome = run(*SIMPLE, "--contrast", "x=b", "--force")
    assert (outcome.code, "earlier analysis" in outcome.err) == (0, False)
    assert contents() != before
    assert "earlier analysis, such as" in run(*SIMPLE, "--contrast", "y=b", "--force").err
    assert "earlier analysis" in next(files.rglob("settings.json")).read_text()


@pytest.mark.slow
def test_names_stay_text_in_the_report_the_file_names_and_the_tables(run, files, study, chromium):
    markup, formula = "<b id=bold>$x^$ & ../a", "=1+1"
    events = study.events[0].replace({"a": markup, "b": formula})
    save(events, files / "events.tsv")
    outcome = run(*SIMPLE, "--contrast", markup, formula, "--threshold", "cluster", "--t-r", "2.01")
    assert outcome.code == 0, outcome.err
    assert all(re.fullmatch(r"[\w.-]+", path.name) for path in (files / "out").iterdir())
    assert "'=1+1" in pd.read_table("out/design.tsv")
    page = chromium(files / "out/report.html", "--dump-dom")
    assert "Contrast: &lt;b id=bold&gt;$x^$ &amp; ../a" in page
    assert "<b id" not in page
    assert page.count('src="data:image/png') == page.count("src=") == 8
    for text in ("the header gives 2.0", "not white", "mass of clusters"):
        assert text in page


@pytest.mark.slow
def test_surface_runs_give_surface_maps_and_a_report(run, files, study):
    series = np.asarray(study.imgs[0].dataobj)[study.mask_img.get_fdata() > 0]
    nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(series)]).to_filename("bold.func.gii")
    outcome = run("fmri", "bold.func.gii", *SIMPLE[2:], "--contrast", "a", "--t-r", "2")
    assert outcome.code == 0, outcome.err
    assert nib.load("out/contrast-a_stat-z_statmap.func.gii").agg_data().max() > 4
    assert "in the order of the file" in (files / "out/report.html").read_text("utf-8")


@pytest.mark.slow
def test_houses_activate_haxbys_slice_alike_in_odd_and_even_runs(run, data, no_figures):
    maps = {}
    for name, part in {"all": slice(None), "odd": slice(0, 12, 2), "even": slice(1, 12, 2)}.items():
        bold, events, confounds = (
            sorted(data.glob(f"task_haxby/run-*_{kind}*"))[part]
            for kind in ("bold", "events", "confounds")
        )
        tables = "--events", *events, "--confounds", *confounds
        mask = "--mask", data / "task_haxby/mask.nii.gz"
        assert (
            run("fmri", *bold, *tables, *mask, "--contrast", "x=house - face", "--out", name).code
            == 0
        )
        maps[name] = values(f"{name}/contrast-x_stat-z_statmap.nii.gz")
    found = values("all/contrast-x_stat-z_desc-fdr_statmap.nii.gz")
    assert (found[:20] > 0).sum() >= 3  # the place areas of both hemispheres
    assert (found[20:] > 0).sum() >= 3
    inside = maps["all"] != 0
    assert np.corrcoef(maps["odd"][inside], maps["even"][inside])[0, 1] > 0.3


@pytest.mark.slow
def test_sight_activates_the_back_of_the_brain_and_sound_its_sides(run, data, no_figures):
    folder = data / "task_fsl_av"
    files = folder / "filtered_func_data.nii.gz", "--events", folder / "events.tsv"
    options = "--t-r", "3", "--threshold", "cluster", "--out", "out"
    assert run("fmri", *files, *options, "--contrast", "visual", "auditory").code == 0
    x, y, _ = np.nonzero(values("out/mask.nii.gz"))
    seen, heard = (
        np.argwhere(values(f"out/contrast-{name}_stat-z_desc-cluster_statmap.nii.gz") > 0)
        for name in ("visual", "auditory")
    )
    assert len(seen) > 50
    assert len(heard) > 10
    assert np.median(seen[:, 1]) < np.percentile(y, 10)
    assert np.median(np.abs(heard[:, 0] - x.mean())) > np.percentile(np.abs(x - x.mean()), 80)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Generation of a mask")
@pytest.mark.parametrize(
    ("bold", "events", "t_r", "contrast"),
    [
        ("task_haxby/run-01_bold.nii.gz", "task_haxby/run-01_events.tsv", 2.5, "house - face"),
        ("task_fsl_av/filtered_func_data.nii.gz", "task_fsl_av/events.tsv", 3, "visual"),
    ],
)
def test_white_noise_gives_nilearns_effects(bold, events, t_r, contrast, run, data, no_figures):
    options = "--t-r", t_r, "--noise", "white", "--contrast", f"x={contrast}", "--out", "out"
    assert run("fmri", data / bold, "--events", data / events, *options).code == 0
    img, [mask], [effect] = nib.load(data / bold), glob("out/*mask.*"), glob("out/*stat-effect*")
    # On integers nilearn works in single precision, which alone costs it 3e-6.
    model = first_level.FirstLevelModel(t_r, noise_model="ols", mask_img=mask)
    model.fit(nib.Nifti1Image(img.get_fdata(), img.affine), data / events)
    expected = model.compute_contrast(contrast, output_type="effect_size").get_fdata()
    found = values(effect)
    assert np.count_nonzero(found) > 400
    assert_allclose(found, expected, rtol=0, atol=1e-6)


@pytest.fixture
def visits(study, tmp_path):
    """Three sessions in two spaces. The second has no events, and the third is a link."""
    for number, home in ((1, "data/sub-1/ses-1"), (2, "data/sub-1/ses-2"), (3, "elsewhere")):
        func, stem = tmp_path / home / "func", f"sub-1_ses-{number}_task-see"
        func.mkdir(parents=True)
        if number != 2:
            save(study.events[0], func / f"{stem}_events.tsv")
        for space in ("", "_space-T1w"):
            study.imgs[0].to_filename(func / f"{stem}{space}_bold.nii")
    (tmp_path / "data/sub-1/ses-3").symlink_to(tmp_path / "elsewhere")
    return "fmri", "data", "--subject", "1", "--contrast", "a", "--noise", "fgn", "--out", "out"


def recorded_runs(tmp_path):
    return json.loads((tmp_path / "out/settings.json").read_text())["runs"]


def test_several_selected_sessions_are_all_taken(run, visits, tmp_path, no_figures):
    assert "has ses-4" in run(*visits, "--select", "ses-1", "ses-4").err
    outcome = run(*visits, "--space", "none", "--select", "ses-1", "ses-3")
    assert outcome.code == 0, outcome.err
    names = [one["bold"].rpartition("sub-1_")[2] for one in recorded_runs(tmp_path)]
    assert names == ["ses-1_task-see_bold.nii", "ses-3_task-see_bold.nii"]


def test_named_events_replace_a_datasets_incomplete_ones(run, visits, files, no_figures):
    command = *visits, "--space", "space-T1w"
    assert "has no events.tsv" in run(*command).err
    assert "no folder typo" in run(*command, "--raw", "typo").err
    assert run(*command, "--events", "events.tsv").code == 0
    assert len(recorded_runs(files)) == 3


def test_a_sidecar_is_inherited_and_the_nearest_wins(run, visits, tmp_path, no_figures):
    sidecars = {"task-see": 2.5, "task-hear": 9, "sub-1/ses-3/sub-1_ses-3_task-see": 3}
    for stem, t_r in sidecars.items():
        (tmp_path / f"data/{stem}_bold.json").write_text(json.dumps({"RepetitionTime": t_r}))
    outcome = run(*visits, "--space", "none", "--select", "ses-1", "ses-3")
    assert "2.5 s from the sidecar, but the header gives 2" in outcome.err
    assert [one["t_r"] for one in recorded_runs(tmp_path)] == [2.5, 3]


@pytest.mark.parametrize(
    "tables",
    [
        ["--events", "dir-PA_events.tsv", "dir-AP_events.tsv"],
        ["--events", "events.tsv", "--confounds", "dir-AP_motion.tsv", "dir-AP_motion.tsv"],
    ],
)
def test_tables_of_another_run_are_refused(tables, run):
    runs = "dir-AP_bold.nii", "dir-PA_bold.nii"
    assert "would be paired" in run("fmri", *runs, *tables, "--contrast", "a", "--out", "out").err


def test_a_negative_seed_is_refused_before_the_fit(run, files):
    assert "--seed" in run(*SIMPLE, "--contrast", "a", "--seed", "-1").err


def test_confound_names_may_have_spaces_after_commas(run, files, no_figures):
    save(pd.DataFrame(np.random.default_rng(0).random((120, 3)), columns=[*"uvw"]), files / "c.tsv")
    more = "--confounds", "c.tsv", "--confound-columns", "u, w,"
    assert run(*SIMPLE, "--contrast", "down=-a", *more).code == 0
    assert recorded_runs(files)[0]["regressors"][:5] == ["a", "b", "u", "w", "drift_1"]


def test_the_space_is_asked_for_before_the_hemisphere(run, tmp_path):
    (func := tmp_path / "data/sub-1/func").mkdir(parents=True)
    for name in ("hemi-L_space-fsaverage_bold.func.gii", "space-fsLR_bold.dtseries.nii"):
        (func / f"sub-1_task-see_{name}").touch()
    outcome = run("fmri", "data", "--subject", "1", "--contrast", "a", "--out", "out")
    assert "differ in space (fsLR, fsaverage)" in outcome.err


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize("folder", [True, False])
def test_both_hemispheres_in_one_command(folder, run, study, tmp_path):
    save(study.events[0], tmp_path / "bids/sub-1/func/sub-1_task-x_events.tsv")
    inside, active = (i.get_fdata() > 0 for i in (study.mask_img, study.effect_imgs["a"]))
    series, count = np.float32(study.imgs[0].dataobj), active.sum()
    idle = series[inside & ~active]
    sides = {"L": idle[:40], "R": np.vstack([series[active], idle[40 : 80 - count]])}
    for side, values in sides.items():
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(row) for row in values.T])
        image.to_filename(f"bids/sub-1/func/sub-1_task-x_hemi-{side}_bold.func.gii")
    points = nib.gifti.GiftiDataArray(np.ones((40, 3), np.float32), "pointset")
    faces = nib.gifti.GiftiDataArray(np.int32(np.arange(38)[:, None] + [0, 1, 2]), "triangle")
    nib.GiftiImage(darrays=[points, faces]).to_filename("pial.surf.gii")
    named = [*glob("bids/*/*/*.gii"), "--events", *glob("bids/*/*/*.tsv")]
    outcome = run(
        "fmri",
        *(["bids", "--subject", "1"] if folder else named),
        *SIMPLE[4:],
        *["--contrast", "a", "--t-r", "2", "--threshold", "cluster", "--resamples", "39"],
        *["--mesh", "pial.surf.gii", "pial.surf.gii"],
    )
    name = "out/sub-1_task-x_hemi-{}_contrast-a_stat-z_desc-cluster_statmap.func.gii"
    assert not nib.load(name.format("L")).agg_data().any(), outcome
    assert np.flatnonzero(nib.load(name.format("R")).agg_data()).tolist() == list(range(count))


@pytest.mark.parametrize(
    ("flags", "shown", "absent"),
    [
        ([], "pool=True", "robust"),
        (["--no-pool", "--robust", "weights"], "robust='weights'", "pool"),
    ],
)
def test_pooling_is_the_default(flags, shown, absent, run, files, no_figures):
    assert run(*SIMPLE[:-2], "--contrast", "a", *flags).code == 0
    estimator = json.loads((files / "out/settings.json").read_text())["estimator"]
    assert (shown in estimator, absent in estimator) == (True, False)


@pytest.mark.slow
def test_susan_smooths_the_autocorrelations(run, files, no_figures):
    command, spreads = (*SIMPLE[:-2], "--contrast", "a"), []
    assert "needs --method prewhiten" in run(*command, "--susan", "8").err
    for more in ((), ("--susan", "8")):
        outcome = run(*command, "--method", "prewhiten", "--force", *more)
        assert outcome.code == 0, outcome.err
        [path] = files.rglob("*effectiveSamples*.nii.gz")
        samples = nib.load(path).get_fdata()
        spreads.append(np.log(samples[samples > 0]).std())
    assert spreads[1] < 0.9 * spreads[0]
