"""A regression in words and as a table, for the terminal and the report alike."""

import math
import textwrap
from typing import Any

from ..inference._noise_variance import is_extrapolated
from ._console import aligned
from ._regression import Regression, first_term

_METHODS = {
    "wls": "wavelet-weighted least squares, with the noise fitted by restricted maximum likelihood "
    "to the power of the residuals in each wavelet band",
    "gls": "generalised least squares, with the noise fitted by the exact restricted likelihood",
    "arls": "least squares with autoregressive errors, whose order was chosen by BIC",
    "prewhiten": "least squares after prewhitening by the Tukey-tapered autocorrelation of the "
    "residuals",
    "bayes": "Bayesian regression in the wavelet domain, integrating over the memory parameter",
}
_NOISES = {
    "auto": "an average, weighted by likelihood, over a catalogue of short- and long-memory models",
    "stationary": "an average, weighted by likelihood, over models that do not wander",
    "fgn": "fractional Gaussian noise",
    "arfima": "ARFIMA(0, d, 0), that is, power-law noise",
    "fgn+white": "fractional Gaussian noise plus white noise",
    "arfima+white": "power-law noise plus white noise",
    "ar1": "AR(1)",
    "arma11": "ARMA(1, 1)",
    "white": "white noise",
}
_ASSUMPTIONS = {
    "white": "white (least squares)",
    "ar1": "AR(1)",
    "stationary": "stationary",
    "auto": "of any kind (auto)",
}
_ENDS = "", "_lower", "_upper"


def as_text(result: Regression) -> str:
    """Return what ``fit`` prints."""
    noise = f", noise {result.noise}" if result.noise else ""
    noise += ", robust weights" * (result.robust == "weights")
    lines = [f"{result.terms.target}: {extent(result)}; method {result.method}{noise}", ""]
    lines += [aligned(coefficients(result)), ""]
    lines += [textwrap.fill(text, 100) for text in findings(result)]
    if table := comparison(result):
        lines += ["", aligned(table), ""]
    lines += [textwrap.fill(text, 100) for text in notes(result)]
    return "\n".join(lines)


def extent(result: Regression) -> str:
    """Say which rows were fitted."""
    axis, (rows, missing) = result.terms.axis, result.counts
    return f"{rows:,} rows" + f", {missing:,} missing" * bool(missing) + f", {axis}"


def coefficients(result: Regression) -> list[list[str]]:
    """Return the table of coefficients, with its header."""
    percent = f"{100 * result.level:g}%"
    table = [
        ["term", "coef", "stderr", f"{percent} lower", f"{percent} upper", "df", "p", "width/LS"]
    ]
    for row in result.rows:
        unit = result.terms.axis.unit
        name = {"trend": f"trend per {unit}", "quadratic": f"quadratic per {unit}^2"}.get(
            row["kind"], row["name"]
        )
        known = math.isfinite(row["stderr"])
        cells = [_rounded(row[field], row["stderr"]) for field in ("stderr", "lower", "upper")]
        cells += [f"{row['df']:.1f}", p_text(row["p_value"]), f"{row['width_ratio']:.2f}"]
        table.append(
            [name, _rounded(row["coef"], row["stderr"]), *(c if known else "-" for c in cells)]
        )
    return table


def _rounded(value: float, stderr: float) -> str:
    """Show a value to the third digit of its standard error."""
    if not (math.isfinite(value) and 0 < stderr < math.inf and value):
        return f"{value:.4g}"
    place = math.floor(math.log10(stderr)) - 2
    if -7 <= place <= 6:
        return f"{value:.{max(-place, 0)}f}"
    return f"{value:.{min(max(math.floor(math.log10(abs(value))) - place, 0), 15)}e}"


def p_text(value: float) -> str:
    """Show a p-value, but no smaller than any model deserves."""
    return "<1e-16" if value < 1e-16 else f"{value:.2g}"


def findings(result: Regression) -> list[str]:
    """State the first term's estimate, and what least squares would have claimed for it."""
    if (row := first_term(result.rows)) is None:
        return []
    subject = {"trend": "The trend", "intercept": "The level"}.get(
        row["kind"], f"The coefficient of {row['name']}"
    )
    unit = f" per {result.terms.axis.unit}" * (row["kind"] == "trend")
    ours, theirs = (
        f"{_rounded(fit['lower'], row['stderr'])} to {_rounded(fit['upper'], row['stderr'])}"
        for fit in (row, row["least_squares"])
    )
    ratio = row["width_ratio"]
    if 1 / 1.05 < ratio < 1.05:
        width = "about as wide"
    else:
        width = f"{max(ratio, 1 / ratio):.1f} times {'narrower' if ratio > 1 else 'wider'}"
    return [
        f"{subject} is {_rounded(row['coef'], row['stderr'])}{unit} "
        f"({100 * result.level:g}% interval {ours}; p {_equals(row['p_value'])}).",
        f"Least squares would have claimed {theirs} "
        f"(p {_equals(row['least_squares']['p_value'])}), an interval {width}.",
    ]


def _equals(p_value: float) -> str:
    text = p_text(p_value)
    return f"< {text[1:]}" if text.startswith("<") else f"= {text}"


def comparison(result: Regression) -> list[list[str]]:
    """Return the table of the first term under each assumption about the noise, if there is one."""
    if not result.comparison:
        return []
    percent = f"{100 * result.level:g}%"
    table = [[f"{result.comparison[0]['term']}, if the noise is", "coef"]]
    table[0] += [f"{percent} lower", f"{percent} upper", "p"]
    stderr = result.comparison[0]["stderr"]
    for row in result.comparison:
        cells = [_rounded(row[field], 10 * stderr) for field in ("coef", "lower", "upper")]
        cells.append(p_text(row["p_value"]))
        if not math.isfinite(row["stderr"]):
            cells[1:] = "---"
        table.append([_ASSUMPTIONS[row["noise"]], *cells])
    return table


def notes(result: Regression) -> list[str]:
    """State the found steps, the cycles and the noise, and explain what the table leaves open."""
    model, terms = result.model, result.terms
    lines = [*_search(result), *(_cycle(cycle, result.level) for cycle in result.cycles)]
    if terms.options("quadratic"):
        lines.append(
            "The trend is the slope at mid-record; the acceleration is twice the quadratic."
        )
    unit = "" if terms.weights_name is None else f" where {terms.weights_name} is 1"
    unit += " without the known errors" * (terms.y_std is not None)
    size = f"The noise's standard deviation is {math.sqrt(model._noise_var):.4g}{unit}"
    if is_extrapolated(model._fit)[0]:
        size += " (largely from swings slower than the record, so it may be far off)"
    named = any(name in (result.noise or "") for name in ("fgn", "arfima"))
    if named and not math.isclose(model.hurst_, 0.99):
        size += f", and H = {model.hurst_:.3f} +/- {model.hurst_stderr_:.3f}"
    lines += [f"{result.noise_description} {size}.", *result.why_wide]
    if math.isinf(result.rows[-1]["stderr"]):
        lines.append("The noise may wander without bound, so the intercept has no interval.")
    return lines


def _search(result: Regression) -> list[str]:
    if (found := result.found_steps) is None:
        return []
    if not found:
        return ["The search found no step that the noise does not explain."]
    listed = "; ".join(f"{step['time']} (p {_equals(step['p_value'])})" for step in found)
    return [
        f"The search found {len(found)} step(s), with p-values that allow for it: {listed}. The "
        "table takes them as given, so its p-values for them are too small, and its intervals "
        "leave out the doubt about which steps there are."
    ]


def _cycle(cycle: dict[str, Any], level: float) -> str:
    width = cycle["amplitude_upper"] - cycle["amplitude"]
    size, lower, upper = (_rounded(cycle[f"amplitude{end}"], width) for end in _ENDS)
    text = (
        f"The {cycle['period']} cycle has amplitude {size} ({100 * level:g}% interval {lower} to "
        f"{upper}; p {_equals(cycle['p_value'])})"
    )
    if math.isnan(width := cycle["phase_upper"] - cycle["phase_lower"]):
        return f"{text}."
    phase, lower, upper = (_rounded(cycle[f"phase{end}"], 2 * width) for end in _ENDS)
    return f"{text}, and peaks {phase} degrees ({lower} to {upper}) after the first row."


def methods(result: Regression) -> str:
    """Return a paragraph that could go into a paper."""
    terms = result.terms
    parts = ["a constant"]
    if terms.options("trend"):
        shape = "quadratic" if terms.options("quadratic") else "linear"
        parts.append(f"a {shape} trend, centred on the middle of the record")
    for kind, phrase in (
        ("x", "the column(s) {}"),
        ("seasonal", "sinusoids of period {}, with phase zero at the first row"),
        ("step", "step(s) at {}"),
        ("found step", "step(s) at {}, which a search found and the fit takes as given"),
        ("transient", "transient(s) by shape, Modified Julian Day and time constant in days: {}"),
    ):
        if options := terms.options(kind):
            parts.append(phrase.format(", ".join(options)))
    sentences = [
        f"{terms.target} ({extent(result)}) was regressed on {'; '.join(parts)}.",
        f"The fit used {_METHODS[result.method]}.",
    ]
    if result.noise:
        sentences.append(f"The noise model was {_NOISES[result.noise]}.")
    sentences += [f"The known errors in {terms.y_std_name} were added."] * bool(terms.y_std_name)
    if result.robust != "off":
        sentences.append("The errors allow for a changing scale, heavy tails and spectral peaks.")
    if result.robust == "weights":
        sentences.append("Noisy stretches and outliers were given less weight.")
    if terms.found_steps is not None:
        sentences.append(f"Steps were searched for at a family-wise level of {1 - result.level:g}.")
    if result.counts[1]:
        sentences.append("Missing values were kept as holes in time, not filled or closed up.")
    if result.method == "bayes":
        sentences.append("Intervals and p-values summarise the posterior distribution.")
    else:
        sentences.append(
            "Intervals and two-sided p-values use Student's t, with degrees of freedom that allow "
            "for the noise being estimated. They are not corrected for multiple testing."
        )
    return " ".join(sentences)
