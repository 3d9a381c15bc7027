"""How precisely a design can measure a contrast, before there are any data."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_array

from .._arrays import Floats, unmask
from .._problem._design import Design
from .._problem._layout import Layout
from .._solvers.time_domain._coloring import Coloring, lowpass_taps
from ..noise import Noise
from ..noise._durbin import beyond_reach, whiten_run
from ._contrast import _refuse
from ._expression import read_contrast

_LONGEST_RUN = 50_000


class Efficiency(NamedTuple):
    """One over a contrast's variance under each strategy of `PrewhitenRegressor`."""

    whiten: float
    color: float
    correct: float


def design_efficiency(
    X: ArrayLike,
    contrast: Any,
    noise: Noise,
    *,
    lowpass: float | ArrayLike = 1.0,
    fit_intercept: bool = True,
    drift: Any = None,
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
) -> Efficiency:
    r"""Return the efficiency of a contrast under prewhitening, colouring and variance correction.

    .. math:: 1 / \left(c' (SX)^+ S V S' (SX)^{+\prime} c\right)

    The filter S is :math:`V^{-1/2}`, `lowpass` or the identity. Prewhitening is never the less
    efficient; divide by its value for the relative efficiency of Woolrich et al. (2001).

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The regressors. A row with a NaN is a hole.
    contrast : str, list of str, mapping or array-like
        The weights c, as for a regressor's ``contrast``. The variances of several are averaged.
    noise : Noise
        A fully given, stationary model for V, such as a regressor's ``noise_model()``.
    lowpass, fit_intercept, drift
        As in `PrewhitenRegressor`.
    time, runs : array-like of shape (n_samples,), optional
        As in a regressor's ``fit``.

    Returns
    -------
    Efficiency
        A named tuple of `whiten`, `color` and `correct`.

    Examples
    --------
    >>> from skwavelm.datasets import make_design
    >>> from skwavelm.inference import design_efficiency
    >>> from skwavelm.noise import White
    >>> found = design_efficiency(make_design(128, "block"), "x0", White())
    >>> round(found.whiten), round(found.correct), found.color < found.whiten
    (128, 128, True)
    """
    if not isinstance(noise, Noise):
        raise ValueError(f"noise must be a fully given model such as AR(0.4); got {noise!r}.")
    if drift is not None and not hasattr(drift, "_as_drift"):
        raise ValueError(f"drift must be a HighPassFilter or None; got {drift!r}.")
    values = check_array(unmask(X), dtype=[np.float64, np.float32], ensure_all_finite="allow-nan")
    names = list(getattr(X, "columns", [None]))
    if not all(isinstance(name, str) for name in names):
        names = [f"x{i}" for i in range(values.shape[1])]
    rows = read_contrast(contrast, names)[0]
    if rows[:, -1].any() and not fit_intercept:
        raise ValueError("There is no intercept to measure with fit_intercept=False.")
    slow = None if drift is None else drift._as_drift()
    design = Layout(values, time, runs, fit_intercept, drift=slow).design()
    rows = np.pad(rows, ((0, 0), (0, len(design.transfer) - rows.shape[1])))
    if not (estimable := design.estimable(rows)).all():
        _refuse(design, rows[~estimable][0], [*names, "intercept"])
    contrasts, gamma = rows @ design.transfer, noise.autocovariance(design.observed.span)
    variances = [_whitened(design, contrasts, gamma)]
    for taps in (lowpass_taps(lowpass), np.ones(1)):
        variances.append(design.observed.lag_sums(Coloring(design, taps).series(contrasts)) @ gamma)
    return Efficiency(*(float(1 / variance.mean()) for variance in variances))


def _whitened(design: Design, contrasts: Floats, gamma: Floats) -> Floats:
    columns = np.zeros((len(design.observed), contrasts.shape[1]))
    columns[design.rows, : design.rank] = design.basis
    columns[design.spike_rows, design.rank :] = np.eye(len(design.spike_rows))
    white = []
    for run in design.observed.runs:
        if reason := beyond_reach(run.positions, _LONGEST_RUN):
            raise ValueError(f"{reason} Use a shorter stretch of the design.")
        own = np.empty((1, len(run.positions), 0))
        white.append(whiten_run(gamma[None], run.positions, columns[run.rows], own).values[0])
    triangle = np.asarray(np.linalg.qr(np.vstack(white), mode="r"))
    return (np.linalg.solve(triangle.T, contrasts.T) ** 2).sum(axis=0)


def effective_sample_size(autocorr: ArrayLike, n_samples: int) -> Any:
    r"""Return the smoothness measure of Woolrich et al. (2001).

    .. math:: S_\rho = N \Big/ \Big(1 + 2 \sum_{\tau=1}^{N-1} \rho(\tau)\Big)

    It is about the number of independent rows that would give as precise a mean: N for white
    noise, and less for positive autocorrelation.

    Parameters
    ----------
    autocorr : array-like of shape (..., n_lags)
        The autocorrelation ρ from lag 0, such as ``PrewhitenRegressor.autocorr_``, or an
        autocovariance. Later lags count as zero.
    n_samples : int
        The length N of the record.

    Returns
    -------
    float or ndarray of shape (...,)
        Infinite where the sum is not positive.

    Examples
    --------
    >>> from skwavelm.inference import effective_sample_size
    >>> effective_sample_size([1, 0.5], 200)
    100.0
    """
    if not isinstance(n_samples, Integral) or n_samples < 1:
        raise ValueError(f"n_samples must be a whole number of at least 1; got {n_samples!r}.")
    rho = np.asarray(autocorr, dtype=float)
    if not rho.size or not rho.ndim or (np.abs(rho) > rho[..., :1] * (1 + 1e-9)).any():
        raise ValueError(
            "autocorr must have the lags along its last axis, from lag 0, which is the largest."
        )
    total = rho[..., 0] + 2 * rho[..., 1:n_samples].sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = n_samples * rho[..., 0] / np.maximum(total, 0)
    return size if size.ndim else float(size)
