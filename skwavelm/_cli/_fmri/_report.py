"""The report of ``skwavelm fmri``, and the lines that it prints."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from scipy import stats

from ..._arrays import Floats
from ..._report import Report, literal, new_figure
from ...fmri import FirstLevelModel
from ...fmri._scans import Volumes
from ._analysis import CLUSTER_COLUMNS, Analysis, ContrastMaps

_THRESHOLDS = {
    "fdr": "a false discovery rate of {:g} (Benjamini and Hochberg)",
    "bonferroni": "a family-wise error rate of {:g} (Bonferroni)",
    "max": "a family-wise error rate of {:g} (the maximum statistic in {} permutations)",
    "cluster": "a family-wise error rate of {:g} (the mass of clusters formed at p < 0.001, in {} "
    "permutations)",
}
_MOST_CLUSTERS, _MOST_SLICES = 15, 8
_DOUBTFUL = 0.2  # the share of voxels that fail the whiteness test at 0.05


def summary(found: ContrastMaps) -> str:
    """Say in one line what a contrast found."""
    z, count = found.result.z, int(found.significant.sum())
    signs = ""
    if count and found.result.kind == "t":
        positive = int((z[found.significant] > 0).sum())
        signs = f" ({positive:,} positive, {count - positive:,} negative)"
    return (
        f"{found.name}: {count:,} of {np.isfinite(z).sum():,} voxels are significant{signs}; "
        f"z runs from {np.nanmin(z):.1f} to {np.nanmax(z):.1f}."
    )


def write_report(path: Path, analysis: Analysis, warned: list[str], notes: list[str]) -> None:
    """Write the results, the checks of the noise model and the design."""
    model, bold = analysis.model, analysis.inputs.files.bold
    more = f" and {len(bold) - 1} more run(s)" * (len(bold) > 1)
    report = Report("First-level fMRI analysis", f"{bold[0].name}{more}")
    for found in analysis.findings:
        report.text(summary(found), lead=True)
    report.text(f"Significance is at {_threshold(analysis)}.")
    for found in analysis.findings:
        _results(report, model, found)
    _noise(report, analysis)
    report.section("Design")
    report.figure(_design(model.design_matrices_[0]), "The first run's regressors, each scaled.")
    for note in notes:
        report.text(note)
    report.write(path, warnings=warned, methods=_methods(analysis))


def _results(report: Report, model: FirstLevelModel, found: ContrastMaps) -> None:
    result = found.result
    report.section(f"Contrast: {found.name}")
    report.facts(
        {
            "Expression": found.expression,
            "Statistic": result.kind,
            "Runs": ", ".join(map(str, found.runs)),
            "Degrees of freedom (median)": f"{np.nanmedian(result.df):.0f}",
        }
    )
    if found.significant.any():
        shown = np.where(found.significant, result.z, np.nan)
        _slices(report, model, shown, "z", "The z of significant voxels", signed=True)
    else:
        _slices(report, model, result.z, "z", "No voxel is significant. All z", signed=True)
    if found.clusters:
        rows = found.clusters[:_MOST_CLUSTERS]
        caption = f"The {len(rows)} strongest of {len(found.clusters)} cluster(s), and their peaks."
        report.table([name.replace("_", " ") for name in CLUSTER_COLUMNS], rows, caption)
    figure = new_figure(height=2.2)
    ax, z = figure.subplots(), result.z[np.isfinite(result.z)]
    ax.hist(z, np.linspace(-8, 8, 81), weights=np.full(len(z), 5 / len(z)), color="0.65")
    ax.plot(grid := np.linspace(-8, 8, 200), stats.norm.pdf(grid), color="C0")
    ax.set(xlabel="z", ylabel="density")
    report.figure(figure, "The z of all voxels, and the curve that those without an effect follow.")


def _noise(report: Report, analysis: Analysis) -> None:
    model = analysis.model
    report.section("Noise and diagnostics")
    _slices(report, model, analysis.noise["hurst"], "H", "The Hurst exponent (0.5 is white noise)")
    deviation = np.sqrt(analysis.noise["noise_variance"])
    _slices(report, model, deviation, "SD", "The standard deviation of the noise")
    failing = [float(np.mean(p[~np.isnan(p)] < 0.05)) for p in analysis.whiteness]
    rows = [
        [
            f"{number}: {run.scan.path.name if run.scan.path else ''}",
            run.t_r,
            f"{len(run.kept)} of {run.scan.n_volumes}",
            run.design.shape[1],
            f"{np.nanmedian(run.estimator.hurst_):.2f}",
            float(np.sqrt(np.nanmedian(run.estimator.noise_var_))),
            f"{share:.0%}",
        ]
        for number, (run, share) in enumerate(zip(model._runs, failing, strict=True), 1)
    ]
    report.table(
        ["run", "TR (s)", "volumes kept", "regressors", "median H", "median SD", "not white"],
        rows,
        "Not white: the share of sampled voxels whose whitened residuals fail the Ljung-Box test "
        "at 0.05. A noise model that is right leaves 5 to 10%.",
    )
    if max(failing) > _DOUBTFUL:
        report.text(
            f"The noise model fails in {max(failing):.0%} of the voxels of run "
            f"{np.argmax(failing) + 1}, so take the p-values as approximate. Look for motion, "
            "physiological cycles or conditions that the design leaves out.",
            lead=True,
        )


def _slices(
    report: Report,
    model: FirstLevelModel,
    values: Floats,
    unit: str,
    caption: str,
    signed: bool = False,
) -> None:
    """Draw axial slices over the mask; without a grid, the values in the order of the file."""
    low, high = np.nanpercentile(values, [1, 99])
    if signed:
        low, high = np.nanmax(np.abs(values)) * np.array([-1, 1])
    if not isinstance(model._runs[0].scan, Volumes):
        figure = new_figure(height=2.2)
        ax = figure.subplots()
        ax.plot(model._elements, values, ".", ms=2)
        ax.set(xlabel="vertex or parcel", ylabel=unit, xlim=(-1, model._runs[0].scan.size))
        report.figure(figure, f"{caption}, in the order of the file.")
        return
    mask = nib.as_closest_canonical(model.mask_img_)
    inside = np.asarray(mask.dataobj) > 0
    cube = np.asarray(nib.as_closest_canonical(model._image(values, unit, np.nan)).dataobj)
    filled = np.flatnonzero(np.isfinite(cube).any(axis=(0, 1)))
    groups = np.array_split(filled, min(len(filled), _MOST_SLICES))
    strength = np.nansum(cube**2, axis=(0, 1))
    cuts = [g[strength[g].argmax()] if signed else g[len(g) // 2] for g in groups]
    lines, sizes = -(-len(cuts) // 4), voxel_sizes(mask.affine)
    figure = new_figure(height=2.2 * lines)
    for place, cut in enumerate(cuts, 1):
        ax = figure.add_subplot(lines, min(len(cuts), 4), place)
        look = {"origin": "lower", "aspect": sizes[1] / sizes[0], "interpolation": "nearest"}
        ax.imshow(inside[:, :, cut].T, cmap="Greys", vmin=0, vmax=4, **look)
        colours = "RdBu_r" if signed else "viridis"
        drawn = ax.imshow(cube[:, :, cut].T, cmap=colours, vmin=low, vmax=high, **look)
        centre = apply_affine(mask.affine, [*np.divide(cube.shape[:2], 2), cut])
        ax.set_title(f"z = {centre[2]:.0f} mm", fontsize="small")
        ax.set_axis_off()
    figure.colorbar(drawn, ax=figure.axes, label=unit, shrink=0.8)
    report.figure(figure, f"{caption}, over the mask. By the header, left is on the left.")


def _design(design: Any) -> Any:
    values = design.to_numpy()
    figure = new_figure(height=1 + 0.16 * min(values.shape[1], 50))
    ax = figure.subplots()
    scaled = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    ax.imshow(scaled.T, aspect="auto", cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    ticks = range(0, values.shape[1], -(-values.shape[1] // 50))
    ax.set_yticks(ticks, [literal(design.columns[tick]) for tick in ticks], fontsize="small")
    ax.set_xlabel("kept volume")
    return figure


def _threshold(analysis: Analysis) -> str:
    how = analysis.inference
    sides = "one-sided" if how.one_sided else "two-sided"
    return f"{_THRESHOLDS[how.threshold].format(how.alpha, how.resamples)}, with {sides} t tests"


def _methods(analysis: Analysis) -> str:
    model, design = analysis.model, analysis.design
    runs = model._runs
    censored = sum(run.scan.n_volumes - len(run.kept) for run in runs)
    t_r = ", ".join(dict.fromkeys(f"{value:g}" for value in model.t_r_))
    drift = {"none": "no drift", "polynomial": "a linear drift"}.get(
        design.drift, f"{design.drift} drift terms below {design.high_pass:g} Hz"
    )
    columns = analysis.inputs.settings["confound_columns"]
    confounds = f"the confounds ({', '.join(columns or ['all columns'])}), "
    regressor = " ".join(repr(model.estimator).split())
    sentences = [
        f"{len(runs)} run(s) with a repetition time of {t_r} s were analysed with skwavelm in "
        f"{model.n_elements_:,} voxels.",
        f"They were smoothed by a Gaussian of {design.fwhm:g} mm FWHM." if design.fwhm else "",
        "" if design.no_scaling else "Each voxel was scaled to percent of its mean in the run.",
        f"The design held the conditions convolved with the {design.hrf} response, "
        f"{confounds * bool(analysis.inputs.files.confounds)}{drift} and a constant.",
        f"{censored} censored volume(s) were treated as holes in time." if censored else "",
        f"The noise was modelled in each voxel and run by {regressor}, and the degrees of freedom "
        "allow for its being estimated.",
        "Runs were combined as fixed effects, weighted by precision, with Meier's correction for "
        "estimated weights." * (len(runs) > 1),
        f"Maps were thresholded at {_threshold(analysis)}.",
    ]
    return " ".join(filter(None, sentences))
