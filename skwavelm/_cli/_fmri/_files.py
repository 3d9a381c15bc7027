"""The maps, tables and record that ``skwavelm fmri`` writes."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Floats
from ..._extras import versions
from ...exceptions import DataWarning
from ...fmri._bids import entities, shared_entities
from ...fmri._scans import Volumes
from .._console import progress
from .._output import to_json, write_table
from ._analysis import CLUSTER_COLUMNS, Analysis, ContrastMaps

_RESULTS = "*_statmap.*", "*_clusters.tsv", "*design.tsv", "*mask.*"
_NOISE_NAMES = {"hurst": "hurst", "noise_variance": "noiseVariance", "whiteness": "whiteness"}


def write_files(
    folder: Path, out: Path, analysis: Analysis, warned: list[str], notes: list[str]
) -> None:
    """Write everything but the report to a folder, whose files will move to `out`."""
    model = analysis.model
    shared = shared_entities(analysis.inputs.files.bold)
    prefix = _joined(shared)
    if isinstance(analysis.inputs.runs[0], dict):  # both hemispheres have the one design
        prefix = prefix.replace("hemi-L_", "")
    scan = model._runs[0].scan
    for name, values, fill in progress(list(_maps(analysis)), "Writing"):
        # P-values stay in double precision, as they underflow in single.
        image = model._image(values if fill else values.astype(np.float32), name, fill)
        _save(image, folder, shared, f"{name}_statmap{scan.extension}")
    _save(model.mask_img_, folder, shared, f"mask{scan.extension}")
    for run, name in zip(model._runs, _run_names(analysis.inputs.files.bold), strict=True):
        rows = zip(run.kept.tolist(), run.design.to_numpy().tolist(), strict=True)
        path = folder / f"{prefix}{name}design.tsv"
        write_table(path, ["volume", *run.design], ([volume, *row] for volume, row in rows))
    for found in analysis.findings if isinstance(scan, Volumes) else ():
        path = folder / f"{prefix}contrast-{found.label}_clusters.tsv"
        write_table(path, CLUSTER_COLUMNS, found.clusters)
    _warn_of_older_results(folder, out)
    record = _record(analysis) | {"warnings": warned, "notes": notes}
    record["outputs"] = sorted([*(path.name for path in folder.iterdir()), "report.html"])
    (folder / "settings.json").write_text(to_json(record) + "\n", "utf-8")


def _save(image: Any, folder: Path, shared: dict[str, str], name: str) -> None:
    if isinstance(image, dict):
        for side, part in image.items():
            _save(part, folder, shared | {"hemi": side[0].upper()}, name)
    else:
        image.to_filename(folder / f"{_joined(shared)}{name}")


def _warn_of_older_results(folder: Path, out: Path) -> None:
    found = {path.name for pattern in _RESULTS for path in out.glob(pattern)}
    if older := sorted(found - {path.name for path in folder.iterdir()}):
        finding = DataWarning(
            f"{out} keeps {len(older)} file(s) of an earlier analysis, such as {older[0]}, which "
            "the new report does not describe.",
            kind="older_results",
            remedy="Delete or move them; settings.json lists the new files under outputs.",
        )
        warnings.warn(finding, stacklevel=2)


def _joined(pairs: dict[str, str]) -> str:
    return "".join(f"{key}-{value}_" for key, value in pairs.items() if key != "desc")


def _run_names(bold: list[Path]) -> list[str]:
    """Name runs by what sets their file names apart, or failing that by their place."""
    shared = shared_entities(bold)
    names = [_joined({k: v for k, v in entities(path).items() if k not in shared}) for path in bold]
    return names if len(set(names)) == len(bold) else [f"run-{n + 1}_" for n in range(len(bold))]


def _maps(analysis: Analysis) -> Iterator[tuple[str, Floats, float]]:
    """Yield each map's name, its values, and the value for voxels without any."""
    for found in analysis.findings:
        for name, values in _contrast_maps(found, analysis.inference.threshold).items():
            yield f"contrast-{found.label}_stat-{name}", values, float(name.split("_")[0] == "p")
    for kind, values in analysis.noise.items():
        yield f"stat-{_NOISE_NAMES[kind]}", values, float(kind == "whiteness")


def _contrast_maps(found: ContrastMaps, method: str) -> dict[str, Floats]:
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
    return maps if found.posterior is None else maps | {"posterior": found.posterior}


def _record(analysis: Analysis) -> dict[str, Any]:
    inputs, model = analysis.inputs, analysis.model
    files = inputs.files
    runs = [
        {
            "bold": files.bold[index],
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
            "expression": found.expression,
            "statistic": found.result.kind,
            "runs": found.runs,
            "significant_voxels": int(found.significant.sum()),
        }
        for found in analysis.findings
    ]
    settled = {name: inputs.settings[name] for name in ("slice_time_ref", "confound_columns")}
    return {
        "runs": runs,
        "masks": files.masks,
        "voxels": model.n_elements_,
        "design": asdict(analysis.design) | settled,
        "inference": asdict(analysis.inference),
        "estimator": " ".join(repr(model.estimators_[0]).split()),
        "contrasts": contrasts,
        "versions": versions("nilearn", "nibabel"),
    }
