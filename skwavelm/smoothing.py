"""Smoothers over targets, for the ``smoother`` of `PrewhitenRegressor`."""

from numbers import Real
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse, stats
from scipy.sparse.linalg import LinearOperator

from ._arrays import IN_CACHE, Bools, Floats, chunks, unmask
from ._storage import reduce_to_record

__all__ = ["susan_smoother"]

#: Neighbours count out to this many standard deviations of distance.
_RADIUS = 2.5


def susan_smoother(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    sigma: float = 2.0,
    voxel_size: float | ArrayLike = 1.0,
    threshold: float | None = None,
) -> LinearOperator:
    r"""Return an average over neighbouring voxels of like brightness, which keeps edges.

    .. math:: w_{ij} \propto \exp\left(-\frac{\|x_i - x_j\|^2}{2\sigma^2}
              - \frac{(I_i - I_j)^2}{2t^2}\right)

    This is the SUSAN filter as Woolrich et al. (2001) use it to smooth autocorrelations within
    a tissue. Unlike there, a voxel counts in its own average, so one that resembles no neighbour
    keeps its value. The weights are worked out piece by piece when the operator is applied, so
    it holds little more than the image.

    Parameters
    ----------
    image : array-like
        The brightness I, in any number of dimensions; for fMRI, the mean over time.
    mask : array-like of the same shape, optional
        Non-zero at the voxels that are targets, which are in the order of ``image[mask != 0]``.
        All voxels by default.
    sigma : float, default=2.0
        The standard deviation σ of the weights in space, in the units of `voxel_size`. They end
        at 2.5σ. The paper found 8 mm best.
    voxel_size : float or sequence of float, default=1.0
        The distance between voxels along each axis.
    threshold : float, optional
        The standard deviation t of the weights in brightness; infinity gives a plain Gaussian.
        By default a third of the standard deviation within the mask, taken robustly from the
        median absolute deviation.

    Returns
    -------
    scipy.sparse.linalg.LinearOperator of shape (n_targets, n_targets)
        Its rows add up to 1.

    Examples
    --------
    >>> import numpy as np
    >>> from skwavelm.smoothing import susan_smoother
    >>> smoother = susan_smoother([10, 10, 90, 90], sigma=100, threshold=5)
    >>> (smoother @ np.array([1.0, 3.0, 20.0, 40.0])).round(2).tolist()
    [2.0, 2.0, 30.0, 30.0]
    """
    if any(hasattr(a, "dataobj") or isinstance(a, str | PathLike) for a in (image, mask)):
        raise ValueError("image and mask must be arrays. Pass get_fdata() of a NIfTI image.")
    values, mask = np.asarray(unmask(image)), unmask(mask)
    inside = np.ones(values.shape, bool) if mask is None else np.nan_to_num(np.asarray(mask)) != 0
    if inside.shape != values.shape or not values.ndim:
        raise ValueError(
            f"image and mask need the same shape; got {values.shape} and {inside.shape}. Of a "
            "series of volumes, pass the mean over time."
        )
    brightness = values[inside].astype(float)
    if not len(brightness):
        raise ValueError("The mask is empty. Set it to True at the voxels that are targets.")
    if bad := (~np.isfinite(brightness)).sum():
        raise ValueError(f"image has {bad} NaN or infinite voxel(s) in the mask. Mask them out.")
    size = np.asarray(voxel_size, dtype=float)
    if size.shape not in ((), (values.ndim,)) or not ((size > 0) & (size < np.inf)).all():
        raise ValueError(
            f"voxel_size must be one positive number, or one for each of the {values.ndim} axes; "
            f"got {voxel_size!r}."
        )
    if threshold is None:
        spread = stats.median_abs_deviation(brightness, scale="normal") or brightness.std()
        threshold = spread / 3 or np.inf
    numbers = all(isinstance(given, Real) for given in (sigma, threshold))
    if not (numbers and 0 < sigma < np.inf and threshold > 0):
        raise ValueError(
            f"sigma and threshold must be positive numbers; got {sigma!r} and {threshold!r}. For "
            "a width that differs between the axes, set voxel_size."
        )
    return _Susan(brightness / threshold, inside, np.broadcast_to(size / sigma, values.ndim))


class _Susan(LinearOperator):
    """Brightness and the `steps` between voxels are in standard deviations of the weights."""

    __reduce__ = reduce_to_record

    def __init__(self, brightness: Floats, inside: Bools, steps: Floats) -> None:
        count = len(brightness)
        super().__init__(np.dtype(float), (count, count))
        reach = np.minimum(_RADIUS / steps + 1e-9, np.array(inside.shape) - 1).astype(np.intp)
        offsets = np.indices(tuple(2 * reach + 1)).reshape(len(reach), -1).T - reach
        distances = ((offsets * steps) ** 2).sum(axis=1)
        near = distances <= _RADIUS**2 + 1e-8
        padded = np.pad(inside, [(margin, margin) for margin in reach])
        self._voxels, self._distances = np.flatnonzero(padded), distances[near]
        self._offsets = offsets[near] @ np.r_[np.cumprod(padded.shape[:0:-1], dtype=int)[::-1], 1]
        self._targets = np.full(padded.size, -1, np.int32)
        self._targets[self._voxels] = np.arange(count)
        self._brightness = brightness

    def _matmat(self, X: Floats) -> Floats:
        values = np.ascontiguousarray(X, dtype=float)
        return np.vstack([self._rows(part) @ values for part in self._pieces()])

    def _rmatmat(self, X: Floats) -> Floats:
        return np.asarray(sum(self._rows(part).T @ X[part] for part in self._pieces()))

    def _rmatvec(self, x: Floats) -> Floats:
        return self._rmatmat(x.reshape(-1, 1))

    def _pieces(self) -> list[slice]:
        return list(chunks(len(self._voxels), len(self._offsets), IN_CACHE))

    def _rows(self, part: slice) -> sparse.csr_array:
        neighbours = self._targets[self._voxels[part, None] + self._offsets]
        unlike = self._brightness[neighbours] - self._brightness[part, None]
        # Weights below 1e-22 would only be slow to compute with.
        used = (neighbours >= 0) & (np.abs(unlike) < 10)
        weights = np.exp(-0.5 * (unlike**2 + self._distances)[used])
        counts = used.sum(axis=1)
        starts = np.r_[0, np.cumsum(counts)].astype(np.int32)
        weights /= np.repeat(np.add.reduceat(weights, starts[:-1]), counts)
        return sparse.csr_array((weights, neighbours[used], starts), (len(used), self.shape[1]))
