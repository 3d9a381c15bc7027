"""When the record cannot determine the marginal variance of its noise."""

import warnings

import numpy as np

from .._arrays import Bools, chunks
from .._findings import Reader
from .._solvers._fit import BAND_SHARES, Fit, LacksMemory, NoiseFit, Status
from ..exceptions import NoiseModelWarning

#: The variance grows as 1 / (1 - H), so this many standard errors below 1 it is known to 20%.
_FAR_FROM_ONE = 5
#: An autoregression misses the share of long memory that is slower than the record. This matters.
_LARGE_SHARE = 0.15


def is_extrapolated(fit: NoiseFit) -> Bools:
    """Tell where much of the variance is slower than the record, and the model is unsure of it."""
    space, found = fit.space, np.zeros(len(fit.status), bool)
    # A Bayesian range beyond d = 1/2 reports the variance about the mean.
    if not (space.n_free and getattr(space, "is_stationary", True)):
        return found
    is_far = 1 - fit.gather("hurst") > _FAR_FROM_ONE * fit.gather("hurst_stderr")
    if len(near := np.flatnonzero((fit.status == Status.OK) & ~is_far)):
        params, sums = fit.gather("params")[near], fit.layout.timeline.centring()
        for part in chunks(len(near), len(sums)):
            whole, seen = space.variance(params[part]), space.covariance(params[part], len(sums))
            found[near[part]] = np.isfinite(whole) & (whole > 2 * (seen @ sums))
    if isinstance(fit, Fit) and any(BAND_SHARES in group.estimates.extra for group in fit.groups):
        slower = float(fit.layout.timeline.span) ** (2 * fit.gather("hurst") - 2)
        for targets, estimates, solver in fit.solvers(np.flatnonzero(slower > _LARGE_SHARE)):
            assert isinstance(solver, LacksMemory)
            found[targets] |= solver.has_long_memory(estimates)
    return found


def warn_if_extrapolated(targets: Bools, reader: Reader = "python") -> None:
    """Warn, as from the caller's caller, of the targets whose variance is extrapolated."""
    if targets.any():
        cause = "have noise so persistent that much of its variance is slower than the record"
        effect = "may be several times too large or, from an autoregression, too small."
        warning = NoiseModelWarning(
            {
                "python": f"{cause}, so noise_var_ {effect}",
                "command": f"{cause}, so noise_var {effect}",
                "fmri": f"{cause}, so the map of the noise variance there {effect}",
            },
            kind="variance_extrapolated",
            targets=targets,
            remedy="For the spread within the record, take the variance of the residuals.",
        )
        warnings.warn(warning.worded_for(reader), stacklevel=3)
