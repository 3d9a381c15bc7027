"""Simulated regression problems and fMRI runs, with time-ordered noise."""

from ._fmri import make_events, make_fmri
from ._regression import make_design, make_regression

__all__ = ["make_design", "make_events", "make_fmri", "make_regression"]
