"""Fits a batch of targets with holes of their own, and leaves the odd ones to be fitted alone."""

import numpy as np

from .._arrays import Bools, Floats, Ints
from .._problem._blocks import BlockReader, Status
from .._problem._design import Design
from .._problem._filtering import may_be_filtered
from .._problem._own_holes import OwnDesigns
from .._problem._problem import Problem
from .._problem._targets import Pattern, read_block
from .._robust._checks import DEPARTURES, Check
from ._fit import Estimates, Fit, Group
from ._together import Batch, split


def fit_batch(fit: Fit, problem: Problem, patterns: list[Pattern], batch: Batch) -> list[Group]:
    """Fill in the outputs and status of the patterns whose targets are all ordinary."""
    order = np.argsort(batch.targets)
    y: Floats = np.empty(batch.observed.shape)
    y[order] = read_block(problem.y, problem.layout.rows, batch.targets[order]).T
    y = y[batch.observed].reshape(len(y), -1)
    own = [patterns[i] for i in batch.members.tolist()]
    sizes = np.array([len(pattern.targets) for pattern in own])
    ordinary = _ordinary(fit, problem, batch, y)
    whole = np.logical_and.reduceat(ordinary, np.cumsum(sizes) - sizes)
    if not (kept := whole.repeat(sizes)).any():
        return []
    targets, observed = batch.targets[kept], batch.observed[kept]
    coordinates, estimates = fit.together.fit(observed, y[kept])
    fit.outputs[targets], fit.status[targets] = coordinates @ problem.design.transfer.T, Status.OK
    if not getattr(fit.method, "is_robust", False):
        found = estimates.extra[DEPARTURES] = np.zeros(len(targets), np.uint8)
        for i in Check(problem.design, fit.space, len(fit.status)).picks(targets).tolist():
            one = slice(i, i + 1)
            found[one] = _check(
                fit, problem, observed[i], targets[one], coordinates[i], estimates[one]
            )
    chosen = [own[i] for i in np.flatnonzero(whole).tolist()]
    parts = split(estimates, sizes[whole].tolist())
    return [Group(pattern, part, None) for pattern, part in zip(chosen, parts, strict=True)]


def _ordinary(fit: Fit, problem: Problem, batch: Batch, y: Floats) -> Bools:
    """Find the targets that have noise, of a size that needs no unit, and are not filtered."""
    designs = OwnDesigns.of(problem.design, batch.observed)
    rounding = max(1e-13, float(np.finfo(problem.y.dtype).eps))
    with np.errstate(over="ignore", invalid="ignore"):
        residuals = designs.residuals(y)
        total, squares = (np.einsum("tn,tn->t", values, values) for values in (y, residuals))
        ordinary = (total > 1e-100) & (total < 1e100) & (squares > 4 * rounding**2 * total)
        suspects = np.flatnonzero(ordinary & may_be_filtered(y, designs.positions))
    for i in suspects.tolist():
        ordinary[i] = (
            _reader(fit, problem, batch.observed[i])[0](batch.targets[[i]]).status[0] == Status.OK
        )
    return ordinary


def _reader(fit: Fit, problem: Problem, observed: Bools) -> tuple[BlockReader, Design]:
    design, rows = fit.layout.design(observed), fit.layout.rows[observed]
    return BlockReader(problem.y, rows, design, fit.space.may_be_smooth), design


def _check(
    fit: Fit,
    problem: Problem,
    observed: Bools,
    target: Ints,
    coordinates: Floats,
    estimates: Estimates,
) -> Ints:
    """Check one target's residuals with a design of its own."""
    read, design = _reader(fit, problem, observed)
    block = read(target).usable()
    step = design.project(problem.design.basis[observed] @ coordinates[:, None]) - block.coordinates
    return Check(design, fit.space, 1)(block, step, estimates)
