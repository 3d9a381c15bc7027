"""Reading a contrast for runs whose designs may differ."""

import logging
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from ..inference._expression import read_contrast


class Contrast(NamedTuple):
    """Rows of weights over each run's columns, by the index of the run, and whether it is F."""

    rows: dict[int, Floats]
    joint: bool

    def of(self, run: int) -> Floats:
        """Return one run's weights, as a regressor takes them."""
        return self.rows[run] if self.joint else self.rows[run][0]


def read_contrasts(definition: Any, stat_type: str | None, columns: list[list[str]]) -> Contrast:
    """Read one contrast for all runs, or a list with one for each. Runs without it are skipped."""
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
    found, absent = {}, {}
    every = list(dict.fromkeys(name for names in columns for name in names))
    for run, names in enumerate(columns):
        own = definitions[run % len(definitions)]
        if (weights := _numeric(own)) is not None:
            if weights.any():
                found[run] = _padded(weights, names)
        else:
            rows = _by_name(own, every)
            used = [name for name, column in zip(every, rows.T, strict=True) if column.any()]
            if lacking := [name for name in used if name not in names]:
                absent[run] = f"run {run + 1} has no {lacking[0]!r}"
            else:
                found[run] = rows[:, [every.index(name) for name in names]]
    return Contrast(found, _is_joint(found, list(absent.values()), stat_type))


def _is_joint(found: dict[int, Floats], absent: list[str], stat_type: str | None) -> bool:
    if not found:
        raise ValueError(
            f"No run has all of the contrast: {'; '.join(absent[:4]) or 'its weights are zero'}. "
            "Runs are fitted apart, so the conditions that it compares must share a run."
        )
    if absent:
        logging.getLogger(__package__).info(
            "A contrast is combined from %d run(s): %s.", len(found), "; ".join(absent)
        )
    if len(counts := {len(rows) for rows in found.values()}) > 1:
        raise ValueError("The runs' contrasts differ in their number of rows. Give each the same.")
    if (several := counts.pop() > 1) and stat_type == "t":
        raise ValueError('A t test takes one row of weights. For several, use stat_type="F".')
    return several or stat_type == "F"


def _numeric(definition: Any) -> Floats | None:
    if isinstance(definition, str) or hasattr(definition, "keys"):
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
    return np.pad(weights[weights.any(axis=1)], ((0, 0), (0, len(names) - weights.shape[1])))


def _by_name(definition: Any, columns: Sequence[str]) -> Floats:
    if isinstance(definition, str) and ";" in definition and not any(";" in c for c in columns):
        definition = [row for row in definition.split(";") if row.strip()]
    rows = read_contrast(definition, columns)[0]
    if rows[:, -1].any():
        raise ValueError("The level of a run is called 'constant' here, not 'intercept'.")
    return rows[:, :-1]


def _refuse_shifted_columns(definition: Any, columns: list[list[str]]) -> None:
    """Refuse weights by position that would fall on other conditions in another run."""
    if (weights := _numeric(definition)) is not None:
        for place in np.flatnonzero(weights.any(axis=0)):
            if len(names := {"".join(own[place : place + 1]) for own in columns}) > 1:
                raise ValueError(
                    f"Column {place} is not the same in all runs ({', '.join(sorted(names))}). "
                    "Write the contrast with names, or give a list with one for each run."
                )
