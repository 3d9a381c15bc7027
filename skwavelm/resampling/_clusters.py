"""Clusters of adjacent targets beyond a threshold, in many maps at once."""

from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from .._arrays import Floats, Ints, chunks
from ._statistic import Statistic


class Clusters:
    """Finds clusters and their mass: the sum of the normal scores' excess over the threshold.

    Attributes
    ----------
    threshold : float
        The normal score whose nominal p-value is `level`.
    least_score : float
        The same threshold as a score.
    """

    def __init__(self, adjacency: Any, n_targets: int, statistic: Statistic, level: float) -> None:
        shape = adjacency.shape if sparse.issparse(adjacency) else np.shape(adjacency)
        if shape != (n_targets, n_targets):
            raise ValueError(
                f"adjacency needs a row and a column for each of the {n_targets} targets; got "
                f"shape {shape}. For a grid, use sklearn.feature_extraction.image.grid_to_graph."
            )
        linked = sparse.csr_array(adjacency) != 0
        self._graph = sparse.csr_array(sparse.triu(linked + linked.T, 1))
        self._statistic, self._n = statistic, n_targets
        both_ways = statistic.kind == "t" and statistic.alternative == "two-sided"
        self.threshold = float(-special.ndtri(level / (1 + both_ways)))
        self.least_score = self.threshold
        if statistic.kind != "t":
            self.least_score = float(np.sqrt(special.chdtri(statistic.rank, level)))

    def find(self, maps: Ints, targets: Ints, scores: Floats) -> tuple[Ints, Floats]:
        """Return the cluster of each score beyond the threshold, and the mass of each cluster.

        Scores of opposite sign, or in different maps, never join.
        """
        start = (2 * maps + (scores < 0)) * self._n
        order = np.argsort(start + targets)
        keys, edges = (start + targets)[order], [np.empty((2, 0), np.intp)]
        for part in chunks(len(keys), 1 + self._graph.nnz // self._n):
            own = order[part]
            links = self._graph[targets[own]].tocoo()
            wanted = start[own[links.row]] + links.col
            place = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
            edges.append(np.array([own[links.row], order[place]])[:, keys[place] == wanted])
        first, second = np.hstack(edges)
        graph = sparse.coo_array((np.ones(len(first)), (first, second)), (len(keys) + 1,) * 2)
        labels = csgraph.connected_components(graph, directed=False)[1][:-1]
        excess = self._statistic.evidence(self._statistic.to_z(scores)) - self.threshold
        return labels, np.bincount(labels, excess).astype(float)

    def largest(self, count: int, maps: Ints, targets: Ints, scores: Floats) -> Floats:
        """Return the largest mass in each of `count` maps; 0 where there is no cluster."""
        labels, mass = self.find(maps, targets, scores)
        largest = np.zeros(count)
        np.maximum.at(largest, maps, mass[labels])
        return largest
