"""P-values that allow for testing every voxel."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, stats

from .._arrays import Floats, Ints, RandomState, chunks, column_squares
from .._storage import reduce_to_record
from ..exceptions import DataWarning, NoiseModelWarning
from ..inference import ContrastResult
from ..resampling import permutation_test
from ._combine import Tests, independent_rows, mixing_matrices, null_effects
from ._contrasts import Contrast
from ._run import RunFit

_METHODS = "fdr", "bonferroni", "max", "cluster"


class Thresholded(NamedTuple):
    """The maps that `FirstLevelModel.threshold_contrast` returns."""

    z_score: Any
    p_adjusted: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_to_record(self)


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
        p = self._uncorrected(result)
        tested = ~np.isnan(p)
        if self.method == "fdr":
            p[tested] = stats.false_discovery_control(p[tested])
            return p
        return np.minimum(p * tested.sum(), 1)

    def _uncorrected(self, result: ContrastResult) -> Floats:
        both = self.two_sided and result.kind == "t"
        return 2 * stats.norm.sf(np.abs(result.z)) if both else result.p_value.copy()

    def permute(
        self,
        runs: list[RunFit],
        contrast: Contrast,
        tests: Tests,
        elements: Ints,
        random_state: RandomState,
    ) -> Floats:
        """Return family-wise p-values from one permutation test of all runs that are used."""
        used = [runs[index] for term in contrast.terms for index in term]
        scan, estimator = used[0].scan, used[0].estimator
        adjacency = None
        if self.method == "cluster":
            adjacency = scan.adjacency(np.isin(np.arange(scan.size), elements))
        lengths = [len(run.kept) for run in used]
        X, series, weights = _stack(used, tests, elements)
        precision = np.concatenate([run.weights for run in used])
        with warnings.catch_warnings():  # the fit has said all this already
            warnings.simplefilter("ignore", NoiseModelWarning)
            warnings.simplefilter("ignore", DataWarning)
            found = permutation_test(
                X,
                series,
                weights if contrast.joint else weights[0],
                n_resamples=self.n_resamples,
                noise=getattr(estimator, "noise", "auto"),
                pool_noise=getattr(estimator, "pool", False),
                sample_weight=None if (precision == 1).all() else precision,
                alternative="two-sided" if self.two_sided or contrast.joint else "greater",
                adjacency=adjacency,
                cluster_level=self.cluster_level,
                time=np.concatenate([run.time for run in used]),
                runs=np.repeat(np.arange(len(used)), lengths),
                fit_intercept=False,
                drift=estimator.drift,
                missing="gap",
                random_state=random_state,
                n_jobs=estimator.n_jobs,
                verbose=estimator.verbose,
            )
        return found.p_fwe if adjacency is None else found.p_cluster


class Uncorrected(Correction):
    """No allowance at all, which only `generate_report` offers, as nilearn's does."""

    def __post_init__(self) -> None:
        if not 0 <= self.alpha <= 1:
            raise ValueError(f"alpha must lie between 0 and 1, such as 0.001; got {self.alpha!r}.")

    def adjust(self, result: ContrastResult) -> Floats:
        """Return the p-values as they are."""
        return self._uncorrected(result)


def _stack(runs: list[RunFit], terms: Tests, elements: Ints) -> tuple[Floats, Floats, Floats]:
    """Return the design, the series and the contrast of one regression for all runs.

    The runs of a term share its effect and nothing else. Each series is divided by its own noise
    level, and each run's tested columns by the typical level, so a noisy run counts for less. That
    would make equal effects in different terms unequal, so what the null hypothesis allows of
    them is taken out first.
    """
    lengths = [len(run.kept) for run in runs]
    series = np.empty((sum(lengths), len(elements)), np.float32)
    parts = zip(runs, np.split(series, np.cumsum(lengths)[:-1]), strict=True)
    allowed = null_effects(terms) if len(terms) > 1 else []
    tested, nuisance = [], []
    for number, tests in enumerate(terms):
        independent, columns = independent_rows(tests[0].rows), []
        for test in tests:
            run, part = next(parts)
            effect, others = _split(run.design.to_numpy(), test.rows[independent])
            part[:] = run.series(elements)
            level = _equalise(part, run, (effect, allowed[number]) if allowed else None)
            columns.append(effect / level)
            nuisance.append(others)
        tested.append(np.vstack(columns))
    X = np.hstack([linalg.block_diag(*tested), linalg.block_diag(*nuisance)])
    weights = np.hstack(mixing_matrices(terms))
    return X, series, np.pad(weights, ((0, 0), (0, X.shape[1] - weights.shape[1])))


def _equalise(series: Floats, run: RunFit, known: tuple[Floats, Floats] | None) -> float:
    """Scale to residual increments of unit size, in place, and return the median divisor.

    Increments are nearly independent of a slow effect. Series without a noise model become holes.
    `known` is some columns and each voxel's coefficients for them, which are subtracted.
    """
    basis, level = run.basis(), np.empty(series.shape[1])
    root = np.sqrt(np.minimum(run.weights[1:], run.weights[:-1]))[:, None]
    for part in chunks(series.shape[1], len(series)):
        residuals = series[:, part] - basis @ (basis.T @ series[:, part])
        level[part] = np.sqrt(column_squares(root * np.diff(residuals, axis=0)) / len(series))
        if known:
            series[:, part] -= known[0] @ known[1][part].T
    series /= np.where(run.modelled, level, np.nan)
    return float(np.median(level[run.modelled]))


def _split(design: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """Rewrite a design as columns whose coefficients are the contrast, and the rest of its span."""
    used = rows.any(axis=0)
    own, rows = design[:, used], rows[:, used]
    return own @ linalg.pinv(rows), np.hstack([own @ linalg.null_space(rows), design[:, ~used]])
