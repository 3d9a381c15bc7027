"""The power of the residuals against the fitted noise model, by octave and by frequency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft, stats

from .._arrays import Floats, Ints
from .._bands._bands import Bands
from .._problem._timeline import Run, Timeline
from ._base import DATA, MODEL, NoiseDisplay, Target

_FREQUENCY_BINS = 60


@dataclass(eq=False)
class LevelVarianceDisplay(NoiseDisplay):
    """The variance of the residuals' wavelet coefficients, level by level, and the model's.

    At irregular times or with known errors, both are divided by the model's.

    Parameters
    ----------
    level : ndarray of int
        The levels, from 1 for the finest. Level j holds periods of 2^j to 2^(j+1) steps.
    observed : ndarray
        The variances, corrected for what the regressors take out of each level.
    expected : ndarray
        The variances under the fitted noise model.
    df : ndarray
        The degrees of freedom of each observed variance.
    """

    level: Ints
    observed: Floats
    expected: Floats
    df: Floats

    @classmethod
    def _measure(cls, target: Target) -> LevelVarianceDisplay:
        found = target.call("diagnostics")
        ratio, df = target.entry(found.band_ratio), target.entry(found.band_df)
        timeline = target.timeline(target.whitened)
        shown = np.flatnonzero(df >= 0.5)
        if not target.layout.timeline.is_toeplitz:
            return cls(shown + 1, ratio[shown], np.ones(len(shown)), df[shown])
        bands = Bands(timeline, "db4", None)
        expected = (bands.lag_sums @ target.covariance(timeline.span) / bands.sizes)[shown]
        return cls(shown + 1, ratio[shown] * expected, expected, df[shown])

    def _draw(self, ax: Any) -> None:
        low, high = stats.chi2.ppf([[0.025], [0.975]], self.df) / self.df * self.expected
        ax.fill_between(self.level, low, high, color=MODEL, alpha=0.2, lw=0, label="95% range")
        ax.plot(self.level, self.expected, color=MODEL, label="noise model")
        ax.plot(self.level, self.observed, "o", color=DATA, label="residuals")
        name = "Variance over the model's" if (self.expected == 1).all() else "Variance"
        ax.set(xlabel="Wavelet level (1 is the finest)", ylabel=name, yscale="log")
        ax.set_xticks(self.level)
        # The range of a level with one coefficient reaches almost to zero.
        ax.set_ylim(bottom=min(self.observed.min(), self.expected.min()) / 2)


@dataclass(eq=False)
class SpectrumDisplay(NoiseDisplay):
    """The tapered periodogram of the residuals, and what the noise model expects of it.

    Both are averaged in bins of equal width in log frequency. The expectation allows for the
    taper, the holes and each run's level, but not for the power that the regressors take.

    Parameters
    ----------
    frequency : ndarray
        In cycles per step.
    observed, expected : ndarray
        Two-sided spectral densities: white noise has its variance at every frequency.
    """

    frequency: Floats
    observed: Floats
    expected: Floats

    @classmethod
    def _measure(cls, target: Target) -> SpectrumDisplay:
        if target.layout.irregular_step:
            raise ValueError("A periodogram needs times on a grid. Use LevelVarianceDisplay.")
        # Whitened residuals mark the rows that spike columns absorb as well as the holes.
        timeline = target.timeline(target.whitened)
        residuals = target.scaled[~np.isnan(target.whitened)]
        taper = np.concatenate([_taper(run) for run in timeline.runs])
        observed, expected = _periodograms(
            timeline, residuals, taper, target.covariance(timeline.span)
        )
        index = np.arange(1, len(observed))
        bins = (_FREQUENCY_BINS * np.log(index) / np.log(len(observed))).astype(np.intp)
        bins = np.unique(bins, return_inverse=True)[1]
        columns = index / timeline.span, observed[1:], expected[1:]
        return cls(*(np.bincount(bins, values) / np.bincount(bins) for values in columns))

    def _draw(self, ax: Any) -> None:
        ax.loglog(self.frequency, self.observed, ".", color=DATA, label="residuals")
        ax.loglog(self.frequency, self.expected, color=MODEL, label="noise model")
        ax.set(xlabel="Frequency (cycles per step)", ylabel="Spectral density")


def _taper(run: Run) -> Floats:
    return np.sin(np.pi * (run.positions + 0.5) / run.extent)


def _periodograms(
    timeline: Timeline, residuals: Floats, taper: Floats, gamma: Floats
) -> tuple[Floats, Floats]:
    """Return the periodogram about each run's weighted mean, and its exact expectation."""
    n = timeline.span
    covaried = timeline.covary(gamma, taper[:, None])[:, 0]
    observed = np.zeros(n // 2 + 1)
    expected = fft.rfft(timeline.lag_sums(taper[None])[0] * gamma).real
    for run in timeline.runs:
        weights, grid = taper[run.rows], np.zeros((3, n))
        centred = residuals[run.rows] - np.average(residuals[run.rows], weights=weights)
        grid[:, run.positions] = weights * centred, weights * covaried[run.rows], weights
        series, link, window = fft.rfft(grid)
        window /= weights.sum()
        observed += np.abs(series) ** 2
        expected += np.abs(window) ** 2 * link[0].real - 2 * (window.conj() * link).real
    return observed / (taper @ taper), expected / (taper @ taper)
