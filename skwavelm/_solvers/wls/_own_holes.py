"""Wavelet REML for many targets at once, each with holes of its own.

It takes the steps of the solver in `_reml`, on arrays that have one more axis, and leaves the
estimates that it would. Its design is the complete one, and so are the coordinates of contrasts.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from ..._arrays import MEMORY_BUDGET, Bools, Floats, Ints, chunks
from ..._bands._average import BandAverage
from ..._bands._bands import Bands
from ..._bands._own_bands import OwnBands
from ..._bands._own_tables import OwnAverage, OwnSearch, mixed
from ..._problem._design import Design
from ..._problem._own_holes import OwnDesigns, is_plain
from ..._robust._own_holes import closed_up, periodogram_size
from ...noise import FGN, _lags
from ...noise._catalogue import Catalogue
from ...noise._family import Family
from ...noise._space import ModelSpace
from .._fit import Estimates, Spread
from .._together import OBSERVED
from ._operators import MOST_WEIGHTINGS, WEIGHTING, weighting_radius
from ._own_errors import OwnErrors
from ._own_operators import OwnOperators, nearest_weighting

if TYPE_CHECKING:
    from ._reml import WaveletREML

#: So many numbers are kept from `fit` for contrasts, which work out the rest again.
_MOST_KEPT = 4 * MEMORY_BUDGET
#: Typical designs have random holes, in a multiple of this share of the rows.
_TYPICAL_STEP = 0.1
#: The tables grow with the square of the span.
_LONGEST = 1500


def can_take(space: ModelSpace, design: Design) -> bool:
    """Tell whether `OwnHolesSolver` serves these noise models and this complete design."""
    simple = space.profiled and (isinstance(space, Catalogue) or space.n_free <= 1)
    return simple and design.timeline.span <= _LONGEST and is_plain(design)


class OwnHolesSolver:
    """The estimates that it is handed carry each target's rows, under the key `OBSERVED`."""

    def __init__(self, method: WaveletREML, design: Design, robust: bool) -> None:
        self.design, self._method, self._space = design, method, method.space
        space, span = method.space, design.timeline.span
        self._gamma = space.covariance(space.nodes, span)
        self._mixing: Floats | None
        self._parts, self._mixing = (
            space.parts(span) if isinstance(space, Catalogue) else (self._gamma, None)
        )
        self._operators = OwnOperators(self._gamma)
        self._errors = OwnErrors(design, space) if robust else None
        self._fgn = (
            Family(FGN(), space.span, True) if space.hurst(space.nodes[:1]) is None else None
        )
        self._kept: dict[bytes, Floats] = {}
        self._room = _MOST_KEPT
        self._typical: dict[int, BandAverage] = {}

    def kinds(self, observed: Bools) -> Ints:
        """Label targets with the same number of rows; those that share a label can go together."""
        if self._errors is None:
            return np.zeros(len(observed), np.intp)
        rows = np.nonzero(observed)[1].reshape(len(observed), -1)
        last = closed_up(self.design.timeline.position[rows])[:, -1]
        return np.array(list(map(periodogram_size, last.tolist())))

    def fit(self, observed: Bools, y: Floats) -> tuple[Floats, Estimates]:
        """Return coordinates, and the noise, from y of shape (targets, rows) without its holes."""
        coordinates, parts = np.empty((len(y), self.design.rank)), []
        for part, designs, bands in self._pieces(observed, 1):
            ols = designs.project(y[part])
            residuals = designs.residuals(y[part], ols)
            estimates = self._noise(designs, bands, residuals)
            operators = self._operators_of(designs, estimates.extra[WEIGHTING])
            step = (operators @ residuals[:, :, None])[:, :, 0]
            if self._errors is not None:
                left = designs.residuals(residuals, step)
                self._errors.record(designs, left, estimates, estimates.extra[WEIGHTING])
            coordinates[part] = ((ols + step)[:, None] @ designs.from_complete)[:, 0]
            parts.append(estimates)
        return coordinates, Estimates.join(parts)

    def spread(self, estimates: Estimates, contrasts: Floats) -> Spread:
        """Return the standard error and df of each contrast on its own."""
        return self._spread(estimates, contrasts, False)[1]

    def decorrelate(self, estimates: Estimates, contrasts: Floats) -> tuple[Floats, Spread]:
        """Mix the contrasts so that they are uncorrelated, and return that and their spread."""
        return self._spread(estimates, contrasts, True)

    def posterior(self, estimates: Estimates) -> Floats:
        """Return the probability of every node, shape (targets, nodes)."""
        found = []
        for part, designs, bands in self._pieces(estimates.extra[OBSERVED], 1):
            search, some = self._restored(designs, bands, estimates[part])
            assert isinstance(search, OwnAverage)
            found.append(search.posterior(some.extra["power"]))
        return np.vstack(found)

    def _pieces(self, observed: Bools, q: int) -> Iterator[tuple[slice, OwnDesigns, OwnBands]]:
        n, span = int(observed[0].sum()), self.design.timeline.span
        bands = OwnBands(n, self._method.wavelet, self._method.level, len(observed))
        size = (n.bit_length() + q) * max(span * self.design.rank, len(self._gamma))
        for part in chunks(len(observed), size, MEMORY_BUDGET // 6):
            yield part, OwnDesigns.of(self.design, observed[part]), bands

    def _noise(self, designs: OwnDesigns, bands: OwnBands, residuals: Floats) -> Estimates:
        """Do what `BandNoise.estimate` does, and choose the weighting models."""
        lag_sums = bands.residual_lag_sums(designs)
        tables, counts = self._tabulate(designs, lag_sums), lag_sums[:, :, 0]
        power, search = bands.power(residuals) * (counts > 0), self._search(designs, tables)
        estimates, shape = search.estimate(power)
        if self._fgn is not None:
            as_fgn = OwnSearch(self._fgn, mixed(lag_sums, self._fgn_gamma), counts).estimate(power)[
                0
            ]
            estimates.hurst, estimates.hurst_stderr = as_fgn.hurst, as_fgn.hurst_stderr
        if not self._space.is_single_model:
            squares = (self.design.timeline.position[designs.rows] / designs.span) ** 2
            left = designs.residuals(squares)
            length, size = ((values**2).sum(axis=1) for values in (left, squares))
            share = (left * residuals).sum(axis=1) ** 2 / np.where(
                length > 1e-12 * size, length, np.inf
            )
            estimates.extra["parabola"] = (share / power.sum(axis=1)).astype(np.float32)
        if "power" in estimates.extra:  # as for a target alone, the empty bands are left out
            order = np.argsort(counts == 0, axis=1, kind="stable")
            estimates.extra["power"] = np.take_along_axis(estimates.extra["power"], order, axis=1)
        limits = weighting_radius(self._space), MOST_WEIGHTINGS
        nearest = nearest_weighting(search.candidate_shapes, search.table.counts, shape, *limits)
        estimates.extra[WEIGHTING] = search.candidates[nearest]
        return estimates

    def _spread(
        self, estimates: Estimates, contrasts: Floats, joint: bool
    ) -> tuple[Floats, Spread]:
        count, q = len(estimates), len(contrasts)
        mixing, (stderr, df) = np.empty((count, q * joint, q * joint)), np.empty((2, count, q))
        level, marginal = self.design.depends_on_level(contrasts), self._gamma[:, 0]
        for part, designs, bands in self._pieces(estimates.extra[OBSERVED], q):
            search, some = self._restored(designs, bands, estimates[part])
            nodes, own = some.extra[WEIGHTING], contrasts @ designs.from_complete.transpose(0, 2, 1)
            series = own @ self._operators_of(designs, nodes)
            if joint:
                mixing[part] = axes = self._principal_axes(designs, series, nodes)
                own, series, level = axes @ own, axes @ series, level | level.any()
            length = np.linalg.norm(own, axis=2)
            series /= length[:, :, None]
            variances = mixed(mixed(designs.lag_sums(series), self._parts), self._mixing)
            given = some, np.maximum(variances, 1e-300), marginal, level
            found = search.spread(*given)
            if self._errors is not None:
                if isinstance(search, OwnAverage):
                    found = search.widened_by_misfit(found, *given)
                found = self._errors.correct(designs, found, some, nodes, series)
            stderr[part], df[part] = found.stderr * length, found.df
        return mixing, Spread(stderr, df)

    def _principal_axes(self, designs: OwnDesigns, series: Floats, nodes: Ints) -> Floats:
        """Mix the series so that they are uncorrelated under these models, and in their changes."""
        circle = _lags.circle_for(designs.span)
        placed = designs.on_grid(series, circle)
        spectra = 2 * fft.rfft(self._gamma[nodes], circle).real - self._gamma[nodes, :1]
        covariance = placed @ fft.irfft(fft.rfft(placed) * spectra[:, None], circle).swapaxes(1, 2)
        changes = np.diff(series, prepend=0)
        root = np.linalg.inv(np.linalg.cholesky(changes @ changes.swapaxes(1, 2)))
        return np.linalg.eigh(root @ covariance @ root.swapaxes(1, 2))[1].swapaxes(1, 2) @ root

    def _tabulate(self, designs: OwnDesigns, lag_sums: Floats) -> Floats:
        """Return and keep the counts and parts' expected powers: (targets, bands, 1 + parts)."""
        tables = np.concatenate([lag_sums[:, :, :1], mixed(lag_sums, self._parts)], axis=2)
        return self._keep(_keys(designs, -1), tables)

    def _operators_of(self, designs: OwnDesigns, nodes: Ints) -> Floats:
        if not self._method.whiten:
            return designs.basis
        keys = _keys(designs, nodes)
        found = self._recall(keys)
        return self._keep(keys, self._operators(designs, nodes)) if found is None else found

    def _keep(self, keys: list[bytes], values: Floats) -> Floats:
        if self._room > 0:
            self._room -= values.size + len(keys) * len(keys[0]) // 8
            self._kept.update(zip(keys, values, strict=True))
        return values

    def _recall(self, keys: list[bytes]) -> Floats | None:
        known = all(key in self._kept for key in keys)
        return np.array([self._kept[key] for key in keys]) if known else None

    def _restored(
        self, designs: OwnDesigns, bands: OwnBands, estimates: Estimates
    ) -> tuple[OwnSearch | OwnAverage, Estimates]:
        """Return the search of these targets, and their estimates with a power for every band."""
        if (tables := self._recall(_keys(designs, -1))) is None:
            tables = self._tabulate(designs, bands.residual_lag_sums(designs))
        if (stored := estimates.extra.get("power")) is not None:
            kept = tables[:, :, 0] > 0
            place = (np.cumsum(kept, axis=1) - 1).clip(0, stored.shape[1] - 1)
            estimates.extra["power"] = np.take_along_axis(stored, place, axis=1) * kept
        return self._search(designs, tables), estimates

    def _search(self, designs: OwnDesigns, tables: Floats) -> OwnSearch | OwnAverage:
        of_parts, counts = tables[:, :, 1:], tables[:, :, 0]
        if isinstance(self._space, Family) and self._method.prior is None:
            return OwnSearch(self._space, of_parts, counts)
        typical = self._typical_for(designs.rows.shape[1])
        return OwnAverage(self._space, typical, of_parts, self._mixing, counts)

    def _typical_for(self, n: int) -> BandAverage:
        """Return the average for a fixed design with about so many rows, whatever the targets."""
        design, method, total = self.design, self._method, len(self.design.rows)
        if (step := int((1 - n / total) / _TYPICAL_STEP)) not in self._typical:
            count = max(round(total * (1 - (step + 0.5) * _TYPICAL_STEP)), design.rank + 8)
            rows = np.sort(np.random.RandomState(0).permutation(total)[:count])
            bands = Bands(design.timeline.subset(rows), method.wavelet, method.level)
            sums = bands.residual_lag_sums(np.linalg.qr(design.basis[rows])[0])
            self._typical[step] = BandAverage(self._space, sums[sums[:, 0] > 0], method.prior)
        return self._typical[step]

    @functools.cached_property
    def _fgn_gamma(self) -> Floats:
        assert self._fgn is not None
        return self._fgn.covariance(self._fgn.nodes, self.design.timeline.span)


def _keys(designs: OwnDesigns, labels: Ints | int) -> list[bytes]:
    labelled = np.column_stack([designs.rows, np.broadcast_to(labels, len(designs.rows))])
    return [own.tobytes() for own in labelled.astype(np.int16)]
