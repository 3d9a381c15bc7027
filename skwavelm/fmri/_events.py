"""BIDS events: reading them, and leaving out those that cannot be modelled."""

import logging
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats
from .._tables._table import name_key
from ..exceptions import DataWarning
from ._frames import measured, open_table

_NO_NAME = "", "n/a", "N/A", "NA", "NaN", "nan", "#N/A"


class Events(NamedTuple):
    """The columns of an events table, in seconds, and the conditions in the design's order."""

    onset: Floats
    duration: Floats
    modulation: Floats
    condition: NDArray[np.str_]
    names: list[str]


def read_events(source: Any, earliest: float, last: float) -> Events:
    """Return the events that can show in frames up to the time `last`; none start too early."""
    table = open_table(source, ("onset", "duration", "modulation"))
    if missing := [name for name in ("onset", "duration") if name not in table]:
        raise ValueError(
            f"The events have no {missing[0]} column, only {', '.join(map(repr, table.names[:12]))}"
            ". They need a header with onset, duration (both in seconds) and trial_type."
        )
    onset, duration = table.numbers("onset"), measured(table, "duration")
    modulation = measured(table, "modulation") if "modulation" in table else np.ones(len(table))
    if "trial_type" in table:
        condition = np.array([_condition(cell) for cell in table.cells("trial_type")], str)
    else:
        cause = "The events have no trial_type column, so all are one condition, called 'dummy'."
        _warn("no_conditions", cause, "Add that column to name them.")
        condition = np.full(len(table), "dummy")
    if (negative := duration < 0).any():
        raise ValueError(
            f"Event {negative.argmax() + 1} has the negative duration {duration[negative][0]:g}. "
            "Correct it; an impulse has duration 0."
        )
    blank = np.isnan(onset + duration + modulation) | (condition == "")
    dropped = {
        "have n/a as their onset, duration, modulation or trial_type": blank,
        f"start after the last volume, at {last:g} s": ~blank & (onset >= last),
        f"end before the earliest onset, {earliest:g} s": ~blank & (onset + duration < earliest),
    }
    causes = " and ".join(f"{rows.sum()} {cause}" for cause, rows in dropped.items() if rows.any())
    kept = ~np.logical_or.reduce(list(dropped.values()))
    advice = "Check that times are in seconds and t_r is right, and give an impulse duration 0."
    if not kept.any():
        raise ValueError(f"No event is left of {len(kept)}: {causes or 'none is listed'}. {advice}")
    if causes:
        lost = ", ".join(map(repr, sorted(set(condition.tolist()) - {"", *condition[kept]})))
        also = f", and so the design has no column for {lost}" if lost else ""
        cause = f"Of {len(kept)} events, {causes}. They are left out{also}."
        _warn("condition_left_out" if lost else "events_left_out", cause, advice, ~kept)
    names = np.unique(condition[kept]).tolist()
    # pandas reads such a column as numbers, so nilearn puts condition 2 before condition 10.
    if all(re.fullmatch(r"-?\d+(\.\d+)?", name) for name in names) and not table.has_text(
        "trial_type"
    ):
        names.sort(key=float)
    start = np.maximum(onset, earliest)
    columns = start, duration - (start - onset), modulation, condition
    events = Events._make([*(column[kept] for column in columns), names])
    _remark_on(events)
    return events


def _condition(cell: str) -> str:
    """Spell a numeric name alike, whether its column was read as integers or as floats."""
    return "" if cell in _NO_NAME else re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)


def _remark_on(events: Events) -> None:
    rows = list(zip(events.onset, events.duration, events.condition, strict=True))
    if repeats := len(rows) - len(set(rows)):
        cause = f"{repeats} event(s) repeat another, and their responses add up."
        _warn("repeated_events", cause, "Remove any copy.")
    spellings: dict[str, str] = {}
    for name in events.names:
        if (other := spellings.setdefault(name_key(name).rstrip("."), name)) != name:
            cause = f"{other!r} and {name!r} are taken as two conditions."
            _warn("similar_conditions", cause, "If not, spell them alike.")
    impulse = events.duration == 0
    if mixed := sorted(set(events.condition[impulse]) & set(events.condition[~impulse])):
        _warn(
            "mixed_durations",
            f"The condition {str(mixed[0])!r} has events both with and without a duration. An "
            "impulse counts as t_r / 50 seconds, which is next to nothing.",
            "Give it a duration.",
        )
    elif impulse.any():
        logging.getLogger(__package__).info(
            "%d event(s) of duration 0 are modelled as impulses of t_r / 50 s.", impulse.sum()
        )


def _warn(kind: str, cause: str, remedy: str, rows: Bools | None = None) -> None:
    warnings.warn(DataWarning(cause, kind=kind, rows=rows, remedy=remedy), stacklevel=3)
