"""Learning the scale that all targets share in each row, as from head motion."""

import numpy as np

from ..._arrays import BLOCK_SIZE, Floats
from ..._problem._problem import Problem
from ..._robust._residuals import ResidualPower
from ._pooling import independent_share, pooling_targets
from ._reml import WaveletREML

#: Fewer independent targets than this cannot tell a noisy row from a large draw of the noise.
_FEWEST_TARGETS = 10
_MOST_TARGETS = 500
#: Rows that are far quieter than the typical one are more often faulty than precise.
_MOST_WEIGHT = 4.0


def with_shared_scale(method: WaveletREML, problem: Problem) -> Problem:
    """Return the problem with its rows weighted; as it is, if the rows are alike.

    A noisy row also enlarges the innovations after it, which a second pass takes back.
    """
    learnt = np.ones(problem.layout.n_input)
    for _ in range(2):
        if (weights := _shared_weights(method, problem)) is None:
            break
        weights = np.minimum(weights, _MOST_WEIGHT / learnt)
        problem = problem.weighted(weights)
        problem.layout.learnt = learnt = learnt * weights
    return problem


def _shared_weights(method: WaveletREML, problem: Problem) -> Floats | None:
    """Return a weight for each input row, of median 1; None if the rows are alike.

    A row's variance is the mean over the targets of its squared innovation, each on its target's
    own scale. Its logarithm is shrunk by the share of its spread that chance explains.
    """
    picks = pooling_targets(problem.y.shape[1])
    total, count = np.zeros((2, problem.layout.n_input))
    for part in problem.parts(picks[:: -(-len(picks) // _MOST_TARGETS)]):
        design = part.design
        if design.residual_df <= method.space.n_free:
            continue
        solver, view = method.prepare(design), ResidualPower(design, method.space)
        for block in part.blocks(method.space.may_be_smooth, BLOCK_SIZE):
            step, estimates = solver.fit(block)
            whitener = view.whitener(estimates.params)
            white = np.vstack([w for _, w in view.innovations(block, step, estimates, whitener)])
            nodes, node = np.unique(estimates.extra["anchor"], return_inverse=True)
            left = view.counts(method.space.nodes[nodes])[0][node]
            bulk = np.quantile(white**2 / np.maximum(left, 0.1), 0.6, axis=1, keepdims=True) + 1e-30
            standard = white / np.sqrt(bulk)
            # Rows that are noisy in every target must not pass for a likeness of the targets.
            share = independent_share(np.sign(white).T.cumsum(axis=0))
            total[part.rows[design.rows]] += share * np.minimum(standard**2, 1e6).sum(axis=0)
            count[part.rows[design.rows]] += share * left.sum(axis=0)
    known = count >= _FEWEST_TARGETS / 2
    if count.max() < _FEWEST_TARGETS or not total[known].all():
        return None
    logs, chance = np.log(total[known] / count[known]), 2 / count[known]
    logs -= np.median(logs)
    excess = np.mean(logs**2) - chance.mean() * (1 + 4 * np.sqrt(2 / len(logs)))
    # A row that stands out alone is heeded, even if the others are alike.
    variance = np.maximum(np.maximum(excess, 0), (logs > 0) * (logs**2 - 16 * chance))
    if not variance.any():
        return None
    weights = np.ones(len(count))
    weights[known] = np.exp(-logs * variance / (variance + chance))
    return weights
