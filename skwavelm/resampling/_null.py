"""The resampling loop. It keeps counts and maxima, and never forms a surrogate series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from .._threads import in_threads
from ._clusters import Clusters
from ._exchangeable import ExchangeableBlock, Prepared
from ._statistic import Statistic

#: The most resamples to make at once.
_BATCH = 64
#: Resamples are in single precision. One that falls short by less than this share is a tie.
_TIE = 1e-5


class Null(NamedTuple):
    """What is kept of some resamples.

    Attributes
    ----------
    reached : ndarray of int, shape (targets,)
        How many resampled scores, of its own or of all targets, reach each observed one.
    largest, max_mass : ndarray of shape (resamples,)
        The most extreme score over the targets, and the largest cluster mass.
    """

    reached: Ints
    largest: Floats
    max_mass: Floats


def tie_margin(observed: Floats) -> Floats:
    """Lower observed values by what rounding may have taken from equal resampled ones."""
    return observed - _TIE * np.maximum(np.abs(observed), 1)


class Resampler:
    """Scores all targets under the same permutations.

    Permuting the few tested directions is the same as permuting the many residuals the other
    way round, so a batch of resamples is one matrix product per block of targets.
    """

    def __init__(
        self, prepared: Prepared, statistic: Statistic, clusters: Clusters | None, pool: bool
    ) -> None:
        self._prepared, self._statistic, self._clusters = prepared, statistic, clusters
        self._observed = tie_margin(statistic.evidence(prepared.score)).astype(np.float32)
        self._order = np.argsort(self._observed) if pool else None
        self._sorted = self._observed[self._order] if pool else self._observed

    def run(self, count: int, rng: np.random.Generator, n_jobs: int | None, progress: bool) -> Null:
        """Draw `count` resamples. Each batch has its own seed, so threads change nothing."""
        size = max(self._prepared.strata.n * self._statistic.rank, MEMORY_BUDGET // _BATCH)
        sizes = [part.stop - part.start for part in chunks(count, size, MEMORY_BUDGET)]
        seeds = rng.integers(2**63, size=len(sizes))
        reached, largest, max_mass = np.zeros(len(self._observed), np.int64), [], []
        with tqdm(total=count, unit="resample", disable=not progress) as bar:
            batches = list(zip(sizes, seeds, strict=True))
            for null in in_threads(lambda batch: self._batch(*batch), batches, n_jobs):
                reached += null.reached
                largest.append(null.largest)
                max_mass.append(null.max_mass)
                bar.update(len(null.largest))
        return Null(reached, np.concatenate(largest), np.concatenate(max_mass))

    def _batch(self, count: int, seed: int) -> Null:
        prepared, clusters = self._prepared, self._clusters
        order = prepared.strata.draw(count, np.random.default_rng(seed))
        reached, largest = np.zeros(len(self._observed) + 1, np.int64), np.full(count, -np.inf)
        peaks = []
        for targets, score, evidence in self._maps(prepared.blocks, order):
            np.maximum(largest, evidence.max(axis=1), out=largest)
            if self._order is None:
                reached[targets] = (evidence >= self._observed[targets]).sum(axis=0)
            else:
                passed = np.searchsorted(self._sorted, np.sort(evidence, axis=None), side="right")
                reached += np.bincount(passed, minlength=len(reached))
            if clusters is not None and prepared.cluster_blocks is None:
                peaks.append(_peaks(clusters, targets, score, evidence))
        if self._order is not None:
            reached[self._order] = np.cumsum(reached[:0:-1])[::-1]
        max_mass: Floats = np.zeros(count)
        if clusters is not None:
            own = self._maps(prepared.cluster_blocks or [], order)
            peaks += [_peaks(clusters, *block) for block in own]
            max_mass = clusters.largest(count, *map(np.concatenate, zip(*peaks, strict=True)))
        return Null(reached[:-1], largest, max_mass)

    def _maps(
        self, blocks: list[ExchangeableBlock], order: Ints
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Yield each block's targets, and its scores and evidence of shape (resamples, targets)."""
        statistic, directions = self._statistic, None
        for block in blocks:
            if block.directions is not directions:
                directions = block.directions
                permuted = directions.take(order, axis=1).reshape(-1, order.shape[1])
            correlations = (permuted @ block.residuals).reshape(statistic.rank, len(order), -1)
            odds = statistic.odds(correlations, block.weights)
            score = statistic.score(odds, correlations[0], block.df)
            yield block.targets, score, statistic.evidence(score)


def _peaks(
    clusters: Clusters, targets: Ints, score: Floats, evidence: Floats
) -> tuple[Ints, Ints, Floats]:
    beyond = np.flatnonzero(evidence > clusters.least_score)
    maps, columns = np.divmod(beyond, len(targets))
    return maps, targets[columns], score.ravel()[beyond]
