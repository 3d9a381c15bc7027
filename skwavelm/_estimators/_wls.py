"""The main estimator: regression by wavelet-weighted least squares."""

import copy
from collections.abc import Sized
from numbers import Integral
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn.utils._param_validation import Interval, Options, StrOptions

from .._arrays import Ints
from .._problem._layout import Layout
from .._problem._problem import Problem
from .._problem._spacing import MOST_ROWS
from .._solvers._fit import Method
from .._solvers.wls._fadili import Fadili
from .._solvers.wls._pairwise import PairwiseREML
from .._solvers.wls._pooling import pooled, pooling_targets
from .._solvers.wls._reml import WaveletREML
from .._solvers.wls._robust import RobustREML
from .._solvers.wls._shared_scale import with_shared_scale
from .._storage import public, reduce_to_record
from ..noise import Noise
from ..noise._catalogue import noise_space
from ..noise._names import AVERAGED, as_noise
from ..preprocessing import HighPassFilter
from ..wavelet import DWT
from ._base import BaseRegressor


class _Bounds(NamedTuple):
    coef: Any
    sigma2: Any
    hurst: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return reduce_to_record(self)


@public
class WLSRegressor(BaseRegressor):
    r"""Linear regression with long-memory or autocorrelated noise, for one series or very many.

    .. math:: y = X\beta + \varepsilon, \qquad \operatorname{Cov}(\varepsilon_s, \varepsilon_t)
              = \gamma(|s - t|)

    The autocovariance γ is fitted to the power of the residuals in each wavelet band, and β by
    weighted least squares. Tests allow for the regressors, for holes, and for γ being estimated.
    Time is O(n log² n) in the rows for the design, and linear in the targets.

    Parameters
    ----------
    noise : str or Noise, default="fgn"
        A model from `skwavelm.noise`, or one of "fgn", "arfima", "fgn+white", "arfima+white",
        "ar1", "arma11" and "white". Or "auto", which averages over several hundred models of
        short and long memory by their likelihood: the choice for real data of unknown kind.
        "stationary" does so on the assumption that the noise does not wander, as flicker noise
        and random walks do. It finds trends in short records, and false ones if that is wrong.
    method : {"reml", "fadili"}, default="reml"
        "fadili" is the algorithm of [1]_ as published, for "fgn" and "arfima". Its tests reject
        too often, and it closes up holes as if the rows were consecutive; use it to compare.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.
    level : int, optional
        The number of wavelet levels; all by default.
    pool : bool, default=False
        Whether to learn from the targets together which noise models are common, and average
        over models with that prior. It gains power when there are many similar targets, but
        makes each target's result depend on the others.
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
    robust : {"auto", "errors", "weights"} or False, default="auto"
        With "errors", the error bars allow for a scale that changes, for heavy tails and for
        spectral peaks; the coefficients stay as they are. "weights" also gives noisy stretches
        and outliers less weight, and with `pool` the rows that are noisy in all targets. Under
        skewed noise those coefficients do not describe the mean, and a warning says so.
        "auto" is "errors" for the averaged noises and without whitening. It is False otherwise,
        and at irregular times or with `y_std`, where the others are not available.
    whiten : "auto" or bool, default="auto"
        Whether the coefficients are weighted by the noise model. False keeps those of least
        squares, and takes only their error bars from it. "auto" does so, with a warning, if X
        depends on earlier noise, as lags and rolling means of y do: whitening would then bias
        them. It decides once for all targets, from up to 8 of them. "fadili" always whitens.

    Attributes
    ----------
    coef_, coef_stderr_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficients and their standard errors (NaN for collinear columns).
    intercept_ : float or ndarray of shape (n_targets,)
        The mean of the runs' levels, weighted by length.
    run_intercepts_ : ndarray of shape (n_runs,) or (n_targets, n_runs)
        The level of each run, in the order of `runs_`.
    runs_ : ndarray or None
        The sorted run labels.
    hurst_, hurst_stderr_ : float or ndarray of shape (n_targets,)
        The Hurst exponent of the long-memory part (d + 1/2 for ARFIMA; the larger of two). For
        a model without one it is that of the best-fitting fGn: a description only, which short
        memory raises too.
    noise_var_ : float or ndarray of shape (n_targets,)
        The marginal variance of the noise; if it is not stationary, its expected variance about
        the record's mean.
    innovation_var_ : float or ndarray of shape (n_targets,)
        Only where one part of the model has an innovation variance.
    time_step_ : float
        Only at irregular times: their median gap, in days for dates. AR coefficients and
        innovation variances are per this step.
    n_iter_, converged_ : int and bool, or ndarrays of shape (n_targets,)
        The steps that the noise fit took, and whether it ended by itself.
    whitened_ : bool
        False if the coefficients are those of least squares; see `whiten`.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    See Also
    --------
    GLSRegressor : The exact likelihood, for a few series.

    References
    ----------
    .. [1] M. J. Fadili and E. T. Bullmore (2002). Wavelet-generalized least squares: a new BLU
       estimator of linear regression models with 1/f errors. NeuroImage 15, 217–232.

    Examples
    --------
    >>> from skwavelm import WLSRegressor
    >>> from skwavelm.datasets import make_regression
    >>> X, y = make_regression(1000, coef=[1.0, 0.0], random_state=0)
    >>> model = WLSRegressor().fit(X, y)
    >>> round(model.hurst_, 1)
    0.8
    >>> model.contrast("x0").p_value < 0.001
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseRegressor._parameter_constraints,
        "noise": [str, Noise],
        "method": [StrOptions({"reml", "fadili"})],
        "wavelet": [str],
        "pool": ["boolean"],
        "robust": [StrOptions({"auto", "errors", "weights"}), Options(bool, {False})],
        "whiten": [StrOptions({"auto"}), "boolean"],
        "level": [Interval(Integral, 1, None, closed="left"), None],
    }

    #: Whether a pool learns the rows' shared scale even without robust weights, as in fMRI.
    _shares_scale = False

    def __init__(
        self,
        noise: str | Noise = "fgn",
        *,
        method: str = "reml",
        wavelet: str = "db4",
        level: int | None = None,
        pool: bool = False,
        fit_intercept: bool = True,
        drift: HighPassFilter | None = None,
        missing: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
        robust: bool | str = "auto",
        whiten: bool | str = "auto",
    ) -> None:
        self.noise = noise
        self.method = method
        self.wavelet = wavelet
        self.level = level
        self.pool = pool
        self.fit_intercept = fit_intercept
        self.drift = drift
        self.missing = missing
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.robust = robust
        self.whiten = whiten

    @property
    def whitened_(self) -> bool:
        """Whether the coefficients were weighted by the noise model."""
        return bool(getattr(self._fit_or_refuse().method, "whiten", True))

    def _fears_feedback(self) -> bool:
        if not self.whiten and (self.method == "fadili" or self.robust == "weights"):
            option = 'method="fadili"' if self.method == "fadili" else 'robust="weights"'
            raise ValueError(f"{option} always whitens, so it cannot be used with whiten=False.")
        return self.whiten == "auto" and super()._fears_feedback()

    def _told_of(self, fed_back: Sized) -> "WLSRegressor":
        if not len(fed_back):
            return self
        plain = copy.copy(self)
        plain.whiten, plain.robust = False, "errors" if self.robust == "weights" else self.robust
        return self if self.method == "fadili" else plain

    def _pooling_targets(self, n_targets: int) -> Ints:
        return pooling_targets(n_targets) if self.pool else super()._pooling_targets(n_targets)

    def _most_pairwise_rows(self) -> int:
        plain = not self.pool and self.method == "reml" and self.robust in ("auto", False)
        return MOST_ROWS * plain

    def _method(self, problem: Problem) -> Method:
        span, stationary = problem.layout.timeline.span, not problem.design.fits_levels
        if not (timeline := problem.layout.timeline).is_toeplitz:
            step = problem.layout.irregular_step
            space = noise_space(self.noise, span, stationary, step, timeline.density)
            return PairwiseREML(space, bool(self.whiten))
        DWT(span, self.wavelet, level=self.level)  # refuses a bad wavelet or level before any work
        if self.method == "fadili":
            if self.pool:
                raise ValueError(
                    'pool=True needs method="reml": the published method has no prior.'
                )
            if self.robust not in ("auto", False):
                raise ValueError(
                    f'robust="{self.robust}" needs method="reml": the published method has none.'
                )
            noise = self.noise if self.noise in AVERAGED else as_noise(self.noise)
            return Fadili(noise, span, self.wavelet, self.level)
        space = noise_space(self.noise, span, stationary)
        whiten = bool(self.whiten)
        method = WaveletREML(space, self.wavelet, self.level, whiten=whiten)
        if self.pool and space.n_free:
            method = pooled(method, problem)
        # Least squares leans on the spectrum where X lies, which a named model may get wrong.
        named = self.noise not in AVERAGED and whiten
        if self.robust is False or (self.robust == "auto" and named):
            return method
        return RobustREML(**vars(method), reweight=self.robust == "weights")

    def _problem(self, layout: Layout, y: NDArray[Any], holed: Ints) -> Problem:
        problem = Problem(layout, y, holed)
        wanted = self.robust == "weights" or self._shares_scale
        if not (self.pool and wanted and self.method == "reml"):
            return problem
        space = noise_space(self.noise, layout.timeline.span, not problem.design.fits_levels)
        return with_shared_scale(WaveletREML(space, self.wavelet, self.level), problem)

    @property
    def cramer_rao_(self) -> _Bounds:
        """Lower bounds on the variances of `coef`, `sigma2` and `hurst`, for "fadili" only.

        They are those of the paper, at the fitted parameters. σ² is the marginal variance of
        fGn and the innovation variance of ARFIMA.
        """
        fit = self._fit_or_refuse()
        if not isinstance(fit.method, Fadili):
            raise AttributeError('cramer_rao_ is available only with method="fadili".')
        sigma2 = fit.gather("relative_scale_bound") * np.exp(2 * fit.gather("log_scale"))
        return _Bounds(self.coef_stderr_**2, self._shaped(sigma2), self.hurst_stderr_**2)
