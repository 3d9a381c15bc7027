"""The part of a fit that concerns some of its targets."""

import copy
from typing import Generic, TypeVar

import numpy as np

from .._arrays import groups_of
from .._bands._kept import Kept
from ._fit import Estimates, Group, NoiseFit

_Fit = TypeVar("_Fit", bound=NoiseFit)


class SplitFit(Generic[_Fit]):
    """Slicing this gives the fit of those targets, numbered from 0, with the layout of all."""

    def __init__(self, fit: _Fit) -> None:
        self._fit = fit
        self._group, self._place = np.full((2, len(fit.status)), -1)
        for index, group in enumerate(fit.groups):
            targets = group.pattern.targets
            self._group[targets], self._place[targets] = index, np.arange(len(targets))

    def __getitem__(self, columns: slice) -> _Fit:
        fit = self._fit
        if columns.stop - columns.start == len(fit.status):
            return fit
        part = copy.copy(fit)
        vars(part).pop("together", None)
        part.outputs, part.status, part.groups = fit.outputs[columns], fit.status[columns], []
        for index, targets in groups_of(self._group[columns]):
            if index >= 0:
                group = fit.groups[index]
                estimates = _compact(group.estimates[self._place[columns][targets]])
                pattern = group.pattern._replace(targets=targets)
                part.groups.append(Group(pattern, estimates, group.solver))
        return part


def _compact(estimates: Estimates) -> Estimates:
    """Drop the long rows that belong to other targets."""
    for name, kept in estimates.extra.items():
        if isinstance(kept, Kept):
            index = np.where(kept.present, np.cumsum(kept.present) - 1, -1).astype(np.int32)
            estimates.extra[name] = Kept(index, kept.codes[kept.index[kept.present]])
    return estimates
