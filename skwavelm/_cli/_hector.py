"""The offsets and transients that the comments of a file in Hector's format declare."""

import re
import warnings
from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._tables import Axis, Table, quoted
from ..exceptions import DataWarning

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?"
_DECLARATION = re.compile(
    rf"#\s*(offset|log|exp|tanh|break)\s+(?=[-+.]?\d)(?:({_NUMBER})(?:\s+({_NUMBER}))?(?!\S))?"
)


class Event(NamedTuple):
    """A shape, its Modified Julian Day, and for a transient its time constant in days."""

    shape: str
    day: float
    span: float

    def values(self, axis: Axis) -> Floats:
        """Return the regressor, scaled as in Hector so that the coefficients agree."""
        assert axis.mjd is not None
        elapsed = axis.mjd - self.day
        if self.shape == "offset":
            return (elapsed >= 0).astype(float)
        if self.shape == "tanh":
            return (np.tanh(elapsed / self.span) - 1) / 2
        since = elapsed.clip(0) / self.span
        return np.log1p(since) if self.shape == "log" else -np.expm1(-since)


def declared_events(table: Table, axis: Axis) -> list[Event]:
    """Read lines such as "# offset 55285" and "# log 55285 10", and warn of any left unused."""
    events, unused = [], []
    for line in table.comments if "mjd" in table else ():
        if found := _DECLARATION.match(line.lower()):
            shape, day, span = found[1], found[2], float(found[3] or 0)
            if (
                day
                and axis.mjd is not None
                and shape != "break"
                and (shape == "offset" or span > 0)
            ):
                events.append(Event(shape, float(day), 0.0 if shape == "offset" else span))
            else:
                unused.append(line)
    if unused:
        finding = DataWarning(
            f"{table.source}: {len(unused)} line(s) such as {quoted(unused[0])} were not fitted.",
            kind="unused_declarations",
            remedy="The time must be the mjd column; offset takes a day, and log, exp and tanh a "
            "day and a number of days above 0. For a break in the trend, give --x a ramp.",
        )
        warnings.warn(finding, stacklevel=2)
    return list(dict.fromkeys(events))
