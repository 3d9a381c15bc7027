"""The default method at irregular times or beside known errors, with covariances pair by pair."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..._arrays import MEMORY_BUDGET, Floats, Ints, chunks, groups_of
from ..._bands._known_errors import KnownErrorAverage
from ..._bands._search import BandSearch
from ..._bands._tree_noise import TreeNoise
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._threads import one_blas_thread
from ...noise._space import ModelSpace
from .._fit import Estimates, Solver, Spread
from .._own_errors import with_own_errors
from ._reml import _farthest_points

#: Up to this many rows in a run, the weights are exact; beyond, they are one per band.
_DIRECT_ROWS = 1000
#: A weighting model: its node, and the known errors' variance at its unit scale.
_Weighting = tuple[int, float]


@dataclass(frozen=True)
class PairwiseREML:
    """The method. Its wavelets follow from the times, and `whiten` is as in `WaveletREML`."""

    space: ModelSpace
    whiten: bool = True

    def prepare(self, design: Design) -> Solver:
        """Tabulate what each model predicts for the band powers under this design."""
        return with_own_errors(functools.partial(_Solver, self), design)


class _Solver:
    def __init__(self, method: PairwiseREML, design: Design) -> None:
        self.design, self._whiten = design, method.whiten
        self._noise = TreeNoise(method.space, design)
        self._table, self._space, search = self._noise.table, self._noise.space, self._noise.search
        nodes, error_var = search.candidates, design.observed.error_var
        counts: Floats
        shapes: Floats
        shares: Floats
        if isinstance(search, KnownErrorAverage):
            counts, shapes, shares = search.counts, search.shapes, np.exp(-search.log_scales)
        else:
            counts, shapes = search.table.counts, search.table.shapes[nodes]
            shares = np.zeros(len(nodes))
        self._error_var = np.zeros(len(design.observed)) if error_var is None else error_var[:, 0]
        self._band_weights = np.sqrt(np.minimum(counts, 4) / np.minimum(counts, 4).sum())
        picks = _farthest_points(profiles := self._profile(shapes), 0.12)
        self._nodes, self._shares, self._profiles = nodes[picks], shares[picks], profiles[picks]
        self._operators: dict[_Weighting, Floats] = {}

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return the step A r, shape (rank, targets), and the noise, as `WaveletREML` does."""
        estimates, shape = self._noise.estimate(block.residuals, block.log_unit)
        closeness = self._profile(shape) @ self._profiles.T - (self._profiles**2).sum(axis=1) / 2
        nearest = closeness.argmax(axis=1)
        estimates.extra |= {"anchor": self._nodes[nearest], "error_share": self._shares[nearest]}
        step = np.empty((self.design.rank, len(nearest)))
        for weighting, members in _groups(estimates):
            step[:, members] = self._operator(weighting) @ block.residuals[:, members]
        return step, estimates

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        groups = _groups(estimates)
        return self._spread(estimates, groups, [contrasts] * len(groups))

    def posterior(self, estimates: Estimates) -> Floats:
        assert not isinstance(self._noise.search, BandSearch)
        return self._noise.search.posterior(estimates)

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        groups, mixed = _groups(estimates), []
        mixing = np.empty((len(estimates), len(contrasts), len(contrasts)))
        for weighting, members in groups:
            series = self._series(weighting, contrasts)
            axes = linalg.eigh(self._covariance(weighting, series), series @ series.T)[1].T
            mixing[members] = own = axes / np.linalg.norm(axes @ contrasts, axis=1, keepdims=True)
            mixed.append(own @ contrasts)
        return mixing, self._spread(estimates, groups, mixed)

    def _covariance(self, weighting: _Weighting, series: Floats) -> Floats:
        """Return the covariance of these weighted sums of the rows under a weighting model."""
        timeline, gamma = self.design.observed, self._gamma(weighting)
        covariance = (series * (weighting[1] * self._error_var)) @ series.T
        for run in timeline.runs:
            own, places = series[:, run.rows], timeline.places[run.rows]
            for part in chunks(len(places), len(places)):
                block = self._table.between(gamma, places[part], places)[0]
                covariance += own[:, part] @ (block @ own.T)
        return covariance

    def _spread(
        self, estimates: Estimates, groups: list[tuple[_Weighting, Ints]], contrasts: list[Floats]
    ) -> Spread:
        """Tabulate each operator's variances under every model, and read off each target's."""
        timeline, q, search = self.design.observed, len(contrasts[0]), self._noise.search
        result = Spread(np.empty((len(estimates), q)), np.empty((len(estimates), q)))
        width = q * max(self._table.size, len(timeline), len(self._space.nodes))
        for batch in chunks(len(groups), width, MEMORY_BUDGET):
            pairs = list(zip(groups[batch], contrasts[batch], strict=True))
            series = np.vstack([self._series(weighting, c) for (weighting, _), c in pairs])
            sums = np.vstack(
                [self._table.series_sums(timeline, series), np.eye(1, self._table.size)]
            )
            table = np.maximum(self._space.project(sums), 1e-300)
            for i, ((_, members), c) in enumerate(pairs):
                own, level = slice(i * q, (i + 1) * q), self.design.depends_on_level(c)
                known = isinstance(search, KnownErrorAverage)
                other = series[own] ** 2 @ self._error_var if known else table[:, -1:]
                found = search.spread(estimates[members], table[:, own], other, level)
                result.stderr[members], result.df[members] = found
        return result

    def _series(self, weighting: _Weighting, contrasts: Floats) -> Floats:
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        return self.design.on_observed(ordinary @ self._operator(weighting), spikes)

    def _gamma(self, weighting: _Weighting) -> Floats:
        return self._space.covariance(self._space.nodes[[weighting[0]]], self._table.size)

    def _operator(self, weighting: _Weighting) -> Floats:
        """Return A with A Q = I, from instruments near V⁻¹Q."""
        if not self._whiten:
            return self.design.basis.T
        if weighting not in self._operators:
            timeline, basis, gamma = self.design.timeline, self.design.basis, self._gamma(weighting)
            instruments = self._noise.bands.weigh(gamma[0], weighting[1], basis)
            if basis.size and max(len(run.positions) for run in timeline.runs) <= _DIRECT_ROWS:
                added = weighting[1] * self._error_var[None, self.design.rows] + 1e-10 * gamma[0, 0]
                for run in timeline.runs:
                    with one_blas_thread:
                        (lower,) = self._table.factor(
                            gamma, timeline.places[run.rows], added[:, run.rows]
                        )
                        instruments[run.rows] = linalg.cho_solve((lower, True), basis[run.rows])
            self._operators[weighting] = np.linalg.inv(instruments.T @ basis) @ instruments.T
        return self._operators[weighting]

    def _profile(self, shapes: Floats) -> Floats:
        return (shapes - (shapes @ self._band_weights**2)[:, None]) * self._band_weights


def _groups(estimates: Estimates) -> list[tuple[_Weighting, Ints]]:
    """List the weighting models in use, each with its targets."""
    pairs = np.column_stack([estimates.extra["anchor"], estimates.extra["error_share"]])
    distinct, labels = np.unique(pairs, axis=0, return_inverse=True)
    return [
        ((int(distinct[label, 0]), float(distinct[label, 1])), members)
        for label, members in groups_of(labels.ravel())
    ]
