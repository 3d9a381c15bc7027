"""Sign flips and permutations over independent rows with known errors, such as subjects.

The variance between rows is fitted once, under the null hypothesis, so the weights do not depend
on what is shuffled. Each resample then puts shuffled tested columns in a weighted regression. The
test of a mean is exact if the rows are symmetric about it, and that of a covariate if they are
exchangeable. With other columns in the design it is Smith's approximation (Winkler et al., 2014).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from tqdm import tqdm

from .._arrays import IN_CACHE, Floats, Ints, RandomState, as_generator, chunks, column_squares
from .._solvers._fit import Status
from .._solvers.group._reml import Weighted
from .._solvers.group._solver import fit_random_effects
from .._threads import in_threads
from ._clusters import Clusters
from ._null import Null, _peaks
from ._result import PermutationResult, summarise
from ._statistic import Statistic

_BATCH = 100


class _Targets(NamedTuple):
    """Some targets under the null hypothesis, with shapes (..., rows, targets).

    `sums` takes a column of the design to its whitened products with the residuals, which have
    unit length, and then with each nuisance axis.
    """

    targets: Ints
    weight: Floats
    sums: Floats
    df: Floats


def shuffle_subjects(
    tested: Floats,
    nuisance: Floats,
    y: Floats,
    y_std: Floats,
    statistic: Statistic,
    clusters: Clusters | None,
    n_resamples: int,
    random_state: RandomState,
    n_jobs: int | None = None,
    progress: bool = False,
) -> PermutationResult:
    """Test some columns in every target. Only `p_fwe` and the clusters' fields are meaningful.

    Rows are permuted if the nuisance columns fit a common mean, and otherwise flipped.
    """
    basis = linalg.orth(nuisance) if nuisance.size else nuisance
    tested = tested - basis @ (basis.T @ tested)
    tested = tested / np.sqrt(column_squares(tested))
    blocks = list(_under_null(basis, y, y_std, statistic.rank, n_jobs))
    score, rng, n = np.full(y.shape[1], np.nan), as_generator(random_state), len(y)
    for block in blocks:
        score[block.targets] = _scores(tested.T[:, None], block, statistic)[0]
    if np.isclose(column_squares(basis.T @ np.ones((n, 1)))[0], n, 1e-9):
        columns = tested.T[:, rng.random((n_resamples, n)).argsort(axis=1)]
    else:
        columns = tested.T[:, None] * rng.choice([-1, 1], (n_resamples, n))

    def extremes(part: slice) -> tuple[Floats, Floats]:
        count = part.stop - part.start
        largest, peaks = np.full(count, -np.inf), []
        for block in blocks:
            scores = _scores(columns[:, part], block, statistic)
            evidence = statistic.evidence(scores)
            np.maximum(largest, evidence.max(axis=1), out=largest)
            if clusters is not None:
                peaks.append(_peaks(clusters, block.targets, scores, evidence))
        if clusters is None or not peaks:
            return largest, np.zeros(count)
        return largest, clusters.largest(count, *map(np.concatenate, zip(*peaks, strict=True)))

    batches = list(chunks(n_resamples, 1, _BATCH))
    found = in_threads(extremes, batches, n_jobs)
    found = tqdm(found, "Resampling", len(batches), leave=False, disable=not progress)
    largest, mass = map(np.concatenate, zip(*found, strict=True))
    null = Null(np.zeros(len(score), np.intp), largest, mass)
    return summarise(score, score, null, statistic, clusters, False, False)


def _under_null(
    basis: Floats, y: Floats, y_std: Floats, rank: int, n_jobs: int | None
) -> Iterator[_Targets]:
    found = fit_random_effects(basis, y, y_std, n_jobs)
    df = found.n_rows - found.rank - rank
    usable = np.flatnonzero((found.status == Status.OK) & (df > 0) & (found.mean_square > 0))
    for part in chunks(len(usable), _BATCH * rank * (1 + basis.shape[1]), 2 * IN_CACHE):
        index = usable[part]
        std = found.std[:, index]
        fit = Weighted(basis, (std / std.min(axis=0)) ** 2)
        residuals = fit.solve(np.nan_to_num(y[:, index]) / std.min(axis=0))[1]
        residuals /= np.sqrt(column_squares(residuals))
        sums = np.concatenate([residuals[None], fit.axes]) * fit.root
        yield _Targets(index, fit.weight, sums, df[index].astype(float))


def _scores(columns: Floats, block: _Targets, statistic: Statistic) -> Floats:
    """Score columns of shape (rank, resamples, rows); return shape (resamples, targets).

    Each column is made orthogonal to the nuisance and to those before it, by Cholesky's method.
    """
    sums = columns[:, None] @ block.sums
    lower: list[list[Floats]] = []
    correlations: list[Floats] = []
    for i, column in enumerate(columns):
        row: list[Floats] = []
        for j in range(i + 1):
            whole = (column * columns[j]) @ block.weight
            rest = whole - np.einsum("krt,krt->rt", sums[i, 1:], sums[j, 1:])
            rest -= sum(a * b for a, b in zip(row, row if j == i else lower[j], strict=False))
            # The diagonal is kept as its inverse: zero for a column that adds nothing.
            if j == i:
                row.append(np.where(rest > 1e-10 * whole, rest, np.inf) ** -0.5)
            else:
                row.append(rest * lower[j][j])
        known = sum(a * b for a, b in zip(row, correlations, strict=False))
        correlations.append((sums[i, 0] - known) * row[i])
        lower.append(row)
    df: Any = block.df
    return statistic.score(statistic.odds(np.array(correlations), None), correlations[0], df)
