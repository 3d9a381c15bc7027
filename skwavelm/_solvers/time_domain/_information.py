"""The Fisher information about an autoregression in the residuals of a design."""

import numpy as np

from ..._arrays import Floats
from ..._problem._design import Design
from ._batched import product, transposed, with_width
from ._padded_levels import LaggedLevels
from ._partials import covariance_matrices, filter_slopes, impulse_responses
from ._residual_lags import ResidualLags

#: The lags up to which the information allows for the design and the holes.
_INFORMED_LAGS = 20
#: The design is whitened by the AR(1) models at these steps of the arctanh of φ, up to a limit.
_SPACING, _LAST_NODE = 0.5, 4
#: With this many rows per regressor, it hardly matters which frequencies the design takes.
_AMPLE_ROWS = 100


class Information:
    """The approximate restricted information about the log scale and the angles.

    A change in tap j adds -ψ(k - j) to the autocorrelation of the whitened noise at lag k, where
    ψ is the impulse response. Its information is that of white noise, regressed on the
    whitened design. Whitening spreads smooth regressors over all frequencies, so they hide less
    of persistent noise than of white noise.
    """

    def __init__(self, design: Design, order: int) -> None:
        self._design, self.lags = design, ResidualLags(design, order + _INFORMED_LAGS)
        self._tabulated: dict[int, Floats] = {}
        steps = np.diff(design.timeline.position)[np.diff(design.timeline.run) == 0]
        self._steps, self._step_counts = np.unique(steps, return_counts=True)

    def __call__(self, partials: Floats) -> Floats:
        """Return a matrix for each model, shape (models, order + 1, order + 1)."""
        by_taps, p = self._by_taps(partials), partials.shape[1]
        to_taps = np.zeros(by_taps.shape, order="F")
        to_taps[:, 0, 0], to_taps[:, 1:, 1:] = 1, filter_slopes(partials)
        if p and (self._steps > 1).any():
            shear, boost = self._across_holes(partials[:, :1])
            to_taps[:, 1] *= boost[:, None]
            to_taps[:, 1, 0] = shear
        by_angles = product(product(to_taps, by_taps), transposed(to_taps))
        by_angles += np.diag(np.arange(p + 1) > 0) / 4
        return by_angles

    def _by_taps(self, partials: Floats) -> Floats:
        """Return the information about the taps, between that at the two nearest nodes."""
        (count, p), size = partials.shape, self.lags.lags + 1
        place = np.arctanh(with_width(partials, 1)[:, 0]) / _SPACING
        place = np.nan_to_num(place).clip(-_LAST_NODE, _LAST_NODE)
        place *= len(self._design.rows) < _AMPLE_ROWS * self._design.rank
        change = np.zeros((count, p + 1, size), order="F")
        change[:, 0, 0], change[:, 1:] = 1, -impulse_responses(partials, size)
        weighted, far = np.zeros(change.shape, order="F"), np.zeros(count)
        for node in np.unique(np.r_[np.floor(place), np.ceil(place)]):
            white, share = self._white(int(node)), np.maximum(1 - np.abs(place - node), 0)
            # All later lags count like the last one.
            near = white - white[-1, -1] * np.diag(np.arange(size) > 0)
            weighted += share[:, None, None] * product(change, near)
            far += share * white[-1, -1]
        by_taps = product(weighted, transposed(change))
        by_taps[:, 1:, 1:] += far[:, None, None] * covariance_matrices(partials)
        return by_taps

    def _white(self, node: int) -> Floats:
        """Return the information about the autocovariance of noise whitened by one AR(1)."""
        if not node:
            return self.lags.expectation / 2
        if node not in self._tabulated:
            timeline, basis, padded = self._design.timeline, self._design.columns, self.lags.padded
            if (levels := self._design.levels) is not None:
                basis = np.column_stack([basis, levels.packed])
            same_run = np.diff(timeline.run) == 0
            steps = np.where(same_run, np.diff(timeline.position), 1)
            carried = (same_run * np.tanh(node * _SPACING) ** steps)[:, None]
            later = (basis[1:] - carried * basis[:-1]) / np.sqrt(1 - carried**2)
            whitened, lagged = np.vstack([basis[:1], later]), None
            if levels is not None:
                levels = levels.reshaped(whitened[:, -1])
                whitened = levels.without(whitened[:, :-1])
                lagged = LaggedLevels(levels, padded.rows, padded.size, padded.lags)
            whitened = padded.lay(np.linalg.qr(whitened)[0])
            self._tabulated[node] = self.lags.expectation_with(whitened, lagged) / 2
        return self._tabulated[node]

    def _across_holes(self, phi: Floats) -> tuple[Floats, Floats]:
        """Correct the information about the first angle by what is exact for an AR(1).

        Persistent noise is predictable across a hole, if less well than over one step. Return how
        the mean log prediction variance moves with the angle, and the root of the gain in
        information over counting pairs of rows.
        """
        steps, counts, pairs = self._steps, self._step_counts, self.lags.pairs[1:]
        slope, left = steps * phi ** (steps - 1), 1 - phi ** (2 * steps)
        rise = 2 * phi / (1 - phi**2) - 2 * slope * phi**steps / left
        mean = rise @ counts / counts.sum()
        exact = (slope**2 / left + (rise - mean[:, None]) ** 2 / 2) @ counts
        room = 1 - phi[:, 0] ** 2
        counted = phi ** (2 * np.arange(len(pairs))) @ (pairs - pairs[-1]) + pairs[-1] / room
        return mean * room, np.sqrt((exact + 1) / (counted + 1))
