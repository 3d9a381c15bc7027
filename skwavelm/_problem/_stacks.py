"""Runs of one length, side by side, so that a thousand short runs cost what one long run does."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints, groups_of
from ..noise import _lags


class Stack(NamedTuple):
    """Runs with the same number of rows, and with extents within a factor of two.

    Attributes
    ----------
    rows, positions : ndarray of shape (runs, length)
        Each run's rows, and their positions on its grid, counted from its first row.
    """

    rows: Ints
    positions: Ints

    @property
    def extent(self) -> int:
        """The length of the longest run, holes included."""
        return int(self.positions[:, -1].max()) + 1

    @property
    def circle(self) -> int:
        """The FFT length for these runs."""
        return _lags.circle_for(self.extent)

    @property
    def where(self) -> slice | Ints:
        """The rows, run after run."""
        first, last = self.rows[0, 0], self.rows[-1, -1]
        return slice(first, last + 1) if last - first + 1 == self.rows.size else self.rows.ravel()

    def take(self, columns: Floats) -> Floats:
        """Give each run its own columns: the shape is (length, runs × columns)."""
        if len(self.rows) == 1:
            return columns[self.where]
        return columns[self.rows.T].reshape(self.rows.shape[1], -1)

    def put(self, taken: Floats, columns: Floats) -> None:
        """Undo `take`, into `columns`."""
        columns[self.rows.T] = taken.reshape(*self.rows.T.shape, -1)

    def spectra(self, series: Floats) -> Floats:
        """Fourier-transform each run, with zeros in the holes: (series, runs, frequencies)."""
        alike = (self.positions == self.positions[0]).all()
        own = series[:, self.where].reshape(len(series), *self.rows.shape)
        return _lags.transform(
            own, self.positions[0] if alike else self.positions[None], self.circle
        )

    def lag_sums(self, first: Floats, second: Floats, axis: tuple[int, ...] = ()) -> Floats:
        """Return the lag sums of the product of two sets of spectra, over the runs and `axis`."""
        power = _lags.cross_power(first, second).sum((*axis, -2))
        return _lags.to_lag_sums(power, self.circle, self.extent)


def stack_runs(run: Ints, position: Ints) -> list[Stack]:
    """Group the runs of rows that are ordered by run."""
    if not len(run):
        return []
    starts = np.flatnonzero(np.diff(run, prepend=-1))
    lengths = np.diff(starts, append=len(run))
    octaves = np.frexp(position[starts + lengths - 1] - position[starts] + 1)[1]
    rows = [
        starts[members, None] + np.arange(lengths[members[0]])
        for _, members in groups_of(64 * lengths + octaves)
    ]
    return [Stack(own, position[own] - position[own[:, :1]]) for own in rows]
