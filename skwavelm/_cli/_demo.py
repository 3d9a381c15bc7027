"""``skwavelm demo``."""

import textwrap
from pathlib import Path

from ._console import collected_warnings, say, stages
from ._options import Reading
from ._output import new_file

_PREFACE = (
    "Is the eastern Pacific warming? These are 66 years of quarterly sea-surface temperatures in "
    "the Niño 3 region (NOAA ERSSTv4, standardised), as they ship with PyWavelets. El Niño lasts "
    "for several quarters, so neighbouring values are not independent. Least squares assumes that "
    "they are; see what allowing for that does to each interval."
)
_EXAMPLE = "skwavelm fit TABLE --y COLUMN --trend --seasonal 1y 6mo --report FILE"


def demo(*, report: Path = Path("skwavelm-demo.html"), force: bool = False) -> None:
    """Analyse a real record that is already installed, and write a report.

    Fits a trend and the seasons to Pacific sea temperatures, without a network. Examples:

    ```
    skwavelm demo
    skwavelm demo --report pacific.html --force
    ```

    Parameters
    ----------
    report
        The HTML file to write.
    force
        Replace the report if it exists.
    """
    with new_file(report, force) as page:
        say(f"{textwrap.fill(_PREFACE, 100)}\n\n{_analyse(page)}\n")
        say(f"For your own table: {_EXAMPLE}\nOpen the report in a browser: {report}")


def _analyse(page: Path) -> str:
    with collected_warnings() as warned, stages(3) as begin:
        begin("Reading")
        import pywt.data

        from .._tables import Table
        from ._regression import analyse, make_estimator
        from ._regression_report import write_report
        from ._regression_text import as_text
        from ._terms import build_terms

        years, values = pywt.data.nino()
        table, reading = Table.of({"year": years, "temperature": values}, "Niño 3"), Reading()
        axis = reading.axis(table, [])
        terms = build_terms(table, axis, reading, "temperature", [], 1, ["1y", "6mo"], [])

        begin("Fitting")
        result = analyse(make_estimator("wls", None), terms, 0.95)
        begin("Drawing")
        write_report(page, result, warned, _PREFACE)
    return as_text(result)
