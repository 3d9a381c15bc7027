"""Runs a method over all targets: by pattern of holes, in blocks, on threads."""

import functools
import itertools
import math

import numpy as np
from tqdm import tqdm

from .._arrays import BLOCK_SIZE, MEMORY_BUDGET, Ints
from .._bands._estimates import Estimates, Gathering
from .._findings import DataError
from .._problem._blocks import BlockReader, LeastSquares, Status
from .._problem._design import Design
from .._problem._problem import Problem
from .._problem._stored import as_slice
from .._problem._targets import Pattern, in_blocks
from .._robust._checks import DEPARTURES, Check
from .._threads import in_threads, thread_count
from ._fit import KEPT_SOLVERS, Fit, Group, Method, Solver
from ._own_holes import fit_batch
from ._together import FEWEST_PATTERNS, batches, is_rare

#: Below this many numbers of y, single precision would save too little time to be worth its digits.
_SINGLE_FROM = MEMORY_BUDGET
#: Longer sums of squares drift in single precision: by 2% of a band's power at a million rows.
_LONGEST_SINGLE = 2**16
#: A thread holds about two blocks. So that all together hold at most a third of a large y, more
#: than a few threads are started by default only if each gets so many blocks.
_FEW_THREADS, _BLOCKS_PER_THREAD = 4, 6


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
    patterns, most_rows = problem.patterns(), 0
    with tqdm(total=n_targets, unit="target", disable=not progress) as bar:
        together: list[Group] = []
        if sum(map(is_rare, patterns)) >= FEWEST_PATTERNS and fit.together:
            work = functools.partial(fit_batch, fit, problem, patterns)
            found = list(batches(layout, fit.together, patterns))
            for batch, groups in zip(found, in_threads(work, found, n_jobs), strict=True):
                most_rows = max(most_rows, int(batch.observed[0].sum()))
                bar.update(sum(len(group.estimates) for group in groups))
                together += groups
            patterns = [p for p in patterns if fit.status[p.targets[0]] != Status.OK]

        # The threads share the blocks of a large pattern, and the small patterns among themselves.
        large = sum(len(p.targets) * len(layout.rows) > BLOCK_SIZE for p in patterns)
        alone = functools.partial(_fit_pattern, fit, problem, bar)
        for group, n in itertools.chain(
            (alone(n_jobs, pattern) for pattern in patterns[:large]),
            in_threads(functools.partial(alone, 1), patterns[large:], n_jobs),
        ):
            most_rows = max(most_rows, n)
            if group is not None:
                group.solver = group.solver if len(fit.groups) < KEPT_SOLVERS else None
                fit.groups.append(group)
        fit.groups += together
    return fit, most_rows


def require_rows(fit: Fit, most_rows: int) -> Fit:
    """Return the fit, unless no target had enough rows."""
    layout = fit.layout
    if (fit.status == Status.UNFITTED).all():
        raise DataError(
            f"Too few rows to fit: {most_rows} of {layout.n_input} sample(s) are left after holes "
            f"and spike columns, for {layout.X.shape[1]} column(s) of X"
            f"{' and the intercept' * layout.fit_intercept}.",
            kind="too_few_rows",
            remedy="Use more rows or fewer regressors.",
        )
    return fit


def _fit_pattern(
    fit: Fit, problem: Problem, bar: tqdm, n_jobs: int | None, pattern: Pattern
) -> tuple[Group | None, int]:
    """Fit these targets; return the group of those with a noise model, and their number of rows."""
    part, space = problem.part(pattern), fit.method.space
    design, n = part.design, len(part.design.rows)
    if n < 2 or (design.residual_df == 0 and n < fit.layout.n_input):
        bar.update(len(pattern.targets))
        return None, n
    solver = fit.method.prepare(design) if design.residual_df > space.n_free else None
    read = BlockReader(part.y, part.rows, design, space.may_be_smooth)
    size = n * len(pattern.targets)
    single = getattr(solver, "takes_single", False) and size > _SINGLE_FROM and n <= _LONGEST_SINGLE
    roomy = single and size > 48 * BLOCK_SIZE  # twice the targets fill the same bytes
    count = math.ceil(size / (BLOCK_SIZE * getattr(solver, "block_scale", 1 + roomy)))
    blocks = in_blocks(pattern.targets, 1, math.ceil(len(pattern.targets) / count))
    check = (
        None if getattr(fit.method, "is_robust", False) else Check(design, space, len(fit.status))
    )

    def work(columns: Ints) -> list[tuple[Ints, Estimates] | None]:
        found = read.rounded(columns) if single else [read(columns)]
        return [_fit_block(fit, design, solver, check, ols) for ols in found]

    if n_jobs is None and len(blocks) > 1:
        n_jobs = min(thread_count(None), max(len(blocks) // _BLOCKS_PER_THREAD, _FEW_THREADS))
    gathering = Gathering(len(pattern.targets))
    for block, found in zip(blocks, in_threads(work, blocks, n_jobs), strict=True):
        bar.update(len(block))
        for targets, estimates in filter(None, found):
            gathering.put(as_slice(np.searchsorted(pattern.targets, targets)), estimates)
    if not gathering.filled.any():
        return None, n
    targets, estimates = pattern.targets[gathering.filled], gathering.estimates()
    if check is not None:
        estimates.extra[DEPARTURES] = check.of_noted(targets, estimates)
    return Group(pattern._replace(targets=targets), estimates, solver), n


def _fit_block(
    fit: Fit, design: Design, solver: Solver | None, check: Check | None, ols: LeastSquares
) -> tuple[Ints, Estimates] | None:
    """Fill in the outputs and status; return the targets that have a noise model, and that."""
    coordinates, found = np.vstack([ols.coordinates * ols.unit, ols.spikes]), None
    if solver is not None and len(good := np.flatnonzero(ols.status == Status.OK)):
        step, estimates = solver.fit(block := ols.usable())
        if check is not None:
            check.note(block, step)
        coordinates[: len(step), as_slice(good)] += step * ols.unit[good]
        found = block.targets, estimates
    fit.outputs[as_slice(ols.targets)] = (design.transfer @ coordinates).T
    fit.outputs[np.ix_(ols.targets, fit.layout.X.shape[1] + 1 + design.empty_runs)] = np.nan
    fit.status[ols.targets] = Status.NO_DF if solver is None else ols.status
    return found
