"""Labelled arrays as plain data, which skops can store and any xarray or pandas can read."""

from importlib import import_module
from typing import Any

import numpy as np

KINDS = ("data array", "coordinates", "data frame")


def describe(value: Any) -> tuple[str, dict[str, Any]] | None:
    """Return the kind and fields of a labelled array; None if those would lose something."""
    name = type(value).__module__.partition(".")[0], type(value).__name__
    if name == ("pandas", "DataFrame"):
        axes = {"index": value.index, "columns": value.columns}
        simple = all(a.dtype.kind in "if" or a.inferred_type == "string" for a in axes.values())
        if simple and not value.attrs and (value.dtypes == np.float64).all():
            labels = {key: (axis.tolist(), axis.name) for key, axis in axes.items()}
            return "data frame", {"values": value.to_numpy(), **labels}
    if name in (("xarray", "DataArray"), ("xarray", "DatasetCoordinates")):
        coords = getattr(value, "coords", value)
        if all(type(index).__name__ == "PandasIndex" for index in coords.xindexes.values()) and all(
            isinstance(coord.dtype, np.dtype) for coord in coords.values()
        ):
            found = {key: (c.dims, c.to_numpy(), c.attrs, c.encoding) for key, c in coords.items()}
            if coords is value:
                return "coordinates", {"coords": found}
            own = {key: getattr(value, key) for key in ("data", "dims", "name", "attrs")}
            return "data array", {"coords": found, **own}
    return None


def restore(kind: str, fields: dict[str, Any]) -> Any:
    """Undo `describe`."""
    if kind == "data frame":
        pandas = import_module("pandas")
        axes = (pandas.Index(fields[key][0], name=fields[key][1]) for key in ("index", "columns"))
        return pandas.DataFrame(fields["values"], *axes)
    xarray = import_module("xarray")
    return xarray.DataArray(**fields) if kind == "data array" else xarray.Dataset(**fields).coords
