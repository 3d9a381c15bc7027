"""Warnings and errors with fields, and their wording for each kind of reader."""

import copy
from collections.abc import Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

Reader: TypeAlias = Literal["python", "command", "fmri"]
#: Text for everyone, or for each reader. One who is not listed gets the first text.
Wording: TypeAlias = str | dict[Reader, str]

_Self = TypeVar("_Self", bound="Finding")


class Finding(Exception):
    """A message that keeps its parts, so that it can be filtered, counted and reworded.

    Parameters
    ----------
    cause, remedy : str or dict
        What is wrong, and what to do about it, as whole sentences.
    kind : str, optional
        A short name for the finding, which does not change with the data or the reader.
    targets : array-like, optional
        The targets concerned. Given as a mask over all targets, they become the subject of the
        first sentence: "2 of 9 target(s) (first: target 4)", and then `cause`.
    rows : array-like, optional
        The rows concerned, as indices or a mask.
    noun : {"target", "series"}, default="target"
        What Python users call the targets.
    """

    def __init__(
        self,
        cause: Wording = "",
        *args: object,
        kind: str | None = None,
        targets: ArrayLike | None = None,
        rows: ArrayLike | None = None,
        remedy: Wording | None = None,
        noun: str = "target",
    ) -> None:
        self.kind, self.targets, self.rows = kind, _indices(targets), _indices(rows)
        chosen = np.asarray(targets)
        self._n_targets = chosen.size if chosen.dtype == bool else None
        self._cause, self._remedy, self._noun = cause, remedy, noun
        self._reader: Reader = "python"
        self._names: Sequence[str] | None = None
        self._before = self._after = ""
        super().__init__(self._text(), *args)

    @property
    def remedy(self) -> str | None:
        """What to do about it."""
        return _choose(self._remedy, self._reader)

    def worded_for(self: _Self, reader: Reader, names: Sequence[str] | None = None) -> _Self:
        """Return a copy in the terms of this reader, with the targets called by `names`."""
        return self._changed(_reader=reader, _names=names)

    def framed(self: _Self, before: str = "", after: str = "") -> _Self:
        """Return a copy with text around the message, such as the run that it is about."""
        return self._changed(_before=before + self._before, _after=self._after + after)

    def and_also(self: _Self, other: "Finding") -> _Self:
        """Return a copy that goes on to the cause of another finding, and ends in its remedy."""
        readers: tuple[Reader, ...] = ("python", "command", "fmri")
        both = {r: f"{_choose(self._cause, r)} {_choose(other._cause, r)}" for r in readers}
        return self._changed(_cause=both, _remedy=other._remedy)

    def _changed(self: _Self, **fields: Any) -> _Self:
        other = copy.copy(self)
        vars(other).update(fields)
        other.args = (other._text(),)
        return other

    def _text(self) -> str:
        parts = self._subject(), _choose(self._cause, self._reader), self.remedy
        return self._before + " ".join(str(part) for part in parts if part) + self._after

    def _subject(self) -> str:
        if self._n_targets is None or self.targets is None:
            return ""
        count = f"{len(self.targets)} of {self._n_targets}"
        first = int(self.targets[0]) if len(self.targets) and self._n_targets > 1 else None
        if self._reader == "fmri":
            return f"{count} voxel(s)"
        if self._reader == "command":
            if first is None:
                return "The data"
            return f"{count} columns (first: {self._names[first] if self._names else first!r})"
        plural = "series" if self._noun == "series" else f"{self._noun}(s)"
        return f"{count} {plural}" + ("" if first is None else f" (first: {self._noun} {first})")


class DataError(Finding, ValueError):
    """The data cannot be used as they are."""


class NotConvergedWarning(Finding, ConvergenceWarning):
    """An iteration or a sampler stopped before it had converged."""


def kind_of(warning: Warning) -> tuple[type, str | None]:
    """Return what two warnings share if they say the same thing; ours or another library's."""
    return type(warning), getattr(warning, "kind", None)


def framed(warning: Warning, before: str, after: str = "") -> Warning:
    """Put text around a warning, ours or another library's."""
    if isinstance(warning, Finding):
        return warning.framed(before, after)
    other = copy.copy(warning)
    other.args = (f"{before}{warning}{after}",)
    return other


def with_options(template: str, **options: str) -> dict[Reader, str]:
    """Fill each {} with an option: ``noise="ar"`` in Python, and ``--noise ar`` in a command."""
    return {
        "python": template.format(*(f'{name}="{value}"' for name, value in options.items())),
        "command": template.format(*(f"--{name} {value}" for name, value in options.items())),
    }


def _choose(wording: Wording | None, reader: Reader) -> str | None:
    if isinstance(wording, dict):
        return wording.get(reader, next(iter(wording.values()), None))
    return wording


def _indices(chosen: ArrayLike | None) -> Any:
    if chosen is None:
        return None
    values = np.ravel(chosen)
    return np.flatnonzero(values) if values.dtype == bool else values.astype(np.intp)


def abridged(names: Sequence[str]) -> str:
    """List the first twelve names, and show whether there are more."""
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)
