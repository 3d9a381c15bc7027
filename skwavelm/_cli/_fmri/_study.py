"""``skwavelm fmri`` on several subjects: their maps, the group's, and one report."""

import json
import os
import warnings
from collections import Counter, defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..._extras import versions
from ..._findings import abridged
from ..._report import Link, Report
from ...exceptions import DataWarning
from ...fmri._bids import entities, raw_datasets, shared_entities
from ...fmri._dataset import subjects_in, warn_of_unprocessed
from .._console import collected_warnings, say, tell
from .._output import _SCRATCH, new_file, to_json
from ._group import GroupStep
from ._options import Request, Study
from ._subjects import Outcome, analyse_subjects

_RECORD = "study.json"


def run_study(request: Request, study: Study, out: Path, force: bool) -> None:
    """Analyse the subjects that are not yet done, and then the group."""
    if request.keep or request.named.confounds or len(request.named.events) > 1:
        raise ValueError(
            "--keep, --confounds and several --events are one subject's files. For a study, leave "
            "them out: the dataset's own are found."
        )
    with collected_warnings() as warned:
        labels = _labels(request)
        group = GroupStep(request, study, labels)
        record = _begin(request, study, out, force)
        outcomes = []
        for outcome in analyse_subjects(request, labels, out, study.jobs, study.scheduler):
            outcomes.append(outcome)
            state = "was done before" if outcome.reused else "is done"
            state = f"failed: {outcome.error}" if outcome.error else state
            tell(f"[{len(outcomes)}/{len(labels)}] {outcome.name} {state}")
        _pass_on(outcomes)
        _warn_of_missing_runs([outcome for outcome in outcomes if not outcome.error])
        outcomes = group.leave_out_unlike(_leave_out_other_data(outcomes), out)
        report = Report("Group fMRI analysis", f"{request.named.bold[0]}, {len(labels)} subjects")
        lines: list[str] = []
        failure, methods = None, "See the subjects' reports."
        try:
            lines, methods = group.run([o for o in outcomes if not o.error], out, report)
        except ValueError as error:
            failure = f"The group step failed: {error}"
    failed = {outcome.name: outcome.error for outcome in outcomes if outcome.error}
    problems = [f"{name} is left out. {error}" for name, error in failed.items()]
    problems += filter(None, [failure])
    _add_subjects(report, outcomes)
    record |= {"subjects": [o.name for o in outcomes if not o.error], "left_out": failed}
    record |= {"error": failure, "warnings": warned, "versions": versions("nilearn", "nibabel")}
    with new_file(out / "report.html", True) as page, new_file(out / _RECORD, True) as path:
        report.write(page, warnings=[*problems, *warned], methods=methods)
        path.write_text(to_json(record) + "\n", "utf-8")
    say("\n".join([*lines, f"Report: {out / 'report.html'}"]))
    if problems:
        left_out = f"Left out: {', '.join(failed)}. " * bool(failed)
        raise ValueError(
            f"{left_out}{failure or 'The report says why.'} After a fix, the same command does "
            "only what is missing."
        )


def _labels(request: Request) -> list[str]:
    folder = request.named.bold[0]
    if not (every := subjects_in(folder)):
        raise ValueError(f"{folder} has no sub-* folders. Name the preprocessed dataset.")
    if request.subjects == ["all"]:
        if raw := request.dataset.raw or next(iter(raw_datasets(folder, f"sub-{every[0]}")), None):
            warn_of_unprocessed(folder, raw)
        return every
    if unknown := [label for label in request.subjects if label not in every]:
        raise ValueError(
            f"{folder} has no subject {', '.join(unknown)}. Its subjects are: {abridged(every)}."
        )
    return sorted(request.subjects)


def _begin(request: Request, study: Study, out: Path, force: bool) -> dict[str, Any]:
    """Claim the folder. The same command may go on in it; another needs `force`."""
    options = {
        "dataset": os.path.abspath(request.named.bold[0]),
        "files": request.named[1:],
        "contrast": request.contrasts,
        "t_r": request.t_r,
    }
    for group in (request.dataset, request.design, request.inference, request.listing, study):
        options |= asdict(group)
    del options["jobs"], options["scheduler"]
    record, path = {"options": json.loads(to_json(options))}, out / _RECORD
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"{out} is a file. Give the name of a folder.")
    if not force and path.is_file():
        before = json.loads(path.read_text("utf-8")).get("options", {})
        if changed := [key for key, value in record["options"].items() if before.get(key) != value]:
            raise FileExistsError(
                f"{out} holds a study with other options ({', '.join(changed)}). Choose another "
                "folder, or pass --force, which keeps the subjects that these do not change."
            )
    elif not force and any(not entry.name.startswith(_SCRATCH) for entry in out.glob("*")):
        raise FileExistsError(f"{out} is not empty. Choose another folder, or pass --force.")
    with new_file(path, True) as staged:
        staged.write_text(to_json(record) + "\n", "utf-8")
    return record


def _pass_on(outcomes: list[Outcome]) -> None:
    """Give each of the subjects' messages once, with the names of all that it concerns."""
    found = defaultdict(list)
    for outcome in outcomes:
        for kind in ("notes", "warnings"):
            for text in outcome.record.get(kind, ()):
                found[kind, text].append(outcome.name)
    for (kind, text), names in found.items():
        who = "All subjects" if len(names) == len(outcomes) else ", ".join(names)
        if kind == "notes":
            tell(f"note: {who}: {text}")
        else:  # as the subject's record has it, with the remedy in the text
            warnings.warn(DataWarning(f"{who}: {text}", kind="subject", remedy=None), stacklevel=2)


def _bold(outcome: Outcome) -> list[Path]:
    return [Path(run["bold"]) for run in outcome.record["runs"]]


def _warn_of_missing_runs(outcomes: list[Outcome]) -> None:
    """Name the runs that at least half of the subjects have, and another lacks."""
    runs = {}
    for outcome in outcomes:
        pairs = [entities(path).items() for path in _bold(outcome)]
        names = ("_".join(f"{k}-{v}" for k, v in p if k in ("ses", "dir", "run")) for p in pairs)
        runs[outcome.name] = list(names)
    counts = Counter(run for own in runs.values() for run in set(own))
    usual = sorted(run for run, count in counts.items() if 2 * count >= len(runs))
    for name, own in runs.items():
        if len(own) < len(usual) and (absent := [run for run in usual if run and run not in own]):
            finding = DataWarning(
                f"{name} lacks {', '.join(absent)}, which others have, and counts with its "
                f"{len(own)} run(s).",
                kind="missing_run",
                remedy="If that is not meant, check its preprocessing.",
            )
            warnings.warn(finding, stacklevel=2)


def _leave_out_other_data(outcomes: list[Outcome]) -> list[Outcome]:
    """Mark the subjects whose only task or space is not that of most."""
    kinds = {}
    for outcome in outcomes:
        if not outcome.error:
            shared = shared_entities(_bold(outcome))
            kinds[outcome.label] = ", ".join(
                f"{k}-{shared.get(k, 'none')}" for k in ("task", "space")
            )
    usual = max(kinds.values(), key=list(kinds.values()).count, default="")
    return [
        outcome._replace(error=f"Its runs are of {kind}, and the others' of {usual}.")
        if (kind := kinds.get(outcome.label, usual)) != usual
        else outcome
        for outcome in outcomes
    ]


def _add_subjects(report: Report, outcomes: list[Outcome]) -> None:
    labels = next(([c["label"] for c in o.record["contrasts"]] for o in outcomes if o.record), [])
    rows: list[list[Any]] = []
    for outcome in outcomes:
        if not (record := outcome.record):
            rows.append([outcome.name, "no, failed", *[""] * (4 + len(labels))])
            continue
        shift = record["response_shift"]
        rows.append(
            [
                Link(outcome.name, f"{outcome.name}/report.html"),
                "no" if outcome.error else "yes",
                len(record["runs"]),
                sum(len(run["censored"]) for run in record["runs"]),
                "n/a" if shift is None else f"{shift:+.1f}",
                len(record["warnings"]),
                *(f"{contrast['significant_voxels']:,}" for contrast in record["contrasts"]),
            ]
        )
    report.section("Subjects")
    header = ["subject", "used", "runs", "censored volumes", "shift (s)", "warnings", *labels]
    caption = (
        "Each name opens the subject's report. The shift is how much later than modelled the "
        "responses come. Under each contrast is the subject's count of significant voxels."
    )
    report.table(header, rows, caption)
