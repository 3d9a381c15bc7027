"""The repetition time, from the caller, a BIDS sidecar or the header."""

import json
import logging
import math
import warnings
from numbers import Real
from pathlib import Path
from typing import Any

from ..exceptions import DataWarning
from ._bids import inherited_sidecars
from ._scans import Scan

_LONGEST = 60.0  # seconds; a longer repetition time is in other units


def sidecar(path: Path | None) -> dict[str, Any]:
    """Return the fields of the JSON file with an image's name, and those that BIDS hands down."""
    if path is None:
        return {}
    stem = path.name
    for ending in (".gz", ".nii", ".gii", ".func", ".dtseries", ".ptseries"):
        stem = stem.removesuffix(ending)
    files = dict.fromkeys([*inherited_sidecars(path), path.absolute().with_name(f"{stem}.json")])
    return {key: value for file in files if file.is_file() for key, value in _read(file).items()}


def _read(file: Path) -> dict[str, Any]:
    try:
        fields = json.loads(file.read_bytes())
    except ValueError as error:
        raise ValueError(f"Cannot read the sidecar {file}: {error}. Correct it.") from error
    if not isinstance(fields, dict):
        raise ValueError(f"The sidecar {file} is not a JSON object. Correct it.")
    return fields


def repetition_time(given: float | None, scan: Scan) -> float:
    """Return the first that is stated, in seconds, and warn of any other that disagrees."""
    header = "the header" if scan.header_has_units else "the header (which has no unit)"
    stated = {
        "t_r": given,
        "the sidecar": sidecar(scan.path).get("RepetitionTime"),
        header: scan.header_t_r,
    }
    unset = scan.header_t_r == 1 and not scan.header_has_units  # what a new header holds
    if unset and (given is None or scan.path is None):
        del stated[header]
    stated = {source: value for source, value in stated.items() if value is not None}
    if not stated:
        raise ValueError(
            "The repetition time is in neither the header nor a JSON sidecar. Give t_r in seconds."
        )
    (source, value), *others = stated.items()
    if not (isinstance(value, Real) and 0 < float(value) <= _LONGEST):
        raise ValueError(
            f"The repetition time from {source} is {value!r}, which is no time between 0 and "
            f"{_LONGEST:g} s. Give t_r in seconds, not milliseconds."
        )
    t_r = float(value)
    differing = [
        f"{name} gives {other}"
        for name, other in others
        if not (isinstance(other, Real) and math.isclose(other, t_r, rel_tol=1e-3))
    ]
    if differing:
        warnings.warn(
            f"The repetition time is taken as {t_r:g} s from {source}, but "
            f"{' and '.join(differing)}. Check which is right.",
            DataWarning,
            stacklevel=2,
        )
    elif given is None:
        logging.getLogger(__package__).info("The repetition time is %g s, from %s.", t_r, source)
    return t_r
