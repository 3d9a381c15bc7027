"""Analysis of fMRI runs and groups, with nilearn's call shapes. Needs the ``fmri`` extra."""

from .._extras import require as _require
from .._storage import publish as _publish

_require("nilearn", "fmri")

from ._dataset import first_level_from_bids  # noqa: E402
from ._hrf import gamma_hrf, glover1999_hrf, poisson_hrf  # noqa: E402
from ._model import FirstLevelModel  # noqa: E402
from ._second_level import SecondLevelModel  # noqa: E402

__all__ = [
    "FirstLevelModel",
    "SecondLevelModel",
    "first_level_from_bids",
    "gamma_hrf",
    "glover1999_hrf",
    "poisson_hrf",
]
_publish(__name__)
