"""Linear estimators of the coordinates that are nearly optimal under a given covariance."""

import numpy as np
from scipy import linalg

from ..._arrays import Floats, Ints
from ..._bands._bands import Bands
from ..._problem._design import Design
from ..._problem._timeline import Timeline
from ..._threads import one_blas_thread

#: Up to this many rows in a run, solving outright is quicker than iterating.
_DIRECT_ROWS = 400
#: Iteration stops when about this share of the variance is left to gain.
_TOLERANCE = 5e-3
_MAX_STEPS = 50


def weighted_operator(design: Design, bands: Bands, gamma: Floats) -> Floats:
    """Return A, of shape (rank, rows), with A Q = I for the design's basis Q.

    Any instruments Z give an unbiased A = (Z'Q)⁻¹ Z', and its variance is computed exactly
    afterwards. So Z needs to be close to V⁻¹Q only for efficiency, never for validity.
    """
    timeline, basis = design.timeline, design.basis
    if not design.rank:
        return basis.T
    if max(len(run.positions) for run in timeline.runs) <= _DIRECT_ROWS:
        instruments = np.vstack(
            [_solve(gamma, run.positions, basis[run.rows]) for run in timeline.runs]
        )
    else:
        instruments = _refine(timeline, bands, gamma, basis)
    return np.linalg.inv(instruments.T @ basis) @ instruments.T


def _solve(gamma: Floats, positions: Ints, columns: Floats) -> Floats:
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
        raise ValueError(
            "The noise model's autocovariance is not positive definite. Check its correlation "
            "function, or add White() to it."
        ) from None


def _refine(timeline: Timeline, bands: Bands, gamma: Floats, basis: Floats) -> Floats:
    """Start from the exact level variances as weights, and take conjugate-gradient steps.

    All columns share their step lengths, so the result does not depend on how X was written.
    """
    variances = bands.lag_sums @ gamma[: timeline.span] / bands.sizes
    weights = 1 / np.maximum(variances, 1e-15 * gamma[0])[bands.labels, None]

    def weigh(columns: Floats) -> Floats:
        return bands.inverse(weights * bands.transform(columns))

    direction = weigh(basis)
    values, vectors = np.linalg.eigh(basis.T @ direction)
    balance = vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1]))  # so that all count alike
    residual, direction = basis @ balance, direction @ balance
    solution, size = np.zeros_like(residual), np.vdot(residual, direction)
    for _ in range(_MAX_STEPS):
        product = timeline.covary(gamma, direction)
        length = size / np.vdot(direction, product)
        solution += length * direction
        residual -= length * product
        weighted = weigh(residual)
        previous, size = size, np.vdot(residual, weighted)
        if size < _TOLERANCE:
            break
        direction = weighted + size / previous * direction
    return solution
