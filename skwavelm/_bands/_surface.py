"""Smooth interpolation of tables over a lattice on the unit cube."""

import functools

import numpy as np
from scipy import interpolate

from .._arrays import Floats, Ints


class Surface:
    """A cubic spline through values of shape (nodes, columns), last lattice axis fastest."""

    def __init__(self, shape: tuple[int, ...], values: Floats) -> None:
        self._values, self._axes = values, len(shape)
        if self._axes == 1:
            # Even spacing spares the search for a point's interval, which is most of scipy's time.
            self._cubics = values.T @ _cubics(len(values))
        elif self._axes:
            coefficients = values.reshape(*shape, -1)
            for axis, size in enumerate(shape):
                solved = np.tensordot(_cardinal(size).c, coefficients, (1, axis))
                coefficients = np.moveaxis(solved, 0, axis)
            knots = tuple(_cardinal(size).t for size in shape)
            self._spline = interpolate.NdBSpline(knots, coefficients, 3)

    def __call__(self, points: Floats) -> Floats:
        """Return the values at the points, shape (points, columns)."""
        if not self._axes:
            return np.repeat(self._values, len(points), axis=0)
        return self._on_line(self._cubics, points) if self._axes == 1 else self._spline(points)

    def gradient(self, points: Floats) -> Floats:
        """Return the slopes at the points, shape (points, axes, columns)."""
        if self._axes == 1:
            powers = (len(self._values) - 1) * np.array([3, 2, 1])[:, None, None]
            return self._on_line(powers * self._cubics[:3], points)[:, None]
        slopes = np.empty((len(points), self._axes, self._values.shape[1]))
        for axis, order in enumerate(np.eye(self._axes, dtype=np.intc)):
            slopes[:, axis] = self._spline(points, nu=order)
        return slopes

    def _on_line(self, polynomials: Floats, points: Floats) -> Floats:
        place = points[:, 0] * polynomials.shape[2]
        interval: Ints = np.minimum(np.maximum(place.astype(np.intp), 0), polynomials.shape[2] - 1)
        place -= interval
        values = polynomials[0].take(interval, axis=1, mode="clip")
        for coefficients in polynomials[1:]:
            values *= place
            values += coefficients.take(interval, axis=1, mode="clip")
        return values.T


@functools.cache
def _cardinal(size: int) -> interpolate.BSpline:
    return interpolate.make_interp_spline(np.linspace(0, 1, size), np.eye(size))


@functools.cache
def _cubics(size: int) -> Floats:
    """Map values at the nodes to a cubic per interval: shape (powers, nodes, intervals)."""
    return interpolate.CubicSpline(np.arange(size), np.eye(size)).c.transpose(0, 2, 1).copy()
