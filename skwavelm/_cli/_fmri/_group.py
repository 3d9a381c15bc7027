"""The group step of ``skwavelm fmri``, from the maps in the subjects' folders."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._findings import DataError
from ..._report import Report
from ...exceptions import DataWarning
from ...fmri import SecondLevelModel, _pages
from ...fmri._bids import raw_datasets, shared_entities
from ...fmri._effects import _check_one_grid
from ...fmri._figures import Canvas, read_anatomy
from ...fmri._frames import open_table
from ...fmri._participants import group_design, read_group_contrast
from ...fmri._scans import Volumes, open_scan
from ...fmri._subjects import Subject
from .._console import in_command_terms, progress, tell
from .._options import columns
from .._output import new_folder, safe_labels, write_table
from ._analysis import criteria_of, split_label
from ._files import MapWriter, warn_of_older_results
from ._inputs import read_mesh
from ._options import Request, Study
from ._subjects import Outcome

_OWN_SPACES = "T1w", "T2w", "anat", "fsnative", "func", "individual"


class GroupStep:
    """Checks the covariates and contrasts when it is made, before any subject is fitted."""

    def __init__(self, request: Request, study: Study, labels: list[str]) -> None:
        self._request, self._study = request, study
        self._table, self._columns = None, []
        if study.covariates:
            self._table = study.participants or _participants(request, labels[0])
            self._columns = columns(open_table(self._table), study.covariates)
        elif study.participants:
            raise ValueError("Name the columns of --participants to use with --covariates.")
        if study.covariates or study.group_contrast:
            with in_command_terms([]):
                design = self._design(labels)
                for definition in self._contrasts(design).values():
                    read_group_contrast(definition, None, design, bool(self._columns))

    def _design(self, labels: list[str]) -> Any:
        subjects = [Subject(label, {}) for label in labels]
        return group_design(subjects, self._table, None, self._columns)

    def _contrasts(self, design: Any) -> dict[str, Any]:
        """Return the mean, and the contrasts that were asked for or else each covariate."""
        names = list(design)
        asked = dict(split_label(text, [names]) for text in self._study.group_contrast)
        if "mean" in (asked := asked or {name: name for name in names[:-1]}):
            asked["mean 2"] = asked.pop("mean")
        return {"mean": None} | asked

    def leave_out_unlike(self, outcomes: list[Outcome], out: Path) -> list[Outcome]:
        """Mark the subjects that are not on the most common grid."""
        done = [outcome for outcome in outcomes if not outcome.error]
        if not done or _shared(done).get("space") in _OWN_SPACES:
            return outcomes
        scans = [open_scan(_file(out, outcome, "mask")) for outcome in done]
        try:
            _check_one_grid([Subject(outcome.label, {}) for outcome in done], scans)
        except DataError as error:
            odd = [done[row].label for row in error.rows]
            text = str(error.worded_for("command"))
            tell(f"warning: {text}")
            return [o._replace(error=text) if o.label in odd else o for o in outcomes]
        return outcomes

    def run(self, outcomes: list[Outcome], out: Path, report: Report) -> tuple[list[str], str]:
        """Write the group's maps and add them to the report. Return the findings and methods."""
        if len(outcomes) < 2:
            raise ValueError(f"A group needs two subjects or more, and there are {len(outcomes)}.")
        if (space := _shared(outcomes).get("space")) in _OWN_SPACES:
            cause = f"Each subject has its own space-{space}, so there is no group map."
            remedy = "Choose a template with --space."
            warnings.warn(DataWarning(cause, kind="own_space", remedy=remedy), stacklevel=2)
            return [], outcomes[0].record["methods"]
        contrasts = outcomes[0].record["contrasts"]
        if joint := [c["label"] for c in contrasts if c["statistic"] == "F"]:
            cause = f"An F test has no single effect, so {', '.join(joint)} has no group map."
            remedy = "Give its rows as contrasts of their own."
            warnings.warn(DataWarning(cause, kind="joint_contrast", remedy=remedy), stacklevel=2)
        if len(joint) == len(contrasts):
            return [], outcomes[0].record["methods"]
        with new_folder(out / "group", force=True) as staged:
            with in_command_terms([]):
                found = self._test(outcomes, out, staged, report)
            warn_of_older_results(staged, out / "group")
        return found

    def _test(
        self, outcomes: list[Outcome], out: Path, folder: Path, report: Report
    ) -> tuple[list[str], str]:
        request, criteria = self._request, criteria_of(self._request)
        design = self._design([outcome.label for outcome in outcomes])
        tests, anatomy, results = self._contrasts(design), self._anatomy(outcomes, out), []
        first_level = [c for c in outcomes[0].record["contrasts"] if c["statistic"] == "t"]
        for first in progress(first_level, "Testing the group"):
            stem = f"contrast-{first['label']}"
            effects, variances = (
                [_file(out, outcome, f"{stem}_stat-{kind}_statmap") for outcome in outcomes]
                for kind in ("effect", "variance")
            )
            model = SecondLevelModel(
                mesh=read_mesh(request.design.mesh), random_state=request.inference.seed
            ).fit(effects, design_matrix=design, variance_maps=variances)
            named = {f"{first['name']}, {name}": test for name, test in tests.items()}
            findings = model._findings(named, None, criteria)
            writer = MapWriter(folder, _shared(outcomes), model._scan, model._elements)
            for label, found in zip(safe_labels(tests), findings, strict=True):
                writer.contrast(f"{stem}_test-{label}", found, request.inference.threshold)
            fit = model._fitted(None).estimator
            writer.statmap(f"{stem}_stat-betweenVariance", fit.between_var_)
            writer.statmap(f"{stem}_stat-subjects", fit.n_rows_.astype(float))
            canvas = Canvas(model._scan, model._elements, *anatomy)
            results.append((first["name"], findings, canvas, fit))
        rows = zip(outcomes, design.to_numpy().tolist(), strict=True)
        header = ["participant_id", *design]
        write_table(folder / "design.tsv", header, ([o.name, *row] for o, row in rows))
        every = [found for _, findings, *_ in results for found in findings]
        _pages.add_summary(report, every, criteria)
        for name, findings, canvas, fit in results:
            for found in findings:
                _pages.add_contrast(report, canvas, found)
            _pages.add_between_subjects(report, canvas, fit, name)
        _pages.add_group_design(report, design)
        methods = (
            f"{_pages.second_level_methods(model, criteria)} The first level, as in "
            f"{outcomes[0].name}: {outcomes[0].record['methods']}"
        )
        return [found.summary() for found in every], methods

    def _anatomy(self, outcomes: list[Outcome], out: Path) -> tuple[Any, str]:
        if (given := self._request.listing.background) is not None:
            return read_anatomy(given), given.name
        if not isinstance(scan := open_scan(_file(out, outcomes[0], "mask")), Volumes):
            return None, ""
        total = np.zeros(scan.size, np.float32)
        for outcome in outcomes:
            mean = open_scan(_file(out, outcome, "desc-mean_boldref"))
            values = next(mean.blocks())[1][0]
            total += values / (np.abs(values).mean() or 1)
        return scan.image(total, "mean"), "the subjects' mean image"


def _participants(request: Request, label: str) -> Path:
    folder = request.named.bold[0]
    places = [request.dataset.raw, folder, *raw_datasets(folder, f"sub-{label}")]
    for place in filter(None, places):
        if (path := place / "participants.tsv").is_file():
            return path
    raise ValueError(f"There is no participants.tsv for {folder}. Name it with --participants.")


def _shared(outcomes: list[Outcome]) -> dict[str, str]:
    found = shared_entities(Path(run["bold"]) for o in outcomes for run in o.record["runs"])
    return {key: label for key, label in found.items() if key != "run"}


def _file(out: Path, outcome: Outcome, ending: str) -> Any:
    """Return the path of one of a subject's images, or those of its two hemispheres."""
    names = [
        name for name in outcome.record["outputs"] if name.split(".")[0].endswith(f"_{ending}")
    ]
    paths = [out / outcome.name / name for name in names]
    return paths[0] if len(paths) == 1 else dict(zip(("left", "right"), paths, strict=True))
