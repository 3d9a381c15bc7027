"""Alternating between the coefficients and an autoregression until the likelihood is highest."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._problem._design import Design
from ._base import coordinates
from ._batched import distinct, inverse_root, product, take, transposed, with_width
from ._information import Information
from ._padded import PaddedDesign, Products
from ._partials import REACH, filter_slopes, on_lattice
from ._precision import Precision

_MOST_ROUNDS = 100
#: The curvature is taken at angles that are rounded to this.
_CURVATURE_SPACING = 1 / 32
#: Every search may stop within this many standard errors of the maximum.
FINE = 0.02
#: Over this change in an angle, the deviance is all but quadratic and an error bar all but linear.
_SHORT = 1 / 64


class Point(NamedTuple):
    """One autoregression per target, with the arctanh of its partials as `angles`.

    `deviance` is minus twice the log-likelihood, up to a constant, and `gradient` its slopes.
    """

    angles: Floats
    deviance: Floats
    gradient: Floats


class Maximum(NamedTuple):
    """The best models, the rounds that they took, and whether those sufficed.

    For all the lags of the products, `root` is a triangular W with W'W the inverse of the
    deviance's expected curvature, and `scores` is W times its gradient.
    """

    angles: Floats
    deviance: Floats
    root: Floats
    scores: Floats
    rounds: Ints
    converged: Bools


class Likelihood:
    """The exact likelihood of autoregressions up to an order, restricted or full.

    What does not depend on y is worked out once for the targets that have the same angles.
    """

    def __init__(self, design: Design, order: int, restricted: bool) -> None:
        self.padded, self._restricted = PaddedDesign(design, order), restricted
        self.information = Information(design, order)
        self.lags = self.information.lags
        self.n = design.residual_df if restricted else len(design.rows)

    def __call__(self, angles: Floats, y: Products) -> Point:
        """Evaluate these models. The gradient is along all the lags that y has."""
        models, place = distinct(angles)
        shared = Precision(self.padded, np.tanh(models))
        to_taps = filter_slopes(with_width(np.tanh(models), y.lags))
        fixed = shared.log_det_slopes(y.lags)
        if self._restricted:
            fixed += np.einsum("tij,tj->ti", to_taps, shared.design_slopes(y.lags))
        precision = shared.of(place)
        fitted, squares = precision.regress(y)
        slopes = precision.slopes(fitted, y.lags, y) * (self.n / squares)[:, None]
        gradient = take(fixed, place) + np.einsum("tij,tj->ti", take(to_taps, place), slopes)
        own = gradient[:, : angles.shape[1]]
        own[(np.abs(angles) >= REACH) & (angles * own < 0)] = 0
        deviance = shared.log_det(self._restricted)[place] + self.n * np.log(squares)
        return Point(angles, deviance, gradient)

    def regress(self, angles: Floats, y: Products) -> tuple[Floats, Floats]:
        """Return the step in the coordinates, and the whitened residual sum of squares."""
        models, place = distinct(angles)
        fitted, squares = Precision(self.padded, np.tanh(models)).of(place).regress(y)
        return coordinates(self.padded, fitted), squares

    def rounded(self, angles: Floats, stderrs: float) -> Floats:
        """Round angles to a lattice whose spacing is at most about this many standard errors."""
        return on_lattice(angles, min(stderrs / np.sqrt(len(self.padded.rows)), _SHORT))

    def maximise(self, angles: Floats, y: Products, tolerance: float) -> Maximum:
        """Search until a step is short and within `tolerance` standard errors; take that unseen.

        Each round fits the coefficients and takes a scoring step in the autoregression.
        Secant (BFGS) updates of the step make that quick even where regressors and holes take
        up much of the record.
        """
        best, (count, p) = self(self.rounded(angles, tolerance), y), angles.shape
        root = self._inverse_curvature_root(angles, y.lags)
        inverse = product(transposed(root[:, :p, :p]), root[:, :p, :p])
        rounds, step_length = np.ones(count, np.intp), np.ones(count)
        active, last_move = np.arange(count), np.zeros((count, p), order="F")
        for _ in range(_MOST_ROUNDS):
            gradient = take(best.gradient[:, :p], active)
            move = -np.einsum("tij,tj->ti", take(inverse, active), gradient) * (gradient != 0)
            move *= (step_length[active] / np.abs(move).max(axis=1, initial=1))[:, None]
            start = take(best.angles, active)
            short = _SHORT * np.minimum(4 / np.cosh(start) ** 2, 1)  # it flattens near a unit root
            allowed = np.where((np.abs(move) < short).all(axis=1), tolerance, FINE)
            is_far = -np.einsum("ti,ti->t", move, gradient) > 2 * allowed**2
            last_move[active] = move * ~is_far[:, None]
            if not len(far := np.flatnonzero(is_far)):
                break
            active, start, move, gradient = (take(a, far) for a in (active, start, move, gradient))
            end = self.rounded(start + move, tolerance)
            is_off = np.abs(end - start - move).max(axis=1) > np.abs(move).max(axis=1) / 2
            end[is_off] = np.clip(start + move, -REACH, REACH)[is_off]
            trial = self(end, y.select(active, y.lags))
            inverse[active] = _secant(
                take(inverse, active), trial.angles - start, trial.gradient[:, :p] - gradient
            )
            better = trial.deviance < best.deviance[active]
            for kept, new in zip(best, trial, strict=True):
                kept[active[better]] = new[better]
            step_length[active] = np.where(better, 1, step_length[active] / 2)
            rounds[active] += 1
        strayed = np.abs(best.angles - angles).max(axis=1, initial=0) > 2 * _CURVATURE_SPACING
        if y.lags > p and strayed.any():
            root[strayed] = self._inverse_curvature_root(best.angles[strayed], y.lags)
        found = np.clip(best.angles + last_move, -REACH, REACH)
        gain = np.einsum("ti,ti->t", found - best.angles, best.gradient[:, :p]) / 2
        scores = np.einsum("tij,tj->ti", root, best.gradient)
        return Maximum(found, best.deviance + gain, root, scores, rounds, rounds <= _MOST_ROUNDS)

    def _inverse_curvature_root(self, angles: Floats, lags: int) -> Floats:
        models, place = distinct(on_lattice(angles, _CURVATURE_SPACING))
        information = self.information(with_width(np.tanh(models), lags))
        return take(inverse_root(2 * information)[:, 1:, 1:], place)


def _secant(inverse: Floats, moved: Floats, change: Floats) -> Floats:
    """Update an inverse curvature by BFGS, or double it where the deviance is not convex."""
    along = np.einsum("ti,ti->t", moved, change)
    convex = along > 1e-12
    scaled = moved / np.where(convex, along, 1)[:, None]
    mix = np.subtract(np.eye(moved.shape[1]), scaled[:, :, None] * change[:, None], order="F")
    updated = product(product(mix, inverse), transposed(mix)) + scaled[:, :, None] * moved[:, None]
    return np.where(convex[:, None, None], updated, 2 * inverse)
