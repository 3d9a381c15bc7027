"""Haar wavelets that follow the gaps between rows, and what a noise model predicts for them."""

import numpy as np
from scipy import sparse

from .._arrays import Floats, Ints
from .._problem._pairs import LagTable
from .._problem._timeline import Timeline

_EMPTY_BAND = 1e-6
#: The runs' means are listed after all octaves.
_MEANS = 100


class _Tree:
    """One run, split again and again at a long gap near the middle.

    Wavelet g compares the weighted means on the two sides of gap g, within the stretch that this
    gap splits. The last one is the run's mean. So a long gap enters few wavelets, and these stay
    nearly uncorrelated, as those of a transform by row number would not.
    """

    def __init__(self, places: Floats, weights: Floats) -> None:
        n = len(places)
        gaps, middles = np.diff(places), (places[1:] + places[:-1]) / 2
        self.depth, self.parent = np.zeros(n, np.intp), np.full(n, n - 1)
        #: Each wavelet's value in the parent's wavelet, and its own two values multiplied.
        self.inherited, self.product = np.zeros(n), np.zeros(n)
        #: Its variance under a random walk, and under white noise.
        self.walk, self.white = np.ones(n), np.empty(n)
        root, total = np.sqrt(weights), weights.sum()
        self.white[-1], self.product[-1] = weights @ weights / total, 1 / total
        starts, values = np.zeros(n, np.intp), [root / np.sqrt(total)] * n
        pending = [(0, n, n - 1, total**-0.5)] * (n > 1)
        while pending:
            start, stop, parent, value = pending.pop()
            inside = slice(start, stop - 1)
            balance = (middles[inside] - places[start]) * (places[stop - 1] - middles[inside])
            score = gaps[inside] * balance
            gap = start + int((score >= (1 - 1e-6) * score.max()).argmax())  # ties go one way
            left, right = weights[start : gap + 1].sum(), weights[gap + 1 : stop].sum()
            up, down = np.sqrt([right / left, left / right] / (left + right))
            levels = np.repeat([up, -down], [gap + 1 - start, stop - gap - 1])
            taps = weights[start:stop] * levels
            starts[gap], values[gap] = start, root[start:stop] * levels
            self.walk[gap], self.white[gap] = np.cumsum(taps[:-1]) ** 2 @ gaps[inside], taps @ taps
            self.depth[gap], self.parent[gap] = self.depth[parent] + 1, parent
            self.inherited[gap], self.product[gap] = value, -up * down
            sides = (start, gap + 1, gap, up), (gap + 1, stop, gap, -down)
            pending += [side for side in sides if side[1] - side[0] > 1]
        lengths = np.array([len(row) for row in values])
        edges = np.r_[0, np.cumsum(lengths)]
        columns = np.arange(edges[-1]) + np.repeat(starts - edges[:-1], lengths)
        self.matrix = sparse.csr_matrix((np.concatenate(values), columns, edges), (n, n))

    def keys(self) -> Ints:
        """Sort the wavelets by octave, and by how much known errors have weighed them down."""
        octave = np.floor(np.log2(self.walk / self.white) / 2 + 0.3)
        octave[-1] = _MEANS + np.log2(len(octave)) // 2
        faint = np.clip(np.floor(-np.log2(self.white) / 2 - 0.1), 0, 3)
        return (4 * octave + faint).astype(np.intp)

    def shared(self, labels: Ints, n_bands: int) -> Floats:
        """Return each band's projection at two rows, by the gap that first parts them."""
        above = np.zeros((len(labels), n_bands))
        for depth in range(1, self.depth.max() + 1):
            nodes = np.flatnonzero(self.depth == depth)
            above[nodes] = above[self.parent[nodes]]
            above[nodes, labels[self.parent[nodes]]] += self.inherited[nodes] ** 2
        above[np.arange(len(labels)), labels] += self.product
        return above

    def parting(self, rows: slice, later: slice) -> Ints:
        """Return the gap that first parts each pair of rows; anything for the wrong order."""
        n, gaps = len(self.depth), np.arange(later.start - 1, later.stop - 1)
        before = gaps < np.arange(rows.start, rows.stop)[:, None]
        return np.minimum.accumulate(np.where(before, n * n, n * self.depth[gaps] + gaps), 1) % n


class TreeBands:
    """Bands of such wavelets, pooled across runs, for the residuals from some regressors.

    With known errors, rows are first weighted, so that a bad one does not swamp its bands.

    Attributes
    ----------
    counts : ndarray of shape (bands,)
        The degrees of freedom of the bands that the regressors do not use up.
    octaves : ndarray of shape (bands,)
        Counted from the finest; -1 for the runs' means.
    lag_sums, errors : ndarray of shapes (bands, lags) and (bands,)
        Their expected residual power is ``lag_sums @ gamma + errors``.
    """

    def __init__(self, timeline: Timeline, table: LagTable, regressors: Floats) -> None:
        n, places = len(timeline), timeline.places
        error_var = np.zeros(n) if timeline.error_var is None else timeline.error_var[:, 0]
        typical = np.median(error_var[error_var > 0]) if error_var.any() else 1
        weights = np.maximum(1 / (1 + error_var / typical), 1e-30)
        self._root = np.sqrt(weights)[:, None]
        self._basis = basis = np.linalg.qr(self._root * regressors)[0]
        trees = [_Tree(places[run.rows], weights[run.rows]) for run in timeline.runs]
        self._matrix = sparse.block_diag([tree.matrix for tree in trees], format="csr")
        keys = np.concatenate([tree.keys() for tree in trees])
        keys, self._labels = np.unique(keys, return_inverse=True)
        members = np.equal.outer(np.arange(self._labels.max() + 1), self._labels)
        coefficients, n_bands = self._matrix @ basis, len(members)
        grams = [coefficients[inside].T @ coefficients[inside] for inside in members]

        # With P a band's projection, (I - QQ') P (I - QQ') is P plus the symmetric part of Q U',
        # where U = Q Q'PQ - 2 PQ.
        sums, diagonal = np.zeros((n_bands, table.size)), (self._matrix.power(2).T @ members.T).T
        for run, tree in zip(timeline.runs, trees, strict=True):
            own, root = basis[run.rows], self._root[run.rows]
            partner = np.stack(
                [
                    own @ gram - 2 * tree.matrix.T @ (inside[:, None] * coefficients[run.rows])
                    for gram, inside in zip(grams, members[:, run.rows], strict=True)
                ]
            )
            diagonal[:, run.rows] += np.einsum("bik,ik->bi", partner, own)
            shared = 2 * tree.shared(self._labels[run.rows], n_bands)
            products = _Products(tree, shared, weights[run.rows], root * own, root * partner)
            sums += table.sums(places[run.rows], products, n_bands)
        sums[:, 0] = diagonal @ weights
        errors, counts = diagonal @ (weights * error_var), diagonal.sum(axis=1)

        self._kept = kept = counts > _EMPTY_BAND
        self.counts, self.lag_sums, self.errors = counts[kept], sums[kept], errors[kept]
        self._members = members[kept].astype(float)
        self.octaves = np.where(keys < 4 * _MEANS, keys // 4 - keys[0] // 4, -1)[kept]

    def power(self, residuals: Floats) -> Floats:
        """Return the sum of squared coefficients, shape (targets, bands)."""
        weighted = self._root * residuals
        weighted -= self._basis @ (self._basis.T @ weighted)
        return (self._members @ (self._matrix @ weighted) ** 2).T

    def weigh(self, gamma: Floats, error_share: float, columns: Floats) -> Floats:
        """Multiply by about the inverse of the covariance plus this much of the known errors."""
        kept = (self.lag_sums @ gamma + error_share * self.errors) / self.counts
        variances = np.full(len(self._kept), kept.max())  # any value serves for a used-up band
        variances[self._kept] = np.maximum(kept, 1e-15 * kept.max())
        variances = variances[self._labels, None]
        return self._root * (self._matrix.T @ (self._matrix @ (self._root * columns) / variances))


class _Products:
    """The entries of 2 P + Q U' + U Q', for the pairs of rows of one run."""

    def __init__(
        self, tree: _Tree, shared: Floats, weights: Floats, basis: Floats, partner: Floats
    ) -> None:
        self._tree, self._shared, self._weights = tree, shared, weights
        self._basis, self._weighted = basis, (weights != 1).any()
        self._by_column = partner.transpose(2, 1, 0).copy()
        self._by_row = partner.transpose(1, 2, 0).copy()

    def __call__(self, rows: slice, later: slice) -> Floats:
        total = self._shared.take(self._tree.parting(rows, later), axis=0)
        if self._weighted:
            total *= np.outer(self._weights[rows], self._weights[later])[:, :, None]
        columns = self._by_column[:, later].reshape(self._basis.shape[1], total[0].size)
        for row, own in enumerate(total, rows.start):  # a row at a time stays in the cache
            own += self._basis[later] @ self._by_row[row]
            own += (self._basis[row] @ columns).reshape(own.shape)
        return total
