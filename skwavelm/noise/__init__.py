"""Covariance models of time-ordered noise, their sums, and exact simulation.

A parameter left as ``None`` is estimated by the regressor; a given one is fixed.
"""

from .._storage import publish as _publish
from ._arma import AR, ARMA
from ._base import Noise, Sum
from ._long_memory import ARFIMA, FGN
from ._short_memory import Matern, White

__all__ = ["AR", "ARFIMA", "ARMA", "FGN", "Matern", "Noise", "Sum", "White"]
_publish(__name__)
