"""Whether the gaps between rows are those of a grid, irregular, or a mistake."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .._findings import DataError, Wording
from ..exceptions import DataWarning
from ._clock import Step, find_grid, gaps_between, passes_for_jitter

#: The most rows in a run at irregular times or with known errors. Work grows as their square.
MOST_ROWS = 20_000
#: The same wherever the covariance matrix of a run is factorised.
MOST_DENSE_ROWS = 6_000
#: The typical gap is lengthened if a run would have more steps than this.
_MOST_STEPS = 2**18
#: In a shorter run, one long gap is no sign of a mistake.
_FEWEST_TO_JUDGE = 8

_NEEDS_A_GRID: Wording = {
    "python": "This needs a grid: correct those times, or resample. WLSRegressor and GLSRegressor "
    'take any times, except with drift, pool, robust, method="fadili", or noise that is ARMA, AR '
    "beyond order 1, or antipersistent.",
    "command": "This needs a grid: correct those times, or resample. skwavelm fit takes any "
    "times with --method wls or gls, and any --noise but arma11.",
}


class Spacing:
    """The gaps between neighbouring rows, `earlier` and `later`, of each `run` of n rows in all."""

    def __init__(self, times: NDArray[Any], earlier: Ints, later: Ints, run: Ints, n: int) -> None:
        self._times, self._earlier, self._later = times, earlier, later
        self._run, self._n = run, n
        self._gaps = gaps_between(times, earlier, later)
        self._dated = times.dtype.kind in "Mm"

    def count(self, known: Step | None, most_irregular: int, quiet: bool) -> tuple[Floats, Step]:
        """Return the gaps in steps, and the step: the `known` one, a grid's, or the typical gap."""
        if known is not None and known.dated != self._dated:
            raise ValueError(
                f"time must hold {'dates' if known.dated else 'numbers'}, as it did in fit."
            )
        step, gaps = known or find_grid(self._times, self._gaps), self._gaps
        if step.irregular:
            if gaps.sum() > 100 * _MOST_STEPS * step.size:
                raise self._far_apart(int(gaps.argmax()))
            return gaps / step.size, step
        steps, off = np.maximum(np.round(gaps / step.size), 1), step.misfits(gaps)
        total = steps.sum() + self._n - len(gaps)
        at_an_end = steps.argmax() in (0, len(steps) - 1)
        stray = at_an_end and steps.max() > 2 / 3 * total + 30
        # On a known grid, a sparse test fold or a distant forecast is no mistake.
        sparse = (stray or total > 10 * self._n + 100) and (not known or total > 1_000_000)
        uneven = not (known or len(off) or sparse) and passes_for_jitter(step, self._times, gaps)
        if not (len(off) or sparse or uneven):
            return steps, step
        longest = int(np.bincount(self._run).max()) + 1
        possible = not known and longest <= most_irregular
        if uneven and not possible:
            self._warn_of_rounding(step)
            return steps, step
        if not uneven and (gap := self._mistyped()) is not None:
            raise self._far_apart(gap)
        if not possible:
            raise self._refusal(step, off, total, longest, 0 if known else most_irregular)
        if 0 < len(off) <= min(4, len(gaps) / 10) and not (sparse or quiet):
            self._warn_of_strays(step, off)
        extent = np.bincount(self._run, gaps).max()
        size = float(max(np.median(gaps), extent / _MOST_STEPS))
        return gaps / size, Step(size, self._dated, irregular=True)

    def _mistyped(self) -> int | None:
        """Find a gap of over half its run's span that cuts off at most two rows."""
        counts = np.bincount(self._run)
        place = np.arange(len(self._run)) - (np.cumsum(counts) - counts)[self._run]
        cuts_few = np.minimum(place, counts[self._run] - 1 - place) < 2
        long = self._gaps > np.bincount(self._run, self._gaps)[self._run] / 2
        found = np.flatnonzero(cuts_few & long & (counts[self._run] >= _FEWEST_TO_JUDGE - 1))
        return int(found[0]) if len(found) else None

    def _pair(self, gap: int) -> str:
        first, second = self._earlier[gap], self._later[gap]
        return f"rows {first} and {second} ({self._times[first]} and {self._times[second]})"

    def _rows(self, gaps: Ints | list[int]) -> Ints:
        return np.union1d(self._earlier[gaps], self._later[gaps])

    def _size(self, step: Step) -> str:
        return f"{step.size:.6g}{' s' * self._dated}"

    def _off_grid(self, step: Step, off: Ints) -> str:
        return (
            f"time is not on a regular grid: {self._pair(off[0])} are "
            f"{self._gaps[off[0]] / step.size:.3g} steps of {self._size(step)} apart "
            f"({len(off)} such pairs)."
        )

    def _far_apart(self, gap: int) -> DataError:
        return DataError(
            f"Most of the record is one gap, between {self._pair(gap)}.",
            kind="mistyped_time",
            rows=self._rows([gap]),
            remedy="Correct a mistyped time, drop the rows that it cuts off, or split the record "
            "with runs=.",
        )

    def _refusal(self, step: Step, off: Ints, total: float, longest: int, most: int) -> DataError:
        if len(off):
            cause, kind, rows = self._off_grid(step, off), "irregular_times", self._rows(off)
        else:
            gap = int(self._gaps.argmax())
            kind, rows = "nearly_all_holes", self._rows([gap])
            cause = (
                f"The {self._n} rows lie on a grid of {total:.0f} steps, nearly all of them "
                f"holes. The longest lies between {self._pair(gap)}."
            )
        if not most:
            return DataError(cause, kind=kind, rows=rows, remedy=_NEEDS_A_GRID)
        return DataError(
            f"{cause} At such times a run is limited to {most:,} rows, and one has {longest:,}.",
            kind="too_long",
            remedy="Average the rows into fewer, or onto a grid."
            + f" WLSRegressor takes {MOST_ROWS:,}." * (most < MOST_ROWS),
        )

    def _warn_of_rounding(self, step: Step) -> None:
        single = self._gaps[self._gaps < 1.5 * step.size]
        warning = DataWarning(
            f"The gaps in time are uneven, from {single.min():.6g} to {single.max():.6g}, but are "
            f"each taken as one step of {self._size(step)}.",
            kind="uneven_times",
            remedy={
                "python": f"WLSRegressor takes them as they are, up to {MOST_ROWS:,} rows a run.",
                "command": f"skwavelm fit takes them as they are, up to {MOST_ROWS:,} rows.",
            },
        )
        warnings.warn(warning, stacklevel=6)

    def _warn_of_strays(self, step: Step, off: Ints) -> None:
        warning = DataWarning(
            f"{self._off_grid(step, off)} So all times are taken as irregular.",
            kind="off_grid",
            rows=self._rows(off),
            remedy="If those times are mistyped, correct them.",
        )
        warnings.warn(warning, stacklevel=6)
