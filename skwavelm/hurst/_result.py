"""Estimates of H with their standard errors."""

from dataclasses import dataclass, field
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
    kind : {"noise", "path"}
        What the series was taken to be.
    """

    hurst: Any
    stderr: Any
    method: str
    kind: str | None = field(default=None, kw_only=True, repr=False)

    @property
    def fractal_dimension(self) -> Any:
        """D = 2 - H, of the path or of the noise's running sum; for H between 0 and 1."""
        return 2 - self.hurst

    @property
    def spectral_exponent(self) -> Any:
        """The α of a spectrum 1 / f^α: 2H - 1 for a noise and 2H + 1 for a path."""
        if self.kind is None:
            raise AttributeError(
                "This result does not record whether it is of a noise or a path. The exponent is "
                "2 * hurst - 1 for a noise, and 2 * hurst + 1 for a path."
            )
        return 2 * self.hurst + (1 if self.kind == "path" else -1)

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper normal confidence limits. They are not cut at 0 and 1."""
        margin = float(-special.ndtri(tail_area(level))) * self.stderr
        return self.hurst - margin, self.hurst + margin


def tail_area(level: float) -> float:
    """Return the probability beyond each end of an interval."""
    if not 0 < level < 1:
        raise ValueError(f"An interval's level lies between 0 and 1, such as 0.95; got {level!r}.")
    return (1 - level) / 2
