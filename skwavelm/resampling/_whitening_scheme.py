"""The regressors' own statistic, against permutations of the whitened residuals in time.

Refitting the noise in every resample would cost a whole fit each time. Instead the observed
statistic is turned into a normal score through degrees of freedom that allow for the noise
being estimated. The permutations supply the rest: the tails, and the dependence between targets.
"""

import numpy as np
from scipy import special

from .. import _tails
from .._arrays import Floats, Ints, column_squares
from .._bands._bands import Bands
from .._problem._problem import Problem
from .._problem._targets import read_block
from .._problem._timeline import Timeline
from .._solvers._fit import Fit, Status
from ..inference._contrast import _f_test, spread_of
from ..noise._durbin import whiten_run
from ._exchangeable import ExchangeableBlock, Prepared, TestedPart, as_float32, tested_parts
from ._fit_warnings import noise_warnings
from ._statistic import Hypothesis, Statistic
from ._strata import Strata

#: How many past rows the whitening filter predicts from.
_MEMORY = 12
#: The spatial correlation at the slowest frequencies is taken from at least this many coefficients.
_FEWEST_SLOW = 32


def prepare_whitened(
    problem: Problem,
    fit: Fit,
    contrasts: Floats,
    hypothesis: Hypothesis,
    statistic: Statistic,
    for_clusters: bool,
) -> Prepared:
    """Whiten each target's residuals from the full model by its own fitted noise."""
    timeline = problem.design.timeline
    strata, params = Strata.of_runs(timeline), fit.gather("params")
    df = strata.n - len(strata.sizes) - statistic.rank
    stat, score, weights = observe(fit, contrasts / hypothesis.lengths[:, None], statistic, df)
    tested = np.zeros(len(stat), bool)
    blocks, cluster_blocks = [], []
    for part in tested_parts(problem, contrasts, statistic.rank):
        if part.hypothesis is None:
            continue
        own_runs = Strata.of_runs(part.design.timeline)
        directions = part.hypothesis.directions - own_runs.means(part.hypothesis.directions)
        left, singular, right = np.linalg.svd(directions, full_matrices=False)
        if singular[-1] < 1e-6:
            continue
        shuffled = as_float32(part.padded(left @ right, strata.n).T)
        recolour = _Recolouring(part.design.timeline, directions) if for_clusters else None
        usable = (fit.status[part.targets] == Status.OK) & np.isfinite(score[part.targets])
        for targets in part.blocks(part.targets[usable]):
            gamma = fit.method.space.covariance(params[targets], min(_MEMORY + 1, timeline.span))
            white = _whiten(_residuals(problem, fit, part, targets), gamma, part.design.timeline)
            white = _standardise(white, own_runs)
            own = None if weights is None else as_float32(weights[:, targets])
            blocks.append(
                ExchangeableBlock(
                    targets, shuffled, as_float32(part.padded(white, strata.n)), own, df
                )
            )
            if recolour is not None:
                recoloured = part.padded(_standardise(recolour(white), own_runs), strata.n)
                cluster_blocks.append(blocks[-1]._replace(residuals=as_float32(recoloured)))
            tested[targets] = True
    stat[~tested] = score[~tested] = np.nan
    fit_warnings = list(noise_warnings(fit, problem.y))
    return Prepared(stat, score, fit.status, strata, blocks, cluster_blocks or None, fit_warnings)


def observe(
    fit: Fit, contrasts: Floats, statistic: Statistic, null_df: int
) -> tuple[Floats, Floats, Floats | None]:
    """Return the statistics, their scores, and for a sum of squares its weights."""
    spread, p = spread_of(fit, contrasts), fit.layout.X.shape[1]
    effect = fit.outputs[:, : p + 1] @ contrasts[:, : p + 1].T
    effect[~np.isfinite(spread.stderr)] = np.nan
    if statistic.kind == "F":
        stat, rank, df = _f_test(fit, contrasts, effect)
        return stat, _chi(_tails.f_to_z(stat, rank, df), rank), None
    t = effect / spread.stderr
    z = _tails.t_to_z(t, spread.df)
    if statistic.kind == "t":
        return t[:, 0], z[:, 0], None
    # Each row's t is replaced by the one with the same tail under the df of the resamples.
    logs = z**2 / (null_df - 0.5)
    largest = logs.max(axis=1, keepdims=True)
    total = np.exp(logs - largest).sum(axis=1) - (len(contrasts) - 1) * np.exp(-largest[:, 0])
    squares = (null_df + statistic.rank / 2 - 1) * (largest[:, 0] + np.log(total))
    weights = _eigenvalues(fit, contrasts, spread.stderr)[: statistic.rank]
    return (t**2).sum(axis=1), np.sqrt(np.maximum(squares, 0)), weights


def _chi(z: Floats, rank: int) -> Floats:
    """Return the root of the chi-square with the upper tail of z, even if that underflows."""
    near = np.minimum(z, 30)
    chi = np.sqrt(special.chdtri(rank, special.ndtr(-near)))
    far = z > 30
    for _ in range(3):
        chi[far] += z[far] - _tails.f_to_z(chi[far] ** 2 / rank, rank, np.full(far.sum(), np.inf))
    return chi


def _eigenvalues(fit: Fit, contrasts: Floats, stderr: Floats) -> Floats:
    """Return the eigenvalues of the correlation between the rows' estimates, largest first."""
    first, second = np.triu_indices(len(contrasts), 1)
    correlation = np.tile(np.eye(len(contrasts)), (len(stderr), 1, 1))
    if len(first):
        joint = np.nan_to_num(spread_of(fit, contrasts[first] + contrasts[second]).stderr)
        with np.errstate(invalid="ignore"):
            a, b = stderr[:, first] / stderr[:, second], joint / stderr[:, second]
            correlation[:, second, first] = np.nan_to_num((b * b - a * a - 1) / (2 * a)).clip(-1, 1)
    return np.maximum(np.linalg.eigvalsh(correlation), 0).T[::-1]


def _residuals(problem: Problem, fit: Fit, part: TestedPart, targets: Ints) -> Floats:
    """Return what the fit leaves of some targets in scaled rows, less each run's mean and drift."""
    layout, design, rows = problem.layout, part.design, part.rows[part.design.rows]
    X = layout.X[problem.design.rows[part.places]]
    left = read_block(problem.y, rows, targets) - X @ fit.outputs[targets, : X.shape[1]].T
    runs = Strata.of_runs(design.timeline)
    if design.scale is None:
        left -= runs.means(left)
    else:
        scale = design.scale[design.rows, None]
        left = scale * (left - runs.means(scale**2 * left) / runs.means(scale**2))
    left /= np.maximum(np.abs(left).max(axis=0), np.finfo(float).tiny)
    drift = design.basis[:, : design.n_drift]
    return left - drift @ (drift.T @ left) if design.n_drift else left


def _whiten(residuals: Floats, gamma: Floats, timeline: Timeline) -> Floats:
    """Return standardised errors of prediction from the rows since the last hole or run.

    `gamma` has one row per target, and its lags set how far back the prediction looks.
    """
    n, width = len(residuals), gamma.shape[1]
    nothing = np.empty((len(gamma), width, 0))
    filters = whiten_run(gamma, np.arange(width), np.eye(width), nothing).values
    filters = np.ascontiguousarray(filters.transpose(1, 2, 0))  # order, tap, target
    rows = np.arange(n)
    breaks = np.r_[True, (np.diff(timeline.position) != 1) | (np.diff(timeline.run) != 0)]
    known = rows - np.maximum.accumulate(np.where(breaks, rows, 0))
    white = np.empty(residuals.shape)
    if n >= width:
        windows = np.lib.stride_tricks.sliding_window_view(residuals, width, axis=0)
        np.einsum("ntk,kt->nt", windows, filters[-1], out=white[width - 1 :])
    for order in range(width - 1):
        ends = np.flatnonzero(known == order)
        windows = residuals[ends[:, None] + np.arange(-order, 1)]
        white[ends] = np.einsum("nkt,kt->nt", windows, filters[order, : order + 1])
    return white


def _standardise(columns: Floats, runs: Strata) -> Floats:
    centred = columns - runs.means(columns)
    return centred / np.maximum(np.sqrt(column_squares(centred)), np.finfo(float).tiny)


class _Recolouring:
    """Gives white residuals the spectrum of the tested regressors, octave by octave.

    Permuted residuals have the correlation between targets that they have over all frequencies,
    but the statistics have the one at the regressors' frequencies. In images, slow noise is
    smoother than fast noise, so clusters would be too small in the resamples.
    """

    def __init__(self, timeline: Timeline, directions: Floats) -> None:
        level = max((len(timeline) // _FEWEST_SLOW).bit_length() - 1, 0)
        self._bands = Bands(timeline, "db4", level)
        variances = self._bands.power(directions).sum(axis=0) / self._bands.sizes
        self._gain = np.sqrt(variances)[self._bands.labels, None]

    def __call__(self, white: Floats) -> Floats:
        return self._bands.inverse(self._gain * self._bands.transform(white))
