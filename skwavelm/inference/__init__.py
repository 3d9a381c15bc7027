"""The results that a fitted regressor's methods return, and measures of a design."""

from .._storage import publish as _publish
from ._diagnostics import Diagnostics
from ._efficiency import Efficiency, design_efficiency, effective_sample_size
from ._result import ContrastResult
from ._summary import Summary

__all__ = [
    "ContrastResult",
    "Diagnostics",
    "Efficiency",
    "Summary",
    "design_efficiency",
    "effective_sample_size",
]
_publish(__name__)
