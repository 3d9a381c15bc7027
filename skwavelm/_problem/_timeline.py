"""Which run each row belongs to, and where on that run's grid it lies."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from .._arrays import Bools, Floats, Ints, chunks, unmask
from .._findings import DataError
from ..noise import _lags
from ._clock import Step, read_times
from ._spacing import Spacing
from ._stacks import Stack, stack_runs
from ._stored import as_slice


class Run(NamedTuple):
    """A run's index, its rows, and their positions on its grid, counted from its first row."""

    number: int
    rows: slice
    positions: Ints

    @property
    def extent(self) -> int:
        """The length of the run, holes included."""
        return int(self.positions[-1]) + 1

    @property
    def circle(self) -> int:
        """The FFT length for this run."""
        return _lags.circle_for(self.extent)

    def spectra(self, series: Floats) -> Floats:
        """Fourier-transform this run's part of each series, with zeros in the holes."""
        return _lags.transform(series[:, self.rows], self.positions, self.circle)

    def lag_sums(self, first: Floats, second: Floats, axis: int | tuple[()] = ()) -> Floats:
        """Return the lag sums of the product of two sets of spectra, added along `axis`."""
        return _lags.to_lag_sums(
            _lags.cross_power(first, second).sum(axis), self.circle, self.extent
        )


@dataclass(frozen=True)
class Timeline:
    """Rows ordered by run and then by time. A position that no row has is a hole.

    Attributes
    ----------
    time : ndarray of shape (rows,) or None
        For irregular times, where each row lies, in steps. `position` is then only the nearest
        free whole step, so `lag_sums` and `covary` do not apply: see `LagTable`.
    error_var : ndarray of shape (rows, 1), (rows, targets) or None
        The known variance of each row's measurement error, times the row's weight.
    """

    run: Ints
    position: Ints
    n_runs: int
    time: Floats | None = None
    error_var: Floats | None = None

    @property
    def is_toeplitz(self) -> bool:
        """Whether the covariance of two rows depends on their whole lag alone."""
        return self.time is None and self.error_var is None

    @property
    def density(self) -> float:
        """The rows per step at irregular times; 1 on a grid."""
        if self.time is None or not len(self):
            return 1.0
        return len(self) / sum(stack.extent * len(stack.rows) for stack in self.stacks)

    @property
    def places(self) -> Floats:
        """Where each row lies, in steps."""
        return self.position.astype(float) if self.time is None else self.time

    def __len__(self) -> int:
        return len(self.run)

    @cached_property
    def runs(self) -> list[Run]:
        """The runs that have any rows."""
        edges = np.searchsorted(self.run, np.arange(self.n_runs + 1)).tolist()
        return [
            Run(number, slice(start, stop), self.position[start:stop] - self.position[start])
            for number, (start, stop) in enumerate(itertools.pairwise(edges))
            if stop > start
        ]

    @cached_property
    def stacks(self) -> list[Stack]:
        """The same runs, with those of one length together."""
        return stack_runs(self.run, self.position)

    @cached_property
    def span(self) -> int:
        """The number of lags that occur: the length of the longest run, holes included."""
        return max((stack.extent for stack in self.stacks), default=1)

    def subset(self, rows: Bools | Ints) -> "Timeline":
        """Keep these rows, and leave holes for the others."""
        time, error_var = (None if a is None else a[rows] for a in (self.time, self.error_var))
        return Timeline(self.run[rows], self.position[rows], self.n_runs, time, error_var)

    def of_targets(self, targets: Ints | list[int]) -> "Timeline":
        """Keep the known errors of these targets, if each has its own."""
        if self.error_var is None or self.error_var.shape[1] == 1:
            return self
        return replace(self, error_var=self.error_var[:, targets])

    def cut(self, longest: int) -> "Timeline":
        """Split the runs into runs of at most `longest` steps."""
        count = self.position if self.is_toeplitz else np.arange(len(self))
        starts = (np.diff(self.run) != 0) | (np.diff(count // longest) != 0)
        run = np.r_[0, np.cumsum(starts)]
        return replace(self, run=run, n_runs=int(run[-1]) + 1)

    def indicators(self) -> Floats:
        """Return one column per run, 1 in its rows and 0 elsewhere."""
        return np.equal.outer(self.run, np.arange(self.n_runs)).astype(float)

    def lag_sums(self, series: Floats) -> Floats:
        """Return a with ``a[i] @ gamma`` the variance of ``series[i] @ noise``."""
        sums = np.zeros((len(series), self.span))
        for stack in self.stacks:
            for part in chunks(len(series), len(stack.rows) * stack.circle):
                spectra = stack.spectra(series[part])
                sums[part, : stack.extent] += stack.lag_sums(spectra, spectra)
        return sums

    def covary(self, gamma: Floats, columns: Floats) -> Floats:
        """Multiply columns by the covariance matrix of the rows."""
        product = np.empty(columns.shape)
        for stack in self.stacks:
            spectrum = _lags.circulant(gamma[: stack.extent], stack.circle)
            places = stack.positions + stack.circle * np.arange(len(stack.rows))[:, None]
            wanted = as_slice(places.ravel())
            for part in chunks(columns.shape[1], len(stack.rows) * stack.circle):
                full = fft.irfft(stack.spectra(columns.T[part]) * spectrum, stack.circle)
                product[stack.where, part] = full.reshape(len(full), -1)[:, wanted].T
        return product

    def centring(self) -> Floats:
        """Return the lag sums of the mean square of the rows about their run's mean."""
        weights = np.bincount(self.run)[self.run] ** -0.5
        return np.eye(1, self.span)[0] - self.lag_sums(weights[None])[0] / len(self)


class Ordering(NamedTuple):
    """Input rows put in time order: `rows[i]` is the input row at place i of the timeline."""

    rows: Ints
    timeline: Timeline
    labels: NDArray[Any] | None
    step: Step | None


def order_rows(
    n: int,
    time: ArrayLike | None,
    runs: ArrayLike | None,
    step: Step | None = None,
    most_irregular: int = 0,
    quiet: bool = False,
) -> Ordering:
    """Sort n rows by run and time, and place them in steps of the given or inferred size.

    Times that lie on no grid are taken as they are, in runs of up to `most_irregular` rows. If
    only a few are off one, that gets a warning unless it is to be `quiet`.
    """
    labels, run = read_runs(runs, n)
    times = None if time is None else read_times(time, n)
    rows = np.argsort(run, kind="stable") if times is None else np.lexsort((times, run))
    run = run[rows]
    steps = np.ones(n)
    if times is not None and len(later := np.flatnonzero(run[1:] == run[:-1]) + 1):
        spacing = Spacing(times, rows[later - 1], rows[later], run[later], n)
        steps[later], step = spacing.count(step, most_irregular, quiet)
    if step is None or not step.irregular:
        timeline = Timeline(run, np.cumsum(steps.astype(np.intp)), int(run[-1]) + 1)
    else:
        exact, count = np.cumsum(steps), np.arange(n)
        position = np.maximum.accumulate(np.rint(exact).astype(np.intp) - count) + count
        timeline = Timeline(run, position, int(run[-1]) + 1, exact)
    return Ordering(rows, timeline, labels, step)


def read_runs(runs: ArrayLike | None, n: int) -> tuple[NDArray[Any] | None, Ints]:
    """Return the sorted run labels, and each row's index among them."""
    if runs is None:
        return None, np.zeros(n, np.intp)
    values = np.asarray(unmask(runs))
    if values.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"runs needs one label for each of the {n} rows; got shape {values.shape}."
        )
    try:
        labels, index = np.unique(values.ravel(), return_inverse=True)
        if (labels == labels).all():
            return labels, index
    except TypeError:
        pass
    raise DataError(
        "runs has missing labels or labels of mixed types.",
        kind="missing_run",
        remedy="Give every row a label.",
    )
