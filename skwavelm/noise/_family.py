"""A noise model with free parameters, laid out on the unit cube for fitting."""

import functools
import itertools
import operator
from typing import Any

import numpy as np

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from .._findings import DataError
from ._base import Noise, Shapes
from ._space import ModelSpace

#: Nodes along each axis, by the number of free parameters. Splines fill in between them.
_NODES_PER_AXIS = (1, 98, 33, 15, 9, 6, 5)
_LOG_RATIO_REACH = 16.0


class Family(ModelSpace):
    """Every model that `noise` allows, one per point of the unit cube.

    The cube has an axis for each free shape parameter, then one for each free amplitude that is
    not the overall scale: the logarithm of its ratio to a reference amplitude.

    Parameters
    ----------
    noise : Noise
        The model, with its free parameters left as None.
    span : int
        The number of lags that the record covers.
    stationary : bool
        Whether to search stationary models only, because the design fits no level.
    step : float, optional
        For irregular times, their typical gap in the unit of `time`.
    """

    is_single_model = True

    def __init__(
        self, noise: Noise, span: int, stationary: bool, step: float | None = None
    ) -> None:
        self.span = span
        self._stationary = stationary
        self._parts = tuple(part._timed(step) for part in noise.components)
        for part in self._parts:
            part._validate()
        self.may_be_smooth = all(part._may_be_smooth for part in self._parts)
        edges = np.cumsum([0] + [len(part._free()) for part in self._parts])
        self._axes = [slice(*pair) for pair in itertools.pairwise(edges)]
        fixed = [part._amplitude for part in self._parts if part._amplitude is not None]
        free = [i for i, part in enumerate(self._parts) if part._amplitude is None]
        self.profiled = not fixed
        self._reference = float(np.mean(fixed)) if fixed else 1.0
        self._ratios = free[1:] if self.profiled else free
        self.n_free = int(edges[-1]) + len(self._ratios)
        if self.n_free >= len(_NODES_PER_AXIS):
            raise ValueError(
                f"{noise!r} has {self.n_free} free parameters beside its scale, and at most "
                f"{len(_NODES_PER_AXIS) - 1} can be estimated. Fix some of them."
            )
        self.shape = (_NODES_PER_AXIS[self.n_free],) * self.n_free
        self.nodes = _lattice(self.shape)
        self.prior = np.full(len(self.nodes), 1 / len(self.nodes))
        if stationary and np.isinf(self.variance(self.nodes)).any():
            raise DataError(
                f"{noise!r} is not stationary, so each run needs a level of its own in the "
                "design, and a restricted likelihood.",
                kind="not_stationary",
                remedy={
                    "python": 'Use fit_intercept=True and method="reml".',
                    "command": "Keep the intercept, and use --method wls.",
                },
            )

    def covariance(self, params: Floats, n: int) -> Floats:
        """Return each model's (generalised) autocovariance at n lags."""
        terms = (
            a[:, None] * self._kernel_of(part, shapes, n) for part, shapes, a in self._split(params)
        )
        return functools.reduce(operator.add, terms)

    def variance(self, params: Floats) -> Floats:
        """Return each model's marginal variance, infinite if it is not stationary."""
        return np.sum([a * part._gain(shapes) for part, shapes, a in self._split(params)], axis=0)

    def project(self, lag_sums: Floats) -> Floats:
        """Evaluate each part on its own axes only, then add the parts over the whole lattice."""
        n = lag_sums.shape[1]
        total = np.zeros((*self.shape, len(lag_sums)))
        amplitudes = self._amplitudes(self.nodes)
        for part, axes, amplitude in zip(self._parts, self._axes, amplitudes, strict=True):
            own = _lattice(self.shape[axes])
            table = np.vstack(
                [
                    self._kernel_of(part, part._decode(own[rows], self.span, self._stationary), n)
                    @ lag_sums.T
                    for rows in chunks(len(own), n, MEMORY_BUDGET)
                ]
            )
            axis_sizes = [1] * self.n_free
            axis_sizes[axes] = self.shape[axes]
            total += amplitude.reshape(*self.shape, 1) * table.reshape(*axis_sizes, -1)
        return total.reshape(len(self.nodes), -1)

    def model(self, params: Floats, scale: float) -> Noise:
        """Return one row of parameters as a fully given model."""
        parts = (
            p._with(shapes, 0, float(scale * a[0])) for p, shapes, a in self._split(params[None])
        )
        return functools.reduce(operator.add, parts)

    def hurst(self, params: Floats) -> Floats | None:
        """Return the largest Hurst exponent among the parts, or None without long memory."""
        found = [part._hurst(shapes) for part, shapes in self._shapes(params)]
        exponents = [hurst for hurst in found if hurst is not None]
        return np.max(exponents, axis=0) if exponents else None

    def innovation_var(self, params: Floats) -> Floats | None:
        """Return the innovation variance, if exactly one part has such a parameter."""
        found = [a for p, _, a in self._split(params) if p._amplitude_name == "innovation_var"]
        return found[0] if len(found) == 1 else None

    def hurst_at_bound(self, params: Floats) -> Floats:
        """Return +1 or -1 where the estimated Hurst exponent is at an end of its range."""
        hurst, tabulated = self.hurst(params), self.hurst(self.nodes)
        if hurst is None or tabulated is None or np.ptp(tabulated) == 0:
            return np.zeros(len(params))
        # Beside other parts, a low H only means that the long-memory part is not needed.
        low = (hurst < tabulated.min() + 1e-4) & (len(self._parts) == 1)
        low &= not self._parts[0]._step  # at irregular times the range ends at white noise
        return (hurst > tabulated.max() - 1e-4) - low.astype(float)

    def natural(self, params: Floats) -> Floats:
        """Return what each coordinate stands for: a shape parameter, or a relative amplitude."""
        pairs = zip(self._parts, self._axes, strict=True)
        shapes = [p._natural(params[:, axes], self.span, self._stationary) for p, axes in pairs]
        return np.hstack([*shapes, self._amplitudes(params)[self._ratios].T])

    def coordinates(self, values: Floats) -> Floats:
        """Undo `natural`."""
        pairs = zip(self._parts, self._axes, strict=True)
        shapes = [p._coordinates(values[:, axes], self.span, self._stationary) for p, axes in pairs]
        log_ratio = np.log(values[:, self._axes[-1].stop :] / self._reference)
        ratios = np.arcsinh(log_ratio * np.sinh(2) / _LOG_RATIO_REACH) / 4 + 0.5
        params = np.hstack([*shapes, ratios])
        inside = np.clip(params, 0, 1)
        return np.where(np.abs(params - inside) < 1e-9, inside, params)

    def nearest_node(self, params: Floats) -> Ints:
        """Return the number of the node that is nearest to each point."""
        size = max(self.shape, default=1)
        steps = np.rint(np.clip(params, 0, 1) * (size - 1)).astype(np.intp)
        return steps @ size ** np.arange(self.n_free)[::-1]

    def to_record(self) -> dict[str, Any]:
        """Return what is stored of the family."""
        return {"parts": self._parts, "span": self.span, "stationary": self._stationary}

    @classmethod
    def from_record(cls, parts: tuple[Noise, ...], span: int, stationary: bool) -> "Family":
        """Lay a stored family out on today's cube."""
        return cls(functools.reduce(operator.add, parts), span, stationary)

    def _split(self, params: Floats) -> list[tuple[Noise, Shapes, Floats]]:
        """Return each part with its shape parameters and amplitudes."""
        pairs = zip(self._shapes(params), self._amplitudes(params), strict=True)
        return [(part, shapes, amplitude) for (part, shapes), amplitude in pairs]

    def _shapes(self, params: Floats) -> list[tuple[Noise, Shapes]]:
        return [
            (part, part._decode(params[:, axes], self.span, self._stationary))
            for part, axes in zip(self._parts, self._axes, strict=True)
        ]

    def _amplitudes(self, params: Floats) -> Floats:
        amplitudes = np.outer([p._given_amplitude() for p in self._parts], np.ones(len(params)))
        if not self._ratios:
            return amplitudes
        # The stretch puts most nodes where the parts are of similar size.
        centred = 2 * params[:, self.n_free - len(self._ratios) :].T - 1
        log_ratio = _LOG_RATIO_REACH * np.sinh(2 * centred) / np.sinh(2)
        amplitudes[self._ratios] = self._reference * np.exp(log_ratio)
        return amplitudes


def _lattice(shape: tuple[int, ...]) -> Floats:
    """List the points of a regular lattice on the unit cube, last axis fastest."""
    count = int(np.prod(shape))
    return np.indices(shape).reshape(len(shape), count).T / (np.array(shape) - 1.0)
