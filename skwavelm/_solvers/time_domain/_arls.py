"""Regression with autoregressive noise, of a given order or of one chosen for each target."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, groups_of
from ..._problem._blocks import Block
from ..._problem._design import Design
from .._fit import Estimates, Spread
from ._base import TimeDomainSolver, allow_for_estimation, whitened_variances
from ._cochrane_orcutt import Likelihood
from ._padded import Products
from ._partials import (
    REACH,
    Autoregressions,
    covariance_matrices,
    filter_slopes,
    partials_of,
    with_width,
)
from ._precision import Precision, inverse_root, pieces

#: A chosen order needs this many residual degrees of freedom per coefficient.
_DF_PER_LAG = 5
#: Forecast gains in deviance are approximate, so they are inflated by this factor.
_GAIN_MARGIN = 1.3


@dataclass(frozen=True)
class ARLS:
    """The method's options. Without a `criterion`, the order is that of the space."""

    space: Autoregressions
    criterion: str | None
    corrected: bool

    def prepare(self, design: Design) -> "_ARLSSolver":
        """Lay the design out for lagged products."""
        return _ARLSSolver(self, design)


class _Fitted(NamedTuple):
    """The models of some targets. Tests use the `tested` one, which may have more lags."""

    order: Ints
    angles: Floats
    step: Floats
    squares: Floats
    rounds: Ints
    converged: Bools
    tested: Floats
    tested_squares: Floats


class _ARLSSolver(TimeDomainSolver):
    def __init__(self, method: ARLS, design: Design) -> None:
        super().__init__(design, method.space)
        self._criterion, self._corrected = method.criterion, method.corrected
        self._order = method.space.order
        if method.criterion:
            most = max(design.residual_df // _DF_PER_LAG, 1)
            self._order = min(self._order, most, design.timeline.span - 1)
        self._likelihood = Likelihood(design, self._order, method.corrected)
        self._start = self._likelihood.lags.inverse(
            min(self._order, 1) if method.criterion else self._order
        )

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return (Q'V⁻¹Q)⁻¹ Q'V⁻¹r, shape (coordinates, targets), and the noise.

        V is the autoregression that maximises the likelihood of r, shape (rows, targets).
        """
        residuals, log_unit = block.residuals, block.log_unit
        padded, df = self._likelihood.padded, self.design.residual_df
        gamma = self._likelihood.lags.corrected(residuals, self._start)
        start = _starting_angles(gamma)
        find = self._choose if self._criterion else self._fit_order
        parts = [
            find(start[part], padded.products(residuals[:, part]))[0]
            for part in pieces(padded, len(start), self._order)
        ]
        found = _Fitted(*map(np.concatenate, zip(*parts, strict=True)))
        estimates = self._estimates(residuals, log_unit, np.tanh(found.angles), found.squares / df)
        estimates.n_iter, estimates.converged = found.rounds, found.converged
        estimates.extra["order"] = found.order
        if self._criterion and self._corrected:
            estimates.extra["tested"] = np.tanh(found.tested)
            estimates.extra["tested_scale"] = found.tested_squares / found.squares
        return found.step.T, estimates

    def _fit_order(self, start: Floats, y: Products) -> tuple[_Fitted, Floats]:
        point, rounds, converged = self._likelihood.maximise(start, y)
        angles, squares = with_width(point.angles, self._order), point.squares
        order = np.full(len(start), start.shape[1])
        tested = angles.copy(), squares.copy()
        return _Fitted(
            order, angles, point.step, squares, rounds, converged, *tested
        ), point.deviance

    def _choose(self, start: Floats, y: Products) -> tuple[_Fitted, Floats]:
        """Fit one order after another, for as long as a score test predicts a better one."""
        likelihood, top = self._likelihood, self._order
        penalty = {"bic": np.log(likelihood.n), "aic": 2.0, "pacf": 4.0}[str(self._criterion)]
        white = np.empty((len(start), 0))
        best, lowest = self._fit_order(white, y.select(slice(None), 0))
        active = np.arange(len(start))
        for order in range(1, top + 1):
            found, deviance = self._fit_order(start, y.select(active, order))
            below = _tested_order(best.order[active], top) == order
            best.tested[active[below]] = found.angles[below]
            best.tested_squares[active[below]] = found.squares[below]
            score = deviance + penalty * order
            better = score < lowest[active]
            lowest[active[better]] = score[better]
            continuing = np.zeros(len(active), bool)
            if order < top:
                ahead, gains = self._look_ahead(found.angles, y.select(active, top), order)
                found.tested[:, : order + 1] = ahead
                if self._corrected:
                    precision = Precision(likelihood.padded, np.tanh(ahead))
                    found.tested_squares[:] = precision.regress(y.select(active, order + 1))[1]
                if order == 1:
                    best.tested[:], best.tested_squares[:] = found.tested, found.tested_squares
                predicted = score[:, None] + np.cumsum(penalty - _GAIN_MARGIN * gains, axis=1)
                continuing = predicted.min(axis=1) < lowest[active]
                if self._criterion == "pacf":
                    continuing = better & (predicted[:, 0] < score)
            for kept, new in zip(best, found, strict=True):
                kept[active[better]] = new[better]
            active, start = active[continuing], found.tested[continuing, : order + 1]
            if not len(active):
                break
        return best, lowest

    def _look_ahead(self, angles: Floats, y: Products, order: int) -> tuple[Floats, Floats]:
        """Return a scoring step to the next order, and the deviance that each further lag saves."""
        root = self._likelihood.inverse_curvature_root(angles)
        scores = np.einsum("tij,tj->ti", root, self._likelihood(angles, y).gradient)
        move = -root[:, order, : order + 1] * scores[:, order, None]
        ahead = angles[:, : order + 1] + move / np.abs(move).max(axis=1, initial=1)[:, None]
        return np.clip(ahead, -REACH, REACH), scores[:, order:] ** 2 / 2

    def _spread(self, estimates: Estimates, contrasts: Floats, joint: bool) -> list[Floats]:
        padded, count, q = self._likelihood.padded, len(estimates), len(contrasts)
        partials, order, scale = estimates.params, estimates.extra["order"], np.ones(count)
        if "tested" in estimates.extra:
            partials, scale = estimates.extra["tested"], estimates.extra["tested_scale"]
            order = _tested_order(order, self._order)
        mixing = np.empty((count, q, q) if joint else (count, 0, 0))
        stderr, df = np.empty((2, count, q))
        for p, members in groups_of(order):
            for part in pieces(padded, len(members), p, q):
                rows = members[part]
                own = partials[rows, :p]
                found = whitened_variances(padded, Precision(padded, own), contrasts, joint)
                mixing[rows] = found.mixing
                stderr[rows], df[rows] = self._standard_errors(
                    found.value * scale[rows, None], found.slopes, own
                )
        return [mixing, stderr * np.exp(estimates.log_scale / 2)[:, None], df]

    def _standard_errors(self, variance: Floats, slopes: Floats, partials: Floats) -> Spread:
        """Carry the uncertainty of the scale and the partials over to the variances."""
        df = self.design.residual_df
        if not self._corrected:
            return Spread(np.sqrt(variance), np.full(variance.shape, df))
        to_taps = filter_slopes(partials)
        slopes = slopes @ to_taps.transpose(0, 2, 1)
        slopes = np.concatenate([np.ones((*variance.shape, 1)), slopes], axis=2)
        root = inverse_root(self._likelihood.information(partials))
        log_variance_var = ((slopes @ root.transpose(0, 2, 1)) ** 2).sum(axis=2)
        # The variance of the log spectrum, averaged over the frequencies. Those that the design
        # hides altogether carry no weight, so it is held to twice that of a record without any.
        errors = root[:, 1:, 1:] @ to_taps
        shape = np.einsum("tij,tij->t", errors @ covariance_matrices(partials), errors)
        pointwise = np.minimum((root[:, :, 0] ** 2).sum(axis=1) + 2 * shape, 4 * root.shape[1] / df)
        return allow_for_estimation(variance, log_variance_var, pointwise[:, None])


def _starting_angles(gamma: Floats) -> Floats:
    """Return Yule–Walker's angles up to the first later lag whose size looks like an artefact.

    Unbiased autocovariances need not be valid ones. Where they cease to be, the partials run off
    to ±1, and the search would not find its way back from there.
    """
    partials = partials_of(gamma, 0.98)
    partials[:, 2:] *= np.logical_and.accumulate(np.abs(partials[:, 2:]) < 0.5, axis=1)
    return np.arctanh(partials)


def _tested_order(chosen: Ints, top: int) -> Ints:
    """Return the order that tests use. A rule often drops a weak last lag, or two weak first."""
    return np.minimum(np.maximum(chosen + 1, 2), top)
