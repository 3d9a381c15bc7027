"""Reading a contrast from a vector, a matrix, a name or an expression."""

import difflib
import re
from collections.abc import Collection, Sequence
from typing import Any, NoReturn

import numpy as np

from .._arrays import Floats
from .._findings import abridged

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_WORD = re.compile(r"[^\s+\-*/()]+")
_QUOTED = re.compile(r"`([^`]*)`")
_DEEPEST = 50


def read_contrast(contrast: Any, columns: Sequence[str]) -> tuple[Floats, bool]:
    """Return rows of weights over the columns and the intercept, and whether to use an F test."""
    if (named := _labelled(contrast, columns)) is not None:
        rows, joint = _by_name(named, columns)
    elif isinstance(contrast, str):
        rows, joint = _Parser(contrast, columns).parse()[None], False
    elif isinstance(contrast, Collection) and any(
        isinstance(row, str) or _labelled(row, columns) is not None for row in contrast
    ):
        rows, joint = np.vstack([read_contrast(row, columns)[0] for row in contrast]), True
    else:
        weights = _as_numbers(contrast)
        if weights.ndim not in (1, 2) or weights.shape[-1] != len(columns) or not weights.size:
            raise ValueError(
                f"A contrast is a name, an expression, a list of those, or weights for the "
                f"{len(columns)} column(s) of X (one row for t, a matrix for F); got {contrast!r}. "
                'Use the name "intercept" for the intercept.'
            )
        rows, joint = np.pad(np.atleast_2d(weights), ((0, 0), (0, 1))), weights.ndim == 2
    if not np.isfinite(rows).all() or not rows.any():
        raise ValueError("A contrast needs finite weights that are not all zero.")
    return rows[rows.any(axis=1)], joint


def _labelled(contrast: Any, columns: Sequence[str]) -> Any:
    """Return the weights by name, if they have names: from pandas, polars, Arrow or xarray."""
    if hasattr(contrast, "keys"):
        return contrast if any(isinstance(key, str) for key in list(contrast.keys())) else None
    named = {}
    if hasattr(contrast, "schema"):
        named = {name: contrast[name].to_numpy() for name in _column_names(contrast)}
    elif isinstance(contrast, np.ndarray) and contrast.dtype.names:
        named = {name: contrast[name] for name in contrast.dtype.names}
    for dim, index in getattr(contrast, "indexes", {}).items():
        if {*index} & {*columns}:
            named = dict(zip(index, contrast.transpose(dim, ...).to_numpy(), strict=True))
    # Names that a library made up, such as polars' column_0, say nothing.
    return named if {*named} & {*columns, "intercept"} else None


def _column_names(frame: Any) -> list[str]:
    return list(frame.column_names if hasattr(frame, "column_names") else frame.columns)


def _by_name(weights: Any, columns: Sequence[str]) -> tuple[Floats, bool]:
    """Read a mapping, series or frame by its labels, whatever their order."""
    names = list(weights.keys())
    values = _as_numbers([weights[name] for name in names]).T
    if values.ndim > 2 or not values.size:
        raise ValueError(
            "A contrast by name needs one number for each name, or equally long lists of numbers."
        )
    named = np.array([_Parser(str(name), columns).parse() for name in names])
    with np.errstate(all="ignore"):
        rows = np.atleast_2d(values) @ named
    return rows, values.ndim == 2


def _as_numbers(values: Any) -> Floats:
    """Return the values as an array; an empty one if they do not form any."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


class _Parser:
    """Recursive descent over + - * / and brackets. Nothing is evaluated as Python.

    A value is a vector: a weight for each column, one for the intercept, and a constant.
    Names are matched against the columns, longest first, so they may contain any character.
    They may also stand in backticks, as in nilearn.
    """

    def __init__(self, text: str, columns: Sequence[str]) -> None:
        self._text, self._rest = text, text.strip()
        self._size = len(columns) + 2
        self._index = {"intercept": len(columns)} | {n.strip(): i for i, n in enumerate(columns)}
        self._names = sorted(filter(None, self._index), key=len, reverse=True)

    def parse(self) -> Floats:
        with np.errstate(all="ignore"):
            value = self._sum(0)
        if self._rest:
            self._fail(f"expected +, -, * or / before {self._rest!r}")
        if value[-1]:
            self._fail("it has a constant term, and a contrast is tested against zero")
        return value[:-1]

    def _sum(self, depth: int) -> Floats:
        value = self._product(depth)
        while sign := self._take("+-"):
            value = value + (1 if sign == "+" else -1) * self._product(depth)
        return value

    def _product(self, depth: int) -> Floats:
        value = self._factor(depth, number_first=False)
        while operator := self._take("*/"):
            other = self._factor(depth, number_first=bool(value[:-1].any()) or operator == "/")
            if operator == "*" and not value[:-1].any():
                value, other = other, value
            if other[:-1].any():
                self._fail("columns can only be multiplied or divided by numbers")
            if operator == "/" and not other[-1]:
                self._fail("it divides by zero")
            value = value * other[-1] if operator == "*" else value / other[-1]
        return value

    def _factor(self, depth: int, number_first: bool) -> Floats:
        if depth > _DEEPEST:
            self._fail("it is nested too deeply")
        name, number = self._name(), _NUMBER.match(self._rest)
        if name and number and number.group() == name:  # a column that is named by a number
            number_first = number_first or self._rest[len(name) :].lstrip().startswith("*")
            name = "" if number_first else name
        if name:
            self._advance(len(name))
            return np.eye(1, self._size, self._index[name])[0]
        if quoted := _QUOTED.match(self._rest):
            if (name := quoted[1].strip()) not in self._index:
                self._no_column(name)
            self._advance(quoted.end())
            return np.eye(1, self._size, self._index[name])[0]
        if number:
            self._advance(number.end())
            return np.r_[np.zeros(self._size - 1), float(number.group())]
        if sign := self._take("+-"):
            return (1 if sign == "+" else -1) * self._factor(depth + 1, number_first)
        if self._take("("):
            value = self._sum(depth + 1)
            return value if self._take(")") else self._fail("a bracket is not closed")
        return self._unknown()

    def _name(self) -> str:
        for name in self._names:
            if self._rest.startswith(name) and self._rest[len(name) :].lstrip()[:1] in "+-*/)":
                return name
        return ""

    def _unknown(self) -> NoReturn:
        word = _WORD.match(self._rest)
        if not word:
            self._fail("a name or a number is missing")
        if word.group() in self._index:
            self._fail(f"expected +, -, * or / after {word.group()!r}")
        self._no_column(word.group())

    def _no_column(self, name: str) -> NoReturn:
        # A ColumnTransformer puts the name of its step in front.
        close = [known for known in self._names if known.endswith(f"__{name}")]
        close += difflib.get_close_matches(name, self._names, 1)
        known = abridged(list(self._index))
        hint = f"did you mean {close[0]!r}?" if close else f"the names are {known}"
        self._fail(f"there is no column {name!r} ({hint})")

    def _take(self, symbols: str) -> str:
        found = self._rest[:1] if self._rest[:1] in symbols else ""
        self._advance(len(found))
        return found

    def _advance(self, count: int) -> None:
        self._rest = self._rest[count:].lstrip()

    def _fail(self, cause: str) -> NoReturn:
        raise ValueError(f"Cannot read the contrast {self._text!r}: {cause}.")
