"""Draws from the posterior: independent ones, and the Gibbs sampler with its diagnostics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from .._arrays import Floats, chunks, column_squares
from ._bayes_model import Model, Statistics

_SEGMENT = 50  # iterations between fetching random numbers, and between tuning the proposal
_BEST_ACCEPTANCE = 0.44


class Schedule(NamedTuple):
    """How much to draw, per chain, and from which seed."""

    n_draws: int
    n_burn: int
    n_chains: int
    seed: int


class Draws(NamedTuple):
    """Draws of shape (draws, targets, chains); `coordinates` has the rank as a second axis.

    `position` is d as a place on the lattice, and `scale` is σ².
    """

    position: Floats
    scale: Floats
    coordinates: Floats


def streams(seed: int, statistics: Statistics) -> list[np.random.Generator]:
    """Give each target a generator that depends on the seed and on that target alone.

    A target is known by the shares of its bands, rounded well above the error of arithmetic.
    One stream for all would do for each target, but would tie their draws together.
    """
    shares = statistics.power / statistics.power.sum(axis=1, keepdims=True)
    marks = np.rint(shares * 2**20).astype(int).tolist()
    return [np.random.Generator(np.random.SFC64([seed, *mark])) for mark in marks]


def independent_draws(
    model: Model,
    log_squares: Floats,
    means: Floats,
    weights: Floats,
    schedule: Schedule,
    rngs: list[np.random.Generator],
) -> Draws:
    """Draw d from its marginal posterior, then σ² given d, then the coordinates given both."""
    shape, rank = (schedule.n_draws, schedule.n_chains), means.shape[1]
    cell = np.stack(
        [rng.choice(len(p), shape, p=p) for rng, p in zip(rngs, weights.T, strict=True)], axis=1
    )
    within = np.stack([rng.random(shape) for rng in rngs], axis=1)
    chi_square = np.stack([rng.chisquare(model.df, shape) for rng in rngs], axis=1)
    normal = np.stack([rng.standard_normal((*shape, rank)) for rng in rngs], axis=1)
    target = np.arange(len(rngs))[:, None]
    scale = np.exp(log_squares[cell, target]) / chi_square
    normal *= np.sqrt(scale)[..., None]
    coordinates = np.tensordot(model.bands.interpolation, means, 1)[cell, :, target]
    for part in chunks(len(cell), cell[0].size * rank**2):
        coordinates[part] += np.einsum("...ij,...j->...i", model.factor[cell[part]], normal[part])
    return Draws(cell + within, scale, np.moveaxis(coordinates, -1, 1))


class Gibbs:
    """Chains that draw θ, then σ², and then propose a new d; all targets and chains in step.

    The proposal keeps the noise's typical wavelet variance fixed in place of σ². For ARFIMA the
    two are nearly the same, and for fGn this undoes their strong dependence. So the chains work
    with that variance, τ².
    """

    def __init__(
        self,
        model: Model,
        log_squares: Floats,
        means: Floats,
        schedule: Schedule,
        rngs: list[np.random.Generator],
    ) -> None:
        self._model, self._schedule, self._rngs = model, schedule, rngs
        self._cells, self._rank, chains = len(model.lattice), means.shape[1], schedule.n_chains
        factor = model.factor * np.exp(-model.log_size / 2)[:, None, None]
        self._factor = factor.transpose(1, 2, 0).copy()
        self._inverse = np.linalg.inv(factor).transpose(1, 2, 0).copy()
        log_weight = model.log_weight + model.df / 2 * model.log_size
        self._log_weight = log_weight - np.linalg.slogdet(factor)[1]
        # Tables with an entry for each target and cell; a chain reads at its offset plus its cell.
        self._squares = np.exp(log_squares.T + model.log_size).ravel()
        self._means = (means.transpose(1, 2, 0) @ model.bands.interpolation.T).reshape(
            self._rank, len(self._squares)
        )
        self._offset = np.repeat(np.arange(len(rngs)) * self._cells, chains)
        self._step = np.full(len(self._offset), 2.4 * model.step)

        # The first chain starts at the maximum likelihood, the others scattered about it.
        scatter = np.array([rng.standard_normal(chains) for rng in rngs]) * (np.arange(chains) > 0)
        start = model.most_likely(log_squares)[:, None] + 0.5 + 2 * model.step * scatter
        self._position = np.clip(start, 0.5, self._cells - 0.5).ravel()
        self._tau2 = self._squares[self._offset + self._position.astype(np.intp)] / model.df

    def run(self) -> tuple[Draws, Floats]:
        """Return the draws after the burn-in, and each target's share of accepted proposals."""
        n_draws, n_burn, chains, _ = self._schedule
        trace = np.empty((max(n_draws, _SEGMENT), 2 + self._rank, len(self._offset)))
        for number, part in enumerate(chunks(n_burn, 1, _SEGMENT)):
            length = part.stop - part.start
            rate = self._advance(trace[:length]).reshape(-1, chains).mean(axis=1) / length
            gain = 3 * length / _SEGMENT / np.sqrt(1 + number)
            self._step *= np.repeat(np.exp(gain * (rate - _BEST_ACCEPTANCE)), chains)
            np.minimum(self._step, self._cells, out=self._step)
        accepted = np.sum([self._advance(trace[part]) for part in chunks(n_draws, 1, _SEGMENT)], 0)
        trace = trace[:n_draws].reshape(n_draws, 2 + self._rank, -1, chains)
        draws = Draws(trace[:, 0], trace[:, 1], trace[:, 2:])
        return draws, accepted.reshape(-1, chains).mean(axis=1) / n_draws

    def _advance(self, trace: Floats) -> Floats:
        """Fill the trace with one iteration per row; return each chain's count of moves."""
        position, tau2, top = self._position, self._tau2, self._cells
        cell = position.astype(np.intp)
        moves = np.empty((len(trace), len(cell)), bool)
        for row, moved, (normal, length, chi_square, jump, slack) in zip(
            trace, moves, self._random_numbers(), strict=False
        ):
            index = self._offset + cell
            theta = _product(self._factor, cell, normal, out=row[2:])
            theta *= np.sqrt(tau2)
            theta += self._means.take(index, axis=1, mode="clip")
            squares = self._squares.take(index, mode="clip") + tau2 * length
            tau2 = np.divide(squares, chi_square, out=row[1])

            proposal = top - np.abs(top - np.abs(position + jump))  # reflected at both ends
            new = proposal.astype(np.intp)
            index = self._offset + new
            away = theta - self._means.take(index, axis=1, mode="clip")
            rise = column_squares(_product(self._inverse, new, away))
            rise += self._squares.take(index, mode="clip") - squares
            odds = self._log_weight.take(new, mode="clip") - self._log_weight.take(cell)
            np.less(rise, 2 * tau2 * (odds + slack), out=moved)
            row[0] = position = np.where(moved, proposal, position)
            cell = position.astype(np.intp)
        self._position, self._tau2 = position, tau2.copy()
        trace[:, 1] *= np.exp(-self._model.log_size).take(trace[:, 0].astype(np.intp))
        return moves.sum(axis=0)

    def _random_numbers(self) -> Iterator[tuple[Floats, ...]]:
        """Return all that a segment needs, by iteration, each target's from its own stream."""
        count, chains = len(self._rngs), self._schedule.n_chains
        numbers = np.empty((count, self._rank + 3, _SEGMENT, chains))
        for rng, own in zip(self._rngs, numbers, strict=True):
            rng.standard_normal(out=own[:-2])
            rng.standard_gamma((self._model.df + self._rank) / 2, out=own[-2])
            rng.standard_exponential(out=own[-1])
        numbers = numbers.transpose(2, 1, 0, 3).reshape(_SEGMENT, self._rank + 3, -1)
        normal = numbers[:, :-3]
        jump = np.clip(numbers[:, -3] * self._step, -self._cells, self._cells)
        length = np.einsum("sic,sic->sc", normal, normal)
        return zip(normal, length, 2 * numbers[:, -2], jump, numbers[:, -1], strict=True)


def _product(table: Floats, cell: Floats, vectors: Floats, out: Floats | None = None) -> Floats:
    """Multiply each chain's vector by the matrix of its cell."""
    return np.einsum("ijc,jc->ic", table.take(cell, axis=2, mode="clip"), vectors, out=out)


def split_rhat(draws: Floats) -> Floats:
    """Return the potential scale reduction over half chains; draws first and chains last."""
    within, pooled = _variances(_halves(draws))[1:]
    return np.sqrt(pooled / np.maximum(within, 1e-300))


def effective_size(draws: Floats) -> Floats:
    """Return the effective number of draws for the mean, by Geyer's initial monotone sequence.

    `draws` has shape (draws, targets, chains).
    """
    halves = _halves(draws)
    means, within, pooled = _variances(halves)
    length = halves.shape[1]
    centred = np.moveaxis((halves - means[:, None]).astype(np.float32), 1, -1)
    lags = 2 * max(length // 4, 1)
    circle = fft.next_fast_len(length + lags, real=True)
    spectra = fft.rfft(centred, circle)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=(0, 2))
    covariance = fft.irfft(power, circle)[:, :lags] / length
    correlation = 1 - (within[:, None] - covariance) / np.maximum(pooled, 1e-300)[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = np.maximum(2 * np.maximum(pairs, 0).sum(axis=1) - 1, 1)
    return 2 * length * draws.shape[-1] / time


def _halves(draws: Floats) -> Floats:
    length = len(draws) // 2
    return draws[: 2 * length].reshape(2, length, *draws.shape[1:])


def _variances(halves: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the half chains' means, the variance within them, and the pooled variance."""
    length, means = halves.shape[1], halves.mean(axis=1)
    squares = np.maximum(np.einsum("hs...,hs...->h...", halves, halves) - length * means**2, 0)
    within = squares.mean(axis=(0, -1)) / (length - 1)
    return means, within, within * (length - 1) / length + means.var(axis=(0, -1), ddof=1)
