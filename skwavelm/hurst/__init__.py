"""Estimates of the Hurst exponent, each with a standard error, for one series or very many."""

from ._estimate import estimate_hurst
from ._result import HurstResult

__all__ = ["HurstResult", "estimate_hurst"]
