"""The sections of the reports of both levels. Python and the command share them."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from .._report import Report, new_figure
from ._figures import Canvas, design_figure
from ._results import Clusters, ContrastMaps, Criteria
from ._shift import SHIFTS, Shift

_MOST_CLUSTERS = 15
_DOUBTFUL = 0.2  # the share of voxels that fail the whiteness test at 0.05


def add_summary(report: Report, findings: Sequence[ContrastMaps], criteria: Criteria) -> None:
    """Add a line for each contrast."""
    for found in findings:
        report.text(found.summary(), lead=True)
    if findings:
        report.text(f"Significance is at {criteria}.")


def add_contrast(report: Report, canvas: Canvas, found: ContrastMaps) -> None:
    """Add a contrast's map, its clusters and the spread of its z."""
    result = found.result
    report.section(f"Contrast: {found.name}")
    df = f"{np.nanmedian(result.df):.0f}"
    report.facts(found.facts | {"Statistic": result.kind, "Degrees of freedom (median)": df})
    if found.significant.any():
        shown = np.where(found.significant, result.z, np.nan)
        canvas.draw(report, shown, "z", f"The z of significant {found.noun}", signed=True)
        if found.clusters is not None:
            _add_clusters(report, found.clusters, found.noun)
    else:
        canvas.draw(report, result.z, "z", f"No {found.noun} are significant. All z", signed=True)
    figure = new_figure(height=2.2)
    ax, z = figure.subplots(), result.z[np.isfinite(result.z)]
    counts, edges = np.histogram(z, np.linspace(-8, 8, 81))
    ax.stairs(5 * counts / len(z), edges, fill=True, color="0.65")
    ax.plot(grid := np.linspace(-8, 8, 200), stats.norm.pdf(grid), color="C0")
    ax.set(xlabel="z", ylabel="density")
    caption = f"The z of all {found.noun}, and the curve that those without an effect follow."
    report.figure(figure, caption)


def _add_clusters(report: Report, clusters: Clusters, noun: str) -> None:
    size = f" of at least {clusters.min_size} {noun}" * (clusters.min_size > 1)
    if not (shown := clusters.peaks[:_MOST_CLUSTERS]):
        report.text(f"There is no cluster{size}.")
        return
    rows = []
    for peak, *lesser in shown:
        rows += [peak, *([f"{r[0]}{n}", "", *r[2:]] for n, r in zip("abc", lesser, strict=False))]
    caption = (
        f"The {len(shown)} strongest of {len(clusters.peaks)} cluster(s){size}, and their peaks. "
        "Letters mark sub-peaks."
    )
    if "vertex" in clusters.columns:
        caption += " Coordinates are the mesh's, and not anatomical if that is inflated."
    header = [name.replace("_", " ").replace("voxels", noun) for name in clusters.columns]
    report.table(header, rows, caption)


def add_first_level(report: Report, canvas: Canvas, model: Any) -> None:
    """Add the checks of the timing and the noise model, and the design."""
    _add_timing(report, model)
    report.section("Noise and diagnostics")
    canvas.draw(report, model._noise("hurst"), "H", "The Hurst exponent (0.5 is white noise)")
    deviation = np.sqrt(model._noise("noise_variance"))
    canvas.draw(report, deviation, "SD", "The standard deviation of the noise")
    if count := int(model._extrapolated().sum()):
        report.text(
            f"In {count:,} of the {canvas.scan.noun} most of the fitted variance is slower than "
            "the run, so their standard deviation may be much too large."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the whole fit has given them
        whiteness = [run.sampled_whiteness(model._elements) for run in model._runs]
    failing = [float(np.mean(p[~np.isnan(p)] < 0.05)) for p in whiteness]
    rows = [
        [
            f"{number}: {run.scan.path.name if run.scan.path else 'in memory'}",
            run.t_r or "n/a",
            f"{len(run.kept)} of {run.scan.n_volumes}",
            run.design.shape[1],
            f"{np.nanmedian(run.estimator.hurst_):.2f}",
            float(np.sqrt(np.nanmedian(run.estimator._noise_var))),
            f"{share:.0%}",
        ]
        for number, (run, share) in enumerate(zip(model._runs, failing, strict=True), 1)
    ]
    report.table(
        ["run", "TR (s)", "volumes kept", "regressors", "median H", "median SD", "not white"],
        rows,
        f"Not white: the share of sampled {canvas.scan.noun} whose whitened residuals fail the "
        "Ljung-Box test at 0.05. A noise model that is right leaves 5 to 10%.",
    )
    if max(failing) > _DOUBTFUL:
        report.text(
            f"The noise model fails in {max(failing):.0%} of the voxels of run "
            f"{np.argmax(failing) + 1}, so take the p-values as approximate. Look for motion, "
            "physiological cycles or conditions that the design leaves out.",
            lead=True,
        )
    if any(np.ptp(run.weights) for run in model._runs):
        figure = new_figure(height=2.2)
        ax = figure.subplots()
        for run in model._runs:
            ax.semilogy(run.kept, run.weights**-0.5, lw=1)
        ax.set(xlabel="volume", ylabel="relative noise level")
        caption = "The noise level that the voxels share, in each run. Noisy volumes count less."
        report.figure(figure, caption)
    report.section("Design")
    figure = design_figure(model.design_matrices_[0], "kept volume")
    report.figure(figure, "The first run's regressors, each scaled.")


def _add_timing(report: Report, model: Any) -> None:
    if model._shift_profile is None:
        return
    report.section("Timing")
    if (shift := Shift.of(model._shift_profile)) is None:
        report.text("Too few voxels respond clearly to check the timing.")
        return
    report.text(f"{shift} Up to 2 s is usual. The results above are not shifted.")
    figure = new_figure(height=2.2)
    ax = figure.subplots()
    ax.plot(SHIFTS, shift.ratios, "o-", ms=3)
    ax.axvline(0, color="0.6")
    ax.axvline(shift.seconds, color="C1", ls="--")
    ax.set(xlabel="seconds added to the onsets", ylabel="fit (χ²)")
    report.figure(figure, "The mean fit of the active voxels if all events are moved in time.")


def first_level_methods(model: Any, criteria: Criteria) -> str:
    """Describe the analysis in a paragraph."""
    runs = model._runs
    censored = sum(run.scan.n_volumes - len(run.kept) for run in runs)
    t_r = ", ".join(dict.fromkeys(f"{value:g}" for value in model.t_r_ if value))
    width = " by ".join(f"{value:g}" for value in np.ravel(runs[0].fwhm) if value)
    mean = "the mean of all voxels" if runs[0].grand_mean else "its mean"
    regressor = " ".join(repr(runs[0].estimator).split())
    sentences = [
        f"{len(runs)} run(s){f' with a repetition time of {t_r} s' * bool(t_r)} were analysed "
        f"with skwavelm in {model.n_elements_:,} {runs[0].scan.noun}.",
        f"They were smoothed by a Gaussian of {width} mm FWHM." * bool(width),
        f"Each voxel was scaled to percent of {mean} in the run." * runs[0].percent,
        _design_in_words(model),
        f"{censored} censored volume(s) were treated as holes in time." * bool(censored),
        f"The noise was modelled in each voxel and run by {regressor}, and the degrees of freedom "
        "allow for its being estimated.",
        "Volumes were weighted by the noise level that the voxels share."
        * any(bool(np.ptp(run.weights)) for run in runs),
        "Runs were combined as fixed effects, weighted by precision, with Meier's correction for "
        "estimated weights." * (len(runs) > 1),
        f"Maps were thresholded at {criteria}.",
    ]
    return " ".join(filter(None, sentences))


def _design_in_words(model: Any) -> str:
    run = model._runs[0]
    if not run.n_conditions:
        return f"The first run's design had {run.design.shape[1]} columns."
    response = getattr(model.hrf_model, "__name__", model.hrf_model)
    conditions = {"fir": "in a finite impulse response model", "None": "unconvolved"}.get(
        str(response), f"convolved with the {response} response"
    )
    others = run.design.columns[run.n_conditions :]
    names = [name for name in others if not re.fullmatch(r"drift_\d+|constant", name)]
    listed = ", ".join(names[:12]) + f" and {len(names) - 12} more" * (len(names) > 12)
    if model.drift_model == "polynomial":
        drift = f"a polynomial drift of degree {model.drift_order}"
    else:
        drift = model.drift_model and f"{model.drift_model} drift below {model.high_pass:g} Hz"
    return (
        f"The design held the conditions {conditions}, "
        f"{f'the confounds ({listed}), ' * bool(names)}{drift or 'no drift'} and a constant."
    )


def add_between_subjects(report: Report, canvas: Canvas, estimator: Any, name: str) -> None:
    """Add the maps that describe a group's fit of one first-level contrast."""
    report.section(f"Between subjects{f': {name}' * bool(name)}")
    deviation = np.sqrt(estimator.between_var_)
    canvas.draw(report, deviation, "SD", "The standard deviation of the effect between subjects")
    if np.ptp(estimator.n_rows_):
        canvas.draw(report, estimator.n_rows_, "subjects", "How many subjects have each voxel")


def add_group_design(report: Report, design: Any) -> None:
    """Add the design of a second level, if it is more than a mean."""
    if design.shape[1] > 1:
        report.section("Design")
        report.figure(design_figure(design, "subject"), "The group's regressors, each scaled.")


def second_level_methods(model: Any, criteria: Criteria) -> str:
    """Describe the group analysis in a paragraph."""
    weighted = all(s.has_variances for s in model._subjects) and not np.any(model.smoothing_fwhm)
    weights = (
        "Each was weighted by its own variance plus that between subjects, which was estimated "
        "by REML in each voxel."
        if weighted
        else "All had the same weight."
    )
    return (
        f"{len(model._subjects)} subjects were combined as random effects with skwavelm in "
        f"{model.n_elements_:,} {model._scan.noun}, on the regressors "
        f"{', '.join(model.design_matrix_)}. "
        f"{weights} Maps were thresholded at {criteria}."
    )
