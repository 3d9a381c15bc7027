"""Runs in any image format, read a few volumes at a time, and maps in the same geometry."""

from __future__ import annotations

import logging
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.filebasedimages import ImageFileError
from nibabel.gifti import GiftiDataArray
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError, SpatialImage
from nilearn.image import smooth_img
from nilearn.masking import compute_epi_mask
from nilearn.surface import SurfaceImage
from numpy.typing import NDArray
from scipy import sparse
from sklearn.feature_extraction.image import grid_to_graph

from .._arrays import Bools, Floats, Ints, chunks

_TINY = float(np.finfo(np.float32).tiny)
_BLOCK = 2**22  # numbers read at a time
# NIfTI's codes for units, in bits 3 to 5 and bits 0 to 2 of xyzt_units. Other bits mean nothing.
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_MILLIMETRES = {1: 1e3, 2: 1.0, 3: 1e-3}


class Scan(ABC):
    """An image as volumes of `size` elements each. A mask is a scan with one volume.

    Attributes
    ----------
    path : Path or None
    n_volumes, size : int
    grid : tuple of int
        The shape of one volume.
    header_t_r : float or None
        What the header gives as the repetition time: in seconds if `header_has_units`.
    header_start : float
        The time of the first volume in the header, in seconds.
    """

    extension = ""
    header_t_r: float | None = None
    header_has_units = False
    header_start = 0.0

    def __init__(self, img: Any, path: Path | None, grid: tuple[int, ...], n_volumes: int) -> None:
        self.img, self.path, self.grid, self.n_volumes = img, path, grid, n_volumes
        self.size = int(np.prod(grid))

    @property
    def file(self) -> Path | None:
        """The file that the image is in or was loaded from, beside which its sidecars lie."""
        name = self.img.get_filename() if hasattr(self.img, "get_filename") else None
        return self.path or (Path(name) if name else None)

    def blocks(self, fwhm: Any = None) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Yield successive volumes, smoothed if asked, as arrays of shape (volumes, size)."""
        with _reading(self.path):
            yield from self._blocks(fwhm)

    @abstractmethod
    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]: ...

    @abstractmethod
    def image(self, values: NDArray[Any], name: str) -> Any:
        """Wrap values of shape (size,) or (maps, size) in this geometry."""

    def elements(self, mask: Bools) -> Ints:
        """Return the indices of a mask's elements, in the order of nilearn's maskers."""
        return np.flatnonzero(mask)

    def mismatch(self, other: Scan) -> str | None:
        """Say how another scan's grid differs from this one's, if it does."""
        if type(other) is not type(self):
            return f"one is a {type(self.img).__name__} and the other a {type(other.img).__name__}"
        return None if other.grid == self.grid else f"their shapes are {self.grid} and {other.grid}"

    def find_brain(self, kept: Ints) -> Bools:
        """Return the elements that are worth fitting, judged by the kept volumes."""
        return np.ones(self.size, bool)

    def adjacency(self, mask: Bools) -> Any:
        """Return the sparse matrix that marks the neighbours among a mask's elements."""
        raise ValueError(_NO_MESH.format("Clusters need"))


_NO_MESH = (
    "{} a mesh, which GIFTI and CIFTI series do not carry. Pass the runs as nilearn SurfaceImage "
    "objects, or leave this option out."
)


class Volumes(Scan):
    """A NIfTI image, or any other that nibabel reads as voxels. Elements are in file order."""

    extension = ".nii.gz"

    def __init__(self, img: Any, path: Path | None) -> None:
        if len(img.shape) not in (3, 4) or img.get_data_dtype().kind not in "fiub":
            raise ValueError(
                f"{path or 'An image'} has shape {img.shape} and type {img.get_data_dtype()}. "
                "A run needs four dimensions and a mask three, of real numbers."
            )
        super().__init__(img, path, tuple(map(int, img.shape[:3])), int([*img.shape, 1][3]))
        self.affine = img.header.get_best_affine() if img.affine is None else img.affine
        if len(img.shape) == 4 and isinstance(img, nib.Nifti1Pair):
            unit, step = int(img.header["xyzt_units"]) & 0x38, float(img.header.get_zooms()[3])
            self.header_has_units, seconds = unit in _SECONDS, _SECONDS.get(unit, 1)
            if 0 < step < np.inf and (self.header_has_units or not unit):  # not hertz or ppm
                self.header_t_r = float(f"{step * seconds:.7g}")
                self.header_start = float(img.header["toffset"]) * seconds

    @property
    def _space_unit(self) -> int:
        nifti = isinstance(self.img, nib.Nifti1Pair)
        code = int(self.img.header["xyzt_units"]) & 0x07 if nifti else 0
        return code if code in _MILLIMETRES else 0

    def _in_millimetres(self) -> Floats:
        """Return the affine. A unit that gives voxels no scanner has is a slip, and is ignored."""
        factor = _MILLIMETRES.get(self._space_unit, 1)
        plausible = 0.01 <= factor * nib.affines.voxel_sizes(self.affine).min() <= 50
        return np.diag([factor, factor, factor, 1]) @ self.affine if plausible else self.affine

    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]:
        data = self.img.dataobj
        with ExitStack() as stack:
            if type(data) is ArrayProxy and isinstance(data.file_like, str):
                # Held open, or a compressed file would be unpacked from its start for each block.
                spec = data.shape, data.dtype, data.offset, data.slope, data.inter
                data = ArrayProxy(stack.enter_context(ImageOpener(data.file_like)), spec)
            for part in chunks(self.n_volumes, self.size, _BLOCK):
                block = data[..., part] if len(data.shape) == 4 else np.asarray(data)[..., None]
                if fwhm:
                    block = block.astype(np.result_type(block.dtype.type, np.float32))
                    block[~np.isfinite(block)] = 0
                    block = smooth_img(nib.Nifti1Image(block, self._in_millimetres()), fwhm).dataobj
                yield part, block.reshape(self.size, -1, order="F").T

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep the affine, and the codes that say which space it leads to."""
        kind = nib.Nifti2Image if max(self.grid) > 2**15 - 1 else nib.Nifti1Image
        img = kind(values.T.reshape(*self.grid, *values.shape[:-1], order="F"), self.affine)
        if isinstance(self.img, nib.Nifti1Pair):
            header = self.img.header
            img.header.set_xyzt_units(self._space_unit)
            if np.allclose(header.get_best_affine(), self.affine, atol=1e-4):
                img.header.set_qform(*header.get_qform(coded=True))
                if header["qform_code"] or header["sform_code"]:
                    img.header.set_sform(*header.get_sform(coded=True))
        img.header["descrip"] = name.encode("ascii", "replace")[:79]
        return img

    def elements(self, mask: Bools) -> Ints:
        """Return them with the last axis running fastest."""
        return self._cube(np.arange(self.size))[self._cube(mask)]

    def mismatch(self, other: Scan) -> str | None:
        """Compare the affines too."""
        if (found := super().mismatch(other)) or not isinstance(other, Volumes):
            return found
        if np.allclose(self.affine, other.affine, atol=1e-3):
            return None
        first, second = (scan.affine[:3].round(3).tolist() for scan in (self, other))
        return f"both have shape {self.grid}, but their affines are {first} and {second}"

    def find_brain(self, kept: Ints) -> Bools:
        """Threshold the mean volume, as nilearn does. A thin slab is not eroded."""
        total, used = np.zeros(self.size), np.isin(np.arange(self.n_volumes), kept)
        with np.errstate(invalid="ignore"):
            for part, block in self.blocks():
                total += (block if used[part].all() else block[used[part]]).sum(axis=0, dtype=float)
        mean = np.where(np.isfinite(total), total / len(kept), 0)
        if self.size < 8 or np.median(mean[mean != 0] if mean.any() else 0) < 1:
            return np.isfinite(total)  # centred data show no brain
        img = nib.Nifti1Image(self._cube(mean), self.affine)
        found = compute_epi_mask(img, opening=2 if min(self.grid) >= 16 else 0, connected=True)
        return np.asarray(found.dataobj).ravel(order="F") > 0

    def adjacency(self, mask: Bools) -> Any:
        """Join voxels that share a face."""
        return grid_to_graph(*self.grid, mask=self._cube(mask)).tocsr()

    def _cube(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(self.grid, order="F")


class Gifti(Scan):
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
        """The hemisphere, as "CortexLeft" or "CortexRight", if the file says."""
        return _gifti_meta(self.img).get("AnatomicalStructurePrimary")

    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]:
        if fwhm:
            raise ValueError(_NO_MESH.format("Smoothing needs"))
        arrays = _gifti_series(self.img if self.path is None else nib.load(self.path))
        yield slice(0, self.n_volumes), np.vstack([a.data.reshape(self.size, -1).T for a in arrays])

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


class Cifti(Scan):
    """A dense or parcellated CIFTI-2 series."""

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

    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]:
        if fwhm:
            raise ValueError(_NO_MESH.format("Smoothing needs"))
        yield slice(0, self.n_volumes), np.asarray(self.img.dataobj)  # stored element by element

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


class Surfaces(Scan):
    """nilearn's SurfaceImage, one hemisphere after the other."""

    def __init__(self, img: Any, path: Path | None) -> None:
        self._sizes = {part: len(values) for part, values in img.data.parts.items()}
        super().__init__(img, path, (sum(self._sizes.values()),), int([*img.shape, 1][1]))

    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]:
        parts = (smooth_img(self.img, fwhm) if fwhm else self.img).data.parts
        values = np.concatenate([parts[part] for part in self._sizes])
        yield slice(0, self.n_volumes), values.reshape(self.size, -1).T

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep the mesh."""
        pieces = np.split(values.T, np.cumsum(list(self._sizes.values()))[:-1])
        return SurfaceImage(self.img.mesh, dict(zip(self._sizes, pieces, strict=True)))

    def adjacency(self, mask: Bools) -> Any:
        """Join vertices that share an edge."""
        graphs = []
        for part, size in self._sizes.items():
            faces = np.asarray(self.img.mesh.parts[part].faces)
            edges = faces.ravel(), np.roll(faces, 1, axis=1).ravel()
            graphs.append(sparse.coo_matrix((np.ones(faces.size), edges), (size, size)))
        graph = sparse.block_diag(graphs, "csr")[mask][:, mask]
        return graph + graph.T


def open_scan(source: Any) -> Scan:
    """Read the header of a file or an image."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if path is not None and not path.is_file():
        raise FileNotFoundError(f"There is no image file {path}.")
    with _reading(path):
        img = source if path is None else nib.load(path)
    if isinstance(img, nib.GiftiImage):
        surface = Gifti(img, path)
        if path is not None:
            surface.release()
        return surface
    for kind, scan in ((nib.Cifti2Image, Cifti), (SurfaceImage, Surfaces), (SpatialImage, Volumes)):
        if isinstance(img, kind):
            return scan(img, path)
    raise TypeError(
        "An image is a path, a NIfTI, GIFTI or CIFTI image from nibabel, or a SurfaceImage; got "
        f"{type(source).__name__}. Of a masker, pass its mask_img_."
    )


def spread_over(size: int, elements: Ints, values: Floats, fill: float) -> Floats:
    """Place values along the last axis of a whole volume, with `fill` elsewhere and for NaN."""
    whole = np.full((*values.shape[:-1], size), fill, values.dtype)
    whole[..., elements] = np.where(np.isnan(values), fill, values)
    return whole


@contextmanager
def _reading(path: Path | None) -> Iterator[None]:
    try:
        yield
    except (ImageFileError, HeaderDataError, EOFError, OSError, zlib.error, ExpatError) as error:
        raise ValueError(_DAMAGED.format(path or "an image", error)) from error
    except ValueError as error:
        if "not enough data" not in str(error):
            raise
        raise ValueError(_DAMAGED.format(path or "an image", "it ends early")) from error


_DAMAGED = "Cannot read {} as NIfTI, GIFTI or CIFTI ({}). Check that it is a complete image file."
