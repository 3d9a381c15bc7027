"""Recognising targets from which a filter has already removed whole bands."""

import numpy as np
from scipy import special

from .._arrays import Bools, Floats, Ints, column_squares, like
from ._design import Design
from ._timeline import Timeline

#: Orders of difference to try. A higher one is sharper, but needs longer stretches without holes.
_ORDERS = 24, 12
_FEWEST_WINDOWS, _SCREENING_WINDOWS = 4, 4
_N_COSINES, _FEWEST_COSINES = 4, 3


class FilterProbes:
    """Measures power at the two ends of the spectrum, where real noise always has some.

    Wavelet bands overlap too much to show that one is empty. At the fast end the probe is a
    difference of high order, taken in windows that have no hole. At the slow end it is the first
    few cosines over the longest run, which show drift regression only if that run has no holes.
    The fast end is not probed if the noise is declared to be `smooth`.
    """

    def __init__(self, design: Design, smooth: bool) -> None:
        self._smooth = smooth
        for order in _ORDERS:
            self._windows = _unbroken_windows(design.timeline, order + 1)
            if len(self._windows) >= 2 * _FEWEST_WINDOWS:
                break
        taps = special.binom(order, np.arange(order + 1)) * (-1) ** np.arange(order + 1)
        self._taps = taps / np.linalg.norm(taps)

        run = max(design.timeline.runs, key=lambda run: len(run.positions))
        phase = np.pi * (run.positions + 0.5) / run.extent
        cosines = np.cos(np.outer(1 + np.arange(_N_COSINES), phase)) * np.sqrt(2 / run.extent)
        # A cosine that the design removes anyway may well be absent from y.
        cosines = cosines[((cosines @ design.columns[run.rows]) ** 2).sum(axis=1) < 0.5]
        usable = len(cosines) >= _FEWEST_COSINES and len(run.positions) == run.extent >= 64
        self._cosines, self._rows = cosines if usable else None, run.rows

    def filtered(self, y: Floats, residuals: Floats, squares: Floats) -> Bools:
        """Tell which columns of y have no power at one end; `squares` are the residuals' sums."""
        found, n, windows = np.zeros(y.shape[1], bool), len(y), self._windows
        if len(windows) >= _FEWEST_WINDOWS and not self._smooth:
            few = windows[:: len(windows) // _SCREENING_WINDOWS][:_SCREENING_WINDOWS]
            taps = like(self._taps, y)
            differences = np.array([taps @ y[rows[0] : rows[-1] + 1] for rows in few])
            found = column_squares(differences) / len(few) < 2e-3 * squares / n
        if found.any():
            # A random walk is also weak up there, but not against the power of its increments.
            suspects = y[:, found]
            increments = np.minimum(*(self._increments(a) for a in (suspects, residuals[:, found])))
            limit = 3e-4 * min(len(windows) / 10, 1) * increments
            found[found] = column_squares(self._taps @ suspects[windows]) / len(windows) < limit
        if self._cosines is not None:
            slow = column_squares(like(self._cosines, y) @ y[self._rows]) / len(self._cosines)
            found |= slow < 1e-3 * squares / n**2
        return found

    def _increments(self, series: Floats) -> Floats:
        """Return the mean square of first differences, where the probe looks."""
        return (self._taps[1:] ** 2 @ np.diff(series[self._windows], axis=1) ** 2).mean(axis=0)


def may_be_filtered(y: Floats, positions: Ints) -> Bools:
    """Screen series of shape (targets, rows), each at its own positions, for `FilterProbes`.

    The limit is a hundred times theirs. The slow end is probed only in a run without holes.
    """
    order, increments = _ORDERS[-1], np.diff(y)
    unbroken = positions[:, order:] - positions[:, :-order] == order
    high = (np.diff(increments, order - 1) ** 2 * unbroken).sum(axis=1)
    low = (increments[:, order // 2 : order // 2 + unbroken.shape[1]] ** 2 * unbroken).sum(axis=1)
    weak = high < 3e-2 * special.binom(2 * order, order) * low
    return weak | (positions[:, -1] - positions[:, 0] < y.shape[1])


def _unbroken_windows(timeline: Timeline, length: int) -> Ints:
    """Return the rows of as many separate windows of consecutive steps as fit, one per row."""
    rows = np.arange(len(timeline))
    breaks = np.r_[True, (np.diff(timeline.position) != 1) | (np.diff(timeline.run) != 0)]
    since_break = rows - np.maximum.accumulate(np.where(breaks, rows, 0))
    return rows[since_break % length == length - 1, None] + np.arange(1 - length, 1)
