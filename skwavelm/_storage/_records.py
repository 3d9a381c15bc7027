"""Private objects to plain records, and back."""

import copy
import dataclasses
import functools
import inspect
from collections.abc import Callable
from importlib import import_module
from types import MethodType
from typing import Any

from . import _labelled, _units
from ._schema import ADDED, CLASSES, RENAMED

KIND = "__record__"
Fields = dict[str, Any]
#: Gives the kind and the fields of a private object, or None for any other value.
Describe = Callable[[Any], tuple[str, Fields] | None]

_KINDS = {f"skwavelm.{path}": kind for kind, path in CLASSES.items()}


def class_of(kind: str) -> Any:
    """Import the class that a kind of record is loaded as."""
    if kind not in CLASSES:
        raise ValueError(f"A newer skwavelm stored this object: it holds a {kind!r}. Upgrade.")
    module, _, name = CLASSES[kind].rpartition(".")
    return getattr(import_module(f"skwavelm.{module}"), name)


def _kind_of(cls: type) -> str | None:
    return _KINDS.get(f"{cls.__module__}.{cls.__name__}")


def _own_bases(cls: type) -> list[Any]:
    return [base for base in cls.__mro__[::-1] if base.__module__.partition(".")[0] == "skwavelm"]


def _entries(table: dict[str, Fields], cls: type) -> Fields:
    keys = (_kind_of(base) or base.__name__ for base in _own_bases(cls))
    return {name: value for key in keys for name, value in table.get(key, {}).items()}


def _renamed(fields: Fields, names: dict[str, str]) -> Fields:
    return {
        names.get(name, name): _renamed(value, names) if name == "extra" else value
        for name, value in fields.items()
    }


def fields_of(cls: type, attributes: Fields) -> Fields:
    """Return attributes under their stored names, without those that are worked out on demand."""
    kept = {
        name: value
        for name, value in attributes.items()
        if not isinstance(getattr(cls, name, None), functools.cached_property)
    }
    names = {now: stored for stored, now in _entries(RENAMED, cls).items()}
    return _renamed(kept, names) if names else kept


def _describe(value: Any) -> tuple[str, Fields] | None:
    cls = type(value)
    if (kind := _kind_of(cls)) is None:
        if cls.__module__.startswith("skwavelm.") and "._" in cls.__module__:
            raise TypeError(f"{cls} cannot be stored: skwavelm._storage._schema does not list it.")
        return _labelled.describe(value)
    if hasattr(value, "to_record"):
        return kind, value.to_record()
    if isinstance(value, tuple):
        return kind, fields_of(cls, value._asdict())  # type: ignore[attr-defined]
    state = value.__getstate__() if hasattr(value, "__getstate__") else vars(value)
    return kind, fields_of(cls, state or {})


def _family_in(value: Any) -> Any:
    """Return the noise family that this is, or that this method searches."""
    space = getattr(value, "space", value) if _kind_of(type(value)) else None
    return space if _kind_of(type(space)) == "family" else None


def to_plain(
    value: Any,
    family: Any = None,
    describe: Describe = _describe,
    family_in: Callable[[Any], Any] = _family_in,
) -> Any:
    """Replace private objects by records. Noise estimates lie in the nearest enclosing `family`."""
    if type(value) in (list, tuple):
        return type(value)(to_plain(item, family, describe, family_in) for item in value)
    if type(value) is dict:
        family = next(filter(None, map(family_in, value.values())), family)
        return {key: to_plain(item, family, describe, family_in) for key, item in value.items()}
    if isinstance(value, MethodType) and (found := describe(value.__self__)) and found[0] == "grid":
        return {KIND: "labeller", "grid": to_plain(value.__self__, family, describe, family_in)}
    if (found := describe(value)) is None:
        return value
    kind, fields = found
    if (family := family_in(value) or family) is not None:
        fields = _units.to_natural(kind, fields, family)
    return {KIND: kind, **to_plain(fields, family, describe, family_in)}


def from_plain(value: Any, family: Any = None) -> Any:
    """Undo `to_plain`."""
    if type(value) in (list, tuple):
        return type(value)(from_plain(item, family) for item in value)
    if type(value) is not dict:
        return value
    fields = dict(value)
    kind = fields.pop(KIND, None)
    for key in sorted(fields, key=lambda key: not _holds_family(fields[key])):
        fields[key] = from_plain(fields[key], family)
        family = _family_in(fields[key]) or family
    if kind is None:
        return fields
    if kind == "labeller":
        return fields["grid"].label
    if kind in _labelled.KINDS:
        return _labelled.restore(kind, fields)
    cls = class_of(kind)
    if family is not None:
        fields = _units.from_natural(kind, fields, family)
    attributes = attributes_from(cls, fields)
    if hasattr(cls, "from_record"):
        return cls.from_record(**attributes)
    if issubclass(cls, tuple):
        return cls(**attributes)
    instance = object.__new__(cls)
    getattr(instance, "__setstate__", vars(instance).update)(attributes)
    return instance


def _holds_family(value: Any) -> bool:
    return type(value) is dict and (
        value.get(KIND) == "family" or _holds_family(value.get("space"))
    )


def attributes_from(cls: type, fields: Fields) -> Fields:
    """Return stored fields under today's names, with values for those that were added since."""
    names = _entries(RENAMED, cls)
    attributes = _renamed(fields, names) if names else fields
    added = _defaults(cls) | _entries(ADDED, cls)
    return attributes | {name: copy.copy(added[name]) for name in added if name not in attributes}


@functools.cache
def _defaults(cls: type) -> Fields:
    if dataclasses.is_dataclass(cls):
        factories = {field.name: field.default_factory for field in dataclasses.fields(cls)}
        return {name: make() for name, make in factories.items() if callable(make)}
    estimators = [base for base in _own_bases(cls) if hasattr(base, "get_params")]
    parameters = inspect.signature(estimators[-1].__init__).parameters if estimators else {}
    return {name: p.default for name, p in parameters.items() if p.default is not p.empty}
