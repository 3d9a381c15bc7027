"""Folding a pipeline's filters into its regressor, and showing the fit in the original steps."""

from typing import Any

import numpy as np
from sklearn import config_context, pipeline
from sklearn.base import clone, is_regressor
from sklearn.utils.metadata_routing import get_routing_for_object

from .._estimators._filtered import FilteredRegressor
from .._estimators._filtered_fit import SEPARABLE, flatten
from ..preprocessing import HighPassFilter
from ..preprocessing._base import BaseFilter

Steps = list[tuple[str, Any]]


def is_filter(step: Any) -> bool:
    """Tell whether a step is a filter along time, or a pipeline of nothing else."""
    parts = list(flatten(step))
    return bool(parts) and all(isinstance(part, BaseFilter) for part in parts)


def filters_y(steps: Steps) -> bool:
    """Tell whether these steps are a regression with filters."""
    if not any(is_filter(step) for _, step in steps[:-1]):
        return False
    return hasattr(steps[-1][1], "predict") and is_regressor(steps[-1][1])


def _split(steps: Steps) -> tuple[Steps, Steps, Steps]:
    """Return the steps before the first filter, the filters, and the steps after them."""
    places = [i for i, (_, step) in enumerate(steps) if is_filter(step)]
    before, filters, after = (
        [(name, step) for name, step in part if list(flatten(step))]
        for part in (steps[: places[0]], steps[places[0] : places[-1] + 1], steps[places[-1] + 1 :])
    )
    if between := [name for name, step in filters if not is_filter(step)]:
        raise ValueError(
            f"The step {between[0]!r} lies between two filters, which are applied to X and y "
            "together. Move it before the first."
        )
    return before, filters, after


def fold(steps: Steps) -> Steps:
    """Return the steps before the filters, and one regressor that stands for all the rest."""
    before, filters, after = _split(steps)
    name, last = after[-1]
    parts = [part for _, step in filters for part in flatten(step)]
    lacks_drift = hasattr(last, "contrast") and last.get_params().get("drift", False) is None
    if lacks_drift and len(parts) == len(after) == 1 and isinstance(parts[0], HighPassFilter):
        return [*before, (name, clone(last).set_params(drift=clone(parts[0])))]
    model = FilteredRegressor(
        pipeline.Pipeline(filters), last if len(after) == 1 else pipeline.Pipeline(after)
    )
    with config_context(enable_metadata_routing=True):
        routing = get_routing_for_object(last)
        for method in ("fit", "predict", "score"):
            asked = getattr(getattr(routing, method, None), "requests", {})
            wanted = {"sample_weight": asked.get("sample_weight")} if method != "predict" else {}
            if method != "fit" and "runs" in asked:
                wanted["runs"] = asked["runs"]
            getattr(model, f"set_{method}_request")(**wanted)
    return [*before, (name, model)]


def unfold(steps: Steps, model: Any) -> None:
    """Give the filters and the later steps the fitted attributes of the model that `fold` made."""
    _, filters, after = _split(steps)
    last = after[-1][1]
    for _, step in filters + after:
        for part in flatten(step):
            _adopt(part, clone(part))
    if not isinstance(model, FilteredRegressor):
        _adopt(last, model)
        return
    if not isinstance(model.filter_, list):
        _adopt(pipeline.Pipeline(filters), model.filter_)
    if any(hasattr(part, "contrast") for part in flatten(last)):
        return  # its error bars would take the filtered rows for the data
    if len(after) == 1 and type(last) in SEPARABLE:
        _adopt(
            last, model.regressor_[0] if isinstance(model.regressor_, list) else model.regressor_
        )
        last.coef_, last.intercept_ = model.coef_, model.intercept_
    elif not isinstance(model.regressor_, list):
        _adopt(pipeline.Pipeline(after), model.regressor_)
        if "intercept_" in vars(last):
            at_zero = model.regressor_.predict(np.zeros((1, model.n_features_in_)))[0]
            last.intercept_ = last.intercept_ + np.ravel(model.intercept_)[0] - at_zero


def _adopt(chain: Any, fitted: Any) -> None:
    """Replace all of each step's attributes but its parameters by those of a fitted copy."""
    for step, twin in zip(flatten(chain), flatten(fitted), strict=True):
        kept = {name: vars(step)[name] for name in vars(clone(step)) if name in vars(step)}
        vars(step).clear()
        vars(step).update(vars(twin) | kept)
