"""Fitting a filter and a regressor in turn, to the targets that share the filter."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, Lasso, LinearRegression, Ridge
from sklearn.pipeline import Pipeline

from .._arrays import Floats, chunks
from .._problem._design import Design
from .._problem._layout import Layout
from .._problem._timeline import Run
from .._warnings import lost_to_rounding
from ..exceptions import DataWarning
from ..noise._family import Family
from ..noise._names import AVERAGED, as_noise
from ..preprocessing import DWTWhitener, HighPassFilter, WaveletTransformer
from ..preprocessing._base import BaseFilter
from ._repeated import FirstWarnings

#: The filter is fitted to y itself, and then twice to the residuals.
_ROUNDS = 3
#: Regressors that give each of many targets what it would get alone. `RidgeCV` does not.
_SEPARABLE = LinearRegression, Ridge, Lasso, ElasticNet
#: LinearRegression drops singular values below this share of the largest.
_LEAST_SQUARES_CUTOFF = 1e-6


class FilteredFit:
    """A filter and a regressor, fitted to rows in time order.

    Attributes
    ----------
    coef : ndarray of shape (targets, columns of X)
    regressors : list
        One for each target, or one for all.
    noise : DWTWhitener
        The noise of the residuals, with a column for each target.
    """

    def __init__(self, filter: Any, regressor: Any, layout: Layout) -> None:
        self.filter, self._template, self._layout = clone(filter), regressor, layout
        if layout.scale is not None and getattr(regressor, "fit_intercept", False):
            # The levels are out already, and in scaled rows a constant is no level.
            self._template = clone(regressor).set_params(fit_intercept=False)
        self.steps = list(_flatten(self.filter))
        for step in self.steps:
            if isinstance(step, HighPassFilter) and step.detrend is None:
                step.detrend = True

    def solve(self, columns: Floats, p: int) -> None:
        """Regress all later columns on the first p."""
        self.coef: Floats = np.zeros((columns.shape[1] - p, p))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the last round says what matters
            for _ in range(0 if all(map(_learns_nothing, self.steps)) else _ROUNDS - 1):
                self._round(columns, p)
        filtered = self._round(columns, p)
        whiteners = [step for step in self.steps if isinstance(step, DWTWhitener)]
        self.noise = whiteners[0] if whiteners else DWTWhitener("white")
        if not whiteners:
            self._fit_step(self.noise, filtered, p)

    def _round(self, columns: Floats, p: int) -> Floats:
        timeline, before = self._layout.timeline, np.abs(columns).max(axis=0)
        # Drift is slow in the rows as they are, and the noise is steady in the scaled rows.
        steps = self.steps
        if (scale := self._layout.scale) is not None:
            first = next(
                (i for i, s in enumerate(steps) if not isinstance(s, HighPassFilter)), len(steps)
            )
            steps = [*steps[:first], scale / np.sqrt(np.mean(scale**2)), *steps[first:]]
        for step in steps:
            if isinstance(step, np.ndarray):
                columns = columns * step[:, None]
                continue
            self._fit_step(step, columns, p)
            columns = np.vstack([_apply(step, columns[run.rows], run) for run in timeline.runs])
            # What rounding leaves of a removed column would get an enormous coefficient.
            columns[:, np.abs(columns).max(axis=0) < 1e-9 * before] = 0
        if (lost := (before[:p] > 0) & ~columns[:, :p].any(axis=0)).any():
            warning = DataWarning(
                f"The filter removes {lost.sum()} column(s) of X altogether (first: column "
                f"{lost.argmax()}), and their coefficients are 0.",
                kind="lost_to_drift",
                remedy="To estimate a trend, leave the high-pass filter out.",
            )
            warnings.warn(warning, stacklevel=2)
        self._regress(columns[:, :p], columns[:, p:])
        if getattr(self.regressors[0], "rank_", p) < p:
            design = Design(columns[:, :p], timeline, False, _LEAST_SQUARES_CUTOFF)
            for found in lost_to_rounding(design, [f"x{i}" for i in range(p)]):
                warnings.warn(found, stacklevel=2)
        return columns

    def _regress(self, X: Floats, y: Floats) -> None:
        if y.shape[1] > 1 and type(self._template) in _SEPARABLE:
            self.regressors = [_fitted(self._template, X, y)]
            self.coef = self.regressors[0].coef_.reshape(self.coef.shape)
            return
        self.regressors, heard = [], FirstWarnings()
        for target, series in enumerate(y.T):
            with heard.listen(f"target {target}"):
                self.regressors.append(_fitted(self._template, X, series))
        heard.repeat(stacklevel=1)
        self.coef = np.array([_coefficients(regressor, X) for regressor in self.regressors])

    def _fit_step(self, step: Any, columns: Floats, p: int) -> None:
        residuals = columns[:, p:] - columns[:, :p] @ self.coef.T
        if isinstance(step, BaseFilter):
            step._fit_ordered(residuals, self._layout.timeline, self._layout.step)
        else:
            step.fit(residuals)


def _fitted(template: Any, X: Floats, y: Floats) -> Any:
    """Fit a copy. Least squares takes a column for zero if others are far larger, so rescale."""
    regressor = clone(template).fit(X, y)
    if type(regressor) is LinearRegression and getattr(regressor, "rank_", np.inf) < X.shape[1]:
        scale = np.where(X.any(axis=0), np.abs(X).max(axis=0), 1)
        if (scaled := clone(template).fit(X / scale, y)).rank_ > regressor.rank_:
            scaled.coef_ /= scale
            return scaled
    return regressor


def fit_all(
    filter: Any, regressor: Any, layout: Layout, columns: Floats, p: int
) -> list[FilteredFit]:
    """Fit the targets, which follow p regressors: together if the filter is the same for all."""
    steps, count = list(_flatten(filter)), columns.shape[1] - p
    for step in steps[:-1]:
        if isinstance(step, WaveletTransformer) or getattr(step, "output", None) == "wavelet":
            raise ValueError(
                f"{step!r} returns wavelet coefficients, which the next filter would take for a "
                "series in time. Make it the last step of the filter."
            )
    size = count if all(map(_is_shared, steps)) else 1
    fits, heard = [], FirstWarnings()
    for first in range(0, count, size):
        fits.append(FilteredFit(filter, regressor, layout))
        with heard.listen(f"target {first}"):
            fits[-1].solve(columns[:, np.r_[:p, p + first : p + first + size]], p)
    heard.repeat(stacklevel=3)
    return fits


def _learns_nothing(step: Any) -> bool:
    return isinstance(step, HighPassFilter | WaveletTransformer)


def _is_shared(step: Any) -> bool:
    """Tell whether a step filters every target alike. The scale of the noise does not matter."""
    if isinstance(step, DWTWhitener) and step.noise not in AVERAGED:
        return not Family(as_noise(step.noise), 2, False).n_free
    return _learns_nothing(step)


def _flatten(chain: Any) -> Iterator[Any]:
    if isinstance(chain, Pipeline):
        for _, step in chain.steps:
            yield from _flatten(step)
    elif chain not in (None, "passthrough"):
        yield chain


def _apply(step: Any, columns: Floats, run: Run) -> Floats:
    """Filter every column of a run alike."""
    if isinstance(step, BaseFilter):
        return step._shared(columns, run)
    probed = np.column_stack([columns, -columns.sum(axis=1)])  # a linear map keeps the sum at zero
    filtered = np.hstack([step.transform(column[:, None]) for column in probed.T])
    if filtered.shape != probed.shape:
        flaw = "changes the shape of a column"
    elif not np.abs(filtered.sum(axis=1)).max() <= 1e-5 * np.abs(filtered).max():
        flaw = "does not map columns linearly"
    else:
        return filtered[:, :-1]
    raise ValueError(
        f"{step!r} {flaw}, so it is no filter along time. "
        "Put it in a Pipeline before FilteredRegressor."
    )


def _coefficients(regressor: Any, X: Floats) -> Floats:
    """Read `coef_` or, from a Pipeline or a search, find it by predicting."""
    p, size = X.shape[1], np.abs(X).max(axis=0) + ~X.any(axis=0)
    if np.size(getattr(regressor, "coef_", ())) == p:
        coef = np.ravel(regressor.coef_)
    else:
        units = (size * np.eye(part.stop - part.start, p, part.start) for part in chunks(p, p))
        probes = np.concatenate([np.ravel(regressor.predict(rows)) for rows in units])
        coef = (probes - np.ravel(regressor.predict(np.zeros((1, p))))) / size
    predicted = np.ravel(regressor.predict(X))
    if np.ptp(predicted - X @ coef) > 1e-5 * (np.abs(predicted).max() + size @ np.abs(coef)):
        raise ValueError(
            f"regressor must predict linearly in X, and {regressor!r} does not: what it learns "
            "from filtered rows would not hold for the original ones. Use a linear model, with "
            "any non-linear features made before FilteredRegressor."
        )
    return coef
