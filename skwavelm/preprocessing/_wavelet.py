"""Wavelet coefficients of each column."""

from numbers import Integral
from typing import Any, ClassVar

from sklearn.utils._param_validation import Interval

from .._arrays import Floats
from .._problem._timeline import Run, Timeline
from ..wavelet._dwt import DWT, max_level
from ._base import InvertibleFilter


class WaveletTransformer(InvertibleFilter):
    """Replace each column by its orthonormal wavelet coefficients, run by run.

    A run of n rows gives n coefficients: the details from finest to coarsest, then the smooth
    ones, as `skwavelm.wavelet.DWT` lays them out. They take the place of the run's rows in time
    order, so an output row is no longer a moment in time. Holes are closed up.

    Parameters
    ----------
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.
    level : int, optional
        The number of levels; all by default. A run that is too short gets as many as it has.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    See Also
    --------
    DWTWhitener : Also divides each level by its standard deviation.

    Examples
    --------
    >>> from skwavelm import WaveletTransformer
    >>> X = [[1.0], [1.0], [1.0], [1.0]]
    >>> abs(WaveletTransformer().fit_transform(X)).round(6).ravel().tolist()
    [0.0, 0.0, 0.0, 2.0]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "wavelet": [str],
        "level": [Interval(Integral, 1, None, closed="left"), None],
    }

    def __init__(self, wavelet: str = "db4", *, level: int | None = None) -> None:
        self.wavelet = wavelet
        self.level = level

    def _learn(self, X: Floats, timeline: Timeline) -> None:
        self._dwt(1)  # refuses a bad wavelet

    def _forward(self, values: Floats, run: Run) -> Floats:
        return self._dwt(len(values)).transform(values)

    def _backward(self, values: Floats, run: Run) -> Floats:
        return self._dwt(len(values)).inverse(values)

    def _dwt(self, n: int) -> DWT:
        return DWT(n, self.wavelet, level=self.level and min(self.level, max_level(n)))
