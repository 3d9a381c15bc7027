"""`RobustErrors` for many targets with the same number of rows, and holes of their own."""

import functools

import numpy as np

from ..._arrays import Floats, Ints
from ..._bands._estimates import Estimates, Spread, satterthwaite
from ..._bands._kept import Kept
from ..._problem._design import Design
from ..._problem._own_holes import OwnDesigns
from ..._robust._cells import Rows
from ..._robust._innovations import Predictors, Whitener
from ..._robust._own_holes import OwnFrequencies, OwnWhitener
from ..._robust._residuals import VARIANCES
from ..._robust._sandwich import Sandwich, skewness
from ...noise._catalogue import Catalogue
from ...noise._space import ModelSpace
from ._robust_errors import _UNEVENNESS, _has_peak, assess


class OwnErrors:
    """Keeps the same powers as `RobustErrors` does for a target alone, and corrects by them."""

    def __init__(self, design: Design, space: ModelSpace) -> None:
        self._predictors, self._space = Predictors(design.timeline), space

    def record(
        self, designs: OwnDesigns, left: Floats, estimates: Estimates, weighting: Ints
    ) -> None:
        """Add to the estimates what `correct` needs. `left` is what the fit leaves of y."""
        complete, frequencies = self._whitener(estimates.params), OwnFrequencies(designs.positions)
        left = left * np.exp(-estimates.log_scale / 2)[:, None]
        white = OwnWhitener(complete, designs.positions).whiten(left[:, None]).astype(np.float32)
        periodograms = frequencies.power(white)[:, 0] / frequencies.expected(complete)
        periodograms[:, 0] = 0
        kinds = Rows(), frequencies
        unevenness = estimates.extra[_UNEVENNESS] = np.empty((len(left), 3), np.float32)
        unevenness[:, 2] = np.sqrt(white.shape[2]) * skewness(white[:, 0])
        powers, always = (white[:, 0] ** 2, periodograms), (False, _has_peak(complete))
        for i, counts in enumerate(self._counts(designs, weighting)):
            found = assess(kinds[i], powers[i], counts, np.arange(len(counts)), always[i])
            unevenness[:, i], estimates.extra[VARIANCES[i]] = found

    def correct(
        self,
        designs: OwnDesigns,
        spread: Spread,
        estimates: Estimates,
        weighting: Ints,
        series: Floats,
    ) -> Spread:
        """Correct the spread of contrasts whose weights have shape (targets, q, rows)."""
        log_factor, more = total = np.zeros((2, *spread.df.shape))
        kept: list[Kept] = [estimates.extra[key] for key in VARIANCES]
        if len(uneven := np.flatnonzero(kept[0].present | kept[1].present)):
            designs, complete = designs.some(uneven), self._whitener(estimates.params[uneven])
            b = OwnWhitener(complete, designs.positions).on_innovations(series[uneven])
            for kind, counts in enumerate(self._counts(designs, weighting[uneven])):
                if not (has := kept[kind].present[uneven]).any():
                    continue
                cells = OwnFrequencies(designs.positions[has]) if kind else Rows()
                weights = cells.power(b[has])
                if kind:
                    weights *= cells.expected(complete.of(np.flatnonzero(has)))[:, None]
                weights /= weights.sum(axis=2, keepdims=True)
                own, noisiness = uneven[has], cells.noisiness(counts[has])
                unevenness = estimates.extra[_UNEVENNESS][own, kind]
                sandwich = Sandwich(cells, kept[kind].values(own), unevenness)
                skew = (kind == 0) * skewness(b[has]).T * estimates.extra[_UNEVENNESS][own, 2]
                for column, shares in enumerate(weights.astype(np.float32).swapaxes(0, 1)):
                    total[:, own, column] += sandwich(
                        shares, noisiness, np.arange(len(own)), skew[column]
                    )
        df = np.where(more > 0, satterthwaite(2 / spread.df + more), spread.df)
        return Spread(spread.stderr * np.exp(log_factor / 2), df)

    def _counts(self, designs: OwnDesigns, weighting: Ints) -> tuple[Floats, Floats]:
        """Return what each design, whitened by its weighting model, leaves by row and frequency."""
        white = OwnWhitener(self._of_nodes(weighting), designs.positions).whiten(designs.basis)
        axes = np.linalg.qr(white.transpose(0, 2, 1))[0].transpose(0, 2, 1)
        by_row, by_frequency = (
            np.maximum(1 - cells.power(axes).sum(axis=1), 0).astype(np.float32)
            for cells in (Rows(), OwnFrequencies(designs.positions))
        )
        by_frequency[:, 0] = 0
        return by_row, by_frequency

    def _whitener(self, params: Floats) -> Whitener:
        if isinstance(self._space, Catalogue):
            return self._of_nodes(params[:, 0].astype(np.intp))
        return self._predictors.whitener(self._space, params)

    def _of_nodes(self, nodes: Ints) -> Whitener:
        used, model = np.unique(self._nodes.model[nodes], return_inverse=True)
        return Whitener(
            self._predictors, self._nodes.gamma[used], self._nodes.taps[used, :1], model
        )

    @functools.cached_property
    def _nodes(self) -> Whitener:
        return self._predictors.whitener(self._space, self._space.nodes)
