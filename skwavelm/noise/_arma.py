"""Autoregressive and moving-average noise."""

from numbers import Integral

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from .._arrays import Floats
from ._base import Noise, Shapes
from ._durbin import error_filter

# Partial autocorrelations are searched up to the tanh of these: 0.9993 and 0.96.
_REACH = {"ar": 4.0, "coef": 4.0, "ma": 2.0}
_FASTEST_DECAY = 600.0


class _Rational(Noise):
    """A model whose spectrum is a ratio of polynomials."""

    _amplitude_name = "innovation_var"
    _may_be_smooth = False

    def _orders(self) -> dict[str, object]:
        """Give the order that was asked for each polynomial, the autoregressive one first."""
        raise NotImplementedError

    def _sizes(self) -> dict[str, int]:
        sizes = {}
        for name, order in self._orders().items():
            if order is not None and not (isinstance(order, Integral) and int(order) >= 0):
                raise ValueError(f"An order must be a whole number, 0 or more; got {order!r}.")
            asked = None if order is None else int(order)
            if getattr(self, name) is None:
                sizes[name] = 1 if asked is None else asked
                continue
            sizes[name] = np.size(getattr(self, name))
            if asked not in (None, sizes[name]):
                raise ValueError(
                    f"{name} has {sizes[name]} coefficients but its order is {asked}. "
                    "Leave out one of the two."
                )
        return sizes

    def _validate(self) -> None:
        super()._validate()
        for name in self._sizes():
            if getattr(self, name) is None:
                continue
            coef = np.atleast_1d(np.asarray(getattr(self, name), dtype=float))
            if coef.ndim > 1 or not np.isfinite(coef).all():
                raise ValueError(f"{name} must be a list of finite numbers; got {coef!r}.")
            if name != "ma" and (np.abs(np.roots(np.r_[1, -coef])) >= 1).any():
                raise ValueError(
                    f"{name}={coef.tolist()} is not stationary. For a random walk use "
                    "ARFIMA(d=1); to estimate p coefficients, pass order= instead."
                )

    def _free(self) -> list[str]:
        sizes = self._sizes()
        return [name for name in sizes if getattr(self, name) is None for _ in range(sizes[name])]

    def _natural(self, unit: Floats, span: int, stationary: bool) -> Floats:
        """Return partial autocorrelations: near a unit root, coefficients lose their digits."""
        if self._step:  # the time scale -1 / log(coef), from 1/600 of a step to 100 spans
            return np.exp(-_FASTEST_DECAY * (100 * span * _FASTEST_DECAY) ** -unit)
        return np.tanh(np.array([_REACH[name] for name in self._free()]) * (2 * unit - 1))

    def _coordinates(self, values: Floats, span: int, stationary: bool) -> Floats:
        if self._step:
            return np.log(-_FASTEST_DECAY / np.log(values)) / np.log(100 * span * _FASTEST_DECAY)
        return (np.arctanh(values) / [_REACH[name] for name in self._free()] + 1) / 2

    def _has_real_lags(self) -> bool:
        sizes = list(self._sizes().values())
        if sizes not in ([1], [1, 0]):
            return False
        return bool(self._free()) or bool(_polynomials(self._given_shapes())[0][0, 0] >= 0)

    def _kernel_at(self, shapes: Shapes, lags: Floats) -> Floats:
        """Continue AR(1) as an exponential, and AR(2) with complex roots as a damped cosine."""
        ar, (variance, lag_one) = _polynomials(shapes)[0], self._kernel(shapes, 2).T[:, :, None]
        if ar.shape[1] == 1:
            return variance * ar**lags
        radius = np.sqrt(-ar[:, 1:])
        angle = np.arccos(ar[:, :1] / (2 * radius))
        sine = (lag_one / (variance * radius) - np.cos(angle)) / np.sin(angle)
        waves = np.cos(angle * lags) + sine * np.sin(angle * lags)
        return variance * (radius**lags * waves + 1e-7 * (lags == 0))

    def _decode(self, unit: Floats, span: int, stationary: bool) -> Shapes:
        owner, partials = np.array(self._free(), dtype=str), self._natural(unit, span, stationary)
        shapes = {}
        for name, size in self._sizes().items():
            if getattr(self, name) is None:
                taps = error_filter(partials[:, owner == name])
                shapes[name] = taps[:, 1:] if name == "ma" else -taps[:, 1:]
            else:
                shapes[name] = np.full((len(unit), size), getattr(self, name), dtype=float)
        return shapes

    def _kernel(self, shapes: Shapes, n: int) -> Floats:
        ar, ma = _polynomials(shapes)
        q = ma.shape[1] - 1
        inner = _ar_autocovariance(ar, n + q)
        gamma = np.zeros((len(ar), n))
        for shift in range(-q, q + 1):
            weight = (ma[:, abs(shift) :] * ma[:, : q + 1 - abs(shift)]).sum(axis=1)
            gamma += weight[:, None] * inner[:, np.abs(np.arange(n) + shift)]
        return gamma

    def _gain(self, shapes: Shapes) -> Floats:
        return self._kernel(shapes, 1)[:, 0]

    def _density(self, f: Floats) -> Floats:
        ar, ma = _polynomials(self._given_shapes())
        z = np.exp(-2j * np.pi * f)
        return np.abs(polynomial.polyval(z, ma[0]) / polynomial.polyval(z, np.r_[1, -ar[0]])) ** 2


class AR(_Rational):
    r"""Stationary autoregressive noise.

    .. math:: \varepsilon_t = \phi_1 \varepsilon_{t-1} + \dots + \phi_p \varepsilon_{t-p} + \eta_t

    Parameters
    ----------
    coef : float or sequence of float, optional
        The coefficients φ. Estimated if None.
    order : int, optional
        How many coefficients to estimate; 1 by default.
    innovation_var : float, optional
        The variance of η. Estimated if None.

    Examples
    --------
    >>> from skwavelm.noise import AR
    >>> AR(0.5, innovation_var=0.75).autocovariance(3).round(3).tolist()
    [1.0, 0.5, 0.25]
    """

    def __init__(
        self,
        coef: ArrayLike | None = None,
        *,
        order: int | None = None,
        innovation_var: float | None = None,
    ) -> None:
        self.coef = coef
        self.order = order
        self.innovation_var = innovation_var

    def _orders(self) -> dict[str, object]:
        return {"coef": self.order}


class ARMA(_Rational):
    r"""Stationary autoregressive moving-average noise.

    .. math:: \varepsilon_t = \sum_i \phi_i \varepsilon_{t-i} + \eta_t + \sum_j \theta_j \eta_{t-j}

    Parameters
    ----------
    ar, ma : float or sequence of float, optional
        The coefficients φ and θ. Each is estimated if None.
    order : (int, int), optional
        How many of each to estimate; (1, 1) by default.
    innovation_var : float, optional
        The variance of η. Estimated if None.

    Examples
    --------
    >>> from skwavelm.noise import ARMA
    >>> ARMA(ar=[], ma=[0.5]).autocovariance(3).tolist()
    [1.25, 0.5, 0.0]
    """

    def __init__(
        self,
        ar: ArrayLike | None = None,
        ma: ArrayLike | None = None,
        *,
        order: tuple[int, int] | None = None,
        innovation_var: float | None = None,
    ) -> None:
        self.ar = ar
        self.ma = ma
        self.order = order
        self.innovation_var = innovation_var

    def _orders(self) -> dict[str, object]:
        order = (None, None) if self.order is None else self.order
        if np.shape(np.asarray(order)) != (2,):
            raise ValueError(f"order must be a pair (p, q); got {self.order!r}.")
        return {"ar": order[0], "ma": order[1]}


def _polynomials(shapes: Shapes) -> tuple[Floats, Floats]:
    """Return the autoregressive coefficients, and the moving-average ones after a leading 1."""
    ar = shapes["coef"] if "coef" in shapes else shapes["ar"]
    ma = shapes.get("ma", np.empty((len(ar), 0)))
    return ar, np.hstack([np.ones((len(ar), 1)), ma])


def _ar_autocovariance(coef: Floats, n: int) -> Floats:
    """Solve the Yule–Walker equations for the first lags, then double their number."""
    models, p = coef.shape
    lags = np.arange(p + 1)
    system = np.tile(np.eye(p + 1), (models, 1, 1))
    for j in range(p):
        system[:, lags, np.abs(lags - j - 1)] -= coef[:, j, None]
    gamma = np.linalg.solve(system, np.eye(p + 1, 1)[None])[:, :, 0]
    if p == 0:
        return np.pad(gamma, ((0, 0), (0, n - 1)))
    # Column k of `states` holds lags k, k - 1, ..., k - p + 1; `leap` advances them all.
    leap = np.tile(np.eye(p, k=-1), (models, 1, 1))
    leap[:, 0] = coef
    states = gamma[:, :p, None]
    while states.shape[2] < n:
        states = np.concatenate([states, leap @ states[:, :, : n - states.shape[2]]], axis=2)
        leap = leap @ leap
    return states[:, 0]
