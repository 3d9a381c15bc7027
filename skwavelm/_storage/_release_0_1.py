"""The upgrade of release 0.1's pickles, which held private objects, to format 1.

It reads those objects as mere data, and calls none of their methods. The names and numbers here
are those of that release, and must not follow today's code.
"""

from typing import Any

import numpy as np

from .._aliases import OLD_CLASSES, STAND_ALONE
from .._arrays import Floats
from ._records import Fields, to_plain

_KINDS = {
    name: kind
    for classes in OLD_CLASSES.values()
    for name, kind in classes.items()
    if kind not in {"run", *STAND_ALONE}
}
_TUPLES = {
    "step": ("size", "dated", "tolerance"),
    "holes": ("bits", "targets"),
    "smoothed autocorrelation": ("rho", "share"),
    "priors": ("d", "df", "squares", "root", "mean"),
    "sampler options": ("n_draws", "n_burn", "n_chains", "seed"),
}
_REACH = {"ar": 4.0, "ma": 2.0}
_BOUNDS: dict[str, dict[str, tuple[Any, ...]]] = {
    "FGN": {"hurst": (0.02, 0.99)},
    "ARFIMA": {"d": (-0.48, 1.46)},
    "Matern": {"length_scale": (0.1, np.inf, "log"), "nu": (0.25, 2.5, "log")},
}


def upgrade(state: Fields) -> Fields:
    """Return the state of a public object as format 1 has it."""
    return to_plain(state, None, _describe, _family_in)


def _kind_of(value: Any) -> str | None:
    cls = type(value)
    return _KINDS.get(cls.__name__) if cls.__module__.startswith("skwavelm.") else None


def _describe(value: Any) -> tuple[str, Fields] | None:
    if (kind := _kind_of(value)) is None:
        return None
    if kind in _TUPLES:
        items = value if isinstance(value, tuple) else value.items
        return kind, dict(zip(_TUPLES[kind], items, strict=False))
    old = vars(value)
    if kind == "timeline":
        return kind, {name: old[name] for name in ("run", "position", "n_runs")}
    if kind == "family":
        return kind, {"parts": old["_parts"], "span": old["span"], "stationary": old["_stationary"]}
    if kind == "catalogue":
        members = {"parts": old["_parts"], "amplitudes": old["_mixing"], "prior": old["prior"]}
        return kind, {"span": old["span"], **members}
    return kind, old


def _family_in(value: Any) -> "_Cube | None":
    space = getattr(value, "__dict__", {}).get("space", value) if _kind_of(value) else None
    return _Cube(vars(space)) if _kind_of(space) == "family" else None


class _Cube:
    """What the coordinates of a family's unit cube meant."""

    def __init__(self, family: Fields) -> None:
        self._family, self.nodes = family, family["nodes"]

    def natural(self, params: Floats) -> Floats:
        family, values = self._family, np.empty(params.shape)
        for part, axes in zip(family["_parts"], family["_axes"], strict=True):
            scales = self._scales(part, axes.stop - axes.start)
            for axis, (low, high, *how) in enumerate(scales, axes.start):
                u = params[:, axis]
                line = low + (high - low) * u
                if how == ["tanh"]:
                    values[:, axis] = np.tanh(line)
                else:
                    values[:, axis] = low * (high / low) ** u if how else line
        ratios = slice(family["_axes"][-1].stop, None)
        log_ratio = 16 * np.sinh(4 * params[:, ratios] - 2) / np.sinh(2)
        values[:, ratios] = family["_reference"] * np.exp(log_ratio)
        return values

    def _scales(self, part: Any, count: int) -> list[tuple[Any, ...]]:
        """List the range and the spacing of each free shape parameter."""
        bases = type(part).__mro__
        ours = {base.__name__ for base in bases if base.__module__.startswith("skwavelm.")}
        if ours & {"AR", "ARMA"}:
            n_ar = count
            if "ARMA" in ours and part.ma is None:
                n_ar -= 1 if part.order is None or part.order[1] is None else part.order[1]
            reaches = [_REACH["ar"]] * n_ar + [_REACH["ma"]] * (count - n_ar)
            return [(-reach, reach, "tanh") for reach in reaches]
        owner = next(base for base in bases if "bounds" in vars(base))
        is_ours = owner.__module__.startswith("skwavelm.")
        bounds = _BOUNDS.get(owner.__name__, {}) if is_ours else part.bounds
        scales = []
        for name, (low, high, *log) in bounds.items():
            if "ARFIMA" in ours and self._family["_stationary"]:
                high = 0.499
            if "Matern" in ours:
                high = min(high, max(8, 2 ** self._family["span"].bit_length()))
            if getattr(part, name) is None:
                scales.append((low, high, *["log"] * len(log)))
        return scales
