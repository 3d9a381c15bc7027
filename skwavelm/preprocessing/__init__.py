"""Transformers that filter columns along time."""

from ._highpass import HighPassFilter

__all__ = ["HighPassFilter"]
