"""Everything about a problem but its targets."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats
from ._clock import Step
from ._design import Design
from ._drift import Drift
from ._timeline import order_rows


class Layout:
    """The regressors in time order, without the rows where one is missing.

    Attributes
    ----------
    X : ndarray of shape (rows, columns)
        A private copy of the regressors.
    rows : ndarray of int
        The input row behind each row of `X`.
    n_input : int
        The number of input rows.
    timeline : Timeline
    run_labels : ndarray or None
    step : Step or None
    drift : Drift or None
    """

    def __init__(
        self,
        X: Floats,
        time: ArrayLike | None,
        runs: ArrayLike | None,
        fit_intercept: bool,
        step: Step | None = None,
        drift: Drift | None = None,
    ) -> None:
        self.n_input = len(X)
        rows, timeline, self.run_labels, self.step = order_rows(len(X), time, runs, step)
        complete = np.isnan(X).sum(axis=1)[rows] == 0
        self.rows = rows[complete]
        self.timeline = timeline.subset(complete)
        self.X = X[self.rows].astype(float, copy=False)
        # Columns that were collinear before they were rounded to X's dtype are collinear.
        self._tolerance = max(1e-9, 4 * float(np.finfo(X.dtype).eps))
        self.fit_intercept, self.drift = fit_intercept, drift

    def design(self, observed: Bools | None = None) -> Design:
        """Return the design of targets that have the given rows, or all rows."""
        X, timeline = self.X, self.timeline
        if observed is not None:
            X, timeline = X[observed], timeline.subset(observed)
        return Design(X, timeline, self.fit_intercept, self._tolerance, self.drift)
