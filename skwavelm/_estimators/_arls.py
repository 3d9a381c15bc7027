"""Regression with autoregressive noise."""

from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn.utils._param_validation import Interval, StrOptions

from .._problem._problem import Problem
from .._solvers._fit import Method
from .._solvers.time_domain._arls import ARLS
from .._solvers.time_domain._partials import Autoregressions, error_filter
from .._storage import public
from ..preprocessing import HighPassFilter
from ._base import BaseRegressor


@public
class ARLSRegressor(BaseRegressor):
    r"""Linear regression with autoregressive noise, by iterated Cochrane–Orcutt.

    .. math:: y = X\beta + \varepsilon, \qquad
              \varepsilon_t = \phi_1 \varepsilon_{t-1} + \dots + \phi_p \varepsilon_{t-p} + \eta_t

    Each target gets its own stationary φ. The first rows of a run and the rows after a hole are
    treated exactly, so β is the generalised least-squares estimate under that φ. Time is linear
    in the rows and in the targets.

    Parameters
    ----------
    order : int or {"bic", "aic", "pacf"}, default="bic"
        The order p, or the rule that chooses one for each target. "pacf" stops before the first
        partial autocorrelation that is within two standard errors of zero.
    max_order : int, default=6
        The highest order that a rule may choose. It is lowered to a fifth of the residual
        degrees of freedom.
    bias_correction : bool, default=True
        Whether to allow for the regressors when estimating φ (the restricted likelihood), and for
        the uncertainty of φ and of a chosen order in the tests. With False, φ maximises the full
        likelihood and is then taken as known, as in the published method, whose tests reject
        too often in short series.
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
    ar_coef_ : ndarray of shape (n_lags,) or (n_targets, n_lags)
        The coefficients φ, for `order` or `max_order` lags; zero beyond a target's own order.
    order_ : int or ndarray of shape (n_targets,)
        The order of each target; -1 for one without a noise model.
    innovation_var_, noise_var_ : float or ndarray of shape (n_targets,)
        The variances of η and of ε. The latter is too small under long memory; reading it warns
        where the residuals clearly have that.
    hurst_, hurst_stderr_ : float or ndarray of shape (n_targets,)
        The H of the fractional Gaussian noise that fits the least-squares residuals best: a
        description only, which short memory raises too.

    See Also
    --------
    PrewhitenRegressor : Estimates the autocorrelation without a model.
    WLSRegressor : For long memory. It documents the other attributes.

    References
    ----------
    .. [1] M. J. Fadili and E. T. Bullmore (2002). Wavelet-generalized least squares: a new BLU
       estimator of linear regression models with 1/f errors. NeuroImage 15, 217–232.

    Examples
    --------
    >>> from skwavelm import ARLSRegressor
    >>> from skwavelm.datasets import make_regression
    >>> from skwavelm.noise import AR
    >>> X, y = make_regression(5000, noise=AR([0.5, 0.3]), random_state=0)
    >>> model = ARLSRegressor().fit(X, y)
    >>> model.order_, model.ar_coef_[:2].round(1).tolist()
    (2, [0.5, 0.3])
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseRegressor._parameter_constraints,
        "order": [Interval(Integral, 0, None, closed="left"), StrOptions({"bic", "aic", "pacf"})],
        "max_order": [Interval(Integral, 1, None, closed="left")],
        "bias_correction": ["boolean"],
    }

    def __init__(
        self,
        order: int | str = "bic",
        *,
        max_order: int = 6,
        bias_correction: bool = True,
        fit_intercept: bool = True,
        drift: HighPassFilter | None = None,
        missing: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.order = order
        self.max_order = max_order
        self.bias_correction = bias_correction
        self.fit_intercept = fit_intercept
        self.drift = drift
        self.missing = missing
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _method(self, problem: Problem) -> Method:
        span, corrected = problem.layout.timeline.span, bool(self.bias_correction)
        if isinstance(self.order, str):
            return ARLS(Autoregressions(int(self.max_order), span, 1), self.order, corrected)
        order = int(self.order)
        if order >= max(span, 2):
            raise ValueError(
                f"order={order} needs a longer record: the longest run spans {span} sample(s). "
                'Use a lower order, or order="bic".'
            )
        return ARLS(Autoregressions(order, span, order), None, corrected)

    def _publish(self) -> None:
        super()._publish()
        lags = np.arange(1, self._fit.method.space.nodes.shape[1] + 1)
        self.ar_coef_ = self._shaped(
            0 - error_filter(self._fit.gather("params"))[:, 1:], "lag", lags
        )
        self.order_ = self._shaped(self._fit.gather("order", -1))
