"""Series in time order, handed to a method a block at a time as standardised noise."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _inputs
from .._arrays import BLOCK_SIZE, Bools, Floats, Ints, column_squares
from .._findings import DataError
from .._problem._blocks import BlockReader, Status
from .._problem._design import Design
from .._problem._labels import check_labels, time_dimensions
from .._problem._targets import by_holes, find_holes, in_blocks, read_block
from .._problem._timeline import Timeline, order_rows
from ..exceptions import DataWarning
from ..inference._contrast import STATUS_KINDS

#: Takes noise of shape (rows, series), centred in each run and with unit mean square, and
#: returns one row of results per series.
Measure = Callable[[Floats], Floats]

_CAUSES_AND_REMEDIES = {
    Status.EXACT: (
        "are constant (or, as paths, straight lines), so their results are NaN.",
        "Leave them out.",
    ),
    Status.NO_DF: (
        "have too few rows for this method, or too few between their holes, so their "
        "results are NaN.",
        'Use longer series; the method "reml" needs the fewest rows.',
    ),
    Status.FILTERED: (
        "have empty frequency bands, as after band-pass filtering, so an "
        "estimate can only describe the filter, and has no standard error.",
        "Use the unfiltered data.",
    ),
}


class TooShort(Exception):
    """Raised by a method that cannot work on the rows it is offered."""


class Measured(NamedTuple):
    """Per series: a method's results, why they may be missing, and the root mean square."""

    values: Floats
    status: Ints
    size: Floats


class Series(NamedTuple):
    """Columns of `y`, whose `rows` make up the timeline; those in `holed` have a NaN."""

    y: NDArray[Any]
    rows: Ints
    timeline: Timeline
    holed: Ints
    path: bool
    single: bool = False

    def measure(self, prepare: Callable[[Design], Measure], width: int) -> Measured:
        """Prepare a method once for each pattern of holes, and apply it to those series."""
        count = self.y.shape[1]
        found = Measured(
            np.full((count, width), np.nan), np.full(count, Status.NO_DF, np.int8), np.zeros(count)
        )
        for targets, kept, timeline in by_holes(self.y, self.rows, self.holed, self.timeline):
            steps = np.flatnonzero(unbroken(timeline, 2)) if self.path else None
            timeline = timeline if steps is None else timeline.subset(steps)
            if len(timeline) < len(timeline.runs) + 3:
                continue
            design = Design(np.empty((len(timeline), 0)), timeline, True, 1e-9)
            try:
                measure = prepare(design)
            except TooShort:
                continue
            for columns in in_blocks(targets, len(kept), BLOCK_SIZE):
                noise, found.status[columns], found.size[columns] = self._standardise(
                    read_block(self.y, self.rows[kept], columns), steps, design
                )
                if noise.size:
                    found.values[columns[found.status[columns] != Status.EXACT]] = measure(noise)
        return found

    def _standardise(
        self, block: Floats, steps: Ints | None, design: Design
    ) -> tuple[Floats, Ints, Floats]:
        """Return the columns that vary as unit noise, and every column's status and size."""
        rounding = np.zeros(block.shape[1])
        if steps is not None:
            precision = np.finfo(self.y.dtype if self.y.dtype.kind == "f" else float).eps
            rounding = precision * np.abs(block).max(axis=0)
            block = block[steps + 1] - block[steps]
        centred = BlockReader(block, np.arange(len(block)), design)(np.arange(block.shape[1]))
        rms = np.sqrt(column_squares(centred.residuals) / len(block))
        size = rms * centred.unit
        status = np.where(size <= rounding, Status.EXACT, centred.status)
        varying = status != Status.EXACT
        noise = centred.residuals if varying.all() else centred.residuals[:, varying]
        return noise / rms[varying], status, size

    def shaped(self, values: NDArray[Any]) -> Any:
        """Drop the last axis, that of the series, if the user passed a single one."""
        if not self.single:
            return values
        return values.item() if values.ndim == 1 else values[..., 0]

    def refuse_if_too_short(self, status: Ints, what: str = "") -> None:
        """Raise if nothing at all could be measured."""
        if (status == Status.NO_DF).all():
            raise DataError(
                "Too few rows for this method and its options, or too few between holes: "
                f"{what or len(self.rows)} row(s), with NaN in {len(self.holed)} of "
                f"{self.y.shape[1]} series.",
                kind="too_few_rows",
                remedy='Time must run down the rows. Use more of them; the method "reml" needs '
                "the fewest.",
            )


def read_series(
    y: Any, kind: str, time: ArrayLike | None, runs: ArrayLike | None, missing: str
) -> Series:
    """Check what the user passed to a public function, and put the rows in order."""
    check_choice("kind", kind, ("noise", "path"))
    check_choice("missing", missing, ("raise", "gap"))
    if found := time_dimensions(y):  # a DataArray says where its time is
        y = y.transpose(found[0], ...)
    if len(shape := np.shape(y)) not in (1, 2):
        raise ValueError(
            f"y needs shape (n,) or (n, n_series), with time down the rows; got {shape}."
        )
    values = _inputs.check_targets(None, y, shape[0])
    columns = values[:, None] if len(shape) == 1 else values
    holed = find_holes(columns, "y", missing == "gap")
    rows, timeline, _, _ = order_rows(len(values), time, runs)
    check_labels(3, time, runs, y=y)
    return Series(columns, rows, timeline, holed, kind == "path", len(shape) == 1)


def unbroken(timeline: Timeline, width: int) -> Bools:
    """Tell, for each row that has `width - 1` more after it, whether they span no hole or join."""
    place = timeline.position + timeline.run
    return place[width - 1 :] - place[: max(len(place) - width + 1, 0)] == width - 1


def has_holes(timeline: Timeline) -> bool:
    """Tell whether any run lacks a row between its first and its last."""
    return any(len(run.positions) < run.extent for run in timeline.runs)


def warn_of_status(status: Ints, noun: str = "series", stacklevel: int = 3) -> None:
    """Give one warning for each reason why results are missing."""
    for code, (cause, remedy) in _CAUSES_AND_REMEDIES.items():
        if (found := status == code).any():
            kind = STATUS_KINDS[code]
            warning = DataWarning(cause, kind=kind, targets=found, remedy=remedy, noun=noun)
            warnings.warn(warning, stacklevel=stacklevel)


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} must be one of {list(choices)}; got {value!r}.")


def check_whole(name: str, value: object, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
