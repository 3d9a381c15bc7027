"""Whether weights describe the slow noise too, as the model takes them to."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from .._arrays import MEMORY_BUDGET, Floats, column_squares
from .._problem._layout import Layout
from .._problem._problem import Problem
from .._problem._stored import with_targets
from .._problem._targets import find_holes
from .._solvers._fit import Fit, Status
from ..exceptions import NoiseModelWarning

#: The chance of a false warning, and how many targets are looked at.
_LEVEL, _MOST_TARGETS = 0.005, 20
_NEIGHBOURS = np.array([1, 1, 1, 1, 0, 1, 1, 1, 1]) / 8


def weight_warnings(fit: Fit, y: NDArray[Any]) -> Iterator[Warning]:
    """Yield a warning if the slow noise keeps its size where the weights change."""
    modelled = np.flatnonzero(fit.status == Status.OK)
    if fit.layout.scale is None or not len(modelled) or fit.layout.timeline.error_var is not None:
        return
    count = int(np.clip(MEMORY_BUDGET // len(fit.layout.rows), 1, _MOST_TARGETS))
    targets = modelled[:: -(-len(modelled) // count)]
    score = with_targets(y, targets, functools.partial(_largest_score, fit.layout))
    if special.ndtr(-score) < _LEVEL / len(targets):
        yield NoiseModelWarning(
            "The weights are taken to scale all of the noise, but its slow part does not follow "
            "them, so the error bars may be far too small.",
            kind="weights_misfit",
            remedy={
                "python": "If they stand for measurement errors, pass those as y_std instead.",
                "command": "If they stand for measurement errors, give those to --y-std instead.",
            },
        )


def _largest_score(layout: Layout, y: NDArray[Any]) -> float:
    """Return the largest normal score, over the targets, for unscaled slow noise.

    Scaling a row multiplies such noise too. A row whose weight is above its neighbours' then
    overshoots their mean, away from zero. Under the model that is unrelated to its weight.
    """
    largest = 0.0
    for part in Problem(layout, y, find_holes(y, "y", True)).parts():
        design = part.design
        if design.scale is None or design.residual_df < 20:
            continue
        logs = np.log(design.scale[design.rows, None])
        excess = logs - _of_neighbours(logs)
        if np.ptp(excess) < 1e-6:
            continue
        for block in part.blocks():
            left = block.residuals - design.stray @ (design.stray.T @ block.residuals)
            left /= np.abs(left).max(axis=0)
            slow = _of_neighbours(left)
            overshoot = (left - slow) * slow
            terms = (excess - excess.mean()) * (overshoot - overshoot.mean(axis=0))
            largest = max(largest, (terms.sum(axis=0) / np.sqrt(column_squares(terms))).max())
    return largest


def _of_neighbours(columns: Floats) -> Floats:
    return ndimage.convolve1d(columns, _NEIGHBOURS, axis=0, mode="mirror")
