"""Regression with an estimated autocorrelation: whitening, colouring or variance correction."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Floats, chunks
from ..._bands._estimates import Estimates, satterthwaite
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._threads import in_threads
from ._autocorrelation import AutocorrelationOptions, Autocorrelations
from ._base import (
    TimeDomainSolver,
    Variances,
    allow_for_estimation,
    coordinates,
    whitened_variances,
)
from ._batched import product, with_width
from ._coloring import Coloring
from ._padded import PaddedDesign, Products
from ._partials import Autoregressions, autocovariance
from ._precision import Precision, pieces
from ._smoothing import Smoothed


@dataclass(frozen=True)
class Prewhiten:
    """The method's options. Without `taps` for a fixed filter, each target is whitened.

    Whatever the estimate, the model is the autoregression that has those autocorrelations at its
    first lags. That makes it a valid covariance with a banded inverse.
    """

    space: Autoregressions
    options: AutocorrelationOptions
    taps: Floats | None
    smoothed: Smoothed | None = None

    def prepare(self, design: Design) -> "_PrewhitenSolver":
        """Work out what the design does to residual autocorrelations."""
        return _Whitening(self, design) if self.taps is None else _Filtering(self, design)


class _PrewhitenSolver(TimeDomainSolver):
    def __init__(self, method: Prewhiten, design: Design) -> None:
        super().__init__(design, method.space)
        self._corrected, self._smoothed = method.options.corrected, method.smoothed
        self._estimate = Autocorrelations(method.options, design)

    def _fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return (Q'S'SQ)⁻¹ Q'S'Sr, shape (coordinates, targets), and the noise.

        S whitens the autocorrelation of r, shape (rows, targets), or is the fixed filter.
        """
        residuals, log_unit = block.residuals, block.log_unit
        estimate, y = self._estimate, self._products(residuals)
        if self._smoothed is not None:
            smoothed = self._smoothed.select(block.targets)
        else:
            gamma = estimate.raw(residuals, None if y is None else y.own)
            smoothed = Smoothed(gamma / gamma[:, :1], np.ones(len(gamma)))
        partials, last = estimate.finish(with_width(smoothed.rho, estimate.lags + 1))
        step, scale = self._regress(residuals, y, partials)
        estimates = self._estimates(residuals, log_unit, partials, scale)
        estimates.extra |= {"last": last, "share": smoothed.share}
        return step, estimates

    def _products(self, residuals: Floats) -> Products | None:
        return None

    @abstractmethod
    def _pieces(self, count: int, q: int) -> list[slice]:
        """Cut targets into pieces that are small enough, with q contrasts each."""

    @abstractmethod
    def _regress(
        self, residuals: Floats, y: Products | None, partials: Floats
    ) -> tuple[Floats, Floats]:
        """Return the step in the coordinates, and the innovation variances."""

    @abstractmethod
    def _standard_errors(
        self, estimates: Estimates, partials: Floats, contrasts: Floats, joint: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return the mixing matrices, the standard errors at unit scale, and the df."""

    def _spread(self, estimates: Estimates, contrasts: Floats, joint: bool) -> list[Floats]:
        def spread(part: slice) -> tuple[Floats, Floats, Floats]:
            own = estimates[part]
            partials = own.params[:, : self._estimate.order]
            mixing, stderr, df = self._standard_errors(own, partials, contrasts, joint)
            return mixing, stderr * np.exp(own.log_scale / 2)[:, None], df

        parts = in_threads(spread, self._pieces(len(estimates), len(contrasts)))
        return [np.concatenate(field) for field in zip(*parts, strict=True)]

    def _log_variance_var(self, estimates: Estimates, found: Variances) -> tuple[Floats, Floats]:
        """Return the variance of the log contrast variances, and of the log spectrum.

        The slopes must be the autocorrelations of each contrast's whitened weights. To first
        order, the estimate errs as it would on white noise with those weights.
        """
        estimate, scale_only = self._estimate, 2 / self.design.residual_df
        lags = np.arange(len(estimate.window))
        window = (estimate.window[:, None] * (lags[:, None] <= estimates.extra["last"])).T
        sides = np.where(lags, 2, 1)
        weights = estimate.sensitivity(found.slopes, estimates.params, estimates.extra["last"])
        spread = product(weights, estimate.inverse)
        log_variance_var = 2 * np.einsum("tqk,tqk->tq", spread, weights)
        pointwise = 2 * window**2 @ (sides * np.diag(estimate.inverse))
        share = estimates.extra["share"][:, None]
        return (
            scale_only + share * np.maximum(log_variance_var - scale_only, 0),
            scale_only + share * np.maximum(pointwise[:, None] - scale_only, 0),
        )


class _Whitening(_PrewhitenSolver):
    def __init__(self, method: Prewhiten, design: Design) -> None:
        super().__init__(method, design)
        self._padded = PaddedDesign(design, self._estimate.order)
        self.block_scale = self._padded.block_scale

    @cached_property
    def _wider(self) -> PaddedDesign:
        """The design with the lags that the df need."""
        reach = self._estimate.reach
        return self._padded if reach == self._padded.lags else PaddedDesign(self.design, reach)

    def _products(self, residuals: Floats) -> Products:
        return self._padded.products(residuals)

    def _pieces(self, count: int, q: int) -> list[slice]:
        return pieces(self._padded, count, self._padded.lags, q)

    def _regress(
        self, residuals: Floats, y: Products | None, partials: Floats
    ) -> tuple[Floats, Floats]:
        padded, steps, squares = self._padded, [], []
        assert y is not None
        for part in self._pieces(len(partials), 1):
            fitted, own = Precision(padded, partials[part]).regress(y.select(part, padded.lags))
            steps.append(coordinates(padded, fitted))
            squares.append(own)
        return np.hstack([step.T for step in steps]), np.concatenate(
            squares
        ) / self.design.residual_df

    def _standard_errors(
        self, estimates: Estimates, partials: Floats, contrasts: Floats, joint: bool
    ) -> tuple[Floats, Floats, Floats]:
        precision = Precision(self._wider, partials)
        found = whitened_variances(precision, contrasts, joint, self._wider.lags)
        if not self._corrected:
            df = np.full(found.value.shape, float(self.design.residual_df))
            return found.mixing, np.sqrt(found.value), df
        # The slope along tap j is -2 Σ ψ(k - j) η(k), with ψ the impulse response and η the
        # autocorrelation of the whitened weights. Filtering by the taps recovers η.
        eta = np.ones((*found.value.shape, len(self._estimate.window)), order="F")
        for k in range(1, eta.shape[2]):
            later = found.slopes[:, :, k - 1 : k + partials.shape[1]]
            eta[:, :, k] = np.einsum("tqj,tj->tq", later, precision.taps[:, : later.shape[2]]) / -2
        found = found._replace(slopes=np.clip(eta, -1, 1))
        return found.mixing, *allow_for_estimation(
            found.value, *self._log_variance_var(estimates, found)
        )


class _Filtering(_PrewhitenSolver):
    def __init__(self, method: Prewhiten, design: Design) -> None:
        super().__init__(method, design)
        assert method.taps is not None
        self.takes_single = False
        self._coloring = Coloring(design, method.taps)

    def _pieces(self, count: int, q: int) -> list[slice]:
        return list(chunks(count, self._coloring.circle * q * self.design.observed.n_runs))

    def _regress(
        self, residuals: Floats, y: Products | None, partials: Floats
    ) -> tuple[Floats, Floats]:
        coloring = self._coloring
        scales = [
            coloring.scale(residuals[:, part], autocovariance(partials[part], coloring.span))
            for part in self._pieces(len(partials), 1)
        ]
        return coloring.operator @ residuals, np.concatenate(scales)

    def _standard_errors(
        self, estimates: Estimates, partials: Floats, contrasts: Floats, joint: bool
    ) -> tuple[Floats, Floats, Floats]:
        coloring = self._coloring
        gamma = autocovariance(partials, coloring.span)
        found = coloring.variances(gamma, contrasts, joint, self._estimate.lags)
        df = np.broadcast_to(coloring.effective_df(gamma)[:, None], found.value.shape)
        if self._corrected:
            df = np.minimum(df, satterthwaite(self._log_variance_var(estimates, found)[0]))
        return found.mixing, np.sqrt(found.value), df
