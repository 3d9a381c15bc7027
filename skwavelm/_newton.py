"""Newton's method on the unit cube for many small problems at once.

scipy's optimisers take one problem per call, which would mean a Python loop over targets.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ._arrays import Bools, Floats, Ints

#: Takes points and the problem that each belongs to; returns minus twice the log-likelihood.
Objective = Callable[[Floats, Ints], Floats]

_STEP = 1e-4
_MAX_ITER = 100
_TOLERANCE = 1e-6


class Minimum(NamedTuple):
    """Where each problem ended, with the Hessian there."""

    point: Floats
    hessian: Floats
    n_iter: Ints
    converged: Bools


def minimise(objective: Objective, start: Floats) -> Minimum:
    """Descend from each start. A problem's path does not depend on the other problems."""
    count, k = start.shape
    point, hessian = start.copy(), np.zeros((count, k, k))
    n_iter, active = np.zeros(count, np.intp), np.arange(count if k else 0)
    while len(active) and n_iter[active[0]] < _MAX_ITER:
        n_iter[active] += 1
        x = point[active]
        value, gradient, hessian[active] = _derivatives(objective, x, active)
        free = ~(((x <= 0) & (gradient > 0)) | ((x >= 1) & (gradient < 0)))
        gradient *= free
        curvature = positive(hessian[active] * free[:, :, None] * free[:, None, :], 1e-2)
        step = -np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        done = -(gradient * step).sum(axis=1) < _TOLERANCE
        step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 0.2)
        point[active[done]] = np.clip(x[done] + step[done], 0, 1)
        pending = np.flatnonzero(~done)
        for fraction in 0.3 ** np.arange(8):
            if len(pending):
                trial = np.clip(x[pending] + fraction * step[pending], 0, 1)
                better = objective(trial, active[pending]) < value[pending]
                point[active[pending[better]]] = trial[better]
                pending = pending[~better]
        done[pending] = True  # nothing along the step is better, to within rounding
        active = active[~done]
    return Minimum(point, hessian, n_iter, ~np.isin(np.arange(count), active))


def _derivatives(objective: Objective, x: Floats, problems: Ints) -> tuple[Floats, Floats, Floats]:
    """Take central differences around a point moved just inside the cube."""
    count, k = x.shape
    centre, axes = np.clip(x, _STEP, 1 - _STEP), np.eye(k)
    pairs = list(itertools.combinations(range(k), 2))
    offsets = np.vstack([np.zeros(k), axes, -axes, *(axes[i] + axes[j] for i, j in pairs)])
    points = (centre + _STEP * offsets[:, None]).reshape(-1, k)
    values = objective(points, np.tile(problems, len(offsets))).reshape(-1, count).T
    middle, up, down, corners = np.split(values, [1, 1 + k, 1 + 2 * k], axis=1)
    hessian = (up + down - 2 * middle)[:, :, None] * axes
    for corner, (i, j) in zip(corners.T, pairs, strict=True):
        hessian[:, i, j] = hessian[:, j, i] = corner - up[:, i] - up[:, j] + middle[:, 0]
    hessian /= _STEP**2
    gradient = (up - down) / (2 * _STEP)
    change = (hessian @ (x - centre)[:, :, None])[:, :, 0]
    value = middle[:, 0] + ((gradient + change / 2) * (x - centre)).sum(axis=1)
    return value, gradient + change, hessian


def positive(matrices: Floats, floor: float) -> Floats:
    """Replace each eigenvalue of symmetric matrices by its size, and by at least `floor`."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * np.maximum(np.abs(values), floor)[:, None] @ vectors.transpose(0, 2, 1)


def slopes(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Differentiate a function of points of the cube; the axis of the slope comes second."""
    count, k = points.shape
    if not k:
        return np.empty((count, 0, *function(points).shape[1:]))
    centre = np.clip(points, _STEP, 1 - _STEP)[:, None]
    moved = centre + _STEP * np.vstack([np.eye(k), -np.eye(k)])
    values = function(moved.reshape(-1, k))
    values = values.reshape(count, 2, k, *values.shape[1:])
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((values[:, 0] - values[:, 1]) / (2 * _STEP), posinf=0, neginf=0)
