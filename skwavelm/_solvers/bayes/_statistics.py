"""The wavelet side of the Bayesian model: sufficient statistics and variances, for one design."""

import copy

import numpy as np
from scipy import special

from ..._arrays import IN_CACHE, MEMORY_BUDGET, Floats, chunks, column_squares, groups_of
from ..._bands._bands import Bands, misfit_p_value
from ..._bands._estimates import MISFIT_LEVEL
from ..._bands._table import BandTable
from ..._problem._design import Design
from ._axes import fixed_rotation, nearest_orthonormal
from ._prior import Lattice, MemoryRange

#: The degrees of freedom added to both sides of a ratio, for a band that the regressors use up.
_STEADYING = 0.1
#: A band lacks a direction of the design in which it has no more than this length.
_LACKING = 1e-11


class WaveletBands:
    """The detail bands, and after them each run's scaling coefficient as a band of its own.

    In each band the regressors span only a few directions. The residuals' power and their
    components along those directions say all that the likelihood needs.

    Attributes
    ----------
    sizes : ndarray of shape (bands,)
    n_details : int
        The number of detail bands.
    rows, row_bands : ndarray of shapes (directions, rank) and (directions,)
        The design's basis along those directions, and the band of each.
    membership : ndarray of shape (bands, directions)
        Adds up the directions of each band.
    knots, interpolation : ndarray of shapes (knots,) and (cells, knots)
        The values of d at which the costly work is done, and the way from there to the lattice.
    """

    def __init__(self, design: Design, space: MemoryRange, lattice: Lattice, wavelet: str) -> None:
        self._design, self._space, self._lattice, self._white = design, space, lattice, 0.0
        self._bands = bands = Bands(design.timeline, wavelet, None)
        self.n_details = int((~bands.smooth).sum())
        self._is_scaling = bands.smooth[bands.labels]
        self._labels = bands.labels.copy()
        self._labels[self._is_scaling] = self.n_details + np.arange(self._is_scaling.sum())
        self.sizes = np.bincount(self._labels)
        self._basis = bands.transform(design.basis)

        self._directions, rows, rotation = [], [], fixed_rotation(design.basis)
        for _, members in groups_of(self._labels):
            band = self._basis[members]
            directions = nearest_orthonormal(band @ rotation[:, : len(members)], _LACKING).T
            together = members[-1] - members[0] + 1 == len(members)
            where = slice(members[0], members[-1] + 1) if together else members
            self._directions.append((where, directions))
            rows.append(directions @ band)
        self.rows = np.vstack(rows)
        self.row_bands = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        self.membership = np.equal.outer(np.arange(len(rows)), self.row_bands).astype(float)

        # The more octaves the variances span, the more sharply a sum over bands can bend.
        octaves = np.log2(design.timeline.span)
        self.knots, self.interpolation = lattice.knots(8 + int(lattice.width * octaves**2 / 4))
        residual = bands.residual_lag_sums(design.basis)[: self.n_details]
        self._tested = np.flatnonzero(residual[:, 0])
        sums = np.vstack(
            [bands.lag_sums[: self.n_details], self._scaling_lag_sums(), residual[self._tested]]
        )
        self._counts, self._expected = sums[:, 0].copy(), self._at_knots(sums)
        self._tabulate()

    def with_white(self, share: float) -> "WaveletBands":
        """Return the same bands for noise with this share of white noise."""
        other = copy.copy(self)
        variance, lag_one = self._covariance(self.knots, 2).T
        white = np.outer(variance - lag_one, self._counts)
        other._white, other._expected = share, (1 - share) * self._expected + share * white
        other._tabulate()
        return other

    def params(self, d: Floats) -> Floats:
        """Return the rows of the noise's parameters for these values of d."""
        columns = [d, np.full(len(d), self._white)]
        return np.column_stack(columns[: 1 + self._space.white])

    def _covariance(self, d: Floats, n: int) -> Floats:
        return self._space.covariance(self.params(d), n)

    def _tabulate(self) -> None:
        self._powers, left_over = np.split(self._expected, [len(self.sizes)], axis=1)
        self._table = None
        if len(self._tested) > 2 + self._space.white:
            shapes = np.log(np.maximum(left_over, 1e-300)) - np.log(self._powers[:, :1])
            expected = np.exp(self.interpolation @ shapes)
            self._table = BandTable(expected, self._counts[len(self.sizes) :], True)

    def reduce(self, residuals: Floats) -> tuple[Floats, Floats]:
        """Return each column's power in the bands, and its components along `rows`."""
        n, count = residuals.shape
        power, along = np.empty((len(self.sizes), count)), np.empty((len(self.rows), count))
        for part in chunks(count, n, max(2 * IN_CACHE, 64 * n)):
            coefficients, start = self._bands.transform(residuals[:, part]), 0
            for own, (where, directions) in zip(power, self._directions, strict=True):
                band, stop = coefficients[where], start + len(directions)
                own[part], along[start:stop, part] = column_squares(band), directions @ band
                start = stop
        return power, along

    def misfit(self, power: Floats) -> Floats:
        """Return the p-value of the test that the powers follow the noise model for some d."""
        if (table := self._table) is None:
            return np.ones(power.shape[1])
        tested, log_unit = np.maximum(power[self._tested].T, 1e-300), np.zeros(power.shape[1])
        best = table.best(tested, log_unit)
        ratio = table.compare(tested, log_unit, table.shapes[best], table.sizes[best])[0]
        return misfit_p_value(ratio, table.counts, 2 + self._space.white, MISFIT_LEVEL)

    def log_variances(self, d: Floats, from_knots: Floats, progression: bool) -> Floats:
        """Return the log variance per coefficient at unit scale, shape (len(d), bands)."""
        if progression:
            logs = self._progression(d[:, None])
        else:
            powers = self._powers.copy()
            if not self._space.is_stationary:
                powers[:, self.n_details :] = 1
            ratios = np.log(powers / self.sizes) - self._log_references(self.knots)
            logs = from_knots @ ratios + self._log_references(d)
        if not self._space.is_stationary:  # the levels absorb these, whatever their variance
            logs[:, self.n_details :] = logs[:, :1]
        return logs

    def log_size(self, d: Floats, log_variances: Floats) -> Floats:
        """Return a smooth measure of the noise's size: the details' mean log variance."""
        if not self.n_details:
            return self._log_references(d)[:, 0]
        sizes = self.sizes[: self.n_details]
        return log_variances[:, : self.n_details] @ sizes / sizes.sum()

    def sandwich(self, d: float, log_variances: Floats, root: Floats) -> Floats:
        """Return the true covariance of weighted least squares, relative to the nominal one.

        `root` is the symmetric square root of the nominal covariance. The scaling coefficients
        are left independent of the rest, which keeps the result smooth in d.
        """
        deviation = np.exp(log_variances / 2)[self._labels, None]
        white = self._basis @ root / deviation
        series = self._bands.inverse(np.where(self._is_scaling[:, None], 0, white / deviation))
        timeline, scaling = self._design.timeline, white[self._is_scaling]
        gamma = self._covariance(np.array([d]), timeline.span)[0]
        return series.T @ timeline.covary(gamma - gamma[0], series) + scaling.T @ scaling

    def log_residual_ratios(self, d: float, log_variances: Floats, root: Floats) -> Floats:
        """Return the log of each band's expected residual power over that under independence.

        Regressors take more than their share of a band's power, or less, as they lie at its
        strong or its weak end. With U the whitened regressors, C the whitened coefficients'
        covariance and P a band, the ratio is tr P(I - UU')C(I - UU') over tr P(I - UU').
        """
        deviation = np.exp(log_variances / 2)[self._labels, None]
        white, is_scaling = self._basis @ root / deviation, self._is_scaling[:, None]
        timeline = self._design.timeline
        gamma = self._covariance(np.array([d]), timeline.span)[0]
        series = self._bands.inverse(np.where(is_scaling, 0, white / deviation))
        covaried = self._bands.transform(timeline.covary(gamma - gamma[0], series)) / deviation
        covaried = np.where(is_scaling, white, covaried)
        taken = np.einsum("ir,ir->i", white, 2 * covaried - white @ (white.T @ covaried))
        true, nominal = (
            np.maximum(self.sizes - np.bincount(self._labels, own), 0) + _STEADYING
            for own in (taken, column_squares(white.T))
        )
        return np.where(np.arange(len(true)) < self.n_details, np.log(true / nominal), 0)

    def _scaling_lag_sums(self) -> Floats:
        timeline = self._design.timeline
        sums, ones = np.zeros((len(timeline.runs), timeline.span)), np.ones((1, len(timeline)))
        for row, run in zip(sums, timeline.runs, strict=True):
            spectra = run.spectra(ones)
            row[: run.extent] = run.lag_sums(spectra, spectra)[0] / len(run.positions)
        return sums

    def _at_knots(self, lag_sums: Floats) -> Floats:
        span = lag_sums.shape[1]
        parts = chunks(len(self.knots), span, MEMORY_BUDGET)
        return np.vstack([self._covariance(self.knots[part], span) @ lag_sums.T for part in parts])

    def _log_references(self, d: Floats) -> Floats:
        """Return what the variances are divided by to make them smooth up to d = 1/2."""
        variance, lag_one = self._covariance(d, 2).T[:, :, None]
        is_scaling = (np.arange(len(self.sizes)) >= self.n_details) & self._space.is_stationary
        return np.log(np.where(is_scaling, variance, variance - lag_one))

    def _progression(self, d: Floats) -> Floats:
        """Average the power law |2πf|^-2d over each band, as if the filters were ideal."""
        slope = 2 * d
        depth = self._bands.depth[: self.n_details]
        details = np.log(2 * np.log(2) * special.exprel((slope - 1) * np.log(2)))
        details = details + slope * np.log(2.0**depth / (2 * np.pi))
        lengths = np.array([len(run.positions) for run in self._design.timeline.runs])
        scaling = slope * np.log(lengths / np.pi) - np.log(np.maximum(1 - slope, 1e-9))
        return np.hstack([details, scaling])
