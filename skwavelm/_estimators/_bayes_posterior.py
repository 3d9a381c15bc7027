"""Contrasts and summaries whose tail areas and intervals are the posterior's."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats
from .._solvers._fit import Fit, Spread
from .._solvers.bayes._inference import Marginal
from .._storage import reduce_to_record
from ..inference import ContrastResult, Summary


def check_level(level: float) -> None:
    """Refuse a level that is not a probability."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")


class PosteriorContrast(ContrastResult):
    """A contrast whose tail area and interval are those of its posterior."""

    __reduce__ = reduce_to_record

    def __init__(self, plain: ContrastResult, marginal: Marginal, score: Floats) -> None:
        spread = Spread(plain._stderr[:, None], plain._df[:, None])
        super().__init__(
            plain._effect[:, None],
            spread,
            None,
            plain.alternative,
            plain._single,
            plain._label,
            plain._value,
        )
        self._marginal, self._score = marginal, score

    @cached_property
    def _score(self) -> Floats:
        """The normal score, for a result that was stored without it."""
        return self._marginal.normal_score(self._value)

    @cached_property
    def p_value(self) -> Any:
        """The posterior probability of the wrong sign; if two-sided, twice the smaller tail."""
        z = self._score
        if self.alternative == "two-sided":
            return self._shaped(2 * special.ndtr(-np.abs(z)))
        return self._shaped(special.ndtr(-z if self.alternative == "greater" else z))

    @cached_property
    def z(self) -> Any:
        """The normal score of the posterior probability that the contrast exceeds its value."""
        return self._shaped(self._score)

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the credible interval with equal tails, or one-sided like the test."""
        check_level(level)
        tails = {"greater": (1 - level, 1), "less": (0, level)}
        ends = tails.get(self.alternative, ((1 - level) / 2, (1 + level) / 2))
        low, high = self._marginal.quantiles(*ends)
        return self._shaped(low), self._shaped(high)


def with_posterior(summary: Summary, fit: Fit, level: float) -> Summary:
    """Put the posterior's own intervals and tail areas into a summary."""
    p, fields = fit.layout.X.shape[1], summary._fields
    for term, column in enumerate([p] * fit.layout.fit_intercept + list(range(p))):
        marginal = Marginal(fit, np.eye(1, p + 1, column)[0])
        ends = marginal.quantiles((1 - level) / 2, (1 + level) / 2)
        fields["lower"][:, term], fields["upper"][:, term] = ends
        fields["p_value"][:, term] = 2 * special.ndtr(-np.abs(marginal.normal_score(0.0)))
    return summary
