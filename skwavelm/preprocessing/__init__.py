"""Transformers that filter columns along time."""

from .._storage import publish as _publish
from ._highpass import HighPassFilter
from ._wavelet import WaveletTransformer
from ._whiten import DWTWhitener

__all__ = ["DWTWhitener", "HighPassFilter", "WaveletTransformer"]
_publish(__name__)
