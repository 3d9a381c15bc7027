"""Confounds, and the volumes that censoring keeps."""

import logging
import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ints
from .._findings import abridged
from .._tables._text import read_lines
from ..exceptions import DataWarning
from ._contrasts import nilearn_names
from ._frames import ROW_NUMBERS, is_path, measured, open_table, open_volume_table

_FORMS = (
    "Give True or 1 for each volume to keep and False or 0 for each to censor, or the indices to "
    "keep, counted from 0."
)


def read_confounds(
    source: Any, n_volumes: int, kept: Ints, patterns: Sequence[str] | None
) -> dict[str, Floats]:
    """Return the columns that match the patterns, or all, with a value in every row."""
    table = open_volume_table(source, n_volumes, "confounds")
    names = select_columns(table.names, patterns)
    columns = {name: measured(table, name) for name in names if table.is_numeric(name)}
    columns = {name: values for name, values in columns.items() if np.isfinite(values[kept]).any()}
    if empty := [name for name in names if name not in columns]:
        warnings.warn(
            DataWarning(
                f"{len(empty)} confound(s) hold no number and are left out, first {empty[0]!r}.",
                kind="empty_confound",
                remedy="Fill them in, or do not select them.",
            ),
            stacklevel=2,
        )
    for name in ROW_NUMBERS if table.has_header else ():
        if name in columns and (np.diff(columns[name]) == 1).all():
            del columns[name]
    if late := [name for name, values in columns.items() if np.isnan(values[0])]:
        logging.getLogger(__package__).info(
            "The first row of %d confound(s), such as %r, is n/a. The volume is kept, and the "
            "column's mean stands in for the value.",
            len(late),
            late[0],
        )
    for name, values in columns.items():
        if len(gaps := kept[np.isnan(values[kept]) & (kept > 0)]):
            raise ValueError(
                f"The confound {name!r} is n/a in {len(gaps)} volume(s) after the first, from "
                f"volume {gaps[0]} (counted from 0). Censor those, or leave the column out."
            )
        values[np.isnan(values)] = np.nanmean(values[kept])
    return columns


def select_columns(names: Sequence[str], patterns: Sequence[str] | None) -> list[str]:
    """Return the names that match. A pattern with * may match none; a plain name must be there."""
    if patterns is None:
        return list(names)
    patterns = [patterns] if isinstance(patterns, str) else patterns
    known = {name: name for name in names} | nilearn_names(names)
    matched = {known[n] for n in known if any(n == p or fnmatchcase(n, p) for p in patterns)}
    chosen = [name for name in names if name in matched]
    absent = [p for p in patterns if p not in known and not set(p) & set("*?[")]
    if absent or (patterns and not chosen):
        raise ValueError(
            f"The confounds have no column {(absent or patterns)[0]!r}. Their columns are "
            f"{abridged(names)}."
        )
    return chosen


def read_kept(source: Any, n_volumes: int) -> Ints:
    """Return the increasing indices of the volumes to keep, from booleans, 0s and 1s or indices."""
    if source is None:
        return np.arange(n_volumes)
    values = _read_vector(source) if is_path(source) else np.squeeze(np.asarray(source))
    if values.ndim != 1 or values.dtype.kind not in "biuf" or (values != np.round(values)).any():
        raise ValueError(f"A sample mask is one row or column of whole numbers. {_FORMS}")
    if values.dtype == bool or (len(values) > 2 and np.isin(values, (0, 1)).all()):
        kept = _flagged(values, n_volumes)
    else:
        kept = _listed(values, n_volumes)
    if len(kept) < 3:
        raise ValueError(f"Censoring leaves {len(kept)} of {n_volumes} volumes. {_FORMS}")
    if 2 * len(kept) <= n_volumes:
        warnings.warn(
            DataWarning(
                f"Censoring keeps only {len(kept)} of {n_volumes} volumes.",
                kind="mostly_censored",
                remedy="A sample mask marks the volumes to keep: invert it if it marks the "
                "outliers.",
            ),
            stacklevel=2,
        )
    return kept


def _flagged(values: NDArray[Any], n_volumes: int) -> Ints:
    if len(values) != n_volumes:
        raise ValueError(
            f"The sample mask has {len(values)} flags for a run of {n_volumes} volumes. {_FORMS}"
        )
    if values.dtype != bool and 2 * values.sum() <= n_volumes:
        raise ValueError(
            f"The sample mask has 1 in only {values.sum():g} of {n_volumes} volumes, so 1 may mark "
            "outliers, but here it means keep. Invert it or, if it is right, give the indices."
        )
    return np.flatnonzero(values)


def _listed(values: NDArray[Any], n_volumes: int) -> Ints:
    if (outside := (values < 0) | (values >= n_volumes)).any():
        raise ValueError(
            f"The sample mask lists volume {values[outside][0]:g}, but the run has volumes 0 to "
            f"{n_volumes - 1}. {_FORMS}"
        )
    kept, counts = np.unique(values.astype(np.intp), return_counts=True)
    if (counts > 1).any():
        raise ValueError(f"The sample mask lists volume {kept[counts > 1][0]} twice. {_FORMS}")
    return kept


def _read_vector(path: Any) -> NDArray[Any]:
    words = " ".join(read_lines(Path(path))).replace(",", " ").lower().split()
    if len(words) > 1 and set(words[1:]) <= {"true", "false"}:  # the first may be a heading
        return np.array([word == "true" for word in words if word in ("true", "false")])
    table = open_table(path)
    return np.squeeze([table.numbers(name) for name in table.names if table.is_numeric(name)])
