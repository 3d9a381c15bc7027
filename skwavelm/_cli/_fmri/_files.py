"""The maps, tables and record that ``skwavelm fmri`` writes."""

import warnings
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats, Ints
from ..._extras import versions
from ...exceptions import DataWarning
from ...fmri._bids import entities, shared_entities
from ...fmri._pages import first_level_methods
from ...fmri._results import ContrastMaps
from ...fmri._scans import Scan, spread_over
from ...fmri._shift import Shift
from ...fmri._surfaces import Hemispheres
from .._console import progress
from .._output import to_json, write_table
from ._analysis import Analysis

_RESULTS = "*_statmap.*", "*_clusters.tsv", "*_peaks.tsv", "*design.tsv", "*mask.*"
_NOISE_NAMES = {
    "hurst": "hurst",
    "noise_variance": "noiseVariance",
    "whiteness": "whiteness",
    "effective_samples": "effectiveSamples",
}


@dataclass(frozen=True)
class MapWriter:
    """Writes files about some elements of a scan. Their names start with the `shared` entities."""

    folder: Path
    shared: dict[str, str]
    scan: Scan
    elements: Ints

    def image(self, name: str, image: Any) -> None:
        """Write an image, or one for each hemisphere."""
        for side, part in image.items() if isinstance(image, dict) else [("", image)]:
            shared = self.shared | ({"hemi": side[0].upper()} if side else {})
            part.to_filename(self.folder / f"{_joined(shared)}{name}{self.scan.extension}")

    def statmap(self, name: str, values: Floats, is_p: bool = False) -> None:
        """Write a map. P-values stay in double precision, as they underflow in single."""
        values = values if is_p else values.astype(np.float32)
        whole = spread_over(self.scan.size, self.elements, values, float(is_p))
        self.image(f"{name}_statmap", self.scan.image(whole, name))

    def table(self, name: str, header: Any, rows: Any) -> None:
        """Write a table, which is one for both hemispheres."""
        prefix = _joined(self.shared)
        if isinstance(self.scan, Hemispheres):
            prefix = prefix.replace("hemi-L_", "")
        write_table(self.folder / f"{prefix}{name}.tsv", header, rows)

    def contrast(self, stem: str, found: ContrastMaps, method: str) -> None:
        """Write a contrast's maps, its clusters and their peaks."""
        result = found.result
        maps = {
            "effect": result.effect.T,
            "variance": result.stderr.T**2,
            result.kind: result.stat,
            "dof": result.df,
            "z": result.z,
            "p": result.p_value,
            f"z_desc-{method}": np.where(found.significant, result.z, 0),
            f"p_desc-{method}": found.adjusted,
        }
        for name, values in maps.items():
            self.statmap(f"{stem}_stat-{name}", values, name.split("_")[0] == "p")
        if (clusters := found.clusters) is not None:
            self.table(f"{stem}_clusters", clusters.columns, [rows[0] for rows in clusters.peaks])
            self.table(
                f"{stem}_peaks", clusters.columns, [r for rows in clusters.peaks for r in rows]
            )


def write_files(
    folder: Path,
    out: Path,
    analysis: Analysis,
    warned: list[str],
    notes: list[str],
    fingerprint: str | None = None,
) -> None:
    """Write everything but the report to a folder, whose files will move to `out`."""
    model, bold, request = analysis.model, analysis.inputs.files.bold, analysis.request
    writer = MapWriter(folder, shared_entities(bold), model._runs[0].scan, model._elements)
    for test in progress(analysis.tests, "Writing"):
        writer.contrast(f"contrast-{test.label}", test.maps, request.inference.threshold)
        if test.posterior is not None:
            writer.statmap(f"contrast-{test.label}_stat-posterior", test.posterior)
    for kind, values in analysis.noise.items():
        writer.statmap(f"stat-{_NOISE_NAMES[kind]}", values, kind == "whiteness")
    writer.image("mask", model.mask_img_)
    if request.listing.background is None and analysis.canvas.anatomy is not None:
        writer.image("desc-mean_boldref", analysis.canvas.anatomy)
    for run, name in zip(model._runs, _run_names(bold), strict=True):
        rows = zip(run.kept.tolist(), run.design.to_numpy().tolist(), strict=True)
        writer.table(f"{name}design", ["volume", *run.design], ([n, *row] for n, row in rows))
    warn_of_older_results(folder, out)
    record = _record(analysis) | {"warnings": warned, "notes": notes}
    record["outputs"] = sorted([*(path.name for path in folder.iterdir()), "report.html"])
    if fingerprint is not None:
        record["fingerprint"] = fingerprint
    (folder / "settings.json").write_text(to_json(record) + "\n", "utf-8")


def warn_of_older_results(folder: Path, out: Path) -> None:
    """Warn of the results in `out` that none in `folder` will replace."""
    found = {path.name for pattern in _RESULTS for path in out.glob(pattern)}
    if older := sorted(found - {path.name for path in folder.iterdir()}):
        finding = DataWarning(
            f"{out} keeps {len(older)} file(s) of an earlier analysis, such as {older[0]}, which "
            "the new report does not describe.",
            kind="older_results",
            remedy="Delete or move them.",
        )
        warnings.warn(finding, stacklevel=2)


def _joined(pairs: dict[str, str]) -> str:
    return "".join(f"{key}-{value}_" for key, value in pairs.items() if key != "desc")


def _run_names(bold: list[Path]) -> list[str]:
    """Name runs by what sets their file names apart, or failing that by their place."""
    shared = shared_entities(bold)
    names = [_joined({k: v for k, v in entities(path).items() if k not in shared}) for path in bold]
    return names if len(set(names)) == len(bold) else [f"run-{n + 1}_" for n in range(len(bold))]


def _record(analysis: Analysis) -> dict[str, Any]:
    inputs, model = analysis.inputs, analysis.model
    files = inputs.files
    runs = [
        {
            "bold": files.bold[index],
            "right": inputs.runs[index]["right"] if isinstance(inputs.runs[index], dict) else None,
            "events": files.events[index],
            "confounds": files.confounds[index] if files.confounds else None,
            "keep": inputs.keep[index] if inputs.keep else None,
            "t_r": run.t_r,
            "volumes": run.scan.n_volumes,
            "censored": np.setdiff1d(np.arange(run.scan.n_volumes), run.kept),
            "regressors": list(run.design),
        }
        for index, run in enumerate(model._runs)
    ]
    contrasts = [
        {
            "label": found.label,
            "name": found.maps.name,
            "expression": found.expression,
            "statistic": found.maps.result.kind,
            "runs": found.runs,
            "significant_voxels": int(found.maps.significant.sum()),
        }
        for found in analysis.tests
    ]
    shift = Shift.of(model._shift_profile)
    settled = {name: inputs.settings[name] for name in ("slice_time_ref", "confound_columns")}
    return {
        "runs": runs,
        "masks": files.masks,
        "voxels": model.n_elements_,
        "design": asdict(analysis.request.design) | settled,
        "inference": asdict(analysis.request.inference),
        "listing": asdict(analysis.request.listing),
        "estimator": " ".join(repr(model.estimators_[0]).split()),
        "contrasts": contrasts,
        "response_shift": shift and shift.seconds,
        "methods": first_level_methods(model, analysis.criteria),
        "versions": versions("nilearn", "nibabel"),
    }
