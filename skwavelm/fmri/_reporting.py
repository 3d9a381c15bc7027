"""`generate_report` for both levels, and what nilearn's ``save_glm_to_bids`` asks of a model."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
from nilearn.interfaces.bids import parse_bids_filename
from nilearn.reporting import HTMLReport
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from .._arrays import Floats
from .._report import Report
from . import _pages
from ._contrasts import Contrast
from ._figures import Canvas, mean_image, read_anatomy
from ._maps import MapsMixin, _check_choice
from ._results import ContrastMaps, Criteria
from ._thresholds import Correction, Uncorrected

#: Our maps that nilearn has no file names for.
MORE_MAPS = {"df": "dof", "between_variance": "betweenVariance", "n_subjects": "subjects"}


class _Page(HTMLReport):
    def _repr_html_(self) -> str:
        return self.get_iframe()  # keeps our style out of the notebook's

    def save_as_html(self, file_name: str | Path) -> None:
        """Write the page itself, where nilearn would write a frame of fixed size."""
        Path(file_name).write_text(self.html, "utf-8", "replace")


class ReportMixin:
    """A level supplies the methods that raise `NotImplementedError`."""

    _title = ""
    _warned: tuple[str, ...] = ()

    def generate_report(
        self,
        contrasts: Any = None,
        first_level_contrast: Any = None,
        title: str | None = None,
        bg_img: Any = None,
        threshold: float | None = None,
        alpha: float = 0.001,
        cluster_threshold: int = 0,
        height_control: str | None = "fpr",
        two_sided: bool = False,
        min_distance: float = 8.0,
        plot_type: str = "slice",
        cut_coords: Any = None,
        display_mode: str | None = None,
        report_dims: tuple[int, int] = (1000, 800),
    ) -> Any:
        """Make a page of results, clusters, checks of the model and methods.

        The arguments are nilearn's, and so is the default threshold. Needs the ``cli`` extra.

        Parameters
        ----------
        contrasts : contrast, list of contrasts, or dict of them by name, optional
            Each as in `compute_contrast`. By default none at the first level, and the group mean
            at the second.
        first_level_contrast : str or array-like, optional
            For a second level, as in its `compute_contrast`.
        title : str, optional
        bg_img : image, path or "MNI152TEMPLATE", optional
            The anatomy under the maps. By default the mean image of the first run; for a group,
            that of the first subject's model, or else the mask. On a mesh, a value for each
            vertex, such as the depth of the sulci.
        threshold : float, optional
            With ``height_control=None``, the z to exceed; by default 3.09.
        alpha : float, default=0.001
        cluster_threshold : int, default=0
            The fewest voxels of a cluster in the table. The pictures show all.
        height_control : {"fpr", "fdr", "bonferroni", "max", "cluster"} or None, default="fpr"
            "fpr" is uncorrected, and the others are the methods of `threshold_contrast`.
        two_sided : bool, default=False
        min_distance : float, default=8.0
            The millimetres between the peaks that are listed for a cluster.
        plot_type : {"slice", "glass"}, default="slice"
        cut_coords, display_mode : optional
            As in ``nilearn.plotting.plot_stat_map``.
        report_dims : (int, int), default=(1000, 800)
            The width and height in a notebook, in pixels.

        Returns
        -------
        nilearn.reporting.HTMLReport
            A notebook shows it. It has ``save_as_html`` and ``open_in_browser``.
        """
        check_is_fitted(self)
        _check_choice("plot_type", plot_type, ("slice", "glass"))
        how = _correction(height_control, alpha, threshold, two_sided)
        criteria = Criteria(how, cluster_threshold, min_distance)
        exported = vars(self).get("_reporting_data", {}).pop("exported", None)
        if exported and (contrasts is None or contrasts is exported[0]):
            contrasts, first_level_contrast = exported  # the last step of save_glm_to_bids
        canvas = self._canvas(None if bg_img is None else read_anatomy(bg_img))
        views = {"cut_coords": cut_coords, "display_mode": display_mode}
        canvas.views = {name: value for name, value in views.items() if value is not None}
        if plot_type == "glass":
            canvas.views["plot_type"] = plot_type
        findings = self._findings(_by_name(contrasts), first_level_contrast, criteria)
        report = Report(title or self._title)
        _pages.add_summary(report, findings, criteria)
        for found in findings:
            _pages.add_contrast(report, canvas, found)
        methods = self._describe(report, canvas, first_level_contrast, criteria)
        return _Page(Template("$body"), report.html(self._warned, methods)).resize(*report_dims)

    def _canvas(self, anatomy: Any) -> Canvas:
        raise NotImplementedError

    def _findings(
        self, contrasts: dict[str, Any], first: Any, criteria: Criteria
    ) -> list[ContrastMaps]:
        raise NotImplementedError

    def _describe(self, report: Report, canvas: Canvas, first: Any, criteria: Criteria) -> str:
        """Add the sections that follow the contrasts, and return the methods paragraph."""
        raise NotImplementedError

    @cached_property
    def _reporting_data(self) -> dict[str, Any]:
        """Nilearn's notes about an export. They are not stored with the model."""
        paths = [run.scan.path for run in getattr(self, "_runs", ())]
        names: list[dict[str, Any]] = [parse_bids_filename(path) if path else {} for path in paths]
        if not all("sub" in name.get("entities", ()) for name in names):
            names = [{} for _ in names]
        return {"run_imgs": dict(enumerate(names))}

    def _generate_filenames_output(self, prefix: Any, contrasts: Any, *more: Any) -> None:
        if not hasattr(self, "masker_"):
            raise ValueError(
                "nilearn exports only volumes and its SurfaceImage. Save the maps of "
                "compute_contrast yourself, or use the command skwavelm fmri."
            )
        vars(self).pop("_reporting_data", None)  # an earlier export's
        super()._generate_filenames_output(prefix, contrasts, *more)  # type: ignore[misc]
        names = self._reporting_data["filenames"]
        for maps in names["statistical_maps"].values():
            for key, label in MORE_MAPS.items():
                maps[key] = maps["z_score"].replace("stat-z_", f"stat-{label}_")
        if "_runs" not in vars(self):  # a group has no maps of residuals
            names["model_level_mapping"] = {}
        self._reporting_data["exported"] = contrasts, None

    def _all_maps(self, maps: dict[str, Any], first: Any = None) -> dict[str, Any]:
        """Return what `compute_contrast` gives for "all", and note what an export asked for."""
        if exported := vars(self).get("_reporting_data", {}).get("exported"):
            self._reporting_data["exported"] = exported[0], first
            maps["z_score"] = maps.pop("z_score")  # nilearn lists the clusters of the last map
        return maps


class FirstLevelReports(MapsMixin, ReportMixin):
    """The report of one subject."""

    _title = "First-level fMRI analysis"
    _shift_profile: Floats | None = None

    def _canvas(self, anatomy: Any) -> Canvas:
        run = self._runs[0]
        if anatomy is not None:
            return Canvas(run.scan, self._elements, anatomy)
        return Canvas(run.scan, self._elements, mean_image(run.scan, run.kept), "the mean image")

    def _findings(
        self, contrasts: dict[str, Any], first: Any, criteria: Criteria
    ) -> list[ContrastMaps]:
        return [
            self._finding(name, str(definition), self._read(definition, None), criteria)
            for name, definition in contrasts.items()
        ]

    def _finding(
        self, name: str, expression: str, contrast: Contrast, criteria: Criteria
    ) -> ContrastMaps:
        result = self._test(contrast)
        p = self._adjusted(contrast, result, criteria.correction)
        facts = {"Expression": expression, "Runs": ", ".join(str(n + 1) for n in contrast.rows)}
        return criteria.apply(name, facts, result, p, self._runs[0].scan, self._elements)

    def _describe(self, report: Report, canvas: Canvas, first: Any, criteria: Criteria) -> str:
        _pages.add_first_level(report, canvas, self)
        return _pages.first_level_methods(self, criteria)


def _correction(control: str | None, alpha: float, z: float | None, two_sided: bool) -> Correction:
    _check_choice("height_control", control, ("fpr", "fdr", "bonferroni", "max", "cluster", None))
    if control is None:
        alpha = (1 + two_sided) * stats.norm.sf(3.09 if z is None else z)
    if control in ("fpr", None):
        return Uncorrected("fpr", alpha, two_sided, 0, 0.001)
    return Correction(control, alpha, two_sided, 999, 0.001)


def _by_name(contrasts: Any) -> dict[str, Any]:
    if contrasts is None or isinstance(contrasts, Mapping):
        return {str(name): value for name, value in (contrasts or {}).items()}
    if getattr(contrasts, "ndim", 0) == 1:  # such as the names from trial_type.unique()
        contrasts = list(contrasts) if isinstance(next(iter(contrasts), 0), str) else contrasts
    several = isinstance(contrasts, list | tuple) and not any(
        np.isscalar(item) and not isinstance(item, str) for item in contrasts
    )
    return {str(item): item for item in (contrasts if several else [contrasts])}
