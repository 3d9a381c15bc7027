"""The second-level model: subjects' effects and variances in, group maps out."""

import copy
import warnings
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import joblib
import numpy as np
from nilearn.glm import second_level
from nilearn.maskers import NiftiMasker, SurfaceMasker
from sklearn.utils.validation import check_is_fitted

from .._arrays import Floats, RandomState
from .._estimators._group import GroupRegressor
from .._findings import Finding
from .._report import Report
from ..exceptions import DataWarning
from ..inference import ContrastResult
from ..resampling._clusters import Clusters
from ..resampling._statistic import Statistic
from ..resampling._subjects import shuffle_subjects
from . import _pages
from ._combine import independent_rows
from ._effects import Reader
from ._figures import Canvas
from ._grids import attach_mesh, choose_mask
from ._maps import _OUTPUTS, _check_choice
from ._model import FirstLevelModel
from ._participants import group_design, read_group_contrast
from ._reporting import ReportMixin
from ._results import ContrastMaps, Criteria
from ._scans import Surfaces, Volumes, spread_over
from ._subjects import Subject, list_subjects
from ._thresholds import Correction, Thresholded, _split


class GroupFit(NamedTuple):
    """One first-level contrast: its effects and errors, (subjects, elements), and their fit."""

    effects: Floats
    errors: Floats
    estimator: GroupRegressor


class SecondLevelModel(ReportMixin, second_level.SecondLevelModel):
    """Random effects over subjects, each weighted by its own variance and that between them.

    It is called as nilearn's class of this name is. Each voxel is a target of `GroupRegressor`,
    and uses the subjects that have it. Without variances the tests are nilearn's.

    Parameters
    ----------
    mask_img : image, path or masker, optional
        By default, the voxels that enough subjects have for a test.
    target_affine, target_shape : optional
        A grid to resample all volumes to, by the nearest voxel.
    smoothing_fwhm : float, optional
        The width of smoothing, in millimetres. Smoothed maps have unknown variances, so subjects
        then count equally: it is better to smooth at the first level.
    memory, memory_level, minimize_memory, reports
        Taken so that a script for nilearn runs. They change nothing.
    verbose : int, default=0
        If positive, show the progress of resampling.
    n_jobs : int, optional
        The number of threads.
    mesh : optional
        For GIFTI or CIFTI maps, as in `FirstLevelModel`. First-level models bring their own.
    random_state : int, Generator or RandomState, optional
        For the thresholds that resample.

    Attributes
    ----------
    design_matrix_ : DataFrame
        One row for each subject, with their labels as its index if all have one.
    mask_img_ : image
    n_elements_ : int
        The number of voxels in the mask.

    Examples
    --------
    >>> from skwavelm.datasets import make_fmri
    >>> from skwavelm.fmri import FirstLevelModel, SecondLevelModel
    >>> subjects = [make_fmri((8, 8, 6), 100, random_state=seed) for seed in range(4)]
    >>> models = [FirstLevelModel().fit(one.imgs, one.events) for one in subjects]
    >>> SecondLevelModel().fit(models).compute_contrast(first_level_contrast="task").shape
    (8, 8, 6)
    """

    _title = "Group fMRI analysis"
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        mask_img: Any = None,
        target_affine: Any = None,
        target_shape: Any = None,
        smoothing_fwhm: Any = None,
        memory: Any = None,
        memory_level: int = 1,
        verbose: int = 0,
        n_jobs: int | None = None,
        minimize_memory: bool = True,
        reports: bool = True,
        *,
        mesh: Any = None,
        random_state: RandomState = None,
    ) -> None:
        self.mask_img = mask_img
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.smoothing_fwhm = smoothing_fwhm
        self.memory = memory
        self.memory_level = memory_level
        self.verbose = verbose
        self.n_jobs = n_jobs
        self.minimize_memory = minimize_memory
        self.reports = reports
        self.mesh = mesh
        self.random_state = random_state

    def fit(
        self,
        second_level_input: Any,
        confounds: Any = None,
        design_matrix: Any = None,
        *,
        variance_maps: Any = None,
    ) -> "SecondLevelModel":
        """Check the subjects, and build the design and the mask.

        Parameters
        ----------
        second_level_input : list, image or DataFrame
            Fitted first-level models, ours or nilearn's; effect maps, as a list or one series; an
            array or frame of subjects by regions; or a table with the columns subject_label,
            map_name, effects_map_path and, if wanted, variance_map_path. The model refers to them
            afterwards, and keeps no copy.
        confounds : DataFrame or path, optional
            Covariates, such as a participants.tsv. Rows are matched to the subjects by the column
            subject_label or participant_id. A map's label is the ``sub-`` in its path. A column
            of text, such as sex, becomes indicators, such as ``sex_M``. An intercept is added.
        design_matrix : DataFrame or path, optional
            Instead of `confounds`: a design that is used as it is. By default, the mean alone.
        variance_maps : list or image, optional
            The variance of each effect map. Where it is 0 or NaN, the subject is missing.

        Returns
        -------
        self
        """
        self._validate_params()
        for stale in ("_subjects", "_latest"):
            self.__dict__.pop(stale, None)
        subjects = list_subjects(second_level_input, variance_maps)
        design = group_design(subjects, confounds, design_matrix)
        scan, counts = self._reader().grid(subjects)
        if self.mesh is not None:
            attach_mesh(self.mesh, [scan := copy.copy(scan)])
        if self.mask_img is None:
            mask = counts > np.linalg.matrix_rank(design.to_numpy())
        else:
            mask = choose_mask(self.mask_img, [scan], [np.arange(1)])
        if not (mask & (counts > 1)).any():
            raise ValueError(
                "No voxel is in enough subjects for a test. Check that the maps and any mask are "
                "in one space."
            )
        if np.any(self.smoothing_fwhm) and any(subject.has_variances for subject in subjects):
            cause = "Smoothed maps have unknown variances, so all subjects count equally."
            remedy = "Smooth at the first level instead."
            warnings.warn(DataWarning(cause, kind="variances_unused", remedy=remedy), stacklevel=2)
        self._scan, self._elements = scan, scan.elements(mask)
        self._has_covariates, self.n_elements_ = confounds is not None, int(mask.sum())
        self.second_level_input_, self.confounds_ = second_level_input, confounds
        self.design_matrix_ = design
        self._subjects: list[Subject] = subjects
        return self

    def compute_contrast(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        second_level_stat_type: str | None = None,
        output_type: str = "z_score",
    ) -> Any:
        """Test a contrast over the subjects.

        Parameters
        ----------
        second_level_contrast : str or array-like, optional
            An expression in the design's column names, or their weights. An F test is a matrix, or
            expressions joined by semicolons. By default the group mean: the fit at the average
            covariates.
        first_level_contrast : str or array-like, optional
            For first-level models, the t contrast that each gives; for a table, a map_name.
        second_level_stat_type : {"t", "F"}, optional
            By default t for one row and F for several.
        output_type : str, default="z_score"
            As in `FirstLevelModel.compute_contrast`; or "between_variance", the variance between
            subjects; or "n_subjects", how many have each voxel.

        Returns
        -------
        image or dict of images
        """
        extras = {"between_variance": "between_var_", "n_subjects": "n_rows_"}
        _check_choice("output_type", output_type, (*_OUTPUTS, *extras, "all"))
        rows, joint = self._read(second_level_contrast, second_level_stat_type)
        fit = self._fitted(first_level_contrast)
        result, maps = _test(fit, rows, joint), {}
        for name in [*_OUTPUTS, *extras] if output_type == "all" else [output_type]:
            values = (
                getattr(fit.estimator, extras[name]) if name in extras else _OUTPUTS[name](result)
            )
            maps[name] = self._image(values.astype(float), name, fill=float(name == "p_value"))
        return (
            self._all_maps(maps, first_level_contrast)
            if output_type == "all"
            else maps[output_type]
        )

    def threshold_contrast(
        self,
        second_level_contrast: Any = None,
        first_level_contrast: Any = None,
        method: str = "fdr",
        *,
        alpha: float = 0.05,
        two_sided: bool = True,
        n_resamples: int = 999,
        cluster_level: float = 0.001,
    ) -> Thresholded:
        """Find the voxels where a contrast is significant, allowing for all being tested.

        The contrasts are as in `compute_contrast`, and the rest as in
        `FirstLevelModel.threshold_contrast`. "max" and "cluster" flip the subjects' signs to test a
        mean, and permute the subjects to test a covariate or a difference between groups.

        Returns
        -------
        z_score : image
            The map of `compute_contrast`, with 0 where it is not significant.
        p_adjusted : image
            The smallest `alpha` at which each voxel is significant.
        """
        how = Correction(method, alpha, two_sided, n_resamples, cluster_level)
        rows, joint = self._read(second_level_contrast, None)
        fit = self._fitted(first_level_contrast)
        result = _test(fit, rows, joint)
        adjusted = self._shuffle(fit, rows, result, how) if how.resamples else how.adjust(result)
        return Thresholded(
            self._image(np.where(adjusted <= alpha, result.z, 0), "thresholded z_score"),
            self._image(adjusted, f"p_value, adjusted by {method}", fill=1),
        )

    def _shuffle(
        self, fit: GroupFit, rows: Floats, result: ContrastResult, how: Correction
    ) -> Floats:
        rows, used = rows[independent_rows(rows)], ~np.isnan(fit.effects).all(axis=1)
        both_ways = how.two_sided or result.kind == "F"
        statistic = Statistic(result.kind, len(rows), "two-sided" if both_ways else "greater")
        clusters, tested = None, np.isfinite(result.stat)
        if how.method == "cluster":
            graph = self._scan.adjacency(np.isin(np.arange(self._scan.size), self._elements))
            clusters = Clusters(graph, self.n_elements_, statistic, how.cluster_level)
        if np.log2((1 + both_ways) / how.alpha) > used.sum():
            cause = f"With {used.sum()} subjects, there are too few shuffles for a small p-value."
            finding = DataWarning(cause, kind="few_subjects", remedy='Use "fdr" or "bonferroni".')
            warnings.warn(finding, stacklevel=3)
        found = shuffle_subjects(
            *_split(self.design_matrix_.to_numpy()[used], rows),
            np.where(tested, fit.effects[used], np.nan),
            fit.errors[used],
            statistic,
            clusters,
            how.n_resamples,
            self.random_state,
            self.n_jobs,
            bool(self.verbose),
        )
        return found.p_fwe if clusters is None else found.p_cluster

    def _read(self, definition: Any, stat_type: str | None) -> tuple[Floats, bool]:
        """Return rows of weights over the design's columns, and whether the test is F."""
        check_is_fitted(self)
        _check_choice("second_level_stat_type", stat_type, (None, "t", "F"))
        return read_group_contrast(definition, stat_type, self.design_matrix_, self._has_covariates)

    @cached_property
    def _latest(self) -> dict[Any, GroupFit]:
        """The fit of the last first-level contrast. It is not stored with the model."""
        return {}

    def _fitted(self, contrast: Any) -> GroupFit:
        if (key := joblib.hash(contrast)) not in self._latest:
            self._latest.clear()
            data = self._reader().effects(self._subjects, contrast, self._scan, self._elements)
            estimator = GroupRegressor(fit_intercept=False, n_jobs=self.n_jobs)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                estimator.fit(self.design_matrix_, *data)
            for message in (warning.message for warning in caught):
                worded = message.worded_for("fmri") if isinstance(message, Finding) else message
                warnings.warn(worded, stacklevel=3)
            self._latest[key] = GroupFit(*data, estimator)
        return self._latest[key]

    def _reader(self) -> Reader:
        return Reader(self.target_affine, self.target_shape, self.smoothing_fwhm)

    def _image(self, values: Any, name: str, fill: float = 0) -> Any:
        return self._scan.image(spread_over(self._scan.size, self._elements, values, fill), name)

    mask_img_ = FirstLevelModel.mask_img_
    __dir__: Any = FirstLevelModel.__dir__

    @property
    def masker_(self) -> Any:
        """A nilearn masker for `mask_img_`, if the maps are volumes or a ``SurfaceImage``."""
        check_is_fitted(self)
        if not isinstance(self._scan, Volumes | Surfaces):
            raise AttributeError("nilearn has no masker for these maps.")
        masker = NiftiMasker if isinstance(self._scan, Volumes) else SurfaceMasker
        return masker(self.mask_img_).fit()

    def _canvas(self, anatomy: Any) -> Canvas:
        model = self._subjects[0].source
        if anatomy is None and isinstance(model, FirstLevelModel):
            mean = model._canvas(None).anatomy
            return Canvas(self._scan, self._elements, mean, "the first subject's mean image")
        return Canvas(self._scan, self._elements, anatomy)

    def _findings(
        self, contrasts: dict[str, Any], first: Any, criteria: Criteria
    ) -> list[ContrastMaps]:
        findings, how = [], criteria.correction
        for name, definition in (contrasts or {"group mean": None}).items():
            rows, joint = self._read(definition, None)
            result = _test(fit := self._fitted(first), rows, joint)
            p = self._shuffle(fit, rows, result, how) if how.resamples else how.adjust(result)
            facts = {} if first is None else {"First-level contrast": str(first)}
            facts["Expression"] = "the group mean" if definition is None else str(definition)
            facts["Subjects"] = str((~np.isnan(fit.effects)).any(axis=1).sum())
            findings.append(criteria.apply(name, facts, result, p, self._scan, self._elements))
        return findings

    def _describe(self, report: Report, canvas: Canvas, first: Any, criteria: Criteria) -> str:
        _pages.add_between_subjects(report, canvas, self._fitted(first).estimator, "")
        _pages.add_group_design(report, self.design_matrix_)
        return _pages.second_level_methods(self, criteria)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_subjects")


def _test(fit: GroupFit, rows: Floats, joint: bool) -> ContrastResult:
    return fit.estimator.contrast(rows) if joint else fit.estimator.contrast(rows[0], "greater")
