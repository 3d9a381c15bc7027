"""The Levinson–Durbin recursion, and exact whitening by it, for many models at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Ints

_MOST_STEPS_TIMES_HOLES = 20_000_000


def step_up(taps: Floats, partial: Floats) -> None:
    """Raise the order of prediction-error filters in place. Each row has a zero for the new lag."""
    taps -= partial[:, None] * taps[:, ::-1]


def error_filter(partials: Floats) -> Floats:
    """Return the taps (1, -φ₁, ..., -φₚ) for each row of partial autocorrelations."""
    taps = np.zeros((len(partials), partials.shape[1] + 1), order="F")
    taps[:, 0] = 1
    for k, partial in enumerate(np.ascontiguousarray(partials.T), 1):
        step_up(taps[:, : k + 1], partial)
    return taps


def levinson(gamma: Floats, largest: float = 1) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield the best linear prediction of each order from 0, for `gamma` of shape (models, lags).

    That is its error filter (oldest sample first; overwritten by the next), its last partial
    autocorrelation (clipped to ±`largest`), and its error variance. Fortran order is the faster
    for many short rows.
    """
    taps, variance, partial = np.zeros_like(gamma), gamma[:, 0], np.zeros(len(gamma))
    taps[:, -1] = 1
    floor = 1e-15 * variance if largest == 1 else -np.inf  # a partial of ±1 would leave none
    for order in range(gamma.shape[1]):
        row = taps[:, -order - 1 :]
        if order:
            partial = np.einsum("mk,mk->m", row[:, 1:], gamma[:, 1 : order + 1]) / variance
            step_up(row, np.clip(partial, -largest, largest, out=partial))
            variance = np.maximum(variance * (1 - partial * partial), floor)
        yield row, partial, variance


class Whitened(NamedTuple):
    """Columns with independent unit-variance entries, and the log determinant behind them."""

    values: Floats
    log_det: Floats


def whiten_run(gamma: Floats, positions: Ints, shared: Floats, own: Floats) -> Whitened:
    """Whiten the observed rows of a run in O(n²) time without an n × n matrix.

    Parameters
    ----------
    gamma : ndarray of shape (models, lags)
        One autocovariance per model.
    positions : ndarray of shape (rows,)
        Where the rows lie on the grid, increasing from 0.
    shared : ndarray of shape (rows, columns)
        Columns to whiten under every model.
    own : ndarray of shape (models, rows, more columns)
        Columns that differ from model to model; they come last in the result.

    Returns
    -------
    Whitened
        Values of shape (models, rows, columns). Without holes they are the standardised
        one-step prediction errors.
    """
    models, n = len(gamma), int(positions[-1]) + 1
    holes = np.setdiff1d(np.arange(n), positions)
    columns = np.zeros((n, shared.shape[1]))
    columns[positions] = shared
    series = np.zeros((models, own.shape[2], n))
    series[:, :, positions] = own.transpose(0, 2, 1)
    width = shared.shape[1]
    errors = np.zeros((models, n, width + own.shape[2]))
    loadings = np.zeros((models, n, len(holes)))  # how each hole's unknown value enters each error
    variances = np.empty((models, n))
    holes_seen = np.searchsorted(holes, np.arange(n), side="right")

    for t, (row, _, variance) in enumerate(levinson(np.ascontiguousarray(gamma[:, :n]))):
        variances[:, t] = variance
        errors[:, t, :width] = row @ columns[: t + 1]
        errors[:, t, width:] = np.einsum("mk,mck->mc", row, series[:, :, : t + 1])
        if seen := holes_seen[t]:
            loadings[:, t, :seen] = row[:, holes[:seen]]

    root = np.sqrt(variances)[:, :, None]
    errors /= root
    log_det = np.log(variances[:, positions]).sum(axis=1)
    if not len(holes):
        return Whitened(errors, log_det)
    loadings /= root
    values, extra = _eliminate_holes(errors, loadings, positions, holes)
    return Whitened(values, log_det + extra)


def _eliminate_holes(errors: Floats, loadings: Floats, positions: Ints, holes: Ints) -> Whitened:
    """Remove the unknown values from the prediction errors, and whiten what that correlates.

    The rows at the holes determine those values given the innovations there. Substituting
    leaves errors with covariance I + F F', which its inverse square root whitens.
    """
    mixing = loadings[:, positions] @ np.linalg.inv(loadings[:, holes])
    values = errors[:, positions] - mixing @ errors[:, holes]
    strength, axes = np.linalg.eigh(mixing.transpose(0, 2, 1) @ mixing)
    root = np.sqrt(1 + np.maximum(strength, 0))
    along = axes.transpose(0, 2, 1) @ (mixing.transpose(0, 2, 1) @ values)
    values -= mixing @ (axes @ (along / (root * (1 + root))[:, :, None]))
    return Whitened(values, 2 * np.log(root).sum(axis=1))


def whitening_size(positions: Ints, columns: int) -> int:
    """Return about how many numbers `whiten_run` holds for each model."""
    n = int(positions[-1]) + 1
    return n * (columns + n - len(positions) + 8)


def beyond_reach(positions: Ints, longest: int) -> str | None:
    """Say why a run would take too long or too much memory to whiten, if it would."""
    n = int(positions[-1]) + 1
    holes = n - len(positions)
    if n <= longest and n * holes <= _MOST_STEPS_TIMES_HOLES:
        return None
    return (
        f"The exact likelihood is limited to runs of {longest:,} steps, and to "
        f"{_MOST_STEPS_TIMES_HOLES:,} for steps times holes; one run has {n:,} steps and "
        f"{holes:,} holes."
    )
