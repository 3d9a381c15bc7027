"""Sets of exchangeable places, and random permutations that keep within them."""

from numbers import Integral

import numpy as np

from .._arrays import Floats, Ints
from .._bands._bands import RunTransforms
from .._problem._timeline import Timeline
from ..wavelet import DWT
from ..wavelet._filters import filter_pair


class Strata:
    """Consecutive places cut into strata of the given sizes. One of size 1 never moves."""

    def __init__(self, sizes: list[int]) -> None:
        self.sizes = np.array(sizes)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.n = int(self.sizes.sum())

    @staticmethod
    def of_runs(timeline: Timeline) -> "Strata":
        """Return strata that keep each row in its run."""
        return Strata([len(run.positions) for run in timeline.runs])

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Return `count` permutations, one per row."""
        order = np.tile(np.arange(self.n), (count, 1))
        for start, size in zip(self.starts, self.sizes, strict=True):
            if size > 1:
                stratum = order[:, start : start + size]
                rng.permuted(stratum, axis=1, out=stratum)
        return order

    def means(self, columns: Floats) -> Floats:
        """Replace each row by the mean of its stratum."""
        return np.repeat(
            np.add.reduceat(columns, self.starts) / self.sizes[:, None], self.sizes, axis=0
        )


class Levels(RunTransforms):
    """The wavelet transform of each run, with any holes closed up.

    The details of each level of each run are a stratum. The smooth coefficients stay in place.
    By default there are as many levels as have an input at least as long as the filter.

    Attributes
    ----------
    strata : Strata
    """

    def __init__(
        self,
        timeline: Timeline,
        wavelet: str = "db4",
        level: int | None = None,
        boundary: str = "interval",
    ) -> None:
        taps = filter_pair(wavelet).shape[1]
        if level is not None and not (isinstance(level, Integral) and level >= 1):
            raise ValueError(f"level must be a whole number of at least 1, or None; got {level!r}.")
        self._timeline, by_length, sizes = timeline, {}, []
        for run in timeline.runs:
            n = len(run.positions)
            depth = (n // max(taps, 4)).bit_length() if level is None else level
            dwt = by_length[n] = DWT(n, wavelet, level=depth, boundary=boundary)
            *details, smooth = (band.stop - band.start for band in dwt.bands)
            sizes += details + [1] * smooth
        self._dwts = [by_length[stack.rows.shape[1]] for stack in timeline.stacks]
        self.strata = Strata(sizes)
        if self.strata.sizes.max(initial=0) < 2:
            longest = max((dwt.n for dwt in self._dwts), default=0)
            raise ValueError(
                f"The longest run has {longest} row(s), which leaves no {wavelet} coefficients to "
                f"permute. Use at least {max(taps, 4)} rows."
            )
