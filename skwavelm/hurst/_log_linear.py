"""Local Whittle and fractional EXP: likelihoods in which the log spectrum is linear in d."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, column_squares
from ._periodogram import Fitter, Spectral, low_frequencies
from ._series import TooShort, check_whole

_MAX_ITER, _TOLERANCE = 100, 1e-5


@dataclass(frozen=True)
class LocalWhittle(Spectral):
    """Fits a spectrum proportional to f^(-2d) to the lowest frequencies."""

    n_frequencies: int | None = None

    def count(self, n: int) -> int:
        """Use n^0.65 frequencies, unless told otherwise."""
        return low_frequencies(self.n_frequencies, n, 0.65)

    def fitter(self, frequencies: Floats) -> Fitter:
        """Fit the one slope."""
        return _gamma_regression(-2 * np.log(frequencies)[:, None])


@dataclass(frozen=True)
class FEXP(Spectral):
    """Fits |2 sin πf|^(-2d) times the exponential of a polynomial in f, to all frequencies."""

    order: int = 2

    def __post_init__(self) -> None:
        check_whole("order", self.order, 0)

    def fitter(self, frequencies: Floats) -> Fitter:
        """Fit d beside the polynomial."""
        if len(np.unique(frequencies)) < self.order + 3:
            raise TooShort
        polynomial = np.polynomial.legendre.legvander(4 * frequencies - 1, self.order)[:, 1:]
        memory = -2 * np.log(2 * np.sin(np.pi * frequencies))
        return _gamma_regression(np.column_stack([polynomial, memory]))


def _gamma_regression(regressors: Floats) -> Fitter:
    """Fit exponential ordinates whose log mean is linear; the last regressor's coefficient is d.

    With the intercept profiled out and the regressors X centred, the cost is the logarithm of
    the sum of I exp(-Xb), which is convex. A Newton step that would move the fit over a range r
    is shrunk to log(1 + r), and then always descends.
    """
    basis, triangle = np.linalg.qr(regressors - regressors.mean(axis=0))
    k, to_d = basis.shape[1], 1 / triangle[-1, -1]
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    ridge = 1e-12 * np.eye(k) / len(basis)

    def fit(ordinates: Floats) -> tuple[Floats, float]:
        coef = np.log(ordinates + 1e-30 * ordinates.max(axis=1, keepdims=True)) @ basis
        ratio = ordinates * np.exp(-coef @ basis.T)
        active = np.arange(len(coef))
        for _ in range(_MAX_ITER):
            ratio /= ratio.sum(axis=1, keepdims=True)
            mean = ratio @ basis
            hessian = (ratio @ products).reshape(-1, k, k) - mean[:, :, None] * mean[:, None, :]
            step = np.linalg.solve(hessian + ridge, mean[:, :, None])[:, :, 0]
            change = step @ basis.T
            fit_range = np.ptp(change, axis=1, keepdims=True) + 1e-300
            shrink = np.log1p(fit_range) / fit_range
            coef[active] += shrink * step
            continuing = column_squares(step.T) > _TOLERANCE**2
            active, ratio = (
                active[continuing],
                ratio[continuing] * np.exp(-shrink[continuing] * change[continuing]),
            )
            if not len(active):
                break
        coef[active] = np.nan
        return 0.5 + to_d * coef[:, -1], abs(to_d)

    return fit
