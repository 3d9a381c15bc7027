"""
Check a fit
===========

A p-value is only as good as the noise model behind it. Here a series with long memory is fitted
twice: with AR(1) noise, which is wrong, and with fractional Gaussian noise, which is right.
"""

import warnings

import matplotlib.pyplot as plt

from skwavelm import WLSRegressor, plotting
from skwavelm.datasets import make_regression
from skwavelm.exceptions import NoiseModelWarning
from skwavelm.noise import FGN

X, y = make_regression(1100, coef=[0.5, 0.4], noise=FGN(0.9), random_state=0)
X, X_future, y = X[:1024], X[1024:], y[:1024]

with warnings.catch_warnings():
    warnings.simplefilter("ignore", NoiseModelWarning)  # it says what the figures show
    models = {noise: WLSRegressor(noise).fit(X, y) for noise in ("ar1", "fgn")}
for noise, model in models.items():
    low, high = model.contrast("x1").conf_int()
    print(f"{noise}: the trend (truly 0.4) has the 95% interval {low:.2f} to {high:.2f}")

# %%
# AR(1) levels off at coarse scales, where the residuals keep gaining power. That is where a
# trend's error bar comes from. Its whitened residuals stay correlated, too.

displays = plotting.LevelVarianceDisplay, plotting.SpectrumDisplay, plotting.AutocorrelationDisplay
figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
for row, (noise, model) in zip(axes, models.items(), strict=True):
    for ax, display in zip(row, displays, strict=True):
        display.from_estimator(model, X, y, ax=ax)
        ax.set_title(f'noise="{noise}"')

# %%
# Under the right model the whitened residuals are normal, made-up regressors are found no more
# often than the level says, and the forecast drifts slowly back to the fit.

model = models["fgn"]
figure, axes = plt.subplot_mosaic("AB;CC", figsize=(10, 7), layout="constrained")
plotting.QQDisplay.from_estimator(model, X, y, ax=axes["A"])
plotting.CalibrationDisplay.from_estimator(model, X, y, n_designs=50, random_state=0, ax=axes["B"])
plotting.ForecastDisplay.from_estimator(model, X, y, X_future=X_future, ax=axes["C"])
plt.show()
