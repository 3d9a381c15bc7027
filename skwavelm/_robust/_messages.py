"""The warnings for noise that the error bars, or the weights, do not allow for."""

from collections.abc import Callable, Iterator

from .._arrays import Ints
from ..exceptions import NoiseModelWarning
from ._checks import Departure

_NAMES = {
    Departure.CHANGING_SCALE: "a scale that changes",
    Departure.HEAVY_TAILS: "outliers or heavy tails",
    Departure.PEAKS: "spectral peaks or seasonal dependence",
}


def departure_warnings(
    found: Ints, beyond_chance: Callable[[int, int], bool]
) -> Iterator[NoiseModelWarning]:
    """Yield at most two warnings, from each target's `Departure`."""
    checked = int((found & Departure.CHECKED > 0).sum())
    if beyond_chance(int((skewed := found & Departure.SKEW > 0).sum()), checked):
        yield NoiseModelWarning(
            "have skewed noise. Weights that pass over its long tail estimate something other "
            "than the mean, so the coefficients may be biased and the p-values wrong.",
            kind="skewed_noise",
            targets=skewed,
            remedy={
                "python": 'Use robust="errors", or transform y.',
                "command": "Use --robust errors, or transform the data.",
            },
        )
    if beyond_chance(int((uneven := found & sum(_NAMES) > 0).sum()), checked):
        counts = {name: int((found & flag > 0).sum()) for flag, name in _NAMES.items()}
        names = " and ".join(name for name, n in counts.items() if 4 * n >= max(counts.values()))
        where = f" in {uneven.sum()} of the {checked} series that were checked" * (len(found) > 1)
        yield NoiseModelWarning(
            f"The noise has {names}{where}. These error bars do not allow for that, so the "
            "p-values may be wrong.",
            kind="unsteady_noise",
            targets=uneven.nonzero()[0],
            remedy={
                "python": 'Use WLSRegressor(noise="auto"), or robust="errors" with another model.',
                "command": "Use --method wls with --noise auto or --robust errors.",
            },
        )
