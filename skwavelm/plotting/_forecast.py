"""The data with the fit and, if there are new rows, the forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special
from sklearn.utils import _safe_indexing

from .._arrays import Floats
from .._estimators._base import BaseRegressor
from .._problem._clock import read_times
from ._base import DATA, MODEL, Display, Target

_Z = float(special.ndtri(0.975))


@dataclass(eq=False)
class ForecastDisplay(Display):
    """A target against time, its fit, and a forecast, each with a 95% band for the data.

    Parameters
    ----------
    time, observed, fitted : ndarray
        The rows in time order, with NaN wherever the lines break: at holes and between runs.
    noise_std : float
        The standard deviation of the noise about the fit.
    time_future, forecast, forecast_std : ndarray, optional
        The new rows in time order.
    """

    time: NDArray[Any]
    observed: Floats
    fitted: Floats
    noise_std: float
    time_future: NDArray[Any] | None = None
    forecast: Floats | None = None
    forecast_std: Floats | None = None

    @classmethod
    def from_estimator(
        cls,
        model: BaseRegressor,
        X: ArrayLike,
        y: ArrayLike,
        *,
        target: int = 0,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        y_std: ArrayLike | None = None,
        ax: Any = None,
        X_future: ArrayLike | None = None,
        time_future: ArrayLike | None = None,
    ) -> ForecastDisplay:
        """Work out the fit and the forecast of a fitted regressor, and draw them.

        Runs whose times overlap are drawn end to end, on an axis of steps.

        Parameters
        ----------
        model, X, y, target, time, runs, sample_weight, y_std, ax
            As in `LevelVarianceDisplay.from_estimator`. The bands are for rows of average noise.
        X_future : array-like of shape (n_new, n_features), optional
            The regressors of rows to forecast. They continue the last run.
        time_future : array-like of shape (n_new,), optional
            Their times. By default they directly follow the last row.

        Returns
        -------
        ForecastDisplay
        """
        if X_future is None and time_future is not None:
            raise ValueError("time_future needs X_future, the regressors at those times.")
        series = Target(model, X, y, target, time, runs, sample_weight, y_std)
        timeline, rows, y, time = series.timeline(), series.rows, series.y, series.time
        if time is None and time_future is not None:
            raise ValueError("time_future needs time, so that old and new rows lie on one grid.")
        stamps = None if time is None else read_times(time, len(rows))[rows]
        dated = stamps is not None and (stamps[1:] > stamps[:-1]).all()
        axis = stamps if stamps is not None and dated else timeline.position - timeline.position[0]
        observed = np.where(np.isnan(series.residuals), np.nan, series.column(y)[rows])
        fitted = observed - series.residuals
        if not series.is_stationary:  # its variance is given about the mean of the run
            for run in timeline.runs:
                if len(left := (own := series.residuals[run.rows])[~np.isnan(own)]):
                    fitted[run.rows] += left.mean()
        holes = np.diff(timeline.position) > (1 if timeline.time is None else 10)
        layout = series.layout
        variance = series.entry(model._noise_var) / layout.typical_weight + layout.typical_error_var
        breaks = 1 + np.flatnonzero(holes | (np.diff(timeline.run) > 0))
        display = cls(
            np.insert(axis, breaks, axis[breaks - 1]),
            np.insert(observed, breaks, np.nan),
            np.insert(fitted, breaks, np.nan),
            float(np.sqrt(variance[target if len(variance) > 1 else 0])),
        )
        if X_future is not None:
            last, y_std = timeline.runs[-1].rows, model._like_y(y_std)
            mean, std = map(
                series.column,
                series.model.forecast(
                    X_future,
                    X_past=_safe_indexing(X, rows[last]),
                    y_past=_safe_indexing(y, rows[last]),
                    time=time_future,
                    time_past=None if stamps is None else stamps[last],
                    sample_weight_past=series.weights[last] if np.ndim(series.weights) else None,
                    y_std_past=np.asarray(y_std)[rows[last]] if np.asarray(y_std).ndim else y_std,
                    return_std=True,
                ),
            )
            step = (axis[last][-1] - axis[last][0]) / max(timeline.runs[-1].extent - 1, 1)
            ahead = axis[-1] + step * np.arange(1, len(mean) + 1)
            if time_future is not None and stamps is not None:
                ahead = read_times(time_future, len(mean))
                if not dated:
                    stretch = (ahead - stamps[-1]) / (stamps[-1] - stamps[last][0])
                    ahead = axis[-1] + stretch * (axis[-1] - axis[last][0])
            order = np.argsort(ahead)
            display.time_future = ahead[order]
            display.forecast, display.forecast_std = mean[order], std[order]
        return display.plot(ax)

    def _draw(self, ax: Any) -> None:
        ax.plot(self.time, self.observed, ".-", color=DATA, lw=0.6, ms=1.5, label="data")
        _line_with_band(ax, self.time, self.fitted, self.noise_std, MODEL, "fit")
        if self.forecast is not None and self.forecast_std is not None:
            _line_with_band(
                ax, self.time_future, self.forecast, self.forecast_std, "C2", "forecast"
            )
        ax.set(xlabel="Time", ylabel="Target")


def _line_with_band(ax: Any, x: Any, y: Floats, std: Any, color: str, label: str) -> None:
    ax.fill_between(x, y - _Z * std, y + _Z * std, color=color, alpha=0.2, lw=0)
    ax.plot(x, y, color=color, label=f"{label}, with 95% band")
