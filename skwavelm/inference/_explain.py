"""A target's noise in words, and why an interval is wide."""

from collections.abc import Sequence

import numpy as np

from .._arrays import IN_CACHE, Bools, Floats, Ints, chunks
from .._findings import Reader, with_options
from .._solvers._fit import AveragesModels, Fit, Status
from ..noise import Noise
from ..noise._catalogue import Catalogue
from ..noise._space import ModelSpace
from ._contrast import spread_of

#: Under this many df, a 95% interval is over 1.4 times as wide as if the noise were known.
_FEW_DF = 4
#: A term with more df than this does not rest on the slowest noise.
_SLOW_DF = 15
#: Noise whose autocorrelations all stay under this is called white.
_FAINT = 0.1
#: A memory of more steps than this is not called short.
_SHORT = 100


def noise_in_words(fit: Fit, target: int = 0) -> str:
    """Describe the kind and time scale of a target's noise, and how likely long memory is."""
    if fit.status[target] != Status.OK:
        return "There is no noise model."
    space, params = fit.space, fit.gather("params")[target]
    model = space.model(params, 1.0)
    step, dated = fit.layout.irregular_step, bool(fit.layout.step and fit.layout.step.dated)
    unit = "days" if dated else "units of time"
    alone = len(model.components) == 1
    kinds = [_kind(part._timed(step), space.span, unit, alone) for part in model.components]
    if np.isfinite(space.variance(params[None])[0]):
        gamma = space.covariance(params[None], space.span)[0]
        kinds = kinds if (np.abs(gamma[1:]) > _FAINT * gamma[0]).any() else ["white noise"]
    if fit.layout.timeline.error_var is not None:
        kinds.append("the known errors")
    verb = "is most like" if space.n_free or not space.is_single_model else "was assumed to be"
    words = f"The noise {verb} {' plus '.join(dict.fromkeys(kinds))}."
    if isinstance(space, Catalogue):
        chance = probability(fit, np.array([target]), space.has_long_memory())[0]
        percent = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
        words += f" The probability of long memory is {percent}."
    return words


def why_wide(
    fit: Fit,
    names: Sequence[str],
    target: int = 0,
    reader: Reader = "python",
    df: Floats | None = None,
) -> list[str]:
    """Say what widens the intervals of the named columns of X, and the remedy; nothing if nothing.

    `df` holds the target's degrees of freedom for each column, if they are at hand.
    """
    if fit.status[target] != Status.OK:
        return []
    if df is None:
        df = spread_of(fit, np.eye(len(names), fit.outputs.shape[1])).df[target]
    _, estimates, solver = next(fit.solvers(np.array([target])))
    residual_df = solver.design.residual_df
    few, reasons = df < residual_df / 3, []
    if wide := np.array(names, object)[few & (df < _FEW_DF)].tolist():
        remedy = "A longer record would narrow it."
        if isinstance(fit.space, Catalogue):
            wording = with_options(
                "If the noise cannot wander, {} may narrow it.", noise="stationary"
            )
            if fit.space.assumes_stationary:
                wording = with_options("If you know its kind, name it, as in {}.", noise="ar1")
            remedy = wording.get(reader, wording["python"])
        listed = ", ".join(map(str, wide[:3])) + f" and {len(wide) - 3} more" * (len(wide) > 3)
        reasons.append(
            f"Doubt about the noise widens the interval of {listed}: the record cannot show how "
            f"much slow noise there is. {remedy}"
        )
    # By chance, a parabola explains 12 times its share of white noise in 1 record of 1000.
    curved = estimates.extra.get("parabola", [0])[0]
    if curved > max(0.25, 12 / (residual_df + 12)) and (df < _SLOW_DF).any():
        term = "--quadratic" if reader == "command" else "a quadratic term"
        reasons.append(
            f"A parabola explains {curved:.0%} of the residual variance, and is taken for slow "
            f"noise. If the trend is curved, add {term} or fit a shorter stretch."
        )
    return reasons


def wanders(space: ModelSpace, params: Floats) -> Bools:
    """Tell for each model whether it remembers 10 steps, and a twentieth of the record.

    A catalogue's longest time scales are 2.5 times apart, so there a fiftieth is enough.
    """
    lag = max(space.span // (20 if space.is_single_model else 50), 10)
    models, which = np.unique(params, axis=0, return_inverse=True)
    decayed = np.empty(len(models))
    for part in chunks(len(models), lag):
        decayed[part] = np.subtract(*space.covariance(models[part], lag + 1).T[[0, -1]])
    return (decayed < (1 - 1 / np.e) * space.variance(models))[which.ravel()]


def probability(fit: Fit, targets: Ints, chosen: Bools) -> Floats:
    """Return the posterior probability of the `chosen` nodes for each of these targets."""
    found = np.zeros(len(fit.status))
    for own, estimates, solver in fit.solvers(targets):
        assert isinstance(solver, AveragesModels)
        for part in chunks(len(own), len(chosen), IN_CACHE):
            found[own[part]] = solver.posterior(estimates[part]) @ chosen
    return found[targets]


def _kind(part: Noise, span: int, unit: str, alone: bool) -> str:
    shapes = part._given_shapes()
    if (exponents := part._hurst(shapes)) is not None:
        hurst = float(exponents[0])
        if hurst >= 1:
            return "flicker noise" if hurst < 1.25 else "a random walk"
        if abs(hurst - 0.5) <= 0.05:
            return "white noise"
        kind = "long memory" if hurst > 0.5 else "antipersistent noise"
        return f"{kind} (H = {hurst:.2f}{'' if alone else ' in that part'})"
    gamma = part._kernel(shapes, max(span, 2))[0]
    if not (np.abs(gamma[1:]) > _FAINT * gamma[0]).any():
        return "white noise"
    if gamma[1] < 0:
        return "noise that alternates from step to step"
    if not (forgotten := gamma < gamma[0] / np.e).any():
        return "a memory as long as the record"
    steps = int(forgotten.argmax())
    memory = "short memory" if steps <= _SHORT else "a memory"
    if part._step:
        lag = float(f"{steps * part._step:.3g}")
        return f"{memory} that fades within {lag:g} {unit}"
    return f"{memory} that fades within {steps} step{'s' * (steps > 1)}"
