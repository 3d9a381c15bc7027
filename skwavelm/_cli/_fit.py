"""``skwavelm fit``."""

from contextlib import ExitStack
from pathlib import Path

from ._console import collected_warnings, say, stages
from ._options import Level, Method, Noise, Reading, Robust, Several, columns, value_columns
from ._output import new_file, to_json


def fit(
    table: Path,
    /,
    *,
    y: str | None = None,
    x: Several = (),
    trend: bool = False,
    quadratic: bool = False,
    seasonal: Several = (),
    step: Several = (),
    find_steps: bool = False,
    weights: str | None = None,
    y_std: str | None = None,
    method: Method = "wls",
    noise: Noise | None = None,
    robust: Robust = "auto",
    level: Level = 0.95,
    json: bool = False,
    report: Path | None = None,
    force: bool = False,
    reading: Reading = Reading(),  # noqa: B008
) -> None:
    """Fit a trend or a regression to a column of a table.

    Prints the coefficients with intervals that allow for autocorrelated or long-memory noise, what
    that noise is like, and the first term under other assumptions about it. Examples:

    ```
    skwavelm fit temperature.csv --y anomaly --time year --trend
    skwavelm fit gauge.csv --y level --x pressure --trend --seasonal 1y 6mo
    skwavelm fit station.mom --trend --step 2011-03-11 --find-steps --report station.html
    ```

    Parameters
    ----------
    table
        A text, .xlsx or .parquet file of up to 64 MiB and 1,000,000 rows; `-` is standard input.
    y
        The column to explain, by name or by its place from 1. Not needed if there is only one.
    x
        The columns that explain it.
    trend
        Fit a straight line in time; per year if the time is a date.
    quadratic
        Fit a parabola in time. The trend is then the slope in the middle of the record.
    seasonal
        Periods of cycles to fit, such as 1y, 6mo, 7d, 24h or 12rows.
    step
        Dates or times from which the level is shifted.
    find_steps
        Search for further steps, and fit those that the noise does not explain.
    weights
        A column of relative precisions: all the noise of a row is divided by the root of its
        weight. A weight of 0 leaves the row out.
    y_std
        A column of known standard errors of y, which add to the fitted noise. For wls and gls.
    method
        Wavelet-weighted least squares, the exact likelihood, autoregressive errors, a tapered
        autocorrelation, or the Bayesian wavelet model.
    noise
        The noise model. By default, wls takes auto, an average over many models. stationary
        assumes that the noise does not wander, and finds more trends in short records.
    robust
        For wls. With errors, the intervals allow for a changing scale, outliers and spectral
        peaks; weights also gives noisy stretches and outliers less weight. auto is errors, or off
        with a named noise model.
    level
        The coverage of the intervals.
    json
        Print the results as JSON.
    report
        Also write them, with figures and diagnostics, to this HTML file.
    force
        Replace the report if it exists.
    """
    if report and report.exists() and table.exists() and report.samefile(table):
        raise ValueError(f"The report would replace the table, {table}. Give it another name.")
    with ExitStack() as stack:
        page = stack.enter_context(new_file(report, force)) if report else None
        warned = stack.enter_context(collected_warnings())
        bar = stack.enter_context(ExitStack())
        begin = bar.enter_context(stages(3 if report else 2))

        begin("Reading")
        from ._regression import analyse, make_estimator
        from ._regression_text import as_text
        from ._terms import build_terms, with_errors

        estimator = make_estimator(method, noise, robust)
        data = reading.table(table)
        regressors = columns(data, x)
        named = [data.find(name) for name in (y, weights, y_std) if name is not None]
        continuous = noise != "arma11" and not find_steps
        axis = reading.axis(data, named, estimator._most_pairwise_rows() * continuous)
        if y is None:
            others = [
                name for name in value_columns(data, axis) if name not in [*regressors, *named]
            ]
            if len(others) != 1:
                listed = ", ".join((others or data.names)[:12])
                raise ValueError(f"Say which column to explain with --y: {listed}.")
            y = others[0]
        degree = 2 if quadratic else int(trend)
        terms = build_terms(data, axis, reading, y, regressors, degree, seasonal, step, weights)
        if y_std is not None:
            terms = with_errors(terms, data, reading, y_std)

        begin("Fitting")
        if find_steps:
            from ._steps import with_found_steps

            terms = with_found_steps(terms, data, estimator, level)
        result = analyse(estimator, terms, level)
        if page:
            begin("Drawing")
            from ._regression_report import write_report

            write_report(page, result, warned)
        bar.close()
        say(to_json(result.record() | {"warnings": warned}) if json else as_text(result))
