"""Exact variances of wavelet coefficients under any stationary covariance."""

from collections.abc import Iterator

import numpy as np

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks, groups_of
from ..noise import Noise, _lags
from ._dwt import DWT

_SHORT = 4096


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
        np.r_[: regular.start + 1 if regular else 0, regular.stop : rows.stop - rows.start]
        for rows, (regular, _) in zip(dwt.bands, copies, strict=True)
    ]
    for band, indices, shapes, places in _wavelets(dwt, picks):
        regular, stride = copies[band]
        is_copy = np.isin(indices, regular[:1])
        for shape in shapes[is_copy]:
            _add_copies(sums[band], shape, stride * np.arange(len(regular)), positions)
        _add_rows(sums[band], shapes[~is_copy], positions[places])
    return sums


def _wavelets(dwt: DWT, picks: list[Ints]) -> Iterator[tuple[int, Ints, Floats, Ints]]:
    """Yield a band, some of its picks, their wavelets as rows, and the samples that these cover."""
    if dwt.n <= _SHORT:
        rows = np.concatenate([own + at.start for own, at in zip(picks, dwt.bands, strict=True)])
        shapes = dwt.inverse(np.equal.outer(np.arange(dwt.n), rows)).T
        for band, own in enumerate(
            np.split(shapes, np.cumsum(list(map(len, picks[:-1])), dtype=int))
        ):
            yield band, picks[band], own, np.arange(dwt.n)
        return
    for band, indices in enumerate(picks):
        for part in chunks(len(indices), dwt.n, MEMORY_BUDGET):
            yield band, indices[part], *_at_the_ends(dwt, band, indices[part])


def _at_the_ends(dwt: DWT, band: int, indices: Ints) -> tuple[Floats, Ints]:
    """Write out wavelets from the ends of a band, without the zeros that lie between the ends."""
    if not (levels := dwt._levels[: band + 1]):
        return np.equal.outer(indices, np.arange(dwt.n)).astype(float), np.arange(dwt.n)
    side = int(band < len(levels))  # a level's rows are smooth and detail in turn
    last = levels[-1]
    cut = max(last.count - 4 * (last.overlap + 2), 0)
    units = np.zeros((last.n - 2 * cut, len(indices)))
    units[2 * (indices - cut * (4 * indices > last.n)) + side, np.arange(len(indices))] = 1
    shapes = (last.shortened(cut) if cut else last).merge(units[::2], units[1::2])
    for level in levels[-2::-1]:
        cut *= 2
        short = level.shortened(cut) if cut else level
        shapes = short.merge(shapes, np.zeros((short.n // 2, 1)))
    places = np.arange(len(shapes))
    return shapes.T, places + 2 * cut * (2 * places > len(places))


def _shifted_copies(dwt: DWT, band: int) -> tuple[range, int]:
    """Find the coefficients of a band whose wavelets are shifts of one shape, and the shift."""
    regular = range(dwt.n)
    for step in dwt._levels[: band + 1]:
        first = max(0, (regular.start - step.start + 1) // 2)
        stop = min(step.count, (regular.stop - step.start - step.overlap) // 2)
        regular = range(step.before + first, step.before + stop) if stop > first else range(0)
    return regular, 2 ** min(band + 1, len(dwt._levels))


def _add_rows(total: Floats, shapes: Floats, positions: Ints) -> None:
    """Add wavelets that are given in full, each transformed over only the samples it covers."""
    if len(total) <= _SHORT:  # then all at once is quicker
        circle = _lags.circle_for(len(total))
        spectra = _lags.transform(shapes, positions, circle)
        total += _lags.to_lag_sums(_lags.cross_power(spectra, spectra).sum(0), circle, len(total))
        return
    covered = shapes != 0
    first, stop = covered.argmax(axis=1), len(positions) - covered[:, ::-1].argmax(axis=1)
    extents = positions[stop - 1] - positions[first] + 1
    for _, members in groups_of(np.log2(extents).astype(np.intp)):
        extent = int(extents[members].max())
        circle = _lags.circle_for(extent)
        power = np.zeros(circle // 2 + 1)
        for i in members.tolist():
            own = slice(first[i], stop[i])
            spectrum = _lags.transform(shapes[i, own], positions[own] - positions[first[i]], circle)
            power += _lags.cross_power(spectrum, spectrum)
        total[:extent] += _lags.to_lag_sums(power, circle, extent)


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
