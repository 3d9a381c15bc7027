"""Discrete variations: how the size of a path's differences grows with their lag."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy import special, stats

from .._arrays import IN_CACHE, Bools, Floats, chunks, column_squares
from .._problem._design import Design
from .._problem._timeline import Timeline
from ._method import HurstMethod, columns, slope_weights
from ._series import Measure, TooShort, check_choice, check_whole, unbroken

_FEWEST_DIFFERENCES = 8
_GROSS = 4.0  # in standard deviations, as the median absolute deviation gives them


@dataclass(frozen=True)
class Variations(HurstMethod):
    """Regresses the log of an average squared difference at lag m on log m; the slope is 2H.

    An added component is cancelled by subtracting the average at lag m from that at 2m. The
    standard error is taken from each row's influence on the estimate, so it assumes no model.
    """

    average: str = "mean"
    added: str | None = None
    order: int = 2
    max_lag: int = 5
    quantile: float = 0.5
    trim: float = 0.1
    screen: bool = True

    def __post_init__(self) -> None:
        check_choice("average", self.average, ("mean", "quantile", "trimmed"))
        check_choice("added", self.added, (None, "white", "brownian"))
        check_whole("order", self.order, 1)
        check_whole("max_lag", self.max_lag, 2)
        for name, value, top in (("quantile", self.quantile, 1), ("trim", self.trim, 0.5)):
            if not (isinstance(value, Real) and 0 < value < top):
                raise ValueError(f"{name} must lie between 0 and {top}; got {value!r}.")

    def prepare(self, design: Design, path: bool) -> Measure:
        """Find, for each lag, the differences that span no hole."""
        if self.added == "brownian" and not path:
            raise ValueError(
                'added="brownian" needs kind="path". If white noise was added to a noise, which '
                'adds Brownian motion to its path, use added="white".'
            )
        timeline, base = design.timeline, np.arange(1, self.max_lag + 1)
        lags = base if self.added is None else np.union1d(base, 2 * base)
        whole = [unbroken(timeline, self.order * lag) for lag in lags]
        if whole[-1].sum() < _FEWEST_DIFFERENCES:
            raise TooShort
        # The added part's variations grow as the lag to this power.
        power = int(self.added is not None and not (path and self.added == "white"))
        combine = np.equal.outer(base, lags).astype(float)
        if self.added is not None:
            combine = (np.equal.outer(2 * base, lags) - combine) / lags**power
        weights = slope_weights(2 * np.log(base))
        batch = min(max(3 * self.order * lags[-1], int(len(timeline) ** 0.5)), len(timeline) // 4)

        def piece(noise: Floats) -> Floats:
            outlying = None
            if self.screen and self.average != "mean":
                noise, outlying = _screen(noise, timeline)
            walk = _running_sum(noise)
            averages = np.empty((len(lags), noise.shape[1]))
            influence = np.zeros((len(lags), *noise.shape))
            for i, lag in enumerate(lags):
                width, differences = self.order * lag, walk
                for _ in range(self.order):
                    differences = differences[lag:] - differences[:-lag]
                kept = np.broadcast_to(whole[i][:, None], differences.shape)
                if outlying is not None:
                    kept = kept & (outlying[width:] == outlying[:-width])
                centred = influence[i, width // 2 :][: len(kept)]
                averages[i], centred[:] = self._average(differences**2, kept)
            scaling = combine @ averages
            gradient = combine.T @ (weights[:, None] / scaling)
            stderr = _stderr_of_sum(np.einsum("lts,ls->ts", influence, gradient), batch)
            return columns(power / 2 + weights @ np.log(np.abs(scaling)), stderr)

        return lambda noise: np.vstack(
            [piece(noise[:, part]) for part in chunks(noise.shape[1], len(noise), IN_CACHE)]
        )

    def _average(self, squares: Floats, kept: Bools) -> tuple[Floats, Floats]:
        """Return the average of the kept squares, and what each adds to its error."""
        count = kept.sum(axis=0)
        if self.average == "mean":
            value, effect = np.einsum("ts,ts->s", squares, kept) / count, squares
        else:
            ordered = np.sort(np.where(kept, squares, np.inf).T)
            series = np.arange(len(ordered))
            if self.average == "quantile":
                rank = self.quantile * np.maximum(count - 1, 0)
                low, high = (ordered[series, f(rank).astype(int)] for f in (np.floor, np.ceil))
                value = low + (rank % 1) * (high - low)
                z = special.ndtri((1 + self.quantile) / 2)
                # The density at the quantile is taken as a chi-square's.
                effect = (squares > value) * value / (z * stats.norm.pdf(z))
            else:
                cut = (self.trim * count).astype(int)
                sums = _running_sum(ordered.T)
                value = (sums[count - cut, series] - sums[cut, series]) / (count - 2 * cut)
                ends = ordered[series, cut], ordered[series, count - cut - 1]
                effect = np.clip(squares, *ends) / (1 - 2 * self.trim)
        effect = effect - np.einsum("ts,ts->s", effect, kept) / count
        return np.where(count >= _FEWEST_DIFFERENCES, value, np.nan), effect * kept / count


def _screen(noise: Floats, timeline: Timeline) -> tuple[Floats, Floats]:
    """Return the noise centred without its gross outliers, and a running count of those.

    One outlier in a noise is a step in the path. It spoils more differences the longer the lag,
    which tilts even a median's line.
    """
    runs = [run.rows for run in timeline.runs]
    noise = np.vstack([noise[rows] - np.median(noise[rows], axis=0) for rows in runs])
    spread = np.median(np.abs(noise), axis=0) / special.ndtri(0.75)
    ordinary = np.abs(noise) <= np.where(spread > 0, _GROSS * spread, np.inf)
    for rows in runs:
        count = np.maximum(ordinary[rows].sum(axis=0), 1)
        noise[rows] -= (noise[rows] * ordinary[rows]).sum(axis=0) / count
    return noise * ordinary, _running_sum(1.0 - ordinary)


def _running_sum(values: Floats) -> Floats:
    sums = np.zeros((len(values) + 1, values.shape[1]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def _stderr_of_sum(terms: Floats, batch: int) -> Floats:
    """Estimate the standard error of a sum of centred, dependent terms by overlapping batches."""
    n, sums = len(terms), _running_sum(terms)
    squares = column_squares(sums[batch:] - sums[:-batch])
    return np.sqrt(squares * n**2 / (batch * (n - batch) * (n - batch + 1)))
