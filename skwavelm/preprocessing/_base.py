"""Input checks, runs and holes, written once for every transformer that works along time."""

import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted

from .._arrays import Floats, unmask
from .._problem._clock import Step
from .._problem._labels import check_labels
from .._problem._timeline import Run, Timeline, order_rows
from ..exceptions import UnfilteredTargetWarning
from ._checks import check_complete, require_finite

_Self = TypeVar("_Self", bound="BaseFilter")
TIME_AND_RUNS = {"time": True, "runs": True}


class BaseFilter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, metaclass=ABCMeta):
    """A linear map along time, applied to each run of each column."""

    __metadata_request__fit: ClassVar[dict[str, bool]] = TIME_AND_RUNS
    __metadata_request__transform: ClassVar[dict[str, bool]] = TIME_AND_RUNS

    @abstractmethod
    def _learn(self, X: Floats, timeline: Timeline) -> None:
        """Check the options, and fit whatever the map depends on."""

    @abstractmethod
    def _forward(self, values: Floats, run: Run) -> Floats:
        """Map the rows of one run, given in time order."""

    def _shared(self, values: Floats, run: Run) -> Floats:
        """Map any number of columns alike, linearly and in their own units."""
        return self._forward(values, run)

    def fit(
        self: _Self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> _Self:
        """Fit the transformer to the columns of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Series, with time down the rows.
        y : array-like, optional
            Not used, and not filtered. A continuous one gives an `UnfilteredTargetWarning`.
        time : array-like of shape (n_samples,), optional
            A number or date for each row, on a regular grid that may have holes. By default
            the rows are taken as consecutive.
        runs : array-like of shape (n_samples,), optional
            A label for each row. Runs are transformed apart.

        Returns
        -------
        self
        """
        self.__dict__.pop("_step", None)
        values = check_complete(self, X, reset=True)
        rows, timeline, _, step = order_rows(len(values), time, runs)
        self._fit_ordered(values[rows] if (np.diff(rows) < 0).any() else values, timeline, step)
        if _is_continuous(y):
            warning = UnfilteredTargetWarning(
                f"{type(self).__name__} filters X but not y, which biases a regression that "
                "follows it.",
                kind="unfiltered_target",
                remedy="To filter both use FilteredRegressor, or pass a HighPassFilter as drift= "
                "to a skwavelm regressor.",
            )
            warnings.warn(warning, stacklevel=2)
        return self

    def transform(
        self, X: ArrayLike, *, time: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Floats:
        """Return X transformed, in its own shape. Any length will do; the rest is as in `fit`."""
        check_is_fitted(self)
        check_labels(3, time, runs, X=X)
        return self._by_run(self._forward, check_complete(self, X, reset=False), time, runs)

    def fit_transform(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> Floats:
        """Fit to X and transform it, with the same `time` and `runs`."""
        return self.fit(X, y, time=time, runs=runs).transform(X, time=time, runs=runs)

    def _fit_ordered(self, X: Floats, timeline: Timeline, step: Step | None) -> None:
        """Fit to checked rows that are in time order."""
        self._validate_params()
        self._learn(X, timeline)
        self.n_features_in_, self._step = X.shape[1], step

    def _by_run(
        self,
        operation: Callable[[Floats, Run], Floats],
        X: Floats,
        time: ArrayLike | None,
        runs: ArrayLike | None,
    ) -> Floats:
        """Apply an operation to each run in time order, and put the rows back where they were."""
        rows, timeline, _, _ = order_rows(len(X), time, runs, self._step)
        result = np.empty(X.shape, X.dtype)
        for run in timeline.runs:
            result[rows[run.rows]] = operation(X[rows[run.rows]].astype(float, copy=False), run)
        return result

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_step")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class InvertibleFilter(BaseFilter):
    """A filter that loses nothing."""

    __metadata_request__inverse_transform: ClassVar[dict[str, bool]] = TIME_AND_RUNS

    @abstractmethod
    def _backward(self, values: Floats, run: Run) -> Floats:
        """Undo `_forward`."""

    def inverse_transform(
        self, X: ArrayLike, *, time: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Floats:
        """Return the array that `transform` maps to X, given the same `time` and `runs`."""
        check_is_fitted(self)
        check_labels(2, time, runs, X=X)
        values = check_array(unmask(X), dtype=[np.float64, np.float32], ensure_all_finite=False)
        require_finite(values, "X")
        if values.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {values.shape[1]} column(s), but transform returns {self.n_features_in_}."
            )
        return self._by_run(self._backward, values, time, runs)


def _is_continuous(y: Any) -> bool:
    values = np.asarray(y)
    return values.dtype.kind == "f" and bool((np.modf(values[np.isfinite(values)])[0] != 0).any())
