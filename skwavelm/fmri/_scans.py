"""Opening runs in any format; volumes and plain arrays; and maps in the same geometry."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.arrayproxy import ArrayProxy
from nibabel.spatialimages import SpatialImage
from nilearn.masking import compute_epi_mask
from nilearn.surface import SurfaceImage
from numpy.typing import NDArray
from sklearn.feature_extraction.image import grid_to_graph

from .._arrays import Bools, Floats, Ints, chunks
from ._scan import Scan, finite, reading
from ._surfaces import Cifti, Gifti, Hemispheres, Surfaces
from ._volume_files import read_volumes, smooth_volumes

_BLOCK = 2**20  # numbers read at a time
# NIfTI's codes for units, in bits 3 to 5 and bits 0 to 2 of xyzt_units. Other bits mean nothing.
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_MILLIMETRES = {1: 1e3, 2: 1.0, 3: 1e-3}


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
        for part, block in self._cubes():
            if fwhm is not None:
                sizes = nib.affines.voxel_sizes(self._in_millimetres())
                block = smooth_volumes(finite(block), sizes, fwhm)
            yield part, block.reshape(self.size, -1, order="F").T

    def _cubes(self, size: int = 0) -> Iterator[tuple[slice, NDArray[Any]]]:
        """Yield successive volumes in four dimensions, fewer if they are to grow to `size`."""
        data, parts = self.img.dataobj, list(chunks(self.n_volumes, max(self.size, size), _BLOCK))
        if type(data) is ArrayProxy and isinstance(data.file_like, str) and data.order == "F":
            yield from zip(parts, read_volumes(data, parts), strict=True)
            return
        for part in parts:
            yield part, data[..., part] if len(data.shape) == 4 else np.asarray(data)[..., None]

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
        if not isinstance(other, Volumes):
            return super().mismatch(other)
        if other.grid != self.grid:
            return f"their shapes are {self.grid} and {other.grid}"
        if np.allclose(self.affine, other.affine, atol=1e-3):
            return None
        first, second = (scan.affine[:3].round(3).tolist() for scan in (self, other))
        return f"both have shape {self.grid}, but their affines are {first} and {second}"

    def mean(self, kept: Ints) -> Floats:
        """Return the mean of the kept volumes."""
        total, used = np.zeros(self.size), np.isin(np.arange(self.n_volumes), kept)
        with np.errstate(invalid="ignore"):
            for part, block in self.blocks():
                total += (block if used[part].all() else block[used[part]]).sum(axis=0, dtype=float)
        return total / len(kept)

    def find_brain(self, kept: Ints) -> Bools:
        """Threshold the mean volume, as nilearn does. A thin slab is not eroded."""
        usable = np.isfinite(mean := self.mean(kept))
        mean[~usable] = 0
        if self.size < 8 or np.median(mean[mean != 0] if mean.any() else 0) < 1:
            return usable  # centred data show no brain
        img = nib.Nifti1Image(self._cube(mean), self.affine)
        found = compute_epi_mask(img, opening=2 if min(self.grid) >= 16 else 0, connected=True)
        return np.asarray(found.dataobj).ravel(order="F") > 0

    def adjacency(self, mask: Bools) -> Any:
        """Join voxels that share a face."""
        return grid_to_graph(*self.grid, mask=self._cube(mask)).tocsr()

    def _cube(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(self.grid, order="F")


class Columns(Scan):
    """An array or frame with a row for each volume and a column for each region or channel.

    A vector is one volume. Maps are arrays, or have the frame's labels.
    """

    noun = "regions"

    def __init__(self, img: Any, path: Path | None) -> None:
        values = np.asarray(img)
        if values.ndim not in (1, 2) or values.dtype.kind not in "fiub":
            raise ValueError(
                f"An array has shape {values.shape} and type {values.dtype}. It needs real "
                "numbers, with a row for each volume and a column for each region. Wrap voxels in "
                "a nibabel.Nifti1Image."
            )
        super().__init__(img, path, values.shape[-1:], len(np.atleast_2d(values)))

    @property
    def labels(self) -> Any:
        """The names of the columns, or None."""
        return (
            self.img.index
            if isinstance(self.img, pd.Series)
            else getattr(self.img, "columns", None)
        )

    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]:
        if fwhm is not None:
            raise ValueError("The columns of an array have no neighbours to smooth over.")
        values = self.img
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(float), np.nan)
        yield slice(0, self.n_volumes), np.atleast_2d(np.asarray(values))

    def image(self, values: NDArray[Any], name: str) -> Any:
        """Keep the labels."""
        if self.labels is None:
            return values
        if values.ndim == 1:
            return pd.Series(values, self.labels, name=name)
        return pd.DataFrame(values, columns=self.labels)

    def mismatch(self, other: Scan) -> str | None:
        """Compare the labels too."""
        if (found := super().mismatch(other)) or not isinstance(other, Columns):
            return found
        if self.labels is None or other.labels is None or list(self.labels) == list(other.labels):
            return None
        return "their columns differ in name or order"

    def adjacency(self, mask: Bools) -> Any:
        """Refuse."""
        raise ValueError("The columns of an array have no neighbours, so they form no clusters.")


def open_scan(source: Any) -> Scan:
    """Read the header of a file or an image, or of those of two hemispheres."""
    if isinstance(source, Mapping):
        return Hemispheres({side: open_scan(part) for side, part in source.items()})
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if path is not None and not path.is_file():
        raise FileNotFoundError(f"There is no image file {path}.")
    with reading(path):
        img = source if path is None else nib.load(path)
    if isinstance(img, nib.GiftiImage):
        surface = Gifti(img, path)
        if path is not None:
            surface.release()
        return surface
    for kind, scan in ((nib.Cifti2Image, Cifti), (SurfaceImage, Surfaces), (SpatialImage, Volumes)):
        if isinstance(img, kind):
            return scan(img, path)
    if isinstance(img, np.ndarray) or hasattr(img, "columns") or isinstance(img, pd.Series):
        return Columns(img, None)
    raise TypeError(
        "An image is a path, a NIfTI, GIFTI or CIFTI image from nibabel, a SurfaceImage, or an "
        f"array of volumes by regions; got {type(source).__name__}."
    )


def spread_over(size: int, elements: Ints, values: Floats, fill: float) -> Floats:
    """Place values along the last axis of a whole volume, with `fill` elsewhere and for NaN."""
    whole = np.full((*values.shape[:-1], size), fill, values.dtype)
    whole[..., elements] = np.where(np.isnan(values), fill, values)
    return whole
