"""Least squares on one block of targets, which every method starts from."""

import enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints, column_squares
from ._design import Design
from ._filtering import FilterProbes
from ._targets import read_block


class Status(enum.IntEnum):
    """Whether a target has a noise model, and if not, why."""

    OK = 0
    EXACT = 1  # the residuals are zero
    NO_DF = 2  # too few residual degrees of freedom
    FILTERED = 3  # whole bands are empty
    UNFITTED = 4  # too few rows even for the coefficients


class Block(NamedTuple):
    """What every solver is handed: least squares for some targets whose noise can be modelled.

    Attributes
    ----------
    targets : ndarray of shape (targets,)
        Their columns in y.
    coordinates, residuals : ndarray of shapes (rank, targets) and (rows, targets)
        Q'y and y - QQ'y for the design's basis Q, divided by ``exp(log_unit)``.
    log_unit : ndarray of shape (targets,)
        Zero, unless a target's squares would overflow or underflow.
    """

    targets: Ints
    coordinates: Floats
    residuals: Floats
    log_unit: Floats


class LeastSquares(NamedTuple):
    """Results for all the targets read. `spikes` are y at the spike rows, not divided by `unit`."""

    targets: Ints
    coordinates: Floats
    spikes: Floats
    residuals: Floats
    unit: Floats
    status: Ints

    def usable(self) -> Block:
        """Keep the targets whose noise can be modelled."""
        good = self.status == Status.OK
        kept = slice(None) if good.all() else good
        log_unit = np.log(self.unit[kept])
        return Block(
            self.targets[kept], self.coordinates[:, kept], self.residuals[:, kept], log_unit
        )


class BlockReader:
    """Reads blocks of targets that share a design, scales their rows, and projects it out."""

    def __init__(self, y: NDArray[Any], rows: Ints, design: Design, smooth: bool = False) -> None:
        self._y, self._design = y, design
        self._rows, self._spike_rows = rows[design.rows], rows[design.spike_rows]
        self._probes = FilterProbes(design, smooth)
        self._rounding = max(1e-13, float(np.finfo(y.dtype).eps) if y.dtype.kind == "f" else 0)

    def __call__(self, columns: Ints) -> LeastSquares:
        """Fit the given columns of y by least squares."""
        y = read_block(self._y, self._rows, columns)
        spikes = read_block(self._y, self._spike_rows, columns)
        if (scale := self._design.scale) is not None:
            y = y * scale[self._design.rows, None]
            spikes = spikes * scale[self._design.spike_rows, None]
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
        return LeastSquares(columns, ols, spikes, residuals, unit, status)

    def _project(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        ols = self._design.project(y)
        residuals = self._design.expand(ols)
        np.subtract(y, residuals, out=residuals)
        squares = column_squares(residuals)
        return ols, residuals, squares, squares + column_squares(ols)
