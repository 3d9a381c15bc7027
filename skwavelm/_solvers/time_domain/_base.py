"""What the time-domain solvers share: contrasts, and H as a description of the residuals."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._bands._estimates import Estimates, Spread, satterthwaite
from ..._bands._noise import BandNoise
from ..._problem._design import Design
from ...noise import FGN
from ...noise._family import Family
from ._padded import PaddedDesign
from ._partials import Autoregressions, with_width
from ._precision import Precision, Vectors, inverse_root


class Variances(NamedTuple):
    """Contrast variances at unit scale, after `mixing` has made them uncorrelated, if asked to.

    `slopes` tells how each log variance depends on the noise, shape (targets, q, lags).
    """

    mixing: Floats
    value: Floats
    slopes: Floats


class TimeDomainSolver(ABC):
    """Provides `spread` and `decorrelate` from one method."""

    def __init__(self, design: Design, space: Autoregressions) -> None:
        self.design, self._space = design, space

    @abstractmethod
    def _spread(self, estimates: Estimates, contrasts: Floats, joint: bool) -> list[Floats]:
        """Return the mixing matrices (empty unless `joint`), standard errors and df."""

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return the uncertainty of each contrast on its own."""
        return Spread(*self._spread(estimates, contrasts, False)[1:])

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        """Order the contrasts by frequency, and free each of those before it."""
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        changes = np.hstack([np.diff(self.design.expand(ordinary.T).T, prepend=0), spikes])
        axes = np.linalg.eigh(changes @ changes.T)[1].T[::-1]
        mixing, stderr, df = self._spread(estimates, axes @ contrasts, True)
        return mixing @ axes, Spread(stderr, df)

    @cached_property
    def _fgn_fit(self) -> BandNoise:
        return BandNoise(Family(FGN(), self._space.span, True), self.design, "db4", None)

    def _estimates(
        self, residuals: Floats, log_unit: Floats, partials: Floats, scale: Floats
    ) -> Estimates:
        """Wrap up the models, with the H of the fGn that fits the same residuals best."""
        as_fgn, count = self._fgn_fit.estimate(residuals, log_unit)[0], len(scale)
        return Estimates(
            with_width(partials, self._space.order),
            np.log(scale) + 2 * log_unit,
            as_fgn.hurst,
            as_fgn.hurst_stderr,
            np.ones(count),
            np.ones(count, np.intp),
            np.ones(count, bool),
        )


def coordinates(padded: PaddedDesign, fitted: Vectors) -> Floats:
    """Return the step in the design's coordinates, shape (targets, coordinates)."""
    return np.hstack([fitted.basis[:, 0], fitted.levels[:, 0], fitted.holes[:, 0, padded.spikes]])


def whitened_variances(
    padded: PaddedDesign, precision: Precision, contrasts: Floats, joint: bool
) -> Variances:
    """Return the variances of generalised least squares, and their slopes along the taps."""
    count, q, width = len(precision.taps), len(contrasts), padded.basis.shape[1]
    basis, levels, spikes = np.split(contrasts, [width, width + padded.n_levels], axis=1)
    at_holes = np.zeros((q, len(padded.holes)))
    at_holes[:, padded.spikes] = spikes
    dual = precision.solve(Vectors(*(np.tile(a, (count, 1, 1)) for a in (basis, at_holes, levels))))
    weights = np.concatenate([dual.basis, dual.levels, dual.holes[:, :, padded.spikes]], axis=2)
    if joint:
        mixing, value = inverse_root(weights @ contrasts.T), np.ones((count, q))
        dual = dual.mixed(mixing)
    else:
        mixing, value = np.empty((count, 0, 0)), np.einsum("tqi,qi->tq", weights, contrasts)
    slopes = [precision.slopes(Vectors(*(a[:, i : i + 1] for a in dual))) for i in range(q)]
    return Variances(mixing, value, -np.stack(slopes, axis=1) / value[:, :, None])


def allow_for_estimation(variance: Floats, log_variance_var: Floats, pointwise: Floats) -> Spread:
    """Return standard errors and df for generalised least squares with estimated weights.

    `log_variance_var` is the variance of the log of the estimated `variance`, and `pointwise` that
    of the log spectrum at one frequency. Their difference is the error of the weights within the
    band that a contrast uses. It raises the true variance, and lowers the estimated one as much
    (Kenward and Roger, 1997).
    """
    inflation = 1 + 2 * np.maximum(pointwise - log_variance_var, 0)
    return Spread(np.sqrt(variance * inflation), satterthwaite(log_variance_var))
