"""White and Matérn noise."""

from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._arrays import Floats
from ._base import Noise, Shapes


class White(Noise):
    """Independent noise. On its own it gives ordinary least squares.

    Parameters
    ----------
    variance : float, optional
        Estimated if None.
    """

    _may_be_smooth = False

    def __init__(self, variance: float | None = None) -> None:
        self.variance = variance

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        return np.eye(1, n)

    def _kernel_at(self, shapes: Shapes, lags: Floats) -> Floats:
        return np.eye(1, len(lags))

    def _density(self, f: Floats) -> Floats:
        return np.ones_like(f)


class Matern(Noise):
    r"""Noise with a Matérn covariance: smooth over short lags, uncorrelated over long ones.

    .. math:: \gamma(k) = \sigma^2 \frac{2^{1-\nu}}{\Gamma(\nu)} z^\nu K_\nu(z),
              \qquad z = \sqrt{2\nu} \, k / \ell

    Parameters
    ----------
    length_scale : float, optional
        The time scale ℓ, in samples, as in scikit-learn's Matérn kernel. If None, it is
        estimated between 0.1 and about the length of the record. At irregular times it is in
        the unit of `time`, or in days for dates.
    nu : float, optional
        The smoothness ν, up to 50. One half gives AR(1). If None, it is estimated between
        0.25 and 2.5.
    variance : float, optional
        The marginal variance σ². Estimated if None.

    Examples
    --------
    >>> from skwavelm.noise import Matern
    >>> Matern(length_scale=2.0, nu=0.5).autocovariance(3).round(3).tolist()
    [1.0, 0.607, 0.368]
    """

    bounds: ClassVar[dict[str, tuple[Any, ...]]] = {
        "length_scale": (0.1, np.inf, "log"),
        "nu": (0.25, 2.5, "log"),
    }

    def __init__(
        self,
        length_scale: float | None = None,
        *,
        nu: float | None = None,
        variance: float | None = None,
    ) -> None:
        self.length_scale = length_scale
        self.nu = nu
        self.variance = variance

    def _validate(self) -> None:
        super()._validate()
        self._check_between("length_scale", 0, np.inf)
        self._check_between("nu", 0, 50)

    def _search_range(self, name: str, span: int, stationary: bool) -> tuple[Any, ...]:
        low, high, scale = self.bounds[name]
        high = min(high, max(8, 2 ** span.bit_length()))
        if name == "length_scale" and self._step:  # some gaps are far below the typical one
            return low * self._step / 10, 100 * high * self._step, scale
        return low, high, scale

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        return self._with_trace(shapes, np.arange(n, dtype=float), 1e-11)

    def _kernel_at(self, shapes: Shapes, lags: Floats) -> Floats:
        smoothness = np.clip(2 * shapes["nu"][:, None] - 1, 0, 1)  # interpolation errs more
        return self._with_trace(shapes, lags, 1e-11 + 1e-8 * smoothness**2)

    def _with_trace(self, shapes: Shapes, lags: Floats, trace: Any) -> Floats:
        z = np.outer(np.sqrt(2 * shapes["nu"]) / shapes["length_scale"], lags * (self._step or 1))
        nu = np.broadcast_to(shapes["nu"][:, None], z.shape)
        live = (z > 0) & (z < 40 + 4 * nu)  # beyond this the covariance is below rounding
        z, nu = z[live], nu[live]
        gamma = np.zeros(live.shape)
        gamma[live] = 2 * (z / 2) ** nu * special.kv(nu, z) / special.gamma(nu)
        # Very smooth noise is singular in floating point without this trace of white noise.
        gamma *= 1 - trace
        gamma[:, 0] = 1
        return gamma
