"""Standard errors and tests of contrasts, from any fit."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._arrays import MEMORY_BUDGET, Floats, Ints, chunks, unit_rows
from .._findings import DataError
from .._problem._design import Design
from .._solvers._fit import Estimates, Fit, NoiseFit, Solver, Spread, Status
from ._expression import read_contrast
from ._panels import BETWEEN_RUNS, constant_within_runs
from ._result import ContrastResult

#: About how many numbers a solver works with for each target's error bar.
_NUMBERS_PER_TARGET = 10
#: Why a target has no noise model, and what to do about it.
STATUS_KINDS = {
    Status.EXACT: "no_noise",
    Status.NO_DF: "no_residual_df",
    Status.FILTERED: "empty_bands",
    Status.UNFITTED: "too_few_rows",
}
CAUSES = {
    Status.EXACT: "are constant or fitted exactly, so they have no noise to test against",
    Status.NO_DF: "leave too few residual degrees of freedom to estimate the noise",
    Status.FILTERED: "have empty frequency bands, as after band-pass filtering or regressing out "
    "drift, and no noise model describes those",
    Status.UNFITTED: "have too few rows left after holes, and NaN coefficients too",
}
REMEDIES = {
    Status.EXACT: "Leave them out.",
    Status.NO_DF: "Use more rows or fewer regressors.",
    Status.FILTERED: "Fit the unfiltered data, with drift=HighPassFilter(...). If they are "
    "unfiltered, add the strong smooth signal that X lacks, or pass noise=Matern().",
    Status.UNFITTED: "Leave them out or use fewer regressors.",
}


def status_error(subject: str, status: Status, targets: Ints | None = None) -> DataError:
    """Return the error which says why the targets that `subject` ends with have no noise model."""
    return DataError(
        f"{subject} {CAUSES[status]}.",
        kind=STATUS_KINDS[status],
        targets=targets,
        remedy=REMEDIES[status],
    )


def require_noise(fit: NoiseFit) -> None:
    """Refuse inference if no target has a noise model."""
    if not fit.groups:
        raise status_error("No inference is possible: the targets", Status(fit.status[0]))


def spread_of(fit: Fit, contrasts: Floats) -> Spread:
    """Return the uncertainty of contrasts of the outputs; NaN where one is not estimable."""
    stderr, df = np.full((2, len(fit.status), len(contrasts)), np.nan)

    def fill(targets: Ints, estimates: Estimates, solver: Solver) -> None:
        rows = contrasts @ solver.design.transfer
        usable = np.flatnonzero(solver.design.estimable(contrasts) & rows.any(axis=1))
        if len(usable):
            unit, length = unit_rows(rows[usable])
            for part in chunks(len(targets), _NUMBERS_PER_TARGET, MEMORY_BUDGET):
                found = solver.spread(estimates[part], unit)
                stderr[np.ix_(targets[part], usable)] = found.stderr * length
                df[np.ix_(targets[part], usable)] = found.df

    fit.for_each(fill)
    return Spread(stderr, df)


def evaluate_contrast(
    fit: Fit,
    contrast: Any,
    columns: Sequence[str],
    alternative: str,
    single: bool,
    label: Callable[[Floats], Any] | None = None,
    value: Any = 0,
    t_spread: Callable[[Floats, Floats], Spread] | None = None,
) -> ContrastResult:
    """Read a contrast over the named columns and test it on every target.

    In a t test, `t_spread` stands in for `spread_of`. It gets the contrast and its null value.
    """
    if alternative not in ("two-sided", "greater", "less"):
        raise ValueError(
            f'alternative must be "two-sided", "greater" or "less"; got {alternative!r}.'
        )
    rows, joint = read_contrast(contrast, columns)
    if joint and alternative != "two-sided":
        raise ValueError("An F test has no direction. Pass a single vector for a one-sided test.")
    if rows[:, -1].any() and not fit.layout.fit_intercept:
        raise ValueError("There is no intercept to test: the model has fit_intercept=False.")
    null = _read_value(value, rows, joint, len(fit.status))
    require_noise(fit)
    contrasts = np.pad(rows, ((0, 0), (0, fit.outputs.shape[1] - rows.shape[1])))
    spread = spread_of(fit, contrasts) if joint or not t_spread else t_spread(rows[0], null)
    if (hopeless := np.isnan(spread.stderr).all(axis=0)).any():
        if len(lost := [i for i in constant_within_runs(fit.layout) if rows[hopeless, i].any()]):
            raise DataError(
                f"The contrast is not estimable: {columns[lost[0]]!r} is constant within each "
                "run, so the runs' levels absorb it.",
                kind="constant_within_runs",
                remedy=BETWEEN_RUNS,
            )
        design = next(fit.solvers())[2].design
        _refuse(design, contrasts[hopeless][0], [*columns, "intercept"])
    effect = fit.outputs[:, : rows.shape[1]] @ rows.T
    effect[(fit.status == Status.OK)[:, None] & np.isnan(spread.stderr)] = np.nan
    f_test = None
    if joint:
        unidentified = np.isinf(spread.stderr).sum(axis=1) > 0
        if unidentified[fit.status == Status.OK].all():
            raise ValueError(
                "The contrast involves the level, which non-stationary noise leaves "
                "unidentified. Leave the intercept out of the F test."
            )
        f_test = _f_test(fit, contrasts, np.where(unidentified[:, None], np.nan, effect - null))
    return ContrastResult(effect, spread, f_test, alternative, single, label, null)


def _read_value(value: Any, rows: Floats, joint: bool, n_targets: int) -> Floats:
    """Return one number, or one for each row of an F test or each target of a t test."""
    count, each = (len(rows), "row(s) of the contrast") if joint else (n_targets, "target(s)")
    null = np.ravel(value)
    if null.dtype.kind not in "fiu" or null.size not in (1, count) or not np.isfinite(null).all():
        raise ValueError(
            f"value needs one finite number, or one for each of the {count} {each}; got {value!r}."
        )
    if joint and null.any():
        unit, length = unit_rows(rows)
        wanted = null / length
        reached = unit @ np.linalg.lstsq(unit, wanted, rcond=1e-10)[0]
        if np.abs(reached - wanted).max() > 1e-8 * np.abs(wanted).max():
            raise ValueError(
                "Some rows of the contrast follow from others, and value contradicts that. Leave "
                "those rows out."
            )
    return null.astype(float)


def _refuse(design: Design, contrast: Floats, names: list[str]) -> None:
    involved = design.confounded_with(contrast)[: len(names)]
    listed = ", ".join(repr(name) for name, bad in zip(names, involved, strict=True) if bad)
    in_drift = " They may also be part of the drift: then use a longer cutoff, or no drift."
    raise ValueError(
        f"The contrast is not estimable: {listed} are collinear or all zero in the rows that are "
        "used. Drop a redundant column (or pass fit_intercept=False if X has a constant one), "
        f"or test a combination that the data determine.{in_drift if design.n_drift else ''}"
    )


def _f_test(fit: Fit, contrasts: Floats, effect: Floats) -> tuple[Floats, int, Floats]:
    """Return the F statistics, the rank of the contrast, and the denominator df."""
    stat, df = np.full((2, len(effect)), np.nan)
    rank = 0
    for targets, estimates, solver in fit.solvers():
        if solver.design.estimable(contrasts).all():
            unit, length = unit_rows(contrasts @ solver.design.transfer)
            left, singular, right = np.linalg.svd(unit, full_matrices=False)
            rank = int((singular > 1e-10 * singular[0]).sum())
            effects = effect[targets] / length @ left[:, :rank] / singular[:rank]
            stat[targets], df[targets] = _wald(solver, estimates, right[:rank], effects)
    return stat, rank, df


def _wald(
    solver: Solver, estimates: Estimates, contrasts: Floats, effects: Floats
) -> tuple[Floats, Floats]:
    """Average the squares of uncorrelated t statistics.

    The denominator df gives F the mean that those have, as in Fai and Cornelius (1996).
    """
    stat, df = np.empty((2, len(effects)))
    for part in chunks(len(effects), len(contrasts) ** 2, MEMORY_BUDGET):
        mixing, spread = solver.decorrelate(estimates[part], contrasts)
        t = np.einsum("tij,tj->ti", mixing, effects[part]) / spread.stderr
        stat[part] = (t**2).mean(axis=1)
        with np.errstate(divide="ignore"):
            matched = 2 + 1 / (1 / np.maximum(spread.df - 2, 0)).mean(axis=1)
        df[part] = np.where(spread.df.min(axis=1) > 2, matched, spread.df.min(axis=1))
    return stat, df
