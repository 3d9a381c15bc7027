"""Periodograms of runs with holes, and what every method that fits one has in common."""

from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from scipy import fft

from .._arrays import Floats
from .._problem._design import Design
from .._problem._timeline import Run, Timeline
from ..noise import ARFIMA, Noise, _lags
from ..noise._family import Family
from ._method import HurstMethod, columns, slope_weights, unbias
from ._series import Measure, TooShort, check_whole, has_holes

#: Takes ordinates of shape (series, frequencies); returns H and its standard error, the latter as
#: if the ordinates were independent and exponential.
Fitter = Callable[[Floats], tuple[Floats, Floats | float]]


class Periodogram:
    """The ordinates of all runs at their own Fourier frequencies, with zeros in the holes.

    Parameters
    ----------
    timeline : Timeline
    count : int
        The number of frequencies of the longest run. Shorter runs stop at the same frequency.
    smooth : bool
        Whether to apply Parzen's lag window, cut at n^0.9.
    """

    def __init__(self, timeline: Timeline, count: int, smooth: bool) -> None:
        self._timeline, self._smooth = timeline, smooth
        counts = [
            min(count * run.extent // timeline.span, (run.extent - 1) // 2) for run in timeline.runs
        ]
        self._runs = [(run, m) for run, m in zip(timeline.runs, counts, strict=True) if m]
        if max(counts) < 3:
            raise TooShort
        self.frequencies = np.concatenate(
            [np.arange(1, m + 1) / run.extent for run, m in self._runs]
        )
        self.has_holes = has_holes(timeline)

    def __call__(self, noise: Floats) -> Floats:
        """Return the ordinates of each column, shape (columns, frequencies)."""
        parts = []
        for run, m in self._runs:
            if self._smooth:
                spectra = run.spectra(noise.T)
                parts.append(self._from_products(run, m, run.lag_sums(spectra, spectra)))
            else:
                own = _lags.transform(noise.T[:, run.rows], run.positions, run.extent)[:, 1 : m + 1]
                parts.append(_lags.cross_power(own, own) / len(run.positions))
        return np.hstack(parts)

    def expected(self, gamma: Floats) -> Floats:
        """Return the expected ordinates of centred noise with this autocovariance."""
        ones = np.ones((1, len(self._timeline)))
        totals = self._timeline.covary(gamma, ones.T).T
        parts = []
        for run, m in self._runs:
            # Centring takes each row's covariance with the mean from its row and its column.
            with_mean = totals / len(run.positions)
            shift = run.spectra(with_mean[:, run.rows].mean() - 2 * with_mean)
            products = self._pairs(run) * gamma[: run.extent]
            products += run.lag_sums(run.spectra(ones), shift)[0]
            parts.append(self._from_products(run, m, products))
        return np.concatenate(parts)

    def dependence(self) -> float:
        """Return the factor by which holes and smoothing change a slope's standard error."""
        if not (self.has_holes or self._smooth):
            return 1.0
        weights = slope_weights(np.log(self.frequencies))
        variance, start = 0.0, 0
        for run, m in self._runs:
            by_lag = fft.fft(np.r_[0, weights[start : start + m]], run.extent).real
            by_lag *= self._window(run) / len(run.positions)
            variance += 2 * by_lag**2 @ self._pairs(run)
            start += m
        return float(np.sqrt(variance / (weights @ weights)))

    def _pairs(self, run: Run) -> Floats:
        mask = run.spectra(np.ones((1, len(self._timeline))))
        return run.lag_sums(mask, mask)[0]

    def _from_products(self, run: Run, m: int, products: Floats) -> Floats:
        return fft.rfft(products * self._window(run)).real[..., 1 : m + 1] / len(run.positions)

    def _window(self, run: Run) -> Floats:
        if not self._smooth:
            return np.ones(run.extent)
        u = np.minimum(np.arange(run.extent) / int(run.extent**0.9), 1)
        return np.where(u <= 0.5, 1 - 6 * u**2 * (1 - u), 2 * (1 - u) ** 3)


class Spectral(HurstMethod):
    """A method that fits the periodogram.

    Zeros in the holes leak power across frequencies. The method is then also applied to the
    exact expected periodograms of its model, and the bias that it shows there is removed.
    """

    smooth: ClassVar[bool] = False

    @abstractmethod
    def fitter(self, frequencies: Floats) -> Fitter:
        """Return the estimator for ordinates at these frequencies, in cycles per sample."""

    def count(self, n: int) -> int:
        """Return how many of the lowest Fourier frequencies to use."""
        return n // 2

    def model(self) -> Noise:
        """Return the model under which the effect of holes is worked out."""
        return ARFIMA()

    def prepare(self, design: Design, path: bool) -> Measure:
        """Choose the frequencies and, if there are holes, tabulate their effect."""
        span = design.timeline.span
        periodogram = Periodogram(design.timeline, self.count(span), self.smooth)
        fit, dependence = self.fitter(periodogram.frequencies), periodogram.dependence()
        if periodogram.has_holes:
            family = Family(self.model(), span, True)
            nodes = np.linspace(0, 1, 25)[:, None]
            spectra = [periodogram.expected(family.covariance(p[None], span)[0]) for p in nodes]
            truth, expected = np.asarray(family.hurst(nodes)), fit(np.array(spectra))[0]

        def measure(noise: Floats) -> Floats:
            hurst, stderr = fit(periodogram(noise))
            if periodogram.has_holes:
                return columns(*unbias(hurst, stderr * dependence, truth, expected))
            return columns(hurst, stderr * dependence)

        return measure


def low_frequencies(asked: int | None, n: int, exponent: float) -> int:
    """Return the number of frequencies that the user asked for, or else n to this power."""
    if asked is None:
        return int(n**exponent + 1e-9)
    check_whole("n_frequencies", asked, 3)
    if asked > (n - 1) // 2:
        raise TooShort
    return asked
