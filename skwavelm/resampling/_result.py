"""The outcome of a permutation test."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import stats

from .._arrays import Floats
from ..inference._result import one_or_all
from ._clusters import Clusters
from ._null import Null, tie_margin
from ._statistic import Statistic


@dataclass(frozen=True, eq=False)
class PermutationResult:
    """What `permutation_test` returns.

    For a one-dimensional ``y`` the fields from `stat` to `p_fdr` are floats; otherwise they have
    one entry per target. Targets that cannot be tested get NaN, and count in no correction.
    The cluster fields are None without ``adjacency``.

    Attributes
    ----------
    kind : {"t", "F", "sum_of_squares"}
    alternative : {"two-sided", "greater", "less"}
    stat : float or ndarray
        The statistic.
    z : float or ndarray
        The statistic as a normal score, on which targets are compared and clusters are formed.
        It is calibrated for t and F under the schemes that whiten, and otherwise only nominal.
    p_value : float or ndarray
        Uncorrected, and never 0.
    p_fwe : float or ndarray
        Corrected for the family-wise error rate by the maximum statistic.
    p_fdr : float or ndarray
        `p_value` adjusted for the false discovery rate by Benjamini and Hochberg's rule.
    null_max : ndarray of shape (n_resamples,)
        The largest z over the targets in each resample: of ``abs(z)`` for a two-sided t test,
        and of ``-z`` for ``alternative="less"``.
    p_cluster : ndarray of shape (n_targets,)
        The family-wise p-value of each target's cluster; 1 outside clusters.
    cluster : ndarray of int, shape (n_targets,)
        Each target's cluster, numbered from 1 by falling mass; 0 outside clusters.
    cluster_mass : ndarray of shape (n_clusters,)
        The sum, over each cluster, of the amount by which z passes the cluster-forming threshold.
    null_cluster_mass : ndarray of shape (n_resamples,)
        The largest mass in each resample.
    """

    kind: str
    alternative: str
    stat: Any
    z: Any
    p_value: Any
    p_fwe: Any
    p_fdr: Any
    null_max: Floats = field(repr=False)
    p_cluster: Any = None
    cluster: Any = None
    cluster_mass: Any = None
    null_cluster_mass: Any = None

    def threshold(self, level: float = 0.05) -> float:
        """Return the value, on the scale of `null_max`, beyond which ``p_fwe <= level``.

        It is infinite if there are too few resamples to reach that level.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.05; got {level!r}.")
        rank = min(int(level * (len(self.null_max) + 1) + 1e-9), len(self.null_max))
        return float(np.sort(self.null_max)[-rank]) if rank else np.inf

    def __repr__(self) -> str:
        found = f"{np.size(self.stat)} targets"
        if np.ndim(self.stat) == 0:
            found = f"stat={self.stat:.3g}, p={self.p_value:.3g}"
        return f"PermutationResult({self.kind} test, {found}, {len(self.null_max)} resamples)"


def summarise(
    stat: Floats,
    score: Floats,
    null: Null,
    statistic: Statistic,
    clusters: Clusters | None,
    pool: bool,
    single: bool,
) -> PermutationResult:
    """Turn counts and maxima into p-values. The observed data count as one resample."""
    tested, evidence = ~np.isnan(score), statistic.evidence(score)
    p_value, p_fwe, p_fdr = np.full((3, len(score)), np.nan)
    p_value[tested] = (1 + null.reached[tested]) / (1 + len(null.largest) * tested.sum() ** pool)
    p_fwe[tested] = _p_values(evidence[tested], null.largest)
    p_fdr[tested] = stats.false_discovery_control(p_value[tested])
    per_target = stat, statistic.to_z(score), p_value, p_fwe, p_fdr
    by_cluster = {}
    if clusters is not None:
        members = np.flatnonzero(evidence > clusters.least_score)
        labels, mass = clusters.find(np.zeros_like(members), members, score[members])
        order, cluster = np.argsort(-mass, kind="stable"), np.zeros(len(score), np.intp)
        cluster[members] = 1 + np.argsort(order)[labels]
        p_cluster = np.r_[1, _p_values(mass[order], null.max_mass)][cluster]
        by_cluster = {
            "p_cluster": np.where(tested, p_cluster, np.nan),
            "cluster": cluster,
            "cluster_mass": mass[order],
            "null_cluster_mass": null.max_mass,
        }
    stat, z, p_value, p_fwe, p_fdr = (one_or_all(values, single) for values in per_target)
    kind, _, alternative = statistic
    null_max = statistic.to_z(null.largest)
    return PermutationResult(
        kind, alternative, stat, z, p_value, p_fwe, p_fdr, null_max, **by_cluster
    )


def _p_values(observed: Floats, null: Floats) -> Floats:
    below = np.searchsorted(np.sort(null), tie_margin(observed))
    return (1 + len(null) - below) / (1 + len(null))
