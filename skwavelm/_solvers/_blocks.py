"""Least squares on one block of targets, which every method starts from."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints, column_squares
from .._problem._design import Design
from .._problem._filtering import FilterProbes
from .._problem._targets import read_block
from ._fit import Status


class Block(NamedTuple):
    """Least-squares results. `residuals` are in multiples of `unit`, to keep squares in range."""

    coordinates: Floats
    residuals: Floats
    unit: Floats
    status: Ints

    def usable(self) -> tuple[Ints, Floats, Floats]:
        """Return the columns whose noise can be modelled, their residuals and their log units."""
        good = np.flatnonzero(self.status == Status.OK)
        residuals = self.residuals if len(good) == len(self.status) else self.residuals[:, good]
        return good, residuals, np.log(self.unit[good])


class BlockReader:
    """Reads blocks of targets that share a design, and projects that design out."""

    def __init__(self, y: NDArray[Any], rows: Ints, design: Design, smooth: bool = False) -> None:
        self._y, self._design = y, design
        self._rows, self._spike_rows = rows[design.rows], rows[design.spike_rows]
        self._probes = FilterProbes(design, smooth)
        self._rounding = max(1e-13, float(np.finfo(y.dtype).eps) if y.dtype.kind == "f" else 0)

    def __call__(self, columns: Ints) -> Block:
        """Fit the given columns of y by least squares."""
        y = read_block(self._y, self._rows, columns)
        unit = np.ones(len(columns))
        with np.errstate(over="ignore", invalid="ignore"):
            ols, residuals, squares, total = self._project(y)
        if (extreme := ~((total > 1e-100) & (total < 1e100))).any():
            unit[extreme] = 2.0 ** (np.frexp(np.abs(y[:, extreme]).max(axis=0))[1] - 1)
            if (total[extreme] != 0).any() or y[:, extreme].any():
                y = y / unit
                ols, residuals, squares, total = self._project(y)
        status = np.where(self._probes.filtered(y, residuals, squares), Status.FILTERED, Status.OK)
        status[squares <= self._rounding**2 * total] = Status.EXACT
        spikes = read_block(self._y, self._spike_rows, columns)
        return Block(np.vstack([ols * unit, spikes]), residuals, unit, status)

    def _project(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        ols = self._design.basis.T @ y
        residuals = self._design.basis @ ols
        np.subtract(y, residuals, out=residuals)
        squares = column_squares(residuals)
        return ols, residuals, squares, squares + column_squares(ols)
