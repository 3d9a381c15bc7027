"""Whitening by the exact variances of wavelet levels."""

import warnings
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import StrOptions

from .._arrays import Floats, Ints, chunks
from .._bands._bands import Bands
from .._bands._noise import BandNoise
from .._problem._design import Design
from .._problem._timeline import Run, Timeline
from .._solvers._fit import Estimates
from ..exceptions import DataWarning
from ..noise import Noise
from ..noise._catalogue import noise_space
from ..noise._space import ModelSpace
from ..wavelet import DWT
from ._base import InvertibleFilter


class DWTWhitener(InvertibleFilter):
    r"""Make each column nearly white, with mean 0 and variance 1.

    .. math:: z = W' D^{-1/2} W (x - \bar x)

    W is the orthonormal wavelet transform of a run. D holds the exact variance of each level
    under the column's noise model, which `fit` estimates as `WLSRegressor` does. Time is
    O(n log² n).

    Parameters
    ----------
    noise : str or Noise, default="fgn"
        A model from `skwavelm.noise`, or a name that `WLSRegressor` takes. Its free parameters
        are fitted to each column apart.
    output : {"time", "wavelet"}, default="time"
        Whether to return series, or the scaled coefficients as `WaveletTransformer` orders them.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.

    Attributes
    ----------
    mean_ : ndarray of shape (n_features,)
    hurst_ : ndarray of shape (n_features,)
        As in `WLSRegressor`. NaN for a column that is constant in each run, or if there are too
        few rows: such a column is centred but not whitened.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    See Also
    --------
    FilteredRegressor : Whitens X and y alike, by the noise of the residuals.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm import DWTWhitener
    >>> from skwavelm.noise import FGN
    >>> x = FGN(0.9).sample(2000, 1, random_state=0)
    >>> z = DWTWhitener().fit_transform(x)[:, 0]
    >>> bool(abs(np.corrcoef(z[1:], z[:-1])[0, 1]) < 0.1)
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "noise": [str, Noise],
        "output": [StrOptions({"time", "wavelet"})],
        "wavelet": [str],
    }

    def __init__(
        self, noise: str | Noise = "fgn", *, output: str = "time", wavelet: str = "db4"
    ) -> None:
        self.noise = noise
        self.output = output
        self.wavelet = wavelet

    def _learn(self, X: Floats, timeline: Timeline) -> None:
        DWT(1, self.wavelet)  # refuses a bad wavelet
        self._space: ModelSpace = noise_space(self.noise, timeline.span, False)
        self.mean_, self.hurst_ = X.mean(axis=0, dtype=float), np.full(X.shape[1], np.nan)
        self._modelled: Ints = np.empty(0, np.intp)
        self._estimates: Estimates | None = None
        self._known: tuple[Ints, Floats] | None = None
        design = Design(np.empty((len(X), 0)), timeline, True, 1e-9)
        if design.residual_df <= self._space.n_free:
            warning = DataWarning(
                f"{len(X)} sample(s) are too few to estimate the noise, so nothing is whitened and "
                "hurst_ is NaN.",
                kind="no_residual_df",
                remedy="Use more rows or a simpler noise model.",
            )
            warnings.warn(warning, stacklevel=4)
            return
        noise = BandNoise(self._space, design, self.wavelet, None)
        self._estimate(noise, design, X)
        if timeline.n_runs == 1:  # transforming these same rows is the usual next step
            self._known = timeline.runs[0].positions, self._log_deviations(noise.bands)

    def _estimate(self, noise: BandNoise, design: Design, X: Floats) -> None:
        """Fit the noise of the columns that vary."""
        varying, parts = np.zeros(X.shape[1], bool), []
        for part in chunks(X.shape[1], len(X)):
            block = X[:, part].astype(float, copy=False)
            left = block - design.basis @ (design.basis.T @ block)
            unit = np.abs(left).max(axis=0)
            varying[part] = good = unit > 1e-13 * np.abs(block).max(axis=0)
            if good.any():
                parts.append(noise.estimate(left[:, good] / unit[good], np.log(unit[good]))[0])
        if parts:
            self._modelled, self._estimates = np.flatnonzero(varying), Estimates.join(parts)
            self.hurst_[varying] = self._estimates.hurst

    def _forward(self, values: Floats, run: Run) -> Floats:
        return self._whiten(values - self.mean_, *self._levels(run))

    def _shared(self, values: Floats, run: Run) -> Floats:
        bands, logs = self._levels(run)
        logs = logs - self._log_typical()
        if values.shape[1] == 1 and len(self._modelled):
            logs = logs[:, self._modelled[:1]]  # the columns differ in scale alone
        return self._whiten(values, bands, logs[:, : values.shape[1], None])

    def _whiten(self, values: Floats, bands: Bands, logs: Floats) -> Floats:
        scaled: Floats = bands.transform(values.reshape(len(values), -1)).reshape(values.shape)
        scaled = (scaled * np.exp(-logs)[bands.labels]).reshape(len(values), -1)
        return (bands.inverse(scaled) if self.output == "time" else scaled).reshape(values.shape)

    def _for_column(self, column: int) -> "DWTWhitener":
        own, kept = super()._for_column(column), slice(column, column + 1)
        own.mean_, own.hurst_ = self.mean_[kept], self.hurst_[kept]
        place = np.flatnonzero(self._modelled == column)
        own._modelled = np.zeros_like(place)
        own._estimates = self._estimates[place] if self._estimates and len(place) else None
        own._known = self._known and (self._known[0], self._known[1][:, kept])
        return own

    def _backward(self, values: Floats, run: Run) -> Floats:
        bands, logs = self._levels(run)
        scaled = bands.transform(values) if self.output == "time" else values
        return bands.inverse(scaled * np.exp(logs)[bands.labels]) + self.mean_

    def _levels(self, run: Run) -> tuple[Bands, Floats]:
        """Return a run's transform, and the log standard deviation of each band and column."""
        timeline = Timeline(np.zeros(len(run.positions), np.intp), run.positions, 1)
        bands = Bands(timeline, self.wavelet, None)
        if self._known is not None and np.array_equal(self._known[0], run.positions):
            return bands, self._known[1]
        return bands, self._log_deviations(bands)

    def _log_typical(self) -> Floats:
        """Return the log of the geometric mean deviation, over a run that is the same for all."""
        n = min(self._space.span, 1024)
        bands, logs = self._levels(Run(0, slice(0, n), np.arange(n)))
        return bands.sizes @ logs / n

    def _log_deviations(self, bands: Bands) -> Floats:
        logs = np.zeros((len(bands.sizes), len(self.mean_)))
        if (estimates := self._estimates) is None:
            return logs
        sums = bands.lag_sums
        for part in chunks(len(estimates), sums.shape[1]):
            params = estimates.params[part]
            variances = self._space.covariance(params, sums.shape[1]) @ sums.T / bands.sizes
            # Without stationarity the mean has no variance; it gets that of the coarsest detail.
            unbounded = np.isinf(self._space.variance(params))
            variances[unbounded, -1] = variances[unbounded, -2] if len(sums) > 1 else 1
            variances = np.maximum(variances, 1e-15 * variances.max(axis=1, keepdims=True))
            logs[:, self._modelled[part]] = (np.log(variances).T + estimates.log_scale[part]) / 2
        return logs
