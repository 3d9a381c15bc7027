"""Slow drift: as nuisance columns of a design, and as something to filter out."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Floats, Ints, chunks, column_squares
from .._findings import DataError, with_options
from ._smoothers import Smoother, running_lines, smoother_for
from ._timeline import Run, Timeline

#: The most numbers that the columns of a design's drift may hold.
_MOST_ENTRIES = 25_000_000
#: A shape that shows less than this outside the holes is left out.
_HIDDEN = 1e-7
#: Up to this many steps times terms squared, a run with holes is projected outright.
_DIRECT_WORK = 2**30
_TOLERANCE, _MAX_STEPS = 1e-10, 200


@dataclass(frozen=True)
class Drift:
    """What counts as drift: the options of a high-pass filter, with its cutoff in steps.

    Each run has a drift of its own, from its first row to its last.
    """

    method: str
    period: float
    detrend: bool = False

    def count(self, run: Run) -> int:
        """Return the number of columns of a run without holes."""
        return self._smoother(run).count - 1

    def columns(self, run: Run) -> Floats:
        """Return orthonormal columns of mean zero that, with a constant, span the run's drift."""
        smoother = self._smoother(run)
        _refuse_too_many(run.extent, smoother.count - 1)
        shapes = smoother.shapes()[run.positions]
        size = np.sqrt(column_squares(shapes).max())
        left, singular, _ = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
        # Rounding leaves the weakest shapes a mean, which this takes out again.
        with_level = np.column_stack([np.ones(len(left)), left[:, singular > _HIDDEN * size]])
        return np.linalg.qr(with_level)[0][:, 1:]

    def basis(self, timeline: Timeline) -> Floats:
        """Return the columns of all runs, each zero outside its own."""
        runs = timeline.runs
        _refuse_too_many(sum(run.extent for run in runs), sum(map(self.count, runs)))
        blocks = [self.columns(run) for run in runs]
        basis, start = np.zeros((len(timeline), sum(block.shape[1] for block in blocks))), 0
        for run, block in zip(runs, blocks, strict=True):
            basis[run.rows, start : start + block.shape[1]] = block
            start += block.shape[1]
        return basis

    def remove(self, values: Floats, run: Run) -> Floats:
        """Return the columns of one run without their mean and drift, in O(n log n) time."""
        left = values - values.mean(axis=0)
        smoother, holed = self._smoother(run), run.extent > len(left)
        if holed and self.method != "gaussian" and run.extent * smoother.count**2 <= _DIRECT_WORK:
            columns = self.columns(run)
            return left - columns @ (columns.T @ left)
        for part in chunks(left.shape[1], run.extent):
            if not holed:
                left[:, part] -= smoother.smooth(left[:, part])
            elif self.method == "gaussian":
                left[:, part] -= running_lines(left[:, part], run.positions, self.period)
            else:
                left[:, part] = _project_out(left[:, part], smoother, run)
        return left

    def _smoother(self, run: Run) -> Smoother:
        return smoother_for(self.method, run.extent, self.period, self.detrend)


def bridge(columns: Floats, positions: Ints | Floats, elsewhere: Ints | Floats) -> Floats:
    """Carry drift columns to other positions: straight across holes, and level past the ends."""
    place = np.interp(elsewhere, positions, np.arange(len(positions)))
    before, share = place.astype(np.intp), place[:, None] % 1
    return (1 - share) * columns[before] + share * columns[np.ceil(place).astype(np.intp)]


def _refuse_too_many(steps: int, terms: int) -> None:
    if steps * terms > _MOST_ENTRIES:
        raise DataError(
            f"drift= needs {terms:,} terms for these {steps:,} steps, and steps times terms is "
            f"limited to {_MOST_ENTRIES:,}.",
            kind="too_long",
            remedy=with_options(
                "Use a longer cutoff, or no drift and {}, which allows for slow wander. For the "
                "coefficients alone, FilteredRegressor takes any length.",
                noise="auto",
            ),
        )


def _project_out(values: Floats, smoother: Smoother, run: Run) -> Floats:
    """Return the residuals from the slow series at the run's rows, by conjugate gradients."""

    def slow_part(columns: Floats) -> Floats:
        grid = np.zeros((run.extent, columns.shape[1]))
        grid[run.positions] = columns
        return smoother.smooth(grid)

    unit = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    left = values / unit
    goal = _TOLERANCE**2 * column_squares(left)
    direction = slow_part(left)
    size = column_squares(direction)
    for _ in range(_MAX_STEPS):
        if not (active := size > goal).any():
            break
        seen = direction[run.positions]
        left -= seen * (active * size / np.where(active, column_squares(seen), 1))
        gradient = slow_part(left)
        previous, size = size, column_squares(gradient)
        direction = gradient + direction * (active * size / np.where(active, previous, 1))
    return left * unit
