"""Reading a contrast for runs whose designs may differ."""

import logging
import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._findings import DataError
from ..inference._expression import read_contrast

#: One quantity: its rows of weights over the columns of each run that estimates it, by index.
Term = dict[int, Floats]
#: The weights that a column has in each row of a contrast, by its name. None is all zero.
_Weights = dict[str, Floats]


class Contrast(NamedTuple):
    """A sum of terms, of which no two share a run, and whether its test is F."""

    terms: list[Term]
    joint: bool

    @property
    def rows(self) -> Term:
        """The weights of each run that is used, in the order of the runs."""
        return dict(sorted(item for term in self.terms for item in term.items()))

    def of(self, run: int) -> Floats:
        """Return one run's weights, as a regressor takes them."""
        rows = self.rows[run]
        return rows[rows.any(axis=1)] if self.joint else rows[0]


def read_contrasts(definition: Any, stat_type: str | None, columns: list[list[str]]) -> Contrast:
    """Read one contrast for all runs, or a list with one for each, which stands for their mean."""
    if stat_type not in (None, "t", "F"):
        raise ValueError(f'stat_type must be "t", "F" or None; got {stat_type!r}.')
    listed = isinstance(definition, list | tuple)
    listed = listed and not all(isinstance(weight, Real) for weight in definition)
    definitions = list(definition) if listed else [definition]
    if len(definitions) not in (1, len(columns)):
        raise ValueError(
            f"A list holds one contrast for each run, but has {len(definitions)} for "
            f'{len(columns)} run(s). For an F test, pass a matrix or "first; second".'
        )
    if len(definitions) == 1:
        _refuse_shifted_columns(definitions[0], columns)
    every = list(dict.fromkeys(name for names in columns for name in names))
    given = _aligned(
        {
            run: _weights(definitions[run % len(definitions)], names, every)
            for run, names in enumerate(columns)
        }
    )
    first = next(iter(given.values()))
    if all(_alike(first, weights) for weights in given.values()):
        terms = _spread_over_runs(first, {run: columns[run] for run in given})
    else:
        terms = _mean_of(given, columns)
    if (several := len(next(iter(first.values()))) > 1) and stat_type == "t":
        raise ValueError('A t test takes one row of weights. For several, use stat_type="F".')
    contrast = Contrast(terms, several or stat_type == "F")
    if len(terms) > 1 or len(contrast.rows) < len(given):
        logging.getLogger(__package__).info(
            "A contrast takes %s.", "; ".join(_describe(term, columns) for term in terms)
        )
    return contrast


def _weights(definition: Any, own: Sequence[str], every: Sequence[str]) -> _Weights:
    if (values := _numeric(definition)) is None:
        own, values = every, _by_name(definition, every)
    else:
        values = _padded(values, own)
    return {name: column for name, column in zip(own, values.T, strict=True) if column.any()}


def _aligned(given: dict[int, _Weights]) -> dict[int, _Weights]:
    """Leave out the runs without weights, and the rows that have none in any run."""
    if not (given := {run: weights for run, weights in given.items() if weights}):
        raise ValueError("The contrast's weights are zero. Give some column a weight.")
    used = {run: np.any(list(weights.values()), axis=0) for run, weights in given.items()}
    if len({len(rows) for rows in used.values()}) == 1:
        used = dict.fromkeys(used, np.any(list(used.values()), axis=0))
    if len({rows.sum() for rows in used.values()}) > 1:
        raise ValueError("The runs' contrasts differ in their number of rows. Give each the same.")
    return {run: {n: w[used[run]] for n, w in weights.items()} for run, weights in given.items()}


def _alike(one: _Weights, other: _Weights) -> bool:
    return one.keys() == other.keys() and all(np.allclose(one[n], other[n], 1e-12, 0) for n in one)


def _spread_over_runs(weights: _Weights, columns: dict[int, list[str]]) -> list[Term]:
    """Use the runs that have all of a contrast. Without any, split it into the largest parts."""
    terms, left = [], dict(weights)
    while left:
        shared = ([name for name in left if name in names] for names in columns.values())
        if not (part := {name: left.pop(name) for name in max(shared, key=len)}):
            raise _lacking(left, columns)
        terms.append(_term(part, columns))
    return terms


def _mean_of(given: dict[int, _Weights], columns: list[list[str]]) -> list[Term]:
    """Make a term of each set of identical contrasts, weighted by its share of the list."""
    terms, left = [], dict(given)
    while left:
        weights = next(iter(left.values()))
        runs = {run: columns[run] for run, own in left.items() if _alike(own, weights)}
        left = {run: own for run, own in left.items() if run not in runs}
        term = _term({name: w * len(runs) / len(given) for name, w in weights.items()}, runs)
        if not term:
            raise _lacking(weights, runs)
        terms.append(term)
    return terms


def _term(weights: _Weights, columns: dict[int, list[str]]) -> Term:
    zero = np.zeros_like(next(iter(weights.values())))
    return {
        run: np.column_stack([weights.get(name, zero) for name in names])
        for run, names in columns.items()
        if weights.keys() <= set(names)
    }


def _lacking(weights: _Weights, columns: dict[int, list[str]]) -> DataError:
    absent = [
        f"run {run + 1} has no {next(name for name in weights if name not in names)!r}"
        for run, names in columns.items()
    ]
    return DataError(
        f"Part of the contrast is in none of the runs that it is given for: "
        f"{'; '.join(absent[:4])}.",
        kind="absent_condition",
        remedy="Check the order of the list. To skip a run, give it weights of zero.",
    )


def _describe(term: Term, columns: list[list[str]]) -> str:
    run, rows = next(iter(term.items()))
    names = ", ".join(repr(columns[run][place]) for place in np.flatnonzero(rows.any(axis=0)))
    return f"{names} from run(s) {', '.join(str(run + 1) for run in term)}"


def _numeric(definition: Any) -> Floats | None:
    if isinstance(definition, str) or hasattr(definition, "keys") or hasattr(definition, "columns"):
        return None
    if isinstance(definition, Real):
        raise ValueError(
            f'A contrast is not a single number. For a condition of that name write "{definition}" '
            "in quotes, and give weights as a list."
        )
    values = np.asarray(definition)
    return np.atleast_2d(values).astype(float) if values.dtype.kind in "biuf" else None


def _padded(weights: Floats, names: Sequence[str]) -> Floats:
    """Give the last columns no weight if the contrast is short, as nilearn does."""
    if weights.ndim > 2 or weights.shape[1] > len(names):
        raise ValueError(
            f"A contrast of shape {weights.shape} does not fit a design of {len(names)} columns "
            f"({', '.join(names[:8])}, ...). Give one weight per column, or use their names."
        )
    if not np.isfinite(weights).all():
        raise ValueError("A contrast needs finite weights.")
    return np.pad(weights, ((0, 0), (0, len(names) - weights.shape[1])))


def _by_name(definition: Any, columns: Sequence[str]) -> Floats:
    if isinstance(definition, str) and ";" in definition and not any(";" in c for c in columns):
        definition = [row for row in definition.split(";") if row.strip()]
    # Columns without names count from 1 here, and nilearn's confounds from 0.
    aliases = {alias: columns.index(name) for alias, name in nilearn_names(columns).items()}
    rows = read_contrast(definition, [*columns, *aliases])[0]
    rows[:, list(aliases.values())] += rows[:, len(columns) : -1]
    if rows[:, -1].any():
        raise ValueError("The level of a run is called 'constant' here, not 'intercept'.")
    return rows[:, : len(columns)]


def nilearn_names(names: Sequence[str]) -> dict[str, str]:
    """Map what nilearn calls the columns of an array of confounds to their names here."""
    numbered = (re.fullmatch(r"column([1-9]\d*)", name) for name in names)
    aliases = {f"confound_{int(found[1]) - 1}": found[0] for found in numbered if found}
    return {alias: name for alias, name in aliases.items() if alias not in names}


def _refuse_shifted_columns(definition: Any, columns: list[list[str]]) -> None:
    """Refuse weights by position that would fall on other conditions in another run."""
    if (weights := _numeric(definition)) is not None:
        for place in np.flatnonzero(weights.any(axis=0)):
            if len(names := {"".join(own[place : place + 1]) for own in columns}) > 1:
                raise ValueError(
                    f"Column {place} is not the same in all runs ({', '.join(sorted(names))}). "
                    "Write the contrast with names, or give a list with one for each run."
                )
