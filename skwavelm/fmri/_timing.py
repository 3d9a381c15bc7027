"""The times of the volumes, from the caller, a BIDS sidecar or the header."""

import json
import logging
import math
import warnings
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Ints
from .._findings import Wording
from ..exceptions import DataWarning
from ._bids import inherited_sidecars
from ._scans import Scan

_LONGEST = 60.0  # seconds; a longer repetition time is in other units


_TIMING = "RepetitionTime", "VolumeTiming"  # BIDS allows only one of them


class Timing(NamedTuple):
    """Volumes on a regular grid of times, in seconds. Each may lie a little off its place."""

    t_r: float
    start: float
    places: Ints
    offsets: Floats

    @property
    def grid(self) -> Floats:
        """The times of all places, whether or not they have a volume."""
        count = self.places[-1] + 1
        return np.linspace(self.start, self.start + (count - 1) * self.t_r, count)

    @property
    def times(self) -> Floats:
        """The time that each volume stands for."""
        return self.grid[self.places] + self.offsets


def sidecar(path: Path | None, raw: Path | None = None) -> dict[str, Any]:
    """Return the fields of the JSON file with an image's name, and those that BIDS hands down.

    Of the raw dataset only the timing is taken, and only if the image's own dataset has none.
    """
    if path is None:
        return {}
    names = [path.name.removesuffix(".gz").rpartition(".")[0]]
    names.append(names[0].removesuffix(".func").removesuffix(".dtseries").removesuffix(".ptseries"))
    own, original = inherited_sidecars(path, raw)
    fields = _merged([*own, *(path.with_name(f"{name}.json") for name in names)])
    if not fields.keys() & _TIMING:
        fields |= {key: value for key, value in _merged(original).items() if key in _TIMING}
    return fields


def _merged(files: list[Path]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for nearer in (_read(file) for file in files if file.is_file()):
        if nearer.keys() & _TIMING:
            fields = {key: value for key, value in fields.items() if key not in _TIMING}
        fields |= nearer
    return fields


def _read(file: Path) -> dict[str, Any]:
    try:
        fields = json.loads(file.read_bytes())
    except ValueError as error:
        raise ValueError(f"Cannot read the sidecar {file}: {error}. Correct it.") from error
    if not isinstance(fields, dict):
        raise ValueError(f"The sidecar {file} is not a JSON object. Correct it.")
    return fields


def read_timing(given: float | None, slice_time_ref: float, scan: Scan) -> Timing:
    """Return the times of a run's volumes, and warn if its files say otherwise."""
    fields = sidecar(scan.file)
    if (timing := volume_timing(fields, scan.n_volumes)) is None:
        t_r = _repetition_time(given, fields.get("RepetitionTime"), scan)
        timing = Timing(t_r, 0.0, np.arange(scan.n_volumes), np.zeros(scan.n_volumes))
    elif given is not None and not math.isclose(given, timing.t_r, rel_tol=1e-3):
        _warn(
            f"The times of the volumes are taken from VolumeTiming in the sidecar, whose shortest "
            f"step is {timing.t_r:g} s, and not from t_r={given:g}.",
            "repetition_time",
            "Check which is right.",
        )
    if isinstance(start := fields.get("StartTime"), Real):
        _check_start("StartTime in the sidecar", float(start), slice_time_ref, timing.t_r)
    elif scan.header_start and not timing.start:
        _check_start("The header", scan.header_start, slice_time_ref, timing.t_r)
    return timing._replace(start=timing.start + slice_time_ref * timing.t_r)


def volume_timing(fields: dict[str, Any], n_volumes: int) -> Timing | None:
    """Put the times that a sidecar lists, if any, on a grid of their shortest step."""
    if (listed := fields.get("VolumeTiming")) is None:
        return None
    numeric = isinstance(listed, list) and all(isinstance(time, Real) for time in listed)
    times = np.array(listed if numeric else [], float)
    if len(times) != n_volumes or not 0.01 < (step := np.diff(times).min()) <= _LONGEST:
        _warn(
            f"VolumeTiming in the sidecar has {len(times)} numbers, which are not increasing times "
            f"in seconds for the {n_volumes} volumes. The volumes are taken as evenly spaced.",
            "volume_timing",
            "Correct the sidecar.",
        )
        return None
    t_r, elapsed = float(f"{step:.7g}"), times - times[0]
    if np.ptp(np.diff(times)) < 0.2 * step:  # even but for jitter, which must not open holes
        t_r = float(f"{elapsed[-1] / (n_volumes - 1):.7g}")
    places = np.r_[0, np.rint(np.diff(times) / t_r).cumsum()].astype(np.intp)
    return Timing(t_r, times[0], places, (elapsed - places * t_r).round(6))


def _check_start(source: str, start: float, slice_time_ref: float, t_r: float) -> None:
    if abs((share := start / t_r) - slice_time_ref) > 0.05:
        _warn(
            f"{source} puts the first volume at {start:g} s, but slice_time_ref={slice_time_ref:g} "
            f"puts it at {slice_time_ref * t_r:g} s, which is used.",
            "start_time",
            {
                "python": f"To follow the file, pass slice_time_ref={share:.3g}.",
                "command": f"To follow the file, pass --slice-time-ref {share:.3g}.",
            }
            if 0 <= share <= 1
            else f"If onsets count from the file's zero, subtract {start:g} s from them.",
        )


def _warn(cause: str, kind: str, remedy: Wording) -> None:
    warnings.warn(DataWarning(cause, kind=kind, remedy=remedy), stacklevel=3)


def _repetition_time(given: float | None, in_sidecar: Any, scan: Scan) -> float:
    """Return the first that is stated, in seconds, and warn of any other that disagrees."""
    header = "the header" if scan.header_has_units else "the header (which has no unit)"
    stated = {
        "t_r": given,
        "the sidecar": in_sidecar,
        header: scan.header_t_r,
    }
    unset = scan.header_t_r == 1 and not scan.header_has_units  # what a new header holds
    if unset and (given is None or scan.path is None or in_sidecar is not None):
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
        _warn(
            f"The repetition time is taken as {t_r:g} s from {source}, but "
            f"{' and '.join(differing)}.",
            "repetition_time",
            "Check which is right.",
        )
    elif given is None:
        logging.getLogger(__package__).info("The repetition time is %g s, from %s.", t_r, source)
    return t_r
