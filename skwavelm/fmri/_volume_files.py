"""Reading and smoothing the volumes of a run a few at a time, with few copies."""

import zlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from nibabel.arrayproxy import ArrayProxy
from nibabel.openers import ImageOpener
from numpy.typing import NDArray
from scipy import ndimage

from .._arrays import Floats

#: Bytes that are read, and that are unpacked, at a time. Both stay in the processor's cache.
_PACKED, _UNPACKED = 2**17, 2**19
#: Along an axis of up to this many voxels, a matrix product smooths faster than a filter.
_LONGEST_PRODUCT = 512


def read_volumes(proxy: ArrayProxy, parts: Iterable[slice]) -> Iterator[NDArray[Any]]:
    """Yield the successive parts of a file's fourth axis, in one pass that checks its checksum."""
    pieces, left = _pieces(proxy.file_like), memoryview(b"")

    def read(count: int) -> NDArray[np.uint8]:
        nonlocal left
        found, filled = np.empty(count, np.uint8), 0
        while filled < count:
            if not left and not (left := memoryview(next(pieces, b""))):
                raise EOFError("it ends early")
            size = min(len(left), count - filled)
            found.data[filled : filled + size], left = left[:size], left[size:]
            filled += size
        return found

    read(proxy.offset)
    grid = proxy.shape[:3]
    for part in parts:
        raw = read(int(np.prod(grid)) * (part.stop - part.start) * proxy.dtype.itemsize)
        values = raw.view(proxy.dtype).reshape(*grid, -1, order="F")
        if (proxy.slope, proxy.inter) != (1, 0):
            values = values * np.float64(proxy.slope) + proxy.inter
            values = values.astype(np.result_type(proxy.dtype.type, np.float32), copy=False)
        yield values
    for _ in pieces:
        pass


def _pieces(path: str) -> Iterator[bytes]:
    """Yield a file's contents. Python's gzip module would copy them several times."""
    if not path.lower().endswith(".gz"):
        with ImageOpener(path) as opened:
            yield from iter(lambda: opened.read(_UNPACKED), b"")
        return
    with open(path, "rb") as file:
        packed = file.read(_PACKED)
        while packed:  # a file may have several members, with zeros between them
            if packed := packed.lstrip(b"\0"):
                member = zlib.decompressobj(16 + zlib.MAX_WBITS)
                while not member.eof:
                    if piece := member.decompress(packed, _UNPACKED):
                        yield piece
                    elif not packed:
                        raise EOFError("it ends early")
                    if not member.eof:
                        packed = member.unconsumed_tail or file.read(_PACKED)
                packed = member.unused_data
            packed = packed or file.read(_PACKED)


def smooth_volumes(values: Floats, voxel_sizes: Floats, fwhm: Any) -> Floats:
    """Return what nilearn's ``smooth_img`` makes of finite values in four dimensions."""
    sigmas = np.asarray(fwhm, float) / voxel_sizes / np.sqrt(8 * np.log(2))
    # Each volume has products of its own, so that equal volumes are rounded alike.
    smoothed, (nx, ny, nz, count) = np.asfortranarray(values).T, values.shape
    shapes = (count, nz * ny, nx), (count * nz, ny, nx), (count, nz, ny * nx)
    for axis, (n, sigma, shape) in enumerate(zip((nx, ny, nz), sigmas, shapes, strict=True)):
        if not sigma:
            continue
        smoothed = smoothed.reshape(shape)
        if n > _LONGEST_PRODUCT:
            smoothed = ndimage.gaussian_filter1d(smoothed, sigma, 1 if axis else 2)
        else:
            matrix = ndimage.gaussian_filter1d(np.eye(n, dtype=values.dtype), sigma, 0)
            smoothed = matrix @ smoothed if axis else smoothed @ matrix.T
    return smoothed.reshape(count, nz, ny, nx).T
