"""H as a feature for machine learning."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils._param_validation import StrOptions
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted

from .. import _inputs
from .._arrays import Floats
from .._problem._targets import find_holes
from ._estimate import METHODS, choose_method, measure_hurst, warn_of_estimates
from ._series import read_series


class HurstFeatures(TransformerMixin, BaseEstimator):
    """Turn each row, a whole series, into its Hurst exponent.

    Unlike everywhere else in skwavelm, time runs **along the columns**: a row is one sample of
    a classifier or regressor. Rows do not affect each other, and `fit` learns nothing.

    Parameters
    ----------
    method : str, default="reml"
        Any method of `skwavelm.hurst.estimate_hurst`.
    kind : {"noise", "path"}, default="noise"
    options : dict, optional
        The method's options, such as ``{"average": "trimmed"}``.
    stderr : bool, default=False
        Whether to add the standard error as a second column.
    missing : {"raise", "gap"}, default="raise"
        With "gap", a NaN is a hole, so series of unequal length can be padded with NaN.

    Attributes
    ----------
    n_features_in_ : int
        The length of the series.
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    Notes
    -----
    A constant or too short series gives NaN and a warning.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm import HurstFeatures
    >>> from skwavelm.noise import FGN
    >>> X = np.array([FGN(hurst).sample(4096, random_state=0) for hurst in (0.3, 0.8)])
    >>> HurstFeatures().fit_transform(X).round(1).tolist()
    [[0.3], [0.8]]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "method": [StrOptions(set(METHODS))],
        "kind": [StrOptions({"noise", "path"})],
        "options": [dict, None],
        "stderr": ["boolean"],
        "missing": [StrOptions({"raise", "gap"})],
    }

    def __init__(
        self,
        method: str = "reml",
        *,
        kind: str = "noise",
        options: dict[str, Any] | None = None,
        stderr: bool = False,
        missing: str = "raise",
    ) -> None:
        self.method = method
        self.kind = kind
        self.options = options
        self.stderr = stderr
        self.missing = missing

    def fit(self, X: ArrayLike, y: object = None) -> "HurstFeatures":
        """Check the parameters, and record the length of the series. `y` is ignored."""
        self._validate_params()
        choose_method(self.method, self.options or {})
        self._series(X, reset=True)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """Return H for each row of X, shape (n_series, 1); with `stderr`, (n_series, 2)."""
        check_is_fitted(self)
        method = choose_method(self.method, self.options or {})
        values = self._series(X, reset=False)
        series = read_series(values.T, self.kind, None, None, self.missing)
        found = measure_hurst(series, method)
        warn_of_estimates(found, method, series.path)
        return found.values[:, : 1 + self.stderr].copy()

    def _series(self, X: ArrayLike, reset: bool) -> Floats:
        values = _inputs.read_columns(self, X, reset, by_time=False)
        find_holes(values, "X", self.missing == "gap")
        return values

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """Return the names of the output columns."""
        check_is_fitted(self)
        _check_feature_names_in(self, input_features, generate_names=False)
        return np.array(["hurst", "hurst_stderr"][: 1 + self.stderr], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "gap"
        return tags
