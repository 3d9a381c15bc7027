"""`Bands` for many targets that have the same number of rows, and holes of their own."""

import functools

import numpy as np
from scipy import fft

from .._arrays import IN_CACHE, Floats, chunks
from .._problem._own_holes import OwnDesigns
from ..noise import _lags
from ..wavelet._dwt import DWT, max_level
from ..wavelet._variances import band_lag_sums
from ._bands import EMPTY_BAND
from ._stretched import StretchedBands


class OwnBands:
    """The one transform that serves all `count` targets, as their holes are closed up."""

    def __init__(self, n: int, wavelet: str, level: int | None, count: int) -> None:
        self._dwt = DWT(
            n, wavelet, level=max_level(n) if level is None else min(level, max_level(n))
        )
        self._many = count > (n / 250) ** 2  # enough to pay for the table of diagonal sums

    @functools.cached_property
    def _stretched(self) -> StretchedBands:
        return StretchedBands(self._dwt)

    @functools.cached_property
    def _matrix(self) -> Floats:
        return self._stretched.matrix if self._many else self._dwt.transform(np.eye(self._dwt.n))

    def power(self, series: Floats) -> Floats:
        """Return the sum of squared coefficients of each row, shape (targets, bands)."""
        return self._dwt._power(np.ascontiguousarray(series.T)).T

    def residual_lag_sums(self, designs: OwnDesigns) -> Floats:
        """Return `Bands.residual_lag_sums` for each target, shape (targets, bands, span)."""
        bands, (count, rank, n) = self._dwt.bands, designs.basis.shape
        if self._many:
            sums = self._stretched.lag_sums(designs.positions, designs.span)
        else:
            sums = np.zeros((count, len(bands), designs.span))
            for own, positions in zip(
                sums, designs.positions - designs.positions[:, :1], strict=True
            ):
                own[:, : positions[-1] + 1] = band_lag_sums(self._dwt, positions)
        circle = _lags.circle_for(designs.span)
        coefficients = designs.basis.reshape(-1, n) @ self._matrix.T
        squares = np.einsum("tkn,tkn->tn", *[coefficients.reshape(count, rank, n)] * 2)
        left = sums[:, :, 0] - np.add.reduceat(squares, [band.start for band in bands], axis=1)
        used = 1 + np.flatnonzero((left > EMPTY_BAND / 2).any(axis=0)).max(initial=0)
        sums[:, used:] = 0
        parts = list(chunks(count, (1 + used) * rank * circle, IN_CACHE))
        # Q, and then PQ - QQ'PQ / 2 for each band, with zeros in the holes.
        placed = np.zeros((1 + used, parts[0].stop * rank * circle))
        for part in parts:
            basis, own = designs.basis[part], coefficients[rank * part.start : rank * part.stop]
            inside = np.array([own[:, band] @ self._matrix[band] for band in bands[:used]])
            inside = inside.reshape(used, *basis.shape)
            inside -= inside @ basis.transpose(0, 2, 1) / 2 @ basis
            starts = circle * np.arange(len(own)).reshape(-1, rank, 1)
            places = (starts + designs.positions[part, None]).ravel()
            placed.fill(0)
            for line, values in zip(placed, (basis, *inside), strict=True):
                line[places] = values.ravel()
            lines = placed.reshape(1 + used, -1, rank, circle)[:, : len(basis)]
            spectra = fft.rfft(lines).view(float)
            power = np.einsum("btkf,tkf->tbf", spectra[1:], spectra[0])
            power = power[..., ::2] + power[..., 1::2]
            sums[part, :used] -= 2 * _lags.to_lag_sums(power, circle, designs.span)
        sums[sums[:, :, 0] < EMPTY_BAND] = 0
        return sums
