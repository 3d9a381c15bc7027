"""Wavelet REML with robust error bars and, on request, robust weights."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._arrays import IN_CACHE, Bools, Floats, Ints, chunks
from ..._bands._average import BandAverage
from ..._bands._kept import Kept
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._robust._checks import DEPARTURES, Departure
from ..._robust._scale import ScaleSmoother
from .._fit import Estimates, Spread
from ._reml import _WEIGHTING, WaveletREML, _Solver
from ._robust_errors import PRECISION, RobustErrors
from ._robust_weights import WhitenedDesign, repeats_values, reweight

#: Weights cost clean noise more than error bars do, so they need more standard errors of evidence.
_WEIGHTED_FROM = 3.0
#: Outliers distort the first noise model, so the weights are found again under the next.
_ROUNDS = 2


@dataclass(frozen=True)
class RobustREML(WaveletREML):
    """The method's options. With `reweight`, uneven targets get weights of their own."""

    reweight: bool = False
    is_robust: ClassVar[bool] = True

    def _solver(self, design: Design) -> "_RobustSolver":
        return _RobustSolver(self, design)


class _RobustSolver(_Solver):
    def __init__(self, method: RobustREML, design: Design) -> None:
        super().__init__(method, design)
        self._errors, self._reweight = RobustErrors(design, method.space), method.reweight
        self.takes_single &= not method.reweight  # which looks for equal values of y

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Fit as `WaveletREML` does, and keep the residual power of the uneven targets."""
        step, estimates = super().fit(block)
        self._errors.record(block, step, estimates, estimates.extra[_WEIGHTING], False)
        return self._reweighted(block, step, estimates) if self._reweight else (step, estimates)

    def _reweighted(
        self, block: Block, step: Floats, estimates: Estimates
    ) -> tuple[Floats, Estimates]:
        """Refit the targets whose scale is uneven, and leave the others as they are."""
        uneven = self._errors.uneven_in_time(estimates, _WEIGHTED_FROM) * bool(self.design.rank)
        tied = repeats_values(block.residuals + self.design.expand(block.coordinates))
        tied &= uneven | (self.design.scale is not None)
        uneven &= ~tied
        chosen, n = np.flatnonzero(uneven), len(self.design.rows)
        plain = estimates[np.flatnonzero(~uneven)]
        plain.extra[PRECISION] = Kept.of(np.zeros(len(plain), bool), np.empty((0, n)))
        plain.extra[DEPARTURES] = np.uint8(Departure.CHECKED + Departure.TIES * tied[~uneven])
        parts = [plain]
        for part in chunks(len(chosen), n * self.design.rank, 16 * IN_CACHE):
            own = chosen[part]
            some = Block(
                block.targets[own], step[:, own], block.residuals[:, own], block.log_unit[own]
            )
            step[:, own], found = self._refit(some, estimates[own])
            parts.append(found)
        order = np.argsort(np.r_[np.flatnonzero(~uneven), chosen])
        return step, Estimates.join(parts)[order]

    def _refit(self, block: Block, estimates: Estimates) -> tuple[Floats, Estimates]:
        """Reweight from the step in `block.coordinates`, and fit the noise that is left."""
        design, basis, view = self.design, self.design.basis, self._errors.residuals
        residuals, step = np.ascontiguousarray(block.residuals.T), block.coordinates.T
        for _ in range(_ROUNDS):
            found = reweight(
                design, view.whitener(estimates.params), self._smoother, residuals, step
            )
            step, steady = found.step, found.steady.T
            steady_block = block._replace(residuals=steady - basis @ (basis.T @ steady))
            steady_step, estimates = super().fit(steady_block)
        self._errors.record(steady_block, steady_step, estimates, estimates.extra[_WEIGHTING], True)
        # The last step uses the weights and the model as they are kept, as contrasts will.
        kept = estimates.extra[PRECISION] = Kept.of(np.ones(len(step), bool), found.precision)
        estimates.extra[DEPARTURES] = np.uint8(Departure.CHECKED + Departure.SKEW * found.skewed)
        whitener = view.whitener(estimates.params)
        white = whitener.whiten(residuals - found.removed)
        return WhitenedDesign(design, whitener).step(kept.values(slice(None)), white).T, estimates

    @functools.cached_property
    def _smoother(self) -> ScaleSmoother:
        return ScaleSmoother(self._errors.residuals.cells[1].places, self.design.basis)

    def _model_spread(
        self, estimates: Estimates, variances: Floats, marginal: Floats, level: Bools
    ) -> Spread:
        spread, search = (
            super()._model_spread(estimates, variances, marginal, level),
            self._noise.search,
        )
        if isinstance(search, BandAverage):
            return search.widened_by_misfit(spread, estimates, variances, marginal, level)
        return spread

    def _spread(
        self, estimates: Estimates, groups: list[tuple[int, Ints]], contrasts: list[Floats]
    ) -> Spread:
        by_node = {node: own for (node, _), own in zip(groups, contrasts, strict=True)}

        def series(node: int) -> Floats:
            """Leave out contrasts of spike columns, whose own rows have no residual."""
            ordinary, spikes = np.split(by_node[node], [self.design.rank], axis=1)
            return (ordinary * (np.abs(spikes).sum(axis=1) < 1e-9)[:, None]) @ self._operator(node)

        spread = super()._spread(estimates, groups, contrasts)
        return self._errors.correct(spread, estimates, estimates.extra[_WEIGHTING], series)
