"""Fixed-effects combination of runs, weighted by estimated precision.

With weights w = 1 / variance, shares θ = w / Σw and degrees of freedom ν in each run, the
weighted mean has variance (1 + 4 Σ θ(1 - θ) / ν) / Σw on 1 / Σ(θ² / ν) degrees of freedom
(Meier, 1953). The second term is the price of estimating the weights; without it, runs whose
variance came out low by chance would make the result look too sure.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Bools, Floats, Ints, chunks
from .._solvers._fit import Fit, Spread
from ..inference import ContrastResult


class RunTest(NamedTuple):
    """One run's test of a contrast, the fit that it came from, and its rows of weights."""

    result: ContrastResult
    fit: Fit
    rows: Floats


def combine(tests: Sequence[RunTest]) -> ContrastResult:
    """Return the test of all runs, with a one-sided p-value for t."""
    if len(tests) == 1:
        return tests[0].result
    effect, spread = combine_rows([test.result for test in tests])
    joint = _joint_test(tests) if tests[0].result.kind == "F" else None
    return ContrastResult(effect, spread, joint, "two-sided" if joint else "greater", False)


def combine_rows(results: Sequence[ContrastResult]) -> tuple[Floats, Spread]:
    """Combine each row of a contrast on its own, from the runs that have a result for it."""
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


def independent_rows(rows: Floats) -> Ints:
    """Return the indices of rows that span all of a contrast's rows."""
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    triangle, order = linalg.qr(unit.T, mode="r", pivoting=True)
    return np.sort(order[: (np.abs(np.diag(triangle)) > 1e-10).sum()])


def _meier(share: Floats, df: Floats) -> tuple[Floats, Floats]:
    return 1 + 4 * (share * (1 - share) / df).sum(axis=0), 1 / (share**2 / df).sum(axis=0)


def _joint_test(tests: Sequence[RunTest]) -> tuple[Floats, int, Floats]:
    """Add the runs' precision matrices. A run's share is its mean share over all directions."""
    independent = independent_rows(tests[0].rows)
    rank, count = len(independent), len(tests[0].result.stat)
    stat, df = np.full((2, count), np.nan)
    for part in chunks(count, len(tests) * rank**2, 2**23):
        voxels = np.arange(part.start, part.stop)
        present = np.array([np.isfinite(test.result.stat[part]) for test in tests])
        voxels, present = voxels[present.any(axis=0)], present[:, present.any(axis=0)]
        precision = np.array(
            [_precision(t, independent, voxels, p) for t, p in zip(tests, present, strict=True)]
        )
        effects = np.nan_to_num([test.result.effect[np.ix_(voxels, independent)] for test in tests])
        covariance = np.linalg.inv(precision.sum(axis=0))
        score = np.einsum("rvij,rvj->vi", precision, effects)
        share = np.einsum("vij,rvij->rv", covariance, precision) / rank
        run_df = np.where(present, [test.result.df[voxels] for test in tests], np.inf)
        with np.errstate(divide="ignore"):
            inflation, df[voxels] = _meier(share, run_df)
        stat[voxels] = np.einsum("vi,vij,vj->v", score, covariance, score) / (rank * inflation)
    return stat, rank, df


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
