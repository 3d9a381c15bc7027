"""Messages about runs: errors name the run, and each kind of warning comes once."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._solvers._fit import Status
from ..inference._contrast import CAUSES

#: Every brain has a few such voxels. Only their H is affected, and not their tests.
_WANDERING = re.compile(r'\d+ of \d+ voxel\(s\) wander like a random walk.*noise="arfima"\.')


class RunMessages:
    """Collects the warnings given while working on each run, and gives them on leaving."""

    def __init__(self) -> None:
        self._found: dict[tuple[type[Warning], str], tuple[str, list[int]]] = {}

    def __enter__(self) -> "RunMessages":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for (category, _kind), (text, runs) in self._found.items() if failure is None else ():
            also = f" Likewise in run(s) {', '.join(map(str, runs[1:]))}." * (len(runs) > 1)
            warnings.warn(f"Run {runs[0]}: {text}{also}", category, stacklevel=3)

    @contextmanager
    def about(self, index: int) -> Iterator[None]:
        """Attribute to the run with this index whatever goes wrong in the block."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except ValueError as error:
                text = str(error).replace("say so with --na", "write n/a")  # an option for tables
                raise ValueError(f"Run {index + 1}: {text}") from error
        for warning in caught:
            text = re.sub(r"target\(s\)( \(first: target \d+\))?", "voxel(s)", str(warning.message))
            if _WANDERING.fullmatch(text):
                logging.getLogger(__package__).info("Some voxels wander: their H stops at 0.99.")
            elif CAUSES[Status.EXACT] not in text:  # constant voxels are counted over all runs
                kind = warning.category, re.sub(r"[\d.]+", "", text)
                runs = self._found.setdefault(kind, (text, []))[1]
                runs += [index + 1] * (index + 1 not in runs)
