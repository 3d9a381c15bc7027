"""Everything about a problem but its targets."""

import copy
import dataclasses
import functools

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools, Floats, Ints
from ._clock import Step
from ._design import Design
from ._drift import Drift
from ._timeline import Timeline, order_rows

#: A search fits the same few folds again and again, and on a short record most of a fit is set-up.
#: So this many designs are remembered, of at most so many numbers each.
REMEMBERED, _MOST_REMEMBERED = 8, 20_000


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
    scale : ndarray of shape (rows,) or None
        The root of each row's weight. `X` is not multiplied by it, but designs are.
    learnt : ndarray of shape (input rows,) or None
        The factor in the weights that came from the targets, and not from the user.
    wanders : bool
        Whether the noise may be non-stationary, which only a weighted design has to know.
    """

    scale: Floats | None = None
    learnt: Floats | None = None
    wanders = False

    def __init__(
        self,
        X: Floats,
        time: ArrayLike | None,
        runs: ArrayLike | None,
        fit_intercept: bool,
        step: Step | None = None,
        drift: Drift | None = None,
        wanders: bool = False,
        most_irregular: int = 0,
    ) -> None:
        self.n_input = len(X)
        rows, timeline, self.run_labels, self.step = order_rows(
            len(X), time, runs, step, most_irregular
        )
        complete = np.isnan(X).sum(axis=1)[rows] == 0
        self.rows = rows[complete]
        self.timeline = timeline.subset(complete)
        self.X = X[self.rows].astype(float, copy=False)
        # Columns that were collinear before they were rounded to X's dtype are collinear.
        self._tolerance = max(1e-9, 4 * float(np.finfo(X.dtype).eps))
        self.fit_intercept, self.drift, self.wanders = fit_intercept, drift, wanders

    def weighted(self, weights: Floats | None) -> "Layout":
        """Return a copy whose weights are multiplied by these, one for each input row.

        Rows of weight 0 become holes.
        """
        if weights is None:
            return self
        scale = np.sqrt(weights[self.rows]) * (1 if self.scale is None else self.scale)
        new, kept = copy.copy(self), scale > 0
        new.rows, new.X, new.scale = self.rows[kept], self.X[kept], scale[kept]
        new.timeline = self.timeline.subset(kept)
        return new

    def holds(self, X: Floats) -> bool:
        """Tell whether these are the input rows that the layout was made from."""
        return len(X) == self.n_input and np.array_equal(X[self.rows], self.X)

    @property
    def has_given_weights(self) -> bool:
        """Whether the user passed weights."""
        if self.scale is None or self.learnt is None:
            return self.scale is not None
        return not np.allclose(self.scale**2, self.learnt[self.rows])

    def with_errors(self, error_var: Floats | None) -> "Layout":
        """Return a copy with known errors, whose variances have a row for each row of `X`."""
        if error_var is None or not error_var.any():
            return self
        new, scaled = copy.copy(self), error_var * self.scale_of() ** 2
        new.timeline = dataclasses.replace(self.timeline, error_var=scaled)
        return new

    @property
    def typical_error_var(self) -> Floats:
        """The mean variance of the known errors: one number, or one for each target."""
        if (error_var := self.timeline.error_var) is None:
            return np.zeros(1)
        known = np.maximum(np.count_nonzero(error_var, axis=0), 1)
        return (error_var / self.scale_of() ** 2).sum(axis=0) / known

    @property
    def irregular_step(self) -> float | None:
        """The typical gap of irregular times, in their unit; None on a grid."""
        return self.step.length if self.step is not None and self.step.irregular else None

    @property
    def typical_weight(self) -> float:
        """The weight of a row whose noise variance is the mean over these rows."""
        return 1.0 if self.scale is None else float(1 / np.mean(self.scale**-2))

    def scale_of(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return the scale of some rows as a column; ones without weights."""
        scale = np.broadcast_to(1.0, len(self.rows)) if self.scale is None else self.scale
        return scale[rows, None]

    def design(self, observed: Bools | None = None) -> Design:
        """Return the design of targets that have the given rows, or all rows."""
        X, timeline, scale = self.X, self.timeline, self.scale
        if observed is not None:
            X, timeline = X[observed], timeline.subset(observed)
            scale = None if scale is None else scale[observed]
        elif self.drift is None and timeline.is_toeplitz and self._is_small:
            arrays = X, timeline.run.astype(np.intp), timeline.position.astype(np.intp), scale
            contents = (None if values is None else values.tobytes() for values in arrays)
            options = timeline.n_runs, self.fit_intercept, self._tolerance, self.wanders
            return _remembered_design(X.shape, *contents, *options)
        return Design(
            X, timeline, self.fit_intercept, self._tolerance, self.drift, scale, self.wanders
        )

    @property
    def _is_small(self) -> bool:
        steps, width = max(self.timeline.span, len(self.X)), self.X.shape[1] + self.timeline.n_runs
        return bool(self.X.size and steps * width <= _MOST_REMEMBERED)


@functools.lru_cache(REMEMBERED)
def _remembered_design(
    shape: tuple[int, int],
    X: bytes,
    run: bytes,
    position: bytes,
    scale: bytes | None,
    n_runs: int,
    fit_intercept: bool,
    tolerance: float,
    wanders: bool,
) -> Design:
    """Return the same object for the same rows, so that a solver's set-up can be used again."""
    timeline = Timeline(np.frombuffer(run, np.intp), np.frombuffer(position, np.intp), n_runs)
    values, roots = np.frombuffer(X).reshape(shape), None if scale is None else np.frombuffer(scale)
    design = Design(values, timeline, fit_intercept, tolerance, None, roots, wanders)
    design.is_remembered = True
    return design
