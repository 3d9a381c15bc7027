"""Each fitted cycle's amplitude and phase, with intervals, and the cycles that a fit lacks."""

from typing import Any

import numpy as np

from .._arrays import Floats
from ._terms import Terms, calendar_periods

#: A cycle is named if it explains this share of the residual variance, and so many times as much
#: as periods a little shorter and longer do.
_LARGE_SHARE, _ABOVE_NEIGHBOURS = 0.25, 10


def describe_cycles(
    model: Any, terms: Terms, known: list[bool], level: float
) -> list[dict[str, Any]]:
    """Describe each cycle whose terms are all `known`, that is, have a standard error."""
    cycles = []
    for period in terms.options("seasonal"):
        pair = [
            i for i, t in enumerate(terms.regressors) if (t.kind, t.option) == ("seasonal", period)
        ]
        if all(known[i] for i in pair):
            rows = np.eye(len(terms.regressors))[pair]
            cycles.append({"period": period, **describe_cycle(model, rows, level)})
    return cycles


def describe_cycle(model: Any, rows: Floats, level: float) -> dict[str, float]:
    """Write the cycle as amplitude × cos(angle − phase), with the phase in degrees.

    `rows` pick the cosine and the sine. The amplitude's interval is that of the contrast along the
    fitted cycle. The phase's holds the directions across which the contrast could be zero (Fieller
    1954). Unless the joint test finds the cycle, the amplitude may be 0 and the phase anything.
    """
    p_value = float(model.contrast(rows).p_value)
    cosine, sine = np.pad(rows, ((0, 2 - len(rows)), (0, 0)))
    amplitude = float(np.hypot(cosine @ model.coef_, sine @ model.coef_))
    phase = float(np.arctan2(sine @ model.coef_, cosine @ model.coef_)) % (2 * np.pi)

    def margin(angle: float) -> float:
        contrast = np.cos(phase + angle) * cosine + np.sin(phase + angle) * sine
        lower, upper = model.contrast(contrast).conf_int(level)
        return float(upper - lower) / 2

    along = margin(0)
    found = p_value < 1 - level and amplitude > along
    turns = np.full(2, np.nan)
    if found and len(rows) == 2:
        across = margin(np.pi / 2) ** 2
        mixed = margin(np.pi / 4) ** 2 - (along**2 + across) / 2
        # In u, the tangent of the turn: (amplitude u)² ≤ across − 2 mixed u + (along u)².
        turns = np.sort(np.arctan(np.roots([amplitude**2 - along**2, 2 * mixed, -across]).real))
    lower, upper = np.degrees(phase + turns).tolist()
    return {
        "amplitude": amplitude,
        "amplitude_lower": amplitude - along if found else 0.0,
        "amplitude_upper": amplitude + along,
        "phase": float(np.degrees(phase)),
        "phase_lower": lower,
        "phase_upper": upper,
        "p_value": p_value,
    }


def unfitted_cycles(model: Any, terms: Terms) -> list[str]:
    """Name each calendar cycle that is taken for noise, with the option that fits it."""
    used = terms.used
    places, residuals = terms.axis.places[used], terms.y[used] - model.predict(terms.X[used])
    residuals -= residuals.mean()

    def share(steps: float) -> float:
        angle = 2 * np.pi * places / steps
        waves = np.column_stack([np.cos(angle), np.sin(angle)])
        fitted = waves @ np.linalg.lstsq(waves, residuals, rcond=1e-6)[0]
        return float(fitted @ fitted / (residuals @ residuals))

    # By chance, a sinusoid explains 14 rows' share of white noise in 1 record of 1000.
    least = max(_LARGE_SHARE, 14 / len(places))
    return [
        f"A cycle of {label} explains {own:.0%} of the residual variance, and is taken for noise. "
        f"Add --seasonal {label}."
        for label, steps in calendar_periods(terms.axis)
        if np.ptp(places) > 3 * steps
        and (own := share(steps)) > least
        and own > _ABOVE_NEIGHBOURS * np.mean([share(0.75 * steps), share(1.4 * steps)])
    ]
