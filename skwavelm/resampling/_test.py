"""Permutation tests of a regression contrast: the arguments, and the order of the steps."""

import warnings
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval, StrOptions, validate_params

from .. import _inputs
from .._arrays import Floats, RandomState, as_generator
from .._problem._labels import check_labels
from .._problem._layout import Layout
from .._problem._problem import Problem
from .._problem._targets import find_holes
from .._problem._weights import read_weights
from .._solvers._driver import fit_targets
from .._solvers._fit import Method
from .._solvers.time_domain._arls import ARLS
from .._solvers.time_domain._partials import Autoregressions
from .._solvers.wls._pooling import pooled
from .._solvers.wls._reml import WaveletREML
from .._warnings import lost_to_rounding
from ..inference._contrast import _refuse, require_noise
from ..inference._expression import read_contrast
from ..inference._panels import panel_warnings
from ..inference._weight_check import weight_warnings
from ..noise import Noise
from ..noise._catalogue import noise_space
from ..noise._names import may_wander
from ._box_pierce_scheme import LAGS, Refitter, leave_out_coloured
from ._clusters import Clusters
from ._fit_warnings import untested
from ._null import Resampler
from ._result import PermutationResult, summarise
from ._statistic import Hypothesis, Statistic, find_hypothesis
from ._strata import Strata
from ._wavelet_scheme import prepare_wavelet
from ._whitening_scheme import prepare_whitened


@validate_params(
    {
        "n_resamples": [Interval(Integral, 1, None, closed="left")],
        "scheme": [StrOptions({"whiten", "wavelet", "ar", "box-pierce"})],
        "boundary": [StrOptions({"interval", "periodic"})],
        "noise": [str, Noise],
        "order": [Interval(Integral, 1, None, closed="left")],
        "statistic": [StrOptions({"t", "F", "sum_of_squares"}), None],
        "alternative": [StrOptions({"two-sided", "greater", "less"})],
        "pool": ["boolean"],
        "pool_noise": ["boolean"],
        "cluster_level": [Interval(Real, 0, 0.5, closed="neither")],
        "fit_intercept": ["boolean"],
        "missing": [StrOptions({"raise", "gap"})],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    },
    prefer_skip_nested_validation=True,
)
def permutation_test(
    X: ArrayLike,
    y: ArrayLike,
    contrast: Any,
    *,
    n_resamples: int = 999,
    scheme: str = "whiten",
    noise: str | Noise = "auto",
    order: int = 3,
    boundary: str = "interval",
    statistic: str | None = None,
    alternative: str = "two-sided",
    pool: bool = False,
    pool_noise: bool = False,
    adjacency: Any = None,
    cluster_level: float = 0.001,
    time: ArrayLike | None = None,
    runs: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = True,
    drift: Any = None,
    missing: str = "raise",
    random_state: RandomState = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> PermutationResult:
    """Test a contrast in every target by permutation, with corrections for their number.

    All targets get the same permutations, so the corrections allow for their correlation.
    Nothing moves between runs.

    Parameters
    ----------
    X : array-like of shape (n_samples, n_features)
        The regressors. Whatever the contrast does not test is nuisance.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
    contrast : str, list of str, mapping or array-like
        As in a regressor's ``contrast``: a name, an expression or a vector, or several of them.
    n_resamples : int, default=999
    scheme : {"whiten", "wavelet", "ar", "box-pierce"}, default="whiten"
        "whiten" takes the statistic of `WLSRegressor`, whitens the residuals by the fitted noise
        and permutes them in time. "ar" does the same with `ARLSRegressor`. "wavelet" fits no
        noise model: it takes the least-squares statistic and permutes wavelet coefficients within
        levels, as in [1]_. "box-pierce" is that paper's AR scheme: it permutes y and fits it again,
        which is slow, and leaves out targets whose whitened residuals fail the Box–Pierce test.
    noise : str or Noise, default="auto"
        The noise model of "whiten", as in `WLSRegressor`.
    order : int, default=3
        The order of "ar" and "box-pierce".
    boundary : {"interval", "periodic"}, default="interval"
        The ends of the transform of "wavelet", as in `DWT`. The paper's is "periodic".
    statistic : {"t", "F", "sum_of_squares"}, optional
        By default t for one contrast and F for several. "sum_of_squares" adds up the squared t
        statistics of the contrasts, as in [1]_.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        For t, the sign that the effect has if it is not zero.
    pool : bool, default=False
        Whether `p_value` compares each target with the resamples of all targets. It then goes
        down to about 1 / (n_resamples × n_targets), as `p_fdr` needs when effects are few.
    pool_noise : bool, default=False
        Whether "whiten" learns from the targets which noise models are common, as
        ``WLSRegressor(pool=True)`` does.
    adjacency : sparse or dense matrix of shape (n_targets, n_targets), optional
        Non-zero where two targets are neighbours. It switches on the cluster-mass test.
    cluster_level : float, default=0.001
        Targets join clusters where the nominal p-value of their z is below this.
    time, runs, sample_weight : array-like of shape (n_samples,), optional
        As in a regressor's ``fit``.
    fit_intercept, drift, missing
        As in `WLSRegressor`.
    random_state : int, Generator or RandomState, optional
    n_jobs : int, optional
        The number of threads, as in `WLSRegressor`. The result does not depend on it.
    verbose : int, default=0
        If positive, show progress bars.

    Returns
    -------
    PermutationResult

    References
    ----------
    .. [1] E. Bullmore et al. (2001). Colored noise and computational inference in
       neurophysiological (fMRI) time series analysis: resampling methods in time and wavelet
       domains. Human Brain Mapping 12, 61–78.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.datasets import make_regression
    >>> from skwavelm.resampling import permutation_test
    >>> X, y = make_regression(256, 50, coef=0.0, random_state=0)
    >>> y[:, :3] += X[:, :1]
    >>> test = permutation_test(X, y, "x0", random_state=0)
    >>> np.flatnonzero(test.p_fwe <= 0.05).tolist()
    [0, 1, 2]
    """
    if drift is not None and not hasattr(drift, "_as_drift"):
        raise TypeError(f"drift must be a HighPassFilter or None; got {drift!r}.")
    checker = _Checker(missing)
    regressors = _inputs.check_regressors(checker, X, reset=True)
    if y is None:
        raise ValueError("permutation_test requires y, the series to test.")
    values = _inputs.check_targets(checker, y, len(regressors))
    targets = values.reshape(len(values), -1)
    holed = find_holes(targets, "y", missing == "gap")
    slow = None if drift is None else drift._as_drift()
    wanders = scheme == "wavelet" or (scheme == "whiten" and may_wander(noise))
    layout = Layout(regressors, time, runs, fit_intercept, drift=slow, wanders=wanders)
    problem = Problem(layout.weighted(read_weights(sample_weight, len(targets))), targets, holed)
    names = getattr(checker, "feature_names_in_", [f"x{i}" for i in range(regressors.shape[1])])
    contrasts, hypothesis, measure = _read(problem, contrast, list(names), statistic, alternative)
    clusters = None
    if adjacency is not None:
        clusters = Clusters(adjacency, targets.shape[1], measure, cluster_level)
    rng = as_generator(random_state)

    refit = scheme == "box-pierce"
    if scheme == "wavelet":
        prepared = prepare_wavelet(problem, contrasts, measure, boundary)
    else:
        method = _method(problem, scheme, noise, order)
        if pool_noise and isinstance(method, WaveletREML) and method.space.n_free:
            method = pooled(method, problem)
        fit = fit_targets(problem, method, n_jobs, bool(verbose))
        require_noise(fit)
        prepared = prepare_whitened(
            problem, fit, contrasts, hypothesis, measure, clusters is not None and not refit
        )
        prepared.fit_warnings.extend(panel_warnings(fit, targets, time, list(names)))
        prepared.fit_warnings.extend(() if sample_weight is None else weight_warnings(fit, targets))
    fit_warnings = [*untested(prepared.status, prepared.score), *prepared.fit_warnings]
    if refit:
        fit_warnings += leave_out_coloured(prepared, order)
    if not prepared.blocks or np.isnan(prepared.score).all():
        raise ValueError(" ".join(["No target can be tested.", *map(str, fit_warnings)]))
    fit_warnings += lost_to_rounding(problem.design, list(names))
    check_labels(3, time, runs, X=X, y=y, sample_weight=sample_weight)
    for warning in fit_warnings:
        warnings.warn(warning, stacklevel=3)

    shared = prepared, measure, clusters, pool
    resampler = (
        Refitter(*shared, (problem, fit.method, contrasts / hypothesis.lengths[:, None]))
        if refit
        else Resampler(*shared)
    )
    null = resampler.run(n_resamples, rng, n_jobs, bool(verbose))
    return summarise(prepared.stat, prepared.score, null, measure, clusters, pool, values.ndim == 1)


class _Checker(BaseEstimator):
    """Stands in for a regressor in the shared checks, and collects the names of the columns."""

    def __init__(self, missing: str) -> None:
        self.missing = missing

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _read(
    problem: Problem, contrast: Any, names: list[str], kind: str | None, alternative: str
) -> tuple[Floats, Hypothesis, Statistic]:
    """Return the contrasts over the design's outputs, or say why they cannot be permuted."""
    design, layout = problem.design, problem.layout
    rows, joint = read_contrast(contrast, names)
    kind = kind or ("F" if joint else "t")
    if kind == "t" and len(rows) > 1:
        raise ValueError(f'A t test takes one contrast; got {len(rows)}. Use statistic="F".')
    if kind != "t" and alternative != "two-sided":
        raise ValueError("Only a t test has a direction. Pass one contrast for a one-sided test.")
    if rows[:, -1].any() and not layout.fit_intercept:
        raise ValueError("There is no intercept to test: fit_intercept is False.")
    if design.residual_df < 2:
        raise ValueError(
            f"Too few rows to permute: {len(design.rows)} of {layout.n_input} are left after holes "
            f"and spike columns, for a design of rank {design.rank}. Use more rows or fewer "
            "regressors."
        )
    contrasts = np.pad(rows, ((0, 0), (0, len(design.transfer) - rows.shape[1])))
    if not (estimable := design.estimable(contrasts)).all():
        _refuse(design, contrasts[~estimable][0], [*names, "intercept"])
    hypothesis = find_hypothesis(design, contrasts)
    if hypothesis is None:
        raise ValueError(
            "The contrast involves a column that is non-zero in one row only, which cannot be "
            "permuted. Test it with a regressor's contrast method."
        )
    levels = Strata.of_runs(design.timeline).means(hypothesis.directions)
    if np.linalg.norm(levels, 2) ** 2 > 0.9:
        raise ValueError(
            "The contrast mostly tests the level of a run, which no permutation changes. Test "
            "it with a regressor's contrast method."
        )
    return contrasts, hypothesis, Statistic(kind, hypothesis.directions.shape[1], alternative)


def _method(problem: Problem, scheme: str, noise: str | Noise, order: int) -> Method:
    span, stationary = problem.layout.timeline.span, not problem.design.fits_levels
    if scheme == "box-pierce" and (
        order >= LAGS or span <= LAGS or problem.layout.scale is not None
    ):
        raise ValueError(
            f'scheme="box-pierce" tests {LAGS} lags, so it needs a lower order and longer runs, '
            'and it takes no sample_weight. Use scheme="ar".'
        )
    if scheme != "whiten":
        if order >= span:
            raise ValueError(f"order={order} needs runs longer than {span} steps. Use a lower one.")
        return ARLS(Autoregressions(int(order), span, int(order)), None, scheme == "ar")
    return WaveletREML(noise_space(noise, span, stationary), "db4", None)
