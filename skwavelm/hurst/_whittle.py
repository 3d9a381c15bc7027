"""Whittle's approximate likelihood, over all frequencies."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, sparse

from .._arrays import Floats
from ..noise import ARFIMA, FGN, Noise
from ._periodogram import Fitter, Spectral
from ._series import check_choice

#: Ordinates whose frequencies differ by less than this share are added up, so that the table of
#: spectra grows only with log n.
_BIN_WIDTH = 0.01


@dataclass(frozen=True)
class Whittle(Spectral):
    """Minimises the sum of log S + I / S over the ordinates I, with the scale of S profiled out."""

    noise: str = "fgn"

    def __post_init__(self) -> None:
        check_choice("noise", self.noise, ("fgn", "arfima"))

    def model(self, hurst: float | None = None) -> Noise:
        """Return the model, with this exponent or a free one."""
        if self.noise == "fgn":
            return FGN(hurst)
        return ARFIMA(None if hurst is None else hurst - 0.5)

    def fitter(self, frequencies: Floats) -> Fitter:
        """Tabulate the spectra, each scaled so that its logarithms add up to zero."""
        logs = np.log(frequencies)
        _, bins, counts = np.unique(logs // _BIN_WIDTH, return_inverse=True, return_counts=True)
        pool = sparse.csr_array((np.ones(len(bins)), (bins, np.arange(len(bins)))))
        centres = np.exp(pool @ logs / counts)
        # Spectra are costly, and smooth in the logit of H, so they are interpolated.
        knots, grid = np.linspace(-4, 4.7, 25), np.linspace(*self.limits, 389)
        shapes = np.log([self.model(1 / (1 + np.exp(-k))).spectrum(centres) for k in knots])
        shapes -= np.average(shapes, axis=1, weights=counts)[:, None]
        spline, logits = interpolate.CubicSpline(knots, shapes), np.log(grid / (1 - grid))
        slopes = spline(logits, 1) / (grid * (1 - grid))[:, None]
        scores = (np.exp(-spline(logits)) * slopes).T
        stderr = (slopes**2 @ counts) ** -0.5

        def fit(ordinates: Floats) -> tuple[Floats, Floats]:
            # The likelihood rises with H until its score crosses zero.
            score = (pool @ ordinates.T).T @ scores
            above = np.clip((score > 0).sum(axis=1), 1, len(grid) - 1)
            before, after = (score[np.arange(len(score)), i] for i in (above - 1, above))
            share = np.where(after > 0, 1, np.where(before > 0, before / (before - after), 0))
            hurst = grid[above - 1] + share * (grid[1] - grid[0])
            return hurst, np.interp(hurst, grid, stderr)

        return fit
