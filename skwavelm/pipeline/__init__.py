"""Pipelines in which filters along time reach y too."""

from .._storage import publish as _publish
from ._pipeline import Pipeline, make_pipeline

__all__ = ["Pipeline", "make_pipeline"]
_publish(__name__)
