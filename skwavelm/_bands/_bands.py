"""Wavelet bands of a whole timeline, and what a noise model predicts for their powers."""

import functools

import numpy as np
from scipy import special

from .._arrays import IN_CACHE, Floats, chunks
from .._problem._timeline import Timeline
from ..wavelet._dwt import DWT, max_level
from ..wavelet._variances import band_lag_sums

_EMPTY_BAND = 1e-6


class RunTransforms:
    """A wavelet transform for each run of a timeline."""

    _timeline: Timeline
    _dwts: list[DWT]

    def transform(self, x: Floats) -> Floats:
        """Transform each run of each column."""
        return _stack([dwt.transform(x[rows]) for rows, dwt in self._runs()])

    def inverse(self, coefficients: Floats) -> Floats:
        """Undo `transform`."""
        return _stack([dwt.inverse(coefficients[rows]) for rows, dwt in self._runs()])

    def _runs(self) -> list[tuple[slice, DWT]]:
        return [(run.rows, dwt) for run, dwt in zip(self._timeline.runs, self._dwts, strict=True)]


class Bands(RunTransforms):
    """One transform per run, with bands of the same scale pooled across runs.

    The transform runs over the observed rows with the holes closed up. That keeps it
    orthonormal, and spares it the jumps that zeros would put into persistent noise. The holes
    keep their length in `lag_sums`, so expectations stay exact.

    Attributes
    ----------
    depth, smooth, sizes : ndarray of shape (bands,)
        Each band's level, whether it holds smooth coefficients, and how many it holds.
    labels : ndarray of shape (rows,)
        The band of each coefficient.
    """

    def __init__(
        self, timeline: Timeline, wavelet: str, level: int | None, boundary: str = "interval"
    ) -> None:
        self._timeline = timeline
        self._options = wavelet, boundary
        self._dwts, keys = [], []
        for run in timeline.runs:
            n = len(run.positions)
            depth = max_level(n) if level is None else min(level, max_level(n))
            self._dwts.append(DWT(n, wavelet, level=depth, boundary=boundary))
            keys.append([(False, j + 1) for j in range(depth)] + [(True, depth)])
        pooled = sorted({key for own in keys for key in own})
        self.smooth, self.depth = map(np.array, zip(*pooled, strict=True))
        self._members = [[pooled.index(key) for key in own] for own in keys]
        self.labels = np.concatenate(
            [
                np.repeat(members, [band.stop - band.start for band in dwt.bands])
                for members, dwt in zip(self._members, self._dwts, strict=True)
            ]
        )
        self.sizes = np.bincount(self.labels)

    def power(self, x: Floats) -> Floats:
        """Return the sum of squared coefficients, shape (columns, bands)."""
        power = np.zeros((len(self.sizes), x.shape[1]))
        for (rows, dwt), members in zip(self._runs(), self._members, strict=True):
            power[members] += dwt._power(x[rows])
        return power.T

    @functools.cached_property
    def lag_sums(self) -> Floats:
        """The matrix that maps an autocovariance to the expected power of the noise."""
        sums = np.zeros((len(self.sizes), self._timeline.span))
        for run, dwt, members in zip(self._timeline.runs, self._dwts, self._members, strict=True):
            if run.extent == dwt.n <= 4096:
                own = _unbroken_lag_sums(dwt.n, len(members) - 1, *self._options)
            else:
                own = band_lag_sums(dwt, run.positions)
            for member, row in zip(members, own, strict=True):
                sums[member, : run.extent] += row
        return sums

    def residual_lag_sums(self, basis: Floats) -> Floats:
        """Return the same map for the residuals from orthonormal regressors Q.

        With P the projection on a band, (I - QQ') P (I - QQ') is P plus the symmetric part of
        Q U', where U = Q Q'PQ - 2 PQ. The first column counts each band's degrees of freedom;
        it is set to zero for a band that the regressors use up.
        """
        sums = self.lag_sums.copy()
        n, rank = basis.shape
        coefficients = self.transform(basis)
        for columns in chunks(rank, n):
            own = [run.spectra(basis.T[columns]) for run in self._timeline.runs]
            width = columns.stop - columns.start
            for bands in chunks(len(sums), n * width, IN_CACHE):
                inside = np.equal.outer(self.labels, np.arange(bands.start, bands.stop))
                masked = (inside[:, :, None] * coefficients[:, None, columns]).reshape(n, -1)
                partner = basis @ (coefficients.T @ masked) - 2 * self.inverse(masked)
                for run, spectra in zip(self._timeline.runs, own, strict=True):
                    other = run.spectra(partner.T).reshape(-1, *spectra.shape)
                    sums[bands, : run.extent] += run.lag_sums(spectra, other, axis=1)
        sums[sums[:, 0] < _EMPTY_BAND] = 0
        return sums


def misfit_p_value(ratio: Floats, counts: Floats, n_fitted: int, below: float = 1) -> Floats:
    """Test that observed over expected power is 1 in every band, by the chi-square deviance.

    A p-value that is not `below` the given one is not worked out, and is returned as 1.
    """
    # Bartlett's correction, for bands with few coefficients.
    terms = counts / (1 + 1 / (3 * np.maximum(counts, 1)))
    deviance = (ratio - 1 - np.log(np.maximum(ratio, 1e-12))) @ terms
    df = np.minimum(counts, 1).sum() - n_fitted
    p_value = np.ones(len(ratio))
    if df >= 1:
        wanted = ~(deviance <= special.chdtri(df, below))
        p_value[wanted] = special.chdtrc(df, deviance[wanted])
    return p_value


def _stack(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


@functools.lru_cache(maxsize=32)
def _unbroken_lag_sums(n: int, level: int, wavelet: str, boundary: str) -> Floats:
    return band_lag_sums(DWT(n, wavelet, level=level, boundary=boundary), np.arange(n))
