"""The methods of a fitted Bayesian regressor that the other regressors do not have."""

from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.utils import Bunch

from .._arrays import Floats, Ints, RandomState, as_generator
from .._extras import require
from .._solvers._fit import Fit, Spread
from .._solvers.bayes import _inference as posterior
from .._solvers.bayes._solver import Bayes
from .._threads import using
from ..inference import ContrastResult, Summary
from ..inference._contrast import evaluate_contrast, require_noise
from ..inference._expression import read_contrast
from ._base import BaseRegressor
from ._bayes_posterior import PosteriorContrast, check_level, with_posterior

_MOST_NUMBERS = 2**28  # in one set of draws: 2 GiB


def new_seed(random_state: RandomState) -> int:
    """Return the number from which every target's stream of draws is derived."""
    return int(as_generator(random_state).integers(2**63))


class PosteriorRegressor(BaseRegressor):
    """Probabilities, intervals, draws and predictive spread from a Bayesian fit."""

    def _wanders(self) -> bool:
        return True  # the model gives no variance to a run's constant, whatever the range of d

    def _curve_spread(self, contrasts: Floats) -> Spread:
        deviation, df = super()._curve_spread(contrasts)
        df = np.maximum(df, 5)  # with fewer, a t of this deviation is far too narrow in the middle
        return Spread(deviation * np.sqrt(1 - 2 / df), df)

    def _scatter_var(self) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(self._fit.gather("log_noise_var"))  # the mean over d as well

    _curve_std = staticmethod(posterior.deviations)

    def contrast(
        self, c: Any, alternative: str = "two-sided", *, value: ArrayLike = 0
    ) -> ContrastResult:
        """Summarise the posterior of a combination of the coefficients, in every target.

        Parameters
        ----------
        c : str, list of str, mapping or array-like
            As in `WLSRegressor.contrast`.
        alternative : {"two-sided", "greater", "less"}, default="two-sided"
            Which tail `p_value` and `conf_int` leave out.
        value : float or array-like, default=0
            What to compare the contrast with, as in `WLSRegressor.contrast`.

        Returns
        -------
        ContrastResult
            `effect` and `stderr` are the posterior's mean and standard deviation, and `stat` is
            as in a t test. `p_value` is its area beyond `value` (doubled if two-sided),
            and `conf_int` a credible interval. `df` describes how heavy its tails are. For
            several rows, the F test is that of a multivariate t fitted to the posterior.
        """
        fit, found = self._fit_or_refuse(), list[tuple[posterior.Marginal, Floats]]()

        def spread(row: Floats, null: Floats) -> Spread:
            marginal = posterior.Marginal(fit, row)
            score, own = marginal.score_and_spread(null)
            found.append((marginal, score))
            return own

        label = self._grid.label if self._grid and not self._single else None
        given = c, self._columns(), alternative, self._single, label, value
        with using(self.n_jobs):
            plain = evaluate_contrast(fit, *given, spread)
        return PosteriorContrast(plain, *found[0]) if found else plain

    def summary(self, *, level: float = 0.95) -> Summary:
        """Return a table of the coefficients with credible intervals, tail areas, and H."""
        return with_posterior(super().summary(level=level), self._fit, level)

    def posterior_probability(
        self, c: Any, threshold: ArrayLike | str = 0.0, *, level: float = 0.95
    ) -> Any:
        """Return the probability that a contrast exceeds a threshold, in every target.

        Parameters
        ----------
        c : str, mapping or array-like
            One contrast, as in `contrast`.
        threshold : float, array-like with one value per target, or "jeong", default=0.0
            In the units of the contrast. "jeong" is the paper's rule for posterior probability
            maps: the standard deviation of the posterior means over all targets, plus the
            normal quantile of `level` times the target's own posterior standard deviation.
        level : float, default=0.95
            Only for "jeong".

        Returns
        -------
        float or ndarray of shape (n_targets,)
            NaN for a target without a noise model.
        """
        check_level(level)
        plain = super().contrast(c)
        if plain.kind == "F":
            raise ValueError("posterior_probability takes one contrast. Pass the rows one by one.")
        values = read_threshold(threshold, plain._effect, plain._stderr, level)
        return self._shaped(special.ndtr(self._marginal(c).normal_score(values)))

    def credible_interval(self, name: str = "coef", level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper limits of an interval with equal tails.

        Parameters
        ----------
        name : {"coef", "intercept", "hurst", "noise_var", "innovation_var"}, default="coef"
            The limits have the shape of the attribute of this name. For any other combination
            of coefficients use ``contrast(c).conf_int(level)``.
        level : float, default=0.95
        """
        fit, p = self._posterior_fit(), self.n_features_in_
        check_level(level)
        if name not in (names := self._parameter_names()):
            raise ValueError(f"name must be one of {names}; got {name!r}.")
        tails = (1 - level) / 2, (1 + level) / 2
        if name == "coef":
            ends = np.dstack([posterior.Marginal(fit, c).quantiles(*tails) for c in np.eye(p)])
        elif name == "intercept":
            ends = posterior.Marginal(fit, np.eye(1, p + 1, p)[0]).quantiles(*tails)
        else:
            ends = posterior.noise_quantiles(fit, name, *tails)
        return self._shaped(ends[0]), self._shaped(ends[1])

    def sample_posterior(
        self,
        n_draws: int | None = None,
        *,
        targets: ArrayLike | None = None,
        random_state: RandomState = None,
    ) -> Bunch:
        """Draw from the joint posterior.

        After quadrature the draws are independent. With ``method="mcmc"`` the chains are run
        again, as a fit keeps no draws; by default they are the very chains of the fit.

        Parameters
        ----------
        n_draws : int, optional
            The number of draws in all; by default the estimator's ``n_chains * n_draws``.
        targets : array-like of int or bool, optional
            The targets to draw for; all by default. A target's draws do not depend on this.
        random_state : int, Generator or RandomState, optional
            By default the seed of the fit, so that each call gives the same draws.

        Returns
        -------
        Bunch
            `coef`, `intercept` (if fitted), `hurst`, `noise_var` and, for ARFIMA,
            `innovation_var`: arrays with a first axis over draws, one chain after another, then
            one over targets if y had one. What the data cannot identify is NaN.
        """
        found = self._draw(n_draws, self._chosen(targets), random_state)
        return Bunch(**{n: a.reshape(-1, *a.shape[2:])[:n_draws] for n, a in found.items()})

    def to_arviz(
        self,
        n_draws: int | None = None,
        *,
        targets: ArrayLike | None = None,
        random_state: RandomState = None,
    ) -> Any:
        """Return the draws of `sample_posterior` by chain, with names, in ArviZ's container.

        That is an ``InferenceData`` before ArviZ 1.0 and a ``DataTree`` since. It needs the
        "bayes" extra. `n_draws` is rounded up to fill the chains equally.
        """
        arviz, chosen = require("arviz", "bayes"), self._chosen(targets)
        found = self._draw(n_draws, chosen, random_state)
        per_target = [] if self._single else ["target"]
        dims = {name: per_target + ["feature"] * (name == "coef") for name in found}
        names = self._target_names or range(len(self._fit.status))
        labels = np.fromiter((names[i] for i in chosen), object)  # which keeps a tuple whole
        nested = isinstance(labels[0], tuple)
        coords = {"feature": self._columns(), "target": labels if nested else labels.tolist()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=found, coords=coords, dims=dims)
        return arviz.from_dict({"posterior": found}, coords=coords, dims=dims)

    def _posterior_fit(self) -> Fit:
        require_noise(fit := self._fit_or_refuse())
        return fit

    def _marginal(self, c: Any) -> posterior.Marginal:
        return posterior.Marginal(self._fit, read_contrast(c, self._columns())[0][0])

    def _parameter_names(self) -> list[str]:
        present = {"intercept": self._fit.layout.fit_intercept}
        present["innovation_var"] = hasattr(self, "innovation_var_")
        names = "coef", "intercept", "hurst", "noise_var", "innovation_var"
        return [name for name in names if present.get(name, True)]

    def _chosen(self, targets: ArrayLike | None) -> Ints:
        everything = np.arange(len(self._posterior_fit().status))
        try:
            chosen = everything if targets is None else everything[np.ravel(targets)]
        except IndexError:
            chosen = everything[:0]
        if not len(chosen) or (self._single and len(chosen) > 1):
            raise ValueError(
                f"targets must pick at least one of the {len(everything)} target(s), by index or "
                f"with a mask; got {targets!r}."
            )
        return chosen

    def _draw(self, n_draws: Any, chosen: Ints, random_state: RandomState) -> dict[str, Floats]:
        """Return draws of shape (chains, draws, ...)."""
        schedule = cast(Bayes, self._fit.method).schedule
        if n_draws is not None:
            if not isinstance(n_draws, Integral) or int(n_draws) < 1:
                raise ValueError(f"n_draws must be a whole number of at least 1; got {n_draws!r}.")
            schedule = schedule._replace(n_draws=-(-int(n_draws) // schedule.n_chains))
        if random_state is not None:
            schedule = schedule._replace(seed=new_seed(random_state))
        size = schedule.n_draws * schedule.n_chains * len(chosen) * (self.n_features_in_ + 4)
        if size > _MOST_NUMBERS:
            raise ValueError(
                f"These draws would take {size / 2**27:.1f} GiB, and the limit is 2. Ask for fewer "
                "with n_draws=, or for some targets at a time with targets=."
            )
        distinct, order = np.unique(chosen, return_inverse=True)
        found = posterior.draw(self._fit, distinct, schedule)
        pick = 0 if self._single else slice(None) if np.array_equal(distinct, chosen) else order
        return {name: found[name][:, :, pick] for name in self._parameter_names()}


def read_threshold(threshold: Any, mean: Floats, deviation: Floats, level: float) -> Floats:
    """Return one size, or one for each target, given the posterior's means and deviations."""
    if isinstance(threshold, str):
        return _published_threshold(threshold, mean, deviation, level)
    if (values := np.ravel(np.asarray(threshold, float))).size not in (1, len(mean)):
        raise ValueError(
            f"threshold needs one value, or one for each of the {len(mean)} target(s); got "
            f"{values.size}."
        )
    if np.isnan(values).all():
        raise ValueError("threshold is None or NaN. Give a size in the units of the contrast.")
    return values


def _published_threshold(rule: str, mean: Floats, deviation: Floats, level: float) -> Floats:
    """Return equation 20 of Jeong et al., over the targets that have a posterior."""
    if rule != "jeong":
        raise ValueError(f'threshold must be a number, one per target, or "jeong"; got {rule!r}.')
    if len(means := mean[~np.isnan(deviation)]) < 2:
        raise ValueError(
            'threshold="jeong" uses the spread of the effect over many targets, and there is only '
            "one. Give the threshold as a number."
        )
    return means.std(ddof=1) + special.ndtri(level) * deviation
