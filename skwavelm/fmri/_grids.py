"""Bringing the runs and the mask onto one grid, from the inputs that nilearn takes."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import nibabel as nib
import numpy as np
from nilearn.image import concat_imgs, resample_img
from nilearn.maskers import NiftiMasker, SurfaceMasker
from numpy.typing import NDArray
from sklearn.base import clone

from .._arrays import Bools, Floats, Ints
from ..exceptions import DataWarning
from ._meshes import read_meshes
from ._scan import Scan, finite
from ._scans import Volumes, open_scan
from ._series import read_mask
from ._surfaces import Cifti, Gifti, Hemispheres

_CLEANING = "detrend", "standardize", "high_pass", "low_pass", "high_variance_confounds"


class Resampled(Volumes):
    """Volumes that are interpolated onto another grid as they are read."""

    def __init__(self, source: Volumes, grid: tuple[int, ...], affine: Floats) -> None:
        vars(self).update(vars(source))
        self.source, self.grid, self.affine, self.size = source, grid, affine, int(np.prod(grid))

    @cached_property
    def _range(self) -> tuple[float, float]:
        """The bounds that nilearn puts on a spline's overshoot, from the whole run."""
        ends = [
            (block.min(), block.max()) for block in (finite(b) for _, b in self.source._cubes())
        ]
        return min(np.min(ends), 0), max(np.max(ends), 0)

    def _cubes(self, size: int = 0) -> Iterator[tuple[slice, NDArray[Any]]]:
        for part, block in self.source._cubes(self.size):
            img = nib.Nifti1Image(finite(block), self.source.affine)
            values = _resample(img, self.affine, self.grid, "continuous").clip(*self._range)
            yield part, values


def _resample(img: Any, affine: Any, shape: Any, interpolation: str) -> NDArray[Any]:
    return np.asarray(_resampled(img, affine, shape, interpolation).dataobj)


def _resampled(img: Any, affine: Any, shape: Any, interpolation: str) -> Any:
    options = {"clip": False, "force_resample": True, "copy_header": True}
    return resample_img(img, affine, shape, interpolation, **options)


def open_runs(model: Any, run_imgs: Any) -> tuple[list[Scan], Any]:
    """Return the runs on the grid of the maps, and the width to smooth them by."""
    sources = list(run_imgs) if isinstance(run_imgs, list | tuple) else [run_imgs]
    if not sources:
        raise ValueError("run_imgs is empty. Pass at least one run.")
    scans = [
        _joined(list(map(open_scan, s))) if isinstance(s, list | tuple) else open_scan(s)
        for s in sources
    ]
    if len(scans) > 1 and all(isinstance(s, Volumes) and s.n_volumes == 1 for s in scans):
        scans = [_joined(scans)]
    scans = _on_target_grid(model, scans)
    for number, scan in enumerate(scans, 1):
        if scan.n_volumes < 2:
            raise ValueError(
                f"Run {number} ({scan.path or 'in memory'}) is a single volume of shape "
                f"{scan.grid}. Pass each run as one series, or as a list of its volumes."
            )
        if difference := scans[0].mismatch(scan):
            raise ValueError(
                f"Runs 1 and {number} are on different grids: {difference}. Resample them to one "
                "space, or fit them apart."
            )
    if model.mesh is not None:
        attach_mesh(model.mesh, scans)
    return scans, _smoothing(model)


def _joined(volumes: list[Scan]) -> Scan:
    """Make one run of single volumes."""
    if not volumes or not all(isinstance(one, Volumes) for one in volumes):
        raise ValueError("A run that is given as a list must consist of NIfTI volumes.")
    for number, one in enumerate(volumes, 1):
        if difference := volumes[0].mismatch(one):
            raise ValueError(
                f"Volumes 1 and {number} of a run are on different grids: {difference}. Join them "
                "with nilearn.image.concat_imgs(volumes, auto_resample=True)."
            )
    if any(one.n_volumes > 1 for one in volumes):
        raise ValueError("A run that is given as a list must consist of single volumes.")
    cubes = [nib.squeeze_image(one.img) if len(one.img.shape) > 3 else one.img for one in volumes]
    img = concat_imgs(cubes, dtype=np.result_type(cubes[0].get_data_dtype().type, np.float32))
    img.header["xyzt_units"] = int(img.header["xyzt_units"]) & 0x07  # no unit of time
    img.header["pixdim"][4] = 0
    return Volumes(img, None)


def attach_mesh(mesh: Any, scans: list[Any]) -> None:
    """Give GIFTI or CIFTI scans the surface that they lie on."""
    meshes = read_meshes(mesh)
    for scan in scans:
        if not isinstance(scan, Gifti | Cifti | Hemispheres):
            raise ValueError("mesh is for GIFTI and CIFTI runs. Leave it out.")
        both = isinstance(scan, Cifti) and len(scan._axis.nvertices) > 1
        if "" in meshes and (both or isinstance(scan, Hemispheres)):
            raise ValueError("The runs have two surfaces. Pass a mesh for the left and the right.")
        scan.meshes = meshes
    scans[0]._all_patches("")  # checks that they fit


def _masker(model: Any) -> Any:
    return model.mask_img if isinstance(model.mask_img, NiftiMasker | SurfaceMasker) else None


def _mask_image(mask_img: Any) -> Any:
    """Return the image of a mask or masker, or None if that has yet to be found."""
    if isinstance(mask_img, NiftiMasker | SurfaceMasker):
        fitted = getattr(mask_img, "mask_img_", None)
        return mask_img.mask_img if fitted is None else fitted
    if hasattr(mask_img, "fit_transform"):
        raise TypeError(
            f"A {type(mask_img).__name__} is no mask. To fit regions, pass the array from its "
            "fit_transform as the run."
        )
    return None if mask_img is False else mask_img


def _on_target_grid(model: Any, scans: list[Scan]) -> list[Scan]:
    """Resample to the target of the model or its masker, or failing those to the mask."""
    chooser = model if model.target_affine is not None else _masker(model)
    affine, shape = (getattr(chooser, f"target_{name}", None) for name in ("affine", "shape"))
    if model.target_shape is not None and model.target_affine is None:
        raise ValueError("target_shape needs target_affine.")
    image = _mask_image(model.mask_img)
    first = scans[0] if image is None else open_scan(image)
    volumes = [scan for scan in scans if isinstance(scan, Volumes)]
    if len(volumes) < len(scans) or not isinstance(first, Volumes):
        if affine is not None:
            raise ValueError("target_affine is for runs and masks of voxels. Leave it out.")
        return scans
    if affine is not None:
        blank = nib.Nifti1Image(np.zeros(first.grid, np.uint8), first.affine)
        shape = None if shape is None else tuple(shape)
        first = Volumes(_resampled(blank, np.asarray(affine, float), shape, "nearest"), None)
    elif image is None:
        return scans
    if not (others := [scan for scan in volumes if first.mismatch(scan)]):
        return scans
    if affine is None and any(volumes[0].mismatch(scan) for scan in volumes):
        return scans  # runs that differ among themselves are resampled only on request
    for scan in others:
        _check_overlap(first, scan, asked=affine is not None)
    return [Resampled(s, first.grid, first.affine) if s in others else s for s in volumes]


def _check_overlap(target: Volumes, scan: Volumes, asked: bool) -> None:
    cause = (
        f"The {'target' if asked else 'mask'} and the runs are on different grids: "
        f"{target.mismatch(scan)}."
    )
    corners = np.array(list(np.ndindex(2, 2, 2))) * (np.array(target.grid) - 1)
    inside = nib.affines.apply_affine(np.linalg.inv(scan.affine) @ target.affine, corners)
    if (inside.max(axis=0) <= 0 - 1e-3).any() or (inside.min(axis=0) >= scan.grid).any():
        raise ValueError(f"{cause} They do not overlap. Use one in the runs' space.")
    if not asked:
        remedy = "The runs are resampled to the mask. Check that both are in the same space."
        warnings.warn(DataWarning(cause, kind="resampled", remedy=remedy), stacklevel=6)


def _smoothing(model: Any) -> Any:
    masker, fwhm = _masker(model), model.smoothing_fwhm
    unused = [name for name in _CLEANING if getattr(masker, name, None)]
    if (own := getattr(masker, "smoothing_fwhm", None)) is not None:
        unused += ["smoothing_fwhm"] * (fwhm is not None and not np.array_equal(fwhm, own))
        fwhm = own if fwhm is None else fwhm
    if unused:
        warning = DataWarning(
            f"The masker's {', '.join(unused)} will not be applied.",
            kind="masker_options",
            remedy="Use the model's own options: it fits drift and confounds with the design.",
        )
        warnings.warn(warning, stacklevel=5)
    if np.ndim(fwhm):
        fwhm = np.array([width or 0 for width in fwhm], float)
        if fwhm.shape != (3,) or not (np.isfinite(fwhm) & (fwhm >= 0)).all():
            raise ValueError(f"smoothing_fwhm is one width or three, none negative; got {fwhm}.")
    return fwhm


def choose_mask(mask_img: Any, scans: list[Scan], kept: list[Ints]) -> Bools:
    """Read the given mask. Without one, take whatever looks like brain in any run."""
    first = scans[0]
    if mask_img is False:
        return np.ones(first.size, bool)
    if (image := _mask_image(mask_img)) is not None:
        return _mask_on(open_scan(image), first)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Computed an empty mask")
        found = [_find_brain(mask_img, scan, own) for scan, own in zip(scans, kept, strict=True)]
    if not (mask := np.logical_or.reduce(found)).any():
        raise ValueError(
            "No brain was found in the mean volume. Pass a mask, and censor any volume of NaN."
        )
    return mask


def _find_brain(masker: Any, scan: Scan, kept: Ints) -> Bools:
    if not (isinstance(masker, NiftiMasker) and isinstance(scan, Volumes)):
        return scan.find_brain(kept)
    own = clone(masker).set_params(target_affine=None, target_shape=None)
    found = own.fit(scan.image(finite(scan.mean(kept))[None], "mean")).mask_img_
    return np.asarray(found.dataobj).ravel(order="F") > 0


def _mask_on(given: Scan, scan: Scan) -> Bools:
    if not (isinstance(given, Volumes) and isinstance(scan, Volumes) and given.mismatch(scan)):
        return read_mask(given, scan)
    img = given.image(read_mask(given, given).astype(np.uint8), "mask")
    if not (mask := _resample(img, scan.affine, scan.grid, "nearest").ravel(order="F") > 0).any():
        raise ValueError("The mask has no voxel on the target grid. Check target_affine.")
    return mask
