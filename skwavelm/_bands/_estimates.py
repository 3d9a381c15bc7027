"""What is estimated about the noise of each target, and the standard errors that follow."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats, Ints
from ._kept import Kept

#: The significance level at which band powers reject a noise model.
MISFIT_LEVEL = 1e-3


@dataclass
class Estimates:
    """The noise found in some targets, one row per target.

    Attributes
    ----------
    params, log_scale : ndarray
        The model: its row in the model space, and the logarithm of its scale.
    hurst, hurst_stderr : ndarray
    misfit : ndarray
        The p-value of the test that the band powers follow the model. It may be 1 wherever it
        is above `MISFIT_LEVEL`, or no test is made.
    n_iter, converged : ndarray
    extra : dict of ndarray or Kept
        Whatever else the solver needs for a contrast.
    """

    params: Floats
    log_scale: Floats
    hurst: Floats
    hurst_stderr: Floats
    misfit: Floats
    n_iter: Ints
    converged: Bools
    extra: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.log_scale)

    def __getitem__(self, rows: slice | Ints) -> Estimates:
        shared = {name: getattr(self, name)[rows] for name in _SHARED}
        return Estimates(**shared, extra={name: a[rows] for name, a in self.extra.items()})

    @staticmethod
    def join(parts: list[Estimates], consume: bool = False) -> Estimates:
        """Stack the estimates of successive blocks; `consume` frees their `extra` on the way."""
        shared = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _SHARED}
        extra = {
            name: (Kept.join if kept else np.concatenate)(
                [p.extra.pop(name) if consume else p.extra[name] for p in parts]
            )
            for name, kept in [(n, isinstance(a, Kept)) for n, a in parts[0].extra.items()]
        }
        return Estimates(**shared, extra=extra)


_SHARED = [item.name for item in dataclasses.fields(Estimates) if item.name != "extra"]


class Spread(NamedTuple):
    """Standard errors and their degrees of freedom, each of shape (targets, contrasts)."""

    stderr: Floats
    df: Floats


def satterthwaite(log_variance_var: Floats) -> Floats:
    """Return the df of a chi-square whose logarithm has this variance; at least 1."""
    with np.errstate(divide="ignore"):
        return np.maximum(2 / np.maximum(log_variance_var, 0), 1)
