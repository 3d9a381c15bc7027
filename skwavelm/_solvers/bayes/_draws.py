"""Draws from the posterior: independent ones, and the Gibbs sampler with its diagnostics."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._arrays import IN_CACHE, Floats, Ints, chunks, column_squares
from ...noise._lags import cross_power
from ._model import Model, Statistics

SEGMENT = 100  # iterations between fetching random numbers, and between tuning the proposal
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


class ChainDiagnostics(NamedTuple):
    """What a fit keeps of the chains, one row per target."""

    visits: Ints
    acceptance_rate: Floats
    rhat: Floats
    ess: Floats


def streams(seed: int, statistics: Statistics) -> list[np.random.Generator]:
    """Give each target a generator that depends on the seed and on that target alone.

    One stream for all would do for each target, but would tie their draws together.
    """
    marks = statistics.marks.tolist()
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
    at_cells = model.cells.from_knots(means.reshape(len(means), -1))
    coordinates = at_cells.reshape(len(at_cells), *means.shape[1:])[cell, :, target]
    for part in chunks(len(cell), cell[0].size * rank**2):
        coordinates[part] += np.einsum("...ij,...j->...i", model.factor[cell[part]], normal[part])
    return Draws(cell + within, scale, np.moveaxis(coordinates, -1, 1))


class Gibbs:
    """Chains that draw θ, then σ², and then propose a new d; all targets and chains in step.

    The proposal keeps the noise's typical wavelet variance fixed in place of σ². For ARFIMA the
    two are nearly the same, and for fGn this undoes their strong dependence. So the chains work
    with that variance, τ². The more a prior pins σ² down, the closer τ² is taken to σ² itself.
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
        log_size = model.log_size * model.data_share
        factor = model.factor * np.exp(-log_size / 2)[:, None, None]
        self._to_scale = np.exp(-log_size)
        self._factor = factor.transpose(1, 2, 0).copy()
        self._inverse = np.linalg.inv(factor).transpose(1, 2, 0).copy()
        log_weight = model.log_weight + model.df / 2 * log_size
        self._deviance = 2 * (np.linalg.slogdet(factor)[1] - log_weight)
        # Tables with an entry for each target and cell; a chain reads at its offset plus its cell.
        self._squares = np.exp(log_squares.T + log_size).ravel()
        self._means = (means.transpose(1, 2, 0) @ model.bands.interpolation.T).reshape(
            self._rank, len(self._squares)
        )
        self._offset = np.repeat(np.arange(len(rngs)) * self._cells, chains)
        self._step = np.full(len(self._offset), 2.4 * model.step)
        self._by_target = np.empty((len(rngs), self._rank + 3, SEGMENT, chains))
        self._by_step = np.empty((SEGMENT, self._rank + 3, len(rngs), chains))

        # The first chain starts at the maximum likelihood, the others scattered about it.
        scatter = np.array([rng.standard_normal(chains) for rng in rngs]) * (np.arange(chains) > 0)
        start = model.most_likely(log_squares)[:, None] + 0.5 + 2 * model.step * scatter
        self._position = np.clip(start, 0.5, self._cells - 0.5).ravel()
        self._tau2 = self._squares[self._offset + self._position.astype(np.intp)] / model.df

    def draws(self) -> Draws:
        """Return every draw after the burn-in."""
        n_draws, _, chains, _ = self._schedule
        trace = np.empty((n_draws, 2 + self._rank, len(self._offset)))
        for part, segment, _ in self._segments():
            trace[part] = segment
        shaped = trace.reshape(n_draws, 2 + self._rank, -1, chains)
        return Draws(shaped[:, 0], shaped[:, 1], shaped[:, 2:])

    def report(self) -> ChainDiagnostics:
        """Run the same chains, but keep only their visits and diagnostics."""
        n_draws, _, chains, _ = self._schedule
        half, count = n_draws // 2, len(self._rngs)
        cells = np.empty((n_draws, count * chains), np.min_scalar_type(self._cells))
        sums, squares = np.zeros((2, 2, 2 + self._rank, count * chains))
        accepted = np.zeros(count * chains)
        for part, segment, moves in self._segments():
            cells[part] = segment[:, 0]
            accepted += moves
            ends = np.maximum([half - part.start, 2 * half - part.start], 0)
            for which, own in enumerate(np.split(segment, ends)[:2]):
                sums[which] += own.sum(axis=0)
                squares[which] += np.einsum("spc,spc->pc", own, own)
        shape = 2, 2 + self._rank, count, chains
        within, pooled = _variances(sums.reshape(shape), squares.reshape(shape), half)
        visits, ess = _count_visits(cells.reshape(n_draws, count, chains), self._cells)
        rate = accepted.reshape(count, chains).mean(axis=1) / n_draws
        return ChainDiagnostics(visits, rate, np.sqrt((pooled / within).max(axis=0)), ess)

    def _segments(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Tune the proposal in the burn-in, then yield draws (soon overwritten) and moves."""
        n_draws, n_burn, chains, _ = self._schedule
        trace = np.empty((SEGMENT, 2 + self._rank, len(self._offset)))
        for number, part in enumerate(chunks(n_burn, 1, SEGMENT)):
            length = part.stop - part.start
            rate = self._advance(trace[:length]).reshape(-1, chains).mean(axis=1) / length
            gain = 3 * length / SEGMENT / np.sqrt(1 + number)
            self._step *= np.repeat(np.exp(gain * (rate - _BEST_ACCEPTANCE)), chains)
            np.minimum(self._step, self._cells, out=self._step)
        for part in chunks(n_draws, 1, SEGMENT):
            segment = trace[: part.stop - part.start]
            yield part, segment, self._advance(segment)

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
            tau2 = squares / chi_square

            proposal = top - np.abs(top - np.abs(position + jump))  # reflected at both ends
            new = proposal.astype(np.intp)
            index = self._offset + new
            away = theta - self._means.take(index, axis=1, mode="clip")
            rise = column_squares(_product(self._inverse, new, away))
            rise += self._squares.take(index, mode="clip") - squares
            room = self._deviance.take(cell, mode="clip") - self._deviance.take(new, mode="clip")
            np.less(rise, tau2 * (room + slack), out=moved)  # slack is -2 log(uniform)
            row[0] = position = np.where(moved, proposal, position)
            cell = position.astype(np.intp)
            np.multiply(tau2, self._to_scale.take(cell, mode="clip"), out=row[1])
        self._position, self._tau2 = position, tau2
        return moves.sum(axis=0)

    def _random_numbers(self) -> Iterator[tuple[Floats, ...]]:
        """Return all that a segment needs, by iteration, each target's from its own stream."""
        shape = (self._model.df + self._rank) / 2
        for rng, own in zip(self._rngs, self._by_target, strict=True):
            rng.standard_normal(out=own[:-2])
            rng.standard_gamma(shape, out=own[-2])
            rng.standard_exponential(out=own[-1])
        self._by_step[:] = self._by_target.transpose(2, 1, 0, 3)
        numbers = self._by_step.reshape(SEGMENT, self._rank + 3, -1)
        normal, (jump, chi_square, slack) = numbers[:, :-3], numbers[:, -3:].swapaxes(0, 1)
        jump *= self._step
        np.clip(jump, -self._cells, self._cells, out=jump)
        numbers[:, -2:] *= 2
        length = np.einsum("sic,sic->sc", normal, normal)
        return zip(normal, length, chi_square, jump, slack, strict=True)


def _product(table: Floats, cell: Ints, vectors: Floats, out: Floats | None = None) -> Floats:
    """Multiply each chain's vector by the matrix of its cell."""
    return np.einsum("ijc,jc->ic", table.take(cell, axis=2, mode="clip"), vectors, out=out)


def _count_visits(trace: Ints, cells: int) -> tuple[Ints, Floats]:
    """Return each target's visits to the cells, and their effective number."""
    length, count, chains = trace.shape
    visits, ess = np.empty((count, cells), np.min_scalar_type(length * chains)), np.empty(count)
    for part in chunks(count, length * chains, IN_CACHE):
        own = trace[:, part].transpose(1, 2, 0).copy()
        ess[part] = effective_size(own)
        places = own + cells * np.arange(len(own))[:, None, None]
        visits[part] = np.bincount(places.ravel(), minlength=cells * len(own)).reshape(-1, cells)
    return visits, ess


def effective_size(draws: Floats | Ints) -> Floats:
    """Return the effective number of draws, by Geyer's initial monotone sequence on half chains.

    `draws` has shape (targets, chains, draws).
    """
    length = draws.shape[2] // 2
    halves = np.stack([draws[:, :, :length], draws[:, :, length : 2 * length]], dtype=float)
    sums = halves.sum(axis=3)
    within, pooled = _variances(sums, np.einsum("htcs,htcs->htc", halves, halves), length)
    halves -= sums[..., None] / length
    lags = 2 * max(length // 4, 1)
    circle = fft.next_fast_len(length + lags, real=True)
    spectra = fft.rfft(halves.astype(np.float32), circle)
    power = cross_power(spectra, spectra).mean(axis=(0, 2))
    covariance = fft.irfft(power, circle)[:, :lags] / length
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    time = np.maximum(2 * np.maximum(pairs, 0).sum(axis=1) - 1, 1)
    return 2 * length * draws.shape[1] / time


def _variances(sums: Floats, squares: Floats, length: int) -> tuple[Floats, Floats]:
    """Return the variance within half chains and the pooled one; halves first, chains last."""
    means = sums / length
    within = np.maximum((squares - sums * means).mean(axis=(0, -1)) / (length - 1), 1e-280)
    return within, within * (length - 1) / length + means.var(axis=(0, -1), ddof=1)
