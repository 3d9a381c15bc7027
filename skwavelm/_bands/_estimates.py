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
    def join(parts: list[Estimates]) -> Estimates:
        """Stack the estimates of successive blocks."""
        shared = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _SHARED}
        extra = {
            name: (Kept.join if kept else np.concatenate)([p.extra[name] for p in parts])
            for name, kept in [(n, isinstance(a, Kept)) for n, a in parts[0].extra.items()]
        }
        return Estimates(**shared, extra=extra)


_SHARED = [item.name for item in dataclasses.fields(Estimates) if item.name != "extra"]


class Gathering:
    """Room for the estimates of `count` targets, filled block by block and so never held twice."""

    def __init__(self, count: int) -> None:
        self.filled = np.zeros(count, bool)
        self._shared: dict[str, Any] = {}
        self._extra: dict[str, Any] = {}
        self._codes: dict[str, tuple[bytearray, int]] = {}

    def put(self, rows: Ints | slice, estimates: Estimates) -> None:
        """Copy the estimates into these rows."""
        self.filled[rows] = True
        for name in _SHARED:
            self._copy(self._shared, name, rows, getattr(estimates, name))
        for name, values in estimates.extra.items():
            if isinstance(values, Kept):
                codes, width = self._codes.setdefault(name, (bytearray(), values.codes.shape[1]))
                index = np.where(values.present, values.index + len(codes) // width, -1)
                codes += values.codes.tobytes()
                self._copy(self._extra, name, rows, index)
            else:
                self._copy(self._extra, name, rows, values)

    def _copy(self, fields: dict[str, Any], name: str, rows: Ints | slice, values: Any) -> None:
        if name not in fields:
            fields[name] = np.zeros((len(self.filled), *values.shape[1:]), values.dtype)
        fields[name] = fields[name].astype(np.result_type(fields[name], values), copy=False)
        fields[name][rows] = values

    def estimates(self) -> Estimates:
        """Return those of the rows that were filled, and give up the room."""
        if not self.filled.all():
            for fields in self._shared, self._extra:
                for name in fields:  # one at a time, to bound the memory
                    fields[name] = fields[name][self.filled]
        for name, (codes, width) in self._codes.items():
            rows = np.frombuffer(codes, np.uint8).reshape(-1, width)
            self._extra[name] = Kept(self._extra[name], rows)
        return Estimates(**self._shared, extra=self._extra)


class Spread(NamedTuple):
    """Standard errors and their degrees of freedom, each of shape (targets, contrasts)."""

    stderr: Floats
    df: Floats


def satterthwaite(log_variance_var: Floats) -> Floats:
    """Return the df of a chi-square whose logarithm has this variance; at least 1."""
    with np.errstate(divide="ignore"):
        return np.maximum(2 / np.maximum(log_variance_var, 0), 1)
