"""First-level analysis of fMRI runs, with nilearn's call shapes. Needs the ``fmri`` extra."""

from .._extras import require as _require
from .._storage import publish as _publish

_require("nilearn", "fmri")

from ._hrf import gamma_hrf, glover1999_hrf, poisson_hrf  # noqa: E402
from ._model import FirstLevelModel  # noqa: E402

__all__ = ["FirstLevelModel", "gamma_hrf", "glover1999_hrf", "poisson_hrf"]
_publish(__name__)
