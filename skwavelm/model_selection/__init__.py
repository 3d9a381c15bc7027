"""Cross-validation of models with time-ordered noise."""

from .._storage import publish as _publish
from ._compare import compare
from ._score import log_likelihood_scorer
from ._split import GapKFold

__all__ = ["GapKFold", "compare", "log_likelihood_scorer"]
_publish(__name__)
