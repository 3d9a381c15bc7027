"""Wavelet bands of a whole timeline, and what a noise model predicts for their powers."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import special

from .._arrays import IN_CACHE, Floats, chunks
from .._problem._levels import Levels
from .._problem._stacks import Stack
from .._problem._stored import as_slice
from .._problem._timeline import Timeline
from ..wavelet._dwt import DWT, max_level
from ..wavelet._variances import band_lag_sums
from ._stretched import StretchedBands

EMPTY_BAND = 1e-6
#: Runs with holes have their lag sums taken together if there is one for so many of their rows.
_ROWS_PER_RUN, _LONGEST_TOGETHER = 64, 512


class RunTransforms:
    """A wavelet transform for each run of a timeline; `_dwts` has one for each of its stacks."""

    _timeline: Timeline
    _dwts: list[DWT]

    def transform(self, x: Floats) -> Floats:
        """Transform each run of each column."""
        return self._apply(DWT.transform, x)

    def inverse(self, coefficients: Floats) -> Floats:
        """Undo `transform`."""
        return self._apply(DWT.inverse, coefficients)

    def _apply(self, step: Callable[[DWT, Floats], Floats], x: Floats) -> Floats:
        if len(self._dwts) == 1 and self._dwts[0].n == len(x):
            return step(self._dwts[0], x)
        columns = x.reshape(len(x), -1)
        result = np.empty(columns.shape)
        for stack, dwt in self._stacks() if x.size else ():
            stack.put(step(dwt, stack.take(columns)), result)
        return result.reshape(x.shape)

    def _stacks(self) -> list[tuple[Stack, DWT]]:
        return list(zip(self._timeline.stacks, self._dwts, strict=True))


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
        for stack in timeline.stacks:
            n = stack.rows.shape[1]
            depth = max_level(n) if level is None else min(level, max_level(n))
            self._dwts.append(DWT(n, wavelet, level=depth, boundary=boundary))
            keys.append([(False, j + 1) for j in range(depth)] + [(True, depth)])
        pooled = sorted({key for own in keys for key in own})
        self.smooth, self.depth = map(np.array, zip(*pooled, strict=True))
        self._members = [[pooled.index(key) for key in own] for own in keys]
        self.labels = np.empty(len(timeline), np.intp)
        for (stack, dwt), members in zip(self._stacks(), self._members, strict=True):
            self.labels[stack.rows] = np.repeat(members, [b.stop - b.start for b in dwt.bands])
        self.sizes = np.bincount(self.labels)

    def power(self, x: Floats) -> Floats:
        """Return the sum of squared coefficients, shape (columns, bands)."""
        power = np.zeros((len(self.sizes), x.shape[1]))
        for (stack, dwt), members in zip(self._stacks(), self._members, strict=True):
            own = dwt._power(stack.take(x))
            power[members] += own.reshape(len(own), len(stack.rows), x.shape[1]).sum(axis=1)
        return power.T

    @functools.cached_property
    def lag_sums(self) -> Floats:
        """The matrix that maps an autocovariance to the expected power of the noise."""
        sums = np.zeros((len(self.sizes), self._timeline.span))
        for (stack, dwt), members in zip(self._stacks(), self._members, strict=True):
            holed = stack.positions
            if dwt.n <= 4096:
                holed = holed[holed[:, -1] >= dwt.n]
                if unbroken := len(stack.rows) - len(holed):
                    own = _unbroken_lag_sums(dwt.n, len(members) - 1, *self._options)
                    sums[members, : dwt.n] += unbroken * own
            if len(holed) > 1 and dwt.n <= min(_ROWS_PER_RUN * len(holed), _LONGEST_TOGETHER):
                stretched = StretchedBands(dwt)
                for part in chunks(len(holed), len(members) * stack.extent):
                    own = stretched.lag_sums(holed[part], stack.extent)
                    sums[members, : stack.extent] += own.sum(axis=0)
            else:
                for positions in holed:
                    sums[members, : positions[-1] + 1] += band_lag_sums(dwt, positions)
        return sums

    def residual_lag_sums(self, basis: Floats, levels: Levels | None = None) -> Floats:
        """Return the same map for the residuals from orthonormal regressors Q.

        With P the projection on a band, (I - QQ') P (I - QQ') is P plus the symmetric part of
        Q U', where U = Q Q'PQ - 2 PQ. The first column counts each band's degrees of freedom;
        it is set to zero for a band that the regressors use up.

        Absorbed `levels` L are further columns of Q. Their products with `basis` come twice,
        and as P keeps to the runs, one packed column serves for their products with each other.
        """
        sums = self.lag_sums.copy()
        n, rank = basis.shape
        coefficients = self.transform(basis)
        for columns in chunks(rank, n):
            self._add_products(
                sums,
                basis[:, columns],
                coefficients[:, columns],
                lambda inside: basis @ (coefficients.T @ inside) - 2 * self._back(inside, levels),
            )
        if levels is not None:
            packed = levels.packed[:, None]
            self._add_products(
                sums,
                packed,
                self.transform(packed),
                lambda inside: -self.inverse(inside) - self._back(inside, levels),
            )
        sums[sums[:, 0] < EMPTY_BAND] = 0
        return sums

    def _back(self, coefficients: Floats, levels: Levels | None) -> Floats:
        series = self.inverse(coefficients)
        return series if levels is None else levels.without(series)

    def _add_products(
        self,
        sums: Floats,
        columns: Floats,
        coefficients: Floats,
        partner: Callable[[Floats], Floats],
    ) -> None:
        """Add the lag sums of each column with the `partner` of its coefficients in each band."""
        stacks = self._timeline.stacks
        own = [stack.spectra(columns.T) for stack in stacks]
        for bands in chunks(len(sums), columns.size, IN_CACHE):
            inside = np.equal.outer(self.labels, np.arange(bands.start, bands.stop))
            # A level or a ramp has no part in most bands.
            used = (coefficients[inside.any(axis=1)] ** 2).sum(axis=0) > 1e-28
            if not used.any():
                continue
            within = inside[:, :, None] * coefficients[:, None, as_slice(np.flatnonzero(used))]
            series = partner(within.reshape(len(inside), -1))
            for stack, spectra in zip(stacks, own, strict=True):
                spectra = spectra[as_slice(np.flatnonzero(used))]
                other = stack.spectra(series.T).reshape(-1, *spectra.shape)
                sums[bands, : stack.extent] += stack.lag_sums(spectra, other, (1,))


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


@functools.lru_cache(maxsize=32)
def _unbroken_lag_sums(n: int, level: int, wavelet: str, boundary: str) -> Floats:
    return band_lag_sums(DWT(n, wavelet, level=level, boundary=boundary), np.arange(n))
