"""One warning of each kind from many fits."""

import contextlib
import warnings
from collections.abc import Hashable, Iterator
from typing import cast

from .._findings import framed, kind_of

_MOST_NAMES = 5


class FirstWarnings:
    """Collects, for each named fit, the first warning of each kind."""

    def __init__(self) -> None:
        self.jobs: list[tuple[str, dict[Hashable, Warning]]] = []

    @contextlib.contextmanager
    def listen(self, name: str) -> Iterator[None]:
        """Hold back the warnings of one fit."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
        heard: dict[Hashable, Warning] = {}
        for found in caught:
            warning = cast(Warning, found.message)
            heard.setdefault(kind_of(warning), warning)
        self.jobs.append((name, heard))

    def repeat(self, stacklevel: int) -> None:
        """Warn once per kind, saying how many fits did and which."""
        for kind in dict.fromkeys(kind for _, heard in self.jobs for kind in heard):
            cases = [(name, heard[kind]) for name, heard in self.jobs if kind in heard]
            names, warning = list(dict.fromkeys(name for name, _ in cases)), cases[0][1]
            if len(self.jobs) > 1:
                listed = ", ".join(names[:_MOST_NAMES]) + ", ..." * (len(names) > _MOST_NAMES)
                count = f"{len(cases)} of {len(self.jobs)} fits"
                warning = framed(warning, f"{count} ({listed}) warned. The first: ")
            warnings.warn(warning, stacklevel=stacklevel + 1)
