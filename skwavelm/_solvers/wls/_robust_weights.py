"""Regression that gives noisy stretches and outliers less weight, target by target."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ..._problem._design import Design
from ..._robust._innovations import Whitener
from ..._robust._scale import Cleaned, ScaleSmoother, clean

#: An innovation of this many standard deviations gets half weight, and smaller ones nearly all of
#: it. Gentler weights would lock a contrast that rests on a few rows onto some of them.
_OUTLIER = 4.0
_STEPS = 3
#: So many repeats of one value in a row are no noise.
_STUCK = 15
#: The asymmetry of the tails, as a normal score, from which the noise counts as skewed.
_SKEWED = 3.1


class Weighted(NamedTuple):
    """The result of reweighting; the first axis is over targets.

    Attributes
    ----------
    step : ndarray of shape (targets, rank)
    precision : ndarray of shape (targets, rows)
        The weight of each innovation, with mean near 1.
    removed : ndarray of shape (targets, rows)
        What interpolation took off the outliers.
    steady : ndarray of shape (targets, rows)
        Noise of constant scale whose errors are those of the weighted fit.
    skewed : ndarray of bool
    """

    step: Floats
    precision: Floats
    removed: Floats
    steady: Floats
    skewed: Bools


class WhitenedDesign:
    """The basis Q under each target's whitener W, for least squares with weights P on the rows."""

    def __init__(self, design: Design, whitener: Whitener) -> None:
        self._design, self._whitener = design, whitener
        _, first, model = np.unique(whitener.model, True, True)
        basis = design.basis.T
        white = whitener.of(np.repeat(first, len(basis))).whiten(np.tile(basis, (len(first), 1)))
        self._white = white.reshape(len(first), *basis.shape)[model]

    def step(self, precision: Floats, innovations: Floats) -> Floats:
        """Return (Q'W'PWQ)⁻¹ Q'W'P e, shape (targets, rank)."""
        return self._solve(precision, self._white @ (precision * innovations)[:, :, None])[:, :, 0]

    def on_innovations(self, precision: Floats, contrasts: Floats) -> Floats:
        """Turn contrasts (targets, q, rank) into weights on √P e, shape (q, targets, rows)."""
        solved = self._solve(precision, contrasts.transpose(0, 2, 1))
        return (solved.transpose(0, 2, 1) @ self._white).transpose(1, 0, 2) * np.sqrt(precision)

    def _solve(self, precision: Floats, right: Floats) -> Floats:
        information = (self._white * precision[:, None]) @ self._white.transpose(0, 2, 1)
        return np.linalg.solve(information, right)


def repeats_values(y: Floats) -> Bools:
    """Find the columns in which most values equal the one before, or a long stretch is constant."""
    same = np.abs(np.diff(y, axis=0)) <= 1e-13 * np.abs(y).max(axis=0)
    count = np.cumsum(same, axis=0, dtype=np.int32)
    longest = (count[_STUCK:] - count[:-_STUCK]).max(axis=0, initial=0)
    return (longest == _STUCK) | (2 * count[-1] > len(same))


def reweight(
    design: Design, whitener: Whitener, smoother: ScaleSmoother, residuals: Floats, step: Floats
) -> Weighted:
    """Alternate the scale, the outliers and weighted least squares on the innovations.

    `residuals`, shape (targets, rows), are those of least squares, and `step` is the start.
    """
    whitened = WhitenedDesign(design, whitener)
    cleaned: Cleaned | None = None
    for _ in range(_STEPS):
        cleaned = clean(residuals - step @ design.basis.T, whitener, smoother, _OUTLIER, cleaned)
        squares = cleaned.innovations**2 / cleaned.variances
        weight = np.maximum(1 / (1 + (squares / _OUTLIER**2) ** 4), 1e-4)
        inverse = 1 / cleaned.variances
        inverse /= inverse.mean(axis=1, keepdims=True)
        precision = inverse * np.where(cleaned.replaced, 1e-4, weight)
        step = step + whitened.step(precision, cleaned.innovations)
    assert cleaned is not None
    left = residuals - step @ design.basis.T
    white = whitener.whiten(left - cleaned.removed)

    # An M-estimate varies as E ψ² / (E ψ')², for ψ(u) = u × weight: more than with fixed weights.
    slope = np.maximum((weight * (8 * weight - 7)).mean(axis=1), 0.3)
    fixed = (squares * weight).mean(axis=1) / weight.mean(axis=1)
    inflation = np.sqrt((squares * weight**2).mean(axis=1) / fixed) / slope
    steady = whitener.colour(white * np.sqrt(inverse * weight) * inflation[:, None])

    standard = whitener.whiten(left) / np.sqrt(cleaned.variances)
    tails = np.clip(standard - np.clip(standard, -1, 1), -3, 3)
    skewed = np.abs(tails.sum(axis=1)) > _SKEWED * np.linalg.norm(tails, axis=1)
    return Weighted(step, precision, cleaned.removed, steady, skewed)
