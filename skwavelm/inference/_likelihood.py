"""The exact likelihood of rows under a fit, and their whitened residuals."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Floats
from .._problem._spacing import MOST_DENSE_ROWS
from .._problem._timeline import Timeline
from ..noise._durbin import beyond_reach
from ._sample import Batch, Sample, WhiteRun

_LONGEST_RUN = 50_000
_PIECE = 2048
#: Steps squared times drift terms, beyond which whitening a run in one piece takes minutes.
_MOST_WORK = 20_000_000_000


def too_long(sample: Sample, timeline: Timeline) -> str | None:
    """Say why a run is beyond exact whitening, if one is."""
    for run in timeline.runs:
        if not timeline.is_toeplitz:
            if (rows := len(run.positions)) > MOST_DENSE_ROWS:
                return (
                    "At irregular times or with known errors, the exact likelihood is limited to "
                    f"runs of {MOST_DENSE_ROWS:,} rows; one has {rows:,}."
                )
        elif reason := beyond_reach(run.positions, _LONGEST_RUN):
            return reason
        elif run.extent**2 * (terms := sample.drift_terms(run)) > _MOST_WORK:
            return (
                f"The exact likelihood is limited to {_MOST_WORK:,} for steps squared times drift "
                f"terms; one run has {run.extent:,} steps and {terms:,} terms."
            )
    return None


def log_likelihood(sample: Sample) -> Floats:
    """Return each target's Gaussian log-likelihood; NaN for one without a noise model."""
    total = np.where(np.isnan(sample.log_scale), np.nan, 0)
    for batch in sample.batches():
        if reason := too_long(sample, batch.timeline):
            raise ValueError(f"{reason} Score shorter stretches.")
        total[batch.targets] = np.sum([run.log_likelihood for run in sample.whiten(batch)], axis=0)
    return total


def whitened_runs(sample: Sample) -> Iterator[tuple[Batch, list[WhiteRun]]]:
    """Whiten exactly or, if a run is too long for that, in pieces taken as independent."""
    cut = any(too_long(sample, group.timeline) for group in sample.groups())
    for batch in sample.batches(_PIECE if cut else None):
        yield batch, list(sample.whiten(batch))


def whitened_residuals(sample: Sample) -> Floats:
    """Return residuals that are independent with unit variance under the model; NaN in holes."""
    white = np.full(sample.residuals.shape, np.nan)
    for batch, runs in whitened_runs(sample):
        where = np.ix_(sample.layout.rows[batch.rows], batch.targets)
        white[where] = np.hstack([run.values for run in runs]).T
    return white
