"""Regression with autoregressive noise, of a given order or of one chosen for each target."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Bools, Floats, Ints, groups_of
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._threads import in_threads
from .._fit import Estimates, Spread
from ._base import TimeDomainSolver, allow_for_estimation, whitened_variances
from ._batched import SHARED_ORDER, distinct, inverse_root, product, take, transposed, with_width
from ._cochrane_orcutt import FINE, Likelihood, Maximum
from ._padded import Products
from ._partials import (
    REACH,
    Autoregressions,
    covariance_matrices,
    filter_slopes,
    partials_of,
)
from ._precision import Precision, pieces

#: A chosen order needs this many residual degrees of freedom per coefficient.
_DF_PER_LAG = 5
#: Forecast gains in deviance are approximate, so they are inflated by this factor.
_GAIN_MARGIN = 1.3
#: The tolerance in standard errors for the models that a rule compares, or that its tests use.
_COARSE = 0.2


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
    rounds: Ints
    converged: Bools
    tested: Floats

    @staticmethod
    def white(count: int, top: int) -> "_Fitted":
        angles, ones = np.zeros((count, top), order="F"), np.ones(count, np.intp)
        return _Fitted(0 * ones, angles, ones, ones > 0, angles.copy("F"))


class _ARLSSolver(TimeDomainSolver):
    def __init__(self, method: ARLS, design: Design) -> None:
        super().__init__(design, method.space)
        self._criterion, self._corrected = method.criterion, method.corrected
        self._order = method.space.order
        if method.criterion:
            most = max(design.residual_df // _DF_PER_LAG, 1)
            self._order = min(self._order, most, design.timeline.span - 1)
        self._likelihood = Likelihood(design, self._order, method.corrected)
        self.block_scale = self._likelihood.padded.block_scale
        self._start = self._likelihood.lags.inverse(
            min(self._order, 1) if method.criterion else self._order
        )

    def _fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return (Q'V⁻¹Q)⁻¹ Q'V⁻¹r, shape (coordinates, targets), and the noise.

        V is the autoregression that maximises the likelihood of r, shape (rows, targets).
        """
        residuals, log_unit = block.residuals, block.log_unit
        likelihood, df = self._likelihood, self.design.residual_df
        y = likelihood.padded.products(residuals)
        start = _starting_angles(likelihood.lags.corrected(residuals, self._start, y.own))
        find = self._choose if self._criterion or not self._order else self._fit_order
        parts = [
            find(start[part], y.select(part, y.lags))
            for part in pieces(likelihood.padded, len(start), self._order)
        ]
        found = _Fitted(*map(np.concatenate, zip(*parts, strict=True)))
        step, squares = self._regress(found.angles, found.order, y, FINE)
        estimates = self._estimates(residuals, log_unit, np.tanh(found.angles), squares / df)
        estimates.n_iter, estimates.converged = found.rounds, found.converged
        estimates.extra["order"] = found.order
        if self._criterion and self._corrected:
            order = _tested_order(found.order, self._order)
            tested_squares = self._regress(found.tested, order, y, _COARSE)[1]
            estimates.extra["tested"] = np.tanh(found.tested)
            estimates.extra["tested_scale"] = tested_squares / squares
        return step.T, estimates

    def _regress(
        self, angles: Floats, order: Ints, y: Products, stderrs: float
    ) -> tuple[Floats, Floats]:
        """Round the angles in place, and return the exact steps and squares under those."""
        likelihood, squares = self._likelihood, np.empty(len(order))
        step = np.empty((len(order), self.design.rank + len(self.design.spike_rows)), order="F")
        width = np.where(order > SHARED_ORDER, order.max(), min(SHARED_ORDER, order.max()))
        for p, rows in self._by_order(width, 1):
            angles[rows, :p] = own = likelihood.rounded(take(angles[:, :p], rows), stderrs)
            step[rows], squares[rows] = likelihood.regress(own, y.select(rows, p))
        return step, squares

    def _by_order(self, order: Ints, q: int) -> list[tuple[int, Ints]]:
        """Cut the targets into pieces of one order each."""
        return [
            (p, members[part])
            for p, members in groups_of(order)
            for part in pieces(self._likelihood.padded, len(members), p, q)
        ]

    def _fit_order(self, start: Floats, y: Products) -> _Fitted:
        found = self._likelihood.maximise(start, y, FINE)
        order = np.full(len(start), self._order)
        return _Fitted(order, found.angles, found.rounds, found.converged, found.angles)

    def _choose(self, start: Floats, y: Products) -> _Fitted:
        """Fit one order after another, for as long as a score test predicts a better one."""
        likelihood, top, count = self._likelihood, self._order, len(start)
        penalty = {"aic": 2.0, "pacf": 4.0}.get(str(self._criterion), math.log(likelihood.n))
        best = _Fitted.white(count, top)
        active, lowest = np.arange(count), likelihood.n * np.log(y.own[:, 0])
        for order in range(1, top + 1):
            found = likelihood.maximise(start, y, _COARSE)
            score = found.deviance + penalty * order
            better = score < lowest[active]
            below = better | (_tested_order(best.order[active], top) == order)
            best.tested[active[below], :order] = found.angles[below]
            kept = active[better]
            best.order[kept], best.angles[kept, :order] = order, found.angles[better]
            lowest[kept], best.rounds[kept] = score[better], found.rounds[better]
            best.converged[kept] = found.converged[better]
            if order == top:
                break
            ahead, below = _one_lag_more(found), better | (order == 1)
            best.tested[active[below], : order + 1] = ahead[below]
            gains = found.scores[:, order:] ** 2 / 2
            predicted = score[:, None] + np.cumsum(penalty - _GAIN_MARGIN * gains, axis=1)
            continuing = predicted.min(axis=1) < lowest[active]
            if self._criterion == "pacf":
                continuing = better & (predicted[:, 0] < score)
            if not len(rows := np.flatnonzero(continuing)):
                break
            active, start, y = active[rows], take(ahead, rows), y.select(rows, top)
        return best

    def _spread(self, estimates: Estimates, contrasts: Floats, joint: bool) -> list[Floats]:
        padded, count, q = self._likelihood.padded, len(estimates), len(contrasts)
        partials, order, scale = estimates.params, estimates.extra["order"], np.ones(count)
        if "tested" in estimates.extra:
            partials, scale = estimates.extra["tested"], estimates.extra["tested_scale"]
            order = _tested_order(order, self._order)
        mixing = np.empty((count, q, q) if joint else (count, 0, 0))
        stderr, df = np.empty((2, count, q))

        def fill(piece: tuple[int, Ints]) -> None:
            p, rows = piece
            models, place = distinct(take(partials[:, :p], rows))
            found = whitened_variances(Precision(padded, models), contrasts, joint, p)
            spread = self._standard_errors(found.value, found.slopes, models)
            mixing[rows], stderr[rows], df[rows] = (a[place] for a in (found.mixing, *spread))

        list(in_threads(fill, self._by_order(order, q)))
        return [mixing, stderr * (np.sqrt(scale) * np.exp(estimates.log_scale / 2))[:, None], df]

    def _standard_errors(self, variance: Floats, slopes: Floats, partials: Floats) -> Spread:
        """Carry the uncertainty of the scale and the partials over to the variances."""
        df = self.design.residual_df
        if not self._corrected:
            return Spread(np.sqrt(variance), np.full(variance.shape, df))
        to_taps = filter_slopes(partials)
        slopes = product(slopes, transposed(to_taps))
        slopes = np.concatenate([np.ones((1, *variance.T.shape)), slopes.T]).T
        root = inverse_root(self._likelihood.information(partials))
        log_variance_var = (product(slopes, transposed(root)) ** 2).sum(axis=2)
        # The variance of the log spectrum, averaged over the frequencies. Those that the design
        # hides altogether carry no weight, so it is held to twice that of a record without any.
        errors = product(root[:, 1:, 1:], to_taps)
        shape = np.einsum("tij,tij->t", product(errors, covariance_matrices(partials)), errors)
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


def _one_lag_more(found: Maximum) -> Floats:
    """Take a scoring step from the maximum of one order towards that of the next."""
    p = found.angles.shape[1]
    move = -found.root[:, p, : p + 1] * found.scores[:, p, None]
    ahead = with_width(found.angles, p + 1) + move / np.abs(move).max(axis=1, initial=1)[:, None]
    return np.clip(ahead, -REACH, REACH)


def _tested_order(chosen: Ints, top: int) -> Ints:
    """Return the order that tests use. A rule often drops a weak last lag, or two weak first."""
    return np.minimum(np.maximum(chosen + 1, 2), top)
