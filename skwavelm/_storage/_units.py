"""Noise estimates between a family's unit cube and the natural units in which they are stored."""

from typing import Any

import numpy as np
from scipy.interpolate import interpn

from .._arrays import Floats

#: Per-target arrays that hold the number of a node of the lattice.
_NODE_NUMBERS = ("anchor", "best")
_WITH_PRIOR = ("wavelet reml", "robust reml")


def to_natural(kind: str, fields: dict[str, Any], family: Any) -> dict[str, Any]:
    """Return the fields of a record with nothing in them that depends on the cube or lattice."""
    if kind in _WITH_PRIOR and fields["prior"] is not None:
        return fields | {"prior": {"at": family.natural(family.nodes), "mass": fields["prior"]}}
    if kind != "estimates":
        return fields
    extra = _rescaled(fields["extra"], family, fields["params"], 1)
    for name in extra.keys() & _NODE_NUMBERS:
        extra[name] = family.natural(family.nodes)[extra[name]]
    return fields | {"params": family.natural(fields["params"]), "extra": extra}


def from_natural(kind: str, fields: dict[str, Any], family: Any) -> dict[str, Any]:
    """Undo `to_natural`. Should the lattice have moved, the nearest nodes stand in."""
    if kind in _WITH_PRIOR and (prior := fields["prior"]) is not None:
        # The nodes were listed in order, last axis fastest.
        axes = [np.unique(axis.round(12)) for axis in family.coordinates(prior["at"]).T]
        table = prior["mass"].reshape([len(axis) for axis in axes])
        mass = interpn(axes, table, family.nodes, bounds_error=False, fill_value=1e-12)
        return fields | {"prior": mass / mass.sum()}
    if kind != "estimates":
        return fields
    params = family.coordinates(fields["params"])
    extra = _rescaled(fields["extra"], family, params, -1)
    for name in extra.keys() & _NODE_NUMBERS:
        extra[name] = family.nearest_node(family.coordinates(extra[name]))
    return fields | {"params": params, "extra": extra}


def _rescaled(extra: dict[str, Any], family: Any, params: Floats, power: int) -> dict[str, Any]:
    """Apply the chain rule to the covariance of the parameters, and to slopes along them."""
    if "scale_slopes" not in extra:
        return dict(extra)
    slope = ((family.natural(params + 1e-3) - family.natural(params - 1e-3)) / 2e-3) ** power
    covariance = extra["covariance"] * slope[:, :, None] * slope[:, None]
    return extra | {"covariance": covariance, "scale_slopes": extra["scale_slopes"] / slope}
