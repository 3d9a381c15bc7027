"""Input checks, runs and holes, written once for every transformer that works along time."""

import copy
import warnings
from abc import ABCMeta, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted

from .._arrays import Floats, Ints, unmask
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

    #: The length of the longest run in `fit`.
    _span: float = np.inf

    @abstractmethod
    def _learn(self, X: Floats, timeline: Timeline) -> None:
        """Check the options, and fit whatever the map depends on."""

    @abstractmethod
    def _forward(self, values: Floats, run: Run) -> Floats:
        """Map the rows of one run, given in time order."""

    def _shared(self, values: Floats, run: Run) -> Floats:
        """Map values of shape (rows, groups, columns) linearly and in their own units.

        There is one group, or one for each fitted column. A group's columns are mapped alike.
        """
        return self._forward(values.reshape(len(values), -1), run).reshape(values.shape)

    def _for_column(self: _Self, column: int) -> _Self:
        """Return the filter as if it had been fitted to one of its columns alone."""
        own = copy.copy(self)
        own.n_features_in_ = 1
        return own

    def _fewest_steps(self) -> float:
        """Return the length below which a run's result depends mostly on where it was cut."""
        return 16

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
            Not used, and not filtered. Numbers with over two values give an
            `UnfilteredTargetWarning`.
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
        if _may_be_regressed(y):
            warning = UnfilteredTargetWarning(
                f"{type(self).__name__} filters X but not y, which biases a regression that "
                "follows it.",
                kind="unfiltered_target",
                remedy="To filter both use skwavelm.pipeline.make_pipeline or FilteredRegressor, "
                "or pass a HighPassFilter as drift= to a skwavelm regressor."
                + " If y holds class labels, no harm is done."
                * _is_whole(y),
            )
            warnings.warn(warning, stacklevel=2)
        return self

    def transform(
        self, X: ArrayLike, *, time: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Floats:
        """Return X transformed, in its own shape and of any length. Keywords are as in `fit`.

        Too few rows to filter, such as a single one, give an `UnfilteredTargetWarning`.
        """
        check_is_fitted(self)
        check_labels(3, time, runs, X=X)
        values = check_complete(self, X, reset=False)
        rows, timeline, _, _ = order_rows(len(values), time, runs, self._step)
        if (steps := timeline.span) < max(min(self._fewest_steps(), self._span), 2):
            warning = UnfilteredTargetWarning(
                f"{type(self).__name__} works along time, and a run of {steps} step(s) is too "
                "short for it: the result is not what these rows would get in a longer record.",
                kind="too_few_rows",
                remedy="Filter the whole record, or use skwavelm.pipeline.make_pipeline, which "
                "predicts any row unfiltered.",
            )
            warnings.warn(warning, stacklevel=3)
        return _by_run(self._forward, values, rows, timeline)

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
        self._span = timeline.span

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
        return _by_run(self._backward, values, *order_rows(len(values), time, runs, self._step)[:2])


def _by_run(
    operation: Callable[[Floats, Run], Floats], X: Floats, rows: Ints, timeline: Timeline
) -> Floats:
    """Apply an operation to each run in time order, and put the rows back where they were."""
    result = np.empty(X.shape, X.dtype)
    for run in timeline.runs:
        result[rows[run.rows]] = operation(X[rows[run.rows]].astype(float, copy=False), run)
    return result


def _numbers(y: Any) -> Floats:
    """Return the finite values of a numeric y, and none of text or categories."""
    values = np.asarray(y)
    if values.dtype.kind not in "fiu" or str(getattr(y, "dtype", "")) == "category":
        return np.empty(0)
    return values[np.isfinite(values)]


def _is_whole(y: Any) -> bool:
    return not (_numbers(y) % 1).any()


def _may_be_regressed(y: Any) -> bool:
    """Tell whether y may be a quantity. Counts cannot be told from numbered classes."""
    return not _is_whole(y) or len(np.unique(_numbers(y))) > 2
