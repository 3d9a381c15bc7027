"""The one kind of fit: coefficients, and the means to get any contrast's variance and df."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints
from .._bands._estimates import MISFIT_LEVEL as MISFIT_LEVEL
from .._bands._estimates import Estimates, Spread
from .._problem._blocks import Block
from .._problem._blocks import Status as Status
from .._problem._design import Design
from .._problem._layout import Layout
from .._problem._targets import Pattern
from .._robust._peaks import HIGHEST_ORDER, MORE_LAGS, WithPeaks, filtered_covariance, peak_filters
from .._robust._residuals import VARIANCES
from .._threads import in_threads
from ..noise import Noise
from ..noise._space import ModelSpace
from ._together import FEWEST_PATTERNS, Batch, batches, is_rare, join


class Solver(Protocol):
    """A method prepared for one design.

    The model is y = Qθ + ε, with Q the design's orthonormal basis and θ the *coordinates*.
    Contrasts have shape (q, coordinates), and each row has unit length. A solver with a true
    attribute `takes_single` may be handed the residuals of a large y in single precision, and
    one with a `block_scale` is handed blocks of up to that many times the usual size.
    """

    design: Design

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return the step from the least-squares coordinates to its own, and the noise.

        The step has shape (coordinates, targets), and the units of the block's residuals.
        """

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return the standard error and df of each contrast on its own, shape (targets, q)."""

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        """Return matrices M, shape (targets, q, q), and the spread of M @ contrasts.

        Those mixed contrasts are uncorrelated, so an F statistic is their mean squared t.
        """


@runtime_checkable
class AveragesModels(Protocol):
    """A solver that can weigh the nodes of its model space."""

    def posterior(self, estimates: Estimates) -> Floats:
        """Return the probability of every node, shape (targets, nodes)."""


#: The key in `Estimates.extra` of what a `LacksMemory` solver keeps of the band powers.
BAND_SHARES = "band_shares"


@runtime_checkable
class LacksMemory(Protocol):
    """A solver whose noise models have short memory only."""

    def has_long_memory(self, estimates: Estimates) -> Bools:
        """Tell where the residuals clearly have long memory all the same."""


class Method(Protocol):
    """A way of fitting with its options, not yet tied to a design."""

    @property
    def space(self) -> ModelSpace:
        """The noise models to choose from."""

    def prepare(self, design: Design) -> Solver:
        """Do the work that all targets with this design share."""


@dataclass
class Group:
    """Targets with the same holes that have a noise model."""

    pattern: Pattern
    estimates: Estimates
    solver: Solver | None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "solver": None}


class NoiseFit:
    """The noise and the levels of all targets: enough for a likelihood and for diagnostics.

    The attributes are those of `Fit`. With no method, it cannot give standard errors.
    """

    def __init__(
        self, layout: Layout, space: ModelSpace, outputs: Floats, status: Ints, groups: list[Group]
    ) -> None:
        self.layout, self._space, self.outputs = layout, space, outputs
        self.status, self.groups = status, groups

    @property
    def space(self) -> ModelSpace:
        """The noise models that the estimates are among."""
        return self._space

    def gather(self, name: str, fill: Any = np.nan) -> NDArray[Any]:
        """Return one field of the estimates for all targets, `fill` for those without any."""
        shape = self.space.nodes.shape[1:] if name == "params" else ()
        values = np.full((len(self.status), *shape), fill)
        for group in self.groups:
            estimates = group.estimates
            values[group.pattern.targets] = estimates.extra.get(
                name, vars(estimates).get(name, fill)
            )
        return values

    def peaks(self, targets: Ints) -> Floats:
        """Return the AR coefficients of the filter on each target's model; zeros for none."""
        coef = np.zeros((len(targets), HIGHEST_ORDER))
        for group in self.groups:
            if (kept := group.estimates.extra.get(VARIANCES[1])) is not None:
                members = group.pattern.targets
                place = np.searchsorted(members, targets).clip(max=len(members) - 1)
                has = (members[place] == targets) & (kept.index[place] >= 0)
                if has.any():
                    found = peak_filters(kept.values(place[has]))
                    coef[has, : found.shape[1]] = found
        return coef

    def covariance(self, targets: Ints, params: Floats, n: int) -> Floats:
        """Return the autocovariance of targets with these parameters, at unit scale, with peaks."""
        gamma, coef = self.space.covariance(params, n), self.peaks(targets)
        if (has := coef.any(axis=1)).any():
            longer = self.space.covariance(params[has], n + MORE_LAGS)
            gamma[has] = filtered_covariance(longer, coef[has])
        return gamma

    def noise_model(self, target: int) -> Noise:
        """Return one target's noise, with every parameter filled in."""
        scale = float(np.exp(self.gather("log_scale")[target]))
        noise = self.space.model(self.gather("params")[target], scale)
        coef = np.trim_zeros(self.peaks(np.array([target]))[0], "b")
        return WithPeaks(noise, coef.tolist()) if len(coef) else noise


@dataclass
class Fit(NoiseFit):
    """Coefficients and noise of all targets. It holds the regressors but not the targets.

    Attributes
    ----------
    outputs : ndarray of shape (targets, columns + 1 + runs)
        The coefficients of X, the intercept, and the level of each run.
    status : ndarray of Status, shape (targets,)
    """

    layout: Layout
    method: Method
    outputs: Floats
    status: Ints
    groups: list[Group]

    @property
    def space(self) -> ModelSpace:
        """The noise models that the method chose from."""
        return self.method.space

    @functools.cached_property
    def together(self) -> Any:
        """The method's `TogetherSolver`, for targets with holes of their own; or None."""
        prepare = getattr(self.method, "prepare_together", None)
        return None if prepare is None else prepare(self.layout.design())

    def solvers(self, only: Ints | None = None) -> Iterator[tuple[Ints, Estimates, Solver]]:
        """Yield targets (of all, or `only` some) that share a solver, their estimates and it.

        A solver that was not kept is built again.
        """
        return (build() for build in self._builders(only))

    def for_each(self, work: Callable[[Ints, Estimates, Solver], None]) -> None:
        """Call `work` with all that `solvers` yields; in threads, if there are many."""
        builders = self._builders(None)
        n_jobs = None if len(builders) > KEPT_SOLVERS else 1
        list(in_threads(lambda build: work(*build()), builders, n_jobs))

    def _builders(self, only: Ints | None) -> list[Callable[[], tuple[Ints, Estimates, Solver]]]:
        wanted, indices = np.ones(len(self.status), bool), list(range(len(self.groups)))
        if only is not None:
            wanted = np.isin(np.arange(len(wanted)), only)
            indices = [i for i in indices if wanted[self.groups[i].pattern.targets].any()]
        groups, found = [self.groups[i] for i in indices], []
        if sum(is_rare(group.pattern) for group in groups) >= FEWEST_PATTERNS and self.together:
            found = list(batches(self.layout, self.together, [group.pattern for group in groups]))
        taken = {member for batch in found for member in batch.members.tolist()}
        alone = [index for member, index in enumerate(indices) if member not in taken]
        return [
            *(functools.partial(self._alone, index, wanted) for index in alone),
            *(functools.partial(self._batch, batch, groups, wanted) for batch in found),
        ]

    def _alone(self, index: int, wanted: Bools) -> tuple[Ints, Estimates, Solver]:
        group = self.groups[index]
        if (solver := group.solver) is None:
            observed = group.pattern.observed(len(self.layout.rows))
            solver = self.method.prepare(self.layout.design(observed))
            group.solver = solver if index < KEPT_SOLVERS else None
        return *_some(group.pattern.targets, group.estimates, wanted), solver

    def _batch(
        self, batch: Batch, groups: list[Group], wanted: Bools
    ) -> tuple[Ints, Estimates, Solver]:
        estimates = join([groups[i].estimates for i in batch.members.tolist()], batch.observed)
        return *_some(batch.targets, estimates, wanted), self.together


def _some(targets: Ints, estimates: Estimates, wanted: Bools) -> tuple[Ints, Estimates]:
    rows = np.flatnonzero(wanted[targets])
    return (targets, estimates) if len(rows) == len(targets) else (targets[rows], estimates[rows])


#: Solvers are large, and every target may have holes of its own, so only this many are kept.
KEPT_SOLVERS = 4
