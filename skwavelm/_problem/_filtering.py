"""Recognising targets from which a filter has already removed whole bands."""

import numpy as np

from .._arrays import Bools, Floats, column_squares
from ._design import Design

_SHORTEST_RUN = 64
_N_FAST, _N_SLOW = 8, 4


class FilterProbes:
    """A few waves at the two ends of the spectrum, where real noise always has some power.

    Wavelet bands overlap too much to show that a band is empty; these tapered waves do not.
    They lie in the longest run. Holes spread power over all frequencies, and hide a filter.
    """

    def __init__(self, design: Design) -> None:
        n = len(design.rows)
        self._run = max(design.timeline.runs, key=lambda run: len(run.positions))
        self._waves = np.zeros((0, len(self._run.positions)))
        positions = self._run.positions
        if len(positions) < _SHORTEST_RUN or positions[-1] + 1 != len(positions):
            return
        phase = np.pi * (positions + 0.5) / len(positions)
        orders = np.round(np.linspace(0.8, 0.98, _N_FAST) * len(positions))
        fast = np.sin(phase) ** 4 * np.cos(np.outer(orders, phase) + np.arange(_N_FAST)[:, None])
        slow = np.cos(np.outer(1 + np.arange(_N_SLOW), phase))
        waves = np.vstack([fast - fast.mean(axis=1, keepdims=True), slow])
        waves /= np.linalg.norm(waves, axis=1, keepdims=True)
        self._in_design = waves @ design.basis[self._run.rows]
        # A slow wave that the design removes anyway may well be absent from y.
        unfitted = (self._in_design[_N_FAST:] ** 2).sum(axis=1) < 0.5
        self._slow = _N_FAST + np.flatnonzero(unfitted)
        self._waves, self._n = waves, n

    def filtered(self, y: Floats, ols: Floats, residuals: Floats, squares: Floats) -> Bools:
        """Tell which columns of y have no power at one end of the spectrum.

        `ols` holds their least-squares coordinates and `squares` the residual sums of squares.
        """
        if not len(self._waves):
            return np.zeros(y.shape[1], bool)
        raw = self._waves @ y[self._run.rows]
        left = raw[:_N_FAST] - self._in_design[:_N_FAST] @ ols
        fast = np.minimum(column_squares(raw[:_N_FAST]), column_squares(left)) / _N_FAST
        found = fast < 3e-4 * squares / self._n
        # A random walk is also weak up there, but not against the power of its increments.
        increments = np.diff(residuals[self._run.rows, found], axis=0)
        found[found] = fast[found] < 3e-4 * column_squares(increments) / len(increments)
        if len(self._slow) >= 3:
            slow = column_squares(raw[self._slow]) / len(self._slow)
            found |= slow < 1e-3 * squares / self._n**2
        return found
