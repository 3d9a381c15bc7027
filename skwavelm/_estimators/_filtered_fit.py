"""Fitting a filter and a regressor in turn, to many targets at once."""

import copy
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from sklearn import config_context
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
from ._filtered_bands import LEAST_SQUARES_CUTOFF, WeightedBands, is_ridge
from ._filtered_level import SQUARED_LOSS, fits_the_mean
from ._repeated import FirstWarnings

#: The filter is fitted to y itself, and then twice to the residuals.
_ROUNDS = 3
#: Regressors that give each of many targets what it would get alone. `RidgeCV` does not.
SEPARABLE = LinearRegression, Ridge, Lasso, ElasticNet


class FilteredFit:
    """A filter and a regressor, fitted to rows in time order.

    The columns have shape (rows, groups, p regressors and then targets). A group is filtered
    alike. Either one group holds all the targets, or each target has a group of its own. If only
    the last step tells the targets apart, they are one group until then.

    Attributes
    ----------
    coef : ndarray of shape (targets, p)
    filters : list
        One for each group.
    regressors : list
        One for each target, or one for all.
    fits_mean : list of bool
        For each regressor, whether its level is the mean.
    noise : DWTWhitener
        The noise of the residuals, with a column for each target.
    """

    def __init__(self, filter: Any, regressor: Any, layout: Layout, heard: FirstWarnings) -> None:
        self._filter, self._template = clone(filter), regressor
        self._layout, self._heard = layout, heard
        if layout.scale is not None and isinstance(regressor, SQUARED_LOSS):
            # The levels are out already, and in scaled rows a constant is no level.
            self._template = clone(regressor).set_params(fit_intercept=False)
        self.steps = list(flatten(self._filter))
        for step in self.steps:
            if isinstance(step, HighPassFilter) and step.detrend is None:
                step.detrend = True

    def solve(self, columns: Floats, p: int, first: int) -> None:
        """Regress all later columns on the first p. Targets are numbered from `first`."""
        _, groups, width = columns.shape
        self.coef: Floats = np.zeros((groups * (width - p), p))
        if by_band := _parts_at_the_end(self.steps):
            columns, groups = self._filtered(columns, p, skip_last=True), len(self.coef)

        def one_round(is_last: bool) -> None:
            heard = self._heard if is_last else FirstWarnings()
            if by_band:
                self._fit_step(self.steps[-1], columns, p)
                bands = WeightedBands(self.steps[-1], self._layout.timeline, columns[:, 0], p)
                if not is_last and is_ridge(self._template) and p < len(columns):
                    self.coef = bands.ridge(self._template)
                else:
                    self._regress(bands.whitened(), p, first, heard)
                return
            filtered = self._filtered(columns, p)
            self._regress(filtered.swapaxes(0, 1), p, first, heard)
            if is_last and not whiteners:
                self._fit_step(self.noise, filtered, p)

        whiteners = [step for step in self.steps if isinstance(step, DWTWhitener)]
        self.noise = whiteners[0] if whiteners else DWTWhitener("white")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the last round says what matters
            for _ in range(0 if all(map(_learns_nothing, self.steps)) else _ROUNDS - 1):
                one_round(False)
        one_round(True)
        self.filters = [self._filter]
        if groups > 1:
            self.filters = [_for_target(self._filter, target) for target in range(groups)]

    def _filtered(self, columns: Floats, p: int, skip_last: bool = False) -> Floats:
        """Fit each step to the residuals as they reach it, and apply it."""
        runs, before = self._layout.timeline.runs, np.abs(columns).max(axis=0)
        # Drift is slow in the rows as they are, and the noise is steady in the scaled rows.
        steps = self.steps
        if (scale := self._layout.scale) is not None:
            first = next(
                (i for i, s in enumerate(steps) if not isinstance(s, HighPassFilter)), len(steps)
            )
            steps = [*steps[:first], scale / np.sqrt(np.mean(scale**2)), *steps[first:]]
        for step in steps[: len(steps) - skip_last]:
            if isinstance(step, np.ndarray):
                columns = columns * step[:, None, None]
                continue
            self._fit_step(step, columns, p)
            columns = np.concatenate([_apply(step, columns[run.rows], run) for run in runs])
            # What rounding leaves of a removed column would get an enormous coefficient.
            columns[:, np.abs(columns).max(axis=0) < 1e-9 * before] = 0
        if (lost := (before[0, :p] > 0) & ~columns[:, 0, :p].any(axis=0)).any():
            warning = DataWarning(
                f"The filter removes {lost.sum()} column(s) of X altogether (first: column "
                f"{lost.argmax()}), and their coefficients are 0.",
                kind="lost_to_drift",
                remedy="To estimate a trend, leave the high-pass filter out.",
            )
            warnings.warn(warning, stacklevel=2)
        return columns

    def _regress(self, groups: Iterable[Floats], p: int, first: int, heard: FirstWarnings) -> None:
        known = type(self._template) in SEPARABLE
        self.regressors: list[Any] = []
        self.fits_mean: list[bool] = []
        coef: list[Floats] = []
        for group in groups:
            X, width = np.ascontiguousarray(group[:, :p]), group.shape[1]
            picks: list[Any] = [slice(p, None)] if known and width > p + 1 else [*range(p, width)]
            for pick in picks:
                y, checked = group[:, pick], bool(coef) or None
                with (
                    heard.listen(f"target {first + len(coef)}"),
                    config_context(skip_parameter_validation=checked),
                ):
                    regressor = _fitted(self._template, X, y)
                self.regressors.append(regressor)
                self.fits_mean.append(fits_the_mean(regressor, X, y))
                coef.append(regressor.coef_ if known else _coefficients(regressor, X))
        self.coef = np.reshape(coef, self.coef.shape)
        if getattr(self.regressors[-1], "rank_", p) < p:
            design = Design(X, self._layout.timeline, False, LEAST_SQUARES_CUTOFF)
            for found in lost_to_rounding(design, [f"x{i}" for i in range(p)]):
                warnings.warn(found, stacklevel=2)

    def _fit_step(self, step: Any, columns: Floats, p: int) -> None:
        coef = self.coef.reshape(columns.shape[1], -1, p).transpose(0, 2, 1)
        fitted = (columns[:, :, :p].transpose(1, 0, 2) @ coef).transpose(1, 0, 2)
        residuals = (columns[:, :, p:] - fitted).reshape(len(columns), -1)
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
    """Fit the targets, which follow p regressors: together, unless a filter is not ours."""
    steps, count = list(flatten(filter)), columns.shape[1] - p
    for step in steps[:-1]:
        if isinstance(step, WaveletTransformer) or getattr(step, "output", None) == "wavelet":
            raise ValueError(
                f"{step!r} returns wavelet coefficients, which the next filter would take for a "
                "series in time. Make it the last step of the filter."
            )
    shared, ours = all(map(_is_shared, steps)), all(isinstance(s, BaseFilter) for s in steps)
    parts = [slice(0, count)] if shared else [slice(i, i + 1) for i in range(count)]
    by_band = _parts_at_the_end(steps)
    if ours and not shared:
        parts = list(chunks(count, len(columns) + p * p if by_band else len(columns) * (p + 1)))
    fits, from_filters, from_regressors = [], FirstWarnings(), FirstWarnings()
    for part in parts:
        own = columns[:, None]
        if by_band:
            own = np.dstack([own[:, :, :p], own[:, :, p:][:, :, part]])
        elif not shared:
            own = np.repeat(own[:, :, : p + 1], part.stop - part.start, axis=1)
            own[:, :, p] = columns[:, p:][:, part]
        fits.append(FilteredFit(filter, regressor, layout, from_regressors))
        with from_filters.listen(f"target {part.start}"):
            fits[-1].solve(own, p, part.start)
    from_filters.repeat(stacklevel=3)
    from_regressors.repeat(stacklevel=3)
    return fits


def _for_target(chain: Any, target: int) -> Any:
    """Return one target's share of a filter that was fitted to many."""
    if isinstance(chain, Pipeline):
        own = copy.copy(chain)
        own.steps = [(name, _for_target(step, target)) for name, step in chain.steps]
        return own
    return chain._for_column(target) if isinstance(chain, BaseFilter) else chain


def _learns_nothing(step: Any) -> bool:
    return isinstance(step, HighPassFilter | WaveletTransformer)


def _is_shared(step: Any) -> bool:
    """Tell whether a step filters every target alike. The scale of the noise does not matter."""
    if isinstance(step, DWTWhitener) and step.noise not in AVERAGED:
        return not Family(as_noise(step.noise), 2, False).n_free
    return _learns_nothing(step)


def _parts_at_the_end(steps: list[Any]) -> bool:
    """Tell whether targets are filtered alike up to a last step, which whitens each on its own."""
    *before, last = steps or [None]
    own = isinstance(last, DWTWhitener) and not _is_shared(last)
    return own and all(map(_learns_nothing, before))


def flatten(chain: Any) -> Iterator[Any]:
    """Yield the steps of a transformer or of nested pipelines."""
    if isinstance(chain, Pipeline):
        for _, step in chain.steps:
            yield from flatten(step)
    elif chain not in (None, "passthrough"):
        yield chain


def _apply(step: Any, columns: Floats, run: Run) -> Floats:
    """Filter a run's columns, of shape (rows, groups, columns)."""
    if isinstance(step, BaseFilter):
        return step._shared(columns, run)
    # A linear map keeps the sum at zero.
    probed = np.column_stack([columns[:, 0], -columns[:, 0].sum(axis=1)])
    filtered = np.hstack([step.transform(column[:, None]) for column in probed.T])
    if filtered.shape != probed.shape:
        flaw = "changes the shape of a column"
    elif not np.abs(filtered.sum(axis=1)).max() <= 1e-5 * np.abs(filtered).max():
        flaw = "does not map columns linearly"
    else:
        return filtered[:, None, :-1]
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
