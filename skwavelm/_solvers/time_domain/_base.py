"""What the time-domain solvers share: the choice of precision, contrasts, and H."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats
from ..._bands._estimates import Estimates, Spread, satterthwaite
from ..._problem._blocks import Block
from ..._problem._design import Design
from .._fit import BAND_SHARES
from ._batched import inverse_root, product, with_width
from ._long_memory import LongMemory
from ._padded import PaddedDesign
from ._partials import Autoregressions
from ._precision import Precision, Vectors

#: Sums in single precision err by about 2e-8 standard errors, times the rows, times the factor by
#: which whitening magnifies them. These limits keep that to 2e-3, and most targets within them.
_SINGLE_RANGE, _MOST_SINGLE_ROWS = 1e5, 4096


class Variances(NamedTuple):
    """Contrast variances at unit scale, after `mixing` has made them uncorrelated, if asked to.

    `slopes` tells how each log variance depends on the noise, shape (targets, q, lags).
    """

    mixing: Floats
    value: Floats
    slopes: Floats


class TimeDomainSolver(ABC):
    """Provides `fit` in either precision, and `spread` and `decorrelate` from one method."""

    def __init__(self, design: Design, space: Autoregressions) -> None:
        self.design, self._space = design, space
        self.takes_single = len(design.rows) <= _MOST_SINGLE_ROWS

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return the step from least squares, shape (coordinates, targets), and the noise.

        Whitening subtracts lagged products that are the larger, the more predictable the noise.
        Where that would magnify the rounding of single precision, a target is fitted in double.
        """
        single = block.residuals.dtype == np.float32
        with np.errstate(over="ignore" if single else None):
            step, estimates = self._fit(block)
        if single:
            squares = estimates.params**2
            size = np.prod((1 + squares) / (1 - squares), axis=1)
            if len(again := np.flatnonzero(~(size * len(block.residuals) < _SINGLE_RANGE))):
                some = Block._make(field[..., again] for field in block)
                some = some._replace(residuals=some.residuals.astype(float))
                step[:, again], exact = self._fit(some)
                place = np.arange(len(size))
                place[again] = len(size) + np.arange(len(again))
                estimates = Estimates.join([estimates, exact])[place]
        return step, estimates

    @abstractmethod
    def _fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Do the work of `fit` in the precision of the residuals."""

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

    def has_long_memory(self, estimates: Estimates) -> Bools:
        """Tell where the residuals show long memory, which no autoregression has."""
        return self._long_memory.is_evident(estimates.extra[BAND_SHARES])

    @cached_property
    def _long_memory(self) -> LongMemory:
        return LongMemory(self.design, self._space.span)

    def _estimates(
        self, residuals: Floats, log_unit: Floats, partials: Floats, scale: Floats
    ) -> Estimates:
        """Wrap up the models, with the H of the fGn that fits the same residuals best."""
        (hurst, stderr, shares), count = self._long_memory.describe(residuals), len(scale)
        return Estimates(
            with_width(partials, self._space.order),
            np.log(scale) + 2 * log_unit,
            hurst,
            stderr,
            np.ones(count),
            np.ones(count, np.intp),
            np.ones(count, bool),
            {BAND_SHARES: shares},
        )


def coordinates(padded: PaddedDesign, fitted: Vectors) -> Floats:
    """Return the step in the design's coordinates, shape (targets, coordinates)."""
    return _on_coordinates(padded, fitted)[:, 0]


def _on_coordinates(padded: PaddedDesign, x: Vectors) -> Floats:
    return np.concatenate([x.basis.T, x.levels.T, x.holes.T[padded.spikes]]).T


def whitened_variances(
    precision: Precision, contrasts: Floats, joint: bool, lags: int
) -> Variances:
    """Return the variances of generalised least squares, and their slopes along some taps."""
    padded = precision.padded
    count, q, width = len(precision.taps), len(contrasts), padded.basis.shape[1]
    basis, levels, spikes = np.split(contrasts, [width, width + padded.n_levels], axis=1)
    at_holes = np.zeros((q, len(padded.holes)))
    at_holes[:, padded.spikes] = spikes
    right = (np.repeat(a.T[:, :, None], count, axis=2).T for a in (basis, at_holes, levels))
    dual = precision.solve(Vectors(*right))
    weights = _on_coordinates(padded, dual)
    if joint:
        mixing, value = inverse_root(product(weights, contrasts.T)), np.ones((count, q))
        dual = dual.mixed(mixing)
    else:
        mixing, value = np.empty((count, 0, 0)), np.einsum("tqi,qi->tq", weights, contrasts)
    slopes = [precision.slopes(Vectors(*(a[:, i : i + 1] for a in dual)), lags) for i in range(q)]
    return Variances(mixing, value, -np.stack([a.T for a in slopes], axis=1).T / value[:, :, None])


def allow_for_estimation(variance: Floats, log_variance_var: Floats, pointwise: Floats) -> Spread:
    """Return standard errors and df for generalised least squares with estimated weights.

    `log_variance_var` is the variance of the log of the estimated `variance`, and `pointwise` that
    of the log spectrum at one frequency. Their difference is the error of the weights within the
    band that a contrast uses. It raises the true variance, and lowers the estimated one as much
    (Kenward and Roger, 1997).
    """
    inflation = 1 + 2 * np.maximum(pointwise - log_variance_var, 0)
    return Spread(np.sqrt(variance * inflation), satterthwaite(log_variance_var))
