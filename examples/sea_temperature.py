"""
Temperature: is the eastern Pacific warming?
============================================

A trend with an honest 95% interval, from 66 years of real data. The record ships with
PyWavelets: standardised quarterly sea-surface temperatures from 1950 to 2015, from NOAA's ERSSTv4.
"""

import warnings

import numpy as np
import pandas as pd
import pywt.data

from skwavelm import WLSRegressor
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.plotting import ForecastDisplay

year, temperature = pywt.data.nino()
X = pd.DataFrame(
    {
        "per_decade": (year - year.mean()) / 10,
        "annual_cos": np.cos(2 * np.pi * year),
        "annual_sin": np.sin(2 * np.pi * year),
        "semiannual": np.cos(4 * np.pi * year),
    }
)

print("Quarterly values. El Niño lasts several quarters, which least squares ignores:")
naive = WLSRegressor("white")
with warnings.catch_warnings():
    warnings.simplefilter("ignore", NoiseModelWarning)  # it does say that white noise is wrong
    naive.fit(X, temperature, time=year)
for name, model in (
    ("least squares", naive),
    ('noise="auto"', WLSRegressor("auto").fit(X, temperature, time=year)),
):
    trend = model.contrast("per_decade")
    low, high = trend.conf_int()
    print(f"  {name:14} {trend.effect:.2f} per decade ({low:.2f} to {high:.2f})", end=", ")
    print(f"p = {trend.p_value:.1g}")
ForecastDisplay.from_estimator(model, X, temperature, time=year)

print("\nAnnual means. From one year to the next no long memory is left (H is near 1/2):")
annual = X[["per_decade"]].assign(temperature=temperature).groupby(np.floor(year)).mean()
print(WLSRegressor().fit(annual[["per_decade"]], annual.temperature).summary())
