"""Long rows of positive numbers that only some targets need, at one byte a number."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._arrays import Bools, Floats, Ints

#: Stored models hold these codes, so the step between logarithms must never change.
_STEP, _LIMIT = 1 / 8, 16.0


@dataclass(frozen=True)
class Kept:
    """Target i has the values ``exp((codes[index[i]] - 128) / 8)``, or none if its index is -1."""

    index: Ints
    codes: NDArray[np.uint8]

    @staticmethod
    def of(present: Bools, values: Floats) -> Kept:
        """Keep one row of values for each target that is marked."""
        logs = np.log(np.clip(values, math.exp(-_LIMIT), math.exp(_LIMIT - _STEP)))
        index = np.where(present, np.cumsum(present) - 1, -1).astype(np.int32)
        return Kept(index, (logs * (1 / _STEP) + 128.5).astype(np.uint8))

    @staticmethod
    def join(parts: list[Kept]) -> Kept:
        """Stack successive blocks of targets."""
        starts = np.cumsum([0] + [len(part.codes) for part in parts]).tolist()
        index = [np.where(p.present, p.index + s, -1) for p, s in zip(parts, starts, strict=False)]
        return Kept(np.concatenate(index), np.concatenate([part.codes for part in parts]))

    @property
    def present(self) -> Bools:
        """Which targets have values."""
        return self.index >= 0

    def values(self, targets: Ints | Bools | slice) -> Floats:
        """Return the rows of targets that have one."""
        logs = np.multiply(self.codes[self.index[targets]], _STEP, dtype=np.float32)
        logs -= _LIMIT
        return np.exp(logs, out=logs)

    def __getitem__(self, targets: slice | Ints) -> Kept:
        return Kept(self.index[targets], self.codes)
