"""From the arguments of ``skwavelm fmri`` to the files and settings of each run."""

import logging
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...exceptions import DataWarning
from ...fmri._bids import Files, entities, find_runs, shared_entities
from ...fmri._frames import open_table, open_volume_table
from ...fmri._nuisance import read_kept
from ...fmri._scans import open_scan
from ...fmri._series import read_mask
from ...fmri._timing import sidecar
from ._options import Dataset, DesignOptions

_FMRIPREP = "trans_?", "rot_?", "non_steady_state_outlier*"
_log = logging.getLogger("skwavelm.fmri")


@dataclass(frozen=True)
class Inputs:
    """The files, and what `FirstLevelModel` is to be given beside them."""

    files: Files
    keep: list[Path]
    sample_masks: list[Any]
    settings: dict[str, Any]


def gather(
    named: Files, keep: list[Path], t_r: float | None, dataset: Dataset, design: DesignOptions
) -> Inputs:
    """Complete the named files from a dataset, and settle the options that depend on them."""
    files = _complete(named, dataset)
    count = len(files.bold)
    if not files.events:
        where = ", or the raw dataset with --raw" * (dataset.subject is not None)
        raise ValueError(f"No events were found. Name a table for each run with --events{where}.")
    if len({path.resolve() for path in files.bold}) < count:
        raise ValueError("A run is named twice, and would count twice. Name each once.")
    files = files._replace(events=files.events * count if len(files.events) == 1 else files.events)
    for flag, paths in {"events": files.events, "confounds": files.confounds, "keep": keep}.items():
        _check_pairs(files.bold, paths, flag)
    if not files.confounds and (design.confound_columns or design.max_fd):
        raise ValueError("--confound-columns and --max-fd need confounds. Pass --confounds.")
    t_r = _raw_t_r(files.bold, dataset.raw) if t_r is None else t_r
    settings = {
        "t_r": t_r,
        "hrf_model": design.hrf,
        "drift_model": None if design.drift == "none" else design.drift,
        "high_pass": design.high_pass,
        "slice_time_ref": _slice_time_ref(files.bold, design.slice_time_ref, t_r),
        "confound_columns": _confound_columns(files.confounds, design.confound_columns),
        "smoothing_fwhm": design.fwhm,
        "signal_scaling": False if design.no_scaling else 0,
        "mask_img": _mask(files),
    }
    masks: list[Any] = [*keep] or [None] * count
    if design.max_fd is not None:
        runs = zip(files.bold, files.confounds, masks, strict=True)
        masks = [_still_volumes(*run, design.max_fd) for run in runs]
    return Inputs(files, keep, masks, settings)


def _complete(named: Files, dataset: Dataset) -> Files:
    if not named.bold:
        raise ValueError("Name the runs first, or a BIDS derivatives folder. See --help.")
    if not (len(named.bold) == 1 and named.bold[0].is_dir()):
        if dataset != Dataset():
            raise ValueError(
                f"--subject and its kin choose runs in one folder, but {named.bold[0]} is not one."
            )
        return named
    if dataset.subject is None:
        raise ValueError(f"{named.bold[0]} is a folder. Say whose runs to take with --subject.")
    options = {"task": dataset.task, "space": dataset.space}
    wanted = {k: [v.removeprefix(f"{k}-")] for k, v in options.items() if v is not None}
    for part in dataset.select:
        if not (pair := re.fullmatch(r"([a-z]+)-([A-Za-z0-9+]*)", part)):
            raise ValueError(f"--select takes parts of a name, such as ses-1; got {part!r}.")
        wanted.setdefault(pair[1], []).append(pair[2])
    return find_runs(named.bold[0], dataset.subject, wanted, dataset.raw, named)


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


def _raw_t_r(bold: list[Path], raw: Path | None) -> float | None:
    """Return a repetition time that only the named raw dataset has. The model finds any other."""
    found = [sidecar(path, raw) for path in bold] if raw else []
    if all(fields == sidecar(path) for fields, path in zip(found, bold, strict=False)):
        return None
    if len(times := {fields.get("RepetitionTime") for fields in found}) == 1 and all(times):
        return times.pop()
    cause = f"The sidecars in {raw} give no single repetition time for all runs, and are not used."
    remedy = "Copy them beside the runs."
    warnings.warn(DataWarning(cause, kind="repetition_time", remedy=remedy), stacklevel=2)
    return None


def _slice_time_ref(bold: list[Path], given: float | None, t_r: float | None) -> float:
    if given is not None:
        return given
    shares = set()
    for path in bold:
        fields = sidecar(path)
        start, step = fields.get("StartTime"), fields.get("RepetitionTime") or t_r
        if start and not step and "VolumeTiming" not in fields:
            step = open_scan(path).header_t_r
        if isinstance(start, int | float) and isinstance(step, int | float) and step > 0:
            shares.add(start / step)
        else:
            shares.add(0.0)
    if max(shares) - min(shares) > 0.05 or not 0 <= min(shares) <= max(shares) <= 1:
        raise ValueError(
            f"The sidecars put StartTime at {min(shares):.2f} to {max(shares):.2f} of the "
            "repetition time. Choose one share from 0 to 1 with --slice-time-ref."
        )
    if share := float(np.median(list(shares))):
        _log.info("Volumes stand for %.2f of the repetition time, from StartTime.", share)
    return share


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


def _mask(files: Files) -> Any:
    """Return the given mask, or the voxels that are in the mask of any run."""
    if len(files.masks) < 2:
        return files.masks[0] if files.masks else None
    scan = open_scan(files.bold[0])
    union = np.logical_or.reduce([read_mask(path, scan) for path in files.masks])
    return scan.image(union.astype(np.uint8), "mask")


def _still_volumes(bold: Path, confounds: Path, keep: Path | None, limit: float) -> Any:
    count = open_scan(bold).n_volumes
    table = open_volume_table(confounds, count, "confounds")
    moved = table.numbers("framewise_displacement") > limit
    if (~moved).sum() < 3:
        raise ValueError(f"--max-fd censors {moved.sum()} of {count} volumes of {bold}. Raise it.")
    return np.isin(np.arange(count), read_kept(keep, count)) & ~moved
