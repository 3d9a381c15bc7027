"""The list of noise models that ``noise="auto"`` and ``"stationary"`` average over."""

import functools
import itertools
import math
import operator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Bools, Floats
from ._arma import AR
from ._base import Noise
from ._family import Family
from ._long_memory import ARFIMA, FGN
from ._names import AVERAGED, as_noise
from ._short_memory import Matern, White
from ._space import ModelSpace
from ._trend_prior import FACTORS, HIDDEN_WALKS, kind_of

#: The prior of members that are listed for the sake of trend tests.
_NEGLIGIBLE = 1e-10

#: A member, as the amplitude of each of its parts.
_Member = list[tuple[Noise, float]]

_MOST_KEPT_LAGS = 20_000
#: A model space never changes, so the folds of a search, or several runs, share this many.
_REMEMBERED = 8


class _Section(NamedTuple):
    mass: float
    members: list[_Member]


def _sections(span: int, stationary: bool, step: float | None) -> list[_Section]:
    """List the kinds of noise, each with its share of the prior.

    The shares were set by simulation, so that trend intervals cover under flicker noise yet stay
    narrow under short memory, and that spectra with a knee are not mistaken for power laws.
    """
    white, long_memory = White(), FGN(0.95)
    shares = (0.03, 0.1, 0.3, 1, 3, 10)
    # Every other cell of the grid of white and long-memory shares is enough.
    both = [
        (w, s)
        for (i, w), (j, s) in itertools.product(
            enumerate((0, *shares[1:5])), enumerate(shares[1:5])
        )
        if (i + j) % 2 == 0
    ]
    scales = np.geomspace(0.4, 20, 10).tolist()
    scales += [scale for scale in (50 * 2.5 ** np.arange(12)).tolist() if scale < span / 4]

    periods, exponents = scales[2:10], np.arange(0.02, 1, 0.03).round(2).tolist()
    alternating = [] if step else [-0.15, -0.3, -0.45, -0.6, -0.75, -0.9]
    if step:  # some irregular gaps are far below the step, and none has a sign to alternate
        scales, exponents = [0.02, 0.06, 0.16, *scales], [h for h in exponents if h >= 0.5]

    def with_white(parts: list[Noise], amounts: tuple[float, ...]) -> list[_Member]:
        return [[(part, 1), (white, amount)] for part in parts for amount in amounts]

    def short_memory(mass: float, parts: list[Noise]) -> list[_Section]:
        """Offer each part alone, with white noise, and with long memory too; the simpler first."""
        unit = [(part, 1 / float(part.autocovariance(1)[0])) for part in parts]
        return [
            _Section(0.15 * mass, [[part] for part in unit]),
            _Section(0.65 * mass, [[part, (white, w)] for part in unit for w in shares]),
            _Section(
                0.2 * mass, [[part, (white, w), (long_memory, s)] for part in unit for w, s in both]
            ),
        ]

    nonstationary: list[Noise] = [
        ARFIMA(d) for d in (0.5, 0.6, 0.7, 0.85, 1.0, 1.2, 1.4) if not stationary
    ]
    return [
        _Section(0.10, [[(FGN(h), 1)] for h in exponents]),
        _Section(0.02, with_white([FGN(0.7), FGN(0.8), FGN(0.9), long_memory, FGN(0.99)], shares)),
        _Section(0.08, with_white(nonstationary, (0, 0.3, 1, 3, 10, 30, 100))),
        _Section(0.01, [[(AR(phi), 1)] for phi in alternating]),
        *short_memory(0.22, [AR(math.exp(-1 / scale)) for scale in scales]),
        *short_memory(0.27, [Matern(math.sqrt(3) * s * (step or 1), nu=1.5) for s in scales]),
        *short_memory(0.30, [_damped_oscillator(scale) for scale in periods]),
    ]


def _damped_oscillator(scale: float) -> Noise:
    """Return a damped oscillator (Q = 1): a soft spectral peak at a period of about 2π scale."""
    radius = math.exp(-0.5 / scale)
    return AR([2 * radius * math.cos(math.sqrt(0.75) / scale), -(radius**2)])


def _trend_members(span: int, stationary: bool, density: float) -> list[_Section]:
    """List the hidden random walks, with their masses in trend tests, and last a bare walk.

    The bare walk is as strong as unit white noise at 1.5 cycles per record. A stationary
    catalogue has only that one, as the AR(1) that is most like it.
    """
    white = White()
    walk = AR(math.exp(-1 / span)) if stationary else ARFIMA(1.0)
    masses, length = dict(HIDDEN_WALKS), span * math.sqrt(density)  # fewer rows hide more
    while (most := max(masses)) < length / 100:  # the other sections hold less hidden walks
        masses[1.7 * most] = masses[most]
    hidden = [
        _Section(mass, [[(walk, 1), (white, (length / (2 * math.pi * cycles)) ** 2)]])
        for cycles, mass in masses.items()
        if not stationary
    ]
    return [*hidden, _Section(_NEGLIGIBLE, [[(walk, (2 * math.pi * 1.5 / length) ** 2)]])]


def noise_space(
    noise: str | Noise, span: int, stationary: bool, step: float | None = None, density: float = 1.0
) -> ModelSpace:
    """Return the models that a `noise` parameter stands for; only `stationary` ones if so told."""
    if noise in AVERAGED:
        return _catalogue(span, stationary, noise == "stationary", step, density)
    if isinstance(noise, str):
        return _named_family(noise, span, stationary, step)
    return Family(as_noise(noise), span, stationary, step)


@functools.lru_cache(_REMEMBERED)
def _named_family(name: str, span: int, stationary: bool, step: float | None) -> Family:
    return Family(as_noise(name), span, stationary, step)


class Catalogue(ModelSpace):
    """Several hundred fully given models, made of a few dozen parts. A row holds an index.

    Parameters
    ----------
    span : int
        The number of lags that the record covers; time scales go up to a quarter of it.
    stationary : bool
        Whether to leave out flicker noise and random walks, because the design fits no level.
    assume_stationary : bool, default=False
        Whether to leave them out by assumption, which lets trend tests be sharper.
    step : float, optional
        For irregular times, their typical gap in the unit of `time`.
    density : float, default=1
        For irregular times, the rows per step.
    """

    n_free = 2  # about as many parameters as band powers identify within it
    profiled = True
    is_single_model = False

    def __init__(
        self,
        span: int,
        stationary: bool,
        assume_stationary: bool = False,
        step: float | None = None,
        density: float = 1.0,
    ) -> None:
        has_trend_prior = assume_stationary or not stationary
        stationary = stationary or assume_stationary
        sections = [section for section in _sections(span, stationary, step) if section.members]
        prior = np.concatenate([np.full(len(s.members), s.mass / len(s.members)) for s in sections])
        prior /= prior.sum()
        added = _trend_members(span, stationary, density) if has_trend_prior else []
        members = [member for section in sections + added for member in section.members]
        parts = list({id(part): part for member in members for part, _ in member}.values())
        column = {id(part): i for i, part in enumerate(parts)}
        amplitudes = np.zeros((len(members), len(parts)))
        for row, member in zip(amplitudes, members, strict=True):
            for part, amplitude in member:
                row[column[id(part)]] = amplitude
        parts = [part._timed(step) for part in parts]
        self._list(span, parts, amplitudes, np.r_[prior, [_NEGLIGIBLE] * len(added)])
        if has_trend_prior:
            kinds = [kind_of(*own, span) for own in zip(parts, self._shapes, strict=True)]
            leading = [kinds[column[id(member[0][0])]] for member in members[: len(prior)]]
            factors = [FACTORS[kind][stationary] for kind in leading]
            masses = np.r_[prior * factors, [section.mass for section in added]]
            self.trend_prior = masses / masses.sum()

    def to_record(self) -> dict[str, Any]:
        """Return the members themselves, so that a stored fit keeps the list that it indexes."""
        members = {"parts": self._parts, "amplitudes": self._mixing, "prior": self.prior}
        return {"span": self.span, **members, "trend_prior": self.trend_prior}

    @classmethod
    def from_record(cls, **record: Any) -> "Catalogue":
        """Return the catalogue that a fit was stored with, whatever today's holds."""
        catalogue = cls.__new__(cls)
        catalogue._list(**record)
        return catalogue

    def _list(
        self,
        span: int,
        parts: list[Noise],
        amplitudes: Floats,
        prior: Floats,
        trend_prior: Floats | None = None,
    ) -> None:
        self.trend_prior = trend_prior
        self._kernels: dict[int, Floats] = {}
        self.span, self._parts, self._mixing, self.prior = span, parts, amplitudes, prior
        self.nodes = np.arange(len(prior), dtype=float)[:, None]
        self._shapes = [part._given_shapes() for part in self._parts]
        gains = [p._gain(shapes)[0] for p, shapes in zip(self._parts, self._shapes, strict=True)]
        self._variances = (self._mixing * np.where(self._mixing > 0, gains, 0)).sum(axis=1)

    def covariance(self, params: Floats, n: int) -> Floats:
        """Return each model's (generalised) autocovariance at n lags."""
        mixing = self._mixing[params[:, 0].astype(np.intp)]
        used = np.flatnonzero(mixing.any(axis=0))
        return mixing[:, used] @ np.array([self._kernel(i, n) for i in used.tolist()])

    def variance(self, params: Floats) -> Floats:
        """Return each model's marginal variance, infinite if it is not stationary."""
        return self._variances[params[:, 0].astype(np.intp)]

    @property
    def assumes_stationary(self) -> bool:
        """Whether wandering noise is left out by assumption."""
        return self.trend_prior is not None and bool(np.isfinite(self._variances).all())

    def has_long_memory(self) -> Bools:
        """Tell for each member whether a part has a Hurst exponent above 0.55."""
        exponents = (p._hurst(s) for p, s in zip(self._parts, self._shapes, strict=True))
        return self._mixing @ [h is not None and h[0] > 0.55 for h in exponents] > 0

    def project(self, lag_sums: Floats) -> Floats:
        """Evaluate the parts, one at a time, and mix them."""
        n = lag_sums.shape[1]
        return self._mixing @ np.array(
            [lag_sums @ self._kernel(i, n) for i in range(len(self._parts))]
        )

    def parts(self, n: int) -> tuple[Floats, Floats]:
        """Return the parts' autocovariances at n lags, and the matrix that mixes the members."""
        return np.array([self._kernel(i, n) for i in range(len(self._parts))]), self._mixing

    def model(self, params: Floats, scale: float) -> Noise:
        """Return one member, with its amplitudes multiplied by `scale`."""
        row = self._mixing[int(params[0])]
        parts = (
            self._parts[i]._with(self._shapes[i], 0, float(scale * row[i]))
            for i in np.flatnonzero(row)
        )
        return functools.reduce(operator.add, parts)

    def _kernel(self, part: int, n: int) -> Floats:
        """Keep the covariances of a short grid, which a fit asks for dozens of times."""
        if self._lags is not None or not n <= self.span + 16 <= _MOST_KEPT_LAGS:
            return self._kernel_of(self._parts[part], self._shapes[part], n)[0]
        if part not in self._kernels:
            self._kernels[part] = self._parts[part]._kernel(self._shapes[part], self.span + 16)[0]
        return self._kernels[part][:n]


_catalogue = functools.lru_cache(_REMEMBERED)(Catalogue)
