"""A check of timing: the shift of the response that fits the active voxels best.

Late onsets leave a misfit that a flexible noise model takes for noise, so they cost much power.
For each shift, the conditions' regressors are moved in time and tested in each voxel by a
likelihood ratio under AR(1) noise. Voxels that respond at some shift then vote with their ratios.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, linalg, special

from .._arrays import Floats, column_squares
from ..exceptions import DataWarning
from ._run import RunFit

SHIFTS = np.arange(-8.0, 9.0)  # seconds
_MOST_VOXELS, _MOST_CONDITIONS = 10_000, 16
_FALSE_ALARM = 1e-4  # far below 0.05, as real noise is not AR(1)
_FEWEST_VOXELS = 5
_USUAL = 2.0  # seconds by which responses differ between people and regions
_CLEAR_GAIN = 5.0  # in the mean likelihood ratio, a chi-squared statistic


def has_one_response(hrf_model: Any) -> bool:
    """Tell whether the conditions are smooth curves with a delay of their own to check."""
    return callable(hrf_model) or (isinstance(hrf_model, str) and hrf_model.lower() != "fir")


class ShiftSearch:
    """Adds up the evidence of the runs while their series are in memory."""

    def __init__(self, n_elements: int) -> None:
        self._voxels = np.arange(0, n_elements, -(-n_elements // _MOST_VOXELS))
        self._ratios = np.zeros((len(SHIFTS), len(self._voxels)))
        self._df = 0

    def add(self, run: RunFit, series: Floats) -> None:
        """Take in a fitted run, unless its design was given or leaves too little to go by."""
        design, times = run.design.to_numpy(), run.design.index.to_numpy()
        task, others = np.hsplit(design, [run.n_conditions])
        # Derivatives would make up for a shift, and so hide it.
        names = run.design.columns[: run.n_conditions]
        task = task[:, task.any(axis=0) & ~names.str.endswith(("_derivative", "_dispersion"))]
        if task.shape[1] > _MOST_CONDITIONS:  # single trials
            task = task.sum(axis=1, keepdims=True)
        if not task.size:
            return
        if (drift := run.estimator.drift) is not None:  # which is not in the design
            count = 1 + int(2 * np.ptp(run.time) * drift.sampling_interval / drift.cutoff)
            phase = np.pi * (times - times[0]) / np.ptp(times)
            others = np.column_stack([others, phase, np.cos(np.outer(phase, np.arange(count)))])
        if len(design) - task.shape[1] - others.shape[1] < 10:
            return
        earlier = np.clip(times[:, None] - SHIFTS, times[0], times[-1])
        moved = interpolate.CubicSpline(times, task)(earlier)
        used = np.flatnonzero(run.modelled[self._voxels])
        y, basis = series[:, self._voxels[used]].astype(float), run.basis()
        residuals = y - basis @ (basis.T @ y)
        lag_one = np.einsum("ij,ij->j", residuals[1:], residuals[:-1]) / column_squares(residuals)
        # Rounded up, as projecting out the design lowers it.
        tenths = np.clip(np.ceil(10 * lag_one) + 1, 0, 9)
        for level in np.unique(tenths):
            alike = tenths == level
            self._ratios[:, used[alike]] += _ratios(moved, others, y[:, alike], level / 10)
        self._df += task.shape[1]

    def profile(self) -> Floats | None:
        """Return the ratios of the voxels that respond: their count, then the mean by shift."""
        if not self._df:
            return None
        active = self._ratios.max(axis=0) > special.chdtri(
            self._df, _FALSE_ALARM / self._ratios.size
        )
        return np.r_[active.sum(), self._ratios[:, active].sum(axis=1) / max(active.sum(), 1)]


def _ratios(moved: Floats, others: Floats, y: Floats, rho: float) -> Floats:
    """Return twice the log likelihood ratio of the moved regressors, in shape (shifts, voxels)."""
    moved, others, y = (values[1:] - rho * values[:-1] for values in (moved, others, y))
    others = others[:, others.any(axis=0)]
    nuisance = linalg.orth(others / np.linalg.norm(others, axis=0))
    moved = moved.transpose(1, 0, 2)
    tested = np.linalg.qr(moved - nuisance @ (nuisance.T @ moved))[0]
    y = y - nuisance @ (nuisance.T @ y)
    explained = ((tested.transpose(0, 2, 1) @ y) ** 2).sum(axis=1) / column_squares(y)
    df = len(y) - nuisance.shape[1] - tested.shape[2] / 2 - 1
    return -df * np.log1p(-np.minimum(explained, 1 - 1e-12))


class Shift(NamedTuple):
    """How many seconds later than modelled the responses come, and the evidence for it."""

    seconds: float
    n_voxels: int
    ratios: Floats

    @classmethod
    def of(cls, profile: Floats | None) -> "Shift | None":
        """Find the top of a `ShiftSearch.profile`; None if too few voxels respond."""
        if profile is None or profile[0] < _FEWEST_VOXELS:
            return None
        fine = np.linspace(SHIFTS[0], SHIFTS[-1], 10 * len(SHIFTS) - 9)
        best = fine[interpolate.CubicSpline(SHIFTS, profile[1:])(fine).argmax()]
        return cls(float(best), int(profile[0]), profile[1:])

    def __str__(self) -> str:
        size = "at least " * bool(abs(self.seconds) == SHIFTS[-1]) + f"{abs(self.seconds):.1f} s"
        when = f"{size} {'later' if self.seconds > 0 else 'earlier'} than"
        return (
            f"The responses of {self.n_voxels:,} active voxels fit best "
            f"{when if abs(self.seconds) > 0.05 else 'just when'} the design has them."
        )

    def warning(self) -> DataWarning | None:
        """Return a warning if the shift is both large and clear."""
        gain = self.ratios.max() - self.ratios[SHIFTS == 0][0]
        if abs(self.seconds) < _USUAL or gain < _CLEAR_GAIN:
            return None
        return DataWarning(
            f"{self} The misfit is taken for noise, and hides effects. Nothing was shifted.",
            kind="response_shift",
            remedy="Check that the onsets count from the first volume in the file, and check the "
            "repetition time and the slice time reference.",
        )
