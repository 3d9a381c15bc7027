"""Regression with an autocorrelation that is estimated from each target's residuals."""

import functools
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted

from .._arrays import Ints
from .._problem._problem import Problem
from .._solvers._fit import Method
from .._solvers.time_domain._autocorrelation import AutocorrelationOptions
from .._solvers.time_domain._coloring import lowpass_taps
from .._solvers.time_domain._partials import Autoregressions, autocovariance
from .._solvers.time_domain._prewhiten import Prewhiten
from .._solvers.time_domain._smoothing import smoothed
from .._storage import public
from ..preprocessing import HighPassFilter
from ._base import BaseRegressor


@public
class PrewhitenRegressor(BaseRegressor):
    r"""Linear regression with the noise's autocorrelation estimated from the residuals.

    .. math:: \hat\beta = (SX)^+ S y, \qquad
              \operatorname{Cov}(\hat\beta) = (SX)^+ S V S' (SX)^{+\prime}

    V comes from the least-squares residuals of each target, and the filter S from the
    `strategy`, as in [1]_. It suits short memory; remove slow drift with `drift`.

    Parameters
    ----------
    autocorr : {"tukey", "multitaper", "pava", "ar", "raw"}, default="tukey"
        The estimate: the raw autocorrelation under a Tukey taper; the mean periodogram under
        Slepian tapers; the closest positive, non-increasing sequence; an autoregression whose
        order the partial autocorrelation chooses; or the raw one, which is too noisy for tests.
    taper_size : int, optional
        The first lag M that is not estimated. For "tukey" and "ar", the square root of the
        longest run's length N by default, and at most 64. For "pava" N / 3 and for "raw" N, and
        at most 257.
    bandwidth : float, optional
        For "multitaper", the time–half-bandwidth product NW. By default 2N / 3M, which smooths
        as much as the Tukey taper.
    strategy : {"whiten", "color", "correct"}, default="whiten"
        S whitens the noise, which is the most efficient; or is the filter `lowpass`; or is
        the identity, so that only the variance of least squares is corrected.
    lowpass : float or array-like, default=1.0
        For "color", the standard deviation of a Gaussian in time steps, or a filter's taps.
    smoother : sparse matrix, ndarray or LinearOperator of shape (n_targets, n_targets), optional
        Row i holds the weights with which target i averages the raw autocorrelations of all,
        as from `skwavelm.smoothing.susan_smoother`. They must not be negative, and need not add
        up to 1. Targets without noise are left out. It makes each target's result depend on the
        others.
    bias_correction : bool, default=True
        Whether to undo the bias that fitting X puts into the residuals' autocorrelations, and to
        allow for their uncertainty in the tests. The Tukey taper then acts only on what a pilot
        AR(2) leaves. With False the method is as published, and its tests reject too often.
    fit_intercept : bool, default=True
        Whether to fit a level for each run.
    drift : HighPassFilter, optional
        Slow drift to fit in each run beside X. The noise model and the degrees of freedom allow
        for it. Rows times drift terms may be up to 25,000,000.
    missing : {"raise", "gap"}, default="raise"
        With "gap", a NaN in X makes its row a hole, and a NaN in y a hole in that target.
    n_jobs : int, optional
        The number of threads that share the targets; -1 for all cores. By default as many as
        BLAS may use, or fewer if y is small; BLAS then gets one each.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    autocorr_ : ndarray of shape (n_lags,) or (n_targets, n_lags)
        The autocorrelation in use, from lag 0; always that of a valid covariance. The model,
        `noise_model()`, is the autoregression that continues it.
    order_ : int or ndarray of shape (n_targets,)
        For "ar", the order that was chosen; -1 for a target without a noise model.
    innovation_var_, noise_var_ : float or ndarray of shape (n_targets,)
        The variances of that autoregression's innovations, and of the noise.
    hurst_, hurst_stderr_ : float or ndarray of shape (n_targets,)
        The H of the fractional Gaussian noise that fits the least-squares residuals best: a
        description only, which short memory raises too.

    See Also
    --------
    ARLSRegressor : Fits an autoregression by its likelihood.
    WLSRegressor : For long memory. It documents the other attributes.
    skwavelm.inference.design_efficiency : Compares the strategies for a design.

    References
    ----------
    .. [1] M. W. Woolrich, B. D. Ripley, M. Brady and S. M. Smith (2001). Temporal
       autocorrelation in univariate linear modeling of FMRI data. NeuroImage 14, 1370–1386.

    Examples
    --------
    >>> from skwavelm import PrewhitenRegressor
    >>> from skwavelm.datasets import make_regression
    >>> from skwavelm.noise import AR
    >>> X, y = make_regression(5000, noise=AR(0.6), random_state=0)
    >>> PrewhitenRegressor().fit(X, y).autocorr_[:2].round(1).tolist()
    [1.0, 0.6]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseRegressor._parameter_constraints,
        "autocorr": [StrOptions({"tukey", "multitaper", "pava", "ar", "raw"})],
        "taper_size": [Interval(Integral, 2, 1024, closed="both"), None],
        "bandwidth": [Interval(Real, 1, None, closed="left"), None],
        "strategy": [StrOptions({"whiten", "color", "correct"})],
        "lowpass": [Real, "array-like"],
        "smoother": ["sparse matrix", np.ndarray, LinearOperator, None],
        "bias_correction": ["boolean"],
    }

    def __init__(
        self,
        autocorr: str = "tukey",
        *,
        taper_size: int | None = None,
        bandwidth: float | None = None,
        strategy: str = "whiten",
        lowpass: float | ArrayLike = 1.0,
        smoother: Any = None,
        bias_correction: bool = True,
        fit_intercept: bool = True,
        drift: HighPassFilter | None = None,
        missing: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.autocorr = autocorr
        self.taper_size = taper_size
        self.bandwidth = bandwidth
        self.strategy = strategy
        self.lowpass = lowpass
        self.smoother = smoother
        self.bias_correction = bias_correction
        self.fit_intercept = fit_intercept
        self.drift = drift
        self.missing = missing
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _pooling_targets(self, n_targets: int) -> Ints:
        if self.smoother is not None:
            raise ValueError(
                "A smoother needs all targets in one place, so y cannot be a Dask array. Pass it "
                "in memory, or as a Zarr or HDF5 array."
            )
        return super()._pooling_targets(n_targets)

    def _method(self, problem: Problem) -> Method:
        span, count = problem.design.timeline.span, problem.y.shape[1]
        size = None if self.taper_size is None else int(self.taper_size)
        options = AutocorrelationOptions(
            self.autocorr, size, self.bandwidth, bool(self.bias_correction)
        )
        if self.autocorr == "multitaper" and self.bandwidth and self.bandwidth >= span / 2:
            raise ValueError(
                f"bandwidth must be below half the {span} steps of the longest run; got "
                f"{self.bandwidth}. Use a lower one, or leave it out."
            )
        if self.smoother is not None and self.smoother.shape != (count, count):
            raise ValueError(
                f"smoother needs a row and a column for each of the {count} target(s); got shape "
                f"{self.smoother.shape}. Build it from the mask that selected the targets."
            )
        if _has_negative_weights(self.smoother):
            raise ValueError(
                "smoother has negative weights, and an average with those is no autocorrelation. "
                "Set them to zero."
            )
        taps = {"whiten": None, "color": lowpass_taps(self.lowpass), "correct": np.ones(1)}
        shared = None if self.smoother is None else smoothed(problem, options, self.smoother)
        fitted = options.n_fitted(span)
        if shared is not None:
            fitted = (fitted or 0) * float(shared.share.mean())
        space = Autoregressions(options.order(span), problem.layout.timeline.span, 1, fitted)
        return Prewhiten(space, options, taps[self.strategy], shared)

    def _publish(self) -> None:
        super()._publish()
        if self.autocorr == "ar":
            self.order_ = self._shaped(self._fit.gather("last", -1))

    @functools.cached_property
    def autocorr_(self) -> Any:
        """The fitted autocorrelation of each target, from lag 0."""
        check_is_fitted(self)
        partials = self._fit.gather("params")
        gamma = autocovariance(partials, partials.shape[1] + 1)
        return self._shaped(gamma / gamma[:, :1], "lag")


def _has_negative_weights(smoother: Any) -> bool:
    """Tell whether a matrix has any. An operator's weights cannot be seen."""
    if sparse.issparse(smoother):
        smoother = smoother.tocsr().data
    return isinstance(smoother, np.ndarray) and bool(smoother.min(initial=0) < 0)
