"""Known errors that differ from target to target, so that no two targets share any work."""

import copy
from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Floats
from .._problem._blocks import Block
from .._problem._design import Design
from ._fit import AveragesModels, Estimates, Solver, Spread


def with_own_errors(prepare: Callable[[Design], Solver], design: Design) -> Solver:
    """Prepare one solver if the targets share their errors, or else one for each in turn."""
    error_var = design.observed.error_var
    if error_var is None or error_var.shape[1] == 1:
        return prepare(design)
    return _EachTarget(prepare, design)


class _EachTarget:
    def __init__(self, prepare: Callable[[Design], Solver], design: Design) -> None:
        self._prepare, self.design = prepare, design

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        steps, estimates = zip(
            *(
                self._solver(target).fit(Block._make(values[..., [i]] for values in block))
                for i, target in enumerate(block.targets)
            ),
            strict=True,
        )
        # A target whose errors are all zero is fitted as one without any, and keeps other arrays.
        blanks = {name: 0 * array for own in estimates for name, array in own.extra.items()}
        for own in estimates:
            own.extra = blanks | own.extra
        joined = Estimates.join(list(estimates))
        joined.extra["target"] = block.targets
        return np.hstack(steps), joined

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        parts = [solver.spread(own, contrasts) for solver, own in self._each(estimates)]
        return Spread(*map(np.vstack, zip(*parts, strict=True)))

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        pairs = [solver.decorrelate(own, contrasts) for solver, own in self._each(estimates)]
        mixing, parts = zip(*pairs, strict=True)
        return np.concatenate(mixing), Spread(*map(np.vstack, zip(*parts, strict=True)))

    def posterior(self, estimates: Estimates) -> Floats:
        pairs = self._each(estimates)
        return np.vstack([s.posterior(own) for s, own in pairs if isinstance(s, AveragesModels)])

    def _each(self, estimates: Estimates) -> Iterator[tuple[Solver, Estimates]]:
        for i, target in enumerate(estimates.extra["target"]):
            yield self._solver(target), estimates[i : i + 1]

    def _solver(self, target: int) -> Solver:
        design = copy.copy(self.design)
        design.observed = design.observed.of_targets([target])
        design.timeline = design.timeline.of_targets([target])
        return self._prepare(design)
