"""The one way in to every method of estimating H."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Bools
from .._findings import Wording, with_options
from .._solvers._fit import MISFIT_LEVEL, Status
from .._warnings import beyond_chance
from ..exceptions import DataWarning, NoiseModelWarning
from ._gph import GPH, SmoothedGPH
from ._log_linear import FEXP, LocalWhittle
from ._log_variance import LogVariance
from ._method import HurstMethod
from ._reml import REML
from ._result import HurstResult
from ._series import Measured, Series, check_choice, read_series, warn_of_status
from ._variations import Variations
from ._whittle import Whittle

METHODS: dict[str, Any] = {
    "reml": REML,
    "wavelet": LogVariance,
    "whittle": Whittle,
    "local_whittle": LocalWhittle,
    "gph": GPH,
    "smoothed_gph": SmoothedGPH,
    "fexp": FEXP,
    "variations": Variations,
}


def estimate_hurst(
    y: ArrayLike,
    method: str = "reml",
    kind: str = "noise",
    *,
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    missing: str = "raise",
    **options: Any,
) -> HurstResult:
    """Estimate the Hurst exponent H of each series, with a standard error.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        Time runs down the rows, or along the time dimension of an xarray DataArray.
    method : str, default="reml"
        - "reml": the restricted likelihood of the power in frequency bands.
        - "wavelet": weighted, bias-corrected regression of log variance on level.
        - "whittle": Whittle's likelihood of the whole periodogram.
        - "local_whittle", "gph", "smoothed_gph": the lowest frequencies only, so that short
          memory matters less.
        - "fexp": the whole periodogram, with a polynomial for the short memory.
        - "variations": discrete variations, which can resist outliers and added noise.
    kind : {"noise", "path"}, default="noise"
        A noise is stationary, like fGn; its mean is removed. A path is the running sum of a
        noise, like fBm, and has the same H; it is differenced, which also removes its drift.
    time : array-like of shape (n_samples,), optional
        A number or date for each row, on a regular grid that may have holes.
    runs : array-like of shape (n_samples,), optional
        A label for each row. Runs are independent and have their own means, but share H and
        the variance.
    missing : {"raise", "gap"}, default="raise"
        With "gap", a NaN is a hole in that series.
    **options
        The method's own options, listed below.

    Returns
    -------
    HurstResult
        With `hurst`, `stderr` and `conf_int()`: floats for a 1-D `y`, else one per series.

    Other Parameters
    ----------------
    noise : str or Noise, default="fgn"
        For "reml", any model with a free exponent, such as "arfima" (H up to 1.96),
        "fgn+white" or ``FGN() + AR()``. For "whittle", "fgn" or "arfima".
    wavelet : str, optional
        For "wavelet", where it is "db4" by default. For "reml", naming one gives the estimate
        of `WLSRegressor`; by default it uses cosine bands, or "db4" if there are holes.
    min_level, max_level : int, optional
        For "wavelet". By default from 1, the finest, to the last with four coefficients.
    n_frequencies : int, optional
        For "local_whittle" (default n^0.65), and "gph" and "smoothed_gph" (default √n).
    order : int, default=2
        For "fexp", the polynomial's degree. For "variations", the order of the differences.
    max_lag : int, default=5
        For "variations": the lags are 1 to `max_lag`.
    average : {"mean", "quantile", "trimmed"}, default="mean"
        For "variations": how squared differences are averaged. The last two resist outliers.
    quantile, trim : float, default=0.5 and 0.1
        The quantile to take, and the share to trim from each end.
    screen : bool, default=True
        Whether those two first drop the differences that span a gross outlier.
    added : {None, "white", "brownian"}, default=None
        For "variations": an independent component of `y` to cancel. Only a path can have
        Brownian motion added.

    Warns
    -----
    DataWarning
        If a series is constant, too short or filtered. The others are not affected.
    NoiseModelWarning
        If an estimate is at or past an end of its range, as for a path passed as a noise, or
        if the data reject the model of "reml".

    See Also
    --------
    sliding_hurst, HurstFeatures, estimate_mixture

    Examples
    --------
    >>> from skwavelm.hurst import estimate_hurst
    >>> from skwavelm.noise import FGN
    >>> y = FGN(hurst=0.8).sample(4096, random_state=0)
    >>> result = estimate_hurst(y)
    >>> round(result.hurst, 1), round(result.stderr, 2)
    (0.8, 0.01)
    >>> round(estimate_hurst(y.cumsum(), "variations", "path", average="trimmed").hurst, 1)
    0.8
    """
    chosen = choose_method(method, options)
    series = read_series(y, kind, time, runs, missing)
    found = measure_hurst(series, chosen)
    series.refuse_if_too_short(found.status)
    warn_of_estimates(found, chosen, series.path)
    hurst, stderr = map(series.shaped, found.values.T[:2])
    return HurstResult(hurst, stderr, method, kind=kind)


def choose_method(name: str, options: dict[str, Any]) -> HurstMethod:
    """Return the named method with its options, checked."""
    check_choice("method", name, tuple(METHODS))
    known = [field.name for field in dataclasses.fields(METHODS[name])]
    if unknown := [option for option in options if option not in known]:
        raise TypeError(f'method="{name}" has no option {unknown[0]!r}. Its options are {known}.')
    return METHODS[name](**options)


def measure_hurst(series: Series, method: HurstMethod) -> Measured:
    """Return H, its standard error and the model's p-value for each series."""
    # Ties and periodic data can give an ordinate or a median of zero, and so no estimate.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        found = series.measure(lambda design: method.prepare(design, series.path), 3)
    found.values[~np.isfinite(found.values[:, :2]).all(axis=1)] = np.nan
    found.values[found.status == Status.FILTERED, 1] = np.nan
    return found


def warn_of_estimates(
    found: Measured, method: HurstMethod, path: bool, noun: str = "series"
) -> None:
    """Give each kind of warning once, as from the caller's caller."""
    warn_of_status(found.status, noun, stacklevel=4)
    usable = found.status == Status.OK
    hurst, _, misfit = np.where(usable, found.values.T, np.nan)

    def warn(category: Any, kind: str, targets: Bools, cause: str, remedy: Wording) -> None:
        if kind.endswith("_bound") and rejected[targets].any():  # one warning for each series
            too, own = "Band powers reject the noise model too.", remedy
            remedy = {
                reader: f"{own if isinstance(own, str) else own[reader]} {too} {text}"
                for reader, text in for_misfit.items()
            }
        warning = category(cause, kind=kind, targets=targets, remedy=remedy, noun=noun)
        warnings.warn(warning, stacklevel=4)

    remedy: Wording
    if (failed := usable & np.isnan(hurst)).any():
        cause = "have no estimate, as happens when most values are tied or the series is periodic."
        warn(DataWarning, "no_estimate", failed, cause, with_options("Use {}.", method="reml"))
    (low, high), rejected = method.limits, misfit < MISFIT_LEVEL
    rejected &= beyond_chance(int(rejected.sum()), int(usable.sum()))
    richer = {"noise": "fgn+white"} if getattr(method, "noise", "") in ("fgn", "arfima") else {}
    advice = "Remove any trend or cycle, or try " + "{}, or " * len(richer) + "{}."
    for_misfit = with_options(advice, **richer, method="local_whittle")
    if (above := hurst > high - 1e-4).any():
        text, options = "Difference or detrend the path first", {}
        if not path:
            text, options = "For a path, such as a random walk, pass {}", {"kind": "path"}
        if high < 1:
            text += "; {} with {} estimates H above 1"
            options |= {"method": "reml", "noise": "arfima"}
        cause, remedy = f"have H at or above {high:.2f}.", with_options(text + ".", **options)
        warn(NoiseModelWarning, "hurst_at_upper_bound", above, cause, remedy)
    if (below := hurst < low + 1e-4).any():
        remedy = "That suggests differenced or high-passed data, or too short a series."
        if path:
            remedy = with_options("For a stationary series, pass {}.", kind="noise")
        cause = f"have H at or below {low:.2f}."
        warn(NoiseModelWarning, "hurst_at_lower_bound", below, cause, remedy)
    if (others := rejected & ~above & ~below).any():
        cause = "have band powers that reject the noise model, so H may be biased."
        warn(NoiseModelWarning, "noise_misfit", others, cause, for_misfit)
