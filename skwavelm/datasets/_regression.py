"""Simulated regression problems with time-ordered noise."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._arrays import Floats, RandomState, as_generator
from ..noise import AR, FGN, Noise

_KINDS = ("block", "event", "trend")


def make_design(
    n_samples: int = 256,
    kinds: str | Sequence[str] = ("block", "trend"),
    *,
    n_confounds: int = 0,
    period: float = 32,
    random_state: RandomState = None,
) -> Floats:
    """Make regressors of the kinds met in experiments, each with mean 0 and variance 1.

    Parameters
    ----------
    n_samples : int, default=256
        The number of rows.
    kinds : str or sequence of {"block", "event", "trend"}, default=("block", "trend")
        One column each: an off-on square wave, random events in one row of eight, or a straight
        line. Blocks and events are smoothed by a Poisson response with a mean of four rows.
        Each further block column is shifted by a part of the period.
    n_confounds : int, default=0
        The number of further columns of AR(1) noise, alternately slow (0.95) and fast (0.3),
        like head motion and its derivative.
    period : float, default=32
        The rows in one off-on cycle.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n_samples, len(kinds) + n_confounds)
    """
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    if not set(kinds) <= set(_KINDS):
        raise ValueError(f"kinds must be taken from {_KINDS}; got {kinds!r}.")
    if n_samples < 2 or n_confounds < 0 or period < 2 or not len(kinds) + n_confounds:
        raise ValueError("A design needs at least 2 rows and 1 column, and a period of at least 2.")
    rng = as_generator(random_state)
    response = stats.poisson.pmf(np.arange(24), 4)
    time = np.arange(1 - len(response), n_samples)  # starts early, so the response is settled
    columns = []
    for i, kind in enumerate(kinds):
        phase = kinds[:i].count(kind) / (2 * kinds.count(kind))
        if kind == "trend":
            columns.append(np.arange(n_samples, dtype=float))
        else:
            on = (
                (time / period + phase) % 1 >= 0.5
                if kind == "block"
                else rng.random(len(time)) < 1 / 8
            )
            columns.append(np.convolve(on.astype(float), response, "valid"))
    columns += [AR(0.3 if i % 2 else 0.95).sample(n_samples, None, rng) for i in range(n_confounds)]
    X = np.column_stack(columns)
    return (X - X.mean(axis=0)) / np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1)


def make_regression(
    n_samples: int = 256,
    n_targets: int | None = None,
    *,
    kinds: str | Sequence[str] = ("block", "trend"),
    n_confounds: int = 0,
    coef: ArrayLike = 1.0,
    noise: Noise | None = None,
    missing: float = 0.0,
    random_state: RandomState = None,
) -> tuple[Floats, Floats]:
    """Make regressors and targets with exactly simulated noise.

    Parameters
    ----------
    n_samples : int, default=256
        The number of rows.
    n_targets : int, optional
        The number of targets. By default y is one-dimensional.
    kinds, n_confounds
        The columns of X, as in `make_design`.
    coef : float or array-like, default=1.0
        The true coefficients: one for all, one per column, or one row of them per target.
    noise : Noise, optional
        A fully given model; ``FGN(hurst=0.8)`` by default.
    missing : float, default=0.0
        The share of rows, chosen at random, in which y is NaN.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,) or (n_samples, n_targets)

    Examples
    --------
    >>> from skwavelm.datasets import make_regression
    >>> X, y = make_regression(100, 5, n_confounds=3, random_state=0)
    >>> X.shape, y.shape
    ((100, 5), (100, 5))
    """
    if not 0 <= missing < 1:
        raise ValueError(f"missing must be a share from 0 up to 1; got {missing!r}.")
    if not isinstance(noise, Noise | None):
        raise ValueError(f"noise must be a fully given model such as FGN(0.8); got {noise!r}.")
    rng = as_generator(random_state)
    X = make_design(n_samples, kinds, n_confounds=n_confounds, random_state=rng)
    y = (noise or FGN(0.8)).sample(n_samples, 1 if n_targets is None else n_targets, rng)
    if np.shape(coef) not in ((), X.shape[1:], (y.shape[1], X.shape[1])):
        raise ValueError(
            f"coef needs one value for each of the {X.shape[1]} columns; got {coef!r}."
        )
    y += X @ np.atleast_2d(np.asarray(coef) * np.ones(X.shape[1])).T
    y[rng.choice(n_samples, round(missing * n_samples), replace=False)] = np.nan
    return X, y[:, 0] if n_targets is None else y
