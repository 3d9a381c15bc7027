"""From the options of a first-level model, and its arguments, to runs that are ready to fit."""

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
from sklearn.base import clone

from .._estimators._arls import ARLSRegressor
from .._estimators._base import BaseRegressor
from .._estimators._wls import WLSRegressor
from ..exceptions import DataWarning
from ..noise._names import AVERAGED
from ..preprocessing import HighPassFilter
from ._design import assemble, drift_columns, read_design, task_columns
from ._events import read_events
from ._frames import is_path
from ._nuisance import read_confounds, read_kept
from ._run import RunFit
from ._scans import Scan
from ._timing import Timing, read_timing, sidecar, volume_timing

#: The drift models that are fitted by the regressor; nilearn's are columns of the design.
FILTERS = {"cosine+trend": "cosine", "gaussian": "gaussian", "wavelet": "wavelet"}


def per_run(value: Any, n_runs: int, name: str) -> list[Any]:
    """Return a list with one item for each run. Only a single run's may come without a list."""
    if value is None:
        return [None] * n_runs
    listed = isinstance(value, list | tuple) and not any(
        np.isscalar(item) and not is_path(item) for item in value
    )
    if name == "sample_masks" and n_runs > 1 and getattr(value, "ndim", 0) == 2:
        listed = True
    items = list(value) if listed else [value]
    if len(items) != n_runs:
        raise ValueError(
            f"There are {n_runs} run(s), but {name} for {len(items)}. Give one for each run, in "
            "the same order."
        )
    return items


def choose_estimator(model: Any) -> Any:
    """Return an unfitted regressor that takes the design as it is."""
    name, estimator = model.noise_model, model.estimator
    if name is not None and estimator is not None:
        raise ValueError("Give either noise_model or estimator, not both.")
    if name is not None and (order := re.fullmatch(r"ar([1-9]\d*)", name)):
        estimator = ARLSRegressor(order=int(order[1]))
    elif estimator is None:
        noise = {None: "auto", "ols": "white"}.get(name, name)
        estimator = WLSRegressor(noise, pool=noise in AVERAGED)
    if not isinstance(estimator, BaseRegressor):
        raise ValueError(
            "estimator must be a regressor of skwavelm that tests contrasts, such as "
            f"WLSRegressor(); got {estimator!r}."
        )
    estimator = clone(estimator).set_params(fit_intercept=False)
    if getattr(estimator, "whiten", None) == "auto":
        # A confound made from the scan, such as the global signal, would turn whitening off.
        estimator.set_params(whiten=True)
    if model.verbose:
        estimator.set_params(verbose=model.verbose)
    if model.n_jobs is not None:
        estimator.set_params(n_jobs=model.n_jobs)
    return estimator


def plan_run(
    model: Any,
    estimator: Any,
    fwhm: Any,
    scan: Scan,
    events: Any,
    confounds: Any,
    mask: Any,
    design: Any,
) -> RunFit:
    """Check a run's tables against its header, and build its design."""
    kept, estimator, t_r = read_kept(mask, scan.n_volumes), clone(estimator), model.t_r
    if design is not None:
        if events is not None or confounds is not None:
            message = "A design matrix is given, so the events and confounds are not used."
            remedy = "Pass one or the other."
            warnings.warn(DataWarning(message, kind="unused_events", remedy=remedy), stacklevel=2)
        design, timing = read_design(design, scan.n_volumes, kept), None
        with suppress(ValueError):  # a design does not need a sidecar
            timing = volume_timing(sidecar(scan.file), scan.n_volumes)
    elif events is None:
        raise ValueError("Give events or a design matrix.")
    else:
        timing = read_timing(model.t_r, model.slice_time_ref, scan)
        t_r, design = timing.t_r, _build_design(model, timing, kept, events, confounds)
        if model.drift_model in FILTERS:
            method = FILTERS[model.drift_model]
            drift = HighPassFilter(1 / model.high_pass, method=method, sampling_interval=t_r)
            estimator.set_params(drift=drift)
    if len(kept) <= design.shape[1]:
        raise ValueError(
            f"Only {len(kept)} of {scan.n_volumes} volumes are kept, too few for "
            f"{design.shape[1]} regressors. Choose fewer confound columns, or censor less."
        )
    percent = model.signal_scaling is not False
    grand_mean = model.signal_scaling == (0, 1)
    places = timing.places if timing and timing.places[-1] >= scan.n_volumes else None
    count = design.attrs.pop("n_conditions", 0)
    return RunFit(scan, t_r, kept, design, estimator, fwhm, percent, places, grand_mean, count)


def _build_design(model: Any, timing: Timing, kept: Any, events: Any, confounds: Any) -> Any:
    times = timing.times
    events = read_events(events, times[0] + model.min_onset, times[-1])
    columns = task_columns(events, timing, model.hrf_model, model.fir_delays, model.min_onset)
    count = len(columns)
    if confounds is not None:
        columns += read_confounds(confounds, len(times), kept, model.confound_columns).items()
    _check_drift(model, timing.t_r)
    drift = None if model.drift_model in FILTERS else model.drift_model
    columns += drift_columns(timing, drift, model.high_pass, model.drift_order)
    design = assemble(columns, times, kept)
    design.attrs["n_conditions"] = count
    if model.hrf_model == "fir" or (events.duration == 0).any():
        design.attrs["depends_on_t_r"] = True
    return design


def check_scales(runs: list[RunFit]) -> None:
    """Warn if a condition's coefficient has other units in one run than in another."""
    steps = [run.t_r or 0 for run in runs if run.design.attrs.pop("depends_on_t_r", False)]
    if steps and max(steps) > 1.01 * min(steps):
        warning = DataWarning(
            f"The runs' repetition times range from {min(steps):g} to {max(steps):g} s. An impulse "
            "lasts t_r / 50 and FIR delays count volumes, so the runs' effects are not comparable.",
            kind="unlike_runs",
            remedy="Give the events a duration; with FIR, fit such runs apart.",
        )
        warnings.warn(warning, stacklevel=4)


def _check_drift(model: Any, t_r: float) -> None:
    """Check the one option that the drift model reads. As in nilearn, the other may be None."""
    if model.drift_model is None:
        return
    name = "drift_order" if model.drift_model == "polynomial" else "high_pass"
    if (value := getattr(model, name)) is None or (value == 0 and model.drift_model in FILTERS):
        raise ValueError(
            f"drift_model={model.drift_model!r} needs {name}, which is {value!r}. For no drift, "
            "pass drift_model=None."
        )
    if name == "high_pass" and value * t_r >= 0.5:
        raise ValueError(
            f"high_pass={value:g} would remove everything at t_r={t_r:g} s. It is in hertz: for a "
            "cutoff of 128 s, give 0.0078."
        )
