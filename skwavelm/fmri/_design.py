"""The design matrix of a run, with nilearn's columns and their names."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix

from .._arrays import Floats, Ints
from .._problem._event_areas import OVERSAMPLING, true_areas
from ..exceptions import DataWarning
from ._events import Events
from ._frames import ROW_NUMBERS, measured, open_volume_table
from ._hrf import RESPONSES
from ._timing import Timing


def task_columns(
    events: Events, timing: Timing, hrf_model: Any, fir_delays: Any, min_onset: float
) -> list[tuple[str, Floats]]:
    """Convolve each condition with the response, in the order of their names."""
    hrf_model = hrf_model.lower() if isinstance(hrf_model, str) else hrf_model
    columns: list[tuple[str, Floats]] = []
    for name in events.names:
        own = np.array([values[events.condition == name] for values in events[:3]])
        if hrf_model != "fir":
            columns += _convolve(own, name, timing, hrf_model, 0, min_onset)
            continue
        for delay in [0] if fir_delays is None else fir_delays:
            if not 0 <= (delay := float(delay)) < np.inf:
                raise ValueError(f"fir_delays count volumes from 0; got {delay:g}.")
            # nilearn takes whole delays, so the events are moved by the rest.
            later = own + np.array([[delay % 1 * timing.t_r], [0], [0]])
            [(_, values)] = _convolve(later, name, timing, "fir", int(delay), min_onset)
            columns.append((f"{name}_delay_{delay:g}", values))
    return columns


def _convolve(
    events: Floats, name: str, timing: Timing, hrf_model: Any, delay: int, min_onset: float
) -> list[tuple[str, Floats]]:
    """Call nilearn, which needs even times, once for each distance of the volumes from the grid."""
    own = RESPONSES.get(hrf_model) if isinstance(hrf_model, str) else None
    fine = timing.t_r / OVERSAMPLING
    whole, rest = np.divmod(np.rint(timing.offsets / fine).astype(int), OVERSAMPLING)
    places = timing.places + whole - whole.min()
    grid = timing._replace(start=timing.start + whole.min() * timing.t_r, places=places).grid
    values: Any = 0
    for shift in np.unique(rest):
        times, earliest = grid + shift * fine, min_onset - (shift + bool(shift)) * fine
        try:
            found, names = compute_regressor(
                events if hrf_model is None else true_areas(events, times, earliest),
                own or hrf_model,
                times,
                con_id=name,
                fir_delays=[delay],
                min_onset=earliest,
            )
        except ValueError as error:
            if isinstance(hrf_model, str) and "hrf model" in str(error):
                raise ValueError(f"{error}, or one of {list(RESPONSES)}.") from None
            raise
        values = np.where((rest == shift)[:, None], found[places], values)
    return list(zip([name] if own else names, np.transpose(values), strict=True))


def drift_columns(
    timing: Timing, model: str | None, high_pass: float | None, order: int | None
) -> list[tuple[str, Floats]]:
    """Return nilearn's drift terms, and the constant."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Matrix is singular")
        frame = make_first_level_design_matrix(timing.grid, None, None, model, high_pass, order)
    return [(name, frame[name].to_numpy()[timing.places]) for name in frame]


def assemble(columns: Sequence[tuple[str, Floats]], frame_times: Floats, kept: Ints) -> Any:
    """Return the kept rows as a frame."""
    names = [str(name) for name, _ in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"{twice[0]!r} names two columns of the design, among the conditions, the confounds, "
            "the drift terms and 'constant'. Rename the condition or the confound."
        )
    return pd.DataFrame({str(name): values for name, values in columns}, index=frame_times).iloc[
        kept
    ]


def read_design(source: Any, n_volumes: int, kept: Ints) -> Any:
    """Return the kept rows of a design matrix that is given."""
    table = open_volume_table(source, n_volumes, "design")
    if table.has_header and (first := table.names[0]) in ROW_NUMBERS:
        warnings.warn(
            DataWarning(
                f"The design matrix starts with the unnamed column {first!r}, which is fitted and "
                "takes the first weight of a contrast.",
                kind="index_in_design",
                remedy="If it is an index, save with index=False.",
            ),
            stacklevel=2,
        )
    index = source.index if isinstance(source, pd.DataFrame) else None
    design = pd.DataFrame({n: measured(table, n) for n in table.names}, index=index).iloc[kept]
    if gaps := design.columns[design.isna().any()].tolist():
        raise ValueError(
            f"The design matrix has n/a in its column {gaps[0]!r}. Fill it in, or censor those "
            "volumes with a sample mask."
        )
    return design
