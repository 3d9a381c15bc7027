r"""The fit of all targets, and error bars that hold with few rows.

The variance of a contrast :math:`a'y` is that of weighted least squares, times Knapp and Hartung's
scale (the mean whitened square, kept at 1 or more), times one plus the larger of two allowances for
the weights being estimated:

* :math:`3.5 (1/m - 1/\nu)`, where ν is the residual df, and :math:`m = (\mathrm{tr} P)^2 /
  \mathrm{tr} P^2` is what unequal weights leave of it for estimating τ²;
* 0.6 times Kackar and Harville's term :math:`2 a'Pa / \mathrm{tr} P^2`, as a share of the variance.
  It is large where the contrast rests on one row, which the others cannot check.

The df are m + 2, and at most ν. With equal errors both allowances vanish, and this is the t test.
The constants were chosen by simulation; examples/benchmarks/calibration_group.py checks them.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import IN_CACHE, Bools, Floats, Ints, chunks, column_squares
from ..._bands._estimates import Estimates, Spread
from ..._problem._blocks import Status
from ..._problem._design import Design
from ..._problem._layout import Layout
from ..._problem._targets import Pattern
from ..._threads import in_threads
from .._fit import Fit, Group
from ._reml import Weighted, between_variance

_FEW_ROWS, _ONE_ROW, _EXTRA_DF = 3.5, 0.6, 2
#: Rows that the fit can pass through get at least this share of the next smallest variance.
#: Less would change nothing, and would lose the trace of P² to rounding.
_LEAST_VARIANCE = 1e-6


class RandomEffects(NamedTuple):
    """What is found in each target, in the units of y. The last axis is over the targets.

    Attributes
    ----------
    coordinates : ndarray of shape (coordinates, targets)
    std : ndarray of shape (rows, targets)
        The standard deviation of each row, τ included; infinite where the target lacks the row.
    between_std : ndarray
        τ.
    mean_square : ndarray
        The sum of the squared whitened residuals, over the residual df.
    rank, n_rows, status, n_iter, converged : ndarray
    """

    coordinates: Floats
    std: Floats
    between_std: Floats
    mean_square: Floats
    rank: Ints
    n_rows: Ints
    status: Ints
    n_iter: Ints
    converged: Bools


def full_basis(design: Design) -> Floats:
    """Return orthonormal columns on all rows, one for each of the design's coordinates."""
    spikes = np.eye(design.rank + len(design.spike_rows))[:, design.rank :]
    ordinary = np.pad(design.basis.T, ((0, spikes.shape[1]), (0, 0)))
    return np.ascontiguousarray(design.on_observed(ordinary, spikes).T)


def blocks(basis: Floats, n_targets: int) -> Iterator[slice]:
    """Cut the targets into blocks whose working arrays stay in the cache."""
    return chunks(n_targets, len(basis) * (3 + basis.shape[1]), 2 * IN_CACHE)


def fit_random_effects(
    basis: Floats, y: NDArray[Any], y_std: NDArray[Any], n_jobs: int | None = None
) -> RandomEffects:
    """Fit y of shape (rows, targets). A NaN in it, or an infinite error, is a missing row."""
    errors = np.broadcast_to(y_std, y.shape)
    parts = list(blocks(basis, y.shape[1]))
    found = in_threads(lambda part: _fit_block(basis, y[:, part], errors[:, part]), parts, n_jobs)
    return RandomEffects(*(np.concatenate(field, axis=-1) for field in zip(*found, strict=True)))


def _fit_block(basis: Floats, values: NDArray[Any], errors: NDArray[Any]) -> RandomEffects:
    y, known = np.array(values, float, order="C"), np.array(errors, float, order="C")
    missing = np.isnan(y) | np.isinf(known)
    y[missing] = known[missing] = 0
    unit = np.maximum(np.abs(y).max(axis=0), known.max(axis=0))
    unit[unit == 0] = 1
    y /= unit
    known /= unit
    known *= known
    n_rows = len(y) - np.count_nonzero(missing, axis=0)
    if missing.any():
        plain = Weighted(basis, np.where(missing, np.inf, 1))
        (theta, residuals), rank = plain.solve(y), plain.rank
    else:
        theta, rank = basis.T @ y, np.full(len(unit), basis.shape[1])
        residuals = y - basis @ theta
    start = column_squares(residuals) / np.maximum(n_rows - rank, 1)
    exact = (start < 1e-28) & ~known.any(axis=0)
    causes = [n_rows == 0, n_rows <= rank, exact]
    status = np.select(causes, [Status.UNFITTED, Status.NO_DF, Status.EXACT], Status.OK)
    _keep_positive(known, missing, rank, start)

    ok = status == Status.OK
    at = slice(None) if ok.all() else ok
    between, mean_square = np.full((2, len(unit)), np.nan)
    n_iter, converged = np.zeros(len(unit), np.intp), np.ones(len(unit), bool)
    if ok.any():
        found = between_variance(basis, residuals[:, at], known[:, at], start[at])
        between[at], n_iter[at], converged[at] = found
        known[:, at] += found.variance
        step, whitened = Weighted(basis, known[:, at]).solve(residuals[:, at])
        theta[:, at] += step
        mean_square[at] = column_squares(whitened) / (n_rows - rank)[at]
    std = np.sqrt(known, out=known)
    std *= unit
    tau = np.sqrt(between) * unit
    return RandomEffects(
        theta * unit, std, tau, mean_square, rank, n_rows, status, n_iter, converged
    )


def _keep_positive(known: Floats, missing: Bools, rank: Ints, residual_var: Floats) -> None:
    """Raise variances that are zero or next to it, and make missing ones infinite, in place."""
    largest = known.max(axis=0)
    known[missing] = np.inf
    if (low := known.min(axis=0) <= np.maximum(_LEAST_VARIANCE * largest, 1e-60)).any():
        ordered = np.sort(known[:, low], axis=0)
        following = ordered[np.minimum(rank[low], len(known) - 1), np.arange(low.sum())]
        least = np.where(following > 1e-50, _LEAST_VARIANCE * following, 1e-12 * residual_var[low])
        known[:, low] = np.maximum(known[:, low], np.clip(least, 1e-60, 1))


class GroupSolver:
    """Gives the spread of contrasts, as the other solvers do."""

    def __init__(self, design: Design) -> None:
        self.design, self._basis = design, full_basis(design)

    def prepare(self, design: Design) -> "GroupSolver":
        """Serve as the fit's method too, which a copy of the fit asks for a new solver."""
        return GroupSolver(design)

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return NaN where the rows that a target has do not determine the contrast."""
        stderr, df = np.empty((2, len(estimates), len(contrasts)))
        for part, block in self._blocks(estimates):
            df[part] = block.df[:, None]
            for row, contrast in enumerate(contrasts):
                loadings = block.fit.loadings(contrast)
                length = np.sqrt(column_squares(loadings))
                stderr[part, row] = length * block.scale(loadings[None] / length)
        return Spread(stderr, np.where(np.isnan(stderr), np.nan, df))

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        """Give all directions one allowance, so that F does not depend on how it is written."""
        mixing = np.empty((len(estimates), len(contrasts), len(contrasts)))
        stderr, df = np.empty((2, len(estimates), len(contrasts)))
        for part, block in self._blocks(estimates):
            loadings = np.array([block.fit.loadings(contrast) for contrast in contrasts]).T
            lost = np.isnan(loadings).any(axis=(1, 2))
            loadings[lost] = contrasts.T
            directions, triangle = np.linalg.qr(loadings)
            mixing[part] = np.linalg.inv(triangle).transpose(0, 2, 1)
            stderr[part] = np.where(lost, np.nan, block.scale(directions.T))[:, None]
            df[part] = np.where(lost, np.nan, block.df)[:, None]
        return mixing, Spread(stderr, df)

    def _blocks(self, estimates: Estimates) -> Iterator[tuple[slice, "_Block"]]:
        for part in blocks(self._basis, len(estimates)):
            yield part, _Block(self._basis, **estimates[part].extra)


class _Block:
    """The weighted designs of some targets, and what all their contrasts share."""

    def __init__(self, basis: Floats, std: Floats, mean_square: Floats, residual_df: Ints) -> None:
        least = std.min(axis=1)
        self.fit = Weighted(basis, np.square(np.divide(std.T, least, order="C")))
        trace, self._trace2 = self.fit.traces()
        effective = trace**2 / self._trace2
        self.df = np.minimum(effective + _EXTRA_DF, residual_df)
        self._few_rows = _FEW_ROWS * np.maximum(1 / effective - 1 / residual_df, 0)
        self._unit = least * np.sqrt(np.maximum(mean_square, 1))

    def scale(self, directions: Floats) -> Floats:
        """Return the standard error along orthonormal loadings, (rows, coordinates, targets)."""
        total = np.zeros(len(self.df))
        for loadings in directions:
            moved = np.einsum("kij,kj->ij", self.fit.axes, loadings) * self.fit.weight
            self.fit.project_out(moved)
            total += column_squares(moved)
        one_row = _ONE_ROW * 2 * total / (len(directions) * self._trace2)
        return self._unit * np.sqrt(1 + np.maximum(self._few_rows, one_row))


def as_fit(
    layout: Layout, outputs: Floats, status: Ints, std: Floats, mean_square: Floats, df: Ints
) -> Fit:
    """Wrap the results as the fit that contrasts and summaries read."""
    tested = np.flatnonzero(status == Status.OK)
    at = slice(None) if len(tested) == len(status) else tested
    extra = {"std": std.T[at], "mean_square": mean_square[at], "residual_df": df[at]}
    none: Any = np.broadcast_to(np.nan, len(tested))  # there is no model of noise in time
    estimates = Estimates(none, none, none, none, none, none, none, extra)
    solver: Any = GroupSolver(layout.design())
    groups = [Group(Pattern(None, tested), estimates, solver)] if len(tested) else []
    return Fit(layout, solver, outputs, status, groups)


def undetermined(design: Design, std: Floats) -> Bools:
    """Tell which coefficients, with the intercept last, the rows of each target do not determine.

    Those that all rows together leave open are not marked: they keep the least-norm solution.
    """
    basis, outputs = full_basis(design), np.eye(len(design.transfer))[:-1]
    lost = np.zeros((std.shape[1], len(outputs)), bool)
    checked = np.flatnonzero(design.estimable(outputs) & design.transfer[:-1].any(axis=1))
    for part in blocks(basis, len(lost)):
        fit = Weighted(basis, np.where(np.isinf(std[:, part]), np.inf, 1))
        for output, row in zip(checked, design.transfer[checked], strict=True):
            lost[part, output] = np.isnan(fit.loadings(row / np.hypot.reduce(row, initial=0))[0])
    return lost
