"""Wavelet-generalised least squares as published by Fadili and Bullmore (2002)."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._arrays import Floats, chunks
from ..._bands._bands import Bands
from ..._problem._blocks import Block
from ..._problem._design import Design
from ...noise import ARFIMA, FGN
from ...noise._family import Family
from ...noise._long_memory import fgn_constant
from .._explicit import Covariances, ExplicitSolver
from .._fit import Estimates

_HURST_RANGE = 0.001, 0.999
_TOLERANCE = 1e-2  # the paper's
_MAX_ITER = 50
_GOLDEN_STEPS = 30


class Fadili:
    """The method's options."""

    def __init__(self, noise: object, span: int, wavelet: str, level: int | None) -> None:
        if not isinstance(noise, FGN | ARFIMA) or noise._amplitude is not None:
            raise ValueError(
                'method="fadili" is defined for noise="fgn" and "arfima" with a free variance; '
                f'got {noise!r}. Use method="reml" for this model.'
            )
        self.space = Family(noise, span, stationary=True)
        self.is_fgn, self.wavelet, self.level = isinstance(noise, FGN), wavelet, level

    def prepare(self, design: Design) -> "_Solver":
        """Transform the regressors."""
        return _Solver(self, design)


class _Solver(ExplicitSolver):
    def __init__(self, method: Fadili, design: Design) -> None:
        self.design, self._space, self._is_fgn = design, method.space, method.is_fgn
        self._bands = Bands(design.timeline, method.wavelet, method.level, "periodic")
        self._ends = np.asarray(method.space.hurst(method.space.nodes[[0, -1]]))
        self._basis = self._bands.transform(design.basis)
        self._in_band = np.equal.outer(np.arange(len(self._bands.sizes)), self._bands.labels)
        self._grams = np.array([self._basis[rows].T @ self._basis[rows] for rows in self._in_band])

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return (Q'W'D⁻¹WQ)⁻¹ Q'W'D⁻¹Wr, shape (rank, targets), and the noise.

        W is the periodic wavelet transform, r the residuals, shape (rows, targets), and D the
        level variances of a power law. The step and D are estimated in turn.
        """
        residuals, log_unit = block.residuals, block.log_unit
        coefficients, count = self._bands.transform(residuals), len(log_unit)
        power = (self._in_band @ coefficients**2).T
        cross = np.array([coefficients[rows].T @ self._basis[rows] for rows in self._in_band])
        step, hurst = np.zeros((count, self.design.rank)), np.full(count, np.inf)
        scale, n_iter = np.full(count, np.inf), np.zeros(count, np.intp)
        left, active = power.copy(), np.arange(count)
        while len(active) and n_iter[active[0]] < _MAX_ITER:
            n_iter[active] += 1
            new_hurst = self._best_hurst(left[active])
            weights = np.exp(-self._log_variances(new_hurst))
            own = cross[:, active]
            new_step = self._weighted_solve(weights, np.einsum("tb,btr->tr", weights, own))
            fitted = np.einsum("btr,tr->tb", new_step @ self._grams - 2 * own, new_step)
            left[active] = np.maximum(power[active] + fitted, 0)
            new_scale = (left[active] * weights).sum(axis=1) / len(coefficients)
            change = np.maximum.reduce(
                [
                    2 * np.abs(new_hurst - hurst[active]),
                    np.abs(new_scale / scale[active] - 1),
                    np.linalg.norm(new_step - step[active], axis=1) / np.sqrt(new_scale),
                ]
            )
            hurst[active], scale[active], step[active] = new_hurst, new_scale, new_step
            active = active[change > _TOLERANCE]

        hurst_bound, scale_bound = self._cramer_rao(hurst)
        params = np.empty((count, 0))
        if self._space.n_free:
            params = (hurst[:, None] - self._ends[0]) / np.ptp(self._ends)
        log_excess = self._log_excess(hurst)
        estimates = Estimates(
            params,
            np.log(scale) + log_excess + 2 * log_unit,
            hurst,
            np.sqrt(hurst_bound),
            np.ones(count),
            n_iter,
            ~np.isin(np.arange(count), active),
            {"relative_scale_bound": scale_bound, "log_excess": log_excess},
        )
        return step.T, estimates

    def _weighted_solve(self, weights: Floats, right: Floats) -> Floats:
        solution = np.empty_like(right)
        for part in chunks(len(right), self.design.rank**2):
            gram = np.tensordot(weights[part], self._grams, 1)
            solution[part] = np.linalg.solve(gram, right[part, :, None])[:, :, 0]
        return solution

    def _log_variances(self, hurst: Floats) -> Floats:
        """Average the power law c |2πf|^-γ over each band, as if the filters were ideal."""
        gamma, depth = 2 * hurst[:, None] - 1, self._bands.depth
        octaves = np.where(self._bands.smooth, 2.0**gamma, 2 - 2.0**gamma) * 2.0 ** (depth * gamma)
        constant = fgn_constant(hurst[:, None]) if self._is_fgn else 1
        return np.log(constant * octaves / ((2 * np.pi) ** gamma * (1 - gamma)))

    def _log_excess(self, hurst: Floats) -> Floats:
        """Return the log of the power law's integral over the variance of the noise it stands for.

        They agree at low frequencies only. The paper's σ² scales the power law, and for fGn
        with H near 0 it is hundreds of times the variance.
        """
        gamma = 2 * hurst - 1
        if self._is_fgn:
            log_constant = np.log(fgn_constant(hurst))
        else:
            log_constant = 2 * special.gammaln(1 - gamma / 2) - special.gammaln(1 - gamma)
        return log_constant - gamma * np.log(np.pi) - np.log(1 - gamma)

    def _best_hurst(self, power: Floats) -> Floats:
        if not self._space.n_free:
            return np.full(len(power), self._ends[0])
        sizes = self._bands.sizes

        def cost(hurst: Floats) -> Floats:
            logs = self._log_variances(hurst)
            return sizes.sum() * np.log((power * np.exp(-logs)).sum(axis=1)) + logs @ sizes

        return _golden_section(cost, len(power))

    def _cramer_rao(self, hurst: Floats) -> tuple[Floats, Floats]:
        """Return the bounds on the variance of H and of σ² over its true value (their eq. 24)."""
        sizes, n = self._bands.sizes, self._bands.sizes.sum()
        if not self._space.n_free:
            return np.zeros(len(hurst)), np.full(len(hurst), 2 / n)
        above, below = (
            self._log_variances(near) - self._log_excess(near)[:, None]
            for near in (hurst + 1e-6, hurst - 1e-6)
        )
        slopes = (above - below) / 2e-6
        squares = slopes**2 @ sizes
        # With a single band, H and σ² are not separately identified.
        determinant = np.maximum(n * squares - (slopes @ sizes) ** 2, 1e-30)
        return 2 * n / determinant, 2 * squares / determinant

    def _covariances(self, estimates: Estimates, contrasts: Floats) -> Covariances:
        """Return the Cramér–Rao bound, taken as known: the paper tests against the normal."""
        gram = np.tensordot(np.exp(-self._log_variances(estimates.hurst)), self._grams, 1)
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        value = ordinary @ np.linalg.inv(gram) @ ordinary.T
        value /= np.exp(estimates.extra.get("log_excess", np.zeros(len(value))))[:, None, None]
        value += self._space.variance(estimates.params)[:, None, None] * (spikes @ spikes.T)
        return Covariances(value, np.empty((len(value), 0, *value.shape[1:])))


def _golden_section(cost: Callable[[Floats], Floats], count: int) -> Floats:
    """Minimise over the range of H, for all targets in step."""
    ratio = (np.sqrt(5) - 1) / 2
    near, far = (np.full(count, end) for end in _HURST_RANGE)
    best = far + ratio * (near - far)  # the best point so far, closer to `near`
    lowest = cost(best)
    for _ in range(_GOLDEN_STEPS):
        trial = near + ratio * (far - near)
        value = cost(trial)
        better = value < lowest
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, lowest = np.where(better, trial, best), np.minimum(value, lowest)
    return best
