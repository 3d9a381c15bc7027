"""The yardstick: generalised least squares with the exact likelihood."""

from typing import Any, ClassVar

from sklearn.utils._param_validation import StrOptions

from .._problem._problem import Problem
from .._problem._spacing import MOST_DENSE_ROWS
from .._solvers._fit import Method
from .._solvers._gls import ExactGLS
from .._storage import public
from ..noise import Noise
from ..noise._family import Family
from ..noise._names import AVERAGED, as_noise
from ..preprocessing import HighPassFilter
from ._base import BaseRegressor


@public
class GLSRegressor(BaseRegressor):
    r"""Generalised least squares, with the noise fitted by its exact Gaussian likelihood.

    .. math:: \hat\beta = (X' V^{-1} X)^{-1} X' V^{-1} y

    V is the covariance of the noise at the observed rows. Time grows as the square of the rows
    for every target, so this is for a few series, and for checking faster methods. A run may
    have up to 20,000 steps, and up to 20,000,000 for steps times holes. At irregular times or
    with `y_std`, time grows as the cube of the rows, of which a run may have 6,000.

    Parameters
    ----------
    noise : str or Noise, default="fgn"
        A model from `skwavelm.noise`, or one of "fgn", "arfima", "fgn+white", "arfima+white",
        "ar1", "arma11" and "white".
    method : {"reml", "ml"}, default="reml"
        The restricted likelihood, which allows for the fitted regressors, or the full one. The
        full one exists for stationary noise only, and divides the sum of squares by n.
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

    Notes
    -----
    The fitted attributes and the methods are those of `WLSRegressor`.

    Examples
    --------
    >>> from skwavelm import GLSRegressor
    >>> from skwavelm.datasets import make_regression
    >>> X, y = make_regression(1000, random_state=0)
    >>> round(GLSRegressor().fit(X, y).hurst_, 1)
    0.8
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseRegressor._parameter_constraints,
        "noise": [str, Noise],
        "method": [StrOptions({"reml", "ml"})],
    }

    def __init__(
        self,
        noise: str | Noise = "fgn",
        *,
        method: str = "reml",
        fit_intercept: bool = True,
        drift: HighPassFilter | None = None,
        missing: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.noise = noise
        self.method = method
        self.fit_intercept = fit_intercept
        self.drift = drift
        self.missing = missing
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _most_pairwise_rows(self) -> int:
        return MOST_DENSE_ROWS

    def _method(self, problem: Problem) -> Method:
        if self.noise in AVERAGED:
            raise ValueError(
                f'noise="{self.noise}" is for WLSRegressor. Use that, or name one model here.'
            )
        restricted = self.method == "reml"
        stationary = not (restricted and problem.design.fits_levels)
        span, step = problem.layout.timeline.span, problem.layout.irregular_step
        return ExactGLS(Family(as_noise(self.noise), span, stationary, step), restricted)
