"""The designs of many targets at once, each with holes of its own in one complete design."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._arrays import Bools, Floats, Ints, chunks
from ..noise import _lags
from ._design import Design
from ._layout import Layout

#: The least share of any direction of the complete design that a target's rows must keep.
_LEAST_SHARE = 1e-3
_FEWEST_DF = 12


class OwnDesigns(NamedTuple):
    """Designs with the same number of rows; the first axis is over targets.

    Attributes
    ----------
    rows, positions : ndarray of shape (targets, rows)
        Each target's rows of the complete design, and their positions from its first row.
    basis : ndarray of shape (targets, rank, rows)
        Orthonormal rows that span the regressors.
    from_complete : ndarray of shape (targets, rank, rank)
        Maps a contrast of the complete design's coordinates to one of the target's own.
    span : int
        That of the complete design.
    """

    rows: Ints
    positions: Ints
    basis: Floats
    from_complete: Floats
    span: int

    @staticmethod
    def of(design: Design, observed: Bools) -> "OwnDesigns":
        """Return the designs on the rows that are marked, shape (targets, complete rows)."""
        rows = np.nonzero(observed)[1].reshape(len(observed), -1)
        columns = design.basis.take(rows, axis=0).transpose(0, 2, 1)
        root = np.linalg.inv(np.linalg.cholesky(columns @ columns.transpose(0, 2, 1)))
        positions = design.timeline.runs[0].positions[rows]
        return OwnDesigns(rows, positions, root @ columns, root, design.timeline.span)

    def some(self, targets: slice | Ints | Bools) -> "OwnDesigns":
        """Keep these targets."""
        places = self.rows[targets], self.positions[targets]
        return OwnDesigns(*places, self.basis[targets], self.from_complete[targets], self.span)

    def project(self, series: Floats) -> Floats:
        """Return the coordinates of each target's series, shape (targets, rank)."""
        return (self.basis @ series[:, :, None])[:, :, 0]

    def residuals(self, series: Floats, coordinates: Floats | None = None) -> Floats:
        """Return what these coordinates, or least squares, leave of each target's series."""
        coordinates = self.project(series) if coordinates is None else coordinates
        return series - (coordinates[:, None] @ self.basis)[:, 0]

    def on_grid(self, series: Floats, size: int) -> Floats:
        """Put series of shape (targets, q, rows) at their positions, with zeros elsewhere."""
        return place(series, self.positions, size)

    def lag_sums(self, series: Floats) -> Floats:
        """Return the lag sums of series of shape (targets, q, rows)."""
        spectra = fft.rfft(self.on_grid(series, circle := _lags.circle_for(self.span)))
        return _lags.to_lag_sums(_lags.cross_power(spectra, spectra), circle, self.span)


def place(series: Floats, places: Ints, size: int) -> Floats:
    """Spread series of shape (targets, q, rows) out to each target's places on a line."""
    placed = np.zeros((*series.shape[:2], size), series.dtype)
    starts = size * np.arange(placed.size // size).reshape(*series.shape[:2], 1)
    placed.ravel()[starts + places[:, None]] = series
    return placed


def is_plain(design: Design) -> bool:
    """Tell whether a design has one run and full rank, and no drift, weights or spikes."""
    if design.observed.n_runs > 1 or design.scale is not None or not design.rank:
        return False
    estimable = design.estimable(np.eye(len(design.transfer))).all()
    return bool(estimable and not design.n_drift and not len(design.spike_rows))


def keep_the_design(layout: Layout, design: Design, observed: Bools) -> Bools:
    """Tell whose holes leave a plain design as it is: no column lost, and none made a spike."""
    basis, kept = design.basis, observed.sum(axis=1) >= design.rank + _FEWEST_DF
    for part in chunks(len(observed), basis.size):
        gram = (observed[part, None] * basis.T) @ basis
        kept[part] &= np.linalg.eigvalsh(gram)[:, 0] > _LEAST_SHARE
        kept[part] &= (observed[part] @ (layout.X != 0).astype(float) > 1).all(axis=1)
    return kept
