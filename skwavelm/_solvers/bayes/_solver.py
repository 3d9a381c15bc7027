"""Bayesian wavelet regression after Jeong, Vannucci and Ko (2013), by quadrature or by sampling.

Either way the posterior is a mixture over the cells of d, and normal-inverse-gamma in each.
Quadrature weighs the cells by their probability, and the sampler by how often it visits them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import IN_CACHE, MEMORY_BUDGET, Floats, chunks
from ..._bands._estimates import Estimates, Spread, satterthwaite
from ..._problem._blocks import Block
from ..._problem._design import Design
from .._explicit import Covariances, ExplicitSolver
from ._draws import SEGMENT, Draws, Gibbs, Schedule, independent_draws, streams
from ._model import Model, Options, Statistics
from ._white import WhiteModel

#: A likelihood that peaks this many standard errors beyond the range of d may be reported.
LEAST_OVERSHOOT = 2.3


@dataclass(frozen=True)
class Bayes(Options):
    """The method's options."""

    mcmc: bool
    schedule: Schedule

    def prepare(self, design: Design) -> "BayesSolver":
        """Tabulate the model over the lattice of d."""
        return BayesSolver(self, design)


class Posterior:
    """The posterior of a few targets, which lie along the last axis of every array.

    Attributes
    ----------
    weights, log_squares : ndarray of shape (cells, targets)
        The probability of each cell, and its log sum of squares.
    means : ndarray of shape (knots, rank, targets)
        The coordinates' means given d, counted from least squares.
    log_evidence : ndarray of shape (targets,)
    """

    def __init__(self, model: Model, statistics: Statistics, visits: NDArray[Any] | None) -> None:
        self.model, self.statistics, self.log_unit = model, statistics, statistics.log_unit
        self.log_squares, self.means = model.conditionals(statistics)
        self.weights, self.log_evidence = model.integrate(self.log_squares, self.log_unit)
        if visits is not None:
            self.weigh_by(visits)

    def weigh_by(self, visits: NDArray[Any]) -> None:
        """Take the weights from the counts of a sampler's visits, shape (targets, cells)."""
        self.weights = visits.T / visits.sum(axis=1)

    @cached_property
    def knot_weights(self) -> Floats:
        """Weights that give the posterior mean of anything smooth from its values at the knots."""
        return self.model.interpolation.T @ self.weights

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean of the coordinates, counted from least squares."""
        return np.einsum("mt,mrt->rt", self.knot_weights, self.means)

    @cached_property
    def scales(self) -> Floats:
        """The mean of σ² in each cell, times the cell's probability."""
        return self.weights * np.exp(self.log_squares) / (self.model.df - 2)

    def noise_var(self) -> Floats:
        """Return the mean of the marginal variance at the median of d, in the targets' units.

        Its mean over d hardly exists, as it grows without bound towards d = 1/2.
        """
        lattice, targets = self.model.lattice, np.arange(len(self.log_unit))
        total = lattice.over_d(self.model.marginal[:, None] * self.scales)
        weights = lattice.over_d(self.weights)
        middle = np.interp(lattice.quantile(weights, 0.5), lattice.nodes, np.arange(len(lattice)))
        below = np.minimum(middle.astype(np.intp), len(lattice) - 2)
        cells = np.array([below, below + 1])
        # A sampler may never have visited one of the two cells.
        nearness = (1 - np.abs(cells - middle)) * (weights[cells, targets] > 0)
        means = total[cells, targets] / np.maximum(weights[cells, targets], 1e-300)
        return _mean(nearness, means) / nearness.sum(axis=0)

    def shifts(self, contrasts: Floats) -> Floats:
        """Return how far each knot moves the contrasts' means, shape (knots, q, targets)."""
        ordinary = contrasts[:, : len(self.mean)]
        return ordinary @ self.means - ordinary @ self.mean


class BayesSolver(ExplicitSolver):
    """The posterior of targets with one design."""

    def __init__(self, method: Bayes, design: Design) -> None:
        self.design, self._space, self._method = design, method.space, method
        self.model = (WhiteModel if method.space.white else Model)(method, design)

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return E[θ | y] less least squares, shape (rank, targets), and the noise.

        Wy ~ N(WQθ, σ²D(d)), for the wavelet transform W and its level variances D. θ and σ² are
        integrated out exactly, and d over a lattice.
        """
        residuals, log_unit = block.residuals, block.log_unit
        statistics = self.model.reduce(block.coordinates, residuals, log_unit)
        count, mcmc, schedule = len(log_unit), self._method.mcmc, self._method.schedule
        steps, parts = [], []
        for part in self._batches(count, schedule, 1 / 4) if mcmc else self._pieces(count):
            posterior = Posterior(self.model, Statistics(*(a[part] for a in statistics)), None)
            sampled = self._sample(posterior, schedule) if mcmc else {}
            parts.append(self._estimates(posterior, sampled))
            steps.append(posterior.mean)
        return np.hstack(steps), Estimates.join(parts)

    def posteriors(
        self, estimates: Estimates, schedule: Schedule | None = None, extra: int = 0
    ) -> Iterator[tuple[slice, Posterior]]:
        """Yield the targets in pieces, with room for draws or for `extra` numbers for each."""
        parts = self._pieces(len(estimates), extra)
        if schedule is not None:
            parts = self._batches(len(estimates), schedule, self.design.transfer.shape[1] + 2)
        for part in parts:
            own = estimates[part].extra
            statistics = Statistics(*(own[name] for name in Statistics._fields))
            yield part, Posterior(self.model, statistics, own.get("visits"))

    def unit_variances(self, contrasts: Floats) -> Floats:
        """Return the contrasts' variances given d at unit scale, shape (cells, q)."""
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        variances = ((ordinary @ self.model.factor) ** 2).sum(axis=2)
        return variances + np.outer(self.model.marginal, (spikes**2).sum(axis=1))

    def is_unbounded(self, contrasts: Floats) -> NDArray[np.bool_]:
        """Tell which contrasts involve a level that non-stationary noise leaves unidentified."""
        return self.design.depends_on_level(contrasts) & (not self._method.space.is_stationary)

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return posterior standard deviations, and the df of a t with tails about as heavy."""
        variances = self.unit_variances(contrasts).T
        logs = np.log(variances / variances[:, :1])
        stderr, df = np.empty((2, len(contrasts), len(estimates)))
        room = self.model.interpolation.shape[1] * len(contrasts)
        for part, posterior in self.posteriors(estimates, extra=room):
            weights, shifts = posterior.weights, posterior.shifts(contrasts)
            between = np.einsum("mt,mqt,mqt->qt", posterior.knot_weights, shifts, shifts)
            total = variances @ posterior.scales + np.maximum(between, 0)
            stderr[:, part] = np.sqrt(total) * np.exp(posterior.log_unit)
            centred = posterior.log_squares - _mean(weights, posterior.log_squares)
            scatter = logs**2 @ weights - (logs @ weights) ** 2
            weighted = weights * centred
            scatter += 2 * logs @ weighted + _mean(weighted, centred)
            df[:, part] = satterthwaite(np.maximum(scatter, 0) + 2 / self.model.df)
        stderr[self.is_unbounded(contrasts)] = np.inf
        return Spread(stderr.T, df.T)

    def deviations(self, estimates: Estimates, contrasts: Floats) -> Floats:
        """Return the posterior standard deviations of any number of contrasts."""
        axes: Floats = np.eye(contrasts.shape[1])
        weights = contrasts
        if len(contrasts) < len(axes):
            axes, weights = contrasts, np.eye(len(contrasts))
        result = np.empty((len(estimates), len(contrasts)))
        for part, posterior, within, between, _ in self._moments(estimates, axes, weights.size):
            variances = (weights @ (within + between) * weights).sum(axis=2)
            result[part] = np.sqrt(np.maximum(variances, 0)) * np.exp(posterior.log_unit)[:, None]
        result[:, self.is_unbounded(contrasts)] = np.inf
        return result

    def draw(self, posterior: Posterior, schedule: Schedule) -> Draws:
        """Draw from the posterior; coordinates, the spike rows' too, count from their mean."""
        model, rngs = self.model, streams(schedule.seed, posterior.statistics)
        given = model, posterior.log_squares, posterior.means
        if self._method.mcmc:
            position, scale, coordinates = Gibbs(*given, schedule, rngs).draws()
        else:
            position, scale, coordinates = independent_draws(
                *given, posterior.weights, schedule, rngs
            )
        shape = schedule.n_draws, len(self.design.spike_rows), schedule.n_chains
        spikes = np.stack([rng.standard_normal(shape) for rng in rngs], axis=2)
        spikes *= np.sqrt(scale * model.marginal[position.astype(np.intp)])[:, None]
        ordinary = coordinates - posterior.mean[:, :, None]
        return Draws(position, scale, np.concatenate([ordinary, spikes], axis=1))

    def _pieces(self, count: int, extra: int = 0) -> Iterator[slice]:
        size = self.model.size_per_target
        return chunks(count, size + extra, max(IN_CACHE, min(64 * size, MEMORY_BUDGET // 8)))

    def _batches(self, count: int, schedule: Schedule, per_draw: float) -> Iterator[slice]:
        """Cut the targets into batches whose chains run together."""
        width = self.design.rank + 3
        per_chain = (3 * SEGMENT + width) * width + int(schedule.n_draws * per_draw)
        size = len(self.model.params) * width + schedule.n_chains * per_chain
        return chunks(count, size, MEMORY_BUDGET)

    def _sample(self, posterior: Posterior, schedule: Schedule) -> dict[str, NDArray[Any]]:
        """Run the chains, weigh the posterior by their visits, and return those and diagnostics."""
        model, rngs = self.model, streams(schedule.seed, posterior.statistics)
        report = Gibbs(model, posterior.log_squares, posterior.means, schedule, rngs).report()
        posterior.weigh_by(report.visits)
        return report._asdict()

    def _estimates(self, posterior: Posterior, sampled: dict[str, NDArray[Any]]) -> Estimates:
        model, nodes, twice = self.model, self.model.params[:, 0], 2 * posterior.log_unit
        params = posterior.weights.T @ model.params
        d = params[:, 0]
        overshoot = model.overshoot(posterior.log_squares)
        # A target beyond the range gets a warning of its own, with a better remedy.
        misfit = model.misfit(posterior.statistics.power.T)
        n_draws, n_burn = self._method.schedule[:2]
        extra = {
            "log_noise_var": np.log(model.marginal @ posterior.scales) + twice,
            "log_typical_var": np.log(posterior.noise_var()) + twice,
            "log_evidence": posterior.log_evidence,
            "overshoot": overshoot,
        }
        return Estimates(
            params,
            np.log(posterior.scales.sum(axis=0)) + twice,
            d + 0.5,
            np.sqrt(np.maximum(nodes**2 @ posterior.weights - d**2, 0)),
            np.where(overshoot > LEAST_OVERSHOOT, 1, misfit),
            np.full(len(d), n_burn + n_draws if sampled else 1),
            np.ones(len(d), bool),
            posterior.statistics._asdict() | extra | sampled,
        )

    def _moments(
        self, estimates: Estimates, contrasts: Floats, extra: int = 0
    ) -> Iterator[tuple[slice, Posterior, Floats, Floats, Floats]]:
        """Yield the contrasts' covariance within the cells and between them, and its slopes.

        The first two have shape (targets, q, q). The slopes are per posterior standard deviation
        of uncorrelated combinations of the noise's parameters, which have a second axis.
        """
        model = self.model
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        roots = ordinary @ model.factor
        table = roots @ roots.swapaxes(1, 2) + model.marginal[:, None, None] * (spikes @ spikes.T)
        for part, posterior in self.posteriors(estimates, extra=3 * table[0].size + extra):
            shifts = posterior.shifts(contrasts).transpose(2, 1, 0)
            between = shifts * posterior.knot_weights.T[:, None] @ shifts.swapaxes(1, 2)
            weights, axes = posterior.weights, list[Floats]()
            for nodes in model.params.T:
                centred = nodes[:, None] - nodes @ weights
                for earlier in axes:
                    centred -= earlier * _mean(weights, earlier * centred)
                axes.append(centred / np.sqrt(np.maximum(_mean(weights, centred**2), 1e-20)))
            within = np.tensordot(posterior.scales.T, table, 1)
            slopes = [np.tensordot((posterior.scales * axis).T, table, 1) for axis in axes]
            yield part, posterior, within, between, np.stack(slopes, axis=1)

    def _covariances(self, estimates: Estimates, contrasts: Floats) -> Covariances:
        """Describe the posterior as a multivariate t, for the test of several contrasts."""
        df, q = self.model.df, len(contrasts)
        value = np.empty((len(estimates), q, q))
        errors = np.empty((len(estimates), 1 + self.model.params.shape[1], q, q))
        for part, posterior, within, between, slope in self._moments(estimates, contrasts):
            scale = posterior.scales.sum(axis=0)[:, None, None]
            value[part] = (within * (df - 2) / df + between) / scale
            errors[part, 0] = value[part] * np.sqrt(2 / df)
            errors[part, 1:] = slope * (df - 2) / df / scale[:, None]
        return Covariances(value, errors)


def _mean(weights: Floats, values: Floats) -> Floats:
    return np.einsum("kt,kt->t", weights, values)
