"""The default method: noise from band powers, then weighted least squares with exact variances."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ..._arrays import MEMORY_BUDGET, Bools, Floats, Ints, chunks, groups_of, like
from ..._bands._noise import BandNoise
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._problem._layout import REMEMBERED
from ..._threads import Once, in_threads
from ...noise._space import ModelSpace
from .._fit import Estimates, Spread
from ._operators import MOST_WEIGHTINGS, AbsorbingOperator, weighted_operator, weighting_radius
from ._operators import WEIGHTING as _WEIGHTING
from ._own_holes import OwnHolesSolver, can_take

#: The most targets whose errors a thread reads off at a time.
_PIECE = 8192


@dataclass(frozen=True)
class WaveletREML:
    """The method's options. `prior` is set when one is learnt from the targets.

    `together` lets targets with holes of their own go in batches.
    Without `whiten` the coefficients are those of least squares, and V gives only their errors.
    """

    space: ModelSpace
    wavelet: str
    level: int | None
    prior: Floats | None = None
    together: bool = True
    whiten: bool = True

    def prepare(self, design: Design) -> "_Solver":
        """Tabulate what each model predicts for the band powers under this design."""
        again = design.is_remembered and self.prior is None
        return _remembered_solver(self, design) if again else self._solver(design)

    def _solver(self, design: Design) -> "_Solver":
        return _Solver(self, design)

    def prepare_together(self, design: Design) -> OwnHolesSolver | None:
        """Return a solver for any holes in this complete design, if there is one."""
        if self.together and not getattr(self, "reweight", False) and can_take(self.space, design):
            return OwnHolesSolver(self, design, getattr(self, "is_robust", False))
        return None


@functools.lru_cache(REMEMBERED)
def _remembered_solver(method: WaveletREML, design: Design) -> "_Solver":
    return method._solver(design)


class _Solver:
    def __init__(self, method: WaveletREML, design: Design) -> None:
        self.design, self._space, self._whiten = design, method.space, method.whiten
        self._noise = BandNoise(method.space, design, method.wavelet, method.level, method.prior)
        table, candidates = self._noise.search.table, self._noise.search.candidates
        # A band with few degrees of freedom says little about which weights are best.
        capped_df = np.minimum(table.counts, 4)
        self._band_weights = np.sqrt(capped_df / capped_df.sum())
        profiles = self._profile(table.shapes[candidates])
        picks = _farthest_points(profiles, weighting_radius(method.space))
        self._weighting_models, self._weighting_profiles = candidates[picks], profiles[picks]
        self._operators: Once[Floats | AbsorbingOperator] = Once()
        self.takes_single = design.levels is None

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return the step A r, shape (rank, targets), and the noise.

        The noise is fitted to the band powers of the residuals r, shape (rows, targets).
        A ≈ (Q'V⁻¹Q)⁻¹ Q'V⁻¹, for V the *weighting model* nearest to the target's own.
        """
        estimates, shape = self._noise.estimate(block.residuals, block.log_unit)
        closeness = self._profile(shape) @ self._weighting_profiles.T
        closeness -= (self._weighting_profiles**2).sum(axis=1) / 2
        nearest = estimates.extra[_WEIGHTING] = self._weighting_models[closeness.argmax(axis=1)]
        nodes, members = zip(*groups_of(nearest), strict=True)
        order, edges = np.concatenate(members), itertools.accumulate(map(len, members), initial=0)
        ordered = block.residuals.take(order, axis=1, mode="clip")
        groups = zip(self._operators_of(nodes), itertools.pairwise(edges), strict=True)
        steps = [like(A, ordered) @ ordered[:, start:stop] for A, (start, stop) in groups]
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        return np.hstack(steps).take(back, axis=1, mode="clip"), estimates

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        groups = list(groups_of(estimates.extra[_WEIGHTING]))
        return self._spread(estimates, groups, [contrasts] * len(groups))

    def posterior(self, estimates: Estimates) -> Floats:
        return self._noise.posterior(estimates)

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        groups = list(groups_of(estimates.extra[_WEIGHTING]))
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
        for part in chunks(q, width, MEMORY_BUDGET):
            for batch in chunks(len(groups), width * (part.stop - part.start), MEMORY_BUDGET):
                pairs = list(zip(groups[batch], contrasts[batch], strict=True))
                series = np.vstack([self._series(node, c[part]) for (node, _), c in pairs])
                sums = np.vstack([timeline.lag_sums(series), np.eye(1, timeline.span)])
                table = np.maximum(self._space.project(sums), 1e-300)
                tables = np.split(table[:, :-1], len(pairs), axis=1)
                pieces = [
                    (members[some], own, table[:, -1:], self.design.depends_on_level(c[part]))
                    for ((_, members), c), own in zip(pairs, tables, strict=True)
                    for some in chunks(len(members), 1, _PIECE)
                ]
                found = in_threads(
                    lambda piece: self._model_spread(estimates[piece[0]], *piece[1:]),
                    pieces,
                    None if len(estimates) > _PIECE else 1,
                )
                for (members, *_), spread in zip(pieces, found, strict=True):
                    result.stderr[members, part], result.df[members, part] = spread
        return result

    def _model_spread(
        self, estimates: Estimates, variances: Floats, marginal: Floats, level: Bools
    ) -> Spread:
        """Read each target's spread off the variances of the contrasts under every model."""
        return self._noise.search.spread(estimates, variances, marginal, level)

    def _series(self, node: int, contrasts: Floats) -> Floats:
        """Return the weights on the observed rows that estimate each contrast."""
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        return self.design.on_observed(ordinary @ self._operator(node), spikes)

    def _operator(self, node: int) -> Floats | AbsorbingOperator:
        return self._operators_of([node])[0]

    def _operators_of(self, nodes: Sequence[int]) -> list[Any]:
        """Return A for each weighting model. Without whitening, one serves them all."""
        span, space = self.design.timeline.span, self._space

        def make(node: int) -> Floats | AbsorbingOperator:
            gamma = space.covariance(space.nodes[[node]], span) if self._whiten else np.eye(1, span)
            return weighted_operator(self.design, self._noise.bands, gamma[0])

        return self._operators(make, nodes if self._whiten else [0] * len(nodes))

    def _profile(self, shapes: Floats) -> Floats:
        """Scale log powers so that distance is their RMS difference, whatever the overall size."""
        return (shapes - (shapes @ self._band_weights**2)[:, None]) * self._band_weights


def _farthest_points(points: Floats, radius: float) -> Ints:
    """Pick points, each the farthest from those before, until all are within `radius` of one.

    Weights that are off by r in RMS logarithm cost about r² of the variance, so a few
    weighting models serve for all. Rounding settles ties the same way on every machine.
    """
    squares = (points**2).sum(axis=1)
    picks, distance = [int(squares.round(6).argmin())], np.full(len(points), np.inf)
    left = np.column_stack([points, squares, np.ones(len(points))])
    right = 1e6 * np.column_stack([-2 * points, np.ones(len(points)), squares])
    while len(picks) < MOST_WEIGHTINGS:
        farthest = int(
            np.minimum(distance, np.rint(left @ right[picks[-1]]), out=distance).argmax()
        )
        if distance[farthest] < 1e6 * radius**2:
            break
        picks.append(farthest)
    return np.array(picks)
