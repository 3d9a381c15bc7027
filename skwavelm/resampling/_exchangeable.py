"""What a scheme hands to the resampling loop: exchangeable residuals, in blocks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import MEMORY_BUDGET, Floats, Ints
from .._problem._design import Design
from .._problem._problem import Problem
from .._problem._targets import in_blocks
from ._statistic import Hypothesis, find_hypothesis
from ._strata import Strata

#: The most numbers, and the most targets, in a block of residuals.
_BLOCK_SIZE, _BLOCK_TARGETS = MEMORY_BUDGET // 4, 2000


class ExchangeableBlock(NamedTuple):
    """A block of targets ready to shuffle, in single precision.

    Permuting the rows of `directions` and multiplying by `residuals` gives the correlations of
    one resample. Both are zero where these targets have holes that others do not.

    Attributes
    ----------
    targets : ndarray of int
    directions : ndarray of shape (rank, places)
    residuals : ndarray of shape (places, targets)
    weights : ndarray of shape (rank, targets) or None
        Those of the sum of squares.
    df : int
    """

    targets: Ints
    directions: Floats
    residuals: Floats
    weights: Floats | None
    df: int


class Prepared(NamedTuple):
    """The observed statistics and scores, NaN for untested targets, and the means to resample.

    `cluster_blocks` are for cluster masses, if those need residuals of their own.
    """

    stat: Floats
    score: Floats
    status: Ints
    strata: Strata
    blocks: list[ExchangeableBlock]
    cluster_blocks: list[ExchangeableBlock] | None
    fit_warnings: list[Warning]


class TestedPart(NamedTuple):
    """Targets with the same holes. `rows` are input rows, `places` their index among all."""

    targets: Ints
    design: Design
    rows: Ints
    places: Ints
    hypothesis: Hypothesis | None

    def blocks(self, targets: Ints) -> list[Ints]:
        """Cut some of the targets into blocks."""
        size = max(len(self.rows), _BLOCK_SIZE // _BLOCK_TARGETS)
        return in_blocks(targets, size, _BLOCK_SIZE)

    def padded(self, columns: Floats, n: int) -> Floats:
        """Put columns on all n places, with zeros in the holes."""
        if len(self.places) == n:
            return columns
        full = np.zeros((n, columns.shape[1]))
        full[self.places] = columns
        return full


def tested_parts(problem: Problem, contrasts: Floats, rank: int) -> Iterator[TestedPart]:
    """Split the targets by their holes. The places are the ordinary rows of the whole design."""
    place = np.full(problem.layout.n_input, -1)
    place[problem.layout.rows[problem.design.rows]] = np.arange(len(problem.design.rows))
    for pattern, design, rows, _ in problem.parts():
        places = place[rows[design.rows]]
        hypothesis = find_hypothesis(design, contrasts) if design.residual_df > 1 else None
        if hypothesis is not None and hypothesis.directions.shape[1] != rank:
            hypothesis = None
        yield TestedPart(pattern.targets, design, rows, places, hypothesis)


def as_float32(values: Floats) -> Floats:
    """Return a contiguous copy in single precision."""
    return np.ascontiguousarray(values, dtype=np.float32)
