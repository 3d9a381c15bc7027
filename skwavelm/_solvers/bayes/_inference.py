"""What is read from a Bayesian fit: tail areas, quantiles, draws and predictive spread."""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np

from ..._arrays import Floats, Ints, chunks, unit_rows
from .._fit import Estimates, Fit
from ._draws import Schedule
from ._mixture import Mixture, log_inverse_chi_square, student
from ._solver import BayesSolver, Posterior


class Marginal:
    """The posterior of one contrast of the outputs: in each target, a mixture of t over d."""

    def __init__(self, fit: Fit, contrast: Floats) -> None:
        self._fit = fit
        self._contrast = np.pad(contrast, (0, fit.outputs.shape[1] - len(contrast)))
        self.mean = fit.outputs[:, : len(contrast)] @ contrast

    def normal_score(self, threshold: Floats | float) -> Floats:
        """Return z such that Φ(z) is the probability that the contrast exceeds the threshold."""
        distance, z = threshold - self.mean, np.full(len(self.mean), np.nan)
        for targets, mixture in self._mixtures():
            own = np.nan_to_num(distance[targets])
            z[targets] = 0 if mixture is None else mixture.normal_score(own)
        return np.where(np.isnan(distance), np.nan, z)

    def quantiles(self, *probabilities: float) -> Floats:
        """Return one row for each probability; 0 and 1 give the infinite ends."""
        found = np.full((len(probabilities), len(self.mean)), np.nan)
        for targets, mixture in self._mixtures():
            for row, probability in zip(found, probabilities, strict=True):
                if mixture is None or probability in (0, 1):
                    row[targets] = np.copysign(np.inf, probability - 0.5)
                else:
                    row[targets] = mixture.quantile(probability)
        return found + self.mean

    def _mixtures(self) -> Iterator[tuple[Ints, Mixture | None]]:
        """Yield targets and their posteriors about the mean; None where it is unbounded."""
        for targets, estimates, solver in _solvers(self._fit):
            rows = self._contrast[None] @ solver.design.transfer
            if not (solver.design.estimable(self._contrast[None])[0] and rows.any()):
                continue
            unit, length = unit_rows(rows)
            if solver.is_unbounded(unit)[0]:
                yield targets, None
                continue
            model = solver.model
            deviations = np.sqrt(solver.unit_variances(unit) / model.df)
            for part, posterior in solver.posteriors(estimates):
                size = length * np.exp(posterior.log_unit)
                centres = model.interpolation @ (posterior.shifts(unit)[:, 0] * size)
                scales = np.exp(posterior.log_squares / 2) * deviations * size
                yield targets[part], Mixture(student(model.df), posterior.weights, centres, scales)


def noise_quantiles(fit: Fit, name: str, *probabilities: float) -> Floats:
    """Return quantiles of "hurst", "noise_var" or "innovation_var", a row per probability."""
    found = np.full((len(probabilities), len(fit.status)), np.nan)
    for targets, estimates, solver in _solvers(fit):
        for part, posterior in solver.posteriors(estimates):
            quantile = _noise_quantile(posterior, name)
            found[:, targets[part]] = [quantile(probability) for probability in probabilities]
    return found


def _noise_quantile(posterior: Posterior, name: str) -> Callable[[float], Floats]:
    model = posterior.model
    if name == "hurst":
        return lambda probability: model.lattice.quantile(posterior.weights, probability) + 0.5
    centres = posterior.log_squares + 2 * posterior.log_unit - np.log(model.df)
    if name == "noise_var":
        centres += np.log(model.marginal)[:, None]
    scales = np.full(centres.shape, np.sqrt(2 / model.df))
    logs = Mixture(log_inverse_chi_square(model.df), posterior.weights, centres, scales)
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
