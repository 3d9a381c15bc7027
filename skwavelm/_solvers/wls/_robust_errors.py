"""Error bars that allow for a changing scale, heavy tails and spectral peaks."""

from collections.abc import Callable

import numpy as np

from ..._arrays import Bools, Floats, Ints, chunks, row_sums
from ..._bands._estimates import satterthwaite
from ..._bands._kept import Kept
from ..._problem._blocks import Block
from ..._problem._design import Design
from ..._robust._cells import Frequencies, Rows
from ..._robust._innovations import Whitener
from ..._robust._residuals import PIECE, VARIANCES, ResidualPower
from ..._robust._sandwich import NOTICED, Sandwich, skewness
from ..._threads import in_threads
from ...noise._space import ModelSpace
from .._fit import Estimates, Spread
from ._robust_weights import WhitenedDesign

#: The key in `Estimates.extra` of the weights on the innovations, in targets that were reweighted.
PRECISION = "row_precisions"
#: That of how uneven the cells are, in time and in frequency, and of the innovations' skew.
_UNEVENNESS = "unevenness"
#: A periodogram is kept on less evidence, as a contrast may find a peak in it where it lies.
_KEPT_FROM = NOTICED, 1.0
#: On a long record, chance alone reaches an unevenness too small to matter.
_NEGLIGIBLE = 0.002
#: Fitted weights hide unevenness without removing all of it, so the sandwich is always heeded.
_WEIGHTS_IN_DOUBT = 0.4


class RobustErrors:
    """Keeps the uneven targets' power by row and by frequency, and corrects contrasts by it.

    A target's leverages are taken from its weighting model, which many targets share.
    """

    def __init__(self, design: Design, space: ModelSpace) -> None:
        self._design, self._space = design, space
        self.residuals = ResidualPower(design, space)

    def record(
        self, block: Block, step: Floats, estimates: Estimates, weighting: Ints, reweighted: bool
    ) -> None:
        """Add to the estimates what `correct` needs."""
        view = self.residuals
        whitener, expected = view.models(estimates.params)
        nodes, node = np.unique(weighting, return_inverse=True)
        counts = view.counts(self._space.nodes[nodes])
        always = np.full(len(node), reweighted), _has_peak(whitener)
        kept: tuple[list[Kept], list[Kept]] = [], []
        unevenness = np.empty((len(node), 3), np.float32)
        for part, white in view.innovations(block, step, estimates, whitener):
            for i, cells in enumerate(view.cells):
                power, own = cells.power(white), node[part]
                if i:
                    power /= expected[i][whitener.model[part]]
                    power[:, 0] = 0
                else:
                    unevenness[part, 2] = np.sqrt(white.shape[1]) * skewness(white, power)
                unevenness[part, i], rows = assess(cells, power, counts[i], own, always[i][part])
                kept[i].append(rows)
        unevenness[:, 0] += reweighted * _WEIGHTS_IN_DOUBT
        estimates.extra[_UNEVENNESS] = unevenness
        estimates.extra |= dict(zip(VARIANCES, map(Kept.join, kept), strict=True))

    def uneven_in_time(self, estimates: Estimates, z: float) -> Bools:
        """Find the targets whose scale is uneven by z standard errors."""
        kept = estimates.extra[VARIANCES[0]]
        uneven, count = kept.present, self._design.residual_df / len(self._design.rows)
        uneven[uneven] = (
            self.residuals.cells[0].unevenness(kept.values(uneven), count).beyond(z) > 0
        )
        return uneven

    def correct(
        self,
        spread: Spread,
        estimates: Estimates,
        weighting: Ints,
        series: Callable[[int], Floats],
    ) -> Spread:
        """Correct the model's spread, shape (targets, q).

        `series` gives the weights on the rows, shape (q, rows), under each weighting model.
        """
        log_factor, more = total = np.zeros((2, *spread.df.shape))
        kept = [estimates.extra[key] for key in (*VARIANCES, PRECISION) if key in estimates.extra]
        uneven = np.flatnonzero(np.any([rows.present for rows in kept], axis=0))
        uneven = uneven[np.lexsort((*estimates.params[uneven].T, weighting[uneven]))]
        view, n = self.residuals, len(self._design.rows)

        def fill(batch: slice) -> None:
            targets = uneven[batch]
            whitener, expected = view.models(estimates.params[targets])
            # Reweighted targets each need their own whitened design.
            for part in chunks(len(targets), n * (4 if len(kept) > 2 else 1), PIECE):
                own = targets[part]
                total[:, own] = self._corrections(
                    [rows[own] for rows in kept],
                    estimates.extra[_UNEVENNESS][own],
                    whitener.of(part),
                    expected,
                    weighting[own],
                    series,
                )

        list(in_threads(fill, list(chunks(len(uneven), n, 2 * PIECE))))
        df = np.where(more > 0, satterthwaite(2 / spread.df + more), spread.df)
        return Spread(spread.stderr * np.exp(log_factor / 2), df)

    def _corrections(
        self,
        kept: list[Kept],
        unevenness: Floats,
        whitener: Whitener,
        expected: list[Floats],
        weighting: Ints,
        series: Callable[[int], Floats],
    ) -> Floats:
        """Return both fields of `Correction`, shape (2, targets, q)."""
        view, count = self.residuals, len(weighting)
        nodes, node = np.unique(weighting, return_inverse=True)
        counts = view.counts(self._space.nodes[nodes])
        on_rows = np.stack([series(number) for number in nodes.tolist()], axis=1)
        total = np.zeros((2, count, len(on_rows)))
        # Targets with the same two models share their weights b, unless they were reweighted.
        weighted = np.flatnonzero(kept[2].present if len(kept) > 2 else [])
        labels = node * len(whitener.taps) + whitener.model
        labels[weighted] = -1 - weighted
        _, first, shared = np.unique(labels, True, True)
        if len(weighted):
            own_weights, total[0, weighted] = self._reweighted(
                whitener.of(weighted), kept[2].values(weighted), on_rows[:, node[weighted]]
            )
        sandwiches = [
            Sandwich(cells, rows.values(rows.present), unevenness[rows.present, i])
            for i, (cells, rows) in enumerate(zip(view.cells, kept, strict=False))
        ]
        noisiness = [
            c.noisiness(own)[node[first]] for c, own in zip(view.cells, counts, strict=True)
        ]
        for column, weights in enumerate(on_rows):
            b = whitener.of(first).on_innovations(weights[node[first]])
            if len(weighted):
                b[shared[weighted]] = own_weights[column]
            b = (b / np.maximum(np.abs(b).max(axis=1, keepdims=True), 1e-300)).astype(np.float32)
            for i, cells in enumerate(view.cells):
                w = cells.power(b) * expected[i][whitener.model[first]]
                w /= np.maximum(w.sum(axis=1, keepdims=True), 1e-30)
                has = kept[i].present
                skew = 0 if i else skewness(b)[shared[has]] * unevenness[has, 2]
                total[:, has, column] += sandwiches[i](w, noisiness[i], shared[has], skew)
        return total

    def _reweighted(
        self, whitener: Whitener, precision: Floats, on_rows: Floats
    ) -> tuple[Floats, Floats]:
        """Return the weights on reweighted innovations, and their log factor on the variance."""
        design, contrasts = self._design, (on_rows @ self._design.basis).transpose(1, 0, 2)
        weights = WhitenedDesign(design, whitener).on_innovations(precision, contrasts)
        gamma = whitener.gamma[whitener.model, : design.timeline.span]

        def log_variance(series: Floats) -> Floats:
            variance = np.einsum("tk,tk->t", design.timeline.lag_sums(series), gamma)
            return np.log(np.maximum(variance, 1e-300))

        after = [log_variance(whitener.transpose(b)) for b in weights]
        return weights, np.subtract(after, [log_variance(a) for a in on_rows]).T


def assess(
    cells: Rows, power: Floats, counts: Floats, which: Ints, always: Bools | bool
) -> tuple[Floats, Kept]:
    """Return how uneven each target's cells are, and the variances of those worth keeping.

    The size of the innovations as a whole is judged in frequency. Band powers can miss it by far
    if the noise is so smooth that what least squares leaves of rough regressors fills the bands.
    """
    in_frequency, size = isinstance(cells, Frequencies), np.zeros(len(power), np.float32)
    if in_frequency:
        total = np.maximum(counts.sum(axis=1)[which], 1e-3)
        logs, chance = np.log(row_sums(power) / total + 1e-30), 0.15 + 2 / np.sqrt(total)
        size = np.where(abs(logs) > chance, logs - chance**2 / (logs + 1e-30), 0)
    variances = cells.filled(power, counts, which)
    found = cells.unevenness(variances, counts.mean(axis=1)[which])
    uneven = (found.beyond(_KEPT_FROM[in_frequency]) > _NEGLIGIBLE) | (size != 0) | always
    variances = variances[uneven]
    if size.any():
        variances *= np.exp(size[uneven, None])
    return found.beyond(NOTICED) + size**2, Kept.of(uneven, variances)


def _has_peak(whitener: Whitener) -> Bools:
    """Find targets whose model has a soft peak: octave bands cannot tell it from a sharp one."""
    spectra = np.abs(np.fft.rfft(whitener.taps[:, 0], 128)) ** -2
    rise = spectra / np.minimum.accumulate(spectra, axis=1)
    fall = spectra / spectra[:, -1:]
    return (np.minimum(rise, fall).max(axis=1) > 1.1)[whitener.model]
