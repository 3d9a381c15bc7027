"""
GNSS: the velocity of a station
===============================

Daily positions with offsets, seasonal terms, holes, and flicker plus white noise.

Pass a CSV file with the columns mjd and position_m, and then the dates of its offsets (MJD), to
use a real station. Without them, ten years are simulated with a velocity of 3 mm a year.
"""

import sys

import numpy as np
import pandas as pd

from skwavelm import WLSRegressor
from skwavelm.noise import ARFIMA, White
from skwavelm.plotting import ForecastDisplay


def simulate(rng):
    mjd, offsets = 55_000 + np.arange(3653), [56_200, 57_900]
    years = (mjd - mjd[0]) / 365.25
    mm = (
        3 * years
        + 1.5 * np.sin(2 * np.pi * years)
        - 4 * (mjd >= offsets[0])
        + 2 * (mjd >= offsets[1])
    )
    mm += (ARFIMA(0.5, innovation_var=0.3) + White(0.8)).sample(len(mjd), random_state=rng)
    recorded = (rng.random(len(mjd)) > 0.02) & ((mjd < 56_900) | (mjd > 56_960))
    return pd.DataFrame({"mjd": mjd, "position_m": mm / 1000})[recorded], offsets


if sys.argv[1:]:
    station, offsets = pd.read_csv(sys.argv[1]).dropna(), [float(day) for day in sys.argv[2:]]
else:
    station, offsets = simulate(np.random.default_rng(0))

years = (station.mjd - station.mjd.mean()) / 365.25
X = pd.DataFrame(
    {
        "velocity": years,
        "annual_cos": np.cos(2 * np.pi * years),
        "annual_sin": np.sin(2 * np.pi * years),
    }
    | {f"offset_{day:.0f}": station.mjd >= day for day in offsets}
)
y = 1000 * station.position_m

# Days without a row are holes, because time= tells where the rows lie.
model = WLSRegressor("arfima+white").fit(X, y, time=station.mjd)
print(model.summary())
print(model.noise_model())
ForecastDisplay.from_estimator(model, X, y, time=station.mjd)

# With the offsets and seasons known, where was the station on its last five days?
past, new = slice(None, -5), slice(-5, None)
model.fit(X[past], y[past], time=station.mjd[past])
mean, std = model.forecast(
    X[new],
    X_past=X[past],
    y_past=y[past],
    time=station.mjd[new],
    time_past=station.mjd[past],
    return_std=True,
)
print(
    pd.DataFrame({"forecast": mean, "stderr": std, "observed": y[new]})
    .set_index(station.mjd[new])
    .round(2)
)
