"""From a table and the options of ``fit`` to a target and named regressors."""

import contextlib
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from .._tables import Axis, Table, quoted
from ..exceptions import DataWarning
from ._hector import Event, declared_events
from ._options import Reading

MAX_TERMS = 200
MAX_CELLS = 20_000_000
_SPARE_ROWS = 8

_DAY = 1 / 365.25
_YEARS_IN = {
    "y|yrs?|years?": 1.0,
    "mo|months?": 1 / 12,
    "w|weeks?": 7 * _DAY,
    "d|days?": _DAY,
    "h|hours?": _DAY / 24,
    "min|minutes?": _DAY / 1440,
}
#: A period without a unit is read as one of these, if it can be: 12 rows of months, or 365 days.
_USUAL = 1, 1 / 2, 7 * _DAY, _DAY, _DAY / 2
_WORDS = {"annual": "1y", "yearly": "1y", "semiannual": "6mo", "weekly": "7d", "daily": "24h"}


class Term(NamedTuple):
    """A regressor, and the column, period or date that is its option.

    The kinds are "x", "trend", "quadratic", "seasonal", "step", "found step" and "transient".
    """

    name: str
    kind: str
    option: str
    values: Floats


@dataclass(frozen=True)
class Terms:
    """A target and its regressors, in time order."""

    source: str
    target: str
    y: Floats
    regressors: list[Term]
    axis: Axis
    weights: Floats | None = None
    weights_name: str | None = None
    #: After a search, the family-wise p-value of each step that it found, by its option.
    found_steps: dict[str, float] | None = None
    y_std: Floats | None = None
    y_std_name: str | None = None

    def fit(self, model: Any) -> Any:
        """Fit an estimator to these terms, and return it."""
        return model.fit(self.X, self.y, **self.keywords())

    def keywords(self, rows: Bools | slice = slice(None)) -> dict[str, Any]:
        """Return what an estimator is told of these rows beside X and y."""
        given = {"time": self.axis.clock, "sample_weight": self.weights, "y_std": self.y_std}
        return {name: values[rows] for name, values in given.items() if values is not None}

    @property
    def is_toeplitz(self) -> bool:
        """Whether the times lie on a grid, and no errors are known."""
        return self.axis.spacing != "irregular" and self.y_std is None

    @property
    def X(self) -> Floats:
        """The regressors as columns; a column of zeros if only the level is fitted."""
        return np.column_stack([term.values for term in self.regressors] or [np.zeros(len(self.y))])

    @property
    def used(self) -> Bools:
        """The rows in which nothing is missing."""
        return ~np.isnan(self.y) & ~np.isnan(self.X).any(axis=1)

    def options(self, kind: str) -> list[str]:
        """Return the distinct columns, periods or dates behind the terms of one kind."""
        return list(dict.fromkeys(term.option for term in self.regressors if term.kind == kind))


def build_terms(
    table: Table,
    axis: Axis,
    reading: Reading,
    y: str,
    x: Sequence[str],
    degree: int,
    seasonal: Sequence[str],
    steps: Sequence[str],
    weights_name: str | None = None,
) -> Terms:
    """Build the regressors, with a polynomial in time of this `degree`.

    A file in Hector's format declares steps and transients of its own.
    """
    if (target := table.find(y)) in x:
        raise ValueError(f"{quoted(target)} is both --y and --x. A column cannot explain itself.")
    declared = declared_events(table, axis)
    count = len(x) + degree + 2 * len(seasonal) + len(steps) + len(declared)
    if count > MAX_TERMS or count * len(table) > MAX_CELLS:
        raise ValueError(
            f"{count} terms for {len(table):,} rows exceed the limits of {MAX_TERMS} terms and "
            f"{MAX_CELLS:,} values. Fit fewer terms."
        )
    values, *given = (
        table.numbers(n, keep_fill=reading.keep_fill)[axis.rows] for n in (target, *x)
    )
    terms = [Term(name, "x", name, column) for name, column in zip(x, given, strict=True)]
    used = Terms(table.source, target, values, terms, axis).used
    weights = None
    if weights_name is not None:
        if (weights_name := table.find(weights_name)) == target:
            raise ValueError(f"{quoted(target)} is both --y and --weights. Name another column.")
        weights = _weights(table, axis, reading, weights_name, used)
        values, used = np.where(used & (weights == 0), np.nan, values), weights > 0
    if used.sum() < count + _SPARE_ROWS:
        gaps = dict(zip((target, *x), np.isnan([values, *given]).sum(axis=1), strict=True))
        worst = max(gaps, key=gaps.__getitem__)
        raise ValueError(
            f"{table.source} has {used.sum()} complete row(s), and this fit needs at least "
            f"{count + _SPARE_ROWS}. Use more rows or fewer terms."
            + (
                f" Column {quoted(worst)} lacks {gaps[worst]} of {len(used)}."
                if gaps[worst]
                else ""
            )
        )
    if values[used].min() == values[used].max():
        raise ValueError(f"{quoted(target)} is constant, so there is nothing to explain.")
    if not 1e-100 < np.abs(values[used]).max() < 1e100:
        raise ValueError(f"{quoted(target)} is too large or too small to square. Change its unit.")
    centred = (axis.places - axis.places[used][[0, -1]].mean()) * axis.step
    powers = enumerate(("trend", "quadratic")[:degree], 1)
    terms[:0] = [Term(name, name, "", centred**power) for power, name in powers]
    terms += _cycles(axis, seasonal)
    terms += _events(axis, used, steps, declared, reading.date_order)
    return Terms(table.source, target, values, named_apart(terms), axis, weights, weights_name)


def _weights(table: Table, axis: Axis, reading: Reading, name: str, used: Bools) -> Floats:
    """Read the weights of the rows that are used, and give the others 0."""
    weights = np.where(used, table.numbers(name, keep_fill=reading.keep_fill)[axis.rows], 0)
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        first = np.arange(len(table))[axis.rows][bad].min()
        raise ValueError(
            f"{table.source}, {table.where(first)}, column {quoted(name)}: the weight is missing "
            "or negative. Correct it, or write 0 to leave the row out."
        )
    if used.any() and not weights.any():
        raise ValueError(f"Every weight in {quoted(name)} is 0. Give some rows a positive one.")
    return weights


def with_errors(terms: Terms, table: Table, reading: Reading, name: str) -> Terms:
    """Add the known errors of the target from a column."""
    if (name := table.find(name)) == terms.target:
        raise ValueError(f"{quoted(name)} is both --y and --y-std. Name another column.")
    rows = terms.axis.rows
    y_std = np.where(terms.used, table.numbers(name, keep_fill=reading.keep_fill)[rows], 0)
    if (bad := ~(y_std >= 0)).any():
        raise ValueError(
            f"{table.source}, {table.where(rows[bad].min())}, column {quoted(name)}: the error is "
            "missing or negative. Correct it, or write 0 for an exact value."
        )
    return replace(terms, y_std=y_std, y_std_name=name)


def _cycles(axis: Axis, periods: Sequence[str]) -> Iterator[Term]:
    """Yield a cosine and a sine for each period, with their phase counted from the first row."""
    found = {}
    for text in periods:
        try:
            label, steps = _period(axis, _WORDS.get(text.lower(), text.lower()))
        except ValueError as error:
            raise ValueError(f"--seasonal {text}: {error}") from None
        found[label] = steps
    for label, steps in found.items():
        in_rows = label.endswith(("row", "rows"))
        angle = 2 * np.pi * (axis.position if in_rows else axis.places) / steps
        yield Term(f"cos {label}", "seasonal", label, np.cos(angle))
        if not np.isclose(steps, 2) or axis.spacing == "irregular":  # or the sine is all zero
            yield Term(f"sin {label}", "seasonal", label, np.sin(angle))


def calendar_periods(axis: Axis) -> Iterator[tuple[str, float]]:
    """Yield a year, a week and a day, with their lengths in steps, if they could be fitted."""
    for text in "1y", "7d", "24h":
        with contextlib.suppress(ValueError):
            yield _period(axis, text)


def _period(axis: Axis, text: str) -> tuple[str, float]:
    """Return a period with its unit, and its length in steps."""
    found = re.fullmatch(rf"(\d+\.?\d*|\.\d+) ?({'|'.join(_YEARS_IN)}|rows?|)", text)
    if not found:
        raise ValueError("write a period such as 1y, 6mo, 7d, 24h or 12rows.")
    size, unit = float(found[1]), found[2]
    irregular = axis.spacing == "irregular"
    if unit.startswith("row"):
        if irregular:
            raise ValueError("the times are irregular. Give the period as a length of time.")
        readings = {text: size}
    elif unit and not axis.dated:
        raise ValueError("the time is not a date. Name dates with --time, or give no unit.")
    elif unit or not axis.dated:
        years = next((v for names, v in _YEARS_IN.items() if re.fullmatch(names, unit)), 1.0)
        readings = {text: size * years / axis.step}
    else:
        readings = {f"{text}y": size / axis.step, f"{text}d": size * _DAY / axis.step}
        if not (irregular or np.isclose(size, list(readings.values())).any()):
            readings[f"{text}rows"] = size
    longest = 2 * (axis.places[-1] + 1)
    shortest = 2 * (np.diff(axis.places).min() if irregular else 1 - 5e-7)
    possible = [item for item in readings.items() if shortest <= item[1] <= longest]
    if not possible:
        raise ValueError("a period must lie between two rows and twice the record.")
    usual = [item for item in possible if np.isclose(item[1] * axis.step, _USUAL, 2e-3, 0).any()]
    if len(usual or possible) > 1:
        raise ValueError(f"give its unit: {' or '.join(label for label, _ in usual or possible)}.")
    return (usual or possible)[0]


def _events(
    axis: Axis, used: Bools, given: Sequence[str], declared: list[Event], date_order: str | None
) -> Iterator[Term]:
    """Yield the steps and transients, but for those that the data cannot tell from the rest."""
    terms = []
    for moment in dict.fromkeys(given):
        try:
            after = axis.since(moment, date_order)
        except ValueError as error:
            raise ValueError(f"--step {moment}: {error}") from None
        if not np.ptp(after[used]):
            raise ValueError(
                f"--step {moment} has no data on one side: the record runs from {axis.ends[0]} "
                f"to {axis.ends[1]}."
            )
        terms.append(Term(f"step {moment}", "step", moment, after))
    for event in declared:
        if event.shape != "offset":
            name = f"{event.shape} {event.day:.12g} {event.span:.12g}"
            terms.append(Term(name, "transient", name, event.values(axis)))
        elif (moment := f"{event.day:.12g}") not in given:
            terms.append(Term(f"step {moment}", "step", moment, event.values(axis)))
    seen, idle = set(), []
    for term in terms:
        if np.ptp(values := term.values[used]) > 1e-9 and values.tobytes() not in seen:
            seen.add(values.tobytes())
            yield term
        else:
            idle.append(term.option)
    if idle:
        cause = (
            f"{len(idle)} step(s) were left out, as no data part them from another step or from "
            f"the end of the record: {', '.join(idle)}."
        )
        remedy = "Check their dates."
        warnings.warn(DataWarning(cause, kind="idle_steps", remedy=remedy), stacklevel=2)


def named_apart(terms: list[Term]) -> list[Term]:
    """Mark a column that is called like one of the terms made here."""
    made = {"intercept"} | {term.name for term in terms if term.kind != "x"}
    return [
        term._replace(name=f"{term.name} (column)")
        if term.kind == "x" and term.name in made
        else term
        for term in terms
    ]
