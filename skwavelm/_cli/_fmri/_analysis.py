"""The fit and the tests of ``skwavelm fmri``."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ...fmri import FirstLevelModel
from ...fmri._contrasts import read_contrasts
from ...fmri._figures import Canvas, read_anatomy
from ...fmri._results import ContrastMaps, Criteria
from ...fmri._thresholds import Correction
from ...inference._noise_variance import warn_if_extrapolated
from ...noise._names import AVERAGED
from .._console import progress, tell
from .._output import safe_labels
from .._regression import make_estimator
from ._inputs import Inputs
from ._options import Inference, Request

_CLUSTER_LEVEL = 0.001


class Tested(NamedTuple):
    """A contrast, with its label in file names and the numbers of its runs."""

    label: str
    expression: str
    runs: list[int]
    maps: ContrastMaps
    posterior: Floats | None


@dataclass(frozen=True)
class Analysis:
    """Everything that the files and the report show."""

    inputs: Inputs
    request: Request
    criteria: Criteria
    model: FirstLevelModel
    tests: list[Tested]
    noise: dict[str, Floats]
    canvas: Canvas


def criteria_of(request: Request) -> Criteria:
    """Return what counts as significant."""
    how, listing = request.inference, request.listing
    correction = Correction(
        how.threshold, how.alpha, not how.one_sided, how.resamples, _CLUSTER_LEVEL
    )
    return Criteria(correction, listing.min_cluster, listing.peak_distance)


def check_request(request: Request) -> None:
    """Refuse options that are wrong whatever the runs."""
    if not request.contrasts:
        raise ValueError("Give at least one expression after --contrast.")
    if request.design.fir_delays and request.design.hrf.lower() not in ("glover", "fir"):
        raise ValueError("--fir-delays takes the place of a response. Leave out --hrf.")
    if (path := request.listing.background) is not None and not path.is_file():
        raise FileNotFoundError(f"There is no image file {path}.")
    criteria_of(request)
    _estimator(request.inference)


def _estimator(inference: Inference) -> Any:
    estimator = make_estimator(inference.method, inference.noise).set_params(missing="raise")
    if inference.susan is not None and (
        inference.method != "prewhiten" or inference.threshold in ("max", "cluster")
    ):
        raise ValueError("--susan needs --method prewhiten, with --threshold fdr or bonferroni.")
    if inference.method != "wls":
        if inference.pool or inference.robust not in (None, "off"):
            raise ValueError(f"--{'pool' if inference.pool else 'robust'} needs --method wls.")
        return estimator
    return estimator.set_params(
        pool=estimator.noise in AVERAGED if inference.pool is None else inference.pool,
        robust={None: "auto", "off": False}.get(inference.robust, inference.robust),
    )


def analyse(inputs: Inputs, request: Request) -> Analysis:
    """Check whatever can be checked without the series, and then fit and test."""
    inference, criteria, files = request.inference, criteria_of(request), inputs.files
    model = FirstLevelModel(
        estimator=_estimator(inference),
        random_state=inference.seed,
        verbose=sys.stderr.isatty(),
        **inputs.settings,
    )
    runs = model._plan(
        inputs.runs, files.events, files.confounds or None, inputs.sample_masks, None
    )
    columns = [list(run.design) for run in runs]
    named = [split_label(text, columns) for text in dict.fromkeys(request.contrasts)]
    read = [read_contrasts(expression, None, columns) for _, expression in named]
    if inference.threshold == "cluster":
        runs[0].scan.adjacency(np.arange(runs[0].scan.size) == 0)  # refuses if there is no mesh
    background = request.listing.background
    anatomy = None if background is None else read_anatomy(background)
    model._fit_runs(runs, inference.susan)

    tests, labels = [], safe_labels(name for name, _ in named)
    steps = list(zip(named, labels, read, strict=True))
    for (name, expression), label, contrast in progress(steps, "Testing"):
        maps, posterior = model._finding(name, expression, contrast, criteria), None
        if not contrast.joint and (inference.posterior is not None or inference.method == "bayes"):
            posterior = model._posterior(contrast, inference.posterior or 0.0)
        used = [index + 1 for index in contrast.rows]
        tests.append(Tested(label, expression, used, maps, posterior))
    kinds = ["hurst", "noise_variance", *["whiteness"] * inference.whiteness]
    kinds += ["effective_samples"] * (inference.method == "prewhiten")
    noise = {kind: model._noise(kind) for kind in progress(kinds, "Mapping the noise")}
    warn_if_extrapolated(model._extrapolated(), "fmri")
    return Analysis(inputs, request, criteria, model, tests, noise, model._canvas(anatomy))


def split_label(text: str, columns: list[list[str]]) -> tuple[str, str]:
    """Split off a label, unless the equals sign is part of a condition's name."""
    labelled = re.fullmatch(r"\s*([\w -]+?)\s*=(.+)", text, re.DOTALL)
    starts = [text.find(name) for names in columns for name in names if "=" in name]
    if labelled and not any(0 <= start < labelled.start(2) for start in starts):
        return labelled[1], labelled[2].strip()
    return text, text


@contextmanager
def collected_notes() -> Iterator[list[str]]:
    """Yield a list that gains each distinct message of the fMRI log, and show them as notes."""
    notes: list[str] = []

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (text := record.getMessage()) not in notes:
                notes.append(text)
                tell(f"note: {text}")

    log, handler = logging.getLogger("skwavelm.fmri"), Handler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield notes
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
