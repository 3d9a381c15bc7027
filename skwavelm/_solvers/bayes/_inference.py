"""What is read from a Bayesian fit: tail areas, quantiles, draws and predictive spread."""

import functools
from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from ..._arrays import Floats, Ints, chunks, unit_rows
from .._fit import Estimates, Fit, Solver, Spread
from ._draws import Schedule
from ._mixture import Mixture, log_inverse_chi_square, quick_exp, student
from ._posterior import Posterior
from ._solver import BayesSolver, Rows, Work


class Marginal:
    """The posterior of one contrast of the outputs: in each target, a mixture of t over d."""

    def __init__(self, fit: Fit, contrast: Floats) -> None:
        self._fit = fit
        self._contrast = np.pad(contrast, (0, fit.outputs.shape[1] - len(contrast)))
        self.mean = fit.outputs[:, : len(contrast)] @ contrast

    def normal_score(self, threshold: Floats | float) -> Floats:
        """Return z such that Φ(z) is the probability that the contrast exceeds the threshold."""
        return self.score_and_spread(threshold)[0]

    def score_and_spread(self, threshold: Floats | float) -> tuple[Floats, Spread]:
        """Return `normal_score` and, from the same pass, what `spread_of` gives."""
        distance, z = threshold - self.mean, np.full(len(self.mean), np.nan)
        finite = np.nan_to_num(distance)

        def fill(targets: Ints, mixture: Mixture | None) -> None:
            z[targets] = 0 if mixture is None else mixture.normal_score(finite[targets])

        spread = self._for_each(fill)
        return np.where(np.isnan(distance), np.nan, z), spread

    def quantiles(self, *probabilities: float) -> Floats:
        """Return one row for each probability; 0 and 1 give the infinite ends."""
        found = np.full((len(probabilities), len(self.mean)), np.nan)

        def fill(targets: Ints, mixture: Mixture | None) -> None:
            for row, probability in zip(found, probabilities, strict=True):
                if mixture is None or probability in (0, 1):
                    row[targets] = np.copysign(np.inf, probability - 0.5)
                else:
                    row[targets] = mixture.quantile(probability)

        self._for_each(fill)
        return found + self.mean

    def _for_each(self, work: Callable[[Ints, Mixture | None], None]) -> Spread:
        """Give `work` targets and their posteriors about the mean; None where it is unbounded."""
        stderr, df = np.full((2, len(self.mean), 1), np.nan)

        def on_group(targets: Ints, estimates: Estimates, solver: BayesSolver) -> None:
            rows = self._contrast[None] @ solver.design.transfer
            if solver.design.estimable(self._contrast[None])[0] and rows.any():
                unit, length = unit_rows(rows)
                found = solver.spread(estimates, unit, _on_mixtures(work, targets, solver, rows))
                stderr[targets], df[targets] = found.stderr * length, found.df

        self._fit.for_each(cast("Callable[[Ints, Estimates, Solver], None]", on_group))
        return Spread(stderr, df)


def _on_mixtures(
    work: Callable[[Ints, Mixture | None], None], targets: Ints, solver: BayesSolver, rows: Floats
) -> Work:
    (unit, length), model = unit_rows(rows), solver.model
    if solver.is_unbounded(unit)[0]:
        return lambda part, _: work(targets[part], None)
    table, deviations = student(model.df), np.sqrt(solver.unit_variances(unit) / model.df)

    def on_piece(part: Rows, posterior: Posterior) -> None:
        size = length * np.exp(posterior.log_unit)
        centres = posterior.cells.from_knots(posterior.shifts(unit)[:, 0]) * size
        scales = quick_exp(posterior.excess / 2) * deviations[posterior.cells.rows]
        scales *= size * np.exp(posterior.mean_log_squares / 2)
        weights = posterior.weights, posterior.log_weights
        work(targets[part], Mixture(table, *weights, centres, scales))

    return on_piece


def noise_quantiles(fit: Fit, name: str, *probabilities: float) -> Floats:
    """Return quantiles of "hurst", "noise_var" or "innovation_var", a row per probability."""
    found = np.full((len(probabilities), len(fit.status)), np.nan)

    def fill(targets: Ints, part: Rows, posterior: Posterior) -> None:
        quantile = _noise_quantile(posterior, name)
        found[:, targets[part]] = [quantile(probability) for probability in probabilities]

    for targets, estimates, solver in _solvers(fit):
        solver.for_each(functools.partial(fill, targets), estimates, thin=False)
    return found


def _noise_quantile(posterior: Posterior, name: str) -> Callable[[float], Floats]:
    model = posterior.model
    if name == "hurst":
        return lambda probability: model.lattice.quantile(posterior.weights, probability) + 0.5
    centres = posterior.log_squares + 2 * posterior.log_unit - np.log(model.df)
    if name == "noise_var":
        centres += np.log(model.marginal)[:, None]
    scales = np.full(centres.shape, np.sqrt(2 / model.df))
    weights = posterior.weights, posterior.log_weights
    logs = Mixture(log_inverse_chi_square(model.df), *weights, centres, scales)
    return lambda probability: np.exp(logs.quantile(probability))


def deviations(fit: Fit, contrasts: Floats) -> Floats:
    """Return the posterior standard deviations of contrasts, shape (targets, contrasts)."""
    std = np.full((len(fit.status), len(contrasts)), np.nan)
    complete = np.flatnonzero(~np.isnan(contrasts).any(axis=1))
    for targets, estimates, solver in _solvers(fit):
        usable = complete[solver.design.estimable(contrasts[complete])]
        rows = contrasts[usable] @ solver.design.transfer
        std[np.ix_(targets, usable)] = solver.deviations(estimates, rows)
    return std


def draw(fit: Fit, chosen: Ints, schedule: Schedule) -> dict[str, Floats]:
    """Return draws for distinct targets in increasing order, each of shape (chains, draws, ...)."""
    shape, p = (schedule.n_chains, schedule.n_draws, len(chosen)), fit.layout.X.shape[1]
    outputs = np.full((*shape, p + 1), np.nan)
    hurst, scale, noise_var = np.full((3, *shape), np.nan)
    for targets, estimates, solver in _solvers(fit, chosen):
        model, transfer = solver.model, solver.design.transfer[: p + 1]
        known = solver.design.estimable(np.eye(p + 1, fit.outputs.shape[1]))
        unit, _ = unit_rows(transfer[used := transfer.any(axis=1)])
        known[used] &= ~solver.is_unbounded(unit)
        for part, posterior in solver.posteriors(estimates, schedule):
            draws, size = solver.draw(posterior, schedule), np.exp(posterior.log_unit)
            own = np.searchsorted(chosen, targets[part])
            position, variance = (np.moveaxis(values, -1, 0) for values in draws[:2])
            hurst[:, :, own] = model.lattice.d_at(position % len(model.lattice)) + 0.5
            with np.errstate(over="ignore"):
                scale[:, :, own] = variance = variance * size * size
                noise_var[:, :, own] = variance * model.marginal[position.astype(np.intp)]
            for some in chunks(schedule.n_draws, len(own) * schedule.n_chains * (p + 1)):
                away = draws.coordinates[some].transpose(3, 0, 2, 1) @ transfer.T * size[:, None]
                values = fit.outputs[targets[part], : p + 1] + away
                outputs[:, some, own] = np.where(known, values, np.nan)
    found = {"coef": outputs[..., :p], "intercept": outputs[..., p]}
    return found | {"hurst": hurst, "noise_var": noise_var, "innovation_var": scale}


def _solvers(fit: Fit, only: Ints | None = None) -> Iterator[tuple[Ints, Estimates, BayesSolver]]:
    return cast("Iterator[tuple[Ints, Estimates, BayesSolver]]", fit.solvers(only))
