"""The variance of a series scale by scale, from the MODWT, with confidence intervals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, special

from .._arrays import Floats, Ints
from .._problem._design import Design
from .._problem._timeline import Timeline
from .._solvers._fit import Status
from ..noise import _lags
from ..wavelet import MODWT
from ._result import tail_area
from ._series import Measure, TooShort, read_series, unbroken, warn_of_status

#: With fewer independent coefficients than this, their autocovariance is too noisy to give the df.
_FEWEST_FOR_DF = 32


@dataclass(frozen=True, eq=False)
class WaveletVariance:
    """What `wavelet_variance` returns.

    Attributes
    ----------
    level : ndarray of shape (n_levels,)
        From 1 up. Level j holds the periods from 2^j to 2^(j + 1) samples.
    variance, df : ndarray of shape (n_levels,) or (n_levels, n_series)
        The variance at each level, and the degrees of freedom of a chi-square with the same
        relative spread. NaN where holes leave a series no coefficient of that level.
    """

    level: Ints
    variance: Floats
    df: Floats

    def conf_int(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """Return the lower and upper chi-square confidence limits of `variance`."""
        tail, total = tail_area(level), self.df * self.variance
        return total / special.chdtri(self.df, tail), total / special.chdtri(self.df, 1 - tail)


def wavelet_variance(
    y: ArrayLike,
    wavelet: str = "db4",
    *,
    level: int | None = None,
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    missing: str = "raise",
) -> WaveletVariance:
    """Estimate the variance at each wavelet level, without bias and with intervals.

    It is the mean square of the MODWT coefficients whose filter spans no hole and no end of a
    run. The series may be a noise or a path. Over all levels, a noise's add up to its variance.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (n_samples, n_series)
        Time runs down the rows.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets. Among many holes, the short "haar" reaches furthest.
    level : int, optional
        The number of levels. By default, all whose filter fits between the holes of some series.
    time, runs, missing
        As in `estimate_hurst`.

    Returns
    -------
    WaveletVariance

    Examples
    --------
    >>> from skwavelm.hurst import wavelet_variance
    >>> from skwavelm.noise import White
    >>> found = wavelet_variance(White().sample(100_000, random_state=0), level=2)
    >>> found.variance.round(2).tolist()
    [0.5, 0.25]
    """
    series = read_series(y, "noise", time, runs, missing)
    count = len(MODWT(max(len(series.rows), 2), wavelet, level=level).widths)

    def prepare(design: Design) -> Measure:
        levels = CleanLevels(design.timeline, wavelet, count)

        def measure(noise: Floats) -> Floats:
            found = np.full((noise.shape[1], 2, count), np.nan)
            for j, (details, size) in enumerate(levels.details(noise)):
                found[:, 0, j] = np.einsum("st,st->s", details, details) / size
                found[:, 1, j] = _degrees_of_freedom(details, size, j + 1)
            return found.reshape(len(found), -1)

        return measure

    values, status, size = series.measure(prepare, 2 * count)
    series.refuse_if_too_short(status)
    warn_of_status(np.where(status == Status.FILTERED, Status.OK, status))
    variance, df = values[:, :count].T * size**2, values[:, count:].T
    if level is None:
        count = max(1, int(np.isfinite(df).any(axis=1).sum()))
    return WaveletVariance(
        np.arange(1, count + 1), series.shaped(variance[:count]), series.shaped(df[:count])
    )


class CleanLevels:
    """The MODWT levels, up to `most`, that have coefficients clear of holes and ends."""

    def __init__(self, timeline: Timeline, wavelet: str, most: int | None = None) -> None:
        # Wrapped coefficients are not used, so the series may be padded to a fast length.
        self._modwt = MODWT(fft.next_fast_len(len(timeline), real=True), wavelet)
        masks = [unbroken(timeline, width) for width in self._modwt.widths[:most]]
        self._masks = [mask for mask in masks if mask.any()]
        self.count = len(self._masks)
        if not self.count:
            raise TooShort

    def details(self, columns: Floats) -> Iterator[tuple[Floats, int]]:
        """Yield each level's coefficients, a row per series, zero if unclean; and how many are."""
        n = len(columns)
        bands = self._modwt._analyse(np.pad(columns.T, ((0, 0), (0, self._modwt.n - n))))
        for mask, band in zip(self._masks, bands, strict=False):
            yield band[:, n - len(mask) : n] * mask, int(mask.sum())


def _degrees_of_freedom(details: Floats, size: int, level: int) -> Floats:
    """Return the count of coefficients over the sum of their squared autocorrelations.

    Half of the sample's sum is estimation noise. With few coefficients, the level is taken as an
    ideal octave band instead, which errs on the wide side.
    """
    octave = max(size / 2**level, 1)
    if octave < _FEWEST_FOR_DF:
        return np.full(len(details), octave)
    circle = _lags.circle_for(details.shape[1])
    spectra = fft.rfft(details, circle)
    products = fft.irfft(_lags.cross_power(spectra, spectra), circle)
    squares = np.maximum(np.einsum("st,st->s", products, products), 1e-300)
    return np.clip(2 * size * products[:, 0] ** 2 / squares, 1, size)
