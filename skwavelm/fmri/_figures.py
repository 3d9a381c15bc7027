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
from ._meshes import MeshScan, SurfacePatch, VolumePatch
from ._scans import Scan, Volumes, open_scan, spread_over

_MOST_SLICES = 8


@dataclass
class Canvas:
    """Draws values of some elements of a scan.

    Attributes
    ----------
    anatomy : image or None
        What lies under slices, called `anatomy_name`. Without it, the mask. For a mesh, a scan
        that shades it.
    views : dict
        Any of nilearn's plot_type, cut_coords and display_mode. nilearn then draws the z maps.
    """

    scan: Scan
    elements: Ints
    anatomy: Any = None
    anatomy_name: str = "the given image"
    views: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.anatomy, Scan) and self.anatomy.size != self.scan.size:
            raise ValueError(
                f"The background has {self.anatomy.size:,} {self.anatomy.noun}, but the maps have "
                f"{self.scan.size:,} {self.scan.noun}. Pass one in their space."
            )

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
            figure, drawn = _on_meshes(surfaces, whole, self._shade(), look, signed)
            caption += ", on the mesh from both sides."
        else:
            figure = new_figure(height=2.2)
            ax = figure.subplots()
            ax.plot(self.elements, values, ".", ms=2)
            ax.set(xlabel="vertex or parcel", ylabel=unit, xlim=(-1, self.scan.size))
            report.figure(figure, f"{caption}, in the order of the file.")
            return
        figure.colorbar(drawn, ax=figure.axes, label=unit, shrink=0.8)
        report.figure(figure, caption)
        if (below := self._below_cortex()) and np.isfinite(whole[below[1]]).any():
            below[0].draw(report, whole[below[1]], unit, "The same below the cortex", signed)

    def _below_cortex(self) -> "tuple[Canvas, Ints] | None":
        """Return a canvas for the voxels beside a mesh, and their places in the scan."""
        if not (isinstance(self.scan, MeshScan) and self.scan.has_mesh):
            return None
        if not (found := [p for p in self.scan._patches() if isinstance(p, VolumePatch)]):
            return None
        voxels = np.vstack([patch.voxels for patch in found])
        corner = voxels.min(axis=0) - 1
        grid = tuple(voxels.max(axis=0) - corner + 2)
        affine = found[0].affine @ nib.affines.from_matvec(np.eye(3), corner)
        box = Volumes(nib.Nifti1Image(np.zeros(grid, np.uint8), affine), None)
        elements = np.ravel_multi_index(tuple((voxels - corner).T), grid, order="F")
        return Canvas(box, elements), np.concatenate([patch.places for patch in found])

    def _shade(self) -> Floats:
        """Return the grey of each element: darker where the background is higher, as in sulci."""
        if not isinstance(self.anatomy, Scan):
            return np.full(self.scan.size, 0.85)
        depth = np.nan_to_num(next(self.anatomy.blocks())[1][0].astype(float))
        return np.interp(depth, np.percentile(depth, [2, 98]), [0.95, 0.55])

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
        # All slices share one pair of axes, as laying out several takes longer than the analysis.
        figure = new_figure(height=2.2 * lines)
        ax, across, down = figure.subplots(), 1.03 * width, height + 0.16 * width
        for place, cut in enumerate(cuts):
            left, top = place % 4 * across, -(place // 4) * down
            extent = left, left + width, top - height, top
            frame = {"origin": "lower", "extent": extent, "interpolation": "nearest"}
            ax.imshow(self._underlay[:, :, cut].T, cmap="gray", vmin=0, vmax=1, **frame)
            drawn = ax.imshow(cube[:, :, cut].T, **look, **frame)
            centre = apply_affine(img.affine, [*np.divide(cube.shape[:2], 2), cut])
            _label(ax, left + width / 2, top, f"z = {round(centre[2])} mm")
        ax.set(xlim=(0, min(len(cuts), 4) * across), ylim=(top - height, down - height))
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
    """Return a background as one volume of finite numbers; of a series, the mean.

    One on a surface stays a scan.
    """
    if isinstance(source, str) and source == "MNI152TEMPLATE":  # nilearn's name for its own
        source = require("nilearn.datasets", "fmri").load_mni152_template(2)
    if isinstance(scan := open_scan(source), MeshScan):
        return scan
    if not isinstance(scan, Volumes):
        raise ValueError("A background image must be a volume, such as a T1-weighted NIfTI file.")
    return mean_image(scan, np.arange(scan.n_volumes))


def mean_image(scan: Scan, kept: Ints) -> Any:
    """Return the mean of some volumes, or None for a surface."""
    if not isinstance(scan, Volumes):
        return None
    return scan.image(np.nan_to_num(scan.mean(kept), posinf=0, neginf=0).astype(np.float32), "mean")


def _on_meshes(
    patches: list[SurfacePatch], whole: Floats, shade: Floats, look: dict[str, Any], signed: bool
) -> tuple[Any, Any]:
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
        values, grey = np.full(len(points), np.nan), np.full(len(points), 0.85)
        values[patch.vertices], grey[patch.vertices] = whole[patch.places], shade[patch.places]
        values = _on_faces(values[faces], signed)
        corners, depth = points[faces], int(np.ptp(points, axis=0).argmin())
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        slant = 1 - np.abs(normals[:, [depth]]) / np.maximum(
            np.hypot.reduce(normals, 1)[:, None], 1e-30
        )
        paint = np.where(
            np.isnan(values)[:, None],
            grey[faces].mean(axis=1, keepdims=True) * (1 - 0.45 * slant),
            scale.to_rgba(values)[:, :3] * (1 - 0.2 * slant),  # close to the colour bar
        )
        is_hemisphere = depth == 0 and patch.name in ("left", "right")
        outside = 1 if patch.name == "right" else -1
        for ax, side, view in zip(axes, (outside, -outside), ("lateral", "medial"), strict=True):
            order = np.argsort(side * corners[:, :, depth].mean(axis=1))
            flat = np.delete(corners[order], depth, axis=2) * [side * (-1) ** depth, 1]
            ax.add_collection(collections.PolyCollection(flat, fc=paint[order], lw=0, aa=False))
            ax.autoscale_view()
            ax.set_aspect("equal")
            ax.set_axis_off()
            view = view if is_hemisphere else f"from {'+' if side > 0 else '-'}{'xyz'[depth]}"
            ax.set_title(f"{patch.name}, {view}", fontsize="small")
    return figure, scale


def _on_faces(corners: Floats, strongest: bool) -> Floats:
    """Give each face the mean of its corners or, so that a lone peak shows, the strongest."""
    if not strongest:
        return np.ma.masked_invalid(corners).mean(axis=1).filled(np.nan)
    return corners[np.arange(len(corners)), np.nan_to_num(np.abs(corners), nan=-1).argmax(axis=1)]


def _label(ax: Any, x: float, y: float, text: str) -> None:
    ax.annotate(text, (x, y), (0, 3), textcoords="offset points", ha="center", fontsize="small")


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
