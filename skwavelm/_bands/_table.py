"""The likelihood of band powers under every tabulated noise model."""

from collections.abc import Iterator

import numpy as np

from .._arrays import IN_CACHE, Floats, Ints, chunks


class BandTable:
    """Expected band powers of a list of models, and the restricted likelihood of observed ones.

    Minus twice the log-likelihood is the sum over bands of m log E + P / E, where P is a band's
    power, m its degrees of freedom and E its expected power per degree of freedom. Each model's
    log E is split into its m-weighted mean (the *size*) and the rest (the *shape*). The profile
    likelihood of a shape is then one product with the powers.

    Parameters
    ----------
    expected : ndarray of shape (models, bands)
        The expected powers at unit scale.
    counts : ndarray of shape (bands,)
        The degrees of freedom.
    profiled : bool
        Whether the scale is estimated.
    dtype : type, default=float
        The precision of the likelihoods, whose logarithms and exponentials take most time.
    """

    def __init__(
        self, expected: Floats, counts: Floats, profiled: bool, dtype: type = float
    ) -> None:
        self._dtype = dtype
        self.counts, self.total, self.profiled = counts, float(counts.sum()), profiled
        per_count = expected / counts
        floor = 1e-20 * np.abs(per_count).max(axis=1, keepdims=True)  # rounding can give 0 or less
        logs = np.log(np.maximum(per_count, floor))
        self.sizes = logs @ counts / self.total
        self.shapes = logs - self.sizes[:, None]
        self.inverse_shapes = np.exp(-self.shapes)

    def cost(self, weighted: Floats, size: Floats, log_unit: Floats) -> Floats:
        """Return minus twice the log-likelihood, from the sum over bands of P / exp(shape)."""
        if self.profiled:
            return self.total * np.log(weighted)
        return self.total * size + np.exp(np.minimum(2 * log_unit - size + np.log(weighted), 200))

    def best(self, power: Floats, log_unit: Floats, prior: Floats | None = None) -> Ints:
        """Return each target's most likely model or, given a prior, its most probable one."""
        penalty = np.zeros(len(self.sizes)) if prior is None else -2 * np.log(prior / prior.max())
        weights = self.inverse_shapes.T * np.exp(self.profiled * penalty / self.total)
        best = np.empty(len(power), np.intp)
        for part in chunks(len(power), len(self.sizes), IN_CACHE):
            cost = power[part] @ weights  # in the order of the cost, if the scale is profiled
            if not self.profiled:
                cost = self.cost(cost, self.sizes, log_unit[part, None]) + penalty
            best[part] = cost.argmin(axis=1)
        return best

    def compare(
        self, power: Floats, log_unit: Floats, shape: Floats, size: Floats
    ) -> tuple[Floats, Floats]:
        """Return observed over expected power under each target's model, and its log scale."""
        ratio = power * np.exp(-shape)
        log_size = np.log(ratio.sum(axis=1) / self.total) if self.profiled else size - 2 * log_unit
        return ratio * np.exp(-log_size)[:, None] / self.counts, log_size + 2 * log_unit - size

    def likelihoods(
        self, power: Floats, log_unit: Floats, best: Ints | None = None
    ) -> Iterator[tuple[slice, Floats, Floats, Floats]]:
        """Yield targets in pieces, with their likelihood under each model relative to the best.

        The other two results add up to the log of the size that each model gives each target:
        an excess per model, and a base per target. Naming the `best` models saves two passes.
        """
        if best is None:
            sums = power.sum(axis=1)
        else:
            sums = np.einsum("tb,tb->t", power, self.inverse_shapes[best])
        shares, inverse = (
            (power / sums[:, None]).astype(self._dtype),
            self.inverse_shapes.T.astype(self._dtype, order="C"),
        )
        log_unit = log_unit + np.log(sums) / 2
        for part in chunks(len(power), len(self.sizes), IN_CACHE):
            weighted = shares[part] @ inverse
            if self.profiled:
                least = np.ones(1)
                if best is None:
                    least = weighted.min(axis=1)
                    weighted *= 1 / least[:, None]
                excess = np.log(weighted, out=weighted)
                base = np.log(least.astype(float) / self.total) + 2 * log_unit[part]
                logs = excess * (-self.total / 2)
            else:
                cost = self.cost(weighted.astype(float), self.sizes, log_unit[part, None])
                excess, base = np.broadcast_to(self.sizes, cost.shape), np.zeros(len(cost))
                logs = (cost.min(axis=1, keepdims=True) - cost) / 2
            yield part, np.exp(logs.clip(-50, 80, out=logs), out=logs), excess, base

    def log_variance_moments(
        self,
        power: Floats,
        log_unit: Floats,
        variances: Floats,
        prior: Floats,
        best: Ints | None = None,
    ) -> tuple[Floats, Floats]:
        """Return the mean and variance of log contrast variance over the plausible models.

        `variances` has shape (models, contrasts) and is at unit scale. `prior` may have a column
        for each contrast.
        """
        logs = np.log(variances) - self.sizes[:, None]
        centre = logs.mean(axis=0)
        logs -= centre
        prior = prior.reshape(len(logs), -1) / prior.max(axis=0)
        distinct = {column.tobytes(): column for column in prior.T}
        which = [list(distinct).index(column.tobytes()) for column in prior.T]
        k, q = len(distinct), logs.shape[1]
        terms = np.column_stack([*distinct.values(), prior * logs, prior * logs**2])
        terms = terms.astype(self._dtype)
        plain, mixed = np.empty((2, len(power), k + 2 * q))
        base, squared = np.empty((len(power), 1)), np.empty((len(power), k))
        for part, weight, excess, offset in self.likelihoods(power, log_unit, best):
            plain[part], base[part, 0] = weight @ terms, offset
            weight *= excess
            mixed[part, : k + q] = weight @ terms[:, : k + q]
            weight *= excess
            squared[part] = weight @ terms[:, :k]
        mass = plain[:, which]
        mean = (plain[:, k : k + q] + mixed[:, which]) / mass
        square = plain[:, k + q :] + 2 * mixed[:, k : k + q] + squared[:, which]
        return mean + centre + base, square / mass - mean**2
