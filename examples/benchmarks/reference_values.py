"""H of the Nile minima, and the trends of a tide gauge and a GNSS station, beside published ones.

Needs the reference data at ../shared/data. Nile: Tousson (1925), from the R package longmemo.
Cascais: PSMSL station 52, with HadSLP2 pressure. DOBS: Plate Boundary Observatory, from the R
package gmwmx. The published trends are Hector's.
"""

from unittest import mock

import numpy as np
import pandas as pd
from _common import DATA, data_is_present, fit_quietly, quick, show, timed

from skwavelm import GLSRegressor, WLSRegressor
from skwavelm.noise import _toeplitz

#: The peer for speed: every column goes through the Levinson–Durbin recursion, as on short runs.
ROW_BY_ROW = "GLS, row by row"
#: The noise model, Hector's likelihood, and its trend and standard error in mm per year.
HECTOR = {
    "Cascais": ("ar1", "reml", 1.304170, 0.069135),
    "DOBS": ("arfima+white", "ml", 8.451006e-6 * 365_250, 1.576515e-7 * 365_250),
}


def load(station):
    """Return the regressors (the trend first), the series in mm, and the times in days."""
    if station == "Cascais":
        table = pd.read_csv(DATA / "sealevel_cascais" / "cascais.csv").dropna()
        y, harmonics, others = table.sea_level_mm, (1, 2), [table.pressure_mbar]
    else:
        table = pd.read_csv(DATA / "gnss" / "dobs_north.csv").dropna()
        steps = [table.mjd >= day for day in (55285, 58287.770833)]
        y, harmonics, others = 1000 * table.position_m, (1,), steps
    years = (table.mjd - table.mjd.mean()) / 365.25
    seasons = [wave(2 * np.pi * k * years) for k in harmonics for wave in (np.cos, np.sin)]
    return np.column_stack([years, *seasons, *others]), y.to_numpy(), table.mjd.to_numpy()


def compare(station, repeats):
    noise, method, trend, stderr = HECTOR[station]
    X, y, time = load(station)
    rows = {"Hector": {"trend": trend, "stderr": stderr}}
    models = {
        "GLS": GLSRegressor(noise, method=method),
        ROW_BY_ROW: GLSRegressor(noise, method=method),
        "WLS": WLSRegressor(noise),
        "WLS auto": WLSRegressor("auto"),
    }
    for name, model in models.items():
        shortest = np.inf if name == ROW_BY_ROW else _toeplitz._SHORTEST
        with mock.patch.object(_toeplitz, "_SHORTEST", shortest):
            runs = [
                timed(lambda m=model: fit_quietly(m, X, y, time=time).contrast("x0"))
                for _ in range(repeats)
            ]
        test = runs[0][1]
        rows[name] = {
            "trend": test.effect,
            "stderr": test.stderr,
            "df": test.df,
            "seconds": min(run[0] for run in runs),
        }
    table = pd.DataFrame(rows).T
    table["off by, in stderr"] = (table.trend - trend) / stderr
    table["times as fast as row by row"] = table.seconds[ROW_BY_ROW] / table.seconds
    return table


def nile():
    y = pd.read_csv(DATA / "longmemo" / "NileMin.csv").iloc[:, -1]
    rows = {"published (Whittle)": [0.837, np.nan]}
    for make in (GLSRegressor, WLSRegressor):
        model = make(fit_intercept=False).fit(np.ones((len(y), 1)), y)
        rows[make.__name__] = [model.hurst_, model.hurst_stderr_]
    return pd.DataFrame(rows, ["H", "stderr"]).T


if __name__ == "__main__" and data_is_present():
    small = quick(__doc__)
    show("Nile minima as fGn", nile(), 3)
    for station in ["Cascais"] if small else HECTOR:
        show(f"{station}, mm per year", compare(station, 1 if small else 3), 4)
