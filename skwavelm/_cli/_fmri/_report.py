"""The report of ``skwavelm fmri`` on one subject."""

from pathlib import Path

from ..._report import Report
from ...fmri import _pages
from ._analysis import Analysis


def write_report(path: Path, analysis: Analysis, warned: list[str], notes: list[str]) -> None:
    """Write the results, the checks of the timing and the noise model, and the design."""
    bold, findings = analysis.inputs.files.bold, [test.maps for test in analysis.tests]
    more = f" and {len(bold) - 1} more run(s)" * (len(bold) > 1)
    report = Report("First-level fMRI analysis", f"{bold[0].name}{more}")
    _pages.add_summary(report, findings, analysis.criteria)
    for found in findings:
        _pages.add_contrast(report, analysis.canvas, found)
    methods = analysis.model._describe(report, analysis.canvas, None, analysis.criteria)
    for note in notes:
        report.text(note)
    report.write(path, warnings=warned, methods=methods)
