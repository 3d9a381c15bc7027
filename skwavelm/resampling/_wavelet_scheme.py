"""Least squares, against permutations of the wavelet coefficients within levels."""

import numpy as np

from .._arrays import Floats, column_squares
from .._problem._blocks import BlockReader, Status
from .._problem._problem import Problem
from ..exceptions import DataWarning
from ._exchangeable import ExchangeableBlock, Prepared, TestedPart, as_float32, tested_parts
from ._statistic import Statistic
from ._strata import Levels, Strata

#: A level that keeps less than this share of its degrees of freedom is not scaled up further.
_LEAST_SHARE = 0.1


def prepare_wavelet(
    problem: Problem, contrasts: Floats, statistic: Statistic, boundary: str
) -> Prepared:
    """Transform the residuals of the nuisance regressors, as in Freedman and Lane's scheme."""
    levels, count = Levels(problem.design.timeline, boundary=boundary), problem.y.shape[1]
    n, status = levels.strata.n, np.full(count, Status.OK)
    stat, score = np.full((2, count), np.nan)
    blocks, fixed_share = [], 0.0
    for part in tested_parts(problem, contrasts, statistic.rank):
        if part.hypothesis is None:
            status[part.targets] = Status.OK if part.design.residual_df > 1 else Status.NO_DF
            continue
        df, directions = part.design.residual_df, part.hypothesis.directions
        transformed = levels.transform(part.padded(directions, n))
        fixed_share = fixed_share or float(column_squares(levels.strata.means(transformed)).mean())
        gain = _gain(part, levels, Strata.of_runs(problem.design.timeline), transformed)
        shuffled, read = as_float32(transformed.T), BlockReader(problem.y, part.rows, part.design)
        along = directions.T @ part.design.basis
        for columns in part.blocks(part.targets):
            ols = read(columns)
            status[columns] = ols.status
            targets, coordinates, residuals, _ = ols.usable()
            if not len(targets):
                continue
            effects, weights = along @ coordinates, None
            squares = column_squares(residuals)
            length = np.sqrt(squares + column_squares(effects))
            if statistic.kind == "sum_of_squares":
                weights = np.repeat(part.hypothesis.weights[:, None], len(targets), axis=1)
            odds = (effects**2 * (1 if weights is None else weights)).sum(axis=0) / squares
            stat[targets] = _least_squares(statistic, df * odds, effects[0])
            score[targets] = statistic.score(odds, effects[0], df)
            reduced = part.padded((residuals + directions @ effects) / length, n)
            coefficients = as_float32(gain * levels.transform(reduced))
            weights = None if weights is None else as_float32(weights)
            blocks.append(ExchangeableBlock(targets, shuffled, coefficients, weights, df))
    fit_warnings: list[Warning] = []
    if fixed_share > 0.5:
        fit_warnings.append(
            DataWarning(
                f"{fixed_share:.0%} of the tested regressor is too slow to be permuted within "
                "wavelet levels, so the test has little power.",
                kind="slow_regressor",
                remedy='Use scheme="whiten".',
            )
        )
    return Prepared(stat, score, status, levels.strata, blocks, None, fit_warnings)


def _gain(part: TestedPart, levels: Levels, runs: Strata, directions: Floats) -> Floats:
    """Give each level back the share of its power that nuisance regressors and holes took.

    The tested directions avoid what was taken, so they meet the noise at its full strength.
    """
    strata = levels.strata
    basis = levels.transform(part.padded(part.design.basis, strata.n))
    leverage = (column_squares(basis.T) - column_squares(directions.T))[:, None]
    present = runs.means(part.padded(np.ones((len(part.places), 1)), strata.n))
    share = np.maximum(present - strata.means(leverage), _LEAST_SHARE)
    return np.where(np.repeat(strata.sizes, strata.sizes)[:, None] > 1, share**-0.5, 1)


def _least_squares(statistic: Statistic, squares: Floats, signs: Floats) -> Floats:
    if statistic.kind == "t":
        return np.copysign(np.sqrt(squares), signs)
    return squares / statistic.rank if statistic.kind == "F" else squares
