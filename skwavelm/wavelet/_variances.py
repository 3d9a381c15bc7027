"""Exact variances of wavelet coefficients under any stationary covariance."""

import numpy as np

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks, groups_of
from ..noise import Noise, _lags
from ._dwt import DWT


def level_variances(noise: Noise, dwt: DWT) -> Floats:
    """Return the mean variance of the coefficients in each band, boundary ones included.

    Parameters
    ----------
    noise : Noise
        A fully given stationary model.
    dwt : DWT
        The transform.

    Returns
    -------
    ndarray of shape (len(dwt.bands),)

    Examples
    --------
    >>> from skwavelm.noise import FGN
    >>> from skwavelm.wavelet import DWT, level_variances
    >>> level_variances(FGN(hurst=0.8), DWT(256, level=3)).round(1).tolist()
    [0.4, 0.7, 1.2, 3.6]
    """
    sums = band_lag_sums(dwt, np.arange(dwt.n))
    return sums @ noise.autocovariance(dwt.n) / sums[:, 0]


def band_lag_sums(dwt: DWT, positions: Ints) -> Floats:
    """Return the lag sums of the projection on each band, for samples at the given positions."""
    sums = np.zeros((len(dwt.bands), positions[-1] + 1))
    copies = [_shifted_copies(dwt, band) for band in range(len(sums))]
    # Only the boundary wavelets and the first of the shifted copies need to be written out.
    picks = [
        (band, index)
        for band, (rows, (regular, _)) in enumerate(zip(dwt.bands, copies, strict=True))
        for index in [
            *range(regular.start + 1 if regular else 0),
            *range(regular.stop, rows.stop - rows.start),
        ]
    ]
    for part in chunks(len(picks), dwt.n, MEMORY_BUDGET):
        bands, indices = np.array(picks[part]).T
        units = np.zeros((dwt.n, len(bands)))
        units[indices + [dwt.bands[band].start for band in bands], np.arange(len(bands))] = 1
        shapes = dwt.inverse(units).T
        for band, members in groups_of(bands):
            regular, stride = copies[band]
            is_copy = np.isin(indices[members], regular[:1])
            for shape in shapes[members[is_copy]]:
                _add_copies(sums[band], shape, stride * np.arange(len(regular)), positions)
            _add_rows(sums[band], shapes[members[~is_copy]], positions)
    return sums


def _shifted_copies(dwt: DWT, band: int) -> tuple[range, int]:
    """Find the coefficients of a band whose wavelets are shifts of one shape, and the shift."""
    regular = range(dwt.n)
    for step in dwt._levels[: band + 1]:
        first = max(0, (regular.start - step.start + 1) // 2)
        stop = min(step.count, (regular.stop - step.start - step.overlap) // 2)
        regular = range(step.before + first, step.before + stop) if stop > first else range(0)
    return regular, 2 ** min(band + 1, len(dwt._levels))


def _add_rows(total: Floats, shapes: Floats, positions: Ints) -> None:
    """Add wavelets given in full. Long ones are first cut down to where they are not zero."""
    if shapes.shape[1] > 4096:
        for shape in shapes:
            _add_copies(total, shape, np.zeros(1, np.intp), positions)
        return
    circle = _lags.circle_for(len(total))
    spectra = _lags.transform(shapes, positions, circle)
    total += _lags.to_lag_sums(_lags.cross_power(spectra, spectra).sum(axis=0), circle, len(total))


def _add_copies(total: Floats, shape: Floats, shifts: Ints, positions: Ints) -> None:
    """Add shifted copies of one wavelet, each stretched by the holes that it straddles."""
    first, last = np.flatnonzero(shape)[[0, -1]]
    taps, starts = shape[first : last + 1], first + shifts
    extents = positions[starts + last - first] - positions[starts] + 1
    unbroken = extents == len(taps)
    # Copies of similar extent share an FFT length; all the unbroken ones share one FFT.
    for octave, members in groups_of(np.where(unbroken, -1, np.log2(extents).astype(np.intp))):
        repeats, members = (len(members), members[:1]) if octave < 0 else (1, members)
        extent = int(extents[members].max())
        circle = _lags.circle_for(extent)
        power = np.zeros(circle // 2 + 1)
        for part in chunks(len(members), circle):
            where = positions[starts[members[part], None] + np.arange(len(taps))]
            spectra = _lags.transform(
                np.broadcast_to(taps, where.shape), where - where[:, :1], circle
            )
            power += _lags.cross_power(spectra, spectra).sum(axis=0)
        total[:extent] += repeats * _lags.to_lag_sums(power, circle, extent)
