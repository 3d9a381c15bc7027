"""Linear estimators of the coordinates that are nearly optimal under a given covariance."""

import numpy as np
from scipy import linalg

from ..._arrays import Floats, Ints, chunks
from ..._bands._bands import Bands
from ..._problem._design import Design
from ..._problem._levels import Levels
from ..._problem._stacks import Stack
from ..._threads import one_blas_thread
from ...noise._space import ModelSpace

#: The key in `Estimates.extra` of each target's weighting model, as stored models spell it.
WEIGHTING = "anchor"
MOST_WEIGHTINGS = 128
#: Up to this many rows in a run, solving outright is quicker than iterating.
_DIRECT_ROWS = 400
#: Iteration stops when about this share of the variance is left to gain.
_TOLERANCE = 5e-3
_MAX_STEPS = 50


def weighting_radius(space: ModelSpace) -> float:
    """Return how far, in RMS logarithm of band power, a model may be from its weighting model."""
    return 0.05 if space.n_free == 1 else 0.12


class AbsorbingOperator:
    """A for a design with absorbed levels, which are eliminated run by run. It acts as a matrix.

    The last column of the instruments holds those of the levels, packed.
    """

    __array_ufunc__ = None  # so that an array leaves `array @ self` to this class

    def __init__(self, columns: Floats, levels: Levels, instruments: Floats) -> None:
        own, packed = instruments[:, :-1], instruments[:, -1]
        self._levels, self._packed = (
            levels,
            packed / levels.sums(packed * levels.packed)[levels.index],
        )
        own = own - self._packed[:, None] * levels.project(own)[levels.index]
        self._operator = np.linalg.inv(own.T @ columns) @ own.T
        self._shared = levels.project(columns, self._packed)

    def __matmul__(self, values: Floats) -> Floats:
        step = self._operator @ values
        return np.vstack([step, self._levels.project(values, self._packed) - self._shared @ step])

    def __rmatmul__(self, contrasts: Floats) -> Floats:
        own, of_levels = np.split(contrasts, [len(self._operator)], axis=1)
        series = (own - of_levels @ self._shared) @ self._operator
        return series + of_levels[:, self._levels.index] * self._packed


def weighted_operator(design: Design, bands: Bands, gamma: Floats) -> Floats | AbsorbingOperator:
    """Return A, of shape (rank, rows), with A Q = I for the design's basis Q.

    Any instruments Z give an unbiased A = (Z'Q)⁻¹ Z', and its variance is computed exactly
    afterwards. So Z needs to be close to V⁻¹Q only for efficiency, never for validity.
    """
    stacks, basis, levels = design.timeline.stacks, design.columns, design.levels
    if not design.rank:
        return basis.T
    if max(stack.rows.shape[1] for stack in stacks) <= _DIRECT_ROWS:
        columns = basis if levels is None else np.column_stack([basis, levels.packed])
        instruments: Floats = np.empty(columns.shape)
        for stack in stacks:
            _solve_runs(gamma, stack, columns, instruments)
    else:
        instruments = _refine(design, bands, gamma)
    if levels is not None:
        return AbsorbingOperator(basis, levels, instruments)
    return np.linalg.inv(instruments.T @ basis) @ instruments.T


def _solve_runs(gamma: Floats, stack: Stack, columns: Floats, solution: Floats) -> None:
    """Write V⁻¹ times the columns into the rows of these runs."""
    alike = (stack.positions == stack.positions[0]).all(axis=1)
    same = Stack(stack.rows[alike], stack.positions[alike])
    same.put(solve_run(gamma, stack.positions[0], same.take(columns)), solution)
    rows, positions, n = stack.rows[~alike], stack.positions[~alike], stack.rows.shape[1]
    for part in chunks(len(rows), n**2):
        covariance = gamma[np.abs(positions[part, :, None] - positions[part, None])]
        covariance[:, np.arange(n), np.arange(n)] *= 1 + 1e-12
        solution[rows[part]] = np.linalg.solve(covariance, columns[rows[part]])


def solve_run(gamma: Floats, positions: Ints, columns: Floats) -> Floats:
    """Return V⁻¹ times the columns, for the rows of one run."""
    if positions[-1] + 1 == len(positions):
        covariance = linalg.toeplitz(gamma[: len(positions)])
    else:
        covariance = gamma[np.abs(positions[:, None] - positions)]
    covariance.flat[:: len(positions) + 1] *= 1 + 1e-12
    try:
        with one_blas_thread:  # or scipy's BLAS threads and numpy's would fight over the cores
            factor = linalg.cho_factor(covariance.T, True, overwrite_a=True, check_finite=False)
            return linalg.cho_solve(factor, columns, check_finite=False)
    except np.linalg.LinAlgError:
        raise not_positive_definite() from None


def not_positive_definite() -> ValueError:
    """Return the error for a model that has no inverse."""
    return ValueError(
        "The noise model's autocovariance is not positive definite. Check its correlation "
        "function, or add White() to it."
    )


def _refine(design: Design, bands: Bands, gamma: Floats) -> Floats:
    """Start from the exact level variances as weights, and take conjugate-gradient steps.

    All columns share their step lengths, so the result does not depend on how X was written.
    """
    timeline, basis, levels = design.timeline, design.columns, design.levels
    variances = bands.lag_sums @ gamma[: timeline.span] / bands.sizes
    weights = 1 / np.maximum(variances, 1e-15 * gamma[0])[bands.labels, None]
    if levels is not None:  # balanced run by run, and the other columns against them
        of_levels = bands.inverse(weights[:, 0] * bands.transform(levels.packed))
        lengths = np.sqrt(levels.sums(levels.packed * of_levels))[levels.index]
        packed, of_levels = levels.packed / lengths, of_levels / lengths
        basis = basis - packed[:, None] * levels.project(basis, of_levels)[levels.index]
    # The residual and the direction are kept as wavelet coefficients, where the weights act.
    residual = bands.transform(basis) if basis.size else basis
    values, vectors = np.linalg.eigh(residual.T @ (weights * residual))
    sizes = np.sqrt(np.maximum(values, 1e-15 * values.max(initial=0)))
    residual = residual @ (vectors / sizes)  # so that all columns count alike
    if levels is not None:
        residual = np.c_[residual, bands.transform(packed)]
    direction = weights * residual
    solution, size = np.zeros_like(residual), np.vdot(residual, direction)
    for _ in range(_MAX_STEPS):
        series = bands.inverse(direction)
        product = timeline.covary(gamma, series)
        length = size / np.vdot(series, product)
        solution += length * series
        residual -= length * bands.transform(product)
        weighted = weights * residual
        previous, size = size, np.vdot(residual, weighted)
        if size < _TOLERANCE:
            break
        direction = weighted + size / previous * direction
    return solution
