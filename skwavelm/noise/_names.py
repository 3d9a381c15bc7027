"""The strings that stand for noise models."""

import copy
import functools

import numpy as np

from ._arma import AR, ARMA
from ._base import Noise
from ._family import Family
from ._long_memory import ARFIMA, FGN
from ._short_memory import White

NAMED: dict[str, Noise] = {
    "fgn": FGN(),
    "arfima": ARFIMA(),
    "fgn+white": FGN() + White(),
    "arfima+white": ARFIMA() + White(),
    "ar1": AR(),
    "arma11": ARMA(),
    "white": White(),
}

#: The names that stand for an average over many models.
AVERAGED = ("auto", "stationary")


def as_noise(noise: str | Noise) -> Noise:
    """Return a private copy of a model, or the model with this name."""
    if isinstance(noise, str) and noise not in NAMED:
        raise ValueError(
            f"noise must be a noise model or one of {[*NAMED, *AVERAGED]}; got {noise!r}."
        )
    return copy.deepcopy(NAMED[noise] if isinstance(noise, str) else noise)


def has_real_lags(noise: str | Noise) -> bool:
    """Tell whether a choice of noise has a meaning at irregular times."""
    if noise in AVERAGED:
        return True
    parts = as_noise(noise).components
    for part in parts:
        part._validate()
    return all(part._has_real_lags() for part in parts)


def may_wander(noise: str | Noise) -> bool:
    """Tell whether a choice of noise includes any that is not stationary."""
    if noise in AVERAGED:
        return noise == "auto"
    return _name_wanders(noise) if isinstance(noise, str) else _wanders(noise)


def _wanders(noise: str | Noise) -> bool:
    family = Family(as_noise(noise), 16, False)
    return bool(np.isinf(family.variance(family.nodes)).any())


_name_wanders = functools.cache(_wanders)
