"""The one kind of fit: coefficients, and the means to get any contrast's variance and df."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints
from .._problem._design import Design
from .._problem._layout import Layout
from .._problem._targets import Pattern
from ..noise._space import ModelSpace

#: The level at which band powers reject a noise model.
MISFIT_LEVEL = 1e-3


class Status(enum.IntEnum):
    """Whether a target has a noise model, and if not, why."""

    OK = 0
    EXACT = 1  # the residuals are zero
    NO_DF = 2  # too few residual degrees of freedom
    FILTERED = 3  # whole bands are empty
    UNFITTED = 4  # too few rows even for the coefficients


@dataclass
class Estimates:
    """The noise found in some targets, one row per target.

    Attributes
    ----------
    params, log_scale : ndarray
        The model: its row in the model space, and the logarithm of its scale.
    hurst, hurst_stderr : ndarray
    misfit : ndarray
        The p-value of the test that the band powers follow the model. It may be 1 wherever it
        is above `MISFIT_LEVEL`, or no test is made.
    n_iter, converged : ndarray
    extra : dict of ndarray
        Whatever else the solver needs for a contrast.
    """

    params: Floats
    log_scale: Floats
    hurst: Floats
    hurst_stderr: Floats
    misfit: Floats
    n_iter: Ints
    converged: Bools
    extra: dict[str, NDArray[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.log_scale)

    def __getitem__(self, rows: slice | Ints) -> Estimates:
        shared = {name: getattr(self, name)[rows] for name in _SHARED}
        return Estimates(**shared, extra={name: a[rows] for name, a in self.extra.items()})

    @staticmethod
    def join(parts: list[Estimates]) -> Estimates:
        """Stack the estimates of successive blocks."""
        shared = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _SHARED}
        extra = {name: np.concatenate([p.extra[name] for p in parts]) for name in parts[0].extra}
        return Estimates(**shared, extra=extra)


_SHARED = [item.name for item in dataclasses.fields(Estimates) if item.name != "extra"]


class Spread(NamedTuple):
    """Standard errors and their degrees of freedom, each of shape (targets, contrasts)."""

    stderr: Floats
    df: Floats


class Solver(Protocol):
    """A method prepared for one design. Contrasts are unit rows in the design's coordinates."""

    design: Design

    def fit(self, residuals: Floats, log_unit: Floats) -> tuple[Floats, Estimates]:
        """Return the step from the least-squares coordinates to its own, and the noise.

        Each column of least-squares `residuals`, and of the step, is in units of
        ``exp(log_unit)``.
        """

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return the uncertainty of each contrast on its own."""

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        """Return per target a square matrix that mixes the contrasts into uncorrelated ones."""


@runtime_checkable
class SharesNoise(Protocol):
    """A solver that estimated the noise beforehand, across targets, and must be told which come."""

    def for_targets(self, columns: Ints) -> Solver:
        """Return the solver for these columns of y."""


@runtime_checkable
class HasPrior(Protocol):
    """A solver with a prior on the coefficients, which must know where least squares put them."""

    def fit_from(
        self, start: Floats, residuals: Floats, log_unit: Floats
    ) -> tuple[Floats, Estimates]:
        """Do as `Solver.fit`, given the least-squares coordinates in the residuals' units."""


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


@dataclass
class Fit:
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

    def solvers(self, only: Ints | None = None) -> Iterator[tuple[Ints, Estimates, Solver]]:
        """Yield each group's targets (of all, or `only` some), their estimates and solver.

        A solver that was not kept is built again.
        """
        for index, group in enumerate(self.groups):
            targets, estimates, solver = group.pattern.targets, group.estimates, group.solver
            if only is not None:
                if not len(rows := np.flatnonzero(np.isin(targets, only))):
                    continue
                targets, estimates = targets[rows], estimates[rows]
            if solver is None:
                observed = group.pattern.observed(len(self.layout.rows))
                solver = self.method.prepare(self.layout.design(observed))
                group.solver = solver if index < KEPT_SOLVERS else None
            yield targets, estimates, solver

    def gather(self, name: str, fill: Any = np.nan) -> NDArray[Any]:
        """Return one field of the estimates for all targets, `fill` for those without any."""
        shape = self.method.space.nodes.shape[1:] if name == "params" else ()
        values = np.full((len(self.status), *shape), fill)
        for group in self.groups:
            estimates = group.estimates
            found = estimates.extra[name] if name in estimates.extra else getattr(estimates, name)
            values[group.pattern.targets] = found
        return values


#: Solvers are large, and every target may have holes of its own, so only this many are kept.
KEPT_SOLVERS = 4


def satterthwaite(log_variance_spread: Floats) -> Floats:
    """Return the df of a chi-square whose logarithm varies this much; at least 1."""
    with np.errstate(divide="ignore"):
        return np.maximum(2 / np.maximum(log_variance_spread, 0), 1)
