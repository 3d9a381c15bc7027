"""What runs have in common, whatever their format."""

from __future__ import annotations

import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints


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
    #: What reports call the elements.
    noun = "voxels"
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
        with reading(self.path):
            yield from self._blocks(fwhm if np.any(fwhm) else None)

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

    @abstractmethod
    def adjacency(self, mask: Bools) -> Any:
        """Return the sparse matrix that marks the neighbours among a mask's elements."""


def finite(values: NDArray[Any]) -> Floats:
    """Return a copy in floating point, with 0 for NaN and infinity, as nilearn's filters need."""
    values = values.astype(np.result_type(values.dtype.type, np.float32))
    values[~np.isfinite(values)] = 0
    return values


@contextmanager
def reading(path: Path | None) -> Iterator[None]:
    try:
        yield
    except (ImageFileError, HeaderDataError, EOFError, OSError, zlib.error, ExpatError) as error:
        raise ValueError(_DAMAGED.format(path or "an image", error)) from error
    except ValueError as error:
        if "not enough data" not in str(error):
            raise
        raise ValueError(_DAMAGED.format(path or "an image", "it ends early")) from error


_DAMAGED = "Cannot read {} as NIfTI, GIFTI or CIFTI ({}). Check that it is a complete image file."
