"""The default method: noise from band powers, then weighted least squares with exact variances."""

import threading
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._arrays import Floats, Ints, chunks, groups_of
from ..._problem._design import Design
from ...noise._space import ModelSpace
from .._fit import Estimates, Spread
from ..bands._noise import BandNoise
from ._operators import weighted_operator

_MOST_OPERATORS = 128


@dataclass(frozen=True)
class WaveletREML:
    """The method's options. `prior` is set when one is learnt from the targets."""

    space: ModelSpace
    wavelet: str
    level: int | None
    prior: Floats | None = None

    def prepare(self, design: Design) -> "_Solver":
        """Tabulate what each model predicts for the band powers under this design."""
        return _Solver(self, design)


class _Solver:
    def __init__(self, method: WaveletREML, design: Design) -> None:
        self.design, self._space = design, method.space
        self._noise = BandNoise(method.space, design, method.wavelet, method.level, method.prior)
        table, candidates = self._noise.search.table, self._noise.search.candidates
        # A band with few degrees of freedom says little about which weights are best.
        emphasis = np.minimum(table.counts, 4)
        self._emphasis = np.sqrt(emphasis / emphasis.sum())
        outlines = self._outline(table.shapes[candidates])
        picks = _cover(outlines, 0.05 if method.space.n_free == 1 else 0.12)
        self._anchors, self._anchor_outlines = candidates[picks], outlines[picks]
        self._operators: dict[int, Floats] = {}
        self._lock = threading.Lock()

    def fit(self, residuals: Floats, log_unit: Floats) -> tuple[Floats, Estimates]:
        estimates, shape = self._noise.estimate(residuals, log_unit)
        closeness = self._outline(shape) @ self._anchor_outlines.T
        closeness -= (self._anchor_outlines**2).sum(axis=1) / 2
        anchor = estimates.extra["anchor"] = self._anchors[closeness.argmax(axis=1)]
        step = np.empty((self.design.rank, len(anchor)))
        groups, start = list(groups_of(anchor)), 0
        ordered = residuals.take(np.concatenate([m for _, m in groups]), axis=1, mode="clip")
        for node, members in groups:
            step[:, members] = self._operator(node) @ ordered[:, start : start + len(members)]
            start += len(members)
        return step, estimates

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        groups = list(groups_of(estimates.extra["anchor"]))
        return self._spread(estimates, groups, [contrasts] * len(groups))

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        groups = list(groups_of(estimates.extra["anchor"]))
        mixing = np.empty((len(estimates), len(contrasts), len(contrasts)))
        mixed: list[Floats] = []
        for node, members in groups:
            mixing[members] = own = self._principal_axes(node, contrasts)
            mixed.append(own @ contrasts)
        return mixing, self._spread(estimates, groups, mixed)

    def _principal_axes(self, node: int, contrasts: Floats) -> Floats:
        """Mix contrasts so that they are uncorrelated under this model and ordered by frequency.

        Series that lie at different frequencies stay nearly uncorrelated under nearby models.
        """
        series, timeline = self._series(node, contrasts), self.design.observed
        gamma = self._space.covariance(self._space.nodes[[node]], timeline.span)[0]
        covariance = series @ timeline.covary(gamma, series.T)
        changes = np.hstack(
            [np.diff(series[:, self.design.rows], prepend=0), series[:, self.design.spike_rows]]
        )
        axes = linalg.eigh(covariance, changes @ changes.T)[1].T
        return axes / np.linalg.norm(axes @ contrasts, axis=1, keepdims=True)

    def _spread(
        self, estimates: Estimates, groups: list[tuple[int, Ints]], contrasts: list[Floats]
    ) -> Spread:
        """Tabulate each operator's variances under every model, and read off each target's."""
        timeline, q = self.design.observed, len(contrasts[0])
        result = Spread(np.empty((len(estimates), q)), np.empty((len(estimates), q)))
        width = max(timeline.span, len(timeline), len(self._space.nodes))
        for part in chunks(q, width, 2**23):
            for batch in chunks(len(groups), width * (part.stop - part.start), 2**22):
                pairs = list(zip(groups[batch], contrasts[batch], strict=True))
                series = np.vstack([self._series(node, c[part]) for (node, _), c in pairs])
                sums = np.vstack([timeline.lag_sums(series), np.eye(1, timeline.span)])
                table = np.maximum(self._space.project(sums), 1e-300)
                tables = np.split(table[:, :-1], len(pairs), axis=1)
                for ((_, members), c), own in zip(pairs, tables, strict=True):
                    level = self.design.depends_on_level(c[part])
                    found = self._noise.search.spread(estimates[members], own, table[:, -1:], level)
                    result.stderr[members, part], result.df[members, part] = found
        return result

    def _series(self, node: int, contrasts: Floats) -> Floats:
        """Return the weights on the observed rows that estimate each contrast."""
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        return self.design.on_observed(ordinary @ self._operator(node), spikes)

    def _operator(self, node: int) -> Floats:
        with self._lock:
            if node not in self._operators:
                gamma = self._space.covariance(self._space.nodes[[node]], self.design.timeline.span)
                self._operators[node] = weighted_operator(self.design, self._noise.bands, gamma[0])
            return self._operators[node]

    def _outline(self, shapes: Floats) -> Floats:
        """Scale log powers so that distance is their RMS difference, whatever the overall size."""
        return (shapes - (shapes @ self._emphasis**2)[:, None]) * self._emphasis


def _cover(points: Floats, radius: float) -> Ints:
    """Pick points, each the farthest from those before, until all are within `radius` of one.

    Weights that are off by r in RMS logarithm cost about r² of the variance, so a few anchor
    models serve for all. Rounding the distances settles ties the same way on every machine.
    """
    distance, squares = np.full(len(points), np.inf), (points**2).sum(axis=1)
    picks = [int(squares.round(6).argmin())]
    while len(picks) < _MOST_OPERATORS:
        to_last = squares + squares[picks[-1]] - 2 * (points @ points[picks[-1]])
        farthest = int(np.minimum(distance, np.rint(1e6 * to_last), out=distance).argmax())
        if distance[farthest] < 1e6 * radius**2:
            break
        picks.append(farthest)
    return np.array(picks)
