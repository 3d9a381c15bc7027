"""The subjects of a second level, in any of nilearn's forms."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from nilearn.glm import first_level

from ._frames import is_path
from ._scans import open_scan

_TABLE_COLUMNS = "subject_label", "map_name", "effects_map_path"


class Subject(NamedTuple):
    """One row of the second level.

    Attributes
    ----------
    label : str or None
    source : first-level model, or dict
        The dict holds (effect map, variance map or None, index of the volume) by the map's name,
        which is empty if there is only one.
    """

    label: str | None
    source: Any

    @property
    def has_variances(self) -> bool:
        """Whether the subject gives more than its effects."""
        maps = self.source.values() if isinstance(self.source, dict) else [(None, True, 0)]
        return any(variance is not None for _, variance, _ in maps)


def list_subjects(inputs: Any, variances: Any) -> list[Subject]:
    """Read the first argument of `SecondLevelModel.fit`, and the variance maps that go with it."""
    listed = list(inputs) if isinstance(inputs, list | tuple | pd.Series) else []
    models = [isinstance(item, first_level.FirstLevelModel) for item in listed]
    is_table = isinstance(inputs, pd.DataFrame) and any(name in inputs for name in _TABLE_COLUMNS)
    if variances is not None and (any(models) or is_table):
        raise ValueError(
            "variance_maps goes with a list of effect maps. First-level models have their own, and "
            "a table gives them in the column variance_map_path."
        )
    if is_table:
        return _from_table(inputs)
    if not any(models):
        return _from_maps(inputs, variances)
    if not all(models):
        raise TypeError("second_level_input mixes first-level models and maps. Pass one kind.")
    subjects = [Subject(model.subject_label, model) for model in listed]
    if unfitted := [i for i, model in enumerate(listed) if not model.__sklearn_is_fitted__()]:
        raise ValueError(f"The models of {named(subjects, unfitted)} are not fitted. Call fit.")
    return subjects


def _from_table(table: pd.DataFrame) -> list[Subject]:
    if absent := [name for name in _TABLE_COLUMNS if name not in table]:
        raise ValueError(
            f"A table of maps needs the columns {', '.join(_TABLE_COLUMNS)}, and may have "
            f"variance_map_path; {absent[0]} is not there."
        )
    found: dict[tuple[str, int], dict[str, Any]] = {}
    seen: Counter[tuple[str, str]] = Counter()
    for row in table.to_dict("records"):
        label, name = str(row["subject_label"]), str(row["map_name"])
        maps = found.setdefault((label, seen[label, name]), {})
        variance = row.get("variance_map_path")
        maps[name] = row["effects_map_path"], None if pd.isna(variance) is True else variance, 0
        seen[label, name] += 1
    return [Subject(key[0], found[key]) for key in sorted(found)]  # the order of nilearn's design


def _from_maps(effects: Any, variances: Any) -> list[Subject]:
    maps = _volumes(effects)
    others = [(None, 0)] * len(maps) if variances is None else _volumes(variances)
    if variances is not None and [index for _, index in others] != [index for _, index in maps]:
        raise ValueError(
            f"There are {len(maps)} effect maps and {len(others)} variance maps. Pass one of each "
            "for every subject: both as lists, or both as one series."
        )
    subjects = []
    for (effect, index), (variance, _) in zip(maps, others, strict=True):
        label, other = _label_of(effect, index), _label_of(variance, index)
        if label and other and label != other:
            raise ValueError(
                f"The effect map of subject {label} is paired with the variance map of another "
                f"subject, {other}. Put both in one order."
            )
        subjects.append(Subject(label, {"": (effect, variance, index)}))
    return subjects


def _volumes(maps: Any) -> list[tuple[Any, int]]:
    if not isinstance(maps, list | tuple | pd.Series | np.ndarray):
        return [(maps, index) for index in range(open_scan(maps).n_volumes)]
    for number, item in enumerate(maps, 1):
        if (count := open_scan(item).n_volumes) != 1:
            raise ValueError(
                f"Map {number} ({item if is_path(item) else 'in memory'}) has {count} volumes. "
                "Pass one map for each subject, or a single series of them all."
            )
    return [(item, 0) for item in maps]


def _label_of(source: Any, index: int) -> str | None:
    """Find a label in a frame's index of text, or in the path of a file or of a hemisphere."""
    if isinstance(source, pd.DataFrame):
        return label if isinstance(label := source.index[index], str) else None
    source = source.get("left") if isinstance(source, dict) else source
    path = Path(source).as_posix() if is_path(source) else ""
    return [None, *re.findall(r"(?:^|[/_])sub-([^\W_]+)", path)][-1]


def named(subjects: Sequence[Subject], which: Sequence[int]) -> str:
    """Name some subjects by their labels, or else by their places."""
    names = [str(subjects[i].label or f"number {i + 1}") for i in which]
    return "subject" + "s" * (len(names) > 1) + " " + ", ".join(names)
