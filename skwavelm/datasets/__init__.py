"""Simulated regression problems and fMRI runs, with time-ordered noise."""

from .._storage import publish as _publish
from ._fmri import make_events, make_fmri
from ._regression import make_design, make_regression
from ._study import write_bids_study

__all__ = ["make_design", "make_events", "make_fmri", "make_regression", "write_bids_study"]
_publish(__name__)
