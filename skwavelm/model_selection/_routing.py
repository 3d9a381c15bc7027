"""Handing `time` and `runs` to whatever takes them, however it is wrapped."""

from typing import Any

from sklearn import config_context
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object


def call(owner: Any, method: str, *args: Any, **metadata: Any) -> Any:
    """Call a method with the metadata that it requests, whether or not routing is enabled."""
    given = {name: values for name, values in metadata.items() if values is not None}
    with config_context(enable_metadata_routing=True):
        try:
            wanted = get_routing_for_object(owner).consumes(method, list(given))
        except NotImplementedError:  # a meta-estimator that cannot route
            wanted = set()
        if wanted:
            return getattr(owner, method)(*args, **{name: given[name] for name in wanted})
    return getattr(owner, method)(*args)


def unwrap(estimator: Any, X: Any, **metadata: Any) -> tuple[Any, Any]:
    """Return the regressor inside fitted pipelines and searches, and X as it reaches it."""
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        if isinstance(estimator, Pipeline):
            estimator = getattr(estimator, "_folded", None) or estimator  # see skwavelm.pipeline
            *steps, estimator = (step for _, step in estimator.steps)
            for step in steps:
                if step not in (None, "passthrough"):
                    X = call(step, "transform", X, **metadata)
        else:
            estimator = estimator.best_estimator_
    return estimator, X
