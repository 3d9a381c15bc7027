"""A check for what the error bars of a steady, Gaussian, smooth noise model would get wrong."""

import enum
from typing import Any

import numpy as np
from scipy import special

from .._arrays import MEMORY_BUDGET, Bools, Floats, Ints
from .._bands._estimates import Estimates
from .._problem._blocks import Block
from .._problem._design import Design
from ..noise._space import ModelSpace
from ._cells import Rows
from ._off_grid import innovations
from ._residuals import ResidualPower

#: The key in `Estimates.extra` of each target's `Departure`.
DEPARTURES = "departures"
#: Unevenness has a long upper tail under chance: this many standard errors are passed by about
#: 1 clean target in 300. It must also be large enough to matter.
_CLEAR, _LARGE = 6.0, 0.25
#: The family-wise level of the scan for peaks of one width.
_PEAK_LEVEL = 5e-4
_MOST_TARGETS, _FEWEST_DF = 40, 20


class Departure(enum.IntFlag):
    """What was found in a target's residuals."""

    CHECKED = 1
    CHANGING_SCALE = 2
    HEAVY_TAILS = 4
    PEAKS = 8
    SKEW = 16
    TIES = 32


class Check:
    """Checks a few evenly spaced targets of all `n_targets`; fewer if the record is long."""

    def __init__(self, design: Design, space: ModelSpace, n_targets: int) -> None:
        self._design, self._space = design, space
        wanted = min(_MOST_TARGETS, 1 + MEMORY_BUDGET // 4 // design.timeline.span)
        self._spacing = -(-n_targets // wanted)
        self._noted: list[list[Any]] = []

    def picks(self, targets: Ints) -> Ints:
        """Return which of these targets are checked."""
        return np.flatnonzero(targets % self._spacing == 0)

    def note(self, block: Block, step: Floats) -> None:
        """Keep the targets of a block that are to be checked, so that all go at once."""
        if len(picks := self.picks(block.targets)):
            self._noted.append([field[..., picks] for field in (*block, step)])

    def of_noted(self, targets: Ints, estimates: Estimates) -> Ints:
        """Return the `Departure` of all targets, in rising order; 0 for those not checked."""
        found = np.zeros(len(targets), np.uint8)
        if self._noted:
            fields = [np.concatenate(own, axis=-1) for own in zip(*self._noted, strict=True)]
            *block, step = (field[..., np.argsort(fields[0])] for field in fields)
            picks = self.picks(targets)
            found[picks] = self(Block._make(block), step, estimates[picks])
        return found

    def __call__(self, block: Block, step: Floats, estimates: Estimates) -> Ints:
        """Return the `Departure` of each target of a small block; 0 if it is too short."""
        design, space = self._design, self._space
        if design.residual_df >= _FEWEST_DF:
            if design.timeline.is_toeplitz:
                return _departures(ResidualPower(design, space), block, step, estimates)
            if len(design.rows) - len(design.timeline.runs) >= _FEWEST_DF:  # in time alone
                white = innovations(design, space, block, step, estimates)
                counts = np.full((1, len(white.T)), min(design.residual_df / len(white.T), 1))
                return _in_time(white, counts)
        return np.zeros(len(block.targets), np.uint8)


def _departures(view: ResidualPower, block: Block, step: Floats, estimates: Estimates) -> Ints:
    """Check each target of a small block. All take their leverages from the first."""
    whitener = view.whitener(estimates.params)
    white = np.vstack([found for _, found in view.innovations(block, step, estimates, whitener)])
    frequencies, (by_row, by_frequency) = view.cells[1], view.counts(estimates.params[:1])
    first = np.zeros(len(white), np.intp)

    # Uneven rows would make the periodogram look rough, so it is taken of capped innovations.
    limit = 4 * np.sqrt(np.mean(white**2, axis=1, keepdims=True))
    power = frequencies.power(np.clip(white, -limit, limit))
    power /= frequencies.expected(whitener)[whitener.model]
    power[:, 0] = 0
    variances = frequencies.filled(power, by_frequency, first)
    peaks = _has_peak(
        variances[:, 1:], frequencies.size / len(white.T) / float(by_frequency.mean())
    )
    return (_in_time(white, by_row) + Departure.PEAKS * peaks).astype(np.uint8)


def _in_time(white: Floats, counts: Floats) -> Ints:
    """Check the innovations, shape (targets, rows), for a changing scale and for outliers."""
    rows = Rows()
    variances = rows.filled(rows.power(white), counts, np.zeros(len(white), np.intp))
    uneven = _is_uneven(rows, variances, counts)
    # Single outliers raise the means of their neighbourhoods too, so these are capped.
    changing = _is_uneven(rows, np.minimum(variances, 9), counts, 1)
    found = (
        Departure.CHECKED
        + Departure.CHANGING_SCALE * changing
        + Departure.HEAVY_TAILS * (uneven & ~changing)
    )
    return found.astype(np.uint8)


def _is_uneven(cells: Rows, variances: Floats, counts: Floats, first_scale: int = 0) -> Bools:
    found = cells.unevenness(variances, float(counts.mean()))
    excess, stderr = found.excess[:, first_scale:], found.stderr[:, first_scale:]
    return (excess > np.maximum(_CLEAR * stderr, _LARGE)).any(axis=1)


def _has_peak(variances: Floats, cells_per_count: float) -> Bools:
    """Scan for a mean of 1, 5, 25, ... cells that stands above both of its shoulders' mean.

    A misfit that is smooth in frequency is left to the test of the band powers.
    """
    found, cells, width = np.zeros(len(variances), bool), variances.shape[1], 1
    sums = np.cumsum(np.pad(variances, ((0, 0), (1, 0))), axis=1, dtype=float)
    while (side := 2 * width + 2) * 3 < cells:
        start = np.arange(side, cells - width + 1, -(-width // 4))
        end = np.minimum(start + width + side, cells)
        centre = sums[:, start + width] - sums[:, start]
        around, count = sums[:, end] - sums[:, start - side] - centre, end - start + side - width
        ratio = centre / width / np.maximum(around / count, 1e-30)
        df = 2 * width / cells_per_count, 2 * count / cells_per_count
        sizes, place = np.unique(df[1], return_inverse=True)
        limit = special.fdtri(df[0], sizes, 1 - _PEAK_LEVEL / len(start))[place]
        found |= (ratio > np.maximum(limit, 2)).any(axis=1)
        width *= 5
    return found
