"""When the record cannot determine the marginal variance of its noise."""

import warnings

import numpy as np

from .._arrays import Bools, chunks
from .._findings import Reader
from .._solvers._fit import NoiseFit, Status
from ..exceptions import NoiseModelWarning

#: The variance grows as 1 / (1 - H), so this many standard errors below 1 it is known to 20%.
_FAR_FROM_ONE = 5


def is_extrapolated(fit: NoiseFit) -> Bools:
    """Tell where most of the fitted variance is slower than the record, and H leaves it unsure."""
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
    return found


def warn_if_extrapolated(targets: Bools, reader: Reader = "python") -> None:
    """Warn, as from the caller's caller, of the targets whose variance is extrapolated."""
    if targets.any():
        cause = (
            "have noise so persistent that most of its fitted variance is slower than the record"
        )
        warning = NoiseModelWarning(
            {
                "python": f"{cause}, so noise_var_ may be several times too large.",
                "command": f"{cause}, so noise_var may be several times too large.",
                "fmri": f"{cause}, so the map of the noise variance may be several times too large "
                "there.",
            },
            kind="variance_extrapolated",
            targets=targets,
            remedy="For the spread within the record, take the variance of the residuals.",
        )
        warnings.warn(warning.worded_for(reader), stacklevel=3)
