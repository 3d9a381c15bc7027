"""The warnings that skwavelm gives, so that each kind can be filtered.

Besides its text, each has the attributes `kind` (a short name for the finding), `targets` and
`rows` (the indices concerned) and `remedy`. Those that do not apply are None. So have the
`ConvergenceWarning` of a fit, and a `ValueError` that is about the data.
"""

from ._findings import Finding

__all__ = ["DataWarning", "NoiseModelWarning", "UnfilteredTargetWarning"]


class DataWarning(Finding, UserWarning):
    """The rows or targets are not what the fit needs, and some results are missing or suspect."""


class NoiseModelWarning(Finding, UserWarning):
    """The chosen noise model does not describe the residuals."""


class UnfilteredTargetWarning(Finding, UserWarning):
    """A transformer filters X but not the y that it was handed, or is given too few rows."""
