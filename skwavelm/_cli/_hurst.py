"""``skwavelm hurst``."""

from pathlib import Path
from typing import Any, Literal

from .._extras import versions
from ._console import aligned, collected_warnings, in_command_terms, progress, say
from ._options import Level, Reading, Several, columns, value_columns
from ._output import to_json

_Method = Literal[
    "reml", "wavelet", "whittle", "local_whittle", "gph", "smoothed_gph", "fexp", "variations"
]
_Noise = Literal["fgn", "arfima", "fgn+white", "arfima+white"]


def hurst(
    table: Path,
    /,
    *,
    y: Several = (),
    method: _Method = "reml",
    kind: Literal["noise", "path"] = "noise",
    noise: _Noise | None = None,
    level: Level = 0.95,
    json: bool = False,
    reading: Reading = Reading(),  # noqa: B008
) -> None:
    """Estimate the Hurst exponent of columns of a table.

    H is 0.5 for independent values, and nearer to 1 the longer the memory. A trend or a cycle
    raises it too: to allow for those, use `skwavelm fit --noise fgn`. Examples:

    ```
    skwavelm hurst nile.csv
    skwavelm hurst regions.tsv --y left right --method local_whittle --json
    skwavelm hurst prices.csv --y log_price --kind path --time none
    ```

    Parameters
    ----------
    table
        A text, .xlsx or .parquet file of up to 64 MiB and 1,000,000 rows; `-` is standard input.
    y
        The columns, by name or by place from 1. By default, all numbers but times and counters.
    method
        The estimator.
    kind
        A noise is stationary. A path is the running sum of one, like a random walk.
    noise
        The model for reml and whittle; fgn by default. With reml, arfima allows H above 1.
    level
        The coverage of the intervals.
    json
        Print the results as JSON.
    """
    if noise and method not in ("reml", "whittle"):
        raise ValueError(f"--method {method} has no noise model. Leave out --noise.")
    import numpy as np

    from ..hurst import estimate_hurst

    with collected_warnings() as warned:
        data = reading.table(table)
        names = columns(data, y)
        axis = reading.axis(data, names)
        if not (names := names or value_columns(data, axis)):
            raise ValueError(f"{data.source} has no column of measurements. Name one with --y.")
        values = np.column_stack(
            [data.numbers(name, keep_fill=reading.keep_fill) for name in progress(names, "Reading")]
        )[axis.rows]
        options: dict[str, Any] = {"noise": noise} if noise else {}
        with in_command_terms(names):
            found = estimate_hurst(
                values, method, kind, time=axis.position, missing="gap", **options
            )
        if np.isnan(found.hurst).all():
            raise ValueError("No column gave an estimate. H needs a series that varies at random.")
    fields = names, np.isfinite(values).sum(axis=0), found.hurst, found.stderr
    rows = list(zip(*fields, *found.conf_int(level), strict=True))
    if json:
        keys = "name", "n_rows", "hurst", "stderr", "lower", "upper"
        record = {"method": method, "kind": kind, "noise": noise, "level": level}
        results = {
            "time": axis.record(),
            "columns": [dict(zip(keys, r, strict=True)) for r in rows],
        }
        say(to_json(record | results | {"versions": versions(), "warnings": warned}))
        return
    header = ["column", "rows", "H", "stderr", f"{100 * level:g}% lower", f"{100 * level:g}% upper"]
    cells = [[name, str(n), *(f"{v:.3f}" for v in numbers)] for name, n, *numbers in rows]
    say(f"Rows {axis}; method {method}, as a {kind}\n\n{aligned([header, *cells])}")
