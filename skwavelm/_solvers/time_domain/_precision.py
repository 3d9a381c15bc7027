"""Exact generalised least squares under an autoregression of each target's own.

With taps a and unit innovations, the inverse covariance P of a run without holes is the banded
Toeplitz matrix of the taps' lagged products c, less H H at either end, where H[i, j] = a[i+j+1]
(Gohberg and Semencul). So any product with P follows from lagged products that are formed once.
A hole gets a regressor of its own, which is the same as leaving it out; the block of P among the
holes is banded too, and the blocks of all targets are factorised as one banded matrix.
Absorbed levels are eliminated next, each on its own, as P keeps to the runs.
"""

import copy
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ..._arrays import MEMORY_BUDGET, Floats, Ints, chunks
from ...noise._durbin import error_filter
from ._batched import (
    FEW_TARGETS,
    hankel,
    inverse_root,
    product,
    take,
    toeplitz,
    transposed,
    with_width,
)
from ._padded import PaddedDesign, Products

_DIFFERENCE_STEP = 1e-6


class Vectors(NamedTuple):
    """Weights on the basis, the holes and the absorbed levels; all have first axes (targets, q)."""

    basis: Floats
    holes: Floats
    levels: Floats

    def mixed(self, mixing: Floats) -> "Vectors":
        """Combine each target's vectors by its own matrix."""
        return Vectors(*(product(mixing, weights) for weights in self))


def pieces(padded: PaddedDesign, count: int, order: int, vectors: int = 1) -> list[slice]:
    """Cut targets into pieces for which a `Precision` is small."""
    rank = padded.basis.shape[1]
    others = len(padded.holes) + len(padded.ends) * order + padded.n_levels
    size = max(rank * (rank + vectors), others * (rank + vectors + order), (order + 1) ** 2)
    return list(chunks(count, size, MEMORY_BUDGET))


class _Banded:
    """The parts of P, and the Cholesky factor of its block among the holes."""

    def __init__(self, padded: PaddedDesign, partials: Floats) -> None:
        self.order = p = partials.shape[1]
        self.taps = error_filter(partials)
        self.padded_taps = with_width(self.taps, 2 * p + 1)
        self.diagonals = np.einsum("tkj,tj->tk", hankel(self.padded_taps, p + 1), self.taps)
        self.log_det = np.zeros(len(partials))
        if len(padded.holes):
            self._factor = self._factorise(padded).T.reshape(len(partials), len(padded.holes), -1)
            self.log_det = 2 * np.log(self._factor[:, :, 0]).sum(axis=1)

    @property
    def hankel(self) -> Floats:
        return hankel(self.padded_taps[:, 1:], self.order)[:, : self.order]

    def _factorise(self, padded: PaddedDesign) -> Floats:
        gaps = padded.gaps[:, : (padded.gaps <= self.order).any(axis=0).sum()]
        band = with_width(self.diagonals, padded.lags + 2).copy().take(gaps, axis=1)
        band[:, :, 0] *= 1 + 1e-13
        corner = None
        for sign, (holes, _, depth) in zip((1, -1), padded.holes_at_ends(self.order), strict=True):
            if len(holes):
                corner = product(self.hankel, self.hankel) if corner is None else corner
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
        factor = self._factor.reshape(count * holes, -1).T
        solved = linalg.cho_solve_banded((factor, True), stacked, check_finite=False)
        return solved.T.reshape(q, count, holes).transpose(1, 0, 2)


class Precision:
    """The normal equations of the basis and the holes, for one autoregression per target.

    Attributes
    ----------
    padded : PaddedDesign
    taps : ndarray of shape (targets, order + 1)
    """

    def __init__(self, padded: PaddedDesign, partials: Floats) -> None:
        self.padded, self._partials, self._banded = padded, partials, _Banded(padded, partials)
        banded, (count, p), rank = self._banded, partials.shape, padded.basis.shape[1]
        self.taps, self._order, self._holed = banded.taps, p, bool(len(padded.holes))
        self._ends = padded.basis[padded.ends[:, :p]]
        n_ends = len(self._ends)
        table = padded.by_taps(p) if count >= FEW_TARGETS else None
        if table is None or self._holed or padded.levels is not None:
            side_by_side = self._ends.transpose(1, 0, 2).reshape(p, n_ends * rank)
            rows = hankel(np.ascontiguousarray(banded.padded_taps[:, 1:]), p)[:, :p]
            end_filtered = rows.reshape(count * p, p) @ side_by_side
        if table is None:
            tall = end_filtered.reshape(count, p * n_ends, rank)
            gram = np.tensordot(banded.diagonals, padded.inner[: p + 1], 1)
            gram -= transposed(tall) @ tall
        else:
            gram = _tabulated(table, self.taps, rank)
        with_holes: Floats = np.empty((count, rank, 0))
        if self._holed:
            with_holes = (banded.diagonals @ padded.at_holes[:, : p + 1]).transpose(1, 0, 2)
            end_terms = product(banded.hankel, end_filtered.reshape(count, p, n_ends * rank))
            self._subtract_ends(
                with_holes, end_terms.reshape(count, p, n_ends, rank).transpose(0, 3, 2, 1)
            )
            self._hole_weights = banded.solve(with_holes)
            gram -= self._hole_weights @ with_holes.transpose(0, 2, 1)
        if padded.levels is not None:
            gram -= self._absorb(end_filtered.reshape(count, p, n_ends, rank), with_holes)
        self._root = inverse_root(gram)

    def of(self, targets: slice | Ints) -> "Precision":
        """Repeat the equations for the targets that share them."""
        if isinstance(targets, slice):
            return self
        repeated = copy.copy(self)
        repeated._banded = copy.copy(self._banded)
        for part in map(vars, (repeated, repeated._banded)):
            shared = {name: a for name, a in part.items() if name != "_ends"}
            part |= {name: take(a, targets) for name, a in shared.items() if hasattr(a, "shape")}
        return repeated

    def _absorb(self, end_filtered: Floats, with_holes: Floats) -> Floats:
        """Eliminate the levels, and return what that takes off the basis's normal equations."""
        levels, banded, p = self.padded.levels, self._banded, self._order
        assert levels is not None
        filtered = product(banded.hankel, levels.ends[:, :p].T)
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
            self._subtract_ends(own, transposed(product(banded.hankel, filtered))[:, None])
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
        if (levels := self.padded.levels) is not None:
            if self._holed:
                own = own - levels.over_holes(right.holes * self._level_holes)
            basis = basis - own @ self._level_weights.transpose(0, 2, 1)
            own = own / self._level_gram
        basis = product(product(np.asfortranarray(basis), transposed(self._root)), self._root)
        return self._substitute(Vectors(basis, self._banded.solve(right.holes), own))

    def _substitute(self, x: Vectors) -> Vectors:
        """Carry the weights on the basis back to the levels, and both to the holes."""
        basis, holes, own = x
        if (levels := self.padded.levels) is not None:
            own = own - product(basis, self._level_weights)
            if self._holed:
                holes = holes - own[:, :, levels.of_hole] * self._level_holes
        if self._holed:
            holes = holes - product(basis, self._hole_weights)
        return Vectors(basis, holes, own)

    def regress(self, y: Products) -> tuple[Vectors, Floats]:
        """Return each series' coefficients, and its whitened residual sum of squares."""
        diagonals, corner = self._banded.diagonals, self._banded.hankel
        y = y.select(slice(None), self._order)
        end_terms = product(product(y.ends, corner), corner)
        flat = end_terms.reshape(len(end_terms), -1, order="F")
        basis = np.einsum("tk,tkr->tr", diagonals.astype(y.cross.dtype), y.cross)
        basis = basis - product(flat, self._ends.reshape(flat.shape[1], basis.shape[1], order="F"))
        holes = np.einsum("tk,tkh->th", diagonals, y.at_holes)[:, None]
        self._subtract_ends(holes, end_terms[:, None])
        own = np.einsum("tk,tkl->tl", diagonals, y.levels)
        if (levels := self.padded.levels) is not None:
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
            if self.padded.levels is not None:
                total += np.log(self._level_gram[:, 0]).sum(axis=1)
        return total

    def log_det_slopes(self, lags: int) -> Floats:
        """Return the slopes of log det V along the arctanh of this many partials."""
        slopes = len(self._ends) * np.arange(1, lags + 1) * with_width(self._partials, lags)
        for k in range(lags if self._holed else 0):
            moved = with_width(self._partials, max(k + 1, self._order))
            moved[:, k] += _DIFFERENCE_STEP * (1 - moved[:, k] ** 2)
            slopes[:, k] += (
                _Banded(self.padded, moved).log_det - self._banded.log_det
            ) / _DIFFERENCE_STEP
        return slopes

    def design_slopes(self, lags: int) -> Floats:
        """Return the slopes of log det Q'V⁻¹Q along this many taps."""
        padded, root = self.padded, self._root
        if padded.levels is not None:  # one more vector holds those of all the levels
            root = np.pad(root, ((0, 0), (0, 1), (0, 0)))
        holes, levels = (
            np.zeros((*root.shape[:2], n)) for n in (len(padded.holes), padded.n_levels)
        )
        if padded.levels is not None:
            levels[:, -1:] = self._level_gram**-0.5
        return self.slopes(self._substitute(Vectors(root, holes, levels)), lags)

    def slopes(self, x: Vectors, lags: int, y: Products | None = None) -> Floats:
        """Return the slopes of x'Px, summed over q, or of (y - x)'P(y - x), along taps 1 to `lags`.

        Those beyond the order are zero taps.
        """
        p, lagged, ends = self._order, self._lagged(x, lags), self._at_ends(x, lags)
        if y is not None:
            lagged += y.own - 2 * np.einsum(
                "tkr,tr->tk", y.cross, x.basis[:, 0].astype(y.cross.dtype)
            )
            lagged -= 2 * np.einsum("tkh,th->tk", y.at_holes, x.holes[:, 0])
            lagged -= 2 * np.einsum("tkl,tl->tk", y.levels, x.levels[:, 0])
            ends -= y.ends
        filtered = product(ends[:, :, :p], self._banded.hankel)
        lagged[:, 0] *= 2
        slopes = np.einsum("tjk,tk->tj", toeplitz(lagged)[:, 1:, : p + 1], self.taps, order="F")
        for k in range(p):
            slopes[:, k:] -= 2 * np.einsum("te,tej->tj", filtered[:, :, k], ends[:, :, : lags - k])
        return slopes

    def _lagged(self, x: Vectors, p: int) -> Floats:
        """Return x'T(k)x for k up to p, summed over q."""
        padded, count = self.padded, len(self.taps)
        outer = product(transposed(x.basis), x.basis)  # symmetric, so any order will do
        lagged = product(
            outer.reshape(count, -1, order="A"), padded.inner[: p + 1].reshape(p + 1, -1).T
        )
        if (levels := padded.levels) is not None:
            squares = np.einsum("tql,tql->tl", x.levels, x.levels)[:, :, None]
            pairs = np.concatenate([2 * product(transposed(x.levels), x.basis), squares], axis=2)
            lagged += pairs.reshape(count, -1) @ levels.inner[: p + 1].reshape(p + 1, -1).T
            pairs = np.einsum("tqh,tqh->th", x.levels[:, :, levels.of_hole], x.holes)
            lagged += 2 * pairs @ levels.at_holes[: p + 1].T
        if self._holed:
            mixed = product(transposed(x.basis), x.holes).transpose(1, 0, 2)
            lagged += 2 * (mixed @ padded.at_holes[:, : p + 1].transpose(0, 2, 1)).sum(axis=0)
            for d, gaps in enumerate(padded.gaps[:, : p + 1].T):
                if len(near := np.flatnonzero(gaps <= p)):
                    last = len(gaps) - d
                    pairs = np.einsum("tqh,tqh->th", x.holes[:, :, :last], x.holes[:, :, d:])
                    lagged += pairs[:, near] @ np.eye(p + 1)[gaps[near]] * (2 if d else 1)
        return lagged

    def _at_ends(self, x: Vectors, p: int) -> Floats:
        """Return the values of x from each end inwards, shape (targets, q × ends, p)."""
        (count, q, rank), n_ends = x.basis.shape, len(self._ends)
        ends = self.padded.basis[self.padded.ends[:, :p]]
        values = product(x.basis, ends.reshape(n_ends * p, rank, order="F").T)
        values = values.reshape(count, q, n_ends, p, order="F")
        if (levels := self.padded.levels) is not None:
            values += x.levels[:, :, levels.of_end, None] * levels.ends[:, :p]
        for holes, end, depth in self.padded.holes_at_ends(p):
            values[:, :, end, depth] += x.holes[:, :, holes]
        return values.reshape(count, q * n_ends, p, order="F")

    def _subtract_ends(self, at_holes: Floats, at_ends: Floats) -> None:
        """Subtract from the holes what lies on them in an array (targets, q, ends, order)."""
        for holes, end, depth in self.padded.holes_at_ends(self._order):
            at_holes[:, :, holes] -= at_ends[:, :, end, depth]


def _tabulated(table: Floats, taps: Floats, rank: int) -> Floats:
    """Return Q'PQ without the holes, from `PaddedDesign.by_taps`."""
    pairs = np.empty((taps.shape[1] * (taps.shape[1] + 1) // 2, len(taps)))
    for m, tap in enumerate(taps.T):
        np.multiply(tap, taps.T[: m + 1], out=pairs[m * (m + 1) // 2 :][: m + 1])
    later, earlier = np.maximum(*np.indices((rank, rank))), np.minimum(*np.indices((rank, rank)))
    return (table.T @ pairs)[later * (later + 1) // 2 + earlier].T
