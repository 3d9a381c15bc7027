"""One warning of each kind from many fits."""

import contextlib
import warnings
from collections.abc import Iterator

_MOST_NAMES = 5


class FirstWarnings:
    """Collects, for each named fit, the first warning of each category."""

    def __init__(self) -> None:
        self.jobs: list[tuple[str, dict[type[Warning], str]]] = []

    @contextlib.contextmanager
    def listen(self, name: str) -> Iterator[None]:
        """Hold back the warnings of one fit."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
        self.jobs.append((name, {found.category: str(found.message) for found in caught[::-1]}))

    def repeat(self, stacklevel: int) -> None:
        """Warn once per category, saying how many fits did and which."""
        for category in dict.fromkeys(kind for _, heard in self.jobs for kind in heard):
            cases = [(name, heard[category]) for name, heard in self.jobs if category in heard]
            names, message = list(dict.fromkeys(name for name, _ in cases)), cases[0][1]
            if len(self.jobs) > 1:
                listed = ", ".join(names[:_MOST_NAMES]) + ", ..." * (len(names) > _MOST_NAMES)
                count = f"{len(cases)} of {len(self.jobs)} fits"
                message = f"{count} ({listed}) warned. The first: {message}"
            warnings.warn(message, category, stacklevel=stacklevel + 1)
