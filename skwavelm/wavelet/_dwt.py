"""The discrete wavelet transform as an orthonormal matrix that is never formed."""

import functools
import itertools
from collections.abc import Iterator
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, column_squares, like, unmask
from ._filters import filter_pair
from ._levels import Level, interval_levels, periodic_levels

_BOUNDARIES = {"interval": interval_levels, "periodic": periodic_levels}
#: The levels that start from at most this many samples are applied together, as one matrix.
_DENSE_SAMPLES = 48
#: A band's power is found by subtraction only if it is at least this share of what it came from,
#: in double and in single precision.
_LEAST_SHARE = 1e-4, 1e-2


class DWT:
    """An orthonormal discrete wavelet transform of n samples, for any n.

    It gives exactly n coefficients in O(n) time; nothing is padded or cut off.

    Parameters
    ----------
    n : int
        The length of the series.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.
    level : int, optional
        The number of levels. By default, as many as leave one smooth coefficient.
    boundary : {"interval", "periodic"}, default="interval"
        With "interval" each end gets its own boundary filters, so a level, a ramp or a random
        walk leaves no jump in the details. "periodic" joins the ends; it equals PyWavelets'
        "periodization" where ``2**level`` divides n, and elsewhere carries the odd sample down
        a level.

    Attributes
    ----------
    bands : tuple of slice
        Where each band lies among the coefficients: the details from finest to coarsest, then
        the smooth coefficients.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.wavelet import DWT
    >>> dwt = DWT(97)
    >>> [band.stop - band.start for band in dwt.bands]
    [48, 24, 12, 6, 3, 2, 1, 1]
    >>> x = np.sin(np.arange(97.0))
    >>> bool(np.allclose(dwt.inverse(dwt.transform(x)), x))
    True
    """

    def __init__(
        self, n: int, wavelet: str = "db4", *, level: int | None = None, boundary: str = "interval"
    ) -> None:
        if not isinstance(n, Integral) or n < 1:
            raise ValueError(f"n must be a whole number of at least 1; got {n!r}.")
        if boundary not in _BOUNDARIES:
            raise ValueError(f'boundary must be "interval" or "periodic"; got {boundary!r}.')
        if level is not None and level not in range(max_level(n) + 1):
            raise ValueError(
                f"level={level!r} is not possible for {n} samples. Use at most {max_level(n)}, "
                "or None for all levels."
            )
        self.n: int = int(n)
        self._levels: tuple[Level, ...] = _levels(self.n, wavelet, boundary)[:level]
        edges = [0, *itertools.accumulate(step.n // 2 for step in self._levels), self.n]
        self.bands: tuple[slice, ...] = tuple(itertools.starmap(slice, itertools.pairwise(edges)))
        self._fine: list[Level] = [step for step in self._levels if step.n > _DENSE_SAMPLES]
        self._coarse: Floats | None = _coarse_matrix(self._levels[len(self._fine) :])

    def transform(self, x: ArrayLike) -> Floats:
        """Return the coefficients of a series, or of each column of a matrix."""
        return np.concatenate(list(self._analyse(self._columns(x)))).reshape(np.shape(x))

    def inverse(self, coefficients: ArrayLike) -> Floats:
        """Return the series, or the columns, that have these coefficients."""
        columns = self._columns(coefficients)
        smooth = columns[self.bands[len(self._fine)].start :]
        smooth = smooth.copy() if self._coarse is None else self._coarse.T @ smooth
        for step, band in reversed(list(zip(self._fine, self.bands, strict=False))):
            smooth = step.merge(smooth, columns[band])
        return smooth.reshape(np.shape(coefficients))

    def _analyse(self, smooth: Floats) -> Iterator[Floats]:
        """Yield the coefficients of some columns, band by band."""
        for step in self._fine:
            smooth, detail = step.split(smooth)
            yield detail
        yield from self._coarse_bands(smooth)

    def _power(self, x: Floats) -> Floats:
        """Return the sum of squared coefficients, shape (bands, columns).

        A level keeps the sum of squares, so its details hold what its smooth coefficients lack,
        and need not be computed.
        """
        smooth, sums = x, [column_squares(x)]
        for step in self._fine:
            smooth = step.smooth(smooth)
            sums.append(column_squares(smooth))
        before, least = np.array(sums, float), _LEAST_SHARE[x.dtype == np.float32]
        fine = before[:-1] - before[1:]
        power = np.vstack([fine, *map(column_squares, self._coarse_bands(smooth))])
        if (cancelled := (fine < least * before[:-1]).any(axis=0)).any():
            bands = self._analyse(x.compress(cancelled, axis=1))
            power[:, cancelled] = [column_squares(band) for band in bands]
        return power

    def _coarse_bands(self, smooth: Floats) -> list[Floats]:
        coefficients = smooth if self._coarse is None else like(self._coarse, smooth) @ smooth
        start = self.n - len(smooth)
        return [
            coefficients[b.start - start : b.stop - start] for b in self.bands[len(self._fine) :]
        ]

    def _columns(self, x: ArrayLike) -> Floats:
        values = np.ascontiguousarray(unmask(x), dtype=float)
        if values.ndim > 2 or len(values) != self.n:
            raise ValueError(
                f"Expected shape ({self.n},) or ({self.n}, columns), with time down the rows; "
                f"got {values.shape}."
            )
        return values.reshape(self.n, -1)


def max_level(n: int) -> int:
    """Return the number of levels that leaves one smooth coefficient."""
    return (int(n) - 1).bit_length()


@functools.lru_cache(maxsize=256)
def _levels(n: int, wavelet: str, boundary: str) -> tuple[Level, ...]:
    return tuple(_BOUNDARIES[boundary](filter_pair(wavelet), n))


@functools.lru_cache(maxsize=256)
def _coarse_matrix(levels: tuple[Level, ...]) -> Floats | None:
    if not levels:
        return None
    smooth: Floats = np.eye(levels[0].n)
    details = []
    for step in levels:
        smooth, detail = step.split(smooth)
        details.append(detail)
    return np.vstack([*details, smooth])
