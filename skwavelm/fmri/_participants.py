"""The design of a second level, from a table whose rows match the subjects, and its contrasts."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Floats
from .._findings import DataError
from .._tables import Table
from .._tables._cells import is_missing
from ..exceptions import DataWarning
from ..inference._expression import read_contrast
from ._contrasts import _numeric, _padded
from ._frames import ROW_NUMBERS, measured, open_table
from ._subjects import Subject, named

_LABEL_COLUMNS = "subject_label", "participant_id"


def group_design(
    subjects: Sequence[Subject], confounds: Any, design_matrix: Any, chosen: Sequence[str] = ()
) -> pd.DataFrame:
    """Return `design_matrix` as it is, or the covariates (all, or `chosen`) and an intercept."""
    if confounds is not None and design_matrix is not None:
        raise ValueError("Pass confounds or design_matrix, not both: a design is used as it is.")
    columns: dict[str, Floats] = {}
    if (source := confounds if design_matrix is None else design_matrix) is not None:
        if isinstance(source, pd.DataFrame) and source.index.name in _LABEL_COLUMNS:
            source = source.reset_index(drop=source.index.name in source)
        table = open_table(source)
        key = next((table.find(name) for name in _LABEL_COLUMNS if name in table), None)
        rows = _match(subjects, table, key, getattr(source, "index", None))
        for name in chosen or table.names:
            if name != key and not (name in ROW_NUMBERS and table.has_header):
                columns |= _columns(subjects, table, name, rows, design_matrix is None)
    if design_matrix is None:
        columns["intercept"] = np.ones(len(subjects))
        _warn_of_repeats(subjects)
    labels = [subject.label for subject in subjects]
    design = pd.DataFrame(columns, index=None if None in labels else labels)
    if not columns or len(design) <= np.linalg.matrix_rank(design.to_numpy()):
        raise DataError(
            f"{len(subjects)} subject(s) are too few for a design of {len(columns)} column(s) "
            f"({', '.join(list(columns)[:8])}).",
            kind="no_residual_df",
            remedy="A group needs more subjects than columns, and a design at least one column.",
        )
    return design


def _bare(label: Any) -> str:
    return str(label).strip().casefold().removeprefix("sub-")


def _match(subjects: Sequence[Subject], table: Table, key: str | None, index: Any) -> list[int]:
    """Return each subject's row: by label where both sides have labels, and otherwise by place."""
    own = [_bare(subject.label) for subject in subjects]
    unlabelled = [i for i, subject in enumerate(subjects) if subject.label is None]
    labels = [_bare(cell) for cell in table.cells(key)] if key else []
    if not key and isinstance(index, pd.Index) and index.dtype.kind == "O":
        labels = [_bare(label) for label in index] if set(map(_bare, index)) & set(own) else []
    if labels == own:
        return list(range(len(own)))
    if labels and len(unlabelled) < len(subjects):
        return _by_label(subjects, own, labels, table.source)
    if len(table) != len(subjects):
        raise DataError(
            f"There are {len(table)} rows in {table.source}, for {len(subjects)} subjects.",
            kind="no_row",
            remedy="Give one row for each, in their order, or label both with subject_label.",
        )
    if labels:
        cause = "The subjects have no labels, so the table's rows are taken in their order."
        remedy = "Check that order, or set each model's subject_label."
        warnings.warn(DataWarning(cause, kind="unlabelled", remedy=remedy), stacklevel=4)
    return list(range(len(subjects)))


def _by_label(
    subjects: Sequence[Subject], own: list[str], labels: list[str], source: str
) -> list[int]:
    # Spreadsheets and pandas turn 01 into 1.
    found = [
        [row for row, label in enumerate(labels) if label == one]
        or [
            row for row, label in enumerate(labels) if label == one.lstrip("0") and label not in own
        ]
        for one in own
    ]
    for kind, cause, remedy, bad in [
        ("no_row", "no row", "Add one, or leave them out.", [len(rows) == 0 for rows in found]),
        ("repeated_row", "more than one row", "Keep one.", [len(rows) > 1 for rows in found]),
    ]:
        if which := np.flatnonzero(bad).tolist():
            text = f"There is {cause} for {named(subjects, which)} in {source}."
            raise DataError(text, kind=kind, rows=which, remedy=remedy)
    return [rows[0] for rows in found]


def _columns(
    subjects: Sequence[Subject], table: Table, name: str, rows: list[int], covariate: bool
) -> dict[str, Floats]:
    """Read a column. A covariate of text gives an indicator of each level but the first."""
    if covariate and not table.is_numeric(name):
        cells = np.array(table.cells(name))[rows]
        absent = np.array([is_missing(cell) and cell.lower() != "none" for cell in cells])
        folded = np.char.lower(cells)
        spelling = dict(zip(folded[::-1], cells[::-1], strict=True))
        found = {f"{name}_{spelling[one]}": 1.0 * (folded == one) for one in sorted(spelling)[1:]}
    else:
        values = measured(table, name, rows)
        absent, found = np.isnan(values), {str(name): values}
    if which := np.flatnonzero(absent).tolist():
        raise DataError(
            f"There is no value of {str(name)!r} for {named(subjects, which)} in {table.source}.",
            kind="no_value",
            rows=which,
            remedy="Fill it in, or leave out the column or the subject.",
        )
    if covariate and not any(np.ptp(values) for values in found.values()):
        cause = f"The covariate {str(name)!r} is the same for all subjects, and is left out."
        remedy = "Check that it is the column that you meant."
        warnings.warn(DataWarning(cause, kind="constant_covariate", remedy=remedy), stacklevel=4)
        return {}
    return found


def _warn_of_repeats(subjects: Sequence[Subject]) -> None:
    counts = Counter(subject.label for subject in subjects)
    first = {s.label: i for i, s in enumerate(subjects) if s.label and counts[s.label] > 1}
    if first:
        finding = DataWarning(
            f"There is more than one map of {named(subjects, list(first.values()))}, and each "
            "counts as another subject, so p-values are too small.",
            kind="repeated_subject",
            rows=list(first.values()),
            remedy="Combine each subject's runs at the first level.",
        )
        warnings.warn(finding, stacklevel=4)


def read_group_contrast(
    definition: Any, stat_type: str | None, design: pd.DataFrame, has_covariates: bool
) -> tuple[Floats, bool]:
    """Return rows of weights over the design's columns, and whether the test is F."""
    names, X = list(design), design.to_numpy()
    if definition is None:
        return _group_mean(X, names), stat_type == "F"
    if isinstance(definition, str) and ";" in definition and not any(";" in n for n in names):
        definition = [row for row in definition.split(";") if row.strip()]
    if (weights := _numeric(definition)) is not None:
        definition = _padded(weights, names)
    rows = read_contrast(definition, names)[0]
    if rows[:, -1].any():
        raise ValueError(f"The design has no intercept. Its columns are {', '.join(names)}.")
    if len(rows) > 1 and stat_type == "t":
        raise ValueError('A t test takes one row of weights. For several, use "F".')
    far = [name for name, x in zip(names[:-1], X.T, strict=False) if x.min() > 0 or x.max() < 0]
    if has_covariates and far and not rows[:, :-2].any():
        finding = DataWarning(
            f"The intercept is the effect where {far[0]!r} is 0, which no subject is near.",
            kind="uncentred",
            remedy="For the group mean, leave out second_level_contrast, or centre the covariates.",
        )
        warnings.warn(finding, stacklevel=4)
    return rows[:, :-1], len(rows) > 1 or stat_type == "F"


def _group_mean(X: Floats, names: list[str]) -> Floats:
    if X.shape[1] == 1:
        return np.ones((1, 1))
    if not np.allclose(X @ np.linalg.lstsq(X, np.ones(len(X)), rcond=None)[0], 1):
        raise ValueError(
            "The design has no intercept, and so no group mean. Pass a second_level_contrast of "
            f"its columns: {', '.join(names)}."
        )
    mean = X.mean(axis=0, keepdims=True)
    return np.where(np.abs(mean) > 1e-12 * np.abs(X).max(axis=0), mean, 0)
