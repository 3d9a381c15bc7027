"""The subjects of a study: each is analysed into a folder of its own, once."""

import io
import json
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stderr
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import joblib
from tqdm import tqdm

from ... import __version__
from ..._extras import require
from ...fmri._bids import Files
from ...fmri._timing import sidecar
from .. import _explain
from .._console import collected_warnings
from .._output import new_folder, to_json
from . import _report
from ._analysis import analyse, collected_notes
from ._files import write_files
from ._inputs import gather
from ._options import Request


class Outcome(NamedTuple):
    """A subject's settings.json, or why there is none."""

    label: str
    record: dict[str, Any]
    error: str | None = None
    reused: bool = False

    @property
    def name(self) -> str:
        """The name of the subject's folder."""
        return f"sub-{self.label}"


def analyse_subjects(
    request: Request, labels: list[str], out: Path, jobs: int, scheduler: str | None
) -> Iterator[Outcome]:
    """Yield each subject's outcome, in order. A worker holds one subject at a time."""
    if request.inference.threshold in ("max", "cluster"):  # too slow for maps that are only checked
        request = request._replace(inference=replace(request.inference, threshold="fdr"))
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(require("distributed", "dask").Client(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask"))
            jobs = -1
        streams = joblib.parallel.get_active_backend()[0].supports_return_generator
        pool = joblib.Parallel(jobs, batch_size=1, return_as="generator" if streams else "list")
        tasks = (joblib.delayed(_one_subject)(request, n, out, Path.cwd()) for n in labels)
        yield from tqdm(pool(tasks), "Subjects", len(labels), leave=False, disable=None)


def _one_subject(request: Request, label: str, out: Path, home: Path) -> Outcome:
    """Analyse a subject, unless its folder holds the result for these files and options."""
    os.chdir(home)  # a cluster's worker has a folder of its own, and the paths may be relative
    folder = out / f"sub-{label}"
    try:  # in silence, as the study shows the progress and passes on the messages
        with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
            warnings.showwarning = lambda *_, **__: None
            with collected_warnings() as warned, collected_notes() as notes:
                inputs = gather(request, label)
                fingerprint = _fingerprint(request, inputs.files, inputs.runs, inputs.settings)
                if (record := _finished(folder)).get("fingerprint") == fingerprint:
                    return Outcome(label, record, reused=True)
                analysis = analyse(inputs, request)
                with new_folder(folder, force=True) as staged:
                    write_files(staged, folder, analysis, warned, notes, fingerprint)
                    _report.write_report(staged / "report.html", analysis, warned, notes)
    except Exception as error:  # the others go on
        return Outcome(label, {}, _explain(error))
    return Outcome(label, _finished(folder))


def _finished(folder: Path) -> dict[str, Any]:
    """Return a folder's record if all the files that it lists are there."""
    try:
        record = json.loads((folder / "settings.json").read_text("utf-8"))
        return record if all((folder / name).is_file() for name in record["outputs"]) else {}
    except (OSError, ValueError, KeyError):
        return {}


def _fingerprint(request: Request, files: Files, runs: list[Any], settings: dict[str, Any]) -> str:
    """Hash what decides a subject's maps. A file counts by its size and the time of its change."""
    right = [run["right"] for run in runs if isinstance(run, dict)]
    paths = [*(path for kind in files for path in kind), *right, *request.design.mesh]
    paths += filter(None, [request.listing.background])
    stamps = [(path.name, path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    options = [asdict(group) for group in (request.design, request.inference, request.listing)]
    timing = settings["t_r"], [sidecar(path) for path in files.bold]
    return joblib.hash(to_json([__version__, request.contrasts, options, timing, stamps]))
