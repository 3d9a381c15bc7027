"""The maximal-overlap discrete wavelet transform, by circular filtering with FFTs."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .._arrays import Floats, unmask
from ._dwt import max_level
from ._filters import filter_pair


class MODWT:
    r"""The maximal-overlap (undecimated) wavelet transform of n samples, for any n.

    .. math:: W_{j,t} = \sum_l \tilde h_{j,l} \, x_{(t - l) \bmod n}

    Every level has n coefficients, and shifting the series shifts them. Their squares, with
    those of the smooth coefficients, add up to the series' sum of squares.

    Parameters
    ----------
    n : int
        The length of the series.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.
    level : int, optional
        The number of levels. By default, as many as have a filter no longer than the series.

    Attributes
    ----------
    widths : tuple of int
        The length of each level's filter. A coefficient depends on that many samples, up to
        its own, so the first ``width - 1`` of a level wrap around the end of the series.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.wavelet import MODWT
    >>> x = np.sin(np.arange(97.0))
    >>> modwt = MODWT(97)
    >>> coefficients = modwt.transform(x)
    >>> coefficients.shape, modwt.widths
    ((4, 97), (8, 22, 50))
    >>> np.allclose(modwt.inverse(coefficients), x)
    True
    """

    def __init__(self, n: int, wavelet: str = "db4", *, level: int | None = None) -> None:
        if not isinstance(n, Integral) or n < 2:
            raise ValueError(f"The MODWT needs a whole number of at least 2 samples; got {n!r}.")
        self.n: int = int(n)
        self._taps: Floats = filter_pair(wavelet) / np.sqrt(2)
        widths = [(self._taps.shape[1] - 1) * (2 ** (j + 1) - 1) + 1 for j in range(max_level(n))]
        if level is None:
            level = max(1, sum(width <= n for width in widths))
        elif level not in range(1, len(widths) + 1):
            raise ValueError(
                f"level must be from 1 to {len(widths)} for {n} samples, or None; got {level!r}."
            )
        self.widths: tuple[int, ...] = tuple(widths[: int(level)])

    def transform(self, x: ArrayLike) -> Floats:
        """Return the details from finest to coarsest, then the smooth, along a new first axis."""
        values = np.asarray(unmask(x), dtype=float)
        self._check(values, (self.n,))
        return np.stack([band.T for band in self._analyse(values.T)])

    def inverse(self, coefficients: ArrayLike) -> Floats:
        """Return the series, or the columns, that have these coefficients."""
        bands = np.asarray(unmask(coefficients), dtype=float)
        self._check(bands, (len(self.widths) + 1, self.n))
        pairs = zip(bands, self._responses(), strict=True)
        return fft.irfft(sum(fft.rfft(band.T) * gain.conj() for band, gain in pairs), self.n).T

    def _analyse(self, series: Floats) -> Iterator[Floats]:
        """Yield the coefficients band by band, with time along the last axis."""
        spectrum = fft.rfft(series)
        for gain in self._responses():
            yield fft.irfft(spectrum * gain, self.n)

    def _responses(self) -> Iterator[Floats]:
        """Yield each band's transfer function. Spreading a filter's taps speeds up its own."""
        wrapped = np.zeros((2, self.n))
        np.add.at(wrapped.T, np.arange(self._taps.shape[1]) % self.n, self._taps.T)
        low, high = fft.fft(wrapped)
        index, smooth = np.arange(self.n // 2 + 1), np.ones(self.n // 2 + 1)
        for _ in self.widths:
            yield smooth * high[index]
            smooth, index = smooth * low[index], 2 * index % self.n
        yield smooth

    @staticmethod
    def _check(values: Floats, shape: tuple[int, ...]) -> None:
        if values.shape[: len(shape)] != shape or values.ndim > len(shape) + 1:
            raise ValueError(
                f"Expected shape {shape}, or that with a last axis of columns; got {values.shape}."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                "The MODWT cannot take NaN, infinity or masked values. For the variances of a "
                'series with holes, use skwavelm.hurst.wavelet_variance with missing="gap".'
            )
