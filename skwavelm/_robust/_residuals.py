"""Whitened residuals of a fit, seen through their power in time and in frequency."""

import functools
from collections.abc import Iterator

import numpy as np

from .._arrays import BLOCK_SIZE, Floats, chunks, like
from .._bands._estimates import Estimates
from .._problem._blocks import Block
from .._problem._design import Design
from .._problem._levels import Levels
from .._threads import Once
from ..noise._catalogue import Catalogue
from ..noise._space import ModelSpace
from ._cells import Frequencies, Rows
from ._innovations import Predictors, Whitener

#: The numbers worked on at once. Smaller pieces lose more to Python than they gain from the cache.
PIECE = BLOCK_SIZE // 2
#: The keys in `Estimates.extra` of the cells' variances, in time and in frequency.
VARIANCES = "row_variances", "frequency_variances"


class ResidualPower:
    """What all targets with one design share in looking at their whitened residuals.

    Attributes
    ----------
    predictors : Predictors
    cells : (Rows, Frequencies)
    """

    def __init__(self, design: Design, space: ModelSpace) -> None:
        self._design, self._space = design, space
        self.predictors = Predictors(design.timeline)
        self.cells = Rows(), Frequencies(design.timeline)
        self._counts: Once[list[Floats]] = Once()

    def whitener(self, params: Floats) -> Whitener:
        """Return the filters of targets with these noise models."""
        return self.predictors.whitener(self._space, params)

    def models(self, params: Floats) -> tuple[Whitener, list[Floats]]:
        """Return the same, and the power that each of its models expects in each kind of cell."""
        if isinstance(self._space, Catalogue) and len(params) > len(self._space.nodes):
            whitener, expected = self._all_models
            return whitener.of(params[:, 0].astype(np.intp)), expected
        return self._models(params)

    def _models(self, params: Floats) -> tuple[Whitener, list[Floats]]:
        whitener = self.whitener(params)
        return whitener, [cells.expected(whitener) for cells in self.cells]

    @functools.cached_property
    def _all_models(self) -> tuple[Whitener, list[Floats]]:
        return self._models(self._space.nodes)

    def counts(self, params: Floats) -> list[Floats]:
        """Return what the design, whitened under each model, leaves in each kind of cell."""

        def left_by(model: tuple[float, ...]) -> list[Floats]:
            whitened = self._whitened_design(self.whitener(np.array([model])))
            return [cells.counts(*whitened) for cells in self.cells]

        found = self._counts(left_by, list(map(tuple, params.tolist())))
        return [np.array(kind) for kind in zip(*found, strict=True)]

    def _whitened_design(self, whitener: Whitener) -> tuple[Floats, Levels | None]:
        """Return orthonormal rows, and absorbed levels, that span it under the whitener's model."""
        basis, levels = self._design.columns.T, self._design.levels
        basis = basis if levels is None else np.vstack([basis, levels.packed])
        white = whitener.of(np.zeros(len(basis), np.intp)).whiten(basis).T
        if levels is not None:
            levels = levels.reshaped(white[:, -1])
            white = levels.without(white[:, :-1])
        return np.linalg.qr(white)[0].T, levels

    def innovations(
        self, block: Block, step: Floats, estimates: Estimates, whitener: Whitener
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield targets in pieces, with their whitened residuals after the solver's step."""
        design, step = self._design, like(step[: self._design.rank], block.residuals)
        unit = like(np.exp(block.log_unit - estimates.log_scale / 2), step)
        for part in chunks(len(unit), len(design.rows), PIECE):
            left = design.expand(step[:, part])
            np.subtract(block.residuals[:, part], left, out=left)
            left *= unit[part]
            yield part, whitener.of(part).whiten(np.array(left.T, np.float32, order="C"))
