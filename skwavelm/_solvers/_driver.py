"""Runs a method over all targets: by pattern of holes, in blocks, on threads."""

import functools

import numpy as np
from tqdm import tqdm

from .._arrays import Ints, chunks
from .._problem._design import Design
from .._problem._problem import Problem
from .._problem._stored import as_slice
from .._problem._targets import Pattern
from .._threads import in_threads
from ._blocks import BlockReader
from ._fit import KEPT_SOLVERS, Estimates, Fit, Group, HasPrior, Method, SharesNoise, Solver, Status

#: Numbers in a block: small enough to stay in cache, large enough to hide Python's overhead.
#: Not a power of two, as rows of such a length would all compete for the same cache lines.
BLOCK_SIZE = 900_000


def fit_targets(problem: Problem, method: Method, n_jobs: int | None, progress: bool) -> Fit:
    """Fit every target of the problem."""
    return require_rows(*fit_parts(problem, method, n_jobs, progress))


def fit_parts(
    problem: Problem, method: Method, n_jobs: int | None, progress: bool
) -> tuple[Fit, int]:
    """Fit the targets that have enough rows; also return the most rows that any target has."""
    layout, n_targets = problem.layout, problem.y.shape[1]
    outputs = np.full((n_targets, len(problem.design.transfer)), np.nan)
    fit = Fit(layout, method, outputs, np.full(n_targets, Status.UNFITTED, np.int8), [])
    most_rows = 0
    with tqdm(total=n_targets, unit="target", disable=not progress) as bar:
        for pattern, design, rows in problem.parts():
            n = len(design.rows)
            most_rows = max(most_rows, n)
            if n < 2 or (design.residual_df == 0 and n < layout.n_input):
                bar.update(len(pattern.targets))
            else:
                read = BlockReader(problem.y, rows, design, method.space.may_be_smooth)
                _fit_pattern(fit, pattern, read, design, n_jobs, bar)
    return fit, most_rows


def require_rows(fit: Fit, most_rows: int) -> Fit:
    """Return the fit, unless no target had enough rows."""
    layout = fit.layout
    if (fit.status == Status.UNFITTED).all():
        raise ValueError(
            f"Too few rows to fit: {most_rows} of {layout.n_input} sample(s) are left after holes "
            f"and spike columns, for {layout.X.shape[1]} column(s) of X"
            f"{' and the intercept' * layout.fit_intercept}. Use more rows or fewer regressors."
        )
    return fit


def _fit_pattern(
    fit: Fit, pattern: Pattern, read: BlockReader, design: Design, n_jobs: int | None, bar: tqdm
) -> None:
    enough = design.residual_df > fit.method.space.n_free
    solver = fit.method.prepare(design) if enough else None
    blocks = [
        pattern.targets[s] for s in chunks(len(pattern.targets), len(design.rows), BLOCK_SIZE)
    ]
    results = in_threads(functools.partial(_fit_block, fit, read, design, solver), blocks, n_jobs)
    parts = []
    for block, estimates in zip(blocks, results, strict=True):
        bar.update(len(block))
        if estimates is not None:
            parts.append(estimates)
    if parts:
        modelled = pattern._replace(
            targets=pattern.targets[fit.status[pattern.targets] == Status.OK]
        )
        kept = solver if len(fit.groups) < KEPT_SOLVERS else None
        fit.groups.append(Group(modelled, Estimates.join(parts), kept))


def _fit_block(
    fit: Fit, read: BlockReader, design: Design, solver: Solver | None, columns: Ints
) -> Estimates | None:
    block = read(columns)
    good, residuals, log_unit = block.usable()
    estimates = None
    if solver is not None and len(good):
        if isinstance(solver, SharesNoise):
            solver = solver.for_targets(columns[good])
        if isinstance(solver, HasPrior):
            start = block.coordinates[: design.rank, good] / block.unit[good]
            step, estimates = solver.fit_from(start, residuals, log_unit)
        else:
            step, estimates = solver.fit(residuals, log_unit)
        block.coordinates[: len(step), as_slice(good)] += step * block.unit[good]
    fit.outputs[columns] = block.coordinates.T @ design.transfer.T
    fit.outputs[np.ix_(columns, fit.layout.X.shape[1] + 1 + design.empty_runs)] = np.nan
    fit.status[columns] = Status.NO_DF if solver is None else block.status
    return estimates
