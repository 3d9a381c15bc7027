"""From a BIDS dataset to models and their arguments. The command shares the steps."""

import logging
import os
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nilearn.datasets import load_fsaverage
from nilearn.interfaces.fmriprep import load_confounds
from nilearn.surface import SurfaceImage

from .._findings import DataError, abridged
from ..exceptions import DataWarning
from ._bids import Files, entities, find_runs, right_of
from ._frames import open_table
from ._model import FirstLevelModel
from ._scans import open_scan
from ._series import read_mask
from ._timing import sidecar

_SPACE = "MNI152NLin2009cAsym"
_TIMES = "onset", "duration", "modulation"


def first_level_from_bids(
    dataset_path: str | os.PathLike[str],
    task_label: str,
    space_label: str | None = None,
    sub_labels: Sequence[str] | None = None,
    exclude_subjects: Sequence[str] | None = None,
    img_filters: Sequence[tuple[str, str]] | None = None,
    *,
    derivatives_folder: str | os.PathLike[str] = "derivatives",
    **options: Any,
) -> tuple[list[FirstLevelModel], list[list[Any]], list[list[Any]], list[list[Any] | None]]:
    """Make a model for each subject of a BIDS dataset, and gather the arguments of its `fit`.

    It is called as nilearn's function of this name is, and finds files as ``skwavelm fmri`` does.

    Parameters
    ----------
    dataset_path : path
        The raw dataset.
    task_label : str
    space_label : str, optional
        By default the only space or, among several, "MNI152NLin2009cAsym". "" takes the files
        that name no space.
    sub_labels, exclude_subjects : list of str, optional
        The subjects to take, by default all; and those to leave out.
    img_filters : list of (str, str), optional
        Entities that the runs must have, such as ``("ses", "1")``.
    derivatives_folder : path, default="derivatives"
        The preprocessed dataset, from `dataset_path`, or a folder that holds just one.
    **options
        Those of `FirstLevelModel`. `t_r` and `slice_time_ref` come from the sidecars by default,
        and ``mask_img="derivatives"`` is the union of the subject's brain masks. With
        ``confounds_strategy``, options that start with ``confounds_`` go to nilearn's
        ``load_confounds``, and each volume that it censors gets a spike regressor.

    Returns
    -------
    models : list of FirstLevelModel
    run_imgs : list of lists
        The paths of each subject's runs. GIFTI files of both hemispheres make a dict
        or, on fsaverage5, a ``SurfaceImage``.
    events : list of lists of DataFrame
    confounds : list of lists of DataFrame
        All columns, unless a strategy chooses some; None for a subject that has no table.
    """
    raw = Path(dataset_path).expanduser().absolute()
    folder = _derivatives(raw / derivatives_folder)
    wanted = {"task": [task_label]} | ({} if space_label is None else {"space": [space_label]})
    for pair in img_filters or ():
        if isinstance(pair, str) or len(pair) != 2:
            raise ValueError(f'img_filters is a list of pairs, such as ("ses", "1"); got {pair!r}.')
        wanted.setdefault(pair[0], []).append(str(pair[1]))
    prefixed = [name for name in options if name.startswith("confounds_")]
    strategy = {name.removeprefix("confounds_"): options.pop(name) for name in prefixed}
    if strategy and (columns := options.get("confound_columns")):
        options["confound_columns"] = [*np.atleast_1d(columns).tolist(), "censored_*"]
    found = []
    for subject in _subjects(folder, raw, sub_labels, exclude_subjects):
        files = find_runs(folder, subject, wanted, None, Files([], [], [], []), _SPACE)
        if not files.events:  # the raw dataset is not where BIDS puts it
            files = find_runs(folder, subject, wanted, raw, files, _SPACE)
        if not files.events:
            raise ValueError(f"{files.bold[0].name} has no events.tsv in {raw} or in {folder}.")
        model = FirstLevelModel(**_settings(files, raw, {"subject_label": subject} | options))
        events = [_frame(open_table(path, _TIMES)) for path in files.events]
        runs = both_hemispheres(files.bold, "R" in wanted.get("hemi", "R"))
        imgs = [_image(run, model) for run in runs]
        found.append((model, imgs, events, _confounds(files, strategy)))
    models, run_imgs, all_events, confounds = map(list, zip(*found, strict=True))
    return models, run_imgs, all_events, confounds


def subjects_in(folder: Path) -> list[str]:
    """Return the labels of the subjects that have a folder."""
    return sorted(path.name[4:] for path in folder.glob("sub-*") if path.is_dir())


def warn_of_unprocessed(folder: Path, raw: Path, left_out: Collection[str] = ()) -> None:
    """Name the subjects who have runs in the raw dataset, and no folder in the preprocessed one."""
    absent = sorted(set(subjects_in(raw)) - set(subjects_in(folder)) - set(left_out))
    if lost := [f"sub-{n}" for n in absent if any((raw / f"sub-{n}").rglob("*_bold.*"))]:
        finding = DataWarning(
            f"{len(lost)} subject(s) of {raw} have no folder in {folder}, and are left out: "
            f"{abridged(lost)}.",
            kind="not_preprocessed",
            remedy="Preprocess them, or name the subjects to take.",
        )
        warnings.warn(finding, stacklevel=4)


def _derivatives(folder: Path) -> Path:
    found = [folder] if subjects_in(folder) else sorted(filter(subjects_in, folder.glob("*")))
    if len(found) != 1:
        inside = f" These inside it have: {', '.join(path.name for path in found)}." * bool(found)
        raise ValueError(f"{folder} has no subjects.{inside} Set derivatives_folder.")
    return found[0]


def _subjects(folder: Path, raw: Path, chosen: Any, excluded: Any) -> list[str]:
    def labels(given: Any) -> set[str]:
        return {str(n).removeprefix("sub-") for n in ([given] if isinstance(given, str) else given)}

    every = set(subjects_in(folder))
    taken, left_out = (labels(() if given is None else given) for given in (chosen, excluded))
    if not taken:
        warn_of_unprocessed(folder, raw, left_out)
    if unknown := sorted((taken | left_out.difference(subjects_in(raw))) - every):
        cause = f"{folder} has no subject {', '.join(unknown)}."
        remedy = f"Its subjects are {abridged(sorted(every))}."
        warnings.warn(DataWarning(cause, kind="no_subject", remedy=remedy), stacklevel=3)
    if not (subjects := sorted(((taken or every) & every) - left_out)):
        raise ValueError(f"No subject of {folder} is left. Check sub_labels and exclude_subjects.")
    return subjects


def _settings(files: Files, raw: Path, options: dict[str, Any]) -> dict[str, Any]:
    settings = dict(options)
    if settings.get("t_r") is None:
        stated = {sidecar(path, raw).get("RepetitionTime") for path in files.bold}
        settings["t_r"] = stated.pop() if len(stated) == 1 else None
        settings["t_r"] = settings["t_r"] or raw_repetition_time(files.bold, raw)
    if settings.get("slice_time_ref") is None:
        settings["slice_time_ref"] = stated_slice_time_ref(files.bold, settings["t_r"])
    if isinstance(mask := settings.get("mask_img"), str) and mask == "derivatives":
        settings["mask_img"] = union_of_masks(files)
        if not files.masks:
            cause = f"{files.bold[0].name} has no brain mask, so the model will find one."
            remedy = "Check that mask, or pass one of your own."
            warnings.warn(DataWarning(cause, kind="no_mask", remedy=remedy), stacklevel=3)
    return settings


def both_hemispheres(bold: list[Path], wanted: bool = True) -> list[Any]:
    """Pair files of the left hemisphere with those of the right beside them, if there are any."""
    right = [right_of(path) for path in bold]
    paired = [other != one and other.exists() for one, other in zip(bold, right, strict=True)]
    if not (wanted and any(paired)):
        return list(bold)
    if not all(paired):
        alone = bold[paired.index(False)].name
        raise ValueError(f"{alone} lacks its other hemisphere, but other runs have both. Add it.")
    return [{"left": one, "right": other} for one, other in zip(bold, right, strict=True)]


def _image(run: Any, model: FirstLevelModel) -> Any:
    if isinstance(run, Path):
        return str(run)
    if model.mesh is None and entities(run["left"]).get("space") == "fsaverage5":
        values = {side: next(open_scan(path).blocks())[1].T for side, path in run.items()}
        return SurfaceImage(load_fsaverage()["pial"], values)
    return run


def _frame(table: Any, confounds: bool = False) -> Any:
    """Return a table with numbers where it has them, and NaN for n/a."""
    columns = {}
    for name in table.names:
        if name in _TIMES or (confounds and table.is_numeric(name)):
            try:
                columns[name] = table.numbers(name)
            except DataError as error:
                raise error.worded_for("fmri") from None
        else:
            cells = pd.Series([None if cell in ("", "n/a") else cell for cell in table.cells(name)])
            numbers = pd.to_numeric(cells, errors="coerce")
            columns[name] = numbers if numbers.count() == cells.count() else cells
    return pd.DataFrame(columns)


def _confounds(files: Files, strategy: dict[str, Any]) -> list[Any] | None:
    if strategy and "strategy" not in strategy:
        raise TypeError(f"confounds_{next(iter(strategy))} needs confounds_strategy.")
    if not strategy:
        frames = [_frame(open_table(path), confounds=True) for path in files.confounds]
        for frame in frames:  # as the model does, so that nilearn's functions take them too
            frame.iloc[:1] = frame.iloc[:1].fillna(frame.mean(numeric_only=True))
        return frames or None
    if strategy["strategy"] is None:
        return None
    frames = []
    for path in files.bold:
        run = [str(path), str(right_of(path))]
        frame, kept = load_confounds(run if run[0] != run[1] else run[0], **strategy)
        volumes = np.arange(len(frame))
        censored = () if kept is None else np.setdiff1d(volumes, kept)
        spikes = pd.DataFrame(
            {f"censored_{n}": 1.0 * (volumes == n) for n in censored}, frame.index
        )
        frames.append(pd.concat([frame, spikes], axis=1))
    return frames


def raw_repetition_time(bold: list[Path], raw: Path | None) -> float | None:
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


def stated_slice_time_ref(bold: list[Path], t_r: float | None) -> float:
    """Return the sidecars' StartTime as a share of the repetition time, or 0."""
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
        raise DataError(
            f"The sidecars put StartTime at {min(shares):.2f} to {max(shares):.2f} of the "
            "repetition time.",
            kind="start_time",
            remedy={
                "python": "Choose one share from 0 to 1 with slice_time_ref.",
                "command": "Choose one share from 0 to 1 with --slice-time-ref.",
            },
        )
    if share := float(np.median(list(shares))):
        logging.getLogger(__package__).info(
            "Volumes stand for %.2f of the repetition time, from StartTime.", share
        )
    return share


def union_of_masks(files: Files) -> Any:
    """Return the only mask, or the voxels that are in the mask of any run."""
    if len(files.masks) < 2:
        return files.masks[0] if files.masks else None
    scan = open_scan(files.bold[0])
    union = np.logical_or.reduce([read_mask(path, scan) for path in files.masks])
    return scan.image(union.astype(np.uint8), "mask")
