"""Contrast uncertainty for solvers that can write out each target's covariance matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import IN_CACHE, Floats, chunks
from .._bands._estimates import Estimates, Spread, satterthwaite
from .._problem._design import Design
from ..noise._space import ModelSpace


class Covariances(NamedTuple):
    """Covariance of contrasts at unit scale, and how uncertain it is.

    Attributes
    ----------
    value : ndarray of shape (targets, q, q)
    errors : ndarray of shape (targets, k, q, q)
        Its change for one standard deviation of each independent error in the noise parameters.
    """

    value: Floats
    errors: Floats


class ExplicitSolver(ABC):
    """Provides `spread` and `decorrelate` from covariance matrices, made a few at a time."""

    design: Design
    _space: ModelSpace

    @abstractmethod
    def _covariances(self, estimates: Estimates, contrasts: Floats) -> Covariances:
        """Return the covariance of the contrasts for each of these targets."""

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return the uncertainty of each contrast on its own."""
        parts = [_diagonal(*pair) for pair in self._in_pieces(estimates, contrasts)]
        spread = Spread(*map(np.vstack, zip(*parts, strict=True)))
        unbounded = np.isinf(self._space.variance(estimates.params))
        spread.stderr[np.ix_(unbounded, self.design.depends_on_level(contrasts))] = np.inf
        return spread

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        """Whiten the contrasts, along the axes in which their variance is least certain."""
        parts = []
        for own, (value, errors) in self._in_pieces(estimates, contrasts):
            whiten = np.linalg.inv(np.linalg.cholesky(value))
            standard = _sandwich(whiten[:, None], errors)
            axes = np.linalg.eigh((standard @ standard).sum(axis=1))[1]
            mixing = axes.transpose(0, 2, 1) @ whiten
            mixed = Covariances(_sandwich(mixing, value), _sandwich(mixing[:, None], errors))
            parts.append((mixing, *_diagonal(own, mixed)))
        mixing, stderr, df = map(np.concatenate, zip(*parts, strict=True))
        return mixing, Spread(stderr, df)

    def _in_pieces(
        self, estimates: Estimates, contrasts: Floats
    ) -> Iterator[tuple[Estimates, Covariances]]:
        for part in chunks(len(estimates), max(contrasts.shape) ** 2, IN_CACHE):
            yield estimates[part], self._covariances(estimates[part], contrasts)


def _sandwich(bread: Floats, filling: Floats) -> Floats:
    return bread @ filling @ bread.swapaxes(-1, -2)


def _diagonal(estimates: Estimates, covariances: Covariances) -> Spread:
    variance = np.einsum("tii->ti", covariances.value)
    relative = np.einsum("tkii->tki", covariances.errors) / variance[:, None]
    stderr = np.sqrt(variance) * np.exp(estimates.log_scale / 2)[:, None]
    return Spread(stderr, satterthwaite((relative**2).sum(axis=1)))
