"""The exponents of two long-memory components that are added together."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._problem._design import Design
from .._solvers._fit import Status
from ..exceptions import NoiseModelWarning
from ..wavelet._filters import filter_pair
from ._mixture_grid import MixtureGrid
from ._mixture_likelihood import LEVEL, MixtureLikelihood
from ._result import HurstResult
from ._series import Measure, check_choice, read_series, warn_of_status


@dataclass(frozen=True, eq=False)
class MixtureResult(HurstResult):
    """What `estimate_mixture` returns.

    Attributes
    ----------
    hurst, stderr : ndarray of shape (2,) or (2, n_series)
        The smaller and the larger exponent. If one component fits as well as two, its exponent
        is given twice. The method "nnls" has no standard errors, and gives NaN.
    method : str
    share : ndarray of shape (3,) or (3, n_series)
        The two components' and the white noise's shares of the variance at the finest level.
    p_value : float or ndarray of shape (n_series,)
        Of the likelihood-ratio test of one component against two. It is conservative.
    separable : bool or ndarray of shape (n_series,)
        Whether the data tell the components apart: `p_value` is below 0.05, and the
        likelihood's exponents differ by more than twice their combined standard error.
    """

    share: Floats
    p_value: Any
    separable: Any

    @property
    def n_components(self) -> Any:
        """2 where `p_value` is below 0.05, otherwise 1; 0 for a series without an estimate."""
        count = np.isfinite(self.p_value).astype(int) + (self.p_value < LEVEL)
        return count if np.ndim(count) else int(count)


def estimate_mixture(
    y: ArrayLike,
    method: str = "reml",
    kind: str = "noise",
    *,
    white: bool = True,
    choose: bool = False,
    wavelet: str = "db4",
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    missing: str = "raise",
) -> MixtureResult:
    """Fit the sum of two independent long-memory components and white noise.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        Time runs down the rows. Telling two components apart takes thousands of them.
    method : {"reml", "nnls"}, default="reml"
        "reml" maximises the restricted likelihood of wavelet band powers. "nnls" is the grid
        search with non-negative least squares of [1]_, whose errors are far larger; use it to
        compare. With either, `p_value` and `separable` come from the likelihood.
    kind : {"noise", "path"}, default="noise"
        Whether the components are fGn or fBm.
    white : bool, default=True
        Whether white noise may have been added to `y`. It resembles a component with H = 1/2 in
        a noise and H = 0 in a path, so ruling it out makes the components easier to tell apart.
    choose : bool, default=False
        Whether to fit one component where two do not fit significantly better (see the result's
        `n_components`). Its exponent and standard error are then given twice. For "reml" only.
    wavelet : str, default="db4"
    time, runs, missing
        As in `estimate_hurst`.

    Returns
    -------
    MixtureResult

    Warns
    -----
    NoiseModelWarning
        If the components of some series cannot be told apart.

    References
    ----------
    .. [1] W. You and C. Limperopoulos. Study on linear combination of long memory processes
       corrupted by additive noises for fMRI time series analysis.

    Examples
    --------
    >>> from skwavelm.hurst import estimate_mixture
    >>> from skwavelm.noise import FGN
    >>> y = (FGN(0.2, variance=4.0) + FGN(0.8)).sample(30_000, random_state=0)
    >>> found = estimate_mixture(y, white=False)
    >>> found.hurst.round(1).tolist(), found.separable
    ([0.2, 0.8], True)
    """
    check_choice("method", method, ("reml", "nnls"))
    if choose and method == "nnls":
        raise ValueError('choose=True needs method="reml": the published method has no test.')
    filter_pair(wavelet)
    series = read_series(y, kind, time, runs, missing)

    def prepare(design: Design) -> Measure:
        given = design, wavelet, series.path, bool(white)
        ready: list[Measure] = [MixtureLikelihood(*given, bool(choose))]
        ready += [MixtureGrid(*given)] if method == "nnls" else []
        return lambda noise: np.hstack([fit(noise) for fit in ready])

    values, status, _ = series.measure(prepare, 13 if method == "nnls" else 8)
    series.refuse_if_too_short(status)
    values[status == Status.FILTERED] = np.nan
    hurst, stderr, share, (p_value,), published = np.split(values.T, [2, 4, 7, 8])
    separable = (p_value < LEVEL) & (hurst[1] - hurst[0] > 2 * np.hypot(*stderr))
    warn_of_status(status)
    blurred = ~separable & (status == Status.OK) & ((p_value < LEVEL) | (not choose))
    if blurred.any():
        warning = NoiseModelWarning(
            "have two components that cannot be told apart (see separable), so do not read their "
            "exponents singly.",
            kind="not_separable",
            targets=blurred,
            remedy="Use estimate_hurst, or a longer record"
            f"{', or white=False if there is no white noise' * bool(white)}.",
            noun="series",
        )
        warnings.warn(warning, stacklevel=2)
    if method == "nnls":
        hurst, stderr, share = published[:2], np.full_like(stderr, np.nan), published[2:]
    hurst, stderr, share, p_value, separable = map(
        series.shaped, (hurst, stderr, share, p_value, separable)
    )
    return MixtureResult(hurst, stderr, method, share, p_value, separable, kind=kind)
