"""Finding a subject's runs, and the files that go with them, in a BIDS derivatives folder."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

_VOLUME_FILES = "_bold.nii.gz", "_bold.nii"
_SURFACE_FILES = "_bold.dtseries.nii", "_bold.ptseries.nii", "_bold.func.gii"
_CONFOUND_FILES = ["desc-confounds_timeseries.tsv", "confounds_regressors.tsv"]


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
    folder: Path, subject: str, wanted: Mapping[str, Sequence[str]], raw: Path | None, named: Files
) -> Files:
    """Return the runs of one task in one space, in the order of their sessions and numbers.

    A run has one of the `wanted` labels for each key. Only files that are not `named` are sought.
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
    _refuse_mixture(bold)
    bold.sort(key=lambda path: re.sub(r"\d+", lambda number: number[0].zfill(9), path.name))
    # Events belong to the raw data, which usually hold the derivatives or are held by them.
    above = folder.resolve().parents
    roots = [folder, *(p for p in above[:2] if (p / home.name).is_dir()), folder / "sourcedata/raw"]
    masks = [p for p in bold if p.name.endswith(_VOLUME_FILES)]
    return Files(
        bold,
        named.events or _for_each(bold, folder, [raw] if raw else roots, ["events.tsv"]),
        named.confounds or _for_each(bold, folder, [folder], _CONFOUND_FILES),
        named.masks or [mask for path in masks if (mask := _mask_of(path))],
    )


def inherited_sidecars(bold: Path) -> list[Path]:
    """Return the JSON files of a dataset that apply to a run, from the top folder down."""
    own, above = entities(bold), bold.absolute().parents
    homes = [n for n, place in enumerate(above[:3]) if place.name == f"sub-{own.get('sub')}"]
    return [
        path
        for place in (above[homes[0] + 1 :: -1] if homes else ())
        for path in sorted(place.glob("[!.]*_bold.json"), key=lambda path: len(entities(path)))
        if entities(path) and all(_same(own.get(k), v) for k, v in entities(path).items())
    ]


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
            flag = f"--{key} " if key in ("task", "space") else f"--select {key}-"
            listed = ", ".join(label or "none" for label in labels)
            raise ValueError(
                f"The runs differ in {key} ({listed}). Choose, as in {flag}{labels[-1]}."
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
    """Return the nearest file whose entities are all the run's, as BIDS lets runs share one."""
    own = entities(bold)
    for place in (root / level for root in roots for level in bold.parents):
        fitting = [
            path
            for ending in endings
            for path in sorted(place.glob(f"[!.]*{ending}"))
            if all(_same(own.get(k), v) for k, v in entities(path).items() if k != "desc")
        ]
        if fitting:
            return max(fitting, key=lambda path: len(entities(path)))
    return None


def _mask_of(bold: Path) -> Path | None:
    stem = "_".join(f"{key}-{value}" for key, value in entities(bold).items() if key != "desc")
    return min(bold.parent.glob(f"{stem}_desc-brain_mask.nii*"), default=None)
