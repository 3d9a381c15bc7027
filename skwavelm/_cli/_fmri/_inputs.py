"""From the arguments of ``skwavelm fmri`` to the files and settings of each run."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...fmri._bids import Files, entities, find_runs, shared_entities, without_right
from ...fmri._dataset import (
    both_hemispheres,
    raw_repetition_time,
    stated_slice_time_ref,
    union_of_masks,
)
from ...fmri._frames import open_table, open_volume_table
from ...fmri._nuisance import read_kept
from ...fmri._scans import open_scan
from .._console import in_command_terms
from ._options import Dataset, Request

_FMRIPREP = "trans_?", "rot_?", "non_steady_state_outlier*"
_log = logging.getLogger("skwavelm.fmri")


@dataclass(frozen=True)
class Inputs:
    """The files, and what `FirstLevelModel` is to be given beside them."""

    files: Files
    runs: list[Any]  # the paths of `files.bold`, or dicts of both hemispheres
    keep: list[Path]
    sample_masks: list[Any]
    settings: dict[str, Any]


def gather(request: Request, subject: str | None) -> Inputs:
    """Complete the named files from a dataset, and settle the options that depend on them."""
    keep, t_r, dataset, design = request.keep, request.t_r, request.dataset, request.design
    files = _complete(request.named, dataset, subject)
    if subject is None:
        both = len(left := without_right(files.bold)) < len(files.bold)
        files = files._replace(bold=left)
    else:
        both = "hemi-R" in dataset.select or "hemi-L" not in dataset.select
    count = len(files.bold)
    if not files.events:
        where = ", or the raw dataset with --raw" * (subject is not None)
        raise ValueError(f"No events were found. Name a table for each run with --events{where}.")
    if len({path.resolve() for path in files.bold}) < count:
        raise ValueError("A run is named twice, and would count twice. Name each once.")
    files = files._replace(events=files.events * count if len(files.events) == 1 else files.events)
    for flag, paths in {"events": files.events, "confounds": files.confounds, "keep": keep}.items():
        _check_pairs(files.bold, paths, flag)
    if not files.confounds and (design.confound_columns or design.max_fd):
        raise ValueError("--confound-columns and --max-fd need confounds. Pass --confounds.")
    t_r = raw_repetition_time(files.bold, dataset.raw) if t_r is None else t_r
    if (start := design.slice_time_ref) is None:
        with in_command_terms([]):
            start = stated_slice_time_ref(files.bold, t_r)
    settings = {
        "t_r": t_r,
        "hrf_model": "fir" if design.fir_delays else design.hrf,
        "fir_delays": list(design.fir_delays) or None,
        "drift_model": None if design.drift == "none" else design.drift,
        "high_pass": design.high_pass,
        "slice_time_ref": start,
        "confound_columns": _confound_columns(files.confounds, design.confound_columns),
        "mesh": read_mesh(design.mesh),
        "smoothing_fwhm": design.fwhm,
        "signal_scaling": False if design.no_scaling else 0,
        "mask_img": union_of_masks(files),
    }
    masks: list[Any] = [*keep] or [None] * count
    if design.max_fd is not None:
        runs = zip(files.bold, files.confounds, masks, strict=True)
        masks = [_still_volumes(*run, design.max_fd) for run in runs]
    return Inputs(files, both_hemispheres(files.bold, both), keep, masks, settings)


def _complete(named: Files, dataset: Dataset, subject: str | None) -> Files:
    if not named.bold:
        raise ValueError("Name the runs first, or a BIDS derivatives folder. See --help.")
    if not (len(named.bold) == 1 and named.bold[0].is_dir()):
        if dataset != Dataset():
            raise ValueError(
                f"--subject and its kin choose runs in one folder, but {named.bold[0]} is not one."
            )
        return named
    if subject is None:
        raise ValueError(f"{named.bold[0]} is a folder. Pass --subject with labels, or with all.")
    options = {"task": dataset.task, "space": dataset.space}
    wanted = {k: [v.removeprefix(f"{k}-")] for k, v in options.items() if v is not None}
    for part in dataset.select:
        if not (pair := re.fullmatch(r"([a-z]+)-([A-Za-z0-9+]*)", part)):
            raise ValueError(f"--select takes parts of a name, such as ses-1; got {part!r}.")
        wanted.setdefault(pair[1], []).append(pair[2])
    with in_command_terms([]):
        return find_runs(named.bold[0], subject, wanted, dataset.raw, named)


def _check_pairs(bold: list[Path], paths: list[Path], flag: str) -> None:
    """Refuse a wrong count, and BIDS names that show the files to be in another order."""
    if paths and len(paths) != len(bold):
        raise ValueError(
            f"There are {len(bold)} run(s), but {len(paths)} file(s) for --{flag}. Give one for "
            "each run, in the same order."
        )
    if len(set(paths)) > 1 or (flag == "confounds" and len(paths) > 1):
        keys = {"ses", "run"} | ({"sub", "task", "acq", "dir"} - set(shared_entities(bold)))
        for run, path in zip(bold, paths, strict=True):
            own, other = entities(run), entities(path)
            for key in keys & set(own) & set(other):
                if own[key].lstrip("0") != other[key].lstrip("0"):
                    raise ValueError(
                        f"{run.name} would be paired with {path.name}. Give the files for "
                        f"--{flag} in the order of the runs."
                    )


def read_mesh(paths: tuple[Path, ...]) -> Any:
    """Return the `mesh` of a model."""
    if len(paths) > 2:
        raise ValueError("--mesh takes one surface, or the left and then the right.")
    if len(paths) == 2 and entities(paths[0]).get("hemi") == "R":
        paths = paths[::-1]
    return {"left": paths[0], "right": paths[1]} if len(paths) == 2 else next(iter(paths), None)


def _confound_columns(confounds: list[Path], given: tuple[str, ...]) -> list[str] | None:
    if given or not confounds:
        return [n.strip() for names in given for n in names.split(",") if n.strip()] or None
    table = open_table(confounds[0])
    if "trans_x" in table and "framewise_displacement" in table and "global_signal" in table:
        _log.info(
            "Of fMRIPrep's confounds, the six motion parameters and the non-steady-state volumes "
            "are used. Choose others with --confound-columns."
        )
        return list(_FMRIPREP)
    return None


def _still_volumes(bold: Path, confounds: Path, keep: Path | None, limit: float) -> Any:
    count = open_scan(bold).n_volumes
    table = open_volume_table(confounds, count, "confounds")
    moved = table.numbers("framewise_displacement") > limit
    if (~moved).sum() < 3:
        raise ValueError(f"--max-fd censors {moved.sum()} of {count} volumes of {bold}. Raise it.")
    return np.isin(np.arange(count), read_kept(keep, count)) & ~moved
