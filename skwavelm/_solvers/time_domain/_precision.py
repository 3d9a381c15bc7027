"""Exact generalised least squares under an autoregression of each target's own.

With taps a and unit innovations, the inverse covariance P of a run without holes is the banded
Toeplitz matrix of the taps' lagged products c, less H H at either end, where H[i, j] = a[i+j+1]
(Gohberg and Semencul). So any product with P follows from lagged products that are formed once.
A hole gets a regressor of its own, which is the same as leaving it out; the block of P among the
holes is banded too, and the blocks of all targets are factorised as one banded matrix.
Absorbed levels are eliminated next, each on its own, as P keeps to the runs.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from ..._arrays import Floats, chunks
from ...noise._durbin import error_filter
from ._padded import PaddedDesign, Products, lagged_products
from ._partials import with_width

_DIFFERENCE_STEP = 1e-6


class Vectors(NamedTuple):
    """Weights on the basis, the holes and the absorbed levels; all have first axes (targets, q)."""

    basis: Floats
    holes: Floats
    levels: Floats

    def mixed(self, mixing: Floats) -> "Vectors":
        """Combine each target's vectors by its own matrix."""
        return Vectors(*(mixing @ weights for weights in self))


def pieces(padded: PaddedDesign, count: int, order: int, vectors: int = 1) -> list[slice]:
    """Cut targets into pieces for which a `Precision` is small."""
    width = padded.basis.shape[1] + len(padded.holes) + len(padded.ends) * order + padded.n_levels
    return list(chunks(count, width * (padded.basis.shape[1] + vectors + order) + 1))


class _Banded:
    """The parts of P, and the Cholesky factor of its block among the holes."""

    def __init__(self, padded: PaddedDesign, partials: Floats) -> None:
        self.order = p = partials.shape[1]
        self.taps = error_filter(partials)
        self.diagonals = lagged_products(np.ascontiguousarray(self.taps.T), p)
        tail = with_width(self.taps[:, 1:], 2 * p)
        self.hankel = np.ascontiguousarray(sliding_window_view(tail, p, axis=1)[:, :p])
        self.log_det = np.zeros(len(partials))
        if len(padded.holes):
            self._factor = self._factorise(padded)
            self.log_det = 2 * np.log(self._factor[0]).reshape(len(partials), -1).sum(axis=1)

    def _factorise(self, padded: PaddedDesign) -> Floats:
        gaps = padded.gaps[:, : (padded.gaps <= self.order).any(axis=0).sum()]
        band = with_width(self.diagonals, padded.lags + 2).take(gaps, axis=1)
        band[:, :, 0] *= 1 + 1e-13
        corner = None
        for sign, (holes, _, depth) in zip((1, -1), padded.holes_at_ends(self.order), strict=True):
            if len(holes):
                corner = self.hankel @ self.hankel if corner is None else corner
                other = depth[:, None] + sign * gaps[holes]
                i, d = np.nonzero((other >= 0) & (other < self.order))
                band[:, holes[i], d] -= corner[:, depth[i], other[i, d]]
        stacked = band.reshape(-1, gaps.shape[1]).T
        return linalg.cholesky_banded(stacked, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, values: Floats) -> Floats:
        """Divide an array of shape (targets, q, holes) by the block among the holes."""
        if not values.size:
            return values
        count, q, holes = values.shape
        stacked = values.transpose(1, 0, 2).reshape(q, -1).T
        solved = linalg.cho_solve_banded((self._factor, True), stacked, check_finite=False)
        return solved.T.reshape(q, count, holes).transpose(1, 0, 2)


class Precision:
    """The normal equations of the basis and the holes, for one autoregression per target.

    Attributes
    ----------
    taps : ndarray of shape (targets, order + 1)
    """

    def __init__(self, padded: PaddedDesign, partials: Floats) -> None:
        self._padded, self._partials, self._banded = padded, partials, _Banded(padded, partials)
        banded, (count, p), rank = self._banded, partials.shape, padded.basis.shape[1]
        self.taps, self._order, self._holed = banded.taps, p, bool(len(padded.holes))
        self._inner = padded.inner[: p + 1].reshape(p + 1, rank**2)
        self._ends = padded.basis[padded.ends[:, :p]]
        n_ends = len(self._ends)
        side_by_side = self._ends.transpose(1, 0, 2).reshape(p, n_ends * rank)
        end_filtered = banded.hankel.reshape(count * p, p) @ side_by_side
        tall = end_filtered.reshape(count, p * n_ends, rank)
        gram = (banded.diagonals @ self._inner).reshape(count, rank, rank)
        gram -= np.ascontiguousarray(tall.transpose(0, 2, 1)) @ tall
        with_holes: Floats = np.empty((count, rank, 0))
        if self._holed:
            with_holes = (banded.diagonals @ padded.at_holes[:, : p + 1]).transpose(1, 0, 2)
            end_terms = banded.hankel @ end_filtered.reshape(count, p, n_ends * rank)
            self._subtract_ends(
                with_holes, end_terms.reshape(count, p, n_ends, rank).transpose(0, 3, 2, 1)
            )
            self._hole_weights = banded.solve(with_holes)
            gram -= self._hole_weights @ with_holes.transpose(0, 2, 1)
        if padded.levels is not None:
            gram -= self._absorb(end_filtered.reshape(count, p, n_ends, rank), with_holes)
        self._root = inverse_root(gram)

    def _absorb(self, end_filtered: Floats, with_holes: Floats) -> Floats:
        """Eliminate the levels, and return what that takes off the basis's normal equations."""
        levels, banded, p = self._padded.levels, self._banded, self._order
        assert levels is not None
        filtered = banded.hankel @ levels.ends[:, :p].T
        at_ends = np.concatenate(
            [
                np.einsum("tpe,tper->tre", filtered, end_filtered),
                np.einsum("tpe,tpe->te", filtered, filtered)[:, None],
            ],
            axis=1,
        )
        cross: Floats = np.tensordot(banded.diagonals, levels.inner[: p + 1], 1).transpose(0, 2, 1)
        cross = cross - levels.over_ends(at_ends)
        if self._holed:
            own = (banded.diagonals @ levels.at_holes[: p + 1])[:, None]
            self._subtract_ends(own, (banded.hankel @ filtered).transpose(0, 2, 1)[:, None])
            self._level_holes = banded.solve(own)
            cross -= levels.over_holes(
                self._level_holes * np.concatenate([with_holes, own], axis=1)
            )
        self._level_gram = np.maximum(cross[:, -1:], 1e-14 * banded.diagonals[:, :1, None])
        self._level_weights = cross[:, :-1] / self._level_gram
        return self._level_weights @ cross[:, :-1].transpose(0, 2, 1)

    def solve(self, right: Vectors) -> Vectors:
        """Solve the normal equations for q right-hand sides."""
        basis, own = right.basis, right.levels
        if self._holed:
            basis = basis - right.holes @ self._hole_weights.transpose(0, 2, 1)
        if (levels := self._padded.levels) is not None:
            if self._holed:
                own = own - levels.over_holes(right.holes * self._level_holes)
            basis = basis - own @ self._level_weights.transpose(0, 2, 1)
            own = own / self._level_gram
        basis = basis @ self._root.transpose(0, 2, 1) @ self._root
        return self._substitute(Vectors(basis, self._banded.solve(right.holes), own))

    def _substitute(self, x: Vectors) -> Vectors:
        """Carry the weights on the basis back to the levels, and both to the holes."""
        basis, holes, own = x
        if (levels := self._padded.levels) is not None:
            own = own - basis @ self._level_weights
            if self._holed:
                holes = holes - own[:, :, levels.of_hole] * self._level_holes
        return Vectors(basis, holes - basis @ self._hole_weights if self._holed else holes, own)

    def regress(self, y: Products) -> tuple[Vectors, Floats]:
        """Return each series' coefficients, and its whitened residual sum of squares."""
        diagonals, hankel = self._banded.diagonals, self._banded.hankel
        end_terms = y.ends @ hankel @ hankel
        flat = end_terms.reshape(len(end_terms), -1)
        basis = np.einsum("tk,tkr->tr", diagonals, y.cross)
        basis -= flat @ self._ends.reshape(flat.shape[1], basis.shape[1])
        holes = np.einsum("tk,tkh->th", diagonals, y.at_holes)[:, None]
        self._subtract_ends(holes, end_terms[:, None])
        own = np.einsum("tk,tkl->tl", diagonals, y.levels)
        if (levels := self._padded.levels) is not None:
            own -= levels.over_ends(
                np.einsum("tep,ep->te", end_terms, levels.ends[:, : self._order])
            )
        right = Vectors(basis[:, None], holes, own[:, None])
        fitted = self.solve(right)
        total = np.einsum("tk,tk->t", diagonals, y.own)
        squares = total - np.einsum("tep,tep->t", end_terms, y.ends)
        for weights, products in zip(fitted, right, strict=True):
            squares -= np.einsum("tqi,tqi->t", weights, products)
        return fitted, np.maximum(squares, 1e-14 * diagonals[:, 0] * y.own[:, 0])

    def log_det(self, restricted: bool) -> Floats:
        """Return log det V at the observed rows; if `restricted`, plus log det Q'V⁻¹Q."""
        lags = np.arange(1, self._order + 1)
        total = self._banded.log_det - np.log1p(-(self._partials**2)) @ lags * (len(self._ends) / 2)
        if restricted:
            total -= 2 * np.log(np.einsum("tii->ti", self._root)).sum(axis=1)
            if self._padded.levels is not None:
                total += np.log(self._level_gram[:, 0]).sum(axis=1)
        return total

    def log_det_slopes(self) -> Floats:
        """Return the slopes of log det V along the arctanh of each partial autocorrelation."""
        slopes = len(self._ends) * np.arange(1, self._order + 1) * self._partials
        for k in range(self._order if self._holed else 0):
            moved = self._partials.copy()
            moved[:, k] += _DIFFERENCE_STEP * (1 - moved[:, k] ** 2)
            slopes[:, k] += (
                _Banded(self._padded, moved).log_det - self._banded.log_det
            ) / _DIFFERENCE_STEP
        return slopes

    def design_slopes(self) -> Floats:
        """Return the slopes of log det Q'V⁻¹Q along the taps."""
        padded, root = self._padded, self._root
        if padded.levels is not None:  # one more vector holds those of all the levels
            root = np.pad(root, ((0, 0), (0, 1), (0, 0)))
        holes, levels = (
            np.zeros((*root.shape[:2], n)) for n in (len(padded.holes), padded.n_levels)
        )
        if padded.levels is not None:
            levels[:, -1:] = self._level_gram**-0.5
        return self.slopes(self._substitute(Vectors(root, holes, levels)))

    def slopes(self, x: Vectors, y: Products | None = None) -> Floats:
        """Return the slopes along taps 1 to p of x'Px, summed over q; or of (y - x)'P(y - x)."""
        p, count = self._order, len(self.taps)
        lagged, ends = self._lagged(x), self._at_ends(x)
        if y is not None:
            lagged += y.own - 2 * np.einsum("tkr,tr->tk", y.cross, x.basis[:, 0])
            lagged -= 2 * np.einsum("tkh,th->tk", y.at_holes, x.holes[:, 0])
            lagged -= 2 * np.einsum("tkl,tl->tk", y.levels, x.levels[:, 0])
            ends -= y.ends
        corner = (ends @ self._banded.hankel).transpose(0, 2, 1) @ ends
        corner = np.ascontiguousarray(corner.transpose(1, 2, 0))
        taps, lagged = np.ascontiguousarray(self.taps.T), np.ascontiguousarray(lagged.T)
        slopes = np.zeros((p + 1, count))
        for k in range(p + 1):
            slopes[: p + 1 - k] += lagged[k] * taps[k:]
            slopes[k:] += lagged[k] * taps[: p + 1 - k]
            if k < p:
                slopes[k + 1 :] -= 2 * corner[k, : p - k]
        return slopes[1:].T

    def _lagged(self, x: Vectors) -> Floats:
        """Return x'T(k)x, summed over q."""
        padded, p, count = self._padded, self._order, len(self.taps)
        transposed = np.ascontiguousarray(x.basis.transpose(0, 2, 1))
        outer = transposed * x.basis if x.basis.shape[1] == 1 else transposed @ x.basis
        lagged = outer.reshape(count, -1) @ self._inner.T
        if (levels := padded.levels) is not None:
            squares = np.einsum("tql,tql->tl", x.levels, x.levels)[:, :, None]
            pairs = np.concatenate([2 * x.levels.transpose(0, 2, 1) @ x.basis, squares], axis=2)
            lagged += pairs.reshape(count, -1) @ levels.inner[: p + 1].reshape(p + 1, -1).T
            pairs = np.einsum("tqh,tqh->th", x.levels[:, :, levels.of_hole], x.holes)
            lagged += 2 * pairs @ levels.at_holes[: p + 1].T
        if self._holed:
            mixed = (transposed @ x.holes).transpose(1, 0, 2)
            lagged += 2 * (mixed @ padded.at_holes[:, : p + 1].transpose(0, 2, 1)).sum(axis=0)
            for d, gaps in enumerate(padded.gaps[:, : p + 1].T):
                if len(near := np.flatnonzero(gaps <= p)):
                    last = len(gaps) - d
                    pairs = np.einsum("tqh,tqh->th", x.holes[:, :, :last], x.holes[:, :, d:])
                    lagged += pairs[:, near] @ np.eye(p + 1)[gaps[near]] * (2 if d else 1)
        return lagged

    def _at_ends(self, x: Vectors) -> Floats:
        """Return the values of x from each end inwards, shape (targets, q × ends, order)."""
        (count, q, rank), (n_ends, p, _) = x.basis.shape, self._ends.shape
        values = x.basis.reshape(count * q, rank) @ self._ends.reshape(n_ends * p, rank).T
        values = values.reshape(count, q, n_ends, p)
        if (levels := self._padded.levels) is not None:
            values += x.levels[:, :, levels.of_end, None] * levels.ends[:, :p]
        for holes, end, depth in self._padded.holes_at_ends(p):
            values[:, :, end, depth] += x.holes[:, :, holes]
        return values.reshape(count, q * n_ends, p)

    def _subtract_ends(self, at_holes: Floats, at_ends: Floats) -> None:
        """Subtract from the holes what lies on them in an array (targets, q, ends, order)."""
        for holes, end, depth in self._padded.holes_at_ends(self._order):
            at_holes[:, :, holes] -= at_ends[:, :, end, depth]


def inverse_root(matrices: Floats) -> Floats:
    """Return the inverse Cholesky factors of a stack; for small ones, quicker than LAPACK."""
    stack = np.ascontiguousarray(matrices.transpose(1, 2, 0))
    root = np.zeros(stack.shape)
    for j, row in enumerate(stack):
        along = np.einsum("ikt,kt->it", root[:j, :j], row[:j])
        left = row[j] - np.einsum("it,it->t", along, along)
        root[j, j] = 1 / np.sqrt(np.maximum(left, 1e-14 * np.abs(row[j]) + 1e-150))
        root[j, :j] = np.einsum("it,ikt->kt", -root[j, j] * along, root[:j, :j])
    return np.ascontiguousarray(root.transpose(2, 0, 1))
