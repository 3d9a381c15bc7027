"""Non-negative least squares in two or three unknowns, for very many problems at once.

scipy's `nnls` takes one problem per call, and a mixture needs one per series and pair of exponents.
"""

import itertools
from collections.abc import Mapping

import numpy as np

from .._arrays import Floats

_RIDGE = 1e-12  # keeps two equal columns solvable


def nonnegative_fit(basis: Floats, values: Floats, weights: Floats) -> Floats:
    """Minimise the weighted squares of ``values - coef @ basis`` over coef ≥ 0.

    `basis` has shape (..., k, m), the other two (..., m), and the result (..., k). The solution
    is the best of the unconstrained fits to subsets of the rows that happen to be non-negative.
    """
    k = basis.shape[-2]
    rows = [basis[..., i, :] for i in range(k)]
    weighted = [row * weights for row in rows]
    gram = {
        (i, j): np.einsum("...m,...m->...", weighted[i], rows[j]) * (1 + _RIDGE * (i == j))
        for i, j in itertools.combinations_with_replacement(range(k), 2)
    }
    moments = [np.einsum("...m,...m->...", row, values) for row in weighted]
    best, coef = np.zeros(moments[0].shape), np.zeros((k, *moments[0].shape))
    for size in range(1, k + 1):
        for subset in itertools.combinations(range(k), size):
            solution = _solve(gram, moments, subset)
            gain = sum(solution[i] * moments[i] for i in subset)
            better = np.logical_and.reduce([gain > best, *(solution[i] > 0 for i in subset)])
            best = np.where(better, gain, best)
            for i in range(k):
                np.copyto(coef[i], solution.get(i, 0.0), where=better)
    return np.moveaxis(coef, 0, -1)


def _solve(
    gram: Mapping[tuple[int, int], Floats], moments: list[Floats], subset: tuple[int, ...]
) -> dict[int, Floats]:
    """Solve the normal equations of a subset by elimination, entry by entry across problems."""
    first, rest = subset[0], subset[1:]
    factor = {i: gram[first, i] / gram[first, first] for i in rest}
    solution: dict[int, Floats] = {}
    if rest:
        pairs = itertools.combinations_with_replacement(rest, 2)
        reduced = {(i, j): gram[i, j] - factor[i] * gram[first, j] for i, j in pairs}
        left = [m - factor[i] * moments[first] if i in rest else m for i, m in enumerate(moments)]
        solution = _solve(reduced, left, rest)
    own = moments[first] / gram[first, first] - sum(factor[i] * solution[i] for i in rest)
    return {first: own, **solution}
