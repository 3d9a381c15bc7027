"""Finding a subject's runs, and the files that go with them, in a BIDS derivatives folder."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .._findings import DataError
from ..exceptions import DataWarning

_VOLUME_FILES = "_bold.nii.gz", "_bold.nii"
_SURFACE_FILES = "_bold.dtseries.nii", "_bold.ptseries.nii", "_bold.func.gii"
_CONFOUND_FILES = [
    "desc-confounds_timeseries.tsv",
    "desc-confounds_regressors.tsv",
    "confounds_regressors.tsv",
]


class Files(NamedTuple):
    """The files of some runs. A list is empty if no run has that kind of file."""

    bold: list[Path]
    events: list[Path]
    confounds: list[Path]
    masks: list[Path]


def entities(path: Path) -> dict[str, str]:
    """Return the key-value pairs of a BIDS name, in order."""
    parts = (re.fullmatch(r"([a-z]+)-([A-Za-z0-9+]+)", part) for part in path.name.split("_")[:-1])
    return {part[1]: part[2] for part in parts if part}


def shared_entities(paths: Iterable[Path]) -> dict[str, str]:
    """Return the pairs that all these names have."""
    first, *others = map(entities, paths)
    return {key: value for key, value in first.items() if all(o.get(key) == value for o in others)}


def find_runs(
    folder: Path,
    subject: str,
    wanted: Mapping[str, Sequence[str]],
    raw: Path | None,
    named: Files,
    space: str | None = None,
) -> Files:
    """Return the runs of one task in one space, in the order of their sessions and numbers.

    A run has one of the `wanted` labels for each key. Only files that are not `named` are sought.
    Of several spaces, `space` is taken. Of two hemispheres, the left file stands for both.
    """
    if raw is not None and not raw.is_dir():
        raise ValueError(f"There is no folder {raw}. Name the raw dataset with --raw.")
    home = folder / f"sub-{subject.removeprefix('sub-')}"
    if not home.is_dir():
        known = ", ".join(sorted(p.name[4:] for p in folder.glob("sub-*") if p.is_dir())[:12])
        raise ValueError(
            f"{folder} has no folder {home.name}. Its subjects are: {known or 'none'}."
        )
    listed = [*home.glob("func/sub-*"), *home.glob("*/func/sub-*")]  # ** would skip linked folders
    every = [p for p in listed if p.name.endswith(_VOLUME_FILES + _SURFACE_FILES)]
    bold = [
        p for p in every if all(any(_has(p, k, v) for v in labels) for k, labels in wanted.items())
    ]
    if not bold:
        asked = "".join(f" {key}-{' or '.join(labels)}" for key, labels in wanted.items())
        example = f"; it has, for one, {min(every).name}" if every else ""
        raise ValueError(f"{home} has no BOLD series{' with' * bool(asked)}{asked}{example}.")
    bold = [p for p in bold if p.name.endswith(_VOLUME_FILES)] or bold
    bold = [p for p in bold if entities(p).get("desc") == "preproc"] or bold
    for key, labels in wanted.items():
        if absent := [label for label in labels if not any(_has(p, key, label) for p in bold)]:
            raise ValueError(f"None of the chosen runs in {home} has {key}-{absent[0]}.")
    if space is not None:
        bold = [path for path in bold if _has(path, "space", space)] or bold
    bold = without_right(bold)
    _refuse_mixture(bold)
    bold.sort(key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(9), path.name))
    roots = [raw] if raw else [folder, *raw_datasets(folder, home.name)]
    masks = [p for p in bold if p.name.endswith(_VOLUME_FILES)]
    return Files(
        bold,
        named.events or _for_each(bold, folder, roots, ["events.tsv"]),
        named.confounds or _for_each(bold, folder, [folder], _CONFOUND_FILES),
        named.masks or [mask for path in masks if (mask := _mask_of(path))],
    )


def right_of(path: Path) -> Path:
    """Return the name of the right hemisphere's file, if this is the left one's."""
    return path.with_name(path.name.replace("_hemi-L_", "_hemi-R_"))


def without_right(bold: list[Path]) -> list[Path]:
    """Leave out each file of the right hemisphere whose left one is listed."""
    right = {right_of(path) for path in bold if right_of(path) != path}
    return [path for path in bold if path not in right]


def raw_datasets(folder: Path, subject: str) -> list[Path]:
    """Return the folders with this subject's folder where BIDS puts the raw data of derivatives."""
    above = [*folder.resolve().parents[:2], *Path(os.path.abspath(folder)).parents[:2]]
    inside = folder / "sourcedata/raw", folder / "sourcedata"
    beside = (place / name for place in above for name in ("rawdata", "sourcedata/raw"))
    places = dict.fromkeys([*above, *inside, *beside])
    return [place for place in places if os.path.isdir(place / subject) and place != folder]


def inherited_sidecars(bold: Path, raw: Path | None = None) -> tuple[list[Path], list[Path]]:
    """Return the JSON files that apply to a run, top down: its dataset's, and the raw one's."""
    own, bold = entities(bold), Path(os.path.abspath(bold))
    subject = f"sub-{own.get('sub')}"
    if not (homes := [place for place in bold.parents[:3] if place.name == subject]):
        return [], []
    folder = homes[0].parent
    levels = bold.relative_to(folder).parents[::-1]
    found = [
        [path for level in levels for path in _applicable(root / level, own, ["bold.json"])]
        for root in [folder, *([raw] if raw else raw_datasets(folder, subject))]
    ]
    return found[0], next(filter(None, found[1:]), [])


def _applicable(place: Path, own: Mapping[str, str], endings: Sequence[str]) -> list[Path]:
    """Return a folder's files that BIDS hands down to a run, the most specific last.

    Their names are nothing but entities that the run has, and one of the endings.
    """
    found = []
    for ending in endings:
        for path in sorted(place.glob(f"*{ending}")):
            *pairs, rest = (p.partition("-") for p in path.name.removesuffix(ending).split("_"))
            if not any(rest) and all(k in own and _same(own[k], v) for k, _, v in pairs):
                found.append(path)
    return sorted(found, key=lambda path: len(entities(path)))


def _has(path: Path, key: str, label: str) -> bool:
    """Tell whether a name has this label. One without the key has the label "none"."""
    own = entities(path).get(key)
    return _same(own, label) or (own is None and label == "none")


def _same(label: str | None, other: str) -> bool:
    """Compare labels, numbers by value."""
    numeric = label is not None and label.isdigit() and other.isdigit()
    return (label or "").lstrip("0") == other.lstrip("0") if numeric else (label or "") == other


def _refuse_mixture(bold: list[Path]) -> None:
    found = [entities(path) for path in bold]
    for key in dict.fromkeys(["task", "space", *(key for pairs in found for key in pairs)]):
        labels = sorted({pairs.get(key, "") for pairs in found})
        if len(labels) > 1 and key not in ("run", "ses", "dir", "acq"):
            label, own = labels[-1], key in ("task", "space")
            argument = f"{key}_label={label!r}" if own else f"img_filters={[(key, label)]}"
            flag = f"--{key} {label}" if own else f"--select {key}-{label}"
            raise DataError(
                f"The runs differ in {key} ({', '.join(label or 'none' for label in labels)}).",
                kind="mixed_runs",
                remedy={
                    "python": f"Choose, as in {argument}.",
                    "command": f"Choose, as in {flag}.",
                },
            )
    if len({tuple(pairs.items()) for pairs in found}) < len(found):
        raise ValueError("A run is there in two formats. Name the files instead of the folder.")


def _for_each(bold: list[Path], folder: Path, roots: list[Path], endings: list[str]) -> list[Path]:
    found = [_inherited(path.relative_to(folder), roots, endings) for path in bold]
    if any(found) and not all(found):
        raise ValueError(
            f"{bold[found.index(None)].name} has no {endings[0]}, but other runs have. Add it, or "
            "name the files instead of the folder."
        )
    return [path for path in found if path]


def _inherited(bold: Path, roots: list[Path], endings: list[str]) -> Path | None:
    """Return the nearest file that applies to a run. Failing that, a `desc` is let pass."""
    own, places = entities(bold), [root / level for root in roots for level in bold.parents]
    for place in places:
        if found := _applicable(place, own, endings):
            best, *rivals = (p for p in found if len(entities(p)) == len(entities(found[-1])))
            if rivals:
                _warn(f"{best.name} is taken for {bold.name}, but {rivals[0].name} fits as well.")
            return best
    for place in places:
        for path in sorted(place.glob(f"*_{endings[0]}"), key=lambda path: -len(entities(path))):
            label = entities(path).get("desc", "")
            if path in _applicable(place, own | {"desc": label}, endings):
                _warn(f"{path.name} is taken for {bold.name}, though that has no desc-{label}.")
                return path
    return None


def _warn(cause: str) -> None:
    remedy = "If it is the wrong file, name the right one, or rename it as BIDS asks."
    warnings.warn(DataWarning(cause, kind="bids_ambiguous", remedy=remedy), stacklevel=3)


def _mask_of(bold: Path) -> Path | None:
    stem = "_".join(f"{key}-{value}" for key, value in entities(bold).items() if key != "desc")
    return min(bold.parent.glob(f"{stem}_desc-brain_mask.nii*"), default=None)
