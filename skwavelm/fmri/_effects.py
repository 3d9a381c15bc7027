"""The subjects' effects and errors, read onto one grid."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from nilearn.image import resample_img

from .._arrays import Bools, Floats, Ints
from .._findings import DataError
from ..exceptions import DataWarning
from ._frames import is_path
from ._model import FirstLevelModel
from ._scans import Scan, Volumes, open_scan, spread_over
from ._subjects import Subject, named
from ._surfaces import MeshScan


class Reader:
    """Reads subjects' effects and errors, and resamples them if there is a target grid."""

    def __init__(self, target_affine: Any, target_shape: Any, smoothing_fwhm: Any) -> None:
        self._affine, self._shape = target_affine, target_shape
        self._fwhm = smoothing_fwhm if np.any(smoothing_fwhm) else None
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
            if variance is None or self._fwhm is not None:
                unknown.append(row)
                variance = np.zeros(scan.size)
            moved, values = self._resampled(scan, np.array([effect, variance]))
            if difference := moved.mismatch(grid):
                raise _other_grid(named(subjects, [row]), difference)
            if self._fwhm is not None:
                values[0] = _smoothed(grid, values[0], self._fwhm)
            effects[row], errors[row] = values[0, elements], np.sqrt(values[1, elements])
        if refusals:
            cause = next(iter(refusals.values()))
            if len(refusals) == len(subjects):
                raise ValueError(str(cause))
            text = f"The first-level contrast leaves out {named(subjects, list(refusals))}. {cause}"
            remedy = "If they should count, check their events and confounds."
            warning = DataWarning(text, kind="subject_left_out", rows=list(refusals), remedy=remedy)
            warnings.warn(warning, stacklevel=4)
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
            name = "" if contrast is None or "" in source else contrast  # as nilearn ignores it
            if not isinstance(name, str) or name not in source:
                raise _NoContrast(
                    f"first_level_contrast must be a map_name ({', '.join(map(repr, source))}); "
                    f"got {contrast!r}."
                )
            effects, variances, index = source[name]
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
            scan = open_scan(source)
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
    one = open_scan(scan.image(np.nan_to_num(effect), ""))
    if isinstance(one, MeshScan) and isinstance(scan, MeshScan):
        one.meshes = scan.meshes
    [(_, values)] = one.blocks(fwhm)
    return np.where(np.isnan(effect), np.nan, values[0])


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
