"""The warnings that skwavelm gives, so that each kind can be filtered."""

__all__ = ["DataWarning", "NoiseModelWarning", "UnfilteredTargetWarning"]


class DataWarning(UserWarning):
    """The rows or targets are not what the fit needs, and some results are missing or suspect."""


class NoiseModelWarning(UserWarning):
    """The chosen noise model does not describe the residuals."""


class UnfilteredTargetWarning(UserWarning):
    """A transformer filters X but not the continuous y that it was handed."""
