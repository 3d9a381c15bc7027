"""The report of a regression: results, figures and diagnostics."""

import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from .. import plotting
from .._arrays import Floats
from .._report import Report, literal, new_figure
from ..inference._prediction import curve_spread
from . import _regression_text as words
from ._regression import Regression
from ._regression_scale import draw_unsteadiness, time_label

_MOST_INTERVALS = 12
_BAND_POINTS = 400
_DOUBTFUL = 0.001
_CHECKED_STEPS = 8192  # exact whitening takes time that grows as the square
_CHECKED_ROWS = 2048  # or as the cube, at irregular times or with known errors


def write_report(path: Path, result: Regression, warned: list[str], preface: str = "") -> None:
    """Write the report, with the warnings that `warned` has collected by then."""
    terms = result.terms
    report = Report(
        f"Regression of {terms.target}", f"{Path(terms.source).name}: {words.extent(result)}"
    )
    if preface:
        report.text(preface)
    if findings := words.findings(result):
        report.text(" ".join(findings), lead=True)

    report.section("Results")
    header, *rows = words.coefficients(result)
    report.table(header, rows, "width/LS is the width of the interval over that of least squares.")
    if compared := words.comparison(result):
        report.table(
            compared[0],
            compared[1:],
            "Each line assumes less than the one before. An interval holds only if its assumption "
            "does, so do not choose one by its p-value.",
        )
    for note in words.notes(result):
        report.text(note)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the text beside has the full name
        report.figure(*_series(result))
        if shown := [row for row in result.rows if np.isfinite(row["stderr"])][:_MOST_INTERVALS]:
            report.figure(
                _intervals(shown),
                f"The {100 * result.level:g}% intervals beside those of least squares, which takes "
                "the noise as independent. Each term has its own scale.",
            )
    report.section("Diagnostics")
    _diagnose(report, result)
    report.write(path, warnings=warned, methods=words.methods(result))


def _series(result: Regression) -> tuple[Any, str]:
    """Return the figure of the data, the fit and the residuals, and its caption."""
    terms, axis = result.terms, result.terms.axis
    # NaN at every empty step keeps lines from bridging the holes.
    y, fitted, slow = np.full((3, axis.position[-1] + 1), np.nan)
    time: Floats = np.interp(np.arange(len(y)), axis.position, axis.time)
    X, kinds = terms.X, [term.kind for term in terms.regressors]
    y[axis.position], fitted[axis.position] = terms.y, result.model.predict(X)
    figure = new_figure(height=4.8)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    dots = {"marker": ".", "ms": 2} if terms.used.mean() < 0.9 and len(y) < 20_000 else {}
    if axis.spacing == "irregular":
        time, y, fitted, dots = axis.time, terms.y, fitted[axis.position], {"marker": ".", "ms": 2}
    top.plot(time, y, color="0.55", lw=0.7, label="data", **dots)
    top.plot(time, fitted, color="C0", lw=1, alpha=0.85, label="fit")
    colour = "C0"
    if (fast := np.isin(kinds, ["x", "seasonal"])).any():
        X[:, fast] = X[terms.used][:, fast].mean(axis=0)
        slow[axis.position] = result.model.predict(X)
        slow = slow[axis.position] if axis.spacing == "irregular" else slow
        colour, name = "C1", "trend" if "trend" in kinds else "level"
        name += " and steps" * any(kind.endswith("step") for kind in kinds)
        top.plot(time, slow, color=colour, lw=2, label=name)
    band = _draw_band(top, result, X, colour)
    top.set_ylabel(literal(terms.target))
    top.legend(ncols=4, fontsize="small", loc="lower left", bbox_to_anchor=(0, 1), frameon=False)
    bottom.axhline(0, color="0.2", lw=0.6)
    bottom.plot(time, y - fitted, color="0.55", lw=0.7, **dots)
    bottom.set(xlabel=time_label(axis), ylabel="residual")
    return figure, f"The data with the fit, and the residuals. {band}"


def _draw_band(ax: Any, result: Regression, X: Floats, colour: str) -> str:
    """Shade the interval of the curve at these rows, and say what it covers."""
    terms, model = result.terms, result.model
    rows = np.flatnonzero(~np.isnan(X).any(axis=1))
    steps = [term.kind.endswith("step") for term in terms.regressors]
    jumps = np.flatnonzero(np.diff(X[rows][:, np.flatnonzero(steps)], axis=0).any(axis=1))
    spaced = np.linspace(0, len(rows) - 1, _BAND_POINTS).round().astype(np.intp)
    rows = rows[np.unique(np.r_[spaced, jumps, jumps + 1])]
    caption = f"The band is the {100 * result.level:g}% interval of the curve at each time."
    if math.isinf(result.rows[-1]["stderr"]):
        changes = X[rows] - X[terms.used].mean(axis=0)
        width = model._fit.outputs.shape[1] - changes.shape[1]
        stderr, df = curve_spread(model._fit, np.pad(changes, ((0, 0), (0, width))))
        margin = special.stdtrit(df[0].clip(max=1e12), (1 + result.level) / 2) * stderr[0]
        lower, upper = model.predict(X[rows]) + np.outer([-1, 1], margin)
        caption += " Noise that wanders has no level, so it is relative to the curve's mean."
    else:
        lower, upper = model.predict_interval(X[rows], level=result.level)
    if not np.isfinite(lower).any():
        return ""
    label = f"{100 * result.level:g}% interval"
    ax.fill_between(
        terms.axis.time[rows], lower, upper, color=colour, alpha=0.3, lw=0, label=label, zorder=2
    )
    return caption


def _intervals(rows: list[dict[str, Any]]) -> Any:
    columns = min(len(rows), 3)
    lines = -(-len(rows) // columns)
    figure = new_figure(height=0.4 + 1.1 * lines)
    for place, row in enumerate(rows, 1):
        ax = figure.add_subplot(lines, columns, place)
        for height, fit, colour in ((1, row, "C0"), (0, row["least_squares"], "0.55")):
            ax.plot([fit["lower"], fit["upper"]], [height] * 2, color=colour, lw=3)
            ax.plot(fit["coef"], height, "o", color=colour)
        if ax.get_xlim()[0] < 0 < ax.get_xlim()[1]:
            ax.axvline(0, color="0.2", lw=0.6)
        ax.set(ylim=(-0.7, 1.7), yticks=[])
        ax.set_title(literal(row["name"]), fontsize="medium")
        ax.locator_params(axis="x", nbins=4)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))
    handles = figure.axes[0].lines[0:3:2]
    figure.legend(
        handles, ["this fit", "least squares"], loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _diagnose(report: Report, result: Regression) -> None:
    model, terms = result.model, result.terms
    count, most, unit = terms.axis.position, _CHECKED_STEPS, "steps"
    if not terms.is_toeplitz:
        count, most, unit = np.cumsum(terms.used) + 1, _CHECKED_ROWS, "rows"
    recent = count > count[terms.used][-1] - most
    data, given = (terms.X[recent], terms.y[recent]), terms.keywords(recent)
    if not recent.all():
        report.text(f"These checks use the last {most:,} {unit}; the fit used them all.")
    figure = new_figure(height=6)
    displays: tuple[Any, ...] = (
        plotting.AutocorrelationDisplay,
        plotting.QQDisplay,
        plotting.LevelVarianceDisplay,
        plotting.SpectrumDisplay,
    )[: 3 if terms.axis.spacing == "irregular" else 4]
    try:
        found = model.diagnostics(*data, **given)
        for place, display in enumerate(displays, 1):
            display.from_estimator(model, *data, **given, ax=figure.add_subplot(2, 2, place))
    except ValueError as error:
        report.text(f"The noise model could not be checked: {error}")
        return
    tests = {
        f"Ljung-Box test of the whitened residuals, {found.lags} lags": found.ljung_box_p,
        "Power of the residuals in each wavelet band": found.band_p,
    }
    report.table(
        ["check of the noise model", "p"],
        [[name, words.p_text(p)] for name, p in tests.items()],
        "Small p-values speak against the noise model, or point to a missing term.",
    )
    periods = [] if found.peak_periods is None else found.peak_periods[found.peak_periods > 0]
    if len(periods):
        spectrum = figure.axes[-1]
        lines = [spectrum.axvline(1 / period, color="C3", ls=":", lw=1.2) for period in periods]
        lines[0].set_label("peak")
        spectrum.legend(fontsize="small")
    report.figure(
        figure,
        "Top: whitened residuals should be uncorrelated and lie along the line. Bottom: the power "
        "of the residuals should follow the noise model, by octave"
        + " and by frequency" * (len(displays) == 4)
        + ".",
    )
    if found.scale is not None:
        draw_unsteadiness(report, result, found, recent)
    if min(tests.values()) < _DOUBTFUL:
        report.text(
            f"A check rejects the noise model (p < {_DOUBTFUL}), so take the intervals as "
            "approximate. Look in the figures for a cycle, a step, a curve or outliers that the "
            "terms leave out.",
            lead=True,
        )
