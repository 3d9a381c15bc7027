"""The part of a report that shows the noise's scale over time, its outliers and its peaks."""

import numpy as np

from .._arrays import Bools
from .._report import Report, literal, new_figure
from .._tables import Axis
from ..inference import Diagnostics
from ._regression import Regression

_MOST_LISTED = 8


def time_label(axis: Axis) -> str:
    """Return the label of a figure's time axis."""
    return "year" if axis.dated else literal(", ".join(axis.columns) or "row")


def draw_unsteadiness(report: Report, result: Regression, found: Diagnostics, rows: Bools) -> None:
    """Add a figure and a paragraph on the diagnostics of these rows."""
    terms, axis = result.terms, result.terms.axis
    time, outliers = axis.time[rows], found.outliers
    residuals = terms.y[rows] - result.model.predict(terms.X[rows])
    # A NaN after each gap keeps lines from bridging it.
    gaps = np.flatnonzero(np.diff(axis.position[rows]) > 1) + 1
    broken, values, scale = (np.insert(a, gaps, np.nan) for a in (time, residuals, found.scale))
    figure = new_figure(height=3.8)
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(broken, values, color="0.55", lw=0.7)
    if outliers.any():
        top.plot(time[outliers], residuals[outliers], "o", color="C3", mfc="none", label="outlier")
        top.legend(fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    top.set_ylabel("residual")
    bottom.axhline(1, color="0.2", lw=0.6)
    bottom.plot(broken, scale, color="C1")
    bottom.set(xlabel=time_label(axis), ylabel="relative scale")
    bottom.set_ylim(0, 1.2 * np.nanmax(np.r_[scale, 1]))
    report.figure(
        figure,
        "Outliers are too large for the rows around them, at a family-wise level of 5%. The scale "
        "is the local size of the whitened residuals, which is 1 under the noise model.",
    )
    report.text(" ".join(_in_words(result, found, rows)))


def _in_words(result: Regression, found: Diagnostics, rows: Bools) -> list[str]:
    axis, sentences = result.terms.axis, []
    if len(known := found.scale[~np.isnan(found.scale)]):
        low, high = np.quantile(known, [0.05, 0.95])
        sentences.append(
            f"In nine rows of ten the scale lies between {low:.2f} and {high:.2f}."
            if high - low > 0.01
            else f"The scale is steady, at {high:.2f}."
        )
    digits = max(int(np.ceil(-np.log10(axis.step))), 0)
    times = [f"{time:.{digits}f}" for time in axis.time[rows][found.outliers]]
    listed = ", ".join(times[:_MOST_LISTED]) + " and later" * (len(times) > _MOST_LISTED)
    sentences.append(
        f"There are {len(times)} outlier(s), at {listed}." if times else "No row is an outlier."
    )
    if len(periods := found.peak_periods[found.peak_periods > 0]):
        steps = ", ".join(f"{period:.3g}" for period in periods)
        sentences.append(
            f"The spectrum has peak(s) at a period of {steps} steps. If one is a regular cycle, "
            "fit it with --seasonal."
        )
    else:
        sentences.append("The spectrum has no clear peak that a smooth noise model lacks.")
    if result.robust == "off" and (times or len(periods)):
        sentences.append(
            "These intervals do not allow for that; --method wls --robust errors does."
        )
    return sentences
