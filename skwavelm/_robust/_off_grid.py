"""Innovations at irregular times or beside known errors, where no filter serves all rows."""

import numpy as np

from .._arrays import Floats
from .._bands._estimates import Estimates
from .._problem._blocks import Block
from .._problem._design import Design
from .._problem._pairs import LagTable
from ..noise._space import ModelSpace

#: How many rows predict the next.
_ORDER = 6


def innovations(
    design: Design, space: ModelSpace, block: Block, step: Floats, estimates: Estimates
) -> Floats:
    """Whiten each row given the few before it in its run; shape (targets, rows).

    A run's first row is left out, because its variance depends on the level.
    """
    timeline, table = design.timeline, LagTable(design.observed)
    later = np.flatnonzero(np.diff(timeline.run) == 0) + 1
    windows = later[:, None] + np.arange(-_ORDER, 1)
    inside = windows >= np.searchsorted(timeline.run, timeline.run[later])[:, None]
    windows = np.where(inside, windows, later[:, None])
    places, pairs = timeline.places[windows], inside[:, :, None] & inside[:, None]
    reader = table.reader(np.abs(places[:, :, None] - places[:, None]))

    residuals = block.residuals - design.expand(step[: design.rank])
    residuals *= np.exp(block.log_unit - estimates.log_scale / 2)
    gammas = space.at(table.lags).covariance(estimates.params, table.size)
    white, diagonal = np.empty((len(gammas), len(later))), np.arange(_ORDER + 1)
    for i, (target, gamma) in enumerate(zip(block.targets, gammas, strict=True)):
        added = np.full(len(timeline), floor := 1e-10 * gamma[0])
        if (errors := timeline.of_targets([target]).error_var) is not None:
            added += errors[:, 0] * np.exp(-estimates.log_scale[i])
        covariance = (reader @ gamma).reshape(pairs.shape) * pairs
        covariance[:, diagonal, diagonal] += added[windows]
        taps = np.linalg.solve(covariance[:, :-1, :-1], covariance[:, :-1, -1:])[..., 0]
        variance = covariance[:, -1, -1] - (taps * covariance[:, -1, :-1]).sum(axis=1)
        error = residuals[later, i] - (taps * residuals[windows[:, :-1], i]).sum(axis=1)
        white[i] = error / np.sqrt(np.maximum(variance, floor))
    return white
