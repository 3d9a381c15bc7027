"""Runs on the cortical surface: GIFTI, CIFTI and nilearn's SurfaceImage."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.gifti import GiftiDataArray
from nilearn.surface import SurfaceImage
from numpy.typing import NDArray

from .._arrays import Bools
from ._bids import entities
from ._meshes import MeshScan, Patch, SurfacePatch, VolumePatch
from ._scan import Scan

_TINY = float(np.finfo(np.float32).tiny)
_CORTEX = {"CIFTI_STRUCTURE_CORTEX_LEFT": "left", "CIFTI_STRUCTURE_CORTEX_RIGHT": "right"}


class Gifti(MeshScan):
    """The series on one surface: an array for each volume, or one of shape (vertices, volumes)."""

    extension = ".func.gii"
    #: The vertices that have values, if the file lists them.
    nodes: NDArray[Any] | None = None

    def __init__(self, img: Any, path: Path | None) -> None:
        arrays = _gifti_series(img)
        geometry = img.get_arrays_from_intent("triangle") + img.get_arrays_from_intent("pointset")
        if not arrays or geometry:
            raise ValueError(f"{path or 'A GIFTI image'} holds no series. Pass a .func.gii file.")
        if len(sizes := {int(array.dims[0]) for array in img.darrays}) > 1:
            raise ValueError(
                f"The arrays of {path or 'a GIFTI image'} have {min(sizes)} to {max(sizes)} "
                "vertices. Pass the series of one surface."
            )
        n_volumes = sum(int(np.prod(array.dims[1:])) for array in arrays)
        super().__init__(img, path, (sizes.pop(),), n_volumes)
        if listed := img.get_arrays_from_intent("node index"):
            self.nodes = listed[0].data.ravel().astype(np.int32)
        # Writers disagree on whether this is in seconds or milliseconds.
        with suppress(ValueError):
            if (step := float(_gifti_meta(img).get("TimeStep") or 0)) > 0:
                self.header_t_r = step / 1000 if step >= 50 else step

    @property
    def structure(self) -> str | None:
        """The hemisphere, as "CortexLeft" or "CortexRight", if the file or its name says."""
        named = entities(self.file).get("hemi", "") if self.file else ""
        stated = _gifti_meta(self.img).get("AnatomicalStructurePrimary")
        return stated or {"L": "CortexLeft", "R": "CortexRight"}.get(named)

    def _values(self) -> NDArray[Any]:
        arrays = _gifti_series(self.img if self.path is None else nib.load(self.path))
        return np.vstack([a.data.reshape(self.size, -1).T for a in arrays])

    def _patches(self) -> Iterator[Patch]:
        side = {"CortexLeft": "left", "CortexRight": "right"}.get(self.structure or "")
        mesh = self._mesh_of(side, self.size, self.nodes)
        places = np.arange(self.size)
        yield SurfacePatch(
            places, places if self.nodes is None else self.nodes, mesh, side or "surface"
        )

    def release(self) -> None:
        """Forget the values, which nibabel has read at once and which the file still has."""
        self.img = nib.GiftiImage(meta=_gifti_meta(self.img))

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep the list of vertices, and the metadata, which names the hemisphere."""
        rows = np.atleast_2d(values)
        if (small := _underflows(rows)).any():
            logging.getLogger(__package__).info(
                "GIFTI has only single precision, so values nearer to 0 than 1.2e-38 are written "
                "as that. The z map tells such p-values apart."
            )
            rows = np.where(small, np.sign(rows) * _TINY, rows)
        arrays = [GiftiDataArray(row.astype(np.float32), meta={"Name": name}) for row in rows]
        if self.nodes is not None:
            arrays.insert(0, GiftiDataArray(self.nodes, "node index"))
        return nib.GiftiImage(darrays=arrays, meta=_gifti_meta(self.img))

    def mismatch(self, other: Scan) -> str | None:
        """Compare the hemispheres and the lists of vertices too."""
        if (found := super().mismatch(other)) or not isinstance(other, Gifti):
            return found
        if {self.structure, other.structure} == {"CortexLeft", "CortexRight"}:
            return f"one is {self.structure} and the other {other.structure}"
        own, others = (np.arange(s.size) if s.nodes is None else s.nodes for s in (self, other))
        return None if np.array_equal(own, others) else "they list different vertices"


def _gifti_series(img: Any) -> list[Any]:
    index = nib.nifti1.intent_codes.code["node index"]
    return [array for array in img.darrays if array.intent != index]


def _gifti_meta(img: Any) -> Any:
    """Return a file's metadata, with what the format lets its arrays say for it."""
    keys = "AnatomicalStructurePrimary", "TimeStep"
    found = {key: a.meta[key] for a in img.darrays[::-1] for key in keys if a.meta.get(key)}
    return nib.gifti.GiftiMetaData({**img.meta, **found})


def _underflows(values: NDArray[Any]) -> Bools:
    return (values != 0) & (np.abs(values) < _TINY)


class Hemispheres(MeshScan):
    """The GIFTI series of both hemispheres. A map is a dict of two GIFTI images."""

    extension = Gifti.extension

    def __init__(self, sides: dict[str, Any]) -> None:
        if sides.keys() != {"left", "right"} or not all(type(s) is Gifti for s in sides.values()):
            raise ValueError('A dict holds the GIFTI images of a run under "left" and "right".')
        left, right = self.left, self.right = sides["left"], sides["right"]
        if left.structure == "CortexRight" or right.structure == "CortexLeft":
            raise ValueError(
                f"Left and right are {left.structure} and {right.structure}. Swap them."
            )
        if left.n_volumes != right.n_volumes:
            raise ValueError(
                f"The hemispheres have {left.n_volumes} and {right.n_volumes} volumes. Pass those "
                "of one run."
            )
        super().__init__(left.img, left.path, (left.size + right.size,), left.n_volumes)
        self.header_t_r = left.header_t_r

    def _values(self) -> NDArray[Any]:
        return np.hstack([self.left._values(), self.right._values()])

    def _patches(self) -> Iterator[Patch]:
        for side, start, scan in (("left", 0, self.left), ("right", self.left.size, self.right)):
            places, mesh = np.arange(scan.size), self._mesh_of(side, scan.size, scan.nodes)
            yield SurfacePatch(
                start + places, places if scan.nodes is None else scan.nodes, mesh, side
            )

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep each hemisphere's metadata."""
        left, right = np.split(values, [self.left.size], axis=-1)
        return {"left": self.left.image(left, name), "right": self.right.image(right, name)}

    def mismatch(self, other: Scan) -> str | None:
        """Compare each hemisphere."""
        if not isinstance(other, Hemispheres):
            return f"one has both hemispheres and the other is one {type(other.img).__name__}"
        return self.left.mismatch(other.left) or self.right.mismatch(other.right)


class Cifti(MeshScan):
    """A dense or parcellated CIFTI-2 series."""

    noun = "locations"  # vertices and voxels, or parcels

    def __init__(self, img: Any, path: Path | None) -> None:
        time, self._axis = img.header.get_axis(0), img.header.get_axis(1)
        places = nib.cifti2.BrainModelAxis, nib.cifti2.ParcelsAxis
        if len(img.shape) != 2 or isinstance(time, places) or not isinstance(self._axis, places):
            raise ValueError(
                f"{path or 'A CIFTI image'} has the axes {type(time).__name__} and "
                f"{type(self._axis).__name__}. Pass a .dtseries.nii or .ptseries.nii file, with "
                "time first."
            )
        super().__init__(img, path, (int(img.shape[1]),), int(img.shape[0]))
        self._dense = isinstance(self._axis, nib.cifti2.BrainModelAxis)
        self.extension = ".dscalar.nii" if self._dense else ".pscalar.nii"
        if getattr(time, "unit", None) == "SECOND" and time.step > 0:
            self.header_t_r, self.header_has_units = float(time.step), True
            self.header_start = float(time.start)

    def _values(self) -> NDArray[Any]:
        return np.asarray(self.img.dataobj)  # stored element by element

    def _patches(self) -> Iterator[Patch]:
        if not self._dense:
            raise ValueError("Parcels have no neighbours, so they get no smoothing or clusters.")
        for name, part, models in self._axis.iter_structures():
            places = np.arange(self.size)[part]
            label = _CORTEX.get(name, name.removeprefix("CIFTI_STRUCTURE_").lower())
            if models.volume_mask.all():
                yield VolumePatch(places, models.voxel, self._axis.affine, label)
            else:
                mesh = self._mesh_of(_CORTEX.get(name), models.nvertices[name])
                yield SurfacePatch(places, models.vertex, mesh, label)

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep the axis of brain models or parcels, in double precision if single underflows."""
        rows = np.atleast_2d(values).astype(float if _underflows(values).any() else np.float32)
        img = nib.Cifti2Image(rows, (nib.cifti2.ScalarAxis([name] * len(rows)), self._axis))
        img.nifti_header.set_intent("ConnDenseScalar" if self._dense else "ConnParcelScalr")
        return img

    def mismatch(self, other: Scan) -> str | None:
        """Compare the brain models too."""
        if (found := super().mismatch(other)) or not isinstance(other, Cifti):
            return found
        return None if self._axis == other._axis else "their brain models or parcels differ"


class Surfaces(MeshScan):
    """nilearn's SurfaceImage, one hemisphere after the other."""

    def __init__(self, img: Any, path: Path | None) -> None:
        self._sizes = {part: len(values) for part, values in img.data.parts.items()}
        super().__init__(img, path, (sum(self._sizes.values()),), int([*img.shape, 1][1]))

    def _values(self) -> NDArray[Any]:
        values = np.concatenate([self.img.data.parts[part] for part in self._sizes])
        return values.reshape(self.size, -1).T

    def _patches(self) -> Iterator[Patch]:
        start = 0
        for part, size in self._sizes.items():
            yield SurfacePatch(
                start + np.arange(size), np.arange(size), self.img.mesh.parts[part], part
            )
            start += size

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep the mesh."""
        pieces = np.split(values.T, np.cumsum(list(self._sizes.values()))[:-1])
        return SurfaceImage(self.img.mesh, dict(zip(self._sizes, pieces, strict=True)))

    def mismatch(self, other: Scan) -> str | None:
        """Compare the hemispheres too."""
        if (found := super().mismatch(other)) or not isinstance(other, Surfaces):
            return found
        same = list(self._sizes.items()) == list(other._sizes.items())
        return None if same else f"their parts are {self._sizes} and {other._sizes}"
