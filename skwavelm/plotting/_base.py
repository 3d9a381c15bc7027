"""What the displays share: one target of a fitted model, and drawing on axes."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, unmask
from .._estimators._base import BaseRegressor
from .._extras import require
from .._problem._timeline import Timeline, order_rows
from .._problem._weights import read_weights
from .._solvers._fit import Status
from ..noise._family import Family

_Self = TypeVar("_Self", bound="Display")
_Check = TypeVar("_Check", bound="NoiseDisplay")

DATA, MODEL, BAND = "C0", "C1", "0.88"


class Target:
    """One target of a fitted regressor, on the given rows.

    Attributes
    ----------
    model : BaseRegressor
        A shallow copy of the regressor that does no work on the other targets.
    y, time : array-like
        As given; of a DataArray, its bare values with time down the rows, and its times.
    rows : ndarray of int
        The input rows in time order, holes included.
    weights : float or ndarray
        Theirs, in that order.
    """

    def __init__(
        self,
        model: BaseRegressor,
        X: ArrayLike,
        y: ArrayLike,
        index: int,
        time: ArrayLike | None,
        runs: ArrayLike | None,
        sample_weight: ArrayLike | None,
        y_std: ArrayLike | None = None,
    ) -> None:
        require_regressor(model)
        self.noise = model.noise_model(index)
        status = np.full_like(model._fit.status, Status.UNFITTED)
        status[index] = Status.OK
        self.model = copy.copy(model)
        self.model._fit = dataclasses.replace(model._fit, status=status)
        self.y, self.time = y, time = model._unlabelled(y, time)
        self.model._grid, y_std = None, model._like_y(y_std)
        self._index, self._data, self._order = (
            index,
            (X, y),
            {"time": time, "runs": runs, "sample_weight": sample_weight, "y_std": y_std},
        )
        self.layout = model._fit.layout
        self._raw = self.column(self.call("residuals"))
        self.rows, self._timeline, _, _ = order_rows(
            len(self._raw), time, runs, model._fit.layout.step
        )
        weights = read_weights(sample_weight, len(self._raw))
        self.weights: Any = (
            model._fit.layout.typical_weight if weights is None else weights[self.rows]
        )

    def call(self, method: str, **options: Any) -> Any:
        """Call one of the regressor's methods on the rows."""
        return getattr(self.model, method)(*self._data, **self._order, **options)

    def column(self, values: ArrayLike) -> Floats:
        """Pick this target from an array shaped like y."""
        array = np.asarray(unmask(values))
        return array.reshape(len(array), -1)[:, self._index].astype(float)

    def entry(self, values: ArrayLike) -> Floats:
        """Pick this target's numbers from a fitted attribute or a field of a result."""
        return np.asarray(values).reshape(len(self.model._fit.status), -1)[self._index]

    @property
    def residuals(self) -> Floats:
        """The residuals in time order, with NaN in the holes."""
        return self._raw[self.rows]

    @property
    def scaled(self) -> Floats:
        """The residuals times the roots of their weights: what the noise model describes."""
        return self.residuals * np.sqrt(self.weights)

    @cached_property
    def whitened(self) -> Floats:
        """The whitened residuals in time order, with NaN in the holes and in spike rows."""
        return self.column(self.call("residuals", whiten=True))[self.rows]

    def timeline(self, values: Floats | None = None) -> Timeline:
        """Return the timeline of all rows, or of those where `values` is not NaN."""
        return self._timeline if values is None else self._timeline.subset(~np.isnan(values))

    @property
    def is_stationary(self) -> bool:
        """Whether the noise has a finite variance, so that the level is determined."""
        return bool(np.isfinite(Family(self.noise, 1, False).variance(np.empty((1, 0)))[0]))

    def covariance(self, n: int) -> Floats:
        """Return the fitted autocovariance; the generalised one for non-stationary noise."""
        gamma, layout = Family(self.noise, n, False).covariance(np.empty((1, 0)), n)[0], self.layout
        if layout.timeline.error_var is not None:
            gamma[0] += layout.timeline.of_targets([self._index]).error_var.mean()  # type: ignore[union-attr]
        return gamma


def require_regressor(model: object) -> None:
    """Refuse an estimator that has no noise model."""
    if not isinstance(model, BaseRegressor):
        raise TypeError(
            "The displays need a regressor with a noise model and tests, such as WLSRegressor; "
            f"got {type(model).__name__}. Of a pipeline, pass the last step and the transformed "
            "X. To check a FilteredRegressor, use its diagnostics method."
        )


class Display(ABC):
    """Numbers that can draw themselves.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    """

    def plot(self: _Self, ax: Any = None) -> _Self:
        """Draw on the given axes, without touching pyplot, or else in a new pyplot figure."""
        if ax is None:
            _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
        self._draw(ax)
        ax.legend(fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...


class NoiseDisplay(Display):
    """A check of one target's noise model."""

    @classmethod
    def from_estimator(
        cls: type[_Check],
        model: BaseRegressor,
        X: ArrayLike,
        y: ArrayLike,
        *,
        target: int = 0,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        ax: Any = None,
    ) -> _Check:
        """Work out the figure for a fitted regressor, and draw it.

        Parameters
        ----------
        model : regressor
            A fitted regressor with a noise model and tests, such as `WLSRegressor`.
        X, y : array-like
            Rows with the same columns as in ``fit``: the training data or new data.
        target : int, default=0
            The index of the column of y to show.
        time, runs, sample_weight, y_std : array-like, optional
            As in ``fit``.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        display
        """
        return cls._measure(Target(model, X, y, target, time, runs, sample_weight, y_std)).plot(ax)

    @classmethod
    @abstractmethod
    def _measure(cls: type[_Check], target: Target) -> _Check: ...
