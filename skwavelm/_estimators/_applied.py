"""A fit applied to rows of X and y: residuals, likelihood and diagnostics, block by block."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Bools, Floats
from .._problem._stored import StoredTargets
from .._problem._targets import find_holes
from .._solvers._fit import NoiseFit
from .._solvers._split import SplitFit
from ..inference._diagnostics import by_name, diagnose, read_lags
from ..inference._likelihood import log_likelihood
from ..inference._outliers import scale_and_outliers
from ..inference._sample import Rows, Sample, raw_residuals
from ._blockwise import Blockwise, Work


class Applied(NamedTuple):
    """A fit, the rows that are handed to it, and their targets, in which NaN may be `gaps`."""

    fit: NoiseFit
    rows: Rows
    y: Any
    gaps: bool
    n_jobs: int | None

    def each(self, function: Callable[[Sample], Any]) -> Blockwise:
        """Plan to call a function of a `Sample` on each block."""
        parts = SplitFit(self.fit)

        def prepare(columns: slice) -> Work:
            own = parts[columns], self.rows.of_targets(columns), self.gaps, columns.start
            return functools.partial(_on_sample, function, *own)

        return Blockwise(prepare, self.y.shape, self.y, self.n_jobs)

    def log_likelihood(self) -> Floats:
        """Return that of each target."""
        return self.each(log_likelihood).compute()[0]

    def diagnostics(
        self, lags: int | None, out: Any, single: bool
    ) -> tuple[int, dict[str, Floats], dict[str, Any]]:
        """Return the lags tested, the fields for each target, and those for each value of y."""
        timeline, by_value = self.rows.layout.timeline, {}
        lags = read_lags(lags, timeline, self.fit.space.n_free)
        if out is not None and not timeline.is_toeplitz:
            raise ValueError(
                "At irregular times or with known errors, diagnostics has no scale or outliers to "
                "write. Leave out `out`, or call outliers."
            )
        if timeline.is_toeplitz and not (isinstance(self.y, StoredTargets) and out is None):
            found = self.each(scale_and_outliers).by_value([float, bool], out, single)
            by_value = dict(zip(("scale", "outliers"), found, strict=True))
        return lags, by_name(self.each(functools.partial(diagnose, lags=lags)).compute()), by_value


def outliers_alone(sample: Sample) -> Bools:
    """Return the outliers without their scale."""
    return scale_and_outliers(sample).outliers


def plain_residuals(
    fit: NoiseFit, X: Floats, y: Any, runs: ArrayLike | None, gaps: bool, n_jobs: int | None
) -> Blockwise:
    """Plan y minus the fit, which needs no order of the rows."""
    parts = SplitFit(fit)

    def prepare(columns: slice) -> Work:
        return functools.partial(_subtract, parts[columns], X, runs, gaps, columns.start)

    return Blockwise(prepare, y.shape, y, n_jobs)


def _on_sample(
    function: Callable[[Sample], Any], fit: NoiseFit, rows: Rows, gaps: bool, first: int, y: Any
) -> list[NDArray[Any]]:
    found = function(Sample(fit, rows, y, find_holes(y, "y", gaps, first)))
    return [found] if isinstance(found, np.ndarray) else list(found)


def _subtract(
    fit: NoiseFit, X: Floats, runs: ArrayLike | None, gaps: bool, first: int, y: Any
) -> list[Floats]:
    find_holes(y, "y", gaps, first)
    return [raw_residuals(fit, X, y, runs)]
