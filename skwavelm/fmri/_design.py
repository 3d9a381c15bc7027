"""The design matrix of a run, with nilearn's columns and their names."""

import warnings
from collections.abc import Sequence
from typing import Any

import pandas as pd
from nilearn.glm.first_level import compute_regressor, make_first_level_design_matrix

from .._arrays import Floats, Ints
from ..exceptions import DataWarning
from ._events import Events
from ._frames import ROW_NUMBERS, open_volume_table
from ._hrf import RESPONSES


def task_columns(
    events: Events, frame_times: Floats, hrf_model: Any, fir_delays: Any, min_onset: float
) -> list[tuple[str, Floats]]:
    """Convolve each condition with the response, in the order of their names."""
    hrf_model = hrf_model.lower() if isinstance(hrf_model, str) else hrf_model
    own = RESPONSES.get(hrf_model) if isinstance(hrf_model, str) else None
    columns: list[tuple[str, Floats]] = []
    for name in events.names:
        timing = [values[events.condition == name] for values in events[:3]]
        try:
            values, names = compute_regressor(
                timing,
                own or hrf_model,
                frame_times,
                con_id=name,
                fir_delays=[0] if fir_delays is None else fir_delays,
                min_onset=min_onset,
            )
        except ValueError as error:
            if isinstance(hrf_model, str) and "hrf model" in str(error):
                raise ValueError(f"{error}, or one of {list(RESPONSES)}.") from None
            raise
        columns += zip([name] if own else names, values.T, strict=True)
    return columns


def drift_columns(
    frame_times: Floats, model: str | None, high_pass: float | None, order: int | None
) -> list[tuple[str, Floats]]:
    """Return nilearn's drift terms, and the constant."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Matrix is singular")
        frame = make_first_level_design_matrix(frame_times, None, None, model, high_pass, order)
    return [(name, frame[name].to_numpy()) for name in frame]


def assemble(columns: Sequence[tuple[str, Floats]], frame_times: Floats, kept: Ints) -> Any:
    """Return the kept rows as a frame."""
    names = [name for name, _ in columns]
    if twice := [name for name in names if names.count(name) > 1]:
        raise ValueError(
            f"{twice[0]!r} names two columns of the design, among the conditions, the confounds, "
            "the drift terms and 'constant'. Rename the condition or the confound."
        )
    return pd.DataFrame(dict(columns), index=frame_times).iloc[kept]


def read_design(source: Any, n_volumes: int, kept: Ints) -> Any:
    """Return the kept rows of a design matrix that is given."""
    table = open_volume_table(source, n_volumes, "design")
    if table.has_header and (first := table.names[0]) in ROW_NUMBERS:
        warnings.warn(
            f"The design matrix starts with the unnamed column {first!r}, which is fitted and "
            "takes the first weight of a contrast. If it is an index, save with index=False.",
            DataWarning,
            stacklevel=2,
        )
    index = source.index if isinstance(source, pd.DataFrame) else None
    design = pd.DataFrame({n: table.numbers(n) for n in table.names}, index=index).iloc[kept]
    if gaps := design.columns[design.isna().any()].tolist():
        raise ValueError(
            f"The design matrix has n/a in its column {gaps[0]!r}. Fill it in, or censor those "
            "volumes with a sample mask."
        )
    return design
