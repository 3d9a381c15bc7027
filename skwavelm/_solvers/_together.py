"""Targets with holes of their own, gathered into batches for a solver that takes them together.

A fit still holds one group for each pattern of holes, so nothing else needs to know.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._arrays import BLOCK_SIZE, Bools, Floats, Ints, chunks, groups_of
from .._bands._estimates import Estimates
from .._bands._kept import Kept
from .._problem._design import Design
from .._problem._layout import Layout
from .._problem._own_holes import keep_the_design
from .._problem._targets import Pattern

#: The key in `Estimates.extra` of a batch under which each target's rows are marked.
OBSERVED = "observed"
#: It pays from so many patterns on, for those that fewer targets than this share.
FEWEST_PATTERNS, _MOST_SHARING = 32, 24


class TogetherSolver(Protocol):
    """A method prepared for any holes in a complete design. For contrasts it is a `Solver`."""

    design: Design

    def kinds(self, observed: Bools) -> Ints:
        """Label targets with the same number of rows; those that share a label can go together."""

    def fit(self, observed: Bools, y: Floats) -> tuple[Floats, Estimates]:
        """Return coordinates of shape (targets, rank), and the noise, from y without its holes."""


class Batch(NamedTuple):
    """Some of the patterns that were given, with their targets and each target's rows."""

    members: Ints
    targets: Ints
    observed: Bools


def is_rare(pattern: Pattern) -> bool:
    """Tell whether a pattern has holes, and too few targets to deserve a solver of its own."""
    return pattern.bits is not None and len(pattern.targets) < _MOST_SHARING


def batches(layout: Layout, solver: TogetherSolver, patterns: Sequence[Pattern]) -> Iterator[Batch]:
    """Yield those of the rare patterns that the solver can take, in batches."""
    n = len(layout.rows)
    rare = np.flatnonzero([is_rare(pattern) for pattern in patterns])
    bits = np.array([patterns[i].bits for i in rare.tolist()])
    counts = np.empty(len(rare), np.intp)
    for part in chunks(len(rare), n):
        counts[part] = np.unpackbits(bits[part], axis=1).sum(axis=1)
    for _, alike in groups_of(counts):
        for part in chunks(len(alike), n, BLOCK_SIZE):
            observed = np.unpackbits(bits[alike[part]], axis=1, count=n).astype(bool)
            usable = keep_the_design(layout, solver.design, observed)
            members, observed = rare[alike[part]][usable], observed[usable]
            for _, same in groups_of(solver.kinds(observed) if len(members) else members):
                targets = [patterns[i].targets for i in members[same].tolist()]
                repeated = observed[same].repeat(list(map(len, targets)), axis=0)
                yield Batch(members[same], np.concatenate(targets), repeated)


def split(estimates: Estimates, sizes: list[int]) -> Iterator[Estimates]:
    """Cut a batch's estimates into those of each pattern, which hold nothing of the others."""
    power = estimates.extra.get("power")
    widths = (
        None if power is None else (power.shape[1] - (power[:, ::-1] > 0).argmax(axis=1)).tolist()
    )
    kept = {
        name: (values, np.r_[0, np.cumsum(values.present)].tolist())
        for name, values in estimates.extra.items()
        if isinstance(values, Kept)
    }
    for start, stop in itertools.pairwise(itertools.accumulate(sizes, initial=0)):
        own = estimates[start:stop]
        if widths is not None:
            own.extra["power"] = own.extra["power"][:, : max(widths[start:stop])]
        for name, (values, before) in kept.items():
            index = np.maximum(values.index[start:stop] - before[start], -1)
            own.extra[name] = Kept(index, values.codes[before[start] : before[stop]])
        yield own


def join(parts: list[Estimates], observed: Bools) -> Estimates:
    """Undo `split`, and mark each target's rows."""
    if "power" in parts[0].extra:
        width = max(part.extra["power"].shape[1] for part in parts)
        parts = [p if p.extra["power"].shape[1] == width else _widened(p, width) for p in parts]
    joined = Estimates.join(parts)
    joined.extra[OBSERVED] = observed
    return joined


def _widened(estimates: Estimates, width: int) -> Estimates:
    copy: Any = estimates[:]
    copy.extra["power"] = np.zeros((len(copy), width))
    copy.extra["power"][:, : estimates.extra["power"].shape[1]] = estimates.extra["power"]
    return copy
