"""Autoregressions indexed by their partial autocorrelations, which makes every one stationary."""

import numpy as np

from ..._arrays import Floats, Ints
from ...noise import AR, Noise, White
from ...noise._durbin import error_filter, levinson, step_up
from ...noise._space import ModelSpace
from ._batched import SHARED_ORDER, hankel, toeplitz

#: Partial autocorrelations stay within the tanh of this: 0.9993.
REACH = 4.0


class Autoregressions(ModelSpace):
    """All stationary autoregressions up to an order. The scale is the innovation variance.

    Parameters
    ----------
    order, span, n_free : int
    effective : float, optional
        What a model counts for in tests of whiteness, if not its own order.
    """

    is_single_model = True
    profiled = True

    def __init__(self, order: int, span: int, n_free: int, effective: float | None = None) -> None:
        self.order, self.span, self.n_free, self._effective = order, span, n_free, effective
        self.nodes, self.prior = np.zeros((1, order)), np.ones(1)

    def covariance(self, params: Floats, n: int) -> Floats:
        """Return each model's autocovariance at n lags."""
        return np.ascontiguousarray(autocovariance(params, n))

    def variance(self, params: Floats) -> Floats:
        """Return each model's marginal variance."""
        return 1 / np.prod(1 - params**2, axis=1)

    def project(self, lag_sums: Floats) -> Floats:
        """Return the variances under white noise, the only model that is tabulated."""
        return lag_sums[:, :1].T

    def model(self, params: Floats, scale: float) -> Noise:
        """Return one row of parameters as a fully given model."""
        coef = np.trim_zeros(-error_filter(params[None])[0, 1:], "b")
        return AR(coef.tolist(), innovation_var=scale) if len(coef) else White(scale)

    def innovation_var(self, params: Floats) -> Floats:
        """Return the innovation variance at unit scale."""
        return np.ones(len(params))

    def n_fitted(self, params: Floats) -> Floats:
        """Return how many parameters, beside the scale, were fitted for each model."""
        if self._effective is None:
            return orders(params).astype(float)
        return np.full(len(params), self._effective)


def orders(partials: Floats) -> Ints:
    """Return the last lag at which each row is not zero."""
    return ((partials != 0) * np.arange(1, partials.shape[1] + 1)).max(axis=1, initial=0)


def on_lattice(angles: Floats, spacing: float) -> Floats:
    """Keep the arctanh of partials in reach, and round those of a low order to share them."""
    if angles.shape[1] <= SHARED_ORDER:
        is_free = (np.abs(angles) < REACH) & (angles != 0)  # zero stands for no lag
        angles = np.where(is_free, (np.floor(angles / spacing) + 0.5) * spacing, angles)
    return np.clip(angles, -REACH, REACH)


def partials_of_filter(taps: Floats) -> Floats:
    """Undo `error_filter`."""
    taps = taps.T.copy()
    for k in range(len(taps) - 1, 0, -1):
        last = taps[k] = np.clip(taps[k], -np.tanh(REACH), np.tanh(REACH))
        taps[1:k] = (taps[1:k] - last * taps[k - 1 : 0 : -1]) / (1 - last**2)
    return -taps[1:].T


def impulse_responses(partials: Floats, n: int) -> Floats:
    """Return the response ψ(k - j) for j from 1 to p and k below n, shape (models, p, n)."""
    count, p = partials.shape
    taps = -error_filter(partials).T[:0:-1]
    response = np.zeros((p + n, count))
    response[p] = 1
    for k in range(1, n):
        np.einsum("kt,kt->t", taps, response[k : p + k], out=response[p + k])
    return hankel(response.T, n)[:, -2::-1]


def covariance_matrices(partials: Floats) -> Floats:
    """Return the covariance of p successive values, which is Σ ψψ' over all lags."""
    return toeplitz(autocovariance(partials, partials.shape[1] + 1))[:, 1:, 1:]


def filter_slopes(partials: Floats) -> Floats:
    """Return how tap j + 1 moves with the arctanh of partial i, shape (models, i, j)."""
    count, p = partials.shape
    # The taps are linear in each partial on its own, so a difference is exact.
    moved = np.add(partials[:, None], np.eye(p + 1, p), order="F")
    moved = error_filter(moved.reshape(count * (p + 1), p, order="F"))
    moved = moved.reshape(count, p + 1, p + 1, order="F")[:, :, 1:]
    return (moved[:, :p] - moved[:, p:]) * (1 - partials**2)[:, :, None]


def partials_of(autocorrelation: Floats, largest: float = float(np.tanh(REACH))) -> Floats:
    """Return the partials for lags 0 to p. Clipping makes any input a valid model."""
    partials = np.empty(autocorrelation.shape, order="F")
    for k, (_, partial, _) in enumerate(levinson(np.asfortranarray(autocorrelation), largest)):
        partials[:, k] = partial
    return partials[:, 1:]


def autocovariance(partials: Floats, n: int) -> Floats:
    """Return the autocovariance at n lags for innovations of variance 1, shape (models, n)."""
    count, p = partials.shape
    rho, taps = np.zeros((n, count)), np.zeros((p + 1, count))
    rho[0], taps[0] = 1 / np.prod(1 - partials**2, axis=1), -1
    for k in range(1, n):
        if k <= p:
            step_up(taps[: k + 1].T, partials[:, k - 1])
        elif k % 64 == 0 and not (np.abs(rho[k - p : k]) > 1e-18 * rho[0]).any():
            break
        last = min(k, p)
        np.einsum("kt,kt->t", taps[last:0:-1], rho[k - last : k], out=rho[k])
    return rho.T
