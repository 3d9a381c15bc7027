"""The search for steps, one after another."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import clone

from .._arrays import Floats
from .._estimators._base import BaseRegressor
from .._estimators._wls import WLSRegressor
from .._problem._design import Design
from .._problem._labels import check_labels
from .._problem._timeline import order_rows
from ..exceptions import DataWarning
from ..noise._catalogue import noise_space
from ._scan import StepScan

_MOST_STEPS = 50
_FEWEST_DF = 12


@dataclass(frozen=True)
class Steps:
    """What `find_steps` returns, in time order.

    Attributes
    ----------
    times : ndarray of shape (n_steps,)
        The time of the first row after each step, or without ``time`` its number from 0.
    sizes : ndarray of shape (n_steps,)
        The change of level, from one fit of X and all the steps.
    p_values : ndarray of shape (n_steps,)
        The chance that noise gives so clear a step anywhere in the record, given the others.
    """

    times: NDArray[Any]
    sizes: Floats
    p_values: Floats


def find_steps(
    X: ArrayLike | None,
    y: ArrayLike,
    *,
    time: ArrayLike | None = None,
    alpha: float = 0.05,
    estimator: BaseRegressor | None = None,
) -> Steps:
    """Search a series for steps in its level that its noise does not explain.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features) or None
        The known terms, such as a trend, cycles and known steps. A level is always fitted.
    y : array-like of shape (n_samples,)
        One series. By default, NaN is a hole.
    time : array-like of shape (n_samples,), optional
        A number or date for each row, as in ``fit``.
    alpha : float, default=0.05
        The accepted chance of finding any step in a series that has none.
    estimator : regressor of this package, optional
        It estimates the sizes, and the search allows for its ``noise`` and ``drift``. The
        default is ``WLSRegressor("auto", missing="gap")``; one without ``noise`` gets "auto".

    Returns
    -------
    Steps

    Notes
    -----
    A later fit with these steps as regressors takes them as given. Its p-values for them are too
    small, and its other intervals leave out the doubt about which steps there are.

    Examples
    --------
    >>> from skwavelm.noise import FGN
    >>> y = FGN(0.8).sample(500, random_state=0) + 5 * (np.arange(500) >= 320)
    >>> find_steps(None, y).times
    array([320])
    """
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ValueError(f"alpha must lie between 0 and 1, such as 0.05; got {alpha!r}.")
    if not isinstance(estimator, BaseRegressor | None):
        raise TypeError(f"estimator must be a regressor such as WLSRegressor; got {estimator!r}.")
    if np.ndim(y) == 0 or np.shape(y)[1:] not in ((), (1,)):
        raise ValueError(
            f"y must be one series; got shape {np.shape(y)}. Search each target on its own."
        )
    model = WLSRegressor("auto", missing="gap") if estimator is None else clone(estimator)
    model.set_params(fit_intercept=True)
    check_labels(2, time, None, X=X, y=y)
    columns = np.zeros((np.shape(y)[0], 1)) if X is None else X
    # The search needs a grid, though the model may not.
    order, timeline, _, _ = order_rows(np.shape(y)[0], time, None)
    on_grid = None if time is None else timeline.position[np.argsort(order)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # until the steps are in it, the model is wrong
        model.fit(columns, y, time=on_grid)
    if (layout := model._fit.layout).irregular_step:  # from a DataArray's own times
        raise ValueError("A search for steps needs times on a grid. Pass them as time=.")
    values = np.asarray(model._checked(columns, y)[1], float).ravel()[layout.rows]
    observed = ~np.isnan(values)
    if (spare := layout.design(observed).residual_df) < _FEWEST_DF:
        raise ValueError(
            f"X and the holes leave {spare} degrees of freedom, and a search for steps needs "
            f"{_FEWEST_DF}. Use more rows or fewer regressors."
        )
    kept = np.flatnonzero(observed)[layout.design(observed).rows]
    search = _Search(layout.X[kept], layout.timeline.subset(kept), layout.drift, model)
    found = search.run(values[kept], float(alpha))
    first = kept[np.array(sorted(found), np.intp) + 1]
    sizes = np.empty(0)
    if found:
        steps = np.arange(len(values))[:, None] >= first
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # those are for the user's own fit to give
            model.fit(np.c_[layout.X, steps], values, time=layout.timeline.position)
        sizes = model.coef_[-len(found) :]
    rows = layout.rows[first]
    times = rows if time is None else np.asarray(time).ravel()[rows]
    return Steps(times, sizes, np.array([found[place] for place in sorted(found)]))


class _Search:
    """Add the clearest step while there is one, and place the earlier ones anew each time."""

    def __init__(self, X: Floats, timeline: Any, drift: Any, model: BaseRegressor) -> None:
        self._X, self._timeline, self._drift = X, timeline, drift
        self._space = noise_space(getattr(model, "noise", "auto"), timeline.span, False)

    def run(self, y: Floats, alpha: float) -> dict[int, float]:
        """Return the p-value of each step by its place, the last row before it."""
        y = (y - y[0]) / (np.ptp(y) or 1)
        places: list[int] = []
        while (new := self._best(y, places))[1] <= alpha:
            if len(places) == _MOST_STEPS:
                warning = DataWarning(
                    f"The search stopped at {_MOST_STEPS} steps, and there are more.",
                    kind="many_steps",
                    remedy="Give the known ones as regressors, or search shorter stretches.",
                )
                warnings.warn(warning, stacklevel=3)
                break
            places.append(new[0])
        while True:
            found = {}
            for i in range(len(places)):
                places[i], p_value = self._best(y, places[:i] + places[i + 1 :])
                found[places[i]] = p_value
            if max(found.values(), default=0) <= alpha:
                return found
            places.remove(max(found, key=found.__getitem__))

    def _best(self, y: Floats, places: list[int]) -> tuple[int, float]:
        steps = np.arange(len(y))[:, None] > np.array(places, np.intp)
        design = Design(np.c_[self._X, steps], self._timeline, True, 1e-9, self._drift)
        if design.residual_df < _FEWEST_DF:
            return -1, 1.0
        return StepScan(design, self._space).best(y)
