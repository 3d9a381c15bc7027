"""A check for what the error bars of a steady, Gaussian, smooth noise model would get wrong."""

import enum
import functools

import numpy as np

from .._arrays import MEMORY_BUDGET, Bools, Floats, Ints
from .._bands._estimates import Estimates
from .._problem._blocks import Block
from .._problem._design import Design
from ..noise._space import ModelSpace
from ._cells import Rows, Unevenness
from ._residuals import ResidualPower

#: The key in `Estimates.extra` of each target's `Departure`.
DEPARTURES = "departures"
#: Unevenness has a long upper tail under chance: this many standard errors are passed by about
#: 1 clean target in 300. It must also be large enough to matter.
_CLEAR, _LARGE = 6.0, 0.25
_MOST_TARGETS, _FEWEST_DF = 40, 20


class Departure(enum.IntFlag):
    """What was found in a target's residuals."""

    CHECKED = 1
    CHANGING_SCALE = 2
    HEAVY_TAILS = 4
    PEAKS = 8
    SKEW = 16


class Check:
    """Checks a few evenly spaced targets of all `n_targets`; fewer if the record is long."""

    def __init__(self, design: Design, space: ModelSpace, n_targets: int) -> None:
        self._design, self._space = design, space
        wanted = min(_MOST_TARGETS, 1 + MEMORY_BUDGET // 4 // design.timeline.span)
        self._spacing = -(-n_targets // wanted)

    def __call__(self, block: Block, step: Floats, estimates: Estimates) -> Ints:
        """Return each target's `Departure`; 0 for those that are not checked."""
        found = np.zeros(len(block.targets), np.uint8)
        picks = np.flatnonzero(block.targets % self._spacing == 0)
        if len(picks) and self._design.residual_df >= _FEWEST_DF:
            some = Block(*(field[..., picks] for field in block))
            found[picks] = _departures(self._view, some, step[:, picks], estimates[picks])
        return found

    @functools.cached_property
    def _view(self) -> ResidualPower:
        return ResidualPower(self._design, self._space)


def _departures(view: ResidualPower, block: Block, step: Floats, estimates: Estimates) -> Ints:
    """Check each target of a small block. All take their leverages from the first."""
    whitener = view.whitener(estimates.params)
    white = np.vstack([found for _, found in view.innovations(block, step, estimates, whitener)])
    (rows, frequencies), (by_row, by_frequency) = view.cells, view.counts(estimates.params[:1])
    variances = rows.filled(rows.power(white), by_row, False)
    uneven = _clear(rows, variances, by_row)
    # Single outliers raise the means of their neighbourhoods too, so these are capped.
    changing = _clear(rows, np.minimum(variances, 9), by_row, 1)

    # Both would make the periodogram look rough, so it is taken of capped innovations. What is
    # smooth over an octave is for the test of the band powers.
    limit = 4 * np.sqrt(np.mean(white**2, axis=1, keepdims=True))
    power = frequencies.power(np.clip(white, -limit, limit))
    power /= frequencies.expected(whitener)[whitener.model]
    power[:, 0] = 0
    variances = frequencies.filled(power, by_frequency, False)
    starts = np.r_[0, (power.shape[1] >> np.arange(30, 0, -1))]
    starts = starts[(starts >= 4) | (np.arange(len(starts)) == 0)]
    widths = np.diff(starts, append=power.shape[1])
    octaves = np.add.reduceat(variances, starts, axis=1) / widths
    peaks = _clear(
        frequencies, variances / np.repeat(octaves + 1e-30, widths, axis=1), by_frequency
    )
    found = (
        Departure.CHECKED
        + Departure.CHANGING_SCALE * changing
        + Departure.HEAVY_TAILS * (uneven & ~changing)
        + Departure.PEAKS * peaks
    )
    return found.astype(np.uint8)


def _clear(cells: Rows, variances: Floats, counts: Floats, first_scale: int = 0) -> Bools:
    found: Unevenness = cells.unevenness(variances, float(counts.mean()))
    excess, stderr = found.excess[:, first_scale:], found.stderr[:, first_scale:]
    return (excess > np.maximum(_CLEAR * stderr, _LARGE)).any(axis=1)
