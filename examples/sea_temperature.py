"""Is the eastern Pacific warming? A trend with an honest interval, from 66 years of real data.

The record ships with PyWavelets: standardised quarterly sea-surface temperatures from 1950 to
2015, from NOAA's ERSSTv4.
"""

import numpy as np
import pandas as pd
import pywt.data

from skwavelm import WLSRegressor

year, temperature = pywt.data.nino()
X = pd.DataFrame(
    {
        "per_decade": (year - year.mean()) / 10,
        "annual_cos": np.cos(2 * np.pi * year),
        "annual_sin": np.sin(2 * np.pi * year),
        "semiannual": np.cos(4 * np.pi * year),
    }
)

for noise in ("white", "arma11"):
    print(WLSRegressor(noise).fit(X, temperature, time=year).summary(), end="\n\n")
