"""Messages about runs: errors name the run, and each kind of warning comes once."""

import logging
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import cast

from .._findings import DataError, Finding, framed, kind_of


class RunMessages:
    """Collects the warnings given while working on each run, and gives them on leaving."""

    def __init__(self) -> None:
        self._found: dict[Hashable, tuple[Warning, list[int]]] = {}
        self.given: tuple[str, ...] = ()

    def __enter__(self) -> "RunMessages":
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        for warning, runs in self._found.values() if failure is None else ():
            also = f" Likewise in run(s) {', '.join(map(str, runs[1:]))}." * (len(runs) > 1)
            warnings.warn(whole := framed(warning, f"Run {runs[0]}: ", also), stacklevel=3)
            self.given += (str(whole),) * isinstance(warning, UserWarning)

    @contextmanager
    def about(self, index: int) -> Iterator[None]:
        """Attribute to the run with this index whatever goes wrong in the block."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                yield
            except DataError as error:
                raise error.worded_for("fmri").framed(f"Run {index + 1}: ") from error
            except ValueError as error:
                raise ValueError(f"Run {index + 1}: {error}") from error
        for found in caught:
            warning = cast(Warning, found.message)
            if isinstance(warning, Finding):
                warning = warning.worded_for("fmri")
            kind = getattr(warning, "kind", None)
            if kind == "wandering":  # every brain has a few such voxels, and their tests hold
                logging.getLogger(__package__).info("Some voxels wander: their H stops at 0.99.")
            # Constant voxels are counted over all runs, and confounds made from a scan follow it.
            elif kind not in ("no_noise", "feedback_bias"):
                key = kind_of(warning) if kind else str(warning)
                runs = self._found.setdefault(key, (warning, []))[1]
                runs += [index + 1] * (index + 1 not in runs)
