"""Estimates of H with their standard errors."""

from dataclasses import dataclass
from typing import Any

from scipy import special


@dataclass(frozen=True, eq=False)
class HurstResult:
    """What `estimate_hurst` returns.

    Attributes
    ----------
    hurst, stderr : float or ndarray of shape (n_series,)
        The estimate of H and its standard error. The memory parameter d is H - 1/2.
    method : str
    """

    hurst: Any
    stderr: Any
    method: str

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper normal confidence limits. They are not cut at 0 and 1."""
        margin = float(-special.ndtri(tail_area(level))) * self.stderr
        return self.hurst - margin, self.hurst + margin


def tail_area(level: float) -> float:
    """Return the probability beyond each end of an interval."""
    if not 0 < level < 1:
        raise ValueError(f"An interval's level lies between 0 and 1, such as 0.95; got {level!r}.")
    return (1 - level) / 2
