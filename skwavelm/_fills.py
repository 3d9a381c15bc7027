"""Missing and packed values in netCDF, HDF5 and Zarr variables, by the CF conventions."""

import base64
import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_PACKING = "_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned"
_LIMITS = "valid_range", "valid_min", "valid_max"
#: HDF5 and Zarr give every array a value for unwritten cells. A small one, as 0 or 1, is data too.
_SMALLEST_FILL = 99


class Decoded:
    """A stored variable that is read with NaN where it is missing, and in its true units."""

    def __init__(self, source: Any, attributes: dict[str, Any]) -> None:
        self._source, self._attributes = source, attributes
        self.shape, self.dtype = tuple(source.shape), _float_type(source, attributes)
        chunks = source.chunking() if hasattr(source, "chunking") else getattr(source, "chunks", 0)
        self.chunks = chunks if isinstance(chunks, list | tuple) else None

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, key: Any) -> NDArray[Any]:
        values = self._source[key]
        decoded = _decode(np.ma.getdata(values), self._attributes)
        return np.where(np.ma.getmask(values), np.nan, decoded).astype(self.dtype, copy=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)


def decoded(values: Any) -> Any:
    """Apply what a variable's attributes say about it, without reading it if it is stored."""
    if isinstance(values, np.ndarray) or hasattr(values, "iloc") or not hasattr(values, "shape"):
        return values
    if hasattr(values, "typecode"):  # scipy.io's netCDF
        own = {} if values.maskandscale else _known(values._attributes, _PACKING + _LIMITS)
        return values[:] if not own else _decode(values[:], own)
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "fiu":
        return values
    if hasattr(values, "set_auto_mask"):  # netCDF4 decodes as it is read, unless told not to
        names = () if values.scale else _PACKING + _LIMITS
        return Decoded(values, _known({n: values.getncattr(n) for n in values.ncattrs()}, names))
    attributes = getattr(values, "attrs", {})
    if hasattr(values, "coords"):
        # xarray leaves the limits among the attributes after unpacking, and after arithmetic.
        if own := _known(attributes, _PACKING):
            values = values.copy(deep=False, data=_decode(values.data, own))
            values.attrs = {name: value for name, value in attributes.items() if name not in own}
        return values
    own = _known(attributes, _PACKING + _LIMITS)
    unwritten = getattr(values, "fillvalue", getattr(values, "fill_value", None))
    if isinstance(unwritten, int | float | np.number) and abs(float(unwritten)) >= _SMALLEST_FILL:
        own.setdefault("_FillValue", unwritten)
    return Decoded(values, own) if own else values


def _known(attributes: Any, names: tuple[str, ...]) -> dict[str, Any]:
    """Pick these attributes, as numbers. One that holds a remark in place of them says nothing."""
    found = {}
    for name in filter(attributes.__contains__, names):
        value = attributes[name]
        with contextlib.suppress(ValueError):
            if isinstance(value, str) and value.endswith("="):  # as xarray writes a float to Zarr 3
                value = np.frombuffer(base64.b64decode(value), "<f8")
            elif name != "_Unsigned" and np.asarray(value).dtype.kind not in "fiu":
                value = np.asarray(value).astype(float)
            found[name] = value
    return found


def _float_type(values: Any, attributes: dict[str, Any]) -> np.dtype[Any]:
    packed = "scale_factor" in attributes or hasattr(values, "scale_factor")
    return np.result_type(values.dtype, float if packed or "add_offset" in attributes else "f4")


def _decode(stored: Any, attributes: dict[str, Any]) -> Any:
    """Mask and unpack an array, NumPy's or Dask's. Fills and limits are in packed units."""

    def numbers(name: str, *default: float) -> NDArray[Any]:
        found = np.ravel(attributes.get(name, default))
        if name in attributes and name not in ("scale_factor", "add_offset"):
            if written.kind == "f":  # -99.99 in double precision is not -99.99 in single
                return found.astype(written)
            if stored.dtype != written and found.dtype.kind != "f":
                return found.astype(written).astype(stored.dtype)
        return found

    written = stored.dtype
    if written.kind == "i" and attributes.get("_Unsigned") in ("true", b"true"):
        stored = stored.astype(f"u{written.itemsize}")
    values = limited = stored.astype(_float_type(stored, attributes))
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * numbers("scale_factor", 1)[0] + numbers("add_offset", 0)[0]
        limits = [np.asarray(attributes[name]) for name in _LIMITS if name in attributes]
        if written.kind != "f" and any(limit.dtype.kind == "f" for limit in limits):
            limited = values  # some reanalyses give them unpacked, which their type shows
    low, high = numbers(
        "valid_range", *numbers("valid_min", -np.inf), *numbers("valid_max", np.inf)
    )
    missing = (limited < low) | (limited > high)
    for fill in (*numbers("_FillValue"), *numbers("missing_value")):
        missing |= stored == fill
    return np.where(missing, values.dtype.type("nan"), values)
