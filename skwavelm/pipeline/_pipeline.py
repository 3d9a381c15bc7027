"""scikit-learn's Pipeline, with filters that reach y and methods for inference."""

import contextlib
import warnings
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike
from sklearn import get_config, pipeline
from sklearn.base import is_classifier
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

from .._estimators._filtered import FilteredRegressor
from ..exceptions import UnfilteredTargetWarning
from ..inference import ContrastResult, Summary
from ._fold import filters_y, fold, is_filter, unfold

_ROW_LABELS = "time", "runs"


def _offers(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(self.steps[-1][1], method) or filters_y(self.steps)


class Pipeline(pipeline.Pipeline):
    """A scikit-learn Pipeline in which filters along time reach y too.

    Before a regressor, `HighPassFilter`, `DWTWhitener` and `WaveletTransformer` are applied to X
    and y alike in `fit`, as in `FilteredRegressor`. They are skipped in `predict`, which takes any
    row and answers on the original scale. The steps after them must be linear. A `HighPassFilter`
    just before a skwavelm regressor acts as its ``drift=``, so the error bars allow for it.
    Before anything but a regressor, filters are ordinary transformers.

    Parameters
    ----------
    steps : list of (str, estimator)
    transform_input, memory, verbose
        As in `sklearn.pipeline.Pipeline`.

    Attributes
    ----------
    regressor_ : estimator
        The fitted regressor that predicts from the output of the steps before the filters: the
        last step, a copy of it with ``drift=``, or a `FilteredRegressor`.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from skwavelm import DWTWhitener, HighPassFilter
    >>> from skwavelm.datasets import make_regression
    >>> from skwavelm.pipeline import make_pipeline
    >>> X, y = make_regression(2000, kinds="event", coef=[2.0], random_state=0)
    >>> model = make_pipeline(HighPassFilter(100), DWTWhitener(), Ridge()).fit(X, y)
    >>> model[-1].coef_.round().tolist()
    [2.0]
    """

    #: The fitted pipeline in which the filters are part of the regressor, if there are any.
    _folded: pipeline.Pipeline | None = None

    @property
    def _fitted(self) -> Any:
        """The folded pipeline if there is one, and otherwise this one as scikit-learn's."""
        return self._folded or super()

    def fit(self, X: Any, y: Any = None, **params: Any) -> "Pipeline":
        """Fit the steps.

        ``time=`` and ``runs=`` go to every step that takes them, with or without metadata
        routing. Other parameters are as in scikit-learn.
        """
        self.__dict__.pop("_folded", None)
        if filters_y(self.steps):
            self._validate_params()
            self._validate_steps()
            folded = self._fold()
            folded.fit(X, y, **self._addressed(folded, params))
            fitted = dict(folded.steps[:-1])  # with `memory`, these are copies
            self.steps: Any = [(name, fitted.get(name, step)) for name, step in self.steps]
            self._folded = folded
        else:
            with warnings.catch_warnings():
                if hasattr(last := self.steps[-1][1], "predict") and is_classifier(last):
                    warnings.filterwarnings("ignore", ".*but not y", UnfilteredTargetWarning)
                super().fit(X, y, **self._addressed(self, params))
        *before, (_, model) = (self._folded or self).steps
        if before and hasattr(model, "contrast"):
            with contextlib.suppress(AttributeError):  # a step that cannot name its output
                model._pipeline_names_ = list(pipeline.Pipeline(before).get_feature_names_out())
        if self._folded:
            unfold(self.steps, model)
        return self

    def _fold(self) -> pipeline.Pipeline:
        options = {name: getattr(self, name) for name in ("transform_input", "memory", "verbose")}
        return pipeline.Pipeline(fold(self.steps), **options)

    def _addressed(self, fitted: pipeline.Pipeline, params: dict[str, Any]) -> dict[str, Any]:
        """Return the parameters of `fit` as the pipeline that is really fitted takes them."""
        if get_config()["enable_metadata_routing"]:
            # A search may have replaced the only step that asked for them.
            unused = set(_ROW_LABELS) - fitted.get_metadata_routing().consumes("fit", _ROW_LABELS)
            return {name: value for name, value in params.items() if name not in unused}
        addressed: dict[str, Any] = {}
        filters = [name for name, step in self.steps if is_filter(step)]
        for key, value in params.items():
            step, _, name = key.partition("__")
            if key in _ROW_LABELS:
                addressed |= dict.fromkeys(_takers(fitted, key), value)
            elif fitted is not self and step in filters:
                addressed[f"{fitted.steps[-1][0]}__{name.rpartition('__')[2]}"] = value
            else:
                addressed[key] = value
        return addressed

    @property
    def regressor_(self) -> Any:
        """The last step, with any filters folded into it."""
        check_is_fitted(self)
        return (self._folded or self).steps[-1][1]

    @available_if(_offers("predict"))
    def predict(self, X: Any, **params: Any) -> Any:
        """Transform X by the steps before any filters, and predict on the original scale."""
        if params.get("return_std") or params.get("return_cov"):
            self._with_error_bars()
        return self._fitted.predict(X, **params)

    @available_if(_offers("score"))
    def score(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        """Return the last step's score; with filters, R² on the original scale."""
        if not get_config()["enable_metadata_routing"]:
            if sample_weight is not None:
                params["sample_weight"] = sample_weight
            return self.regressor_.score(self._features(X), y, **params)
        return self._fitted.score(X, y, sample_weight, **params)

    @available_if(_offers("contrast"))
    def contrast(self, c: Any, *args: Any, **options: Any) -> ContrastResult:
        """Test coefficients of the last step, by the names that the earlier steps give them."""
        return self._with_error_bars().contrast(c, *args, **options)

    @available_if(_offers("summary"))
    def summary(self, **options: Any) -> Summary:
        """Return the last step's summary. Its coefficients are those of the transformed X."""
        return self._with_error_bars().summary(**options)

    @available_if(_offers("predict_interval"))
    def predict_interval(self, X: ArrayLike, **options: Any) -> Any:
        """Transform X, and return the last step's lower and upper limits."""
        return self._with_error_bars().predict_interval(self._features(X), **options)

    @available_if(_offers("forecast"))
    def forecast(self, X: ArrayLike, *, X_past: ArrayLike, **options: Any) -> Any:
        """Transform X and `X_past`, and return the last step's forecast."""
        if not options.get("return_std"):
            options.pop("return_std", None)
        model = self._with_error_bars() if "return_std" in options else self.regressor_
        return model.forecast(self._features(X), X_past=self._features(X_past), **options)

    def _features(self, X: Any) -> Any:
        for _, step in (self._folded or self).steps[:-1]:
            X = X if step in (None, "passthrough") else step.transform(X)
        return X

    def _with_error_bars(self) -> Any:
        if self._folded and isinstance(self.regressor_, FilteredRegressor):
            raise ValueError(
                "Error bars after these filters would take the filtered rows for the data. End "
                "with a skwavelm regressor, which whitens by itself, and give it any high-pass "
                "filter as drift=, as in WLSRegressor(drift=HighPassFilter(100))."
            )
        return self.regressor_

    def get_metadata_routing(self) -> Any:
        """Return the routing of the steps, in which filters count as part of the regressor."""
        return (
            self._fold().get_metadata_routing()
            if filters_y(self.steps)
            else super().get_metadata_routing()
        )

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        if self._folded and isinstance(index, slice) and not filters_y(part.steps):
            # These are the steps as `predict` applies them.
            part.steps = [(name, "passthrough" if is_filter(s) else s) for name, s in part.steps]
        return part

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X in `fit`."""
        return self._fitted.n_features_in_

    @property
    def feature_names_in_(self) -> Any:
        """The names of the columns of X in `fit`."""
        return self._fitted.feature_names_in_

    def __sklearn_is_fitted__(self) -> bool:
        if filters_y(self.steps):
            return self._folded is not None
        return bool(super().__sklearn_is_fitted__())


def _takers(chain: pipeline.Pipeline, label: str) -> list[str]:
    """Return the keywords that hand `time` or `runs` to each step that takes it."""
    keys = []
    for name, step in chain.steps:
        if isinstance(step, pipeline.Pipeline) and not isinstance(step, Pipeline):
            keys += [f"{name}__{key}" for key in _takers(step, label)]
        elif isinstance(step, Pipeline) or has_fit_parameter(
            getattr(step, "estimator", step), label
        ):
            keys.append(f"{name}__{label}")
    return keys


def make_pipeline(
    *steps: Any, memory: Any = None, transform_input: Any = None, verbose: bool = False
) -> Pipeline:
    """Return a `Pipeline` whose steps are named after their classes, as scikit-learn does."""
    named = pipeline.make_pipeline(*steps).steps
    return Pipeline(named, memory=memory, transform_input=transform_input, verbose=verbose)
