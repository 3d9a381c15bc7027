"""Programs written for a release keep working: its names, signatures and flags are all there.

`surface-0.1.0.json` is frozen. `python tests/test_surface.py` prints such a record of the
installed package.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import cyclopts
import pytest

import skwavelm
from skwavelm import _cli

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
REQUIRED = "required"


def parameters(function):
    """List each parameter as 'name KIND default'."""
    found = inspect.signature(function).parameters.values()
    return [f"{p.name} {p.kind.name} {shown(p.default)}" for p in found]


def shown(default):
    return REQUIRED if default is inspect.Parameter.empty else repr(default)


def members(cls):
    """Yield the public members that the package itself defines, and the constructor."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("skwavelm")]
    names = {name for base in ours for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    for name in sorted(names | ({"__add__", "__call__"} & set(dir(cls)))):
        member = inspect.getattr_static(cls, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, classmethod | staticmethod)
        yield name, parameters(getattr(cls, name)) if is_method else []


def python_surface():
    modules = [f"skwavelm.{name}" for name in [*skwavelm._MODULES, "fmri"]]
    surface = {}
    for module in map(import_module, ["skwavelm", *modules]):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_warning = isinstance(value, type) and issubclass(value, Warning)
            surface[path] = parameters(value) if callable(value) and not is_warning else []
            if isinstance(value, type):
                surface |= {f"{path}.{member}": found for member, found in members(value)}
    return surface


def command_surface():
    app, surface = _cli._app(cyclopts), {}
    for command in _cli._COMMANDS:
        arguments = app[command].assemble_argument_collection(
            default_parameter=app.default_parameter
        )
        rows = surface[f"skwavelm {command}"] = []
        for argument in arguments:
            if not argument.children:
                field = argument.field_info
                default = REQUIRED if field.required else shown(field.default)
                flags = [name for name in argument.names if name.startswith("-")]
                if argument.index is not None:
                    rows.append(f"#{argument.index} {field.kind.name} {default}")
                rows += [f"{flag} KEYWORD_ONLY {default}" for flag in flags]
    return surface


#: Differences that break no call: the method always raised, and the new defaults mean "not given".
#: Without --pool or --no-pool, fMRI now pools wherever the model can (see docs/upgrading.md).
INTENDED = {
    "skwavelm.fmri.FirstLevelModel.generate_report": ["args is gone", "kwargs is gone"],
    "skwavelm fmri": ["--subject defaulted to None", "--pool defaulted to False"],
}


def breaks(then, now):
    """Return the ways in which a call that fitted `then` would fail or change under `now`."""
    then, now = ([row.split(" ", 2) for row in rows] for rows in (then, now))
    found = []
    positional = [[name for name, kind, _ in rows if kind in POSITIONAL] for rows in (then, now)]
    if positional[1][: len(positional[0])] != positional[0]:
        found.append(f"the order was {positional[0]}")
    present = {name: (kind, default) for name, kind, default in now}
    for name, kind, default in then:
        if name not in present:
            found.append(f"{name} is gone")
            continue
        new_kind, new_default = present.pop(name)
        if new_kind != kind and (new_kind != POSITIONAL[1] or kind.startswith("VAR")):
            found.append(f"{name} was {kind}")
        if default not in (new_default, REQUIRED):
            found.append(f"{name} defaulted to {default}")
    needed = [name for name, (kind, default) in present.items() if default == REQUIRED]
    return found + [f"{name} is required" for name in needed if present[name][0][:3] != "VAR"]


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("surface-*.json")), ids=lambda path: path.name
)
def test_the_released_surface_is_still_there(path):
    now, broken = python_surface() | command_surface(), {}
    for name, then in json.loads(path.read_text("utf-8")).items():
        if found := breaks(then, now[name]) if name in now else ["is gone"]:
            broken[name] = found
    assert broken == INTENDED


@pytest.mark.parametrize(
    ("changed", "expected"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["the order was ['a', 'b']"]),
        (lambda a, /, b=1, *, c=2: 0, ["a was POSITIONAL_OR_KEYWORD"]),
        (lambda a, b=5, *, c=2: 0, ["b defaulted to 1"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is required"]),
    ],
)
def test_each_kind_of_break_is_noticed(changed, expected):
    assert breaks(parameters(lambda a, b=1, *, c=2: 0), parameters(changed)) == expected


if __name__ == "__main__":
    entries = (python_surface() | command_surface()).items()
    print("{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries) + "\n}")
