import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skwavelm._cli._fmri import _group, _report
from skwavelm.datasets import write_bids_study
from skwavelm.exceptions import DataWarning
from skwavelm.fmri import SecondLevelModel, first_level_from_bids

FOLDER = Path("ds/derivatives/fmriprep")
COMMAND = "fmri", FOLDER, "--contrast", "task", "--out", "out", "--subject"
QUICK = "--noise", "white"
GROUP = "out/group/task-demo_space-MNI152NLin2009cAsym_contrast-task_test-{}_statmap.nii.gz"


@pytest.fixture
def no_figures(monkeypatch):
    """Skip the pictures, which take most of the time."""
    monkeypatch.setattr(_report, "write_report", lambda path, *_: path.touch())
    for name in ("add_contrast", "add_between_subjects", "add_group_design"):
        monkeypatch.setattr(_group._pages, name, lambda *_: None)


def small_study(n_subjects, **options):
    return write_bids_study(
        "ds", n_subjects, shape=(6, 6, 5), n_volumes=60, random_state=0, **options
    )


def files_of(subject, pattern):
    return sorted((FOLDER / f"sub-{subject}/func").glob(pattern))


def test_the_group_maps_are_those_of_the_models(run, no_figures):
    small_study(5)
    outcome = run(*COMMAND, "all", *QUICK, "--covariates", "AGE")
    assert outcome.code == 0, outcome.err
    assert "[5/5] sub-05 is done" in outcome.err
    models, *data = first_level_from_bids("ds", "demo", mask_img="derivatives", noise_model="ols")
    for model, *own in zip(models, *data, strict=True):
        model.fit(*own)
    ages = pd.read_table("ds/participants.tsv")[["participant_id", "age"]]
    group = SecondLevelModel().fit(models, ages)
    for label, contrast in {"mean": None, "age": "age"}.items():
        expected = group.compute_contrast(contrast, "task").get_fdata()
        assert_allclose(nib.load(GROUP.format(f"{label}_stat-z")).get_fdata(), expected, atol=1e-3)
    assert 'href="sub-03/report.html"' in Path("out/report.html").read_text("utf-8")


def test_a_subject_who_was_never_preprocessed_is_named(run, no_figures):
    small_study(4)
    shutil.rmtree(FOLDER / "sub-03")
    assert "are left out: sub-03" in " ".join(run(*COMMAND, "all", *QUICK).err.split())
    assert "are left out: sub-03" in Path("out/report.html").read_text("utf-8")
    with pytest.warns(DataWarning, match="are left out: sub-03"):
        first_level_from_bids("ds", "demo")
    assert len(first_level_from_bids("ds", "demo", exclude_subjects=["03"])[0]) == 3


@pytest.mark.parametrize(
    ("pattern", "column"), [("*confounds*.tsv", "trans_x"), ("*events.tsv", "modulation")]
)
def test_a_fill_value_in_a_run_is_warned_of(run, no_figures, pattern, column):
    small_study(1)
    [path] = Path("ds").rglob(pattern)
    table = pd.read_table(path)
    table[column] = np.where(table.index == 1, -999, 1 + table.index % 3)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    outcome = run(*COMMAND, "01", *QUICK)
    assert f"'{column}': -999 looks like a fill value" in " ".join(outcome.err.split())


def test_a_study_goes_on_after_a_failure_and_resumes(run, no_figures, monkeypatch):
    def interrupt(path, *_):
        if "sub-03" in (path.parent / "settings.json").read_text("utf-8"):
            raise KeyboardInterrupt
        path.touch()

    small_study(4)
    [bold] = files_of("02", "*bold.nii.gz")
    whole = bold.read_bytes()
    bold.write_bytes(whole[:2000])
    command = *COMMAND, "01", "sub-02", "03,04", *QUICK
    with monkeypatch.context() as patch:
        patch.setattr(_report, "write_report", interrupt)
        assert run(*command).code == 130
    assert {path.name for path in Path("out").iterdir()} == {"study.json", "sub-01"}
    stamp = Path("out/sub-01/settings.json").stat().st_mtime_ns

    outcome = run(*command)
    assert outcome.code == 1
    assert "sub-02 failed: Run 1: Cannot read" in outcome.err
    assert "sub-02 is left out" in Path("out/report.html").read_text("utf-8")
    assert len(pd.read_table("out/group/design.tsv")) == 3

    bold.write_bytes(whole)
    next(Path("out/sub-04").glob("*stat-effect*")).unlink()
    outcome = run(*command)
    assert (outcome.code, outcome.err.count("was done before")) == (0, 2)
    assert len(pd.read_table("out/group/design.tsv")) == 4

    assert "other options (covariates)" in run(*command, "--covariates", "age").err
    assert run(*command, "--covariates", "age", "--force").err.count("was done before") == 4
    assert Path("out/sub-01/settings.json").stat().st_mtime_ns == stamp
    events = next(Path("ds/sub-03/func").glob("*events.tsv"))
    events.write_text(events.read_text() + "\n")
    assert "sub-03 is done" in run(*command, "--covariates", "age").err


def test_subjects_that_differ_are_named(run, no_figures):
    small_study(5, n_runs=2)
    for path in files_of("02", "*run-2*"):
        path.unlink()
    for path in files_of("01", "*.nii.gz"):
        nib.load(path, mmap=False).slicer[:5].to_filename(path)
    for path in files_of("05", "*space-*"):
        path.rename(str(path).replace("MNI152NLin2009cAsym", "MNI152Lin"))
    outcome = run(*COMMAND, "all", *QUICK)
    assert outcome.code == 1
    assert "sub-02 lacks run-2" in outcome.err
    assert "The grid of subject 01 differs" in outcome.err
    record = json.loads(Path("out/study.json").read_text("utf-8"))
    assert "space-MNI152Lin," in record["left_out"]["sub-05"]
    assert record["subjects"] == ["sub-02", "sub-03", "sub-04"]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["all", "--covariates", "age"], "no row for subject 03 in"),
        (["all", "--covariates", "height"], "height"),
        (["01", "02", "--group-contrast", "age"], "age"),
        (["01", "7"], "has no subject 7"),
        (["01", "--covariates", "age"], "need a study"),
        (["all", "--keep", "x"], "one subject's files"),
    ],
)
def test_mistakes_are_refused_before_any_fit(run, more, message):
    small_study(4)
    table = Path("ds/participants.tsv")
    table.write_text("".join(n for n in table.read_text().splitlines(True) if "sub-03" not in n))
    outcome = run(*COMMAND, *more)
    assert (outcome.code, Path("out").exists()) == (1, False)
    assert message in outcome.err


def test_fir_delays_and_a_folder_after_the_subject(run, no_figures):
    small_study(1)
    words = "--contrast", "task_delay_2", "--fir-delays", "0", "2", "--out", "out", *QUICK
    outcome = run("fmri", "--subject", "01", FOLDER, *words)
    assert outcome.code == 0, outcome.err
    design = pd.read_table(next(Path("out").glob("*design.tsv")))
    assert list(design)[1:3] == ["task_delay_0", "task_delay_2"]


def test_both_hemispheres_reach_a_group_map(run, no_figures):
    small_study(3)
    for path in FOLDER.glob("*/func/*bold.nii.gz"):
        series = np.asarray(nib.load(path).dataobj).reshape(-1, 60)
        for side, part in zip("LR", (series[:80], series[80:]), strict=True):
            name = str(path).replace("space-", f"hemi-{side}_space-").replace("nii.gz", "func.gii")
            nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(part)]).to_filename(name)
        path.unlink()
    outcome = run(*COMMAND, "all", *QUICK, "--t-r", "2")
    assert outcome.code == 0, outcome.err
    maps = sorted(Path("out/group").glob("*hemi-*mean_stat-z_statmap.func.gii"))
    assert [nib.load(path).agg_data().size for path in maps] == [80, 100]


@pytest.mark.slow
def test_the_documented_command_finds_the_known_effect(run, no_figures):
    study = write_bids_study("ds", shape=(10, 10, 8), age_effect=0.03, random_state=0)
    outcome = run(*COMMAND, "all", "--covariates", "age")
    assert outcome.code == 0, outcome.err
    truth = study.effect_imgs["task"].get_fdata() > 0
    found = nib.load(GROUP.format("mean_stat-z_desc-fdr")).get_fdata() != 0
    assert found[truth].mean() > 0.9
    assert (found & ~truth).sum() < 0.15 * found.sum()
    slope = nib.load(GROUP.format("age_stat-effect")).get_fdata()[truth].mean()
    assert slope == pytest.approx(0.03, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("flag", ["--jobs", "--scheduler"])
def test_other_processes_take_the_subjects(flag, run, chromium):
    from distributed import LocalCluster

    small_study(2)
    with ExitStack() as stack:
        where = "2"
        if flag == "--scheduler":
            cluster = LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
            )
            where = stack.enter_context(cluster).scheduler_address
        outcome = run(*COMMAND, "all", *QUICK, flag, where)
    assert outcome.code == 0, outcome.err
    page = chromium(Path("out/report.html"), "--dump-dom")
    assert page.count("<a href=") == 2
    assert "over the subjects' mean image" in page
