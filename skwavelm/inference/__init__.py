"""The results that a fitted regressor's methods return."""

from ._diagnostics import Diagnostics
from ._result import ContrastResult
from ._summary import Summary

__all__ = ["ContrastResult", "Diagnostics", "Summary"]
