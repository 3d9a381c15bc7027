"""The posterior of an effect that several runs share: the product of their own posteriors."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import chebyshev
from scipy import integrate, special

from .._arrays import IN_CACHE, Floats, chunks
from .._solvers.bayes._inference import Marginal
from ..inference import ContrastResult

#: The product is followed this many standard errors either side of the pooled effect.
_REACH = 8
_KNOTS, _GRID = chebyshev.chebpts1(11), np.linspace(-1, 1, 401)


def shared_posterior(runs: Sequence[Marginal], pooled: ContrastResult, threshold: Floats) -> Floats:
    """Return the probability that the effect exceeds the threshold, with each run's noise its own.

    A run's tail area, as a normal score z, is nearly linear in the effect. So it is worked out at
    a few knots and interpolated, and the run's density is φ(z) |z'|.
    """
    centre, width = pooled.effect, _REACH * pooled.stderr
    scores = np.array(
        [[run.normal_score(centre + width * knot) for knot in _KNOTS] for run in runs]
    )
    series = np.linalg.inv(chebyshev.chebvander(_KNOTS, len(_KNOTS) - 1))
    values, slopes = (chebyshev.chebval(_GRID, c).T for c in (series, chebyshev.chebder(series)))
    place = np.clip((threshold - centre) / width, -1, 1)
    found, known = np.full(len(place), np.nan), np.flatnonzero(~np.isnan(place))
    for part in chunks(len(known), len(_GRID), IN_CACHE):
        voxels, logs = known[part], 0.0
        for own in np.nan_to_num(scores[:, :, voxels]):  # a run without a result is flat
            logs = logs + np.log(np.maximum(-slopes @ own, 1e-9)) - (values @ own) ** 2 / 2
        density = special.softmax(logs, axis=0)
        above = integrate.cumulative_trapezoid(density[::-1], axis=0, initial=0)[::-1]
        steps = (place[voxels] + 1) / 2 * (len(_GRID) - 1)
        cell, columns = np.minimum(steps.astype(np.intp), len(_GRID) - 2), np.arange(len(voxels))
        low, high = above[cell, columns], above[cell + 1, columns]
        found[voxels] = (low + (steps - cell) * (high - low)) / above[0]
    return found
