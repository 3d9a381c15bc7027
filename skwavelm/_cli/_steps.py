"""``--find-steps``: the steps that a search adds to the terms."""

import dataclasses
from typing import Any

from .._tables import Axis, Table
from ..changepoints import find_steps
from ._console import in_command_terms
from ._terms import Term, Terms, named_apart


def with_found_steps(terms: Terms, table: Table, estimator: Any, level: float) -> Terms:
    """Search beside the given terms, with a chance of 1 - `level` of finding a false step."""
    if terms.weights is not None:
        raise ValueError(
            "--find-steps cannot use --weights. Search without them, then give the steps to --step."
        )
    if terms.y_std is not None:
        raise ValueError(
            "--find-steps cannot use --y-std. Search without it, then give the steps to --step."
        )
    axis = terms.axis
    with in_command_terms([terms.target]):
        found = find_steps(
            terms.X, terms.y, time=axis.position, alpha=1 - level, estimator=estimator
        )
    steps, p_values = [], {}
    for position, p_value in zip(found.times, found.p_values.tolist(), strict=True):
        moment = _as_written(table, axis, int(axis.position.searchsorted(position)))
        steps.append(
            Term(f"step {moment}", "found step", moment, 1.0 * (axis.position >= position))
        )
        p_values[moment] = p_value
    regressors = named_apart(terms.regressors + steps)
    return dataclasses.replace(terms, regressors=regressors, found_steps=p_values)


def _as_written(table: Table, axis: Axis, place: int) -> str:
    if not axis.columns:
        return f"{axis.time[place]:.0f}"
    return "-".join(table.cells(name)[axis.rows[place]] for name in axis.columns)
