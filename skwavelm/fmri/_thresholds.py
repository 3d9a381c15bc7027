"""P-values that allow for testing every voxel."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._arrays import Floats
from ..inference import ContrastResult

METHODS = "fdr", "bonferroni", "max", "cluster"


class Thresholded(NamedTuple):
    """The maps that `FirstLevelModel.threshold_contrast` returns."""

    z_score: Any
    p_adjusted: Any


def p_values(result: ContrastResult, two_sided: bool) -> Floats:
    """Return the p-values of a test that is F or one-sided t, or those of two sides."""
    return (
        2 * stats.norm.sf(np.abs(result.z)) if two_sided and result.kind == "t" else result.p_value
    )


def adjust(p: Floats, method: str) -> Floats:
    """Return Benjamini–Hochberg or Bonferroni p-values. NaN is no test, and is not counted."""
    tested, adjusted = ~np.isnan(p), p.copy()
    if method == "fdr":
        adjusted[tested] = stats.false_discovery_control(p[tested])
    else:
        adjusted[tested] = np.minimum(p[tested] * tested.sum(), 1)
    return adjusted
