"""``skwavelm fmri``."""

from pathlib import Path

from .._console import collected_warnings, say
from .._options import Several
from .._output import new_folder
from ._options import Dataset, DesignOptions, Inference, Paths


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
) -> None:
    """Fit fMRI runs, and write maps and a report.

    Runs are fitted one at a time and combined by their precision. The output is maps with
    BIDS-style names, report.html, and settings.json with the settings and versions. Examples:

    ```
    skwavelm fmri bold.nii.gz --events events.tsv --contrast "face - house" --out maps
    skwavelm fmri run-*_bold.nii.gz --events run-*_events.tsv --t-r 2 --contrast face --out maps
    skwavelm fmri derivatives/fmriprep --subject 01 --contrast "any=face; house" --out maps
    ```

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
    with new_folder(out, force) as staged, collected_warnings() as warned:
        from ...fmri._bids import Files
        from ._analysis import analyse, collected_notes
        from ._files import write_files
        from ._inputs import gather
        from ._report import summary, write_report

        with collected_notes() as notes:
            named = Files(list(bold), list(events), list(confounds), [mask] if mask else [])
            inputs = gather(named, list(keep), t_r, dataset, design)
            analysis = analyse(inputs, contrast, design, inference)
        write_files(staged, out, analysis, warned, notes)
        write_report(staged / "report.html", analysis, warned, notes)
        say("\n".join([*map(summary, analysis.findings), f"Report: {out / 'report.html'}"]))
