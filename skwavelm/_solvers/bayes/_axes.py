"""Axes that are the same on every machine.

A fit stores each target's statistics along axes that are worked out again on loading. The signs and
rotations of singular vectors differ between processors, so they cannot serve. A change here makes
stored models wrong.
"""

import numpy as np

from ..._arrays import Floats


def nearest_orthonormal(matrix: Floats, least: float = -1) -> Floats:
    """Return the polar factor, less the arbitrary axes of singular values up to `least`."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    return left * (singular > least) @ right


def fixed_rotation(basis: Floats) -> Floats:
    """Return R such that ``basis @ R`` depends only on the span of the orthonormal `basis`."""
    # NumPy keeps the stream of RandomState frozen; that of Generator may change.
    probes = np.random.RandomState(0).standard_normal(basis.shape)
    return nearest_orthonormal(basis.T @ probes)
