"""The autoregressive scheme as Bullmore et al. (2001) published it.

The series itself is permuted and fitted again. Targets whose whitened residuals fail the
Box–Pierce test are left out.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from .._problem._problem import Problem
from .._problem._targets import find_holes, read_block
from .._solvers._driver import fit_targets
from .._solvers._fit import Method
from ..exceptions import NoiseModelWarning
from ._clusters import Clusters
from ._exchangeable import ExchangeableBlock, Prepared
from ._null import Resampler
from ._statistic import Statistic
from ._whitening_scheme import observe

LAGS, _LEVEL = 10, 0.05


def leave_out_coloured(prepared: Prepared, order: int) -> Iterator[Warning]:
    """Take the statistic from each target whose residuals are not white; yield a warning."""
    coloured = np.zeros(len(prepared.score), bool)
    for block in prepared.blocks:
        white = block.residuals  # of unit length, and zero in holes
        squares = sum(np.einsum("nt,nt->t", white[k:], white[:-k]) ** 2 for k in range(1, LAGS + 1))
        statistic = np.count_nonzero(white, axis=0) * squares
        coloured[block.targets] = special.chdtrc(LAGS - order, statistic) <= _LEVEL
    prepared.stat[coloured] = prepared.score[coloured] = np.nan
    if coloured.any():
        yield NoiseModelWarning(
            "fail the Box-Pierce test of whiteness, as 5% do by chance. Their statistics are NaN.",
            kind="not_white",
            targets=coloured,
            remedy='To test them all, use scheme="whiten".',
        )


class Refitter(Resampler):
    """Scores the targets by fitting each of their permutations."""

    def __init__(
        self,
        prepared: Prepared,
        statistic: Statistic,
        clusters: Clusters | None,
        pool: bool,
        fitted: tuple[Problem, Method, Floats],
    ) -> None:
        super().__init__(prepared, statistic, clusters, pool)
        self._problem, self._method, self._contrasts = fitted

    def _maps(
        self, blocks: list[ExchangeableBlock], order: Ints
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        layout = self._problem.layout
        rows = layout.rows[self._problem.design.rows]
        for block in blocks:
            tested = block.targets[~np.isnan(self._prepared.score[block.targets])]
            for part in chunks(len(tested), order.size, MEMORY_BUDGET // 4):
                series = read_block(self._problem.y, rows, targets := tested[part])
                y = np.zeros((layout.n_input, len(order) * len(targets)))
                y[rows] = series[order.T].reshape(len(rows), -1)
                fit = fit_targets(
                    Problem(layout, y, find_holes(y, "y", True)), self._method, 1, False
                )
                score = observe(fit, self._contrasts, self._statistic, block.df)[1]
                score = np.nan_to_num(score).reshape(len(order), -1).astype(np.float32)
                yield targets, score, self._statistic.evidence(score)
