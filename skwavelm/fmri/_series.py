"""From a scan to a mask, or to the matrix of series that a regressor takes."""

from typing import Any

import numpy as np

from .._arrays import IN_CACHE, Bools, Floats, Ints, chunks
from ..exceptions import DataWarning
from ._scan import Scan
from ._scans import open_scan


def read_mask(mask_img: Any, scan: Scan) -> Bools:
    """Read a mask that is on the grid of a run."""
    given = mask_img if isinstance(mask_img, Scan) else open_scan(mask_img)
    if difference := given.mismatch(scan):
        raise ValueError(
            f"The mask and the runs are on different grids: {difference}. Use a mask in the runs' "
            "space and format."
        )
    if given.n_volumes != 1:
        raise ValueError(f"The mask has {given.n_volumes} volumes. Pass a single one.")
    [(_, values)] = given.blocks()
    values = np.nan_to_num(values[0].astype(float))
    if (levels := len(np.unique(values[values != 0]))) != 1:
        raise ValueError(
            f"A mask is 0 outside the brain and 1 inside, but this one has {levels} values other "
            "than 0. Threshold it, or pass another."
        )
    return values != 0


def read_series(scan: Scan, elements: Ints, kept: Ints, fwhm: Any) -> Floats:
    """Return the kept volumes of some elements, in single precision unless stored in double."""
    series: Any = None
    for part, block in scan.blocks(fwhm):
        if series is None:
            dtype = np.result_type(block.dtype.type, np.float32)
            series = np.empty((len(kept), len(elements)), dtype)
        for row in range(*np.searchsorted(kept, [part.start, part.stop])):
            series[row] = block[kept[row] - part.start].take(elements, mode="clip")
    return series


def prepare_series(series: Floats, percent: bool, grand_mean: bool = False) -> DataWarning | None:
    """Scale to percent of the mean and zero the unusable series, in place; return any warning."""
    with np.errstate(invalid="ignore"):
        low, high, mean = series.min(axis=0), series.max(axis=0), series.mean(axis=0, dtype=float)
    finite, causes, remedies = np.isfinite(mean), [], []
    if n_broken := int(np.isfinite(series[:, ~finite]).any(axis=0).sum()):
        causes.append(
            f"{n_broken} voxel(s) have NaN or infinity in some volumes and are left out of the run."
        )
        remedies.append("To keep those with NaN or infinity, censor those volumes.")
    usable = finite & (high > low)
    series[:, ~usable], mean[~usable] = 0, 0
    if percent:
        if grand_mean and usable.any():
            mean[usable] = mean[usable].mean()
        if n_centred := int((usable & (mean < 1)).sum()):
            causes.append(
                f"{n_centred} voxel(s) have a mean under 1, so their effects are not in percent."
            )
            remedies.append("Use a tighter mask or, for centred data, turn signal scaling off.")
        mean[usable] = np.maximum(mean[usable], 1)
        factor = 100 / np.maximum(mean, 1)
        for part in chunks(len(series), series.shape[1], IN_CACHE):
            series[part] = (series[part] - mean) * factor
    if not causes:
        return None
    # A run gives one warning of each kind.
    return DataWarning(" ".join(causes), kind="voxel_values", remedy=" ".join(remedies))
