"""
Sea level: a trend beside seasons and air pressure
==================================================

The rise of sea level at a tide gauge, from a monthly record with holes.

Pass a CSV file with the columns year, month, sea_level_mm and pressure_mbar to use a real gauge.
Without one, a century is simulated with a rise of 1.5 mm a year and long-memory noise.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from skwavelm import WLSRegressor
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.noise import ARFIMA
from skwavelm.plotting import LevelVarianceDisplay


def simulate(rng):
    year, month = np.divmod(np.arange(1900 * 12, 2000 * 12), 12)
    pressure = rng.normal(1018, 2.5, len(year))
    level = 1.5 * (year + month / 12) + 30 * np.cos(2 * np.pi * month / 12) - 10 * pressure
    level += ARFIMA(0.35, innovation_var=35**2).sample(len(year), random_state=rng)
    level[(year >= 1940) & (year < 1946)] = np.nan
    return pd.DataFrame(
        {"year": year, "month": month + 1, "sea_level_mm": level, "pressure_mbar": pressure}
    )


gauge = pd.read_csv(sys.argv[1]) if sys.argv[1:] else simulate(np.random.default_rng(0))
time = gauge.year + (gauge.month - 0.5) / 12
X = pd.DataFrame({"rise": time - time.mean(), "pressure": gauge.pressure_mbar})
for cycles in (1, 2):
    X[f"cos{cycles}"] = np.cos(2 * np.pi * cycles * time)
    X[f"sin{cycles}"] = np.sin(2 * np.pi * cycles * time)

# The noise model hardly moves the trend, but it decides the error bar.
warnings.simplefilter("ignore", NoiseModelWarning)  # the first two are wrong on purpose
print("noise    rise, mm a year (95% interval)   log-likelihood")
for noise in ("white", "ar1", "arfima", "auto"):
    model = WLSRegressor(noise, missing="gap").fit(X, gauge.sea_level_mm, time=time)
    rise = model.contrast("rise")
    low, high = rise.conf_int()
    likelihood = model.log_likelihood(X, gauge.sea_level_mm, time=time)
    print(f"{noise:8} {rise.effect:.2f} ({low:.2f} to {high:.2f}) {likelihood:28.1f}")

seasons = model.contrast(["cos1", "sin1", "cos2", "sin2"])
print(f"\nSeasonal cycle: {seasons}\nMost probable noise: {model.noise_model()}")
LevelVarianceDisplay.from_estimator(model, X, gauge.sea_level_mm, time=time)
