"""The t, F and sum-of-squares statistics, all as functions of a few partial correlations."""

from typing import NamedTuple

import numpy as np

from .. import _tails
from .._arrays import Floats, unit_rows
from .._problem._design import Design


class Hypothesis(NamedTuple):
    """A contrast in one design, as orthonormal series in the span of the regressors.

    Attributes
    ----------
    directions : ndarray of shape (rows, rank)
        What the contrast tests. The rest of the design's span is nuisance.
    weights : ndarray of shape (rank,)
        The eigenvalues of the correlation between the least-squares estimates of the contrast's
        rows. The sum of their squared t statistics weights the directions by these.
    lengths : ndarray
        The least-squares standard error of each row, for noise of unit variance.
    """

    directions: Floats
    weights: Floats
    lengths: Floats


def find_hypothesis(design: Design, contrasts: Floats) -> Hypothesis | None:
    """Return None if the design does not determine the contrasts of its outputs."""
    rows = contrasts @ design.transfer
    if not (design.estimable(contrasts).all() and rows.any(axis=1).all()):
        return None
    unit, lengths = unit_rows(rows)
    if np.abs(unit[:, design.rank :]).max(initial=0) > 1e-10:
        return None  # it involves a spike column, whose one row cannot be permuted
    _, singular, right = np.linalg.svd(unit[:, : design.rank], full_matrices=False)
    rank = int((singular > 1e-10 * singular[0]).sum())
    axes = unit[:, : design.rank] if len(unit) == 1 else right[:rank]
    return Hypothesis(design.basis @ axes.T, singular[:rank] ** 2, lengths)


class Statistic(NamedTuple):
    """Turns partial correlations into *scores*, which are alike whatever the degrees of freedom.

    With R² the sum of the squared correlations, a squared score is Bartlett's approximately
    chi-squared ``-(df + rank / 2 - 1) log(1 - R²)``. It rises with t², F and S. The score of a t
    test has the sign of t.
    """

    kind: str
    rank: int
    alternative: str

    def odds(self, correlations: Floats, weights: Floats | None) -> Floats:
        """Return t², rank × F or S, over the df. The shape is (rank, ..., targets)."""
        squares = np.square(correlations)
        total = squares.sum(axis=0) if self.rank > 1 else squares[0]
        explained = total if weights is None else np.einsum("q...t,qt->...t", squares, weights)
        return explained / np.maximum(1 - total, np.finfo(total.dtype).eps)

    def score(self, odds: Floats, signs: Floats, df: int) -> Floats:
        """Return the scores, overwriting `odds`."""
        score = np.log1p(odds, out=odds)
        score *= df + self.rank / 2 - 1
        np.sqrt(score, out=score)
        return np.copysign(score, signs, out=score) if self.kind == "t" else score

    def evidence(self, score: Floats) -> Floats:
        """Turn scores, or normal scores, so that large values speak against the null hypothesis."""
        if self.kind != "t" or self.alternative == "greater":
            return score
        return -score if self.alternative == "less" else np.abs(score)

    def to_z(self, score: Floats) -> Floats:
        """Return the normal score with the same nominal upper tail."""
        score = score.astype(float)
        if self.kind == "t":
            return score
        return _tails.f_to_z(score**2 / self.rank, self.rank, np.full(score.shape, np.inf))
