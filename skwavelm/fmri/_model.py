"""The first-level model: runs, events and confounds in, maps out."""

import inspect
import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from nilearn.glm import first_level
from nilearn.maskers import NiftiMasker, SurfaceMasker
from sklearn.utils._param_validation import Interval, Options, StrOptions
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from .._arrays import RandomState
from ..exceptions import DataWarning
from ._grids import choose_mask, open_runs
from ._messages import RunMessages
from ._reporting import FirstLevelReports
from ._run import RunFit
from ._scans import Volumes
from ._settings import FILTERS, check_scales, choose_estimator, per_run, plan_run
from ._shift import Shift, ShiftSearch, has_one_response
from ._surfaces import Surfaces


class FirstLevelModel(FirstLevelReports, first_level.FirstLevelModel):
    """The general linear model of one subject's runs, with any noise model of skwavelm.

    It is called as nilearn's class of this name is, and nilearn's ``SecondLevelModel`` takes it.
    Runs are read and fitted one at a time, and combined by the precision of each contrast.

    Parameters
    ----------
    t_r : float, optional
        The repetition time in seconds; by default from each run's JSON sidecar or header.
    estimator : regressor, optional
        Any of skwavelm's, by default ``WLSRegressor(noise="auto", pool=True)``. Each run gets a
        clone with ``fit_intercept=False``, as the design has its own constant. A pool with
        ``robust="auto"`` also gives less weight to volumes that are noisy in all voxels.
    noise_model : str, optional
        Instead of `estimator`: "ols", "ar1", "ar2" and so on, or a ``noise`` of `WLSRegressor`.
    slice_time_ref : float, default=0.0
        The time that a volume stands for, as a share of the repetition time.
    hrf_model : str, callable, list of callables or None, default="glover"
        Any of nilearn's, or "poisson", "gamma" or "glover1999" (see `poisson_hrf`).
    drift_model : str or None, default="cosine"
        "cosine" and "polynomial" are nilearn's columns of the design. "cosine+trend", "gaussian"
        and "wavelet" are a `HighPassFilter`; unlike cosines alone, they remove a steep ramp.
    high_pass : float, default=0.01
        The frequency in hertz below which changes are drift, for all but "polynomial".
    drift_order : int, default=1
        The degree of "polynomial".
    fir_delays : list of float, optional
        The delays in volumes, for ``hrf_model="fir"``.
    min_onset : float, default=-24
        The earliest time in seconds, relative to the first volume, at which events count.
    confound_columns : list of str, optional
        The confounds to use, as names or patterns such as ``"trans_?"``; all by default.
    mask_img : image, path, nilearn masker or False, optional
        By default, the voxels that look like brain in any run. False takes all. As in nilearn,
        the runs are resampled to a mask on another grid. A masker also gives its smoothing.
    target_affine : array-like of shape (3, 3) or (4, 4), optional
        With `target_shape`, the grid to resample to, as in ``nilearn.image.resample_img``.
    target_shape : tuple of three int, optional
    mesh : path, nilearn mesh, or dict of those for "left" and "right", optional
        The surface under GIFTI or CIFTI runs, which smoothing and clusters need.
    smoothing_fwhm : float or three floats, optional
        The width of Gaussian smoothing in millimetres; for volumes, it may be one for each axis.
    signal_scaling : 0, (0, 1) or False, default=0
        Scale to percent of the run's mean: with 0 each voxel's own, and with (0, 1) that of all.
    subject_label : str, optional
        For nilearn's second-level model.
    random_state : int, Generator or RandomState, optional
        For the thresholds that resample.
    n_jobs : int, optional
        The number of threads, in place of the estimator's.
    verbose : int, default=0
        If positive, show progress bars.
    standardize, minimize_memory, memory, memory_level, reports
        Taken so that a script for nilearn runs. They change nothing.

    Attributes
    ----------
    design_matrices_ : list of DataFrame
        The design of each run, in the volumes that are kept.
    estimators_ : list of regressors
        The fit of each run. Its targets are the mask's voxels, in the order of `masker_`.
    t_r_ : list of float
        The repetition time of each run.
    mask_img_ : image
    n_elements_ : int
        The number of voxels in the mask.

    Examples
    --------
    >>> from skwavelm.datasets import make_fmri
    >>> from skwavelm.fmri import FirstLevelModel
    >>> data = make_fmri((8, 8, 6), random_state=0)
    >>> model = FirstLevelModel().fit(data.imgs, data.events)
    >>> model.compute_contrast("task").shape
    (8, 8, 6)
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "t_r": [Interval(Real, 0, None, closed="neither"), None],
        "noise_model": [str, None],
        "slice_time_ref": [Interval(Real, 0, 1, closed="both")],
        "drift_model": [StrOptions({"cosine", "polynomial", *FILTERS}), None],
        "high_pass": [Interval(Real, 0, None, closed="left"), None],
        "drift_order": [Interval(Integral, 0, None, closed="left"), None],
        "min_onset": [Interval(Real, None, 0, closed="right")],
        "smoothing_fwhm": [Interval(Real, 0, None, closed="left"), "array-like", None],
        "signal_scaling": [Options(Integral, {0}), Options(tuple, {(0, 1)})],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        t_r: float | None = None,
        *,
        estimator: Any = None,
        noise_model: str | None = None,
        slice_time_ref: float = 0.0,
        hrf_model: Any = "glover",
        drift_model: str | None = "cosine",
        high_pass: float | None = 0.01,
        drift_order: int | None = 1,
        fir_delays: Sequence[float] | None = None,
        min_onset: float = -24,
        confound_columns: Sequence[str] | None = None,
        mask_img: Any = None,
        target_affine: Any = None,
        target_shape: Any = None,
        mesh: Any = None,
        smoothing_fwhm: Any = None,
        signal_scaling: int | tuple[int, int] = 0,
        subject_label: str | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        standardize: Any = False,
        minimize_memory: bool = True,
        memory: Any = None,
        memory_level: int = 1,
        reports: bool = True,
    ) -> None:
        self.t_r = t_r
        self.estimator = estimator
        self.noise_model = noise_model
        self.slice_time_ref = slice_time_ref
        self.hrf_model = hrf_model
        self.drift_model = drift_model
        self.high_pass = high_pass
        self.drift_order = drift_order
        self.fir_delays = fir_delays
        self.min_onset = min_onset
        self.confound_columns = confound_columns
        self.mask_img = mask_img
        self.target_affine = target_affine
        self.target_shape = target_shape
        self.mesh = mesh
        self.smoothing_fwhm = smoothing_fwhm
        self.signal_scaling = signal_scaling
        self.subject_label = subject_label
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.standardize = standardize
        self.minimize_memory = minimize_memory
        self.memory = memory
        self.memory_level = memory_level
        self.reports = reports

    def fit(
        self,
        run_imgs: Any,
        events: Any = None,
        confounds: Any = None,
        sample_masks: Any = None,
        design_matrices: Any = None,
        *,
        bins: int = 100,
    ) -> "FirstLevelModel":
        """Fit each run. For several runs, each argument is a list with one item for each.

        Parameters
        ----------
        run_imgs : image, path, list of volumes, or array
            A NIfTI, GIFTI or CIFTI series, a nilearn ``SurfaceImage``, a dict of the "left" and
            "right" GIFTI series, or an array or DataFrame of volumes by regions. The model refers
            to it afterwards, and keeps no copy.
        events : DataFrame or path
            With onset and duration in seconds, trial_type and, if wanted, modulation.
        confounds : DataFrame, array or path, optional
            One row for each volume. The first may be n/a, as fMRIPrep writes it.
        sample_masks : array-like or path, optional
            The volumes to keep, as booleans, 0s and 1s, or indices. The others become holes in
            time, and their values have no effect.
        design_matrices : DataFrame or path, optional
            Instead of events, confounds and drift: one row for each volume, used as it is.
        bins : int
            Taken so that a script for nilearn runs. It changes nothing.

        Returns
        -------
        self
        """
        if hasattr(self, "_runs"):
            del self._runs
        return self._fit_runs(
            self._plan(run_imgs, events, confounds, sample_masks, design_matrices)
        )

    def _plan(self, run_imgs: Any, *tables: Any) -> list[RunFit]:
        """Check everything that needs only the headers, and build the designs."""
        self._validate_params()
        estimator = choose_estimator(self)
        scans, fwhm = open_runs(self, run_imgs)
        names = "events", "confounds", "sample_masks", "design_matrices"
        lists = [per_run(table, len(scans), n) for table, n in zip(tables, names, strict=True)]
        runs = []
        with RunMessages() as messages:
            for index, arguments in enumerate(zip(scans, *lists, strict=True)):
                with messages.about(index):
                    runs.append(plan_run(self, estimator, fwhm, *arguments))
        check_scales(runs)
        self._warned = messages.given
        return runs

    def _fit_runs(self, runs: list[RunFit], susan: float | None = None) -> "FirstLevelModel":
        scans = [run.scan for run in runs]
        elements = scans[0].elements(choose_mask(self.mask_img, scans, [run.kept for run in runs]))
        bar = tqdm(runs, "Fitting", unit="run", leave=False, disable=not self.verbose)
        search = ShiftSearch(len(elements))
        with RunMessages() as messages, bar:
            for index, run in enumerate(bar):
                with messages.about(index):
                    if susan is not None:
                        run.smooth_autocorrelations(elements, susan)
                    run.fit(series := run.series(elements, warn=True))
                    if has_one_response(self.hrf_model):
                        search.add(run, series)
                    del series  # before the next run is read
        self._runs, self._elements, self.n_elements_ = runs, elements, len(elements)
        self.t_r_ = [run.t_r for run in runs]
        self.design_matrices_ = [run.design for run in runs]
        self.estimators_ = [run.estimator for run in runs]
        self._shift_profile = search.profile()
        shift = Shift.of(self._shift_profile)
        self._warned += messages.given
        for finding in filter(None, [self._constant_voxels(), shift and shift.warning()]):
            warnings.warn(finding, stacklevel=3)
            self._warned += (str(finding),)
        return self

    def _constant_voxels(self) -> DataWarning | None:
        flat = np.array([run.constant for run in self._runs])
        never, sometimes = flat.all(axis=0).sum(), (flat.any(axis=0) & ~flat.all(axis=0)).sum()
        findings = []
        if never and self.mask_img is not None and self.mask_img is not False:
            findings.append(f"{never} are constant or missing in every run, and have no test")
        if sometimes:
            findings.append(f"{sometimes} are constant or missing in some runs, and use the others")
        if not findings:
            return None
        cause = f"Of the mask's {self.n_elements_} voxels, {' and '.join(findings)}."
        return DataWarning(
            cause, kind="constant_voxels", remedy="Check that the mask fits the runs."
        )

    @property
    def mask_img_(self) -> Any:
        """The mask that was used."""
        check_is_fitted(self)
        return self._image(np.ones(self.n_elements_, np.uint8), "mask")

    @property
    def masker_(self) -> Any:
        """A nilearn masker for `mask_img_`, if the runs are volumes or a ``SurfaceImage``."""
        check_is_fitted(self)
        if not isinstance(scan := self._runs[0].scan, Volumes | Surfaces):
            raise AttributeError("nilearn has no masker for GIFTI, CIFTI or arrays.")
        masker = NiftiMasker if isinstance(scan, Volumes) else SurfaceMasker
        return masker(self.mask_img_).fit()

    def __dir__(self) -> list[str]:
        # scikit-learn evaluates all that is listed, as for a notebook. Some properties would read
        # every run, and nilearn's rely on its own fit.
        found = {name: inspect.getattr_static(self, name) for name in object.__dir__(self)}
        return [name for name, item in found.items() if callable(item) or name in vars(self)]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_runs")
