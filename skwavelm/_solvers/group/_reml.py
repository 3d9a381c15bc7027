r"""Random effects over independent rows with known errors, for many targets at once.

Each target follows :math:`y = Q\theta + \varepsilon`, where row i has the variance
:math:`s_i^2 + \tau^2`. With W the inverse of those variances, P is the matrix that takes y to its
weighted residuals, :math:`W - WQ(Q'WQ)^{-1}Q'W`. Arrays have shape (rows, targets), and a row that
a target lacks has an infinite variance.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, column_squares

_MAX_ITER, _TOLERANCE = 200, 1e-3


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ij,ij->j", a, b)


class Weighted:
    """The QR factors of each target's weighted design, by Gram–Schmidt.

    Attributes
    ----------
    weight, root : ndarray of shape (rows, targets)
        The inverse variances and their square roots.
    axes : ndarray of shape (coordinates, rows, targets)
        Orthonormal for each target; zero for a coordinate that its rows do not determine.
    triangle : ndarray of shape (coordinates, coordinates, targets)
    """

    def __init__(self, basis: Floats, variance: Floats) -> None:
        self.weight = 1 / variance
        self.root = np.sqrt(self.weight)
        self.axes = basis.T[:, :, None] * self.root
        self.triangle = np.zeros((basis.shape[1], basis.shape[1], variance.shape[1]))
        negligible = 1e-10 * self.root.max(axis=0)
        for k, axis in enumerate(self.axes):
            self.triangle[:k, k] = self.project_out(axis, k)
            length = np.sqrt(column_squares(axis))
            self.triangle[k, k] = np.where(length > negligible, length, 0)
            axis *= _reciprocal(self.triangle[k, k])

    @property
    def rank(self) -> Ints:
        """The rank of each target's design."""
        return np.count_nonzero(self.triangle.diagonal(), axis=1)

    def project_out(self, values: Floats, count: int | None = None) -> Floats:
        """Remove the (first `count`) axes from whitened values, in place; return their shares."""
        shares = np.empty((len(self.axes[:count]), values.shape[1]))
        for share, axis in zip(shares, self.axes, strict=False):
            share[:] = _dot(axis, values)
            values -= share * axis
        return shares

    def solve(self, y: Floats) -> tuple[Floats, Floats]:
        """Return the weighted least-squares coordinates, and the whitened residuals."""
        residuals = self.root * y
        theta = self.project_out(residuals)
        for k in reversed(range(len(theta))):
            theta[k] -= _dot(self.triangle[k, k + 1 :], theta[k + 1 :])
            theta[k] *= _reciprocal(self.triangle[k, k])
        return theta, residuals

    def loadings(self, contrast: Floats) -> Floats:
        """Write a unit contrast of the coordinates on the axes; NaN where it is not estimable."""
        found, lost = np.zeros(self.triangle.shape[1:]), np.zeros(self.root.shape[1], bool)
        for k, pivot in enumerate(self.triangle.diagonal().T):
            rest = contrast[k] - _dot(self.triangle[:k, k], found[:k])
            found[k] = rest * _reciprocal(pivot)
            lost |= (pivot == 0) & (np.abs(rest) > 1e-7)
        return np.where(lost, np.nan, found)

    def traces(self) -> tuple[Floats, Floats]:
        """Return the traces of P and of P²."""
        first, second = self.weight.sum(axis=0), column_squares(self.weight)
        for k, axis in enumerate(self.axes):
            weighted = self.weight * axis
            overlap = np.einsum("kij,ij->kj", self.axes[: k + 1], weighted)
            first -= overlap[k]
            second += 2 * column_squares(overlap) - overlap[k] ** 2 - 2 * column_squares(weighted)
        # Rounding breaks these bounds where a few rows have nearly all the weight.
        first = np.maximum(first, 0)
        return first, np.clip(second, first**2 / len(self.root), first**2)

    def deviance(self, y: Floats, present: Bools) -> Floats:
        """Return minus twice the restricted log-likelihood, up to a constant."""
        pivots = self.triangle.diagonal()
        log_det = np.log(np.where(pivots > 0, pivots, 1)).sum(axis=1)
        log_det -= np.log(self.root + ~present).sum(axis=0)
        return 2 * log_det + column_squares(self.solve(y)[1])


def _reciprocal(values: Floats) -> Floats:
    return 1 / np.where(values > 0, values, np.inf)


class Between(NamedTuple):
    """The variance between the rows of each target, and how its search ended."""

    variance: Floats
    n_iter: Ints
    converged: Bools


def between_variance(basis: Floats, y: Floats, known: Floats, start: Floats) -> Between:
    """Find the REML estimate of τ², given the known variances and a guess from above.

    The likelihood may peak both at zero and further out. The search comes down from `start` to the
    outer peak, which is then compared with zero.
    """
    found = _descend(basis, y, known, start)
    at_zero = Weighted(basis, known)
    falls = column_squares(at_zero.root * at_zero.solve(y)[1]) < at_zero.traces()[0]
    if len(both := np.flatnonzero(falls & (found.variance > 0))):
        y, known = y[:, both], known[:, both]
        inner, outer = (
            Weighted(basis, known + between).deviance(y, np.isfinite(known))
            for between in (0, found.variance[both])
        )
        found.variance[both[inner < outer]] = 0
    return found


def _descend(basis: Floats, y: Floats, known: Floats, start: Floats) -> Between:
    """Solve y'P²y = tr P by Newton's method, within a bracket that narrows.

    The equation is taken as tr P / y'P²y = 1, which is linear in τ² if all errors are equal.
    """
    count = len(start)
    found = Between(start.copy(), np.zeros(count, np.intp), np.zeros(count, bool))
    active, low, high = np.arange(count), np.full(count, -1.0), np.full(count, np.inf)
    for _ in range(_MAX_ITER):
        now = found.variance[active]
        fit = Weighted(basis, known + now)
        weighted = fit.root * fit.solve(y)[1]
        squares, (trace, trace2) = column_squares(weighted), fit.traces()
        weighted *= fit.root
        fit.project_out(weighted)
        slope = 2 * column_squares(weighted) * trace * _reciprocal(squares) - trace2
        rises = squares > trace
        low, high = np.where(rises, now, low), np.where(rises, high, now)
        unit = trace * _reciprocal(trace2)  # the variance of the rows that tell most about τ²
        newton = (squares - trace) * _reciprocal(slope * unit)
        step = np.where(slope > 0, np.clip(newton, -0.8, 10), np.where(rises, 0.5, -0.3))
        new = np.maximum(now + step * unit, 0)
        done = np.abs(new - now) <= _TOLERANCE * unit
        new = np.where(done | ((low < new) & (new < high)), new, (np.maximum(low, 0) + high) / 2)
        found.variance[active], found.converged[active] = new, done
        found.n_iter[active] += 1
        if done.all():
            break
        if done.any():
            active, low, high = active[~done], low[~done], high[~done]
            y, known = y.compress(~done, axis=1), known.compress(~done, axis=1)
    return found
