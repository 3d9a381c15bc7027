"""Tail areas and quantiles of mixtures of one distribution, shifted and scaled."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from ... import _tails
from ..._arrays import Floats

#: Survival functions are tabulated on an even grid of asinh(x), up to this value on either side.
_REACH = 30.0
_STEP = 0.002
_GRID = np.linspace(-_REACH, _REACH, round(2 * _REACH / _STEP) + 1)
_MAX_STEPS = 60
#: Standardised distances are cut off where their squares would overflow in single precision.
_FARTHEST = 1e18


def quick_exp(logs: Floats) -> Floats:
    """Return exponentials to single precision, which is twice as fast; none is below e⁻⁸⁰."""
    single = logs.astype(np.float32)
    return np.exp(single.clip(-80, 80, out=single), out=single).astype(logs.dtype, copy=False)


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum the products down each column."""
    return np.einsum("kt,kt->t", weights, values)


@functools.lru_cache(maxsize=16)
def student(df: float) -> Floats:
    """Tabulate the log survival function of Student's t."""
    return special.log_ndtr(-_tails.t_to_z(np.sinh(_GRID), np.full(len(_GRID), float(df))))


@functools.lru_cache(maxsize=16)
def log_inverse_chi_square(df: float) -> Floats:
    """Tabulate the log survival function of ``log(df / χ²) / sqrt(2 / df)``."""
    chi_square = df * np.exp(np.clip(-np.sinh(_GRID) * np.sqrt(2 / df), -600, 600))
    return np.log(np.maximum(special.chdtr(df, chi_square), 1e-300))


class Mixture(NamedTuple):
    """One mixture per column, with its components down the rows.

    Attributes
    ----------
    table : ndarray
        The standard distribution, from one of the functions above. Looking it up is some thirty
        times as fast as evaluating it, and good to about five digits.
    weights, log_weights, centres, scales : ndarray of shape (components, mixtures)
    """

    table: Floats
    weights: Floats
    log_weights: Floats
    centres: Floats
    scales: Floats

    def log_survival(self, x: Floats) -> Floats:
        """Return log P(X > x), which stays accurate far into the upper tail."""
        return self._log_tail(x - self.centres)

    def normal_score(self, x: Floats) -> Floats:
        """Return z with Φ(z) = P(X > x), accurate in both tails if the table is symmetric."""
        side = np.where(x < weighted_sum(self.weights, self.centres), -1.0, 1.0)
        distances = x - self.centres
        distances *= side
        return side * special.ndtri_exp(self._log_tail(distances))

    def _log_tail(self, distances: Floats) -> Floats:
        """Return the log of the mass beyond these distances from the centres, and use them up."""
        with np.errstate(over="ignore"):
            distances /= self.scales
            standard = distances.astype(np.float32)
        size = np.abs(standard.clip(-_FARTHEST, _FARTHEST, out=standard))
        size += np.sqrt(size * size + 1)
        place = np.copysign(np.log(size, out=size), standard, out=size)  # asinh, ten times as fast
        place *= 1 / _STEP
        middle = len(self.table) // 2
        below = np.floor(place).clip(-middle, middle - 1)
        place -= below
        index = (below + middle).astype(np.intp)
        logs = self.table[1:].take(index, mode="clip")
        logs -= (start := self.table.take(index, mode="clip"))
        logs *= place
        logs += start
        logs += self.log_weights
        logs -= (top := logs.max(axis=0))
        return np.minimum(top + np.log(quick_exp(logs).sum(axis=0)), 0)

    def quantile(self, probability: float) -> Floats:
        """Solve for the normal score, which is nearly linear, by secants within a bracket."""
        goal = special.ndtri(probability)
        levels = special.log_ndtr(-goal - np.array([0, 0.1]))
        at, beyond = np.sinh(np.interp(-levels, -self.table, _GRID))
        own = self.centres + at * self.scales
        low, high, x = own.min(axis=0), own.max(axis=0), (self.weights * own).sum(axis=0)
        slope = 10 * (beyond - at) * (self.weights * self.scales).sum(axis=0)
        last_x, last_miss = np.full((2, len(x)), np.nan)
        result, active, mixture = x.copy(), np.arange(len(x)), self
        for _ in range(_MAX_STEPS):
            miss = np.clip(-special.ndtri_exp(mixture.log_survival(x)), -40, 40) - goal
            low, high = np.where(miss < 0, x, low), np.where(miss < 0, high, x)
            with np.errstate(divide="ignore", invalid="ignore"):
                slope = np.where(np.isnan(last_x), slope, (x - last_x) / (miss - last_miss))
                proposal = x - slope * miss
            inside = (proposal >= low) & (proposal <= high)
            last_x, last_miss, x = x, miss, np.where(inside, proposal, (low + high) / 2)
            result[active] = np.where(inside | (np.abs(miss) > 1e-4), x, last_x)
            if not (left := (np.abs(miss) > 1e-4) & (x != last_x)).any():
                break
            state = active, x, low, high, slope, last_x, last_miss
            active, x, low, high, slope, last_x, last_miss = (a[left] for a in state)
            if not left.all():
                mixture = Mixture(self.table, *(a[:, left] for a in mixture[1:]))
        return result
