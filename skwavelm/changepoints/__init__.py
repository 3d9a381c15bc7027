"""Steps in the level of a series, at unknown times."""

from .._storage import publish as _publish
from ._find import Steps, find_steps

__all__ = ["Steps", "find_steps"]
_publish(__name__)
