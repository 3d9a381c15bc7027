"""The two long-memory models: fractional Gaussian noise and fractional integration."""

import functools
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from .._arrays import IN_CACHE, Floats, chunks
from ._base import Noise, Shapes

_NEAR_LAGS = 64
#: From this lag on, a polynomial through a few points of each stretch is exact to rounding.
_FAR_LAGS, _STRETCH, _POINTS = 8192, 256, 8


def _fgn_kernel(hurst: tuple[float, ...], n: int) -> Floats:
    power = 2 * np.array(hurst)[:, None]
    gamma = np.empty((len(power), n))
    near = np.arange(min(n, _NEAR_LAGS), dtype=float)
    gamma[:, :_NEAR_LAGS] = ((near + 1) ** power + np.abs(near - 1) ** power) / 2 - near**power
    terms = special.binom(power, [2, 4, 6, 8])

    def at(lags: Floats) -> Floats:
        """Sum the binomial series, which does not cancel at long lags as the difference does."""
        series = terms @ np.vander(1 / (lags * lags), 4, increasing=True).T
        return series * np.exp((power - 2) * np.log(lags))

    for part in chunks(min(n, _FAR_LAGS) - len(near), len(power), IN_CACHE):
        gamma[:, _NEAR_LAGS:][:, part] = at(np.arange(part.start, part.stop) + float(_NEAR_LAGS))
    if n > _FAR_LAGS:
        points, spread = _interpolation()
        values = at(np.add.outer(np.arange(_FAR_LAGS, n, _STRETCH), points).ravel())
        for own, row in zip(values, gamma, strict=True):
            row[_FAR_LAGS:] = (own.reshape(-1, _POINTS) @ spread).ravel()[: n - _FAR_LAGS]
    return gamma


@functools.cache
def _interpolation() -> tuple[Floats, Floats]:
    """Return Chebyshev points on a stretch, and the map from values there to all of its lags."""
    points, lags = chebyshev.chebpts1(_POINTS), np.linspace(-1, 1, _STRETCH)
    known, wanted = (chebyshev.chebvander(x, _POINTS - 1).T for x in (points, lags))
    return (points + 1) * (_STRETCH - 1) / 2, np.linalg.solve(known, wanted)


_remembered = functools.lru_cache(8)(_fgn_kernel)


class FGN(Noise):
    r"""Fractional Gaussian noise, the increments of fractional Brownian motion.

    .. math:: \gamma(k) = \tfrac{\sigma^2}{2} (|k+1|^{2H} - 2|k|^{2H} + |k-1|^{2H})

    Parameters
    ----------
    hurst : float, optional
        The Hurst exponent H, between 0 and 1. One half is white noise; above it the noise is
        persistent. If None, it is estimated between 0.02 and 0.99.
    variance : float, optional
        The marginal variance σ². Estimated if None.

    Examples
    --------
    >>> from skwavelm.noise import FGN
    >>> FGN(hurst=0.8).autocovariance(3).round(3).tolist()
    [1.0, 0.516, 0.368]
    """

    bounds: ClassVar[dict[str, tuple[Any, ...]]] = {"hurst": (0.02, 0.99)}
    _may_be_smooth = False

    def __init__(self, hurst: float | None = None, *, variance: float | None = None) -> None:
        self.hurst = hurst
        self.variance = variance

    def _validate(self) -> None:
        super()._validate()
        self._check_between("hurst", 0, 1)

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        hurst = tuple(shapes["hurst"].tolist())
        # Cross-validation asks for the same small table in every fold.
        small = len(hurst) > 1 and len(hurst) * n <= 2**17
        return _remembered(hurst, n).copy() if small else _fgn_kernel(hurst, n)

    def _search_range(self, name: str, span: int, stationary: bool) -> tuple[Any, ...]:
        low, high = self.bounds[name]
        return 0.5 if self._step else low, high

    def _has_real_lags(self) -> bool:
        return self.hurst is None or self.hurst >= 0.5

    def _kernel_at(self, shapes: Shapes, lags: Floats) -> Floats:
        """Take ARFIMA's correlation: increments over a step would overlap at closer times."""
        gamma = ARFIMA()._kernel_at({"d": shapes["hurst"] - 0.5}, lags)
        return gamma / gamma[:, :1]

    def _hurst(self, shapes: Shapes) -> Floats:
        return shapes["hurst"]

    def _density(self, f: Floats) -> Floats:
        hurst = self._given_shapes()["hurst"][0]
        s = 2 * hurst + 1
        aliases = np.sin(np.pi * f) ** 2 * (special.zeta(s, 1 + f) + special.zeta(s, 1 - f))
        direct = (np.pi * np.sinc(f)) ** 2 * f ** (2 - s)
        return 4 * fgn_constant(hurst) / (2 * np.pi) ** s * (direct + aliases)


def fgn_constant(hurst: Any) -> Any:
    """Return c in the low-frequency spectrum c |2πf|^(1 - 2H) of unit-variance fGn."""
    return np.sin(np.pi * hurst) * special.gamma(2 * hurst + 1)


def _first_drop(d: Floats) -> Floats:
    """Return half the variance of a step of ARFIMA noise with unit innovations."""
    return special.gamma(3 - 2 * d) / special.gamma(2 - d) ** 2 / 2


class ARFIMA(Noise):
    r"""Fractionally integrated white noise, ARFIMA(0, d, 0), also called power-law noise.

    .. math:: (1 - B)^d \varepsilon_t = \eta_t, \qquad S(f) = \sigma^2 |2 \sin \pi f|^{-2d}

    Parameters
    ----------
    d : float, optional
        The order of integration, between -1/2 and 3/2; the Hurst exponent is d + 1/2. Flicker
        noise has d = 1/2 and a random walk d = 1. If None, it is estimated between -0.48
        and 1.46.
    innovation_var : float, optional
        The variance σ² of η. Estimated if None.

    Notes
    -----
    From d = 1/2 up the noise is not stationary: it has no mean, no marginal variance and no
    autocovariance. A regression then needs only the variance of differences (the generalised
    covariance), and identifies everything but the level. The design must hold a level for each
    run; if it does not, d is estimated up to 0.499 only. `sample` starts such a series from zero.

    Examples
    --------
    >>> from skwavelm.noise import ARFIMA
    >>> ARFIMA(d=0.25).autocovariance(3).round(3).tolist()
    [1.18, 0.393, 0.281]
    """

    bounds: ClassVar[dict[str, tuple[Any, ...]]] = {"d": (-0.48, 1.46)}
    _may_be_smooth = False
    _amplitude_name = "innovation_var"

    def __init__(self, d: float | None = None, *, innovation_var: float | None = None) -> None:
        self.d = d
        self.innovation_var = innovation_var

    def _validate(self) -> None:
        super()._validate()
        self._check_between("d", -0.5, 1.5)

    def _search_range(self, name: str, span: int, stationary: bool) -> tuple[Any, ...]:
        low, high = self.bounds[name]
        return 0.0 if self._step else low, 0.499 if stationary else high

    def _has_real_lags(self) -> bool:
        return self.d is None or self.d >= 0

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        d = shapes["d"][:, None]
        # The drop from each lag to the next is finite on both sides of d = 1/2.
        k = np.arange(1, n)
        drops = (k - 2 + d) / np.where(k > 1, k - d, 1)
        drops[:, :1] = _first_drop(d)
        variogram = np.zeros((len(d), n))
        np.cumsum(np.cumprod(drops, axis=1), axis=1, out=variogram[:, 1:])
        return self._variance(shapes, n) - variogram

    def _kernel_at(self, shapes: Shapes, lags: Floats) -> Floats:
        """Continue the variogram, which is linear in Γ(k + d) / Γ(k + 1 - d), to real lags k."""
        d = np.maximum(shapes["d"][:, None], 1e-12)
        flicker = np.abs(d - 0.5) < 1e-6
        rise = special.poch(lags + 1 - d, 2 * d - 1) - special.gamma(d) * special.rgamma(1 - d)
        rise *= special.gamma(2 - d) / special.gamma(d) / np.where(flicker, 1, 2 * d - 1)
        rise = np.where(flicker, (special.digamma(lags + 0.5) - special.digamma(0.5)) / 2, rise)
        return self._variance(shapes, int(lags[-1]) + 2) - _first_drop(d) * rise * (lags > 0)

    def _variance(self, shapes: Shapes, n: int) -> Floats:
        d = shapes["d"][:, None]
        first = _first_drop(d)
        # Any constant serves as the variance of non-stationary noise, since a fitted level
        # removes it. This one is large enough to keep n lags positive definite: it exceeds
        # the variogram at the next power of two, by a factor that grows towards d = 3/2.
        reach = np.log(2) * int(n).bit_length()
        stand_in = (
            2 * first * (1 + reach * special.exprel((2 * d - 1) * reach)) * (1 + 1 / (1.5 - d))
        )
        variance = self._gain(shapes)[:, None]
        return np.where(np.isfinite(variance), variance, stand_in)

    def _gain(self, shapes: Shapes) -> Floats:
        stationary = shapes["d"] < 0.5 - 1e-7
        d = np.where(stationary, shapes["d"], 0)
        return np.where(stationary, special.gamma(1 - 2 * d) / special.gamma(1 - d) ** 2, np.inf)

    def _hurst(self, shapes: Shapes) -> Floats:
        return shapes["d"] + 0.5

    def _density(self, f: Floats) -> Floats:
        return (2 * np.sin(np.pi * f)) ** (-2 * self._given_shapes()["d"][0])

    def _draw(self, n: int, size: int, rng: np.random.Generator) -> Floats:
        shapes = self._given_shapes()
        if np.isfinite(self._gain(shapes)[0]):
            return super()._draw(n, size, rng)
        increments = ARFIMA(max(shapes["d"][0] - 1, 1e-9 - 0.5), innovation_var=self.innovation_var)
        return np.cumsum(increments._draw(n, size, rng), axis=0)
