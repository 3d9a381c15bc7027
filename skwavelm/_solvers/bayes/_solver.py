"""Bayesian wavelet regression after Jeong, Vannucci and Ko (2013), by quadrature or by sampling.

Either way the posterior is a mixture over the cells of d, and normal-inverse-gamma in each.
Quadrature weighs the cells by their probability, and the sampler by how often it visits them.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._arrays import IN_CACHE, MEMORY_BUDGET, Floats, Ints, chunks, like
from ..._bands._estimates import Estimates, Spread, satterthwaite
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._problem._stored import as_slice
from ..._threads import in_threads
from .._explicit import Covariances, ExplicitSolver
from ._cells import SMOOTH_CELLS, Cells
from ._draws import SEGMENT, Draws, Gibbs, Schedule, independent_draws, streams
from ._mixture import weighted_sum
from ._model import Model, Options, Statistics
from ._posterior import Posterior
from ._white import WhiteModel

#: A likelihood that peaks this many standard errors beyond the range of d may be reported.
LEAST_OVERSHOOT = 2.3
#: Single precision errs in a log probability by at most about 1e-7 of the rows times the rank.
_MOST_IN_SINGLE = 50_000

Rows: TypeAlias = slice | Ints
#: Takes some rows of the estimates, and their posterior.
Work: TypeAlias = Callable[[Rows, Posterior], None]


@dataclass(frozen=True)
class Bayes(Options):
    """The method's options."""

    mcmc: bool
    schedule: Schedule
    #: Whether there are enough targets for single precision to be worth its digits.
    single: bool = field(default=False, kw_only=True)

    def prepare(self, design: Design) -> "BayesSolver":
        """Tabulate the model over the lattice of d."""
        return BayesSolver(self, design)


class BayesSolver(ExplicitSolver):
    """The posterior of targets with one design."""

    def __init__(self, method: Bayes, design: Design) -> None:
        self.design, self._space, self._method = design, method.space, method
        self.model = (WhiteModel if method.space.white else Model)(method, design)
        # Steep spectra and priors that are at odds with the data would cost too many digits.
        mild = method.space.is_stationary and not len(method.priors.root)
        mild &= self.model.df * (design.rank + 4) <= _MOST_IN_SINGLE
        self._dtype = np.float32 if method.single and mild and not method.mcmc else float
        self.block_scale = 0.55 if self._dtype is np.float32 else 1  # to bound the memory

    def fit(self, block: Block) -> tuple[Floats, Estimates]:
        """Return E[θ | y] less least squares, shape (rank, targets), and the noise.

        Wy ~ N(WQθ, σ²D(d)), for the wavelet transform W and its level variances D. θ and σ² are
        integrated out exactly, and d over a lattice.
        """
        model, mcmc, schedule = self.model, self._method.mcmc, self._method.schedule
        statistics = model.reduce(block.coordinates, block.residuals, block.log_unit)
        if not mcmc:
            statistics = statistics.rescaled(self._dtype)
        count, steps, parts = len(block.targets), [], []
        pieces = self._pieces(count, model.cells)
        for part in self._batches(count, schedule, 1 / 4) if mcmc else pieces:
            posterior = Posterior(model, model.cells, Statistics._make(a[part] for a in statistics))
            sampled = self._sample(posterior, schedule) if mcmc else {}
            parts.append(self._estimates(posterior, sampled))
            steps.append(posterior.mean)
        step, estimates = np.hstack(steps), Estimates.join(parts)
        # Rounded statistics would not give the same chains again.
        estimates.extra |= statistics._asdict() if mcmc else model.pack(statistics, step)
        # A target beyond the range gets a warning of its own, with a better remedy.
        inside = estimates.extra["overshoot"] <= LEAST_OVERSHOOT
        estimates.misfit[inside] = model.misfit(statistics.power.T.astype(float))[inside]
        return step * np.exp(statistics.log_unit - block.log_unit), estimates

    def for_each(self, work: Work, estimates: Estimates, extra: int = 0, thin: bool = True) -> None:
        """Call `work` in threads on pieces of the targets, with room for `extra` numbers each.

        With `thin`, a posterior that is smooth in d has only some of the cells, and any may be in
        single precision.
        """
        model, dtype = self.model, self._dtype if thin else float
        widths = model.lattice.width_at(estimates.params[:, 0])
        smooth = (estimates.hurst_stderr > SMOOTH_CELLS * widths) & (thin and not self._method.mcmc)
        pieces = [
            (as_slice(members[part]), cells)
            for cells, members in (
                (model.fewer_cells, np.flatnonzero(smooth)),
                (model.cells, np.flatnonzero(~smooth)),
            )
            for part in self._pieces(len(members), cells, extra + 4 * len(cells.rows))
        ]

        def on_piece(piece: tuple[Rows, Cells]) -> None:
            part, cells = piece
            work(part, self.posterior_of(estimates[part], cells, dtype))

        list(in_threads(on_piece, pieces))

    def posteriors(
        self, estimates: Estimates, schedule: Schedule
    ) -> Iterator[tuple[slice, Posterior]]:
        """Yield the targets in pieces, with room for their draws."""
        for part in self._batches(len(estimates), schedule, self.design.transfer.shape[1] + 2):
            yield part, self.posterior_of(estimates[part], self.model.cells)

    def posterior_of(self, estimates: Estimates, cells: Cells, dtype: type = float) -> Posterior:
        """Work out the posterior of a few targets again."""
        posterior = Posterior(self.model, cells, self.model.unpack(estimates.extra, dtype))
        if "visits" in estimates.extra:
            posterior.weigh_by(estimates.extra["visits"])
        return posterior

    def unit_variances(self, contrasts: Floats) -> Floats:
        """Return the contrasts' variances given d at unit scale, shape (cells, q)."""
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        variances = ((ordinary @ self.model.factor) ** 2).sum(axis=2)
        return variances + np.outer(self.model.marginal, (spikes**2).sum(axis=1))

    def is_unbounded(self, contrasts: Floats) -> NDArray[np.bool_]:
        """Tell which contrasts involve a level that non-stationary noise leaves unidentified."""
        return self.design.depends_on_level(contrasts) & (not self._method.space.is_stationary)

    def spread(self, estimates: Estimates, contrasts: Floats, also: Work | None = None) -> Spread:
        """Return posterior standard deviations, and the df of a t with tails about as heavy.

        `also` is shown the posteriors, which take longer to work out than to read.
        """
        variances = self.unit_variances(contrasts).T
        all_logs = np.log(variances / variances[:, :1])
        stderr, df = np.empty((2, len(contrasts), len(estimates)))

        def fill(part: Rows, posterior: Posterior) -> None:
            weights, rows = posterior.weights, posterior.cells.rows
            logs, shifts = all_logs[:, rows], posterior.shifts(contrasts)
            between = np.einsum("mt,mqt,mqt->qt", posterior.knot_weights, shifts, shifts)
            total = variances[:, rows] @ posterior.scales + np.maximum(between, 0)
            stderr[:, part] = np.sqrt(total) * np.exp(posterior.log_unit)
            scatter = logs**2 @ weights - (logs @ weights) ** 2
            weighted = weights * posterior.excess
            scatter += 2 * logs @ weighted + weighted_sum(weighted, posterior.excess)
            df[:, part] = satterthwaite(np.maximum(scatter, 0) + 2 / self.model.df)
            if also is not None:
                also(part, posterior)

        self.for_each(fill, estimates, len(self.model.to_means) * len(contrasts))
        stderr[self.is_unbounded(contrasts)] = np.inf
        return Spread(stderr.T, df.T)

    def deviations(self, estimates: Estimates, contrasts: Floats) -> Floats:
        """Return the posterior standard deviations of any number of contrasts."""
        axes: Floats = np.eye(contrasts.shape[1])
        weights = contrasts
        if len(contrasts) < len(axes):
            axes, weights = contrasts, np.eye(len(contrasts))
        result = np.empty((len(estimates), len(contrasts)))

        def fill(part: Rows, posterior: Posterior, within: Floats, between: Floats) -> None:
            variances = (weights @ (within + between) * weights).sum(axis=2)
            result[part] = np.sqrt(np.maximum(variances, 0)) * np.exp(posterior.log_unit)[:, None]

        self._with_moments(fill, estimates, axes, weights.size)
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

    def _pieces(self, count: int, cells: Cells, extra: int = 0) -> Iterator[slice]:
        size = len(cells.rows) + len(self.model.to_means) * self.design.rank
        room = 2 * IN_CACHE * 8 // np.dtype(self._dtype).itemsize
        return chunks(count, size + extra, max(room, min(64 * size, MEMORY_BUDGET // 8)))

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
        weights = posterior.weights
        params = (weights.T @ like(model.params, weights)).astype(float)
        d = params[:, 0]
        n_draws, n_burn = self._method.schedule[:2]
        extra = {
            "log_noise_var": np.log(like(model.marginal, weights) @ posterior.scales) + twice,
            "log_typical_var": np.log(posterior.noise_var()) + twice,
            "log_evidence": posterior.log_evidence,
            "overshoot": model.overshoot(posterior.log_squares).astype(float),
        }
        return Estimates(
            params,
            np.log(posterior.scales.sum(axis=0)) + twice,
            d + 0.5,
            np.sqrt(np.maximum(like(nodes**2, weights) @ weights - d**2, 0)),
            np.ones(len(d)),
            np.full(len(d), n_burn + n_draws if sampled else 1),
            np.ones(len(d), bool),
            extra | sampled,
        )

    def _with_moments(
        self,
        work: Callable[[Rows, Posterior, Floats, Floats], None],
        estimates: Estimates,
        contrasts: Floats,
        extra: int = 0,
    ) -> None:
        """Give `work` the contrasts' covariance within the cells and between them, by target."""
        table = self._unit_covariances(contrasts)

        def on_piece(part: Rows, posterior: Posterior) -> None:
            shifts = posterior.shifts(contrasts).transpose(2, 1, 0)
            between = shifts * posterior.knot_weights.T[:, None] @ shifts.swapaxes(1, 2)
            within = np.tensordot(posterior.scales.T, table, 1)
            work(part, posterior, within, between)

        self.for_each(on_piece, estimates, 3 * table[0].size + extra, thin=False)

    def _unit_covariances(self, contrasts: Floats) -> Floats:
        """Return the contrasts' covariance given d at unit scale, shape (cells, q, q)."""
        ordinary, spikes = np.split(contrasts, [self.design.rank], axis=1)
        roots, marginal = ordinary @ self.model.factor, self.model.marginal[:, None, None]
        return roots @ roots.swapaxes(1, 2) + marginal * (spikes @ spikes.T)

    def _covariances(self, estimates: Estimates, contrasts: Floats) -> Covariances:
        """Describe the posterior as a multivariate t, for the test of several contrasts.

        The errors are per posterior standard deviation of the scale, and of uncorrelated
        combinations of the noise's parameters.
        """
        df, q, table = self.model.df, len(contrasts), self._unit_covariances(contrasts)
        value = np.empty((len(estimates), q, q))
        errors = np.empty((len(estimates), 1 + self.model.params.shape[1], q, q))

        def fill(part: Rows, posterior: Posterior, within: Floats, between: Floats) -> None:
            weights, scale = posterior.weights, posterior.scales.sum(axis=0)[:, None, None]
            value[part] = (within * (df - 2) / df + between) / scale
            errors[part, 0] = value[part] * np.sqrt(2 / df)
            axes: list[Floats] = []
            for nodes in self.model.params.T:
                centred = nodes[:, None] - nodes @ weights
                for earlier in axes:
                    centred -= earlier * weighted_sum(weights, earlier * centred)
                axes.append(centred / np.sqrt(np.maximum(weighted_sum(weights, centred**2), 1e-20)))
                slope = np.tensordot((posterior.scales * axes[-1]).T, table, 1)
                errors[part, len(axes)] = slope * (df - 2) / df / scale

        self._with_moments(fill, estimates, contrasts)
        return Covariances(value, errors)
