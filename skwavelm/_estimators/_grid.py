"""Targets given as an xarray DataArray, and results given back as labelled maps."""

import sys
from collections.abc import Sequence
from typing import Any

from .._arrays import unmask
from .._problem._labels import time_dimensions


def is_labelled(values: Any) -> bool:
    """Tell whether this is a DataArray, without importing xarray."""
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(values, xarray.Dataset):
        raise ValueError("y is an xarray Dataset. Pick one variable of it, as in y['sst'].")
    return xarray is not None and isinstance(values, xarray.DataArray)


class Grid:
    """The dimensions of a DataArray other than time, with their coordinates.

    Time is the dimension named "time", else the one that holds dates, else the only one.
    """

    def __init__(self, y: Any) -> None:
        found = time_dimensions(y) or list(y.dims if y.ndim == 1 else ())
        if len(found) != 1:
            raise ValueError(
                f"Cannot tell which of y's dimensions {y.dims} is time. Name it, as in "
                'y.rename(step="time").'
            )
        self._time = found[0]
        self.dims = tuple(d for d in y.dims if d != self._time)
        self._shape = tuple(y.sizes[d] for d in self.dims)
        in_time = [name for name, coord in y.coords.items() if self._time in coord.dims]
        self._coords = y.coords.to_dataset().drop_vars(in_time).compute().coords

    def flatten(self, y: Any) -> Any:
        """Return the values with time down the rows, and the cells in the order of this grid."""
        own = Grid(y)
        if set(own.dims) != set(self.dims) or not all(
            y.sizes[d] == size and (d not in self._coords or y[d].variable.equals(self._coords[d]))
            for d, size in zip(self.dims, self._shape, strict=True)
        ):
            raise ValueError(
                f"y is not on the grid that was fitted, which has dimensions {self.dims} of sizes "
                f"{self._shape}. Pass the same cells, in the same order."
            )
        values = unmask(y).transpose(own._time, *self.dims).data
        return values.reshape(len(values), -1) if self.dims else values

    def times(self, y: Any) -> Any:
        """Return the time coordinate, if there is one."""
        return unmask(y[name]).to_numpy() if (name := Grid(y)._time) in y.coords else None

    def label(self, values: Any, axis: str = "row", labels: Sequence[Any] | None = None) -> Any:
        """Turn values with a first axis over targets into a map; `axis` names a second one."""
        while axis in self.dims or axis in self._coords:
            axis += "_"
        extra = [axis, *(f"{axis}_{i}" for i in range(1, values.ndim - 1))][: values.ndim - 1]
        result = sys.modules["xarray"].DataArray(
            values.reshape(self._shape + values.shape[1:]), self._coords, [*self.dims, *extra]
        )
        result.name = None  # xarray would take that of a Dask array
        named = labels is not None and values.shape[1:] == (len(labels),)
        return result.assign_coords({axis: labels}) if named else result

    def label_rows(self, values: Any, y: Any = None) -> Any:
        """Label values of shape (rows, targets), with the times and the layout of y if given."""
        if not is_labelled(y):
            return self.label(values.T, self._time).transpose(self._time, ...)
        name = Grid(y)._time
        result = self.label(values.T, name).transpose(*y.dims)
        return result.assign_coords({name: y[name]}) if name in y.coords else result
