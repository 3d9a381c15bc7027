"""Regressors and targets together, as a solver's driver takes them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import BLOCK_SIZE, Floats, Ints
from ._blocks import Block, BlockReader
from ._design import Design
from ._layout import Layout
from ._targets import Pattern, in_blocks, patterns


class Part(NamedTuple):
    """Targets with the same holes, their design, and the rows of `y` that they have."""

    pattern: Pattern
    design: Design
    rows: Ints
    y: NDArray[Any]

    def blocks(self, smooth: bool = False, size: int = BLOCK_SIZE) -> Iterator[Block]:
        """Yield the targets whose noise can be modelled. `smooth` noise is not called filtered."""
        read = BlockReader(self.y, self.rows, self.design, smooth)
        for columns in in_blocks(self.pattern.targets, len(self.design.rows), size):
            if len((block := read(columns).usable()).targets):
                yield block


class Problem:
    """A layout with targets `y`, of which those listed in `holed` have a NaN.

    Attributes
    ----------
    design : Design
        The design of the targets that have every row of the layout.
    """

    def __init__(self, layout: Layout, y: NDArray[Any], holed: Ints) -> None:
        self.layout, self.y, self._holed = layout, y, holed
        self.design = layout.design()

    def weighted(self, weights: Floats) -> "Problem":
        """Return the problem with each input row's weight multiplied by one of these."""
        return Problem(self.layout.weighted(weights), self.y, self._holed)

    def patterns(self, targets: Ints | None = None) -> list[Pattern]:
        """Split all targets, or the given ones, by their holes; the largest group comes first."""
        holed = self._holed if targets is None else np.intersect1d(self._holed, targets)
        found = sorted(patterns(self.y, self.layout.rows, holed), key=lambda p: -len(p.targets))
        if targets is not None:
            found = [p._replace(targets=p.targets[np.isin(p.targets, targets)]) for p in found]
        return [pattern for pattern in found if len(pattern.targets)]

    def part(self, pattern: Pattern) -> Part:
        """Return the part of these targets."""
        layout = self.layout
        if (observed := pattern.observed(len(layout.rows))) is None:
            return Part(pattern, self.design, layout.rows, self.y)
        return Part(pattern, layout.design(observed), layout.rows[observed], self.y)

    def parts(self, targets: Ints | None = None) -> Iterator[Part]:
        """Yield the part of each of the `patterns`."""
        return map(self.part, self.patterns(targets))
