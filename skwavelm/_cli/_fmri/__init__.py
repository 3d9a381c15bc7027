"""``skwavelm fmri``."""

from dataclasses import replace
from pathlib import Path

from .._console import collected_warnings, say
from .._options import Several
from .._output import new_folder
from ._options import Dataset, DesignOptions, Inference, Listing, Paths, Request, Study


def fmri(
    *bold: Path,
    contrast: Several,
    out: Path,
    events: Paths = (),
    confounds: Paths = (),
    keep: Paths = (),
    mask: Path | None = None,
    t_r: float | None = None,
    force: bool = False,
    dataset: Dataset = Dataset(),  # noqa: B008
    design: DesignOptions = DesignOptions(),  # noqa: B008
    inference: Inference = Inference(),  # noqa: B008
    listing: Listing = Listing(),  # noqa: B008
    study: Study = Study(),  # noqa: B008
) -> None:
    """Fit the fMRI runs of a subject or a study, and write maps and a report.

    Runs are fitted one at a time and combined by their precision. The output is maps with
    BIDS-style names, report.html, and settings.json with the settings and versions. Examples:

    ```
    skwavelm fmri bold.nii.gz --events events.tsv --contrast "face - house" --out maps
    skwavelm fmri run-*_bold.nii.gz --events run-*_events.tsv --t-r 2 --contrast face --out maps
    skwavelm fmri derivatives/fmriprep --subject 01 --contrast "any=face; house" --out maps
    skwavelm fmri derivatives/fmriprep --subject all --covariates age --contrast face --out study
    ```

    A study goes on past a subject that fails, and the same command resumes it.

    Parameters
    ----------
    bold
        The runs, as NIfTI, GIFTI or CIFTI files; or a BIDS derivatives folder, with --subject.
    contrast
        Expressions in the conditions' names, each with an optional `label=` in front. Semicolons
        join the rows of an F test. One that starts with a minus needs a label, as in down=-face.
    out
        The folder to write. It must be new or empty, unless you pass --force.
    events
        A table of onset, duration and trial_type for each run, or one for all.
    confounds
        A table for each run, with a row for each volume.
    keep
        For censoring, a file for each run: 1 to keep a volume and 0 to censor it, or the indices
        to keep, from 0.
    mask
        An image that is 1 in the voxels to fit. By default the dataset's, or one is found.
    t_r
        The repetition time in seconds. By default from the JSON sidecar or the header.
    force
        Write into a folder that has files, replace those of the same name, and warn of older maps.
    """
    from ...fmri._bids import Files
    from ._analysis import check_request

    if not bold and len(dataset.subject) > 1 and Path(dataset.subject[-1]).is_dir():
        *labels, folder = dataset.subject  # as in --subject 01 derivatives
        bold, dataset = (Path(folder),), replace(dataset, subject=tuple(labels))
    named = Files(list(bold), list(events), list(confounds), [mask] if mask else [])
    request = Request(named, list(keep), t_r, contrast, dataset, design, inference, listing)
    check_request(request)
    if _is_study(request):
        from ._study import run_study

        run_study(request, study, out, force)
    elif study != Study():
        raise ValueError("--covariates, --jobs and their kin need a study. Pass --subject all.")
    else:
        _run_subject(request, out, force)


def _is_study(request: Request) -> bool:
    bold, labels = request.named.bold, request.subjects
    if len(bold) != 1 or not bold[0].is_dir():
        return False
    return len(labels) > 1 or (labels == ["all"] and not (bold[0] / "sub-all").is_dir())


def _run_subject(request: Request, out: Path, force: bool) -> None:
    from ._analysis import analyse, collected_notes
    from ._files import write_files
    from ._inputs import gather
    from ._report import write_report

    with new_folder(out, force) as staged, collected_warnings() as warned:
        with collected_notes() as notes:
            analysis = analyse(gather(request, next(iter(request.subjects), None)), request)
        write_files(staged, out, analysis, warned, notes)
        write_report(staged / "report.html", analysis, warned, notes)
        lines = [test.maps.summary() for test in analysis.tests]
        say("\n".join([*lines, f"Report: {out / 'report.html'}"]))
