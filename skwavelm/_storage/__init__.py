"""The stored format: how public objects are pickled, and how older pickles are opened.

An object's state is a format number, its parameters, and plain data in which each private object
is a record, a dict that says what kind it is. See "Stored models" in docs/architecture.md.
"""

import copy
import sys
from typing import Any, TypeVar

from . import _release_0_1
from ._records import attributes_from, fields_of, from_plain, to_plain

#: Raise this when a release stores anything that the one before would misread.
FORMAT = 1
_FORMAT_KEY = "_skwavelm_format"

_Class = TypeVar("_Class", bound=type)


def public(cls: _Class, module: str = "skwavelm") -> _Class:
    """Have a class pickled under its public path and in the stored format; a function likewise."""
    # doctest would otherwise pass over a class that names another module than its own.
    vars(sys.modules[cls.__module__]).setdefault("__test__", {})[cls.__name__] = cls
    cls.__module__ = module
    if isinstance(cls, type) and not issubclass(cls, tuple):
        for hook in (__getstate__, __setstate__, __copy__, __deepcopy__):
            setattr(cls, hook.__name__, hook)
    return cls


def publish(module: str) -> None:
    """Apply `public` to every class and function that a package exports."""
    names = vars(sys.modules[module])
    for name in names["__all__"]:
        if hasattr(value := names[name], "__name__") and "._" in value.__module__:
            public(value, module)


def reduce_to_record(self: Any) -> tuple[Any, ...]:
    """Serve as ``__reduce__`` of an object that users are given, but whose class is private."""
    return restore, (FORMAT, to_plain(self))


def restore(version: int, record: dict[str, Any]) -> Any:
    """Undo `reduce_to_record`. Pickles name this function, so it must stay here."""
    _check_format(version)
    return from_plain(record)


def _check_format(version: int) -> None:
    if version > FORMAT:
        raise ValueError(
            f"This object was stored by a newer skwavelm, in format {version}; the installed one "
            f"reads formats up to {FORMAT}. Upgrade it: pip install --upgrade skwavelm."
        )


def __getstate__(self: Any) -> dict[str, Any]:
    return {_FORMAT_KEY: FORMAT, **to_plain(fields_of(type(self), vars(self)))}


def __setstate__(self: Any, state: dict[str, Any]) -> None:
    fields = dict(state) if _FORMAT_KEY in state else _release_0_1.upgrade(state)
    _check_format(fields.pop(_FORMAT_KEY, 1))
    vars(self).update(attributes_from(type(self), from_plain(fields)))


# Copies stay in this process, and so need no conversion.


def __copy__(self: Any) -> Any:
    twin = object.__new__(type(self))
    vars(twin).update(vars(self))
    return twin


def __deepcopy__(self: Any, memo: dict[int, Any]) -> Any:
    twin = memo[id(self)] = object.__new__(type(self))
    vars(twin).update(copy.deepcopy(vars(self), memo))
    return twin
