"""Tail probabilities of t and F, and normal scores that stay accurate after they underflow."""

import numpy as np
from scipy import special

from ._arrays import IN_CACHE, Floats, chunks
from ._threads import in_threads

_HUGE_DF = 1e12  # stands in for infinite degrees of freedom, which scipy's F does not take
_UNDERFLOW = 1e-280


def t_distribution(stat: Floats, df: Floats) -> Floats:
    """Return P(t < stat) for each target; it is slow enough to share among threads."""
    parts = list(chunks(len(stat), 8, IN_CACHE)) or [slice(None)]
    return np.concatenate(list(in_threads(lambda own: special.stdtr(df[own], stat[own]), parts)))


def f_survival(stat: Floats, df_num: float, df: Floats) -> Floats:
    """Return P(F > stat)."""
    return np.where(
        df >= _HUGE_DF,
        special.chdtrc(df_num, df_num * stat),
        special.fdtrc(df_num, np.minimum(df, _HUGE_DF), stat),
    )


def t_to_z(stat: Floats, df: Floats) -> Floats:
    """Return the normal score with the same one-sided p-value."""
    log_tail = _log_tail(2 * special.stdtr(df, -np.abs(stat)), stat**2, 1, df) - np.log(2)
    return np.where(np.isinf(df), stat, -np.sign(stat) * special.ndtri_exp(log_tail))


def f_to_z(stat: Floats, df_num: float, df: Floats) -> Floats:
    """Return the normal score with the same upper-tail p-value."""
    upper = f_survival(stat, df_num, df)
    z = -special.ndtri_exp(_log_tail(upper, stat, df_num, df))
    low = upper > 0.999
    lower = special.fdtr(df_num, np.minimum(df[low], _HUGE_DF), stat[low])
    z[low] = special.ndtri(np.maximum(lower, np.finfo(float).tiny))
    return z


def _log_tail(tail: Floats, stat: Floats, df_num: float, df: Floats) -> Floats:
    """Take the logarithm of an F tail, working it out afresh where it has underflowed."""
    log_tail = np.log(np.maximum(tail, _UNDERFLOW))
    far = tail < _UNDERFLOW
    a, b = np.minimum(df[far], _HUGE_DF) / 2, df_num / 2
    odds = b * stat[far] / a
    x = 1 / (1 + odds)
    # The continued fraction of the incomplete beta function (DLMF 8.17.22), from its far end.
    fraction = np.ones_like(x)
    for m in range(30, -1, -1):
        fraction = 1 - (a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)) / fraction
        if m:
            fraction = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / fraction
    log_tail[far] = (
        b * np.log(odds) - (a + b) * np.log1p(odds) - special.betaln(a, b) - np.log(a * fraction)
    )
    return log_tail
