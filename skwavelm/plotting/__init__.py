"""Figures for checking a fitted regressor. Drawing them needs the "plot" extra."""

from .._storage import publish as _publish
from ._calibration import CalibrationDisplay
from ._forecast import ForecastDisplay
from ._power import LevelVarianceDisplay, SpectrumDisplay
from ._whiteness import AutocorrelationDisplay, QQDisplay

__all__ = [
    "AutocorrelationDisplay",
    "CalibrationDisplay",
    "ForecastDisplay",
    "LevelVarianceDisplay",
    "QQDisplay",
    "SpectrumDisplay",
]
_publish(__name__)
