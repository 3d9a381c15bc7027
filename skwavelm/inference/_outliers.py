"""The scale of the whitened residuals over time, and those that are too large for it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import IN_CACHE, Bools, Floats, chunks
from .._robust._cells import Frequencies
from .._robust._innovations import Predictors
from .._robust._scale import ScaleSmoother, clean
from ._likelihood import whitened_residuals
from ._sample import Sample

#: The chance that a target with Gaussian noise has any outlier.
_FAMILY_LEVEL = 0.05


class ScaleAndOutliers(NamedTuple):
    """Each of shape (input rows, targets). The scale is NaN in holes, and 1 under the model."""

    scale: Floats
    outliers: Bools


def scale_and_outliers(sample: Sample) -> ScaleAndOutliers:
    """Whiten each row given the few before it, and judge it by the scale of the rows around it."""
    shape, layout = sample.residuals.shape, sample.layout
    if not layout.timeline.is_toeplitz:
        return _at_a_steady_scale(sample)
    found = ScaleAndOutliers(np.full(shape, np.nan), np.zeros(shape, bool))
    for group in sample.groups():
        design = layout.design(np.isin(np.arange(len(layout.rows)), group.rows))
        if design.residual_df < 3:
            continue
        predictors, n = Predictors(design.timeline), len(design.rows)
        smoother = ScaleSmoother(Frequencies(design.timeline).places, design.basis)
        # The scale comes from the bulk of the rows, which is worth about a third as many.
        limit = -special.stdtrit(design.residual_df / 3 + 2, _FAMILY_LEVEL / 4 / n)
        slow = design.basis[:, : design.n_drift]
        for part in chunks(len(group.targets), n, IN_CACHE):
            targets = group.targets[part]
            residuals = sample.standardised(group._replace(targets=targets))[design.rows]
            residuals = np.ascontiguousarray((residuals - slow @ (slow.T @ residuals)).T)
            whitener = predictors.whitener(sample.fit.space, sample.params[targets])
            cleaned = None
            for _ in range(3):
                cleaned = clean(residuals, whitener, smoother, limit, cleaned)
            assert cleaned is not None
            where = np.ix_(layout.rows[group.rows[design.rows]], targets)
            large = cleaned.innovations**2 > limit**2 * cleaned.variances
            found.outliers[where] = (cleaned.replaced | large).T
            found.scale[where] = np.sqrt(cleaned.variances).T
    return found


def _at_a_steady_scale(sample: Sample) -> ScaleAndOutliers:
    """Judge exactly whitened rows by their median size, at irregular times or with known errors."""
    sizes = np.abs(whitened_residuals(sample))
    n = np.maximum(np.isfinite(sizes).sum(axis=0), 1)
    scale = np.ma.median(np.ma.masked_invalid(sizes), axis=0).filled(np.nan) / special.ndtri(0.75)
    limit = -special.stdtrit(n / 3 + 2, _FAMILY_LEVEL / 4 / n)
    return ScaleAndOutliers(scale + 0 * sizes, sizes > limit * scale)
