"""Checks of the fitted noise model: whiteness, and power band by band."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats, Ints, chunks
from .._bands._bands import Bands, misfit_p_value
from .._bands._tree import TreeBands
from .._problem._design import Design
from .._problem._pairs import LagTable
from .._problem._timeline import Timeline
from ._likelihood import whitened_runs
from ._peaks import peak_periods
from ._sample import Batch, Sample

_MOST_OCTAVES = 64
_BY_TARGET = (
    *("autocorrelation", "box_pierce", "box_pierce_p", "ljung_box", "ljung_box_p"),
    *("band_ratio", "band_df", "band_p", "peak_periods"),
)


@dataclass(frozen=True)
class Diagnostics:
    """What a regressor's ``diagnostics`` returns. Small p-values speak against the noise model.

    For a two-dimensional ``y`` `scale` and `outliers` have its shape, and the other fields but
    `lags` have a first axis over targets. The last three are None at irregular times, and with
    known errors. So are `scale` and `outliers` for ``y`` on disk or in Dask, without ``out``.

    Attributes
    ----------
    lags : int
        The number of autocorrelations tested.
    autocorrelation : ndarray of shape (lags,)
        Of the whitened residuals, from lag 1, in rows.
    box_pierce, box_pierce_p, ljung_box, ljung_box_p : float
        The portmanteau statistics and their p-values. These allow for the fitted noise
        parameters and the drift, but not for the regressors: very many make them too small.
    band_ratio : ndarray of shape (bands,)
        Residual power over what the model expects, in each octave from the finest. NaN for a
        band that the regressors use up.
    band_df : ndarray of shape (bands,)
        Each band's degrees of freedom; its ratio has a standard error near sqrt(2 / df).
    band_p : float
        The p-value of the test that all ratios are 1. It allows for the regressors.
    scale : ndarray of shape (n_samples,)
        The size of the whitened residuals around each row: 1 under the model, NaN in holes.
    outliers : ndarray of bool, shape (n_samples,)
        What the regressor's ``outliers`` returns.
    peak_periods : ndarray of shape (3,)
        In steps, the periods of the highest spectral peaks that the smooth part of the noise
        model lacks; NaN where there are fewer.
    """

    lags: int
    autocorrelation: Any
    box_pierce: Any
    box_pierce_p: Any
    ljung_box: Any
    ljung_box_p: Any
    band_ratio: Any
    band_df: Any
    band_p: Any
    scale: Any = None
    outliers: Any = None
    peak_periods: Any = None


def read_lags(lags: int | None, timeline: Timeline, n_free: int) -> int:
    """Return how many autocorrelations to test, given the number of fitted noise parameters."""
    longest = max((len(run.positions) for run in timeline.runs), default=0)
    if longest <= n_free + 1:
        raise ValueError(
            f"The longest run has {longest} row(s), too few for any autocorrelation test."
        )
    lags = max(min(20, longest // 5), n_free + 1) if lags is None else lags
    if not (isinstance(lags, Integral) and n_free < lags < longest):
        raise ValueError(
            f"lags must be a whole number above the {n_free} fitted noise parameter(s) and below "
            f"the {longest} rows of the longest run; got {lags!r}."
        )
    return lags


def diagnose(sample: Sample, lags: int) -> list[Floats]:
    """Return the fields of `Diagnostics` that have an axis over targets, with that axis last."""
    correlation, pairs, rows = _autocorrelations(sample, lags)
    box_pierce = rows * (correlation**2).sum(axis=1)
    ljung_box = rows * (rows + 2) * (correlation**2 / np.maximum(pairs, 1)).sum(axis=1)
    fields = [correlation]
    orders = np.count_nonzero(sample.fit.peaks(np.arange(len(rows))), axis=1)
    # A filter for peaks is not fitted to these very autocorrelations, so it never uses them all up.
    df = np.maximum(lags - sample.fit.space.n_fitted(sample.params) - orders.clip(0, lags // 2), 1)
    for statistic in (box_pierce, ljung_box):
        fields += [statistic, special.chdtrc(df, statistic)]
    fields += _band_fit(sample)
    if sample.layout.timeline.is_toeplitz:
        fields.append(peak_periods(sample))
    return [values.T for values in fields]


def by_name(found: list[Floats]) -> dict[str, Floats]:
    """Name what `diagnose` found for all targets, and drop the octaves that none of them has."""
    fields = {name: values.T for name, values in zip(_BY_TARGET, found, strict=False)}
    used = 1 + np.flatnonzero(~np.isnan(fields["band_df"]).all(axis=0)).max(initial=0)
    return fields | {name: fields[name][:, :used] for name in ("band_ratio", "band_df")}


def _autocorrelations(sample: Sample, lags: int) -> tuple[Floats, Floats, Floats]:
    """Return autocorrelations within runs, the number of pairs behind each, and of rows."""
    products, pairs = np.zeros((2, len(sample.log_scale), lags + 1))
    for batch, runs in whitened_runs(sample):
        white = np.hstack([run.values for run in runs])
        mean, variance = white.mean(axis=1, keepdims=True), white.var(axis=1)
        # Each level and drift term biases the autocorrelations down. The usual tests tolerate one.
        layout = sample.layout
        levels = len(layout.timeline.runs) * (layout.fit_intercept or layout.drift is not None)
        pull = variance * max(levels - 1, 0) / len(runs)
        for run in runs:
            centred, n = run.values - mean, run.values.shape[1]
            for lag in range(min(n, lags + 1)):
                removed = pull * _lagged(run.level, lag) + variance * _lagged(run.drift, lag)
                products[batch.targets, lag] += _lagged(centred, lag) + removed
                pairs[batch.targets, lag] += n - lag
    with np.errstate(invalid="ignore"):
        return products[:, 1:] / products[:, :1], pairs[:, 1:], pairs[:, 0]


def _lagged(series: Floats, lag: int) -> Floats:
    series = np.atleast_3d(series)
    return np.einsum("tnk,tnk->t", series[:, : series.shape[1] - lag], series[:, lag:])


def _band_fit(sample: Sample) -> list[Floats]:
    """Project the regressors out of these rows, so that the expected powers are exact."""
    space, layout = sample.fit.space, sample.layout
    n_targets, n_bands = len(sample.log_scale), layout.timeline.span.bit_length()
    n_bands = n_bands if layout.timeline.is_toeplitz else _MOST_OCTAVES
    ratio, counts = np.full((2, n_targets, n_bands), np.nan)
    p_value = np.full(n_targets, np.nan)
    for group in sample.groups():
        design = layout.design(np.isin(np.arange(len(layout.rows)), group.rows))
        if design.residual_df == 0:
            continue
        if not design.timeline.is_toeplitz:
            for targets, found, df in _tree_fit(sample, group, design):
                kept = np.flatnonzero(df)
                ratio[np.ix_(targets, kept)], counts[np.ix_(targets, kept)] = found, df[kept]
                p_value[targets] = misfit_p_value(found, df[kept], space.n_free + space.profiled)
            continue
        bands = Bands(design.timeline, "db4", None)
        sums = bands.residual_lag_sums(basis := np.hstack([design.basis, design.stray]))
        kept = np.flatnonzero((sums[:, 0] > 0) & ~bands.smooth)
        for part in chunks(len(group.targets), len(design.rows) + design.timeline.span):
            targets = group.targets[part]
            residuals = sample.standardised(group._replace(targets=targets))[design.rows]
            residuals -= basis @ (basis.T @ residuals)
            expected = sample.fit.covariance(targets, sample.params[targets], sums.shape[1])
            expected = expected @ sums[kept].T
            found = bands.power(residuals)[:, kept] / expected
            ratio[np.ix_(targets, kept)], counts[np.ix_(targets, kept)] = found, sums[kept, 0]
            p_value[targets] = misfit_p_value(found, sums[kept, 0], space.n_free + space.profiled)
    return [ratio, counts, p_value]


def _tree_fit(
    sample: Sample, group: Batch, design: Design
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """Yield targets, their ratio in each octave that has any df, and the df of all octaves."""
    table, error_var = LagTable(design.timeline), design.timeline.error_var
    space, basis = sample.fit.space.at(table.lags), np.hstack([design.basis, design.stray])
    shared = error_var is None or error_var.shape[1] == 1
    for alike in [group.targets] if shared else group.targets[:, None]:
        bands = TreeBands(design.timeline.of_targets(alike), table, basis)
        shares = np.equal.outer(bands.octaves, np.arange(_MOST_OCTAVES)) * bands.counts[:, None]
        df = shares.sum(axis=0)
        for part in chunks(len(alike), len(design.rows) + table.size):
            targets = alike[part]
            residuals = sample.standardised(group._replace(targets=targets))[design.rows]
            expected = space.covariance(sample.params[targets], table.size) @ bands.lag_sums.T
            expected += np.outer(np.exp(-sample.log_scale[targets]), bands.errors)
            yield targets, bands.power(residuals) / expected @ shares[:, df > 0] / df[df > 0], df
