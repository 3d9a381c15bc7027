"""The outcome of testing a contrast."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .. import _tails
from .._arrays import Floats
from .._solvers._fit import Spread


class ContrastResult:
    """A t or F test, as returned by a regressor's ``contrast``.

    For a one-dimensional ``y`` the fields are floats; otherwise they have one entry per target,
    or are labelled maps if ``y`` was a DataArray. Targets without a noise model get NaN.

    Attributes
    ----------
    kind : {"t", "F"}
    alternative : {"two-sided", "greater", "less"}
    effect, stderr : float or ndarray
        The contrast and its standard error. An F test has a last axis over the contrast's rows.
    stat : float or ndarray
        The t or F statistic.
    df : float or ndarray
        Its (denominator) degrees of freedom, which allow for the noise being estimated.
    df_num : int
        The rank of the contrast.
    p_value : float or ndarray
    z : float or ndarray
        The normal score with the same upper-tail probability as `stat`. It stays finite and
        accurate where `p_value` underflows to zero.
    """

    _value: Floats | float = 0.0

    def __init__(
        self,
        effect: Floats,
        spread: Spread,
        joint: tuple[Floats, int, Floats] | None,
        alternative: str,
        single: bool,
        label: Callable[[Floats], Any] | None = None,
        value: Floats | float = 0.0,
    ) -> None:
        self._label, self._value = label, value
        self.kind, self.alternative, self._single = "F" if joint else "t", alternative, single
        if joint:
            self._effect, self._stderr, self._row_df = effect, *spread
            self._stat, self.df_num, self._df = joint
        else:
            self._effect, self._stderr, self._row_df = (a[:, 0] for a in (effect, *spread))
            self._stat = (self._effect - value) / self._stderr
            self.df_num, self._df = 1, self._row_df
        self.effect, self.stderr = self._shaped(self._effect), self._shaped(self._stderr)
        self.stat, self.df = self._shaped(self._stat), self._shaped(self._df)

    @cached_property
    def p_value(self) -> Any:
        """The probability of a statistic at least this extreme under the null hypothesis."""
        if self.kind == "F":
            return self._shaped(_tails.f_survival(self._stat, self.df_num, self._df))
        if self.alternative == "two-sided":
            return self._shaped(2 * _tails.t_distribution(-np.abs(self._stat), self._df))
        sign = -1 if self.alternative == "greater" else 1
        return self._shaped(_tails.t_distribution(sign * self._stat, self._df))

    @cached_property
    def z(self) -> Any:
        """The normal score with the same upper-tail probability as the statistic."""
        if self.kind == "F":
            return self._shaped(_tails.f_to_z(self._stat, self.df_num, self._df))
        return self._shaped(_tails.t_to_z(self._stat, self._df))

    def conf_int(self, level: float = 0.95) -> tuple[Any, Any]:
        """Return the lower and upper confidence limits of `effect`.

        A one-sided test has a one-sided interval, and an F test one interval for each row.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        quantile = (1 + level) / 2 if self.alternative == "two-sided" else level
        margin = special.stdtrit(np.minimum(self._row_df, 1e12), quantile) * self._stderr
        endless = np.where(np.isnan(margin), np.nan, np.inf)
        low = self._effect - (endless if self.alternative == "less" else margin)
        high = self._effect + (endless if self.alternative == "greater" else margin)
        return self._shaped(low), self._shaped(high)

    def __repr__(self) -> str:
        if not self._single:
            return f"ContrastResult({self.kind} test of {len(self._stat)} targets)"
        df = f"{self.df_num}, " * (self.kind == "F") + f"{self.df:.1f}"
        sizes = f"effect={self.effect:.4g}, stderr={self.stderr:.4g}, " if self.kind == "t" else ""
        return f"ContrastResult({sizes}{self.kind}({df})={self.stat:.3g}, p={self.p_value:.3g})"

    def _shaped(self, values: Floats) -> Any:
        return one_or_all(values, self._single) if self._label is None else self._label(values)


def one_or_all(values: Any, single: bool) -> Any:
    """Drop the leading axis over targets if y was one-dimensional; a lone number is a float."""
    if not single:
        return values
    return values[0].item() if values.ndim == 1 else values[0]
