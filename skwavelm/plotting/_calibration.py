"""How often tests of true null hypotheses reject, against how often they should."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import clone

from .._arrays import Floats, RandomState, as_generator
from .._estimators._base import BaseRegressor
from .._problem._timeline import order_rows
from ._base import BAND, DATA, Display, require_regressor


@dataclass(eq=False)
class CalibrationDisplay(Display):
    """The share of null p-values below each level, against that level.

    Parameters
    ----------
    p_value : ndarray
        The p-values of tests whose null hypothesis is true. NaN is left out.
    """

    p_value: Floats

    def __post_init__(self) -> None:
        p = np.asarray(self.p_value, dtype=float).ravel()
        self.p_value = np.sort(p[~np.isnan(p)])
        if not len(self.p_value) or self.p_value[0] < 0 or self.p_value[-1] > 1:
            raise ValueError("p_value needs at least one number, and all between 0 and 1.")

    @classmethod
    def from_estimator(
        cls,
        model: BaseRegressor,
        X: ArrayLike,
        y: ArrayLike,
        *,
        target: int | None = 0,
        time: ArrayLike | None = None,
        runs: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        ax: Any = None,
        n_designs: int = 100,
        random_state: RandomState = None,
    ) -> CalibrationDisplay:
        """Test made-up regressors, which can have no effect, on the data; and draw the result.

        Each is an off-on wave with a random phase and a period between 8 steps and a quarter
        of the longest run. It is added to X, and a clone of the model is fitted.

        Parameters
        ----------
        model, X, y, time, runs, sample_weight, ax
            As in `LevelVarianceDisplay.from_estimator`.
        target : int or None, default=0
            The index of the column of y to test, or None to pool the tests of all columns.
        n_designs : int, default=100
            The number of made-up regressors, and so of fits.
        random_state : int, Generator or RandomState, optional

        Returns
        -------
        CalibrationDisplay
        """
        require_regressor(model)
        if not isinstance(n_designs, Integral) or n_designs < 1:
            raise ValueError(f"n_designs must be a whole number of at least 1; got {n_designs!r}.")
        model._fit_or_refuse()
        regressors, targets = model._checked(X, y)
        time = model._unlabelled(y, time)[1]
        shown: int | slice = slice(None)
        if target is not None:
            model.noise_model(target)  # refuses a target that cannot be tested
            if getattr(model, "pool", False) or getattr(model, "smoother", None) is not None:
                shown = target  # its result depends on the other targets, so all are fitted
            else:
                targets = targets[:, target]
        rows, timeline, _, _ = order_rows(len(regressors), time, runs)
        position, rng = timeline.position[np.argsort(rows)], as_generator(random_state)
        weights, found = np.eye(1, regressors.shape[1] + 1)[0], []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the model's own fit has given them
            for period in 8 * max(timeline.span / 32, 1.5) ** rng.random(n_designs):
                wave = (position / period + rng.random()) % 1 < 0.5
                refit = clone(model).fit(
                    np.column_stack([wave, regressors]),
                    targets,
                    time,
                    runs,
                    sample_weight=sample_weight,
                )
                found.append(np.atleast_1d(refit.contrast(weights).p_value)[shown])
        return cls(np.array(found)).plot(ax)

    def _draw(self, ax: Any) -> None:
        n = len(self.p_value)
        nominal = np.geomspace(min(1 / n, 0.05), 1, 200)
        rate = np.searchsorted(self.p_value, nominal, side="right") / n
        low, high = stats.binom.ppf([[0.025], [0.975]], n, nominal) / n
        ax.fill_between(nominal, low, high, color=BAND, label="95% range if independent")
        ax.plot(nominal, nominal, color="0.5", lw=0.8)
        ax.plot(nominal, np.where(rate > 0, rate, np.nan), color=DATA, label=f"{n:,} null tests")
        ax.set(xscale="log", yscale="log", ylim=(nominal[0] / 2, 1.1))
        ax.set(xlabel="Nominal level", ylabel="False-positive rate")
