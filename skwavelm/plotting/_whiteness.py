"""Whether the whitened residuals are uncorrelated, and whether they are Gaussian."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats, Ints
from ._base import BAND, DATA, MODEL, NoiseDisplay, Target

_MOST_LAGS = 40
_MOST_POINTS = 2000


@dataclass(eq=False)
class AutocorrelationDisplay(NoiseDisplay):
    """The autocorrelation of the residuals before and after whitening.

    Only pairs of rows in one run count, at their true distance across any holes.

    Parameters
    ----------
    lag : ndarray of int
        From 1 to 40, or to a quarter of the longest run.
    raw, whitened : ndarray
        The autocorrelations.
    pairs : ndarray
        The number of pairs of rows at each lag.
    """

    lag: Ints
    raw: Floats
    whitened: Floats
    pairs: Floats

    @classmethod
    def _measure(cls, target: Target) -> AutocorrelationDisplay:
        timeline, present = target.timeline(target.whitened), ~np.isnan(target.whitened)
        if timeline.time is not None:  # at irregular times, lags count rows
            timeline = dataclasses.replace(timeline, position=np.arange(len(timeline)), time=None)
        series = np.array([target.scaled[present], target.whitened[present]])
        series -= series.mean(axis=1, keepdims=True)
        sums = timeline.lag_sums(np.vstack([series, np.ones(len(timeline))]))
        lag = np.arange(1, min(_MOST_LAGS, (timeline.span + 2) // 4) + 1)
        lag = lag[sums[2, lag] > 1]  # lag sums count each pair twice
        raw, whitened = sums[:2, lag] / sums[2, lag] / (sums[:2, :1] / len(timeline))
        return cls(lag, raw, whitened, np.round(sums[2, lag] / 2))

    def _draw(self, ax: Any) -> None:
        limit = special.ndtri(0.975) / np.sqrt(self.pairs)
        ax.fill_between(self.lag, -limit, limit, color=BAND, label="95% range if white")
        ax.axhline(0, color="0.5", lw=0.8)
        ax.plot(self.lag, self.raw, ".-", color=DATA, label="residuals")
        ax.plot(self.lag, self.whitened, ".-", color=MODEL, label="whitened")
        ax.set(xlabel="Lag (steps)", ylabel="Autocorrelation")


@dataclass(eq=False)
class QQDisplay(NoiseDisplay):
    """The quantiles of the whitened residuals against those of the standard normal.

    Parameters
    ----------
    observed : ndarray
        The whitened residuals, sorted. Of a long series the tails are drawn in full and the
        middle is thinned.
    """

    observed: Floats

    @property
    def expected(self) -> Floats:
        """The normal quantile that goes with each residual."""
        return special.ndtri((np.arange(len(self.observed)) + 0.5) / len(self.observed))

    @classmethod
    def _measure(cls, target: Target) -> QQDisplay:
        return cls(np.sort(target.whitened[~np.isnan(target.whitened)]))

    def _draw(self, ax: Any) -> None:
        n = len(self.observed)
        tail = np.geomspace(1, (n + 1) // 2, _MOST_POINTS).round().astype(np.intp) - 1
        shown = np.unique(np.r_[tail, n - 1 - tail])
        x = self.expected[shown]
        limits = special.ndtri(special.betaincinv(shown + 1, n - shown, [[0.025], [0.975]]))
        ax.fill_between(x, *limits, color=BAND, label="95% range of each point")
        ax.plot(x[[0, -1]], x[[0, -1]], color="0.5", lw=0.8)
        ax.plot(x, self.observed[shown], ".", color=MODEL, ms=4, label="whitened residuals")
        ax.set(xlabel="Normal quantile", ylabel="Observed quantile")
