"""Smooth interpolation of tables over a lattice on the unit cube."""

import functools

import numpy as np
from scipy import interpolate

from .._arrays import Floats


class Surface:
    """A cubic spline through values of shape (nodes, columns), last lattice axis fastest."""

    def __init__(self, shape: tuple[int, ...], values: Floats) -> None:
        self._values, self._axes = values, len(shape)
        coefficients = values.reshape(*shape, -1)
        for axis, size in enumerate(shape):
            solved = np.tensordot(_cardinal(size).c, coefficients, (1, axis))
            coefficients = np.moveaxis(solved, 0, axis)
        if shape:
            knots = tuple(_cardinal(size).t for size in shape)
            self._spline = interpolate.NdBSpline(knots, coefficients, 3)

    def __call__(self, points: Floats) -> Floats:
        """Return the values at the points, shape (points, columns)."""
        if not self._axes:
            return np.repeat(self._values, len(points), axis=0)
        return self._spline(points)

    def gradient(self, points: Floats) -> Floats:
        """Return the slopes at the points, shape (points, axes, columns)."""
        slopes = np.empty((len(points), self._axes, self._values.shape[1]))
        for axis, order in enumerate(np.eye(self._axes, dtype=np.intc)):
            slopes[:, axis] = self._spline(points, nu=order)
        return slopes


@functools.cache
def _cardinal(size: int) -> interpolate.BSpline:
    return interpolate.make_interp_spline(np.linspace(0, 1, size), np.eye(size))
