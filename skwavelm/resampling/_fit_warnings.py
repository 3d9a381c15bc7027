"""The warnings of a permutation test, in terms of its own options and results."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _warnings
from .._arrays import Floats, Ints
from .._findings import NotConvergedWarning
from .._solvers._fit import MISFIT_LEVEL, Fit, Status
from ..exceptions import DataWarning, NoiseModelWarning
from ..inference._contrast import CAUSES, REMEDIES, STATUS_KINDS


def untested(status: Ints, score: Floats) -> Iterator[Warning]:
    """Yield a warning for each reason why targets have no statistic."""
    for code, cause in CAUSES.items():
        if (found := status == code).any():
            yield DataWarning(
                f"{cause}. Their statistics are NaN.",
                kind=STATUS_KINDS[code],
                targets=found,
                remedy=REMEDIES[code],
            )
    if (hidden := np.isnan(score) & (status == Status.OK)).any():
        yield DataWarning(
            "do not determine the contrast, given their holes or a level that "
            "wanders. Their statistics are NaN.",
            kind="not_estimable",
            targets=hidden,
            remedy="Leave them out.",
        )


def noise_warnings(fit: Fit, y: NDArray[Any]) -> Iterator[Warning]:
    """Yield a warning for each reason to distrust the noise that whitens the residuals."""
    if (stuck := ~fit.gather("converged", True)).any():
        yield NotConvergedWarning(
            "have a noise fit that did not converge.",
            kind="not_converged",
            targets=stuck,
            remedy="Use a simpler noise model, or fix some of its parameters.",
        )
    if fit.method.space.is_single_model:
        modelled = fit.status == Status.OK
        poor = modelled & (fit.gather("misfit") < MISFIT_LEVEL)
        poor &= _warnings.beyond_chance(int(poor.sum()), int(modelled.sum()))
        poor[modelled] |= fit.method.space.hurst_at_bound(fit.gather("params")[modelled]) != 0
        if (poor := poor | _warnings._wandering(fit)).any():
            yield NoiseModelWarning(
                "have noise that the model does not describe, so the p-values may be wrong.",
                kind="noise_misfit",
                targets=poor,
                remedy='Use scheme="whiten" with noise="auto", or add the regressors that are '
                "missing.",
            )
    if (ratio := _warnings._run_variance_ratio(fit, y)) > _warnings._RUN_VARIANCE_RATIO:
        yield DataWarning(
            f"The noise variance differs {ratio:.1f}-fold among the runs, but they are whitened "
            "alike.",
            kind="unequal_runs",
            remedy="Give each run's rows a sample_weight of 1 / its variance.",
        )
