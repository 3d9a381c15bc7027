"""P-values that allow for testing every voxel."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats

from .._arrays import Floats, Ints, RandomState, chunks, column_squares
from ..exceptions import NoiseModelWarning
from ..inference import ContrastResult
from ..resampling import permutation_test
from ._combine import independent_rows
from ._contrasts import Contrast
from ._run import Run

_METHODS = "fdr", "bonferroni", "max", "cluster"


class Thresholded(NamedTuple):
    """The maps that `FirstLevelModel.threshold_contrast` returns."""

    z_score: Any
    p_adjusted: Any


@dataclass(frozen=True)
class Correction:
    """A way to allow for many tests, with the options of `threshold_contrast`."""

    method: str
    alpha: float
    two_sided: bool
    n_resamples: int
    cluster_level: float

    def __post_init__(self) -> None:
        if self.method not in _METHODS:
            raise ValueError(f"method must be one of {', '.join(_METHODS)}; got {self.method!r}.")
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, such as 0.05; got {self.alpha!r}.")
        if self.resamples and self.alpha * (self.n_resamples + 1) < 1:
            raise ValueError(
                f"With {self.n_resamples} resamples no p-value can reach {self.alpha:g}. Use at "
                f"least {np.ceil(1 / self.alpha):.0f}."
            )

    @property
    def resamples(self) -> bool:
        """Whether the method needs the series."""
        return self.method in ("max", "cluster")

    def adjust(self, result: ContrastResult) -> Floats:
        """Return Benjamini–Hochberg or Bonferroni p-values. NaN is no test, and is not counted."""
        both = self.two_sided and result.kind == "t"
        p = 2 * stats.norm.sf(np.abs(result.z)) if both else result.p_value.copy()
        tested = ~np.isnan(p)
        if self.method == "fdr":
            p[tested] = stats.false_discovery_control(p[tested])
            return p
        return np.minimum(p * tested.sum(), 1)

    def permute(
        self, runs: list[Run], contrast: Contrast, elements: Ints, random_state: RandomState
    ) -> Floats:
        """Return family-wise p-values from one permutation test of all runs that have the contrast.

        The runs share the tested effect and nothing else. Each series is divided by its own noise
        level, and each run's tested columns by the typical level, so a noisy run counts for less.
        """
        used = [runs[index] for index in contrast.rows]
        scan, estimator = used[0].scan, used[0].estimator
        adjacency = None
        if self.method == "cluster":
            adjacency = scan.adjacency(np.isin(np.arange(scan.size), elements))
        lengths = [len(run.kept) for run in used]
        series = np.empty((sum(lengths), len(elements)), np.float32)
        independent = independent_rows(next(iter(contrast.rows.values())))
        tested, nuisance = [], []
        parts = np.split(series, np.cumsum(lengths)[:-1])
        for run, rows, part in zip(used, contrast.rows.values(), parts, strict=True):
            part[:] = run.series(elements)
            level = _equalise(part, run)
            effect, others = _split(run.design.to_numpy(), rows[independent])
            tested.append(effect / level)
            nuisance.append(others)
        X = np.hstack([np.vstack(tested), linalg.block_diag(*nuisance)])
        weights = np.eye(len(independent), X.shape[1])
        with warnings.catch_warnings():  # the fit has said all this already
            warnings.simplefilter("ignore", NoiseModelWarning)
            warnings.filterwarnings("ignore", ".* have too few rows left after holes")
            found = permutation_test(
                X,
                series,
                weights if contrast.joint else weights[0],
                n_resamples=self.n_resamples,
                noise=getattr(estimator, "noise", "auto"),
                alternative="two-sided" if self.two_sided or contrast.joint else "greater",
                adjacency=adjacency,
                cluster_level=self.cluster_level,
                time=np.concatenate([run.kept for run in used]),
                runs=np.repeat(np.arange(len(used)), lengths),
                fit_intercept=False,
                drift=estimator.drift,
                missing="gap",
                random_state=random_state,
                n_jobs=estimator.n_jobs,
                verbose=estimator.verbose,
            )
        return found.p_fwe if adjacency is None else found.p_cluster


def _equalise(series: Floats, run: Run) -> float:
    """Scale to residual increments of unit size, in place, and return the median divisor.

    Increments are nearly independent of a slow effect. Series without a noise model become holes.
    """
    basis, level = run.basis(), np.empty(series.shape[1])
    for part in chunks(series.shape[1], len(series)):
        residuals = series[:, part] - basis @ (basis.T @ series[:, part])
        level[part] = np.sqrt(column_squares(np.diff(residuals, axis=0)) / len(series))
    series /= np.where(run.modelled, level, np.nan)
    return float(np.median(level[run.modelled]))


def _split(design: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Rewrite a design as columns whose coefficients are the contrast, and the rest of its span."""
    used = rows.any(axis=0)
    own, rows = design[:, used], rows[:, used]
    return own @ linalg.pinv(rows), np.hstack([own @ linalg.null_space(rows), design[:, ~used]])
