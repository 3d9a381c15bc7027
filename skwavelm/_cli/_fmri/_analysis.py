"""The fit and the tests of ``skwavelm fmri``."""

import logging
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from ..._arrays import Bools, Floats
from ...fmri import FirstLevelModel
from ...fmri._contrasts import read_contrasts
from ...fmri._scans import Volumes
from ...fmri._thresholds import Correction
from ...inference import ContrastResult
from .._console import progress, tell
from .._output import safe_labels
from .._regression import make_estimator
from ._inputs import Inputs
from ._options import DesignOptions, Inference

_CLUSTER_LEVEL = 0.001
_SAMPLE = 500  # voxels of each run whose whiteness the report shows


@dataclass(frozen=True)
class ContrastMaps:
    """One contrast's results, in the order of the mask's voxels."""

    name: str
    label: str
    expression: str
    runs: list[int]
    result: ContrastResult
    adjusted: Floats
    significant: Bools
    posterior: Floats | None
    clusters: list[list[Any]]


@dataclass(frozen=True)
class Analysis:
    """Everything that the files and the report show."""

    inputs: Inputs
    design: DesignOptions
    inference: Inference
    model: FirstLevelModel
    findings: list[ContrastMaps]
    noise: dict[str, Floats]
    whiteness: list[Floats]


#: The columns of `ContrastMaps.clusters`.
CLUSTER_COLUMNS = "cluster", "voxels", "peak_z", "peak_p_adjusted", "x_mm", "y_mm", "z_mm"


def analyse(
    inputs: Inputs, contrasts: Sequence[str], design: DesignOptions, inference: Inference
) -> Analysis:
    """Check whatever can be checked without the series, and then fit and test."""
    if not contrasts:
        raise ValueError("Give at least one expression after --contrast.")
    how = Correction(
        inference.threshold,
        inference.alpha,
        not inference.one_sided,
        inference.resamples,
        _CLUSTER_LEVEL,
    )
    estimator = make_estimator(inference.method, inference.noise).set_params(missing="raise")
    if inference.pool:
        if inference.method != "wls":
            raise ValueError("--pool needs --method wls.")
        estimator.set_params(pool=True)
    model = FirstLevelModel(
        estimator=estimator,
        random_state=inference.seed,
        verbose=sys.stderr.isatty(),
        **inputs.settings,
    )
    files = inputs.files
    runs = model._plan(
        inputs.runs, files.events, files.confounds or None, inputs.sample_masks, None
    )
    columns = [list(run.design) for run in runs]
    named = [_name(text, columns) for text in dict.fromkeys(contrasts)]
    read = [read_contrasts(expression, None, columns) for _, expression in named]
    if how.method == "cluster":
        runs[0].scan.adjacency(np.arange(runs[0].scan.size) == 0)  # refuses if there is no mesh
    model._fit_runs(runs)

    findings, labels = [], safe_labels(name for name, _ in named)
    steps = list(zip(named, labels, read, strict=True))
    for (name, expression), label, contrast in progress(steps, "Testing"):
        result = model._test(contrast)
        adjusted = model._adjusted(contrast, result, how)
        significant = adjusted <= how.alpha
        posterior = None
        if not contrast.joint and (inference.posterior is not None or inference.method == "bayes"):
            posterior = model._posterior(contrast, inference.posterior or 0.0)
        clusters = _clusters(model, result.z, adjusted, significant)
        used = [index + 1 for index in contrast.rows]
        findings.append(
            ContrastMaps(
                name, label, expression, used, result, adjusted, significant, posterior, clusters
            )
        )
    kinds = ["hurst", "noise_variance", *["whiteness"] * inference.whiteness]
    noise = {kind: model._noise(kind) for kind in progress(kinds, "Mapping the noise")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the whole fit has given them
        whiteness = [
            r.sampled_whiteness(model._elements, _SAMPLE) for r in progress(runs, "Checking")
        ]
    return Analysis(inputs, design, inference, model, findings, noise, whiteness)


def _name(text: str, columns: list[list[str]]) -> tuple[str, str]:
    """Split off a label, unless the equals sign is part of a condition's name."""
    labelled = re.fullmatch(r"\s*([\w -]+?)\s*=(.+)", text, re.DOTALL)
    starts = [text.find(name) for names in columns for name in names if "=" in name]
    if labelled and not any(0 <= start < labelled.start(2) for start in starts):
        return labelled[1], labelled[2].strip()
    return text, text


def _clusters(
    model: FirstLevelModel, z: Floats, adjusted: Floats, significant: Bools
) -> list[list[Any]]:
    """List groups of significant voxels of one sign that share faces, the strongest first."""
    scan = model._runs[0].scan
    rows: list[Any] = []
    if not isinstance(scan, Volumes):
        return []
    for side in (significant & (z > 0), significant & (z <= 0)):
        if len(members := np.flatnonzero(side)):
            graph = scan.adjacency(np.isin(np.arange(scan.size), model._elements[members]))
            labels = csgraph.connected_components(graph, directed=False)[1]
            order = np.argsort(-np.abs(z[members]), kind="stable")
            peaks = members[order[np.unique(labels[order], return_index=True)[1]]]
            voxels = np.unravel_index(model._elements[peaks], scan.grid, order="F")
            places = (scan.affine[:3, :3] @ voxels + scan.affine[:3, 3:]).round(1)
            columns = np.bincount(labels), z[peaks], adjusted[peaks], *places
            rows += zip(*(column.tolist() for column in columns), strict=True)
    rows.sort(key=lambda row: -abs(row[1]))
    return [[number, *row] for number, row in enumerate(rows, 1)]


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
