"""Smoothing the raw autocorrelations over targets."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats, Ints
from ..._problem._problem import Problem
from ._autocorrelation import AutocorrelationOptions, Autocorrelations
from ._batched import with_width
from ._padded import lagged_products

_PROBED_LAGS = 6


class Smoothed(NamedTuple):
    """Each target's smoothed autocorrelation, and the share of its error variance that is left."""

    rho: Floats
    share: Floats

    def select(self, targets: Ints) -> "Smoothed":
        """Keep some targets."""
        return Smoothed(self.rho[targets], self.share[targets])


def smoothed(problem: Problem, options: AutocorrelationOptions, smoother: Any) -> Smoothed:
    """Average the autocorrelations of the targets that have any, with the smoother's weights.

    Neighbours share much of their noise, so the weights do not tell how much error is averaged
    away. The difference between the two halves of the record is pure error, and is smoothed too.
    """
    count = problem.y.shape[1]
    rho = np.zeros((count, options.lags(problem.design.timeline.span) + 1))
    error = np.zeros((count, _PROBED_LAGS))
    for part in problem.parts():
        if part.design.residual_df <= 1:
            continue
        estimate = Autocorrelations(options, part.design)
        for block in part.blocks():
            gamma = estimate.raw(block.residuals)
            rho[block.targets] = with_width(gamma / gamma[:, :1], rho.shape[1])
            error[block.targets] = _half_difference(block.residuals)

    sums = np.asarray(smoother @ np.hstack([rho, error]))
    if not np.isfinite(sums).all():
        raise ValueError("The smoother gave NaN or infinity. Check its weights.")
    # Lag 0 is 1 where there is an autocorrelation, so it adds up the weights that were used.
    alone = sums[:, 0] <= 0
    sums[alone] = np.hstack([rho[alone], error[alone]])
    sums /= np.where(sums[:, :1] > 0, sums[:, :1], 1)
    left = sums[:, rho.shape[1] :] * rho[:, :1]
    squares = np.column_stack([(left**2).sum(axis=1), (error**2).sum(axis=1)])
    after, before = np.asarray(smoother @ squares).T
    share = np.divide(after, before, out=np.ones(count), where=(before > 0) & ~alone)
    return Smoothed(sums[:, : rho.shape[1]], np.clip(share, 0, 1))


def _half_difference(residuals: Floats) -> Floats:
    halves = []
    for half in np.array_split(residuals, 2):
        products = lagged_products(half, min(_PROBED_LAGS, len(half)))
        halves.append(with_width(products[:, 1:] / (products[:, :1] + 1e-300), _PROBED_LAGS))
    return halves[0] - halves[1]
