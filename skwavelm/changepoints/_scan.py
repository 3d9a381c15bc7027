"""The most significant step in a series, with a p-value that allows for the search."""

import numpy as np
from scipy import ndimage, special

from .._arrays import Floats, Ints
from .._bands._average import BandAverage
from .._bands._noise import BandNoise
from .._problem._design import Design
from ..noise._space import ModelSpace
from ._filters import StepFilter

#: A level must last this many rows. A shorter one cannot be told from outliers.
SHORTEST = 3
#: The fewest rows on each side from which the noise's local size is taken.
_NEARBY = 20
#: The hardest noise is a random walk that white noise nearly hides. Models that wander get this
#: much more weight, and p-values this factor, which also pays for the choice among the filters.
#: Both were set by simulation; examples/benchmarks/find_steps.py checks them on other series.
_WANDERING, _MARGIN = 6, 2


class StepScan:
    """Tests for one more step beside a design that fits the level.

    Each noise model takes the filter that serves it best, and gives the chance of so large a t
    anywhere in the record. The p-value is the mean of those chances, weighted by how probable
    each model is once the step is taken out.
    """

    def __init__(self, design: Design, space: ModelSpace) -> None:
        self._design, self._space = design, space
        n, gaps = len(design.rows), np.diff(design.timeline.position)
        self._no_gap = gaps <= np.median(gaps)
        self._memories = np.geomspace(0.25, 4 * n, 2 + int(np.log(16 * n) / np.log(3)))
        self._filters = [StepFilter(design, memory) for memory in self._memories]
        self._noise = BandNoise(space, design, "db4", None, space.prior)
        assert isinstance(self._noise.search, BandAverage)
        self._table, self._discount = self._noise.search.table, self._noise.search._discount
        wanders = np.isinf(space.variance(space.nodes))
        self._log_prior = np.log(space.prior * np.where(wanders, _WANDERING, 1))
        self._allowed = np.all([f.precision > 0 for f in self._filters], axis=0)
        for edge in [-1, *np.flatnonzero(~self._allowed), n - 1]:
            self._allowed[max(edge - SHORTEST + 1, 0) : edge + SHORTEST] = False
        pairs = np.flatnonzero(self._allowed[:-1] & self._allowed[1:])
        self._roughness = self._roughness_near(pairs) if len(pairs) else None

    def best(self, y: Floats) -> tuple[int, float]:
        """Return the place of the most significant step, and its p-value."""
        residuals = self._residuals(y)
        if self._roughness is None or not np.abs(residuals).max() > 1e-12 * np.abs(y).max():
            return -1, 1.0
        residuals = self._residuals(_without_spikes(residuals))
        peaks = [np.abs(f.scan(residuals) * self._allowed).argmax() for f in self._filters]
        places = np.unique([peak for peak in peaks if self._allowed[peak]]).astype(np.intp)
        weights = self._weights(places)
        sizes = (weights @ residuals).reshape(-1, len(places))
        variances = self._variances(weights).reshape(-1, *sizes.shape)
        tests = [
            (*self._test(residuals, place, sizes[:, i], variances[..., i]), place)
            for i, place in enumerate(places.tolist())
        ]
        # Of two places for one step, the better is the one that explains more.
        clear = max(min(p for p, _, _ in tests), 1e-3)
        p_value, _, place = max((t for t in tests if t[0] <= clear), key=lambda t: t[1])
        return place, p_value

    def _test(
        self, residuals: Floats, place: int, sizes: Floats, variances: Floats
    ) -> tuple[float, float]:
        """Return the p-value of a step, and the log of its evidence up to a constant.

        `sizes` holds each filter's estimate, and `variances` has shape (models, filters).
        """
        table, n = self._table, len(residuals)
        chosen = variances.argmin(axis=1)
        models = np.arange(len(chosen))
        variance = variances[models, chosen]
        step = self._residuals((np.arange(n) > place).astype(float))
        left = residuals[:, None] - np.outer(step, sizes)
        power = self._noise.power(left) * self._discount
        squares = np.maximum((power[chosen] * table.inverse_shapes).sum(axis=1), 1e-300)
        df = max(table.total - 1, 1)
        variance *= np.exp(-table.sizes)
        # The restricted likelihood, with the size of the step integrated out.
        evidence = self._log_prior + (np.log(variance) - df * np.log(squares)) / 2
        variance *= squares / df * self._local_size(left, place)[chosen]
        t = np.abs(sizes[chosen]) / np.sqrt(variance)
        assert self._roughness is not None
        chances = _anywhere(t, df, self._roughness[models, chosen], n, self._memories[chosen])
        p_value = min(_MARGIN * float(special.softmax(evidence) @ chances), 1)
        return p_value, float(special.logsumexp(evidence))

    def _local_size(self, left: Floats, place: int) -> Floats:
        """Return for each filter how much noisier than the record its rows are; at least 1."""
        squares = np.diff(left, axis=0) ** 2 + 1e-300
        distance = np.abs(np.arange(len(squares)) - place)[:, None]
        near = np.exp(-2 * distance / np.maximum(self._memories, _NEARBY))
        near *= self._no_gap[:, None]
        overall = squares[self._no_gap].mean(axis=0)
        return np.maximum((near * squares).sum(axis=0) / (near.sum(axis=0) + 1e-300) / overall, 1)

    def _roughness_near(self, pairs: Ints) -> Floats:
        """Return 1 less the correlation of estimates at neighbouring places, (models, filters)."""
        fixed = np.r_[-1, np.flatnonzero(~self._allowed), len(self._allowed)]
        widest = np.diff(fixed).argmax()
        place = pairs[np.abs(pairs - fixed[widest : widest + 2].mean()).argmin()]
        here, beside = (self._weights(np.array([k])) for k in (place, place + 1))
        a, b, apart = np.hsplit(self._variances(np.vstack([here, beside, here - beside])), 3)
        return np.clip(1 - (a + b - apart) / (2 * np.sqrt(a * b)), 1e-12, 1)

    def _weights(self, places: Ints) -> Floats:
        return np.vstack([f.weights(places) for f in self._filters])

    def _variances(self, weights: Floats) -> Floats:
        return np.maximum(self._space.project(self._design.timeline.lag_sums(weights)), 1e-300)

    def _residuals(self, y: Floats) -> Floats:
        return y - self._design.basis @ (self._design.basis.T @ y)


def _anywhere(t: Floats, df: float, roughness: Floats, n: int, memory: Floats) -> Floats:
    """Return the chance that |t| is reached at any of n places.

    The number of independent looks is that of a sampled process which is locally a random walk
    (Siegmund and Yakir 2007, The Statistics of Gene Mapping). Filters shorten towards the ends
    of the record, which adds the logarithm.
    """
    single = 2 * special.stdtr(df, -t)
    z = np.maximum(-special.ndtri(np.maximum(single, 1e-300) / 2), 1)
    x = z * np.sqrt(roughness / 2)
    density = np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)
    sampled = (special.ndtr(x) - 0.5) / x / (x * special.ndtr(x) + density)
    looks = 1 + z**2 * sampled * (n * roughness + np.log(np.clip(memory, 1, n)) / 2)
    return -np.expm1(-np.minimum(looks, n) * -np.log1p(-np.minimum(single, 1 - 1e-16)))


def _without_spikes(residuals: Floats) -> Floats:
    """Pull lone outliers towards the running median, which keeps steps sharp."""
    middle = ndimage.median_filter(residuals, 2 * SHORTEST - 1, mode="mirror")
    # About 3.5 standard deviations of white noise.
    limit = 2.2 * np.quantile(np.abs(np.diff(residuals)), 0.75)
    return middle + np.clip(residuals - middle, -limit, limit) if limit > 0 else residuals
