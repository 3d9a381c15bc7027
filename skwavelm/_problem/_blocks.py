"""Least squares on one block of targets, which every method starts from."""

import enum
import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import BLOCK_SIZE, Bools, Floats, Ints, chunks, column_squares
from ._design import Design
from ._filtering import FilterProbes
from ._targets import read_block

#: Single precision rounds a product with y by about 1e-7 of the length of y. So it is kept for
#: targets whose length is at most this many times their fastest noise: 3e-4 standard errors.
_SINGLE_RANGE = 3e3
_ROUGH_PLACES = 16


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
        Q'y and y - QQ'y for the design's basis Q, divided by ``exp(log_unit)``. The residuals
        are in single precision only for a solver that `takes_single`.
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
        return self._in_double(columns, read_block(self._y, self._rows, columns))

    def rounded(self, columns: Ints) -> list[LeastSquares]:
        """Fit in single precision where that is harmless, and the other columns in double."""
        exact = read_block(self._y, self._rows, columns, single=True)
        residuals, ols = (
            np.empty(exact.shape, np.float32),
            np.empty((self._design.rank, len(columns))),
        )
        good = np.empty(len(columns), bool)
        with np.errstate(all="ignore"):
            for part in chunks(len(columns), len(exact), BLOCK_SIZE // 4):  # to stay in the cache
                ols[:, part], good[part] = self._in_single(exact[:, part], residuals[:, part])
        found = []
        if not good.all():
            found.append(self._in_double(columns[~good], exact.compress(~good, 1).astype(float)))
            columns, ols, residuals = columns[good], ols[:, good], residuals.compress(good, 1)
        unit, status = np.ones(len(columns)), np.full(len(columns), Status.OK)
        return [LeastSquares(columns, ols, self._spikes(columns), residuals, unit, status), *found]

    def _in_single(self, exact: Floats, residuals: Floats) -> tuple[Floats, Bools]:
        """Fill in the residuals; return the coordinates, and which targets are plainly ordinary."""
        design, y = self._design, np.empty(exact.shape, np.float32)
        level = exact[0] * self._constant.any()
        np.subtract(exact, level, out=y, casting="same_kind")
        if design.scale is not None:
            y *= design.scale[design.rows, None].astype(np.float32)
        ols = design.project(y)
        squares = column_squares(np.subtract(y, design.expand(ols), out=residuals))
        total, ols = squares + column_squares(ols), ols + self._constant[:, None] * level
        step = -(-len(y) // _ROUGH_PLACES)
        bends = residuals[2::step] - 2 * residuals[1:-1:step] + residuals[:-2:step]
        fastest = np.minimum(column_squares(bends) / (6 * len(bends)), squares / len(y))
        good = (total > 1e-16) & (total < np.minimum(_SINGLE_RANGE**2 * fastest, 1e24))
        good &= squares > 4 * self._rounding**2 * column_squares(ols)
        return ols, good & ~self._probes.filtered(y, residuals, squares)

    @functools.cached_property
    def _constant(self) -> Floats:
        """The coordinates of a constant y; zero if the design does not fit that exactly."""
        design = self._design
        ones = np.ones(len(design.rows)) if design.scale is None else design.scale[design.rows]
        fitted = np.abs(design.residuals(ones[:, None])).max() < 1e-13 * ones.max()
        return design.project(ones[:, None])[:, 0] * fitted

    def _spikes(self, columns: Ints) -> Floats:
        spikes, scale = read_block(self._y, self._spike_rows, columns), self._design.scale
        return spikes if scale is None else spikes * scale[self._design.spike_rows, None]

    def _in_double(self, columns: Ints, y: Floats) -> LeastSquares:
        if (scale := self._design.scale) is not None:
            y = y * scale[self._design.rows, None]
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
        return LeastSquares(columns, ols, self._spikes(columns), residuals, unit, status)

    def _project(self, y: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        ols = self._design.project(y)
        residuals = self._design.expand(ols)
        np.subtract(y, residuals, out=residuals)
        squares = column_squares(residuals)
        return ols, residuals, squares, squares + column_squares(ols)
