"""Pictures for the reports: maps over anatomy or on a mesh, and designs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nilearn.image import resample_img

from .._arrays import Floats, Ints
from .._extras import require
from .._report import Report, literal, new_figure
from ._meshes import MeshScan, SurfacePatch
from ._scans import Scan, Volumes, open_scan, spread_over

_MOST_SLICES = 8


@dataclass
class Canvas:
    """Draws values of some elements of a scan.

    Attributes
    ----------
    anatomy : image or None
        What lies under slices, called `anatomy_name`. Without it, the mask.
    views : dict
        Any of nilearn's plot_type, cut_coords and display_mode. nilearn then draws the z maps.
    """

    scan: Scan
    elements: Ints
    anatomy: Any = None
    anatomy_name: str = "the given image"
    views: dict[str, Any] = field(default_factory=dict)

    def draw(
        self, report: Report, values: Floats, unit: str, caption: str, signed: bool = False
    ) -> None:
        """Add a figure. NaN is not drawn."""
        low, high = np.nanpercentile(values, [1, 99])
        if signed:
            low, high = np.nanmax(np.abs(values)) * np.array([-1, 1])
        look = {"cmap": "RdBu_r" if signed else "viridis", "clim": (low, high)}
        whole = spread_over(self.scan.size, self.elements, values.astype(float), np.nan)
        if isinstance(self.scan, Volumes):
            if signed and self.views:
                report.figure(self._by_nilearn(whole), f"{caption}.")
                return
            figure, drawn = self._slices(whole, look, signed)
            under = "the mask" if self.anatomy is None else self.anatomy_name
            caption += f", over {under}. By the header, left is on the left."
        elif surfaces := self._surfaces():
            figure, drawn = _on_meshes(surfaces, whole, look)
            caption += ", on the mesh from both sides."
            if sum(len(patch.places) for patch in surfaces) < self.scan.size:
                caption += " Voxels below the cortex are not drawn."
        else:
            figure = new_figure(height=2.2)
            ax = figure.subplots()
            ax.plot(self.elements, values, ".", ms=2)
            ax.set(xlabel="vertex or parcel", ylabel=unit, xlim=(-1, self.scan.size))
            report.figure(figure, f"{caption}, in the order of the file.")
            return
        figure.colorbar(drawn, ax=figure.axes, label=unit, shrink=0.8)
        report.figure(figure, caption)

    def _surfaces(self) -> list[SurfacePatch]:
        if not (isinstance(self.scan, MeshScan) and self.scan.has_mesh):
            return []
        return [patch for patch in self.scan._patches() if isinstance(patch, SurfacePatch)]

    @cached_property
    def _underlay(self) -> Floats:
        """The anatomy on the slices of the maps, but as fine within them as it is itself."""
        inside = np.isin(np.arange(self.scan.size), self.elements).astype(np.float32)
        mask = nib.as_closest_canonical(self.scan.image(inside, "mask"))
        if self.anatomy is None:
            return np.asarray(mask.dataobj) / 2
        ratio = voxel_sizes(mask.affine)[:2].min() / voxel_sizes(self.anatomy.affine).min()
        zoom = np.array([*[int(np.clip(round(ratio), 1, 4))] * 2, 1])
        affine = mask.affine @ nib.affines.from_matvec(np.diag(1 / zoom), (1 / zoom - 1) / 2)
        options = {"interpolation": "nearest", "force_resample": True, "copy_header": True}
        cube = resample_img(self.anatomy, affine, tuple(zoom * mask.shape), **options).get_fdata()
        if not cube.any():
            raise ValueError("The background image is empty where the maps are. Check its space.")
        low, high = np.percentile(cube[cube != 0], [0, 99.5])
        return (cube - min(low, 0)) / (1.25 * (high - min(low, 0)) or 1)

    def _slices(self, whole: Floats, look: dict[str, Any], strongest: bool) -> tuple[Any, Any]:
        img = nib.as_closest_canonical(self.scan.image(whole, ""))
        cube = np.asarray(img.dataobj)
        filled = np.flatnonzero(np.isfinite(cube).any(axis=(0, 1)))
        groups = np.array_split(filled, min(len(filled), _MOST_SLICES))
        strength = np.nansum(cube**2, axis=(0, 1))
        cuts = [g[strength[g].argmax()] if strongest else g[len(g) // 2] for g in groups]
        lines, (width, height) = -(-len(cuts) // 4), voxel_sizes(img.affine)[:2] * cube.shape[:2]
        frame = {"origin": "lower", "extent": (0, width, 0, height), "interpolation": "nearest"}
        figure = new_figure(height=2.2 * lines)
        for place, cut in enumerate(cuts, 1):
            ax = figure.add_subplot(lines, min(len(cuts), 4), place)
            ax.imshow(self._underlay[:, :, cut].T, cmap="gray", vmin=0, vmax=1, **frame)
            drawn = ax.imshow(cube[:, :, cut].T, **look, **frame)
            centre = apply_affine(img.affine, [*np.divide(cube.shape[:2], 2), cut])
            ax.set_title(f"z = {centre[2]:.0f} mm", fontsize="small")
            ax.set_axis_off()
        return figure, drawn

    def _by_nilearn(self, whole: Floats) -> Any:
        plotting, views = require("nilearn.plotting", "plot"), dict(self.views)
        img = self.scan.image(np.nan_to_num(whole), "")
        if views.pop("plot_type", "slice") == "glass":
            views.pop("cut_coords", None)
            display = plotting.plot_glass_brain(img, plot_abs=False, colorbar=True, **views)
        else:
            display = plotting.plot_stat_map(img, self.anatomy, **views)
        return display.frame_axes.figure


def read_anatomy(source: Any) -> Any:
    """Return a background as one volume of finite numbers; of a series, the mean."""
    if isinstance(source, str) and source == "MNI152TEMPLATE":  # nilearn's name for its own
        source = require("nilearn.datasets", "fmri").load_mni152_template(2)
    if not isinstance(scan := open_scan(source), Volumes):
        raise ValueError("A background image must be a volume, such as a T1-weighted NIfTI file.")
    return mean_image(scan, np.arange(scan.n_volumes))


def mean_image(scan: Scan, kept: Ints) -> Any:
    """Return the mean of some volumes, or None for a surface."""
    if not isinstance(scan, Volumes):
        return None
    return scan.image(np.nan_to_num(scan.mean(kept), posinf=0, neginf=0).astype(np.float32), "mean")


def _on_meshes(patches: list[SurfacePatch], whole: Floats, look: dict[str, Any]) -> tuple[Any, Any]:
    """Project each mesh along its thinnest axis, and paint its faces from back to front."""
    collections, colors = (
        require(f"matplotlib.{name}", "plot") for name in ("collections", "colors")
    )
    scale = require("matplotlib.cm", "plot").ScalarMappable(
        colors.Normalize(*look["clim"]), look["cmap"]
    )
    figure = new_figure(height=2.4 * len(patches))
    for patch, axes in zip(patches, figure.subplots(len(patches), 2, squeeze=False), strict=True):
        points, faces = np.asarray(patch.mesh.coordinates, float), np.asarray(patch.mesh.faces)
        values = np.full(len(points), np.nan)
        values[patch.vertices] = whole[patch.places]
        strongest = np.nan_to_num(np.abs(values[faces]), nan=-1).argmax(axis=1)
        values = values[faces[np.arange(len(faces)), strongest]]
        corners, depth = points[faces], int(np.ptp(points, axis=0).argmin())
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        facing = np.abs(normals[:, depth]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-30)
        paint = np.where(np.isnan(values)[:, None], 0.85, scale.to_rgba(values)[:, :3])
        paint *= 0.55 + 0.45 * facing[:, None]
        for ax, side in zip(axes, (-1, 1), strict=True):
            order = np.argsort(side * corners[:, :, depth].mean(axis=1))
            flat = np.delete(corners[order], depth, axis=2) * [side, 1]
            ax.add_collection(collections.PolyCollection(flat, fc=paint[order], lw=0, aa=False))
            ax.autoscale_view()
            ax.set_aspect("equal")
            ax.set_axis_off()
            ax.set_title(patch.name, fontsize="small")
    return figure, scale


def design_figure(design: Any, rows: str) -> Any:
    """Draw each column of a design, scaled, along its rows."""
    values = design.to_numpy()
    figure = new_figure(height=1 + 0.16 * min(values.shape[1], 50))
    ax = figure.subplots()
    scaled = values / np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    ax.imshow(scaled.T, aspect="auto", cmap="RdBu_r", vmin=-1, vmax=1, interpolation="nearest")
    ticks = range(0, values.shape[1], -(-values.shape[1] // 50))
    ax.set_yticks(ticks, [literal(design.columns[tick]) for tick in ticks], fontsize="small")
    ax.set_xlabel(rows)
    return figure
