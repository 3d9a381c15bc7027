"""Fixed-effects combination of runs.

A contrast is a sum of terms, and each term is estimated by runs of its own.

Runs that estimate the same term are weighted by precision. With weights w = 1 / variance, shares
θ = w / Σw and degrees of freedom ν in each run, the weighted mean has variance
(1 + 4 Σ θ(1 - θ) / ν) / Σw on 1 / Σ(θ² / ν) degrees of freedom (Meier, 1953). The second part is
the price of estimating the weights; without it, runs whose variance came out low by chance would
make the result look too sure.

Different terms are added, and so are their variances, on Welch and Satterthwaite's degrees of
freedom. Weighting them by precision would leave in a difference some of what they have in common.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import MEMORY_BUDGET, Bools, Floats, Ints, chunks
from .._solvers._fit import Fit, Spread
from ..inference import ContrastResult


class RunTest(NamedTuple):
    """One run's test of a term, the fit that it came from, and its rows of weights.

    The test leaves out the rows that are all zero.
    """

    result: ContrastResult
    fit: Fit
    rows: Floats


#: For each term of a contrast, the tests of the runs that estimate it.
Tests = Sequence[Sequence[RunTest]]


def combine(terms: Tests) -> ContrastResult:
    """Return the test of all runs, with a one-sided p-value for t."""
    first = terms[0][0]
    if len(terms) == len(terms[0]) == 1:
        return first.result
    effect, variance, spread = np.zeros((3, len(first.result.stat), len(first.rows)))
    for tests in terms:
        mean, (stderr, df) = _pool_rows([test.result for test in tests])
        rows = tests[0].rows.any(axis=1)
        effect[:, rows] += mean
        variance[:, rows] += stderr**2
        spread[:, rows] += stderr**4 / df
    with np.errstate(divide="ignore", invalid="ignore"):
        total = Spread(np.sqrt(variance), variance**2 / spread)
    joint = _joint_test(terms) if first.result.kind == "F" else None
    return ContrastResult(effect, total, joint, "two-sided" if joint else "greater", False)


def _pool_rows(results: Sequence[ContrastResult]) -> tuple[Floats, Spread]:
    """Pool each row of a term on its own, from the runs that have a result for it."""
    effect, stderr, df = (
        np.stack([getattr(r, name).reshape(len(r.stat), -1) for r in results])
        for name in ("effect", "stderr", "_row_df")
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        present = np.isfinite(effect) & np.isfinite(stderr) & (stderr > 0)
        weight = np.where(present, stderr**-2, 0)
        total = weight.sum(axis=0)
        share = weight / total
        inflation, combined_df = _meier(share, np.where(present, df, np.inf))
        mean = (share * np.where(present, effect, 0)).sum(axis=0)
        return mean, Spread(np.sqrt(inflation / total), combined_df)


def _meier(share: Floats, df: Floats) -> tuple[Floats, Floats]:
    return 1 + 4 * (share * (1 - share) / df).sum(axis=0), 1 / (share**2 / df).sum(axis=0)


def independent_rows(rows: Floats) -> Ints:
    """Return the indices of rows that span all of a contrast's rows."""
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    triangle, order = linalg.qr((rows / np.where(length, length, 1)).T, mode="r", pivoting=True)
    return np.sort(order[: (np.abs(np.diag(triangle)) > 1e-10).sum()])


def mixing_matrices(terms: Tests) -> list[Floats]:
    """Return for each term the matrix from its independent rows to those of the whole contrast."""
    rows = [tests[0].rows for tests in terms]
    whole = independent_rows(np.hstack(rows))
    return [own[whole] @ linalg.pinv(own[independent_rows(own)]) for own in rows]


def null_effects(terms: Tests) -> list[Floats]:
    """Return each term's likeliest independent rows, given that the terms add up to zero.

    Each array has shape (voxels, rows), and is NaN in the voxels that have no test.
    """
    mixing = mixing_matrices(terms)
    found = [np.full((len(terms[0][0].result.stat), own.shape[1]), np.nan) for own in mixing]
    for voxels, pooled, effect, inverse in _added(terms):
        score = np.einsum("vij,vj->vi", inverse, effect)
        for values, own, term in zip(found, mixing, pooled, strict=True):
            values[voxels] = term.effect - np.einsum("vij,vj->vi", term.covariance, score @ own)
    return found


class _Pooled(NamedTuple):
    """The independent rows of a term in some voxels, pooled over its runs."""

    effect: Floats
    covariance: Floats
    df: Floats


def _joint_test(terms: Tests) -> tuple[Floats, int, Floats]:
    """Return Wald's F, its rank and its df. A term's squared share is a mean over directions."""
    mixing = mixing_matrices(terms)
    rank = len(mixing[0])
    stat, df = np.full((2, len(terms[0][0].result.stat)), np.nan)
    for voxels, pooled, effect, inverse in _added(terms):
        stat[voxels] = np.einsum("vi,vij,vj->v", effect, inverse, effect) / rank
        spread = np.zeros(len(voxels))
        for own, term in zip(mixing, pooled, strict=True):
            share = inverse @ own @ term.covariance @ own.T
            spread += np.einsum("vij,vji->v", share, share) / term.df
        with np.errstate(divide="ignore"):
            df[voxels] = rank / spread
    return stat, rank, df


def _added(terms: Tests) -> Iterator[tuple[Ints, list[_Pooled], Floats, Floats]]:
    """Yield blocks of the voxels that have every term: the terms, their sum and its precision."""
    mixing = mixing_matrices(terms)
    present = [np.array([np.isfinite(test.result.stat) for test in tests]) for tests in terms]
    tested = np.flatnonzero(np.all([runs.any(axis=0) for runs in present], axis=0))
    for part in chunks(len(tested), sum(map(len, terms)) * len(mixing[0]) ** 2, MEMORY_BUDGET):
        voxels = tested[part]
        pooled = [_pool(t, voxels, p[:, voxels]) for t, p in zip(terms, present, strict=True)]
        pairs = list(zip(mixing, pooled, strict=True))
        effect = np.sum([term.effect @ own.T for own, term in pairs], axis=0)
        covariance = np.sum([own @ term.covariance @ own.T for own, term in pairs], axis=0)
        yield voxels, pooled, effect, np.linalg.inv(covariance)


def _pool(tests: Sequence[RunTest], voxels: Ints, present: Bools) -> _Pooled:
    """Add the runs' precision matrices. A run's share is its mean share over all directions."""
    independent = independent_rows(tests[0].rows)
    places = np.searchsorted(np.flatnonzero(tests[0].rows.any(axis=1)), independent)
    precision = np.array(
        [_precision(t, independent, voxels, p) for t, p in zip(tests, present, strict=True)]
    )
    effects = np.nan_to_num(
        [test.result.effect[voxels].reshape(len(voxels), -1)[:, places] for test in tests]
    )
    covariance = np.linalg.inv(precision.sum(axis=0))
    score = np.einsum("rvij,rvj->vi", precision, effects)
    share = np.einsum("vij,rvij->rv", covariance, precision) / len(independent)
    run_df = np.where(present, [test.result.df[voxels] for test in tests], np.inf)
    with np.errstate(divide="ignore"):
        inflation, df = _meier(share, run_df)
    effect = np.einsum("vij,vj->vi", covariance, score)
    return _Pooled(effect, covariance * inflation[:, None, None], df)


def _precision(test: RunTest, independent: Ints, voxels: Ints, present: Bools) -> Floats:
    """Return the inverse covariance of some rows of the contrast; zero where there is none."""
    rows = test.rows[independent]
    rows = np.pad(rows, ((0, 0), (0, test.fit.outputs.shape[1] - rows.shape[1])))
    precision = np.zeros((len(voxels), len(rows), len(rows)))
    for targets, estimates, solver in test.fit.solvers(voxels[present]):
        left, singular, axes = np.linalg.svd(rows @ solver.design.transfer, full_matrices=False)
        mixing, spread = solver.decorrelate(estimates, axes)
        root = mixing @ (left / singular).T / spread.stderr[:, :, None]
        precision[np.searchsorted(voxels, targets)] = root.transpose(0, 2, 1) @ root
    return precision
