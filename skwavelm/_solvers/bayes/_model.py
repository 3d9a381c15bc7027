"""The posterior given d, which is normal-inverse-gamma, and the probability of each d."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._arrays import Floats, Ints, chunks, like
from ..._findings import DataError
from ..._problem._design import Design
from ._cells import Cells
from ._prior import STDERR_OF_D, Lattice, MemoryRange, Priors
from ._statistics import WaveletBands

#: The most numbers in the table of covariances, which has a matrix for each cell of the lattice.
_MOST_ENTRIES = 100_000_000
#: From this rank on, the normal equations serve if the weights span no more than the second.
_WIDE, _WELL_CONDITIONED = 16, 1e6


@dataclass(frozen=True)
class Options:
    """Everything that defines the model but the design."""

    space: MemoryRange
    priors: Priors
    wavelet: str
    progression: bool
    independent: bool
    #: Whether the bands' variances are those of the residuals. Stored models may predate that.
    of_residuals: bool = field(default=False, kw_only=True)
    #: Whether added white noise has Jeffreys' prior. In stored models it may have a uniform one.
    jeffreys: bool = field(default=False, kw_only=True)


class Statistics(NamedTuple):
    """What the posterior needs of each target, one row each, in units of ``exp(log_unit)``.

    `prior_residuals` are the prior's pseudo-observations less their fitted values. `marks` tell
    the targets apart, for their random numbers.
    """

    power: Floats
    along: Floats
    prior_residuals: Floats
    log_unit: Floats
    marks: Ints

    def rescaled(self, dtype: type) -> "Statistics":
        """Return them in units that give each target a power of 1, as single precision needs."""
        total = self.power.sum(axis=1, keepdims=True)
        unit = np.sqrt(total)
        power, along = (self.power / total).astype(dtype), (self.along / unit).astype(dtype)
        log_unit = self.log_unit + np.log(unit[:, 0])
        return Statistics(power, along, self.prior_residuals / unit, log_unit, self.marks)


class _Weighted(NamedTuple):
    """Weighted least squares under some values of d, one along the first axis for each."""

    log_variances: Floats
    log_size: Floats
    root: Floats  # the symmetric square root of the nominal covariance
    whiten: Floats  # ``root @ whiten`` takes the components along the rows to the estimate


class Model:
    """Tables over the lattice for one design.

    Given d, the coordinates θ and the scale σ² have a posterior proportional to
    ``σ^-(df + rank + 2) exp(-(S + |F⁻¹(θ - m)|²) / 2σ²)``. The sum of squares S and the mean m
    depend on the target. They are smooth in d, so they are worked out at a few knots only.

    Attributes
    ----------
    df, data_share : float
        The degrees of freedom of σ² given d, and the share of them that is not its prior's.
    factor : ndarray of shape (cells, rank, rank)
        F.
    params : ndarray of shape (cells, parameters)
        Each cell's noise.
    to_means : ndarray of shape (knots, rank, rank + prior rows)
    log_weight : ndarray of shape (cells,)
        The joint probability of a cell and the data is ``exp(log_weight) * S^(-df / 2)``.
    log_size, marginal : ndarray of shape (cells,)
        The log of the noise's typical wavelet variance, and its marginal variance (about the
        mean, if the range is not stationary), at unit scale.
    step : float
        About one standard error of d, in cells.
    """

    def __init__(self, options: Options, design: Design, bands: WaveletBands | None = None) -> None:
        self._options, n, priors = options, len(design.rows), options.priors
        self.lattice = lattice = Lattice(options.space, priors.d, n)
        refuse_too_wide(design, len(lattice))
        self._prior_rows, self._prior_values = priors.pseudo_rows(design)
        if not options.space.is_stationary:
            _check_levels(design, self._prior_rows)
        self.bands = bands = bands or WaveletBands(design, options.space, lattice, options.wavelet)
        self.params = bands.params(lattice.nodes)
        self.df = design.residual_df + len(self._prior_rows) + priors.df

        self._few = 6 + int(4 * lattice.width)  # knots for corrections: mild, and they cost FFTs
        self._log_ratios = np.zeros((self._few, len(bands.sizes)))
        if options.of_residuals and design.rank:
            d, own = self._at_few_knots()
            ratios = map(bands.log_residual_ratios, d, own.log_variances, own.root)
            self._log_ratios = np.array(list(ratios))
        self._knots = self._weighted(bands.knots, np.eye(len(bands.knots)))
        plain = bands.log_variances(lattice.nodes, bands.interpolation, options.progression)
        logs = plain + lattice.interpolation(self._few, lattice.nodes) @ self._log_ratios
        at_knots, correlations = self._knots.root, None
        if not options.independent and design.rank:
            at_knots, to_cells, correlations = self._correlations()
        self._prior_whiten, gain, _ = self._update(at_knots)
        self.to_means = np.concatenate([self._knots.root, gain], axis=2)
        self._prior_root = self._prior_rows @ self._knots.root
        self.factor = np.empty((len(lattice), design.rank, design.rank))
        log_det = np.empty(len(lattice))
        for part in chunks(len(lattice), bands.rows.size):
            factor, log_det[part] = self._root(logs[part])
            if correlations is not None:
                factor = factor @ np.tensordot(to_cells[part], correlations, 1)
            whiten, _, shrink = self._update(factor)
            self.factor[part] = factor @ shrink
            log_det[part] -= 2 * np.linalg.slogdet(whiten)[1]

        observed = design.residual_df + len(self._prior_rows)
        self.data_share = observed / self.df
        self._log_likelihood = (
            np.log(np.linalg.svd(self._prior_rows, compute_uv=False)).sum()
            - (logs @ bands.sizes + log_det + observed * np.log(2 * np.pi)) / 2
            + special.gammaln(self.df / 2)
            + self.df / 2 * np.log(2)
            + priors.log_constant()
        )
        self.log_weight = self._log_likelihood + lattice.log_prior
        self.log_size = bands.log_size(lattice.nodes, logs)

        details = np.arange(len(bands.sizes)) < bands.n_details
        counted = bands.sizes * (details | options.space.is_stationary)
        self.marginal = np.exp(plain) @ counted / n
        counted = bands.sizes * (details | (not design.fits_levels))
        self._mean_log_variance = logs @ counted / counted.sum()
        stderr = STDERR_OF_D / np.sqrt(design.residual_df)
        self.step = min(2 / np.pi * stderr / lattice.width, 0.25) * len(lattice)
        inner = np.searchsorted(lattice.nodes, lattice.edges[[0, -1]] + [stderr, -stderr])
        self._inner = np.minimum(inner, len(lattice) - 1)

    @cached_property
    def cells(self) -> Cells:
        """All the cells."""
        return Cells(np.arange(len(self.params)), self.bands.interpolation, self.log_weight)

    @cached_property
    def fewer_cells(self) -> Cells:
        """Enough cells for the means and tail areas of a posterior that is smooth in d."""
        return self.cells.thinned()

    def reduce(self, start: Floats, residuals: Floats, log_unit: Floats) -> Statistics:
        """Summarise targets from their least-squares coordinates and residuals."""
        power, along = self.bands.reduce(residuals)
        prior_residuals = np.outer(self._prior_values, np.exp(-log_unit)) - self._prior_rows @ start
        return Statistics(power.T, along.T, prior_residuals.T, log_unit, _marks(power.T))

    def pack(self, statistics: Statistics, step: Floats) -> dict[str, NDArray[Any]]:
        """Return `rescaled` statistics of the residuals after a step, in a third of the memory.

        About the posterior mean, the components along the rows only say how the fit moves with d.
        Their cosines with the bands' residuals can then be rounded to three digits, which moves a
        posterior by about 1e-4 of its standard deviation.
        """
        bands, along = self.bands, statistics.along.T
        moved, membership = along - like(bands.rows, along) @ step, like(bands.membership, along)
        power = np.maximum(statistics.power.T - membership @ along**2, 0) + membership @ moved**2
        moved /= np.sqrt(np.maximum(power, 1e-37))[bands.row_bands]
        return {
            "power": power.astype(np.float32).T,
            "cosines": moved.astype(np.float16).T,
            "prior_residuals": statistics.prior_residuals - (self._prior_rows @ step).T,
            "log_unit": statistics.log_unit,
            "marks": statistics.marks,
        }

    def unpack(self, kept: dict[str, NDArray[Any]], dtype: type) -> Statistics:
        """Return the statistics that a fit kept; in this precision, if they were packed."""
        power, marks = kept["power"], kept.get("marks")
        if (along := kept.get("along")) is None:
            power = power.astype(dtype)
            along = (np.sqrt(power.T)[self.bands.row_bands] * kept["cosines"].T).T
        marks = _marks(power) if marks is None else marks
        return Statistics(power, along, kept["prior_residuals"], kept["log_unit"], marks)

    def conditionals(self, statistics: Statistics) -> tuple[Floats, Floats]:
        """Return log S + `log_size`, shape (knots, targets), and whitened estimates z.

        m is ``to_means @ z``, shape (knots, rank, targets), counted from the fit whose residuals
        the statistics describe.
        """
        knots, (count, rank, directions) = self._knots, self._knots.whiten.shape
        whiten = like(knots.whiten, statistics.along).reshape(count * rank, directions)
        white = whiten @ statistics.along.T
        white = white.reshape(count, rank, len(statistics.along))
        total = np.exp(-knots.log_variances) @ statistics.power.T
        squares = np.maximum(total - _squares(white), 1e-15 * total)
        if len(self._prior_rows):
            left = self._prior_whiten @ (statistics.prior_residuals.T - self._prior_root @ white)
            squares += _squares(left)
            white = np.concatenate([white, left], axis=1)
        return like(np.log(squares) + knots.log_size[:, None], white), white

    def log_squares(self, at_knots: Floats, cells: Cells, log_unit: Floats) -> Floats:
        """Return log S, shape (cells, targets), from the first result of `conditionals`."""
        logs = cells.from_knots(at_knots)
        logs -= like(self.log_size[cells.rows, None], logs)
        if prior := self._options.priors.squares:
            logs = np.logaddexp(logs, np.log(prior) - 2 * log_unit)
        return logs

    def most_likely(self, log_squares: Floats) -> Ints:
        """Return the cell of the joint maximum-likelihood estimate of θ, σ² and d.

        The appendix of Jeong et al. reaches it by turns; on a lattice it can be read off. As
        there, a scaling coefficient that a level absorbs is left out. Proper priors on θ and σ²
        count as observations.
        """
        return (log_squares + self.data_share * self._mean_log_variance[:, None]).argmin(axis=0)

    def overshoot(self, log_squares: Floats) -> Floats:
        """Return by about how many standard errors the likelihood peaks beyond the range.

        A peak z of them beyond an end leaves a drop of z + 1/2 over the last one inside.
        """
        logs = log_squares * (-self.df / 2)
        logs += like(self._log_likelihood[:, None] - self._log_likelihood.max(), logs)
        if len(logs) > len(self.lattice):
            logs = logs.reshape(-1, len(self.lattice), logs.shape[1]).max(axis=0)
        low, high = self._inner
        drops = logs[: low + 1].max(axis=0) - logs[low], logs[high:].max(axis=0) - logs[high]
        return np.maximum(*drops) - 0.5

    def misfit(self, power: Floats) -> Floats:
        """Return the p-value of the test that the bands' powers follow some cell's noise."""
        return self.bands.misfit(power)

    def _weighted(self, d: Floats, from_knots: Floats) -> _Weighted:
        bands = self.bands
        logs = bands.log_variances(d, from_knots, self._options.progression)
        logs += self.lattice.interpolation(self._few, d) @ self._log_ratios
        root = np.empty((len(d), *[bands.rows.shape[1]] * 2))
        whiten = np.empty((len(d), *bands.rows.T.shape))
        for part in chunks(len(d), bands.rows.size):
            weights = np.exp(-logs[part] / 2)[:, bands.row_bands, None]
            # Not the normal equations: the weights of a long series span many orders of magnitude.
            left, singular, right = np.linalg.svd(weights * bands.rows, full_matrices=False)
            root[part] = right.swapaxes(1, 2) / singular[:, None] @ right
            whiten[part] = (weights * left @ right).swapaxes(1, 2)
        return _Weighted(logs, bands.log_size(d, logs), root, whiten)

    def _root(self, log_variances: Floats) -> tuple[Floats, Floats]:
        """Return the symmetric root of the nominal covariance, and log det of its inverse."""
        bands, spans = self.bands, np.ptp(log_variances, axis=1)
        rows = np.exp(-log_variances / 2)[:, bands.row_bands, None] * bands.rows
        if rows.shape[2] >= _WIDE and spans.max() <= np.log(_WELL_CONDITIONED):
            values, axes = np.linalg.eigh(np.array([own.T @ own for own in rows]))
            singular, right = np.sqrt(values), axes.swapaxes(1, 2)
        else:
            _, singular, right = np.linalg.svd(np.linalg.qr(rows, mode="r"))
        return right.swapaxes(1, 2) / singular[:, None] @ right, 2 * np.log(singular).sum(axis=1)

    def _at_few_knots(self) -> tuple[Floats, _Weighted]:
        d = self.lattice.knots(self._few)[0]
        return d, self._weighted(d, self.lattice.interpolation(len(self.bands.knots), d))

    def _correlations(self) -> tuple[Floats, Floats, Floats]:
        """Return factors of the estimate's true covariance at the knots, and the way to the cells'.

        That is a matrix which interpolates, and corrections to the nominal root at a few points.
        """
        (d, own), to_cells = self._at_few_knots(), self.lattice.knots(self._few)[1]
        meat = np.array(list(map(self.bands.sandwich, d, own.log_variances, own.root)))
        # Interpolating the square root keeps the covariance positive.
        values, vectors = np.linalg.eigh(meat)
        roots = vectors * np.sqrt(np.maximum(values, 1e-12))[:, None] @ vectors.swapaxes(1, 2)
        to_knots = self.lattice.interpolation(self._few, self.bands.knots)
        return self._knots.root @ np.tensordot(to_knots, roots, 1), to_cells, roots

    def _update(self, factor: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what the prior on θ does to estimates whose covariance has this factor.

        The first result whitens the prior's residuals, the second turns those into a shift of the
        mean, and the third shrinks the factor.
        """
        k, rank = self._prior_rows.shape
        if not k:
            return np.empty((len(factor), 0, 0)), factor[:, :, :0], np.eye(rank)
        left, singular, right = np.linalg.svd(self._prior_rows @ factor)
        shrink, axes = 1 / np.hypot(1, singular), right.swapaxes(1, 2)
        gain = factor @ axes[:, :, :k] * (singular * shrink)[:, None]
        padded = np.pad(shrink, ((0, 0), (0, rank - k)), constant_values=1)
        return shrink[:, :, None] * left.swapaxes(1, 2), gain, axes * padded[:, None]


def _marks(power: Floats) -> Ints:
    """Return the shares of the bands, rounded well above the error of arithmetic."""
    return np.rint(power / power.sum(axis=1, keepdims=True) * 2**20).astype(np.int32)


def _squares(values: Floats) -> Floats:
    return np.einsum("mit,mit->mt", values, values)


def refuse_too_wide(design: Design, cells: int) -> None:
    """Refuse a design whose table of covariances would not fit in memory."""
    if design.rank > (most := int(np.sqrt(_MOST_ENTRIES / cells))):
        raise DataError(
            f"The design has {design.rank:,} columns, counting the runs' levels and the drift. For "
            f"{len(design.rows):,} rows, the Bayesian method is limited to {most}.",
            kind="too_many_columns",
            remedy={
                "python": "Use fewer runs, a longer cutoff, or WLSRegressor.",
                "command": "Use fewer runs, a longer cutoff, or --method wls.",
            },
        )


def _check_levels(design: Design, prior_rows: Floats) -> None:
    rows = np.pad(prior_rows, ((0, 0), (0, len(design.spike_rows))))
    if not design.fits_levels or design.depends_on_level(rows).any():
        raise ValueError(
            "A d_range beyond 0.5 allows noise that is not stationary, so each run needs a level "
            "of its own with a flat prior. Use fit_intercept=True, or end the range at 0.5."
        )
