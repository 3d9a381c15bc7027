"""The subjects of a second level, in any of nilearn's forms, and their effects on one grid."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from nilearn.glm import first_level
from nilearn.image import resample_img

from .._arrays import Bools, Floats, Ints
from .._findings import DataError
from ..exceptions import DataWarning
from ._frames import is_path
from ._model import FirstLevelModel
from ._scans import Scan, Volumes, open_scan, spread_over

_TABLE_COLUMNS = "subject_label", "map_name", "effects_map_path"


class Subject(NamedTuple):
    """One row of the second level.

    Attributes
    ----------
    label : str or None
    source : first-level model, or dict
        The dict holds (effect map, variance map or None, index of the volume) by the map's name,
        which is None if there is only one.
    """

    label: str | None
    source: Any

    @property
    def has_variances(self) -> bool:
        """Whether the subject gives more than its effects."""
        maps = self.source.values() if isinstance(self.source, dict) else [(None, True, 0)]
        return any(variance is not None for _, variance, _ in maps)


def list_subjects(inputs: Any, variances: Any) -> list[Subject]:
    """Read the first argument of `SecondLevelModel.fit`, and the variance maps that go with it."""
    listed = list(inputs) if isinstance(inputs, list | tuple | pd.Series) else []
    models = [isinstance(item, first_level.FirstLevelModel) for item in listed]
    if variances is not None and (any(models) or isinstance(inputs, pd.DataFrame)):
        raise ValueError(
            "variance_maps goes with a list of effect maps. First-level models have their own, and "
            "a table gives them in the column variance_map_path."
        )
    if isinstance(inputs, pd.DataFrame):
        return _from_table(inputs)
    if not any(models):
        return _from_maps(inputs, variances)
    if not all(models):
        raise TypeError("second_level_input mixes first-level models and maps. Pass one kind.")
    subjects = [Subject(model.subject_label, model) for model in listed]
    if unfitted := [i for i, model in enumerate(listed) if not model.__sklearn_is_fitted__()]:
        raise ValueError(f"The models of {named(subjects, unfitted)} are not fitted. Call fit.")
    return subjects


def _from_table(table: pd.DataFrame) -> list[Subject]:
    if absent := [name for name in _TABLE_COLUMNS if name not in table]:
        raise ValueError(
            f"A table of maps needs the columns {', '.join(_TABLE_COLUMNS)}, and may have "
            f"variance_map_path; {absent[0]} is not there. Pass a table of numbers as an array."
        )
    found: dict[tuple[str, int], dict[str, Any]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for row in table.to_dict("records"):
        label, name = str(row["subject_label"]), row["map_name"]
        maps = found.setdefault((label, seen[label, name]), {})
        variance = row.get("variance_map_path")
        maps[name] = row["effects_map_path"], None if pd.isna(variance) is True else variance, 0
        seen[label, name] += 1
    return [Subject(key[0], found[key]) for key in sorted(found)]  # the order of nilearn's design


def _from_maps(effects: Any, variances: Any) -> list[Subject]:
    maps = _volumes(effects)
    others = [(None, 0)] * len(maps) if variances is None else _volumes(variances)
    if variances is not None and [index for _, index in others] != [index for _, index in maps]:
        raise ValueError(
            f"There are {len(maps)} effect maps and {len(others)} variance maps. Pass one of each "
            "for every subject: both as lists, or both as one series."
        )
    subjects = []
    for (effect, index), (variance, _) in zip(maps, others, strict=True):
        label, other = _label_in(effect), _label_in(variance)
        if label and other and label != other:
            raise ValueError(
                f"The effect map {effect} is paired with the variance map {variance}, of another "
                "subject. Put both lists in one order."
            )
        subjects.append(Subject(label, {None: (effect, variance, index)}))
    return subjects


def _volumes(maps: Any) -> list[tuple[Any, int]]:
    if not isinstance(maps, list | tuple | pd.Series | np.ndarray):
        return [(maps, index) for index in range(open_map(maps).n_volumes)]
    for number, item in enumerate(maps, 1):
        if (count := open_map(item).n_volumes) != 1:
            raise ValueError(
                f"Map {number} ({item if is_path(item) else 'in memory'}) has {count} volumes. "
                "Pass one map for each subject, or a single series of them all."
            )
    return [(item, 0) for item in maps]


def _label_in(source: Any) -> str | None:
    found = (
        re.findall(r"(?:^|[/_])sub-([^\W_]+)", Path(source).as_posix()) if is_path(source) else []
    )
    return found[-1] if found else None


def named(subjects: Sequence[Subject], which: Sequence[int]) -> str:
    """Name some subjects by their labels, or else by their places."""
    names = [str(subjects[i].label or f"number {i + 1}") for i in which]
    return "subject" + "s" * (len(names) > 1) + " " + ", ".join(names)


def open_map(source: Any) -> Scan:
    """Open an image, a file or a vector as a scan."""
    return open_scan(
        source[None] if isinstance(source, np.ndarray) and source.ndim == 1 else source
    )


class Reader:
    """Reads subjects' effects and errors, and resamples them if there is a target grid."""

    def __init__(self, target_affine: Any, target_shape: Any, smoothing_fwhm: Any) -> None:
        self._affine, self._shape, self._fwhm = target_affine, target_shape, smoothing_fwhm
        self._series: dict[int, tuple[Scan, Floats]] = {}

    def grid(self, subjects: Sequence[Subject]) -> tuple[Scan, Ints]:
        """Return the subjects' common grid, and how many of them have each element."""
        scans, covered = [], []
        for subject in subjects:
            scan, present = self._coverage(subject.source)
            scan, values = self._resampled(scan, present.astype(np.float32))
            scans.append(scan)
            covered.append(values > 0)
        _check_one_grid(subjects, scans)
        return scans[0], np.sum(covered, axis=0)

    def effects(
        self, subjects: Sequence[Subject], contrast: Any, grid: Scan, elements: Ints
    ) -> tuple[Floats, Floats]:
        """Return effects and standard errors, each (subjects, elements), with NaN where missing."""
        effects, errors = np.full((2, len(subjects), len(elements)), np.nan)
        refusals, unknown = {}, []
        for row, subject in enumerate(subjects):
            try:
                scan, effect, variance = self._estimate(subject.source, contrast)
            except _NoContrast as error:
                refusals[row] = error
                continue
            if self._fwhm:
                effect = np.where(np.isnan(effect), np.nan, _smoothed(scan, effect, self._fwhm))
            if variance is None or self._fwhm:
                unknown.append(row)
                variance = np.zeros(scan.size)
            moved, values = self._resampled(scan, np.array([effect, variance]))
            if difference := moved.mismatch(grid):
                raise _other_grid(named(subjects, [row]), difference)
            effects[row], errors[row] = values[0, elements], np.sqrt(values[1, elements])
        if refusals:
            cause = next(iter(refusals.values()))
            if len(refusals) == len(subjects):
                raise ValueError(str(cause))
            text = f"The first-level contrast leaves out {named(subjects, list(refusals))}. {cause}"
            warnings.warn(
                DataWarning(text, kind="subject_left_out", rows=list(refusals)), stacklevel=4
            )
        if 0 < len(unknown) < len(subjects) - len(refusals):
            raise ValueError(
                f"There is no variance map for {named(subjects, unknown)}. Give all or none."
            )
        return effects, errors

    def _coverage(self, source: Any) -> tuple[Scan, Bools]:
        if isinstance(source, FirstLevelModel):
            scan = source._runs[0].scan
            return scan, np.isin(np.arange(scan.size), source._elements)
        if isinstance(source, dict):
            scan, effect, variance = self._estimate(source, next(iter(source)))
            return scan, ~np.isnan(effect) & ((effect != 0) | (variance is not None))
        scan, mask = self._volume(source.masker_.mask_img_, 0)
        return scan, mask != 0

    def _estimate(self, source: Any, contrast: Any) -> tuple[Scan, Floats, Floats | None]:
        if isinstance(source, dict):
            if not (contrast is None or isinstance(contrast, str)) or contrast not in source:
                raise _NoContrast(
                    f"first_level_contrast must be a map_name ({', '.join(map(repr, source))}); "
                    f"got {contrast!r}."
                )
            effects, variances, index = source[contrast]
            scan, effect = self._volume(effects, index)
            if variances is None:
                return scan, np.where(np.isfinite(effect), effect, np.nan), None
            other, variance = self._volume(variances, index)
            _check_variances(variances, variance, other.mismatch(scan))
        else:
            scan, effect, variance = self._first_level(source, contrast)
        present = np.isfinite(effect) & np.isfinite(variance) & (variance > 0)
        return scan, np.where(present, effect, np.nan), np.where(present, variance, np.nan)

    def _first_level(self, model: Any, contrast: Any) -> tuple[Scan, Floats, Floats]:
        if contrast is None:
            raise ValueError('First-level models need a first_level_contrast, such as "a - b".')
        try:
            if not isinstance(model, FirstLevelModel):
                maps = model.compute_contrast(contrast, "t", "all")
                scan, effect = self._volume(maps["effect_size"], 0)
                return scan, effect, self._volume(maps["effect_variance"], 0)[1]
            test = model._test(model._read(contrast, "t"))
        except ValueError as error:
            raise _NoContrast(str(error)) from error
        scan, values = model._runs[0].scan, np.array([test.effect, test.stderr**2])
        effect, variance = spread_over(scan.size, model._elements, values, np.nan)
        return scan, effect, variance

    def _volume(self, source: Any, index: int) -> tuple[Scan, Floats]:
        """Read one volume. A series of all subjects is read once, and kept."""
        if (found := self._series.get(id(source))) is None:
            scan = open_map(source)
            found = scan, np.concatenate([block for _, block in scan.blocks()])
            if scan.n_volumes > 1:
                self._series[id(source)] = found
        return found[0], found[1][index].astype(float)

    def _resampled(self, scan: Scan, values: Floats) -> tuple[Scan, Floats]:
        """Take the nearest voxel, as any interpolation would change the variances."""
        if self._affine is None and self._shape is None:
            return scan, values
        if not isinstance(scan, Volumes):
            raise ValueError("target_affine and target_shape are for volumes. Leave them out.")
        places = scan.image(np.arange(1.0, scan.size + 1), "")
        options = {"interpolation": "nearest", "force_resample": True, "copy_header": True}
        moved, places = self._volume(resample_img(places, self._affine, self._shape, **options), 0)
        self._affine, self._shape = moved.img.affine, moved.grid  # a 3 x 3 affine leaves these open
        return moved, np.where(places > 0, values[..., places.astype(np.intp) - 1], np.nan)


class _NoContrast(ValueError):
    """A subject cannot give the first-level contrast."""


def _smoothed(scan: Scan, effect: Floats, fwhm: Any) -> Floats:
    [(_, values)] = open_map(scan.image(np.nan_to_num(effect), "")).blocks(fwhm)
    return values[0]


def _check_variances(source: Any, values: Floats, difference: str | None) -> None:
    name = f"The variance map {source}" if is_path(source) else "A variance map"
    if difference:
        raise ValueError(f"{name} is not on its effect map's grid: {difference}.")
    if (values < 0).any():
        raise ValueError(f"{name} has negative values. Check that it is not the effect map.")


def _check_one_grid(subjects: Sequence[Subject], scans: list[Scan]) -> None:
    """Name the subjects that are not on the most common grid."""
    if any(scan.mismatch(scans[0]) for scan in scans):
        usual = min(scans, key=lambda one: sum(bool(scan.mismatch(one)) for scan in scans))
        odd = {i: text for i, scan in enumerate(scans) if (text := scan.mismatch(usual))}
        raise _other_grid(named(subjects, list(odd)), next(iter(odd.values())), list(odd))


def _other_grid(who: str, difference: str, rows: list[int] | None = None) -> DataError:
    return DataError(
        f"The grid of {who} differs from the others': {difference}.",
        kind="other_grid",
        rows=rows,
        remedy={
            "python": "Bring all to one space. If they are in one, pass target_affine.",
            "command": "Bring all to one space and resolution.",
        },
    )
