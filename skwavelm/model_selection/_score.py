"""The held-out log-likelihood as a scikit-learn scorer."""

import pkgutil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array
from sklearn.utils.metadata_routing import MetadataRequest

from .._arrays import Ints, unmask
from .._problem._dates import count, date_columns, with_columns
from ._routing import unwrap


class _LogLikelihoodScorer:
    """The Gaussian log-likelihood of held-out rows, per row and averaged over targets.

    Pass it as ``scoring=``. R² can hardly tell noise models apart, and this can. It looks inside
    pipelines and searches for a regressor with a ``log_likelihood`` method. Holes, and targets
    without a noise model, are left out.

    With metadata routing enabled it receives `time` and `runs`. Without, it takes the test rows
    as one consecutive run, so use contiguous folds.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from skwavelm import WLSRegressor
    >>> from skwavelm.datasets import make_regression
    >>> from skwavelm.model_selection import log_likelihood_scorer
    >>> X, y = make_regression(500, random_state=0)
    >>> cross_val_score(WLSRegressor(), X, y, scoring=log_likelihood_scorer, cv=2).shape
    (2,)
    """

    def __call__(
        self,
        estimator: Any,
        X: ArrayLike,
        y: ArrayLike,
        *,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> float:
        """Score a fitted estimator on these rows; greater is better."""
        model, X = unwrap(estimator, X, time=time, runs=runs)
        if not hasattr(model, "log_likelihood"):
            raise TypeError(
                f"{type(model).__name__} has no noise model, and so no log_likelihood. Wrap it in "
                "FilteredRegressor, or use compare, which takes its noise as white."
            )
        total, rows = np.atleast_1d(model.log_likelihood(X, y, time=time, runs=runs)), _counts(X, y)
        scored = (rows > 0) & ~np.isnan(total)
        return float(np.mean(total[scored] / rows[scored])) if scored.any() else np.nan

    def get_metadata_routing(self) -> MetadataRequest:
        """Request `time` and `runs`."""
        request = MetadataRequest(owner=repr(self))
        for name in ("time", "runs"):
            request.score.add_request(param=name, alias=True)
        return request

    def __repr__(self) -> str:
        return "log_likelihood_scorer"

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, ("skwavelm.model_selection:log_likelihood_scorer",)


log_likelihood_scorer = _LogLikelihoodScorer()


def as_columns(values: Any) -> Any:
    """Return numbers in two dimensions, with NaN for what is missing."""
    if dates := date_columns(values):
        values = with_columns(values, {i: count(own, own.dtype.str) for i, own in dates.items()})
    array = check_array(unmask(values), ensure_2d=False, ensure_all_finite=False)
    return array.reshape(len(array), -1)


def _counts(X: Any, y: Any) -> Ints:
    """Count each target's rows that are no holes."""
    return (~np.isnan(as_columns(y))[~np.isnan(as_columns(X)).any(axis=1)]).sum(axis=0)
