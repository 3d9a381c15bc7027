"""Regression with long-memory noise, with the full posterior."""

import warnings
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils._param_validation import Interval, StrOptions

from .._arrays import MEMORY_BUDGET, Floats, RandomState
from .._findings import NotConvergedWarning, Wording, abridged
from .._problem._problem import Problem
from .._solvers._fit import Method
from .._solvers.bayes._draws import Schedule
from .._solvers.bayes._prior import MemoryRange, Priors
from .._solvers.bayes._solver import LEAST_OVERSHOOT, Bayes
from .._storage import public
from ..exceptions import NoiseModelWarning
from ..preprocessing import HighPassFilter
from ..wavelet import DWT
from ._base import BaseRegressor
from ._bayes_methods import PosteriorRegressor, new_seed

_MOST_RHAT = 1.05
_LEAST_ESS = 100


@public
class BayesWaveletRegressor(PosteriorRegressor):
    r"""Bayesian linear regression with long-memory noise, for one series or a whole brain.

    .. math:: Wy \sim N(WX\beta,\ \sigma^2 \operatorname{diag} v(d))

    W is an orthonormal wavelet transform, and v(d) holds the variance of each band under noise
    of memory d = H - 1/2, as in [1]_. β and σ² have a normal-inverse-gamma prior and d a Beta
    prior. The defaults are flat in β, log σ² and d, so they do not depend on any unit.

    Parameters
    ----------
    noise : {"arfima", "fgn", "arfima+white", "fgn+white"}, default="arfima"
        σ² is the innovation variance of ARFIMA(0, d, 0), or the marginal variance of fGn. White
        noise replaces a share of that noise, and needs "quadrature". That share and d then get
        Jeffreys' prior, times `d_prior`.
    method : {"quadrature", "mcmc"}, default="quadrature"
        Integrate over d directly, with no random error, or run the paper's Gibbs sampler.
    variance : {"exact", "progression"}, default="exact"
        The exact variance of each band, or one that grows by 2^(2d) from each level to the
        next. The second is for "arfima" only.
    independent : bool, default=False
        Whether to take the wavelet coefficients as independent throughout, as published. That
        makes intervals for β too narrow. By default they and d allow for the correlation.
    d_range : pair of float, default=(-0.5, 0.5)
        The support of the prior on d; the paper's is (0, 0.5). For "arfima" it may reach 1.5,
        but past 0.5 the intercept is unidentified. Stationary ranges stop at ±0.499, others
        at 1.46.
    d_prior : pair of float, default=(1.0, 1.0)
        The shapes of the Beta distribution over `d_range`.
    variance_prior : pair of float, default=(0.0, 0.0)
        (δ, γ): σ² is inverse gamma with shape δ/2 and scale γ/2, as if δ observations had a
        sum of squares γ. Zeros give the density 1/σ².
    coef_mean : float or array-like of shape (n_features,), default=0.0
        The prior mean of the coefficients; it counts only where `coef_precision` is positive. Both
        may be a dict or a pandas object, which goes by the columns' names, with 0 for any left out.
    coef_precision : float, array-like of shape (n_features,) or square matrix, default=0.0
        Their prior precision times σ². Zero is flat. Levels, drift and spikes are always flat.
    wavelet : str, default="db4"
        An orthogonal wavelet of PyWavelets.
    n_draws, n_burn, n_chains : int, default=1000, 250 and 4
        The draws kept from each chain, those discarded before them, and the number of chains.
        With quadrature they only set the size of `sample_posterior`.
    random_state : int, Generator or RandomState, optional
        A target's draws depend on this and on its own data, not on other targets or `n_jobs`.
    fit_intercept : bool, default=True
        Whether to fit a level for each run.
    drift : HighPassFilter, optional
        Slow drift to fit in each run beside X, with a flat prior.
    missing : {"raise", "gap"}, default="raise"
        With "gap", a NaN in X makes its row a hole, and a NaN in y a hole in that target.
    n_jobs : int, optional
        The number of threads that share the targets; -1 for all cores. By default as many as
        BLAS may use, or fewer if y is small; BLAS then gets one each.
    verbose : int, default=0
        If positive, show a progress bar.

    Attributes
    ----------
    coef_, coef_stderr_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The posterior means and standard deviations of the coefficients.
    intercept_, run_intercepts_, runs_
        As in `WLSRegressor`; the levels are posterior means.
    hurst_, hurst_stderr_ : float or ndarray of shape (n_targets,)
        The posterior mean and standard deviation of H = d + 1/2.
    noise_var_ : float or ndarray of shape (n_targets,)
        The posterior mean, at the median of d, of the noise's marginal variance; if `d_range`
        passes 0.5, of its expected variance about the record's mean.
    innovation_var_ : float or ndarray of shape (n_targets,)
        The posterior mean of σ², for "arfima".
    log_marginal_likelihood_ : float or ndarray of shape (n_targets,)
        The log density of y under the model, by quadrature. Where priors are flat, compare it
        only between fits that have the same flat parameters.
    acceptance_rate_, rhat_, ess_ : float or ndarray of shape (n_targets,)
        For "mcmc": the share of accepted proposals, the largest split R-hat of any parameter,
        and the effective sample size of d, which mixes slowest.
    n_iter_, converged_ : int and bool, or ndarrays of shape (n_targets,)
        The iterations per chain (1 for quadrature), and whether R-hat is at most 1.05 with an
        effective sample size of at least 100.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only if X has string column names.

    See Also
    --------
    WLSRegressor : Tests and confidence intervals under more kinds of noise.

    References
    ----------
    .. [1] J. Jeong, M. Vannucci and K. Ko (2013). A wavelet-based Bayesian approach to regression
       models with long memory errors and its application to fMRI data. Biometrics 69, 184–196.

    Examples
    --------
    >>> from skwavelm import BayesWaveletRegressor
    >>> from skwavelm.datasets import make_regression
    >>> X, y = make_regression(1000, coef=[1.0, 0.0], random_state=0)
    >>> model = BayesWaveletRegressor("fgn").fit(X, y)
    >>> [round(end, 2) for end in model.credible_interval("hurst")]
    [0.75, 0.83]
    >>> model.posterior_probability("x0", threshold=0.5) > 0.999
    True
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **BaseRegressor._parameter_constraints,
        "noise": [StrOptions({"arfima", "fgn", "arfima+white", "fgn+white"})],
        "method": [StrOptions({"quadrature", "mcmc"})],
        "variance": [StrOptions({"exact", "progression"})],
        "independent": ["boolean"],
        "d_range": ["array-like"],
        "d_prior": ["array-like"],
        "variance_prior": ["array-like"],
        "coef_mean": [Real, "array-like"],
        "coef_precision": [Real, "array-like"],
        "wavelet": [str],
        "n_draws": [Interval(Integral, 4, None, closed="left")],
        "n_burn": [Interval(Integral, 0, None, closed="left")],
        "n_chains": [Interval(Integral, 1, None, closed="left")],
        "random_state": ["random_state", np.random.Generator],
    }

    def __init__(
        self,
        noise: str = "arfima",
        *,
        method: str = "quadrature",
        variance: str = "exact",
        independent: bool = False,
        d_range: tuple[float, float] = (-0.5, 0.5),
        d_prior: tuple[float, float] = (1.0, 1.0),
        variance_prior: tuple[float, float] = (0.0, 0.0),
        coef_mean: ArrayLike = 0.0,
        coef_precision: ArrayLike = 0.0,
        wavelet: str = "db4",
        n_draws: int = 1000,
        n_burn: int = 250,
        n_chains: int = 4,
        random_state: RandomState = None,
        fit_intercept: bool = True,
        drift: HighPassFilter | None = None,
        missing: str = "raise",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.noise = noise
        self.method = method
        self.variance = variance
        self.independent = independent
        self.d_range = d_range
        self.d_prior = d_prior
        self.variance_prior = variance_prior
        self.coef_mean = coef_mean
        self.coef_precision = coef_precision
        self.wavelet = wavelet
        self.n_draws = n_draws
        self.n_burn = n_burn
        self.n_chains = n_chains
        self.random_state = random_state
        self.fit_intercept = fit_intercept
        self.drift = drift
        self.missing = missing
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _method(self, problem: Problem) -> Method:
        span, is_fgn = problem.layout.timeline.span, self.noise.startswith("fgn")
        DWT(span, self.wavelet)  # refuses a bad wavelet before any work
        if (white := self.noise.endswith("+white")) and self.method == "mcmc":
            raise ValueError(
                f'The published sampler has no white noise. Use method="quadrature" with noise='
                f'"{self.noise}"; sample_posterior gives draws from it too.'
            )
        if self.noise != "arfima" and self.variance == "progression":
            raise ValueError('variance="progression" is a power law: use it with noise="arfima".')
        low, high = _pair("d_range", self.d_range)
        top = 0.5 if is_fgn else 1.5
        if not -0.5 <= low < high <= top:
            raise ValueError(
                f"d_range must be increasing and lie within (-0.5, {top}) for noise="
                f'"{self.noise}"; got {self.d_range!r}. It is in terms of d = H - 0.5.'
            )
        space = MemoryRange(is_fgn, low, high, span, white)
        counts = int(self.n_draws), int(self.n_burn), int(self.n_chains)
        return Bayes(
            space,
            self._priors(problem.layout.X.shape[1]),
            self.wavelet,
            progression=self.variance == "progression",
            independent=bool(self.independent),
            of_residuals=not self.independent and self.variance == "exact",
            jeffreys=True,
            single=problem.y.shape[0] * problem.y.shape[1] > MEMORY_BUDGET,
            mcmc=self.method == "mcmc",
            schedule=Schedule(*counts, new_seed(self.random_state)),
        )

    def _priors(self, p: int) -> Priors:
        shapes, scale = _pair("d_prior", self.d_prior), _pair("variance_prior", self.variance_prior)
        if min(shapes) <= 0:
            raise ValueError(f"d_prior needs two positive shapes; got {self.d_prior!r}.")
        if min(scale) < 0:
            raise ValueError(f"variance_prior cannot be negative; got {self.variance_prior!r}.")
        mean = _in_order("coef_mean", self.coef_mean, self._columns())
        if mean.shape not in ((), (p,)) or not np.isfinite(mean).all():
            raise ValueError(
                f"coef_mean needs one finite number, or one for each of the {p} column(s) of X; "
                f"got {self.coef_mean!r}."
            )
        root = _root(_in_order("coef_precision", self.coef_precision, self._columns()), p)
        return Priors(shapes, *scale, root, mean * np.ones(p))

    def _publish(self) -> None:
        super()._publish()
        fit = self._fit
        with np.errstate(over="ignore"):
            self.noise_var_ = self._shaped(np.exp(fit.gather("log_typical_var")))
        self.log_marginal_likelihood_ = self._shaped(fit.gather("log_evidence"))
        if self.method == "mcmc":
            self._publish_diagnostics()
        # So that among any number of targets at the very end, 1 fit in 100 gets the warning.
        limit = max(LEAST_OVERSHOOT, -special.ndtri(0.01 / len(fit.status)))
        if (beyond := fit.gather("overshoot") > limit).any():
            space = cast(MemoryRange, fit.method.space)
            middle = (space.low + space.high) / 2
            remedy: Wording
            low = "an H near 0 suggests differenced or high-passed data."
            if space.low > -0.49 and (fit.gather("params")[beyond, 0] < middle).all():
                remedy = f"Let d_range start below {space.low:g}; {low}"
            elif space.high > 1.4:
                remedy = f"For d above 1.5, difference X and y or add trend terms; {low}"
            else:
                use = "For flicker noise or random walks use"
                remedy = {
                    "python": f'{use} noise="arfima", d_range=(-0.5, 1.5); {low}',
                    "command": f"{use} --method wls --noise arfima; {low}",
                }
            cause = "have H at the end of its range, and the data point beyond it."
            warning = NoiseModelWarning(cause, kind="hurst_at_bound", targets=beyond, remedy=remedy)
            warnings.warn(warning, stacklevel=3)

    def _publish_diagnostics(self) -> None:
        rhat, ess = self._fit.gather("rhat"), self._fit.gather("ess")
        stuck = (rhat > _MOST_RHAT) | (ess < _LEAST_ESS)
        self.acceptance_rate_ = self._shaped(self._fit.gather("acceptance_rate"))
        self.rhat_, self.ess_, self.converged_ = map(self._shaped, (rhat, ess, ~stuck))
        if stuck.any():
            warning = NotConvergedWarning(
                f"did not converge: R-hat is above {_MOST_RHAT}, or the effective sample size "
                f"below {_LEAST_ESS} (see rhat_ and ess_).",
                kind="not_converged",
                targets=stuck,
                remedy='Raise n_draws and n_burn, or use method="quadrature", which gives the '
                "same posterior.",
            )
            warnings.warn(warning, stacklevel=4)


def _pair(name: str, value: Any) -> tuple[float, float]:
    try:
        pair = np.asarray(value, float)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise ValueError(f"{name} must be a pair of finite numbers; got {value!r}.")
    return float(pair[0]), float(pair[1])


def _in_order(name: str, value: Any, columns: list[str]) -> Floats:
    """Return a prior's numbers by column. Named ones go by name, with 0 for any left out."""
    labels = list(value.keys()) if hasattr(value, "keys") else []
    if isinstance(value, Mapping) or any(isinstance(label, str) for label in labels):
        if unknown := [one for one in labels if one not in columns or labels.count(one) > 1]:
            raise ValueError(
                f"{name} must name columns of X, each once; got {unknown[0]!r}. The columns are "
                f"{abridged(columns)}."
            )
        if getattr(value, "ndim", 1) == 1:
            value = [value.get(column, 0) for column in columns]
        else:
            rows = list(getattr(value, "index", ()))
            rows = rows if set(rows) == set(labels) else labels
            places = np.ix_(*([columns.index(one) for one in axis] for axis in (rows, labels)))
            given, value = value, np.zeros((len(columns), len(columns)))
            if given.shape != (len(labels),) * 2:
                raise ValueError(f"As a frame, {name} must be square; got shape {given.shape}.")
            value[places] = given
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must hold numbers; got {value!r}.") from None


def _root(given: Floats, p: int) -> Floats:
    """Return R with R'R the precision, and one row for each column that is not flat."""
    if given.shape not in ((), (p,), (p, p)) or not np.isfinite(given).all():
        raise ValueError(
            f"coef_precision needs finite numbers: one, one for each of the {p} column(s) of X, "
            f"or a matrix of shape ({p}, {p}); got shape {given.shape}."
        )
    matrix = given if given.ndim == 2 else np.diag(given * np.ones(p))
    proper = np.flatnonzero(matrix.any(axis=0))
    root = np.zeros((len(proper), p))
    try:
        root[:, proper] = np.linalg.cholesky(matrix[np.ix_(proper, proper)]).T
        size = np.sqrt(np.diag(matrix))
        if (np.abs(matrix - matrix.T) <= 1e-8 * np.outer(size, size)).all():
            return root
    except np.linalg.LinAlgError:
        pass
    raise ValueError(
        "coef_precision must be zero for a flat prior, and otherwise positive. A matrix must be "
        "symmetric and positive definite, apart from the zero rows and columns of flat terms."
    )
