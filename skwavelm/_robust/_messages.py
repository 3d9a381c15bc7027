"""The warnings for noise that the error bars, or the weights, do not allow for."""

from collections.abc import Callable, Iterator

from .._arrays import Ints
from .._findings import Wording
from ..exceptions import NoiseModelWarning
from ._checks import Departure

_NAMES = {
    Departure.CHANGING_SCALE: "a scale that changes",
    Departure.HEAVY_TAILS: "outliers or heavy tails",
    Departure.PEAKS: "spectral peaks or seasonal dependence",
}
_ON_A_GRID: Wording = {
    "python": 'Use WLSRegressor(noise="auto"), or robust="errors" with another model.',
    "command": "Use --method wls with --noise auto or --robust errors.",
}
_OFF_THE_GRID = {
    "python": "Give a known scale as sample_weight=1 / variance, and leave out any faulty rows "
    "that outliers() marks. Robust errors need a grid and no y_std: bin the rows onto one, and use "
    'WLSRegressor(noise="auto").',
    "command": "Give a known scale as --weights, 1 / variance, and leave out any faulty rows. "
    "Robust errors need a grid and no --y-std: bin the rows onto one, and use --method wls with "
    "--noise auto.",
}
#: A wrong model misjudges how the noise grows over a gap, which looks the same.
_OR_THE_MODEL = {
    "python": 'A noise model that does not suit the gaps looks the same: try noise="auto" in '
    "WLSRegressor first. ",
    "command": "A noise model that does not suit the gaps looks the same: try --method wls with "
    "--noise auto first. ",
}


def departure_warnings(
    found: Ints, beyond_chance: Callable[[int, int], bool], on_grid: bool, is_single_model: bool
) -> Iterator[NoiseModelWarning]:
    """Yield the warnings that follow from each target's `Departure`."""
    checked = int((found & Departure.CHECKED > 0).sum())
    if (tied := found & Departure.TIES > 0).any():
        yield NoiseModelWarning(
            "repeat their values, as rare counts or a stuck sensor do. Such rows would pass for "
            "the most precise, so these targets got no weights of their own.",
            kind="repeated_values",
            targets=tied,
            remedy={
                "python": 'Leave out rows that are no measurements, or use robust="errors".',
                "command": "Leave out rows that are no measurements, or use --robust errors.",
            },
        )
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
        otherwise: Wording = {
            "python": _OR_THE_MODEL["python"] * is_single_model + _OFF_THE_GRID["python"],
            "command": _OR_THE_MODEL["command"] * is_single_model + _OFF_THE_GRID["command"],
        }
        yield NoiseModelWarning(
            f"The noise has {names}{where}. These error bars do not allow for that, so the "
            "p-values may be wrong.",
            kind="unsteady_noise",
            targets=uneven.nonzero()[0],
            remedy=_ON_A_GRID if on_grid else otherwise,
        )
