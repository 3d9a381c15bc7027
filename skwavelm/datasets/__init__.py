"""Simulated regression problems and fMRI runs, with time-ordered noise."""

from .._storage import publish as _publish
from ._fmri import make_events, make_fmri
from ._regression import make_design, make_regression

__all__ = ["make_design", "make_events", "make_fmri", "make_regression"]
_publish(__name__)
