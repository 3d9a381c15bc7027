"""Small matrices, one for each target.

The arrays of this package have the targets as their first axis, and are kept in Fortran order.
One entry of all the targets' matrices is then contiguous, so NumPy's inner loops run over the
targets. For matrices this small, that is several times as quick as calling BLAS for each.
"""

import contextlib
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from ..._arrays import Floats, Ints

#: From this many multiplications in a product, or below this many targets, BLAS is the quicker.
_LARGE_PRODUCT, FEW_TARGETS = 2000, 16
#: Targets share autoregressions up to this order. Beyond it, few would be alike.
SHARED_ORDER = 2


def product(left: Floats, right: Floats) -> Floats:
    """Return ``left @ right``, for one `right` that the targets share or one for each."""
    if right.ndim == 2:
        flat = left.reshape(prod(left.shape[:-1]), len(right), order="F")
        return (right.T @ flat.T).T.reshape(*left.shape[:-1], right.shape[1], order="F")
    is_small = prod(left.shape[1:]) * right.shape[2] < _LARGE_PRODUCT
    if is_small and len(left) >= FEW_TARGETS and left.strides[0] == right.strides[0] == 8:
        return np.einsum("tik,tkj->tij", left, right, order="F")
    return _for_blas(left) @ _for_blas(right)


def _for_blas(matrices: Floats) -> Floats:
    return matrices if transposed(matrices).flags.c_contiguous else np.ascontiguousarray(matrices)


def transposed(matrices: Floats) -> Floats:
    """Transpose each target's matrix."""
    return matrices.swapaxes(1, 2)


def take(values: NDArray[Any], targets: slice | Ints) -> NDArray[Any]:
    """Return ``values[targets]``, in the same order in memory."""
    if isinstance(targets, slice) or values.strides[0] != values.itemsize:
        return values[targets]
    return values.T.take(targets, axis=-1).T


def distinct(rows: Floats) -> tuple[Floats, slice | Ints]:
    """Return the distinct rows, and where each row is among them. Long rows are not compared."""
    if len(rows) < FEW_TARGETS or rows.shape[1] > SHARED_ORDER:
        return rows, slice(None)
    order = np.lexsort(rows.T) if rows.size else np.arange(len(rows))
    ordered, place = take(rows, order), np.empty(len(rows), np.intp)
    is_new = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    place[order] = np.cumsum(is_new) - 1
    return take(ordered, np.flatnonzero(is_new)), place


def with_width(rows: Floats, width: int) -> Floats:
    """Cut the rows to this many columns, or fill them up with zeros."""
    result = np.zeros((len(rows), width), order="F")
    result[:, : rows.shape[1]] = rows[:, :width]
    return result


def hankel(rows: Floats, width: int) -> Floats:
    """Return a view H of each row, with H[i, j] = row[i + j] for j below `width`."""
    shape = len(rows), rows.shape[1] - width + 1, width
    return as_strided(rows, shape, (*rows.strides, rows.strides[1]), writeable=False)


def toeplitz(rows: Floats) -> Floats:
    """Return a view T of each row, with T[i, j] = row[|i - j|]."""
    both_sides = np.concatenate([rows.T[:0:-1], rows.T]).T
    return hankel(both_sides, rows.shape[1])[:, ::-1][:, : rows.shape[1]]


def inverse_root(matrices: Floats) -> Floats:
    """Return the inverse Cholesky factors of a stack."""
    if len(matrices) < FEW_TARGETS:
        with contextlib.suppress(np.linalg.LinAlgError):  # the loop below copes with those
            return np.tril(np.linalg.inv(np.linalg.cholesky(matrices)))
    stack = np.asfortranarray(matrices).T
    root, least = np.zeros(stack.shape), 1e-14 * np.abs(np.einsum("iit->it", stack)) + 1e-150
    for j, row in enumerate(stack):
        along = np.einsum("kit,kt->it", root[:j, :j], row[:j])
        left = np.maximum(row[j] - np.einsum("it,it->t", along, along), least[j])
        along *= -np.divide(1, np.sqrt(left), out=root[j, j])
        np.einsum("it,kit->kt", along, root[:j, :j], out=root[:j, j])
    return root.T
