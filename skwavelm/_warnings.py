"""What a fit has to tell the user: each kind of finding once, with a count and a remedy."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ._arrays import Bools, Floats
from ._findings import NotConvergedWarning, Wording, with_options
from ._problem._design import Design
from ._problem._layout import Layout
from ._problem._stored import with_targets
from ._problem._timeline import Run
from ._robust._checks import DEPARTURES
from ._robust._messages import departure_warnings
from ._solvers._fit import MISFIT_LEVEL, Fit, Status
from .exceptions import DataWarning, NoiseModelWarning
from .inference._contrast import CAUSES, REMEDIES, STATUS_KINDS
from .inference._explain import probability, wanders
from .noise._catalogue import Catalogue

_RUN_VARIANCE_RATIO = 2.0


def fit_warnings(fit: Fit, y: NDArray[Any]) -> Iterator[Warning]:
    """Yield a warning for each kind of finding in a new fit."""
    for status, cause in CAUSES.items():
        if (found := fit.status == status).any():
            yield DataWarning(
                {
                    "python": f"{cause}. Their statistics and hurst_ are NaN.",
                    "command": f"{cause}. Their statistics and H are NaN.",
                },
                kind=STATUS_KINDS[status],
                targets=found,
                remedy=REMEDIES[status],
            )
    if not fit.groups:
        return
    if (stuck := ~fit.gather("converged", True)).any():
        yield NotConvergedWarning(
            {"python": "did not converge (see converged_).", "command": "did not converge."},
            kind="not_converged",
            targets=stuck,
            remedy="Use a simpler noise model, or fix some of its parameters.",
        )
    found = fit.gather(DEPARTURES, 0)
    robust = getattr(fit.method, "is_robust", False)
    ratio = 1.0 if robust else _run_variance_ratio(fit, y)
    on_grid = fit.layout.timeline.is_toeplitz
    departures = departure_warnings(found, beyond_chance, on_grid, fit.space.is_single_model)
    unsteady = [] if ratio > _RUN_VARIANCE_RATIO else list(departures)
    for warning in _noise_warnings(fit):
        if warning.kind == "noise_misfit" and unsteady and not robust:  # one remedy serves both
            warning = warning.and_also(unsteady.pop())
        yield warning
    yield from unsteady
    if ratio > _RUN_VARIANCE_RATIO:
        yield DataWarning(
            f"The noise variance differs {ratio:.1f}-fold among the {fit.layout.timeline.n_runs} "
            "runs, but they share one noise model.",
            kind="unequal_runs",
            remedy="Pass sample_weight=, with 1 / the variance of each run, or fit the runs apart.",
        )


def design_warnings(fit: Fit, names: list[str]) -> Iterator[Warning]:
    """Yield a warning for each reason why part of X is not fitted."""
    kept = next((group.solver for group in fit.groups if group.solver), None)
    design = kept.design if kept else fit.layout.design()
    yield from lost_to_rounding(design, names)
    if len(lost := design.in_drift):
        yield DataWarning(
            f"{len(lost)} column(s) of X (first: {names[lost[0]]!r}) are nothing but drift, and "
            "their coefficients are 0.",
            kind="lost_to_drift",
            remedy="To estimate a trend, leave drift= out.",
        )
    if len(alike := design.like_weights):
        modelled = fit.status == Status.OK
        unbounded = modelled.copy()
        unbounded[modelled] = np.isinf(fit.space.variance(fit.gather("params")[modelled]))
        if unbounded.any():
            yield NoiseModelWarning(
                f"have noise that wanders, and {names[alike[0]]!r} resembles the size that the "
                "weights give it. That coefficient's error bar holds only if the noise set out "
                "from about zero, near the start of the record.",
                kind="weights_like_regressor",
                targets=unbounded,
                remedy="If it did not, fit without weights.",
            )


def lost_to_rounding(design: Design, names: list[str]) -> Iterator[Warning]:
    """Yield a warning if columns were taken as collinear that may not be."""
    if len(close := design.nearly_collinear):
        yield DataWarning(
            f"{len(close)} column(s) of X (first: {names[close[0]]!r}) are so nearly collinear "
            "that they are fitted as if they were, which may leave part of the signal unfitted.",
            kind="nearly_collinear",
            remedy="Centre a variable, such as the year, before taking its powers or products; or "
            "leave out a column that repeats others.",
        )


def forgotten(
    layout: Layout,
    X: Floats,
    no_time: bool,
    no_runs: bool,
    no_weights: bool,
    no_errors: bool = False,
) -> Iterator[Warning]:
    """Yield a warning if the training rows come back without their times, runs or weights."""
    same_run = np.diff(layout.timeline.run) == 0
    out_of_step = same_run & (np.diff(layout.rows) != np.diff(layout.timeline.places))
    names = ["runs="] * (no_runs and layout.timeline.n_runs > 1)
    names += ["time="] * bool(no_time and layout.step is not None and out_of_step.any())
    names += ["y_std="] * (no_errors and layout.timeline.error_var is not None)
    names += ["sample_weight="] * (no_weights and layout.has_given_weights)
    if names and layout.holds(X):
        past = " and ".join(f"{name[:-1]}_past=" for name in names if name != "runs=")
        yield DataWarning(
            f"These rows were fitted with {' and '.join(names)}, but are now taken without.",
            kind="forgotten_order",
            remedy="Pass the same here." + f" For the past of a forecast, use {past}." * bool(past),
        )


def _noise_warnings(fit: Fit) -> Iterator[NoiseModelWarning]:
    modelled = fit.status == Status.OK
    at_bound = np.zeros(len(modelled), bool)
    at_bound[modelled] = fit.method.space.hurst_at_bound(fit.gather("params")[modelled]) != 0
    misfit = modelled & (fit.gather("misfit") < MISFIT_LEVEL)
    doubt = " Band powers reject the noise model too, so the p-values may be wrong."
    if at_bound.any():
        remedy: Wording
        if fit.gather("hurst")[at_bound].max() > 1.5:
            remedy = with_options(
                "Even {} stops at d = 1.5: difference X and y, or add trend terms.", noise="arfima"
            )
        else:
            low = "an H near 0 suggests differenced or high-passed data."
            remedy = {
                "python": 'For random walks and flicker noise use noise="arfima", with '
                f'method="reml" and an intercept; {low}',
                "command": f"For random walks and flicker noise use --noise arfima; {low}",
            }
        yield NoiseModelWarning(
            "have H at the end of its range." + doubt * bool(misfit[at_bound].any()),
            kind="hurst_at_bound",
            targets=at_bound,
            remedy=remedy,
        )
    wandering = _wandering(fit)
    if wandering.any() and isinstance(fit.space, Catalogue) and fit.space.assumes_stationary:
        yield NoiseModelWarning(
            "wander like a random walk, but the noise was assumed stationary, so the p-values of "
            "trends and steps may be far too small.",
            kind="not_stationary",
            targets=wandering,
            remedy=with_options("Use {}.", noise="auto"),
        )
    elif wandering.any():
        rejected = doubt * beyond_chance(int(misfit[wandering].sum()), int(modelled.sum()))
        yield NoiseModelWarning(
            {
                "python": f"wander like a random walk, and their hurst_ stops at 0.99.{rejected}",
                "command": f"wander like a random walk, and their H stops at 0.99.{rejected}",
            },
            kind="wandering_misfit" if rejected else "wandering",
            targets=wandering,
            remedy=with_options("To estimate H for them, use {}.", noise="arfima"),
        )
    misfit &= ~at_bound & ~wandering  # which explain their misfit, and have a better remedy
    if beyond_chance(int(misfit.sum()), int(modelled.sum())):
        yield NoiseModelWarning(
            "have band powers that reject the noise model, so the p-values may be wrong.",
            kind="noise_misfit",
            targets=misfit,
            remedy={
                "python": 'Use WLSRegressor(noise="auto"), or add the regressors that are missing.',
                "command": "Use --method wls --noise auto, or add the regressors that are missing.",
            },
        )


def beyond_chance(rejected: int, tested: int) -> bool:
    """Tell whether more targets reject their noise model than an approximate test would by luck."""
    by_chance = special.bdtrc(rejected - 1, tested, 10 * MISFIT_LEVEL)
    return rejected > 0 and bool(rejected == tested or by_chance < MISFIT_LEVEL)


def _wandering(fit: Fit) -> Bools:
    """Find targets whose model has no H of its own, and remembers much of the record.

    Drift takes up the slow noise that would show this. An average over models must leave no
    doubt, and in more of its targets than chance explains.
    """
    space = fit.space
    found = (fit.gather("hurst") > 0.9899) & (space.hurst(space.nodes[:1]) is None)
    found &= fit.layout.drift is None
    if found.any():
        found[found] = wanders(space, fit.gather("params")[found])
    if found.any() and isinstance(space, Catalogue):
        found[found] = probability(fit, np.flatnonzero(found), wanders(space, space.nodes)) > 0.99
        found &= beyond_chance(int(found.sum()), int((fit.status == Status.OK).sum()))
    return found


def _run_variance_ratio(fit: Fit, y: NDArray[Any]) -> float:
    """Compare the runs' variance of increments, which is stable even under long memory."""
    layout = fit.layout
    if len(_long_runs(layout)) < 2 or not layout.timeline.is_toeplitz:
        return 1.0
    modelled = np.flatnonzero(fit.status == Status.OK)
    targets = modelled[:: 1 + len(modelled) // 200]
    coef, log_scale = fit.outputs[targets, : layout.X.shape[1]], fit.gather("log_scale")[targets]
    return with_targets(y, targets, functools.partial(_compare_runs, layout, coef, log_scale))


def _long_runs(layout: Layout) -> list[Run]:
    return [run for run in layout.timeline.runs if len(run.positions) >= 20]


def _compare_runs(layout: Layout, coef: Floats, log_scale: Floats, y: NDArray[Any]) -> float:
    residuals = (y[layout.rows] - layout.X @ coef.T) / np.exp(log_scale / 2)
    runs = _long_runs(layout)
    variances, counts = np.empty((2, len(runs)))
    for i, run in enumerate(runs):
        scale, adjacent = layout.scale_of(run.rows), np.diff(run.positions) == 1
        steps = np.diff(scale * residuals[run.rows], axis=0)[adjacent]
        if (level := np.diff(scale, axis=0)[adjacent]).any():  # scaled, it has increments too
            level = level * np.isfinite(steps)
            sizes = np.maximum((level**2).sum(axis=0), np.finfo(float).tiny)
            steps -= level * (np.nansum(level * steps, axis=0) / sizes)
        squares = steps**2
        counts[i] = max(np.isfinite(squares).sum(), 1)
        variances[i] = np.nansum(squares) / counts[i]
    usable = (counts >= 15) & (variances > 0)
    logs, margin = np.log(variances[usable]), 3 * np.sqrt(3 / counts[usable])
    if not usable.any() or (logs - margin).max() <= (logs + margin).min():
        return 1.0
    return float(np.exp(np.ptp(logs)))
