"""Alternating between the coefficients and an autoregression until the likelihood is highest."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints
from ..._problem._design import Design
from ._base import coordinates
from ._information import Information
from ._padded import PaddedDesign, Products
from ._partials import REACH, filter_slopes
from ._precision import Precision, inverse_root

_MOST_ROUNDS = 100
#: Iteration stops within this many standard errors of the maximum.
_TOLERANCE = 0.02


class Point(NamedTuple):
    """The fit under one autoregression per target, with the arctanh of its partials as `angles`.

    `deviance` is minus twice the log-likelihood, up to a constant, and `gradient` its slopes.
    """

    angles: Floats
    deviance: Floats
    gradient: Floats
    step: Floats
    squares: Floats


class Likelihood:
    """The exact likelihood of autoregressions up to an order, restricted or full."""

    def __init__(self, design: Design, order: int, restricted: bool) -> None:
        self.padded, self._restricted = PaddedDesign(design, order), restricted
        self.information = Information(design, order)
        self.lags = self.information.lags
        self.n = design.residual_df if restricted else len(design.rows)

    def __call__(self, angles: Floats, y: Products) -> Point:
        """Fit the coefficients under these models."""
        partials = np.tanh(angles)
        precision = Precision(self.padded, partials)
        fitted, squares = precision.regress(y)
        deviance = precision.log_det(self._restricted) + self.n * np.log(squares)
        gradient = angles
        if angles.size:
            slopes = precision.slopes(fitted, y) * (self.n / squares)[:, None]
            if self._restricted:
                slopes += precision.design_slopes()
            gradient = np.einsum("tij,tj->ti", filter_slopes(partials), slopes)
            gradient += precision.log_det_slopes()
            gradient[(np.abs(angles) >= REACH) & (angles * gradient < 0)] = 0
        return Point(angles, deviance, gradient, coordinates(self.padded, fitted), squares)

    def inverse_curvature_root(self, angles: Floats) -> Floats:
        """Return triangular W with W'W the inverse of the deviance's expected curvature."""
        return inverse_root(2 * self.information(np.tanh(angles)))[:, 1:, 1:]

    def maximise(self, angles: Floats, y: Products) -> tuple[Point, Ints, Bools]:
        """Return the maximum, the rounds taken and whether they sufficed.

        Each round fits the coefficients and takes a scoring step in the autoregression.
        Secant (BFGS) updates of the step make that quick even where regressors and holes take
        up much of the record.
        """
        best, p = self(angles.copy(), y), angles.shape[1]
        root = self.inverse_curvature_root(angles)
        inverse = root.transpose(0, 2, 1) @ root
        rounds, step_length = np.ones(len(angles), np.intp), np.ones(len(angles))
        active = np.arange(len(angles))
        for _ in range(_MOST_ROUNDS):
            gradient = best.gradient[active]
            move = -np.einsum("tij,tj->ti", inverse[active], gradient) * (gradient != 0)
            move *= (step_length[active] / np.abs(move).max(axis=1, initial=1))[:, None]
            far = -np.einsum("ti,ti->t", move, gradient) > 2 * _TOLERANCE**2
            active, move, gradient = active[far], move[far], gradient[far]
            if not len(active):
                break
            start = best.angles[active]
            trial = self(np.clip(start + move, -REACH, REACH), y.select(active, p))
            inverse[active] = _secant(
                inverse[active], trial.angles - start, trial.gradient - gradient
            )
            better = trial.deviance < best.deviance[active]
            for kept, new in zip(best, trial, strict=True):
                kept[active[better]] = new[better]
            step_length[active] = np.where(better, 1, step_length[active] / 2)
            rounds[active] += 1
        return best, rounds, rounds <= _MOST_ROUNDS


def _secant(inverse: Floats, moved: Floats, change: Floats) -> Floats:
    """Update an inverse curvature by BFGS, or double it where the deviance is not convex."""
    along = np.einsum("ti,ti->t", moved, change)
    convex = along > 1e-12
    scaled = moved / np.where(convex, along, 1)[:, None]
    mix = np.eye(moved.shape[1]) - scaled[:, :, None] * change[:, None]
    updated = mix @ inverse @ mix.transpose(0, 2, 1) + scaled[:, :, None] * moved[:, None]
    return np.where(convex[:, None, None], updated, 2 * inverse)
