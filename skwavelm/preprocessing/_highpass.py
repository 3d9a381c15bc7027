"""Removing slow drift."""

from numbers import Real
from typing import Any, ClassVar

from sklearn.utils._param_validation import Interval, StrOptions

from .._arrays import Floats
from .._problem._drift import Drift
from .._problem._timeline import Run, Timeline
from ._base import BaseFilter


class HighPassFilter(BaseFilter):
    """Remove the mean and the slow drift from each column, run by run.

    In a regression, pass it as ``drift=``: the estimator then fits the drift beside X, and
    allows for it in the noise model and the degrees of freedom. As a transformer it takes
    O(n log n) time and linear memory. It has no inverse.

    Parameters
    ----------
    cutoff : float, default=100.0
        The period above which changes are drift, in the units of `sampling_interval`.
    method : {"cosine", "gaussian", "polynomial", "wavelet"}, default="cosine"
        With K = floor(2 × duration / cutoff):

        - "cosine" projects out the first K cosines, as nilearn does. They are level at both ends
          of a run, so a little of a ramp is left there: see `detrend`.
        - "gaussian" subtracts Gaussian-weighted running lines [1]_ with σ = cutoff / 2. It is
          gentle: it halves a period of 2.7 cutoffs. As ``drift=`` it stands for a line and the
          K further shapes that the running lines follow best.
        - "polynomial" projects out a polynomial of degree K + 1. Above degree 20 that is a cubic
          spline with as many terms.
        - "wavelet" projects out a cubic and the coarse levels of a "sym8" transform, with the
          cutoff rounded down to a power of two steps.
    sampling_interval : float, default=1.0
        The duration of one step of the grid, such as the repetition time of a scan. It is not
        read from ``time=``, which only orders the rows and marks the holes.
    detrend : bool, optional
        Whether "cosine" also projects out a line and a parabola, which lets it follow a drift to
        the ends of a run. By default it does in a regression (``drift=`` or `FilteredRegressor`),
        whose tests a large drift would spoil, and not as a plain transformer, which then equals
        nilearn's. The other methods always remove a ramp.

    Attributes
    ----------
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    See Also
    --------
    FilteredRegressor : Applies a filter to both X and y, for any regressor.

    References
    ----------
    .. [1] M. W. Woolrich, B. D. Ripley, M. Brady and S. M. Smith (2001). Temporal autocorrelation
       in univariate linear modeling of FMRI data. NeuroImage 14, 1370–1386.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm import HighPassFilter
    >>> ramp = 5 + np.arange(300.0)[:, None]
    >>> bool(np.allclose(HighPassFilter(method="gaussian").fit_transform(ramp), 0))
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "cutoff": [Interval(Real, 0, None, closed="neither")],
        "method": [StrOptions({"cosine", "gaussian", "polynomial", "wavelet"})],
        "sampling_interval": [Interval(Real, 0, None, closed="neither")],
        "detrend": ["boolean", None],
    }

    def __init__(
        self,
        cutoff: float = 100.0,
        *,
        method: str = "cosine",
        sampling_interval: float = 1.0,
        detrend: bool | None = None,
    ) -> None:
        self.cutoff = cutoff
        self.method = method
        self.sampling_interval = sampling_interval
        self.detrend = detrend

    def _as_drift(self, regression: bool = True) -> Drift:
        """Check the options, and return them as the solvers take them."""
        self._validate_params()
        if self.cutoff <= 2 * self.sampling_interval:
            raise ValueError(
                f"cutoff={self.cutoff:g} would remove everything: it must be above two steps of "
                f"sampling_interval={self.sampling_interval:g}. It is a period, so for a frequency "
                "f pass 1 / f."
            )
        detrend = regression if self.detrend is None else bool(self.detrend)
        period = self.cutoff / self.sampling_interval
        return Drift(self.method, period, detrend and self.method == "cosine")

    def _learn(self, X: Floats, timeline: Timeline) -> None:
        self._drift = self._as_drift(regression=False)

    def _fewest_steps(self) -> float:
        return self._drift.period / 2  # the mean of a shorter run is not drift alone

    def _forward(self, values: Floats, run: Run) -> Floats:
        return self._drift.remove(values, run)
