"""Exact whitening on any timeline: by a recursion on a plain grid, or else by Cholesky's method."""

import numpy as np
from scipy import linalg

from .._arrays import MEMORY_BUDGET, Floats, chunks
from ..noise._durbin import Whitened, whiten_run, whitening_size
from ..noise._space import ModelSpace
from ..noise._toeplitz import condense_run
from ._pairs import LagTable
from ._timeline import Run, Timeline


class Whitener:
    """Whitens the runs of a timeline. Covariances also reach to any `more` places.

    Known errors have one column, or one for each model.
    """

    def __init__(self, space: ModelSpace, timeline: Timeline, more: Floats | None = None) -> None:
        self.table, self._timeline = LagTable(timeline, more), timeline
        self._space = space.at(self.table.lags)

    def covariance(self, params: Floats) -> Floats:
        """Return each model's covariance at the lags of `table`."""
        return self._space.covariance(params, self.table.size)

    def whiten(
        self, gamma: Floats, log_scale: Floats, run: Run, shared: Floats, own: Floats
    ) -> Whitened:
        """Do what `whiten_run` does. Known errors are added to `gamma` over each model's scale."""
        timeline = self._timeline
        if timeline.is_toeplitz:
            return whiten_run(gamma, run.positions, shared, own)
        values = np.concatenate([np.broadcast_to(shared, (len(own), *shared.shape)), own], axis=2)
        log_det = np.empty(len(gamma))
        added: Floats = np.zeros(own.shape[:2])
        if timeline.error_var is not None:
            added = timeline.error_var[run.rows].T * np.exp(-log_scale)[:, None]
        for part in chunks(len(gamma), len(shared) ** 2, 2 * MEMORY_BUDGET):
            factors = self.table.factor(gamma[part], timeline.places[run.rows], added[part])
            for model, lower in enumerate(factors, part.start):
                values[model] = linalg.solve_triangular(
                    lower, values[model], lower=True, check_finite=False
                )
                log_det[model] = 2 * np.log(np.diag(lower)).sum()
            del factors, lower  # before the next are made
        return Whitened(values, log_det)

    def condense(
        self, gamma: Floats, log_scale: Floats, run: Run, shared: Floats, own: Floats
    ) -> Whitened:
        """Return any rows whose columns have the same products as the whitened ones."""
        found = self._timeline.is_toeplitz and condense_run(gamma, run.positions, shared, own)
        return found or self.whiten(gamma, log_scale, run, shared, own)


def size_to_whiten(timeline: Timeline, run: Run, columns: int) -> int:
    """Return about how many numbers whitening a run holds for each model."""
    if timeline.is_toeplitz:
        return whitening_size(run.positions, columns)
    return len(run.positions) * (columns + 8) + min(run.extent, 4096)
