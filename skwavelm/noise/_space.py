"""The set of noise models that a fit chooses from."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from .._arrays import Floats, chunks
from ._base import Noise, Shapes

_Self = TypeVar("_Self", bound="ModelSpace")


class ModelSpace(ABC):
    """Noise models indexed by rows of parameters, each known up to a positive scale.

    Attributes
    ----------
    span : int
        The number of lags that the record covers.
    nodes : ndarray of shape (n_nodes, n_parameters)
        The models that are tabulated.
    prior : ndarray of shape (n_nodes,)
        Their probabilities before the data are seen.
    trend_prior : ndarray of shape (n_nodes,) or None
        Their weights in tests of contrasts that rest on the slowest noise. If there are any, the
        last node is the slow noise that tells which contrasts do.
    is_single_model : bool
        Whether the user chose one kind of model, which the data may reject.
    n_free : int
        How many parameters, beside the scale, the data must determine.
    profiled : bool
        Whether the scale is estimated. If not, it is 1.
    may_be_smooth : bool
        Whether the models can have as little power at high frequencies as filtered data.
    """

    span: int
    nodes: Floats
    prior: Floats
    is_single_model: bool
    n_free: int
    profiled: bool
    may_be_smooth = False
    trend_prior: Floats | None = None
    _lags: Floats | None = None

    def at(self: _Self, lags: Floats | None) -> _Self:
        """Return the same models with their covariance at these real lags, not at 0, 1, 2..."""
        space = copy.copy(self)
        space._lags = lags
        return space

    def _kernel_of(self, part: Noise, shapes: Shapes, n: int) -> Floats:
        if self._lags is None:
            return part._kernel(shapes, n)
        return part._kernel_at(shapes, self._lags)

    @abstractmethod
    def covariance(self, params: Floats, n: int) -> Floats:
        """Return each model's (generalised) autocovariance at n lags."""

    @abstractmethod
    def variance(self, params: Floats) -> Floats:
        """Return each model's marginal variance, infinite if it is not stationary."""

    @abstractmethod
    def project(self, lag_sums: Floats) -> Floats:
        """Return ``covariance(nodes, n) @ lag_sums.T`` without holding the first factor."""

    @abstractmethod
    def model(self, params: Floats, scale: float) -> Noise:
        """Return one row of parameters as a fully given model."""

    def n_fitted(self, params: Floats) -> Floats:
        """Return how many parameters, beside the scale, were fitted for each model."""
        return np.full(len(params), float(self.n_free))

    def hurst(self, params: Floats) -> Floats | None:
        """Return the largest Hurst exponent among the parts, or None without long memory."""
        return None

    def innovation_var(self, params: Floats) -> Floats | None:
        """Return the innovation variance, or None if the model has no such parameter."""
        return None

    def hurst_at_bound(self, params: Floats) -> Floats:
        """Return +1 or -1 where the estimated Hurst exponent is at an end of its range."""
        return np.zeros(len(params))

    def reported_variance(self, params: Floats, centring: Callable[[], Floats]) -> Floats:
        """Return the marginal variance, or where there is none the variance about the mean.

        `centring` gives the lag sums of the record's mean square about its mean.
        """
        variance = self.variance(params)
        unbounded = np.flatnonzero(np.isinf(variance))
        if len(unbounded):
            sums = centring()
            for part in chunks(len(unbounded), len(sums)):
                variance[unbounded[part]] = (
                    self.covariance(params[unbounded[part]], len(sums)) @ sums
                )
        return variance
