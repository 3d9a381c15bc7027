"""A thresholded contrast of either level, and its clusters and their peaks."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine
from scipy.sparse import csgraph

from .._arrays import Bools, Floats, Ints
from ..inference import ContrastResult
from ._meshes import MeshScan, SurfacePatch
from ._scans import Scan, Volumes
from ._thresholds import Correction

_SUB_PEAKS = 3
_THRESHOLDS = {
    "fpr": "an uncorrected p of {:.2g}, which does not allow for testing many voxels",
    "fdr": "a false discovery rate of {:g} (Benjamini and Hochberg)",
    "bonferroni": "a family-wise error rate of {:g} (Bonferroni)",
    "max": "a family-wise error rate of {:g} (the maximum statistic in {} permutations)",
    "cluster": "a family-wise error rate of {:g} (the mass of clusters formed at p < 0.001, in {} "
    "permutations)",
}


@dataclass(frozen=True)
class Clusters:
    """Groups of significant neighbours of one sign, the strongest first.

    Each is a list of rows of `columns`: its peak, and then its sub-peaks.
    """

    columns: tuple[str, ...]
    peaks: list[list[list[Any]]]
    min_size: int


@dataclass(frozen=True)
class ContrastMaps:
    """One contrast's results, in the order of the mask's voxels."""

    name: str
    facts: dict[str, str]
    result: ContrastResult
    adjusted: Floats
    significant: Bools
    clusters: Clusters | None
    noun: str

    def summary(self) -> str:
        """Say in one line what was found."""
        z, count = self.result.z, int(self.significant.sum())
        signs = ""
        if count and self.result.kind == "t":
            positive = int((z[self.significant] > 0).sum())
            signs = f" ({positive:,} positive, {count - positive:,} negative)"
        return (
            f"{self.name}: {count:,} of {np.isfinite(z).sum():,} {self.noun} are "
            f"significant{signs}; z runs from {np.nanmin(z):.1f} to {np.nanmax(z):.1f}."
        )


@dataclass(frozen=True)
class Criteria:
    """What counts as significant, and which clusters and sub-peaks are listed."""

    correction: Correction
    min_size: int = 1
    min_distance: float = 8.0

    def __str__(self) -> str:
        how = self.correction
        level = _THRESHOLDS[how.method].format(how.alpha, how.n_resamples)
        return f"{level}, with {'two' if how.two_sided else 'one'}-sided t tests"

    def apply(
        self,
        name: str,
        facts: dict[str, str],
        result: ContrastResult,
        adjusted: Floats,
        scan: Scan,
        elements: Ints,
    ) -> ContrastMaps:
        """Threshold a test of some elements of a scan, and list its clusters."""
        significant, clusters = adjusted <= self.correction.alpha, None
        if isinstance(scan, Volumes) or (isinstance(scan, MeshScan) and scan.has_mesh):
            found = []
            for side in (significant & (result.z > 0), significant & (result.z <= 0)):
                members = np.flatnonzero(side)
                found += self._peaks(scan, elements[members], result.z[members], adjusted[members])
            found.sort(key=lambda rows: -abs(rows[0][1]))
            numbered = [[[n, *row] for row in rows] for n, rows in enumerate(found, 1)]
            columns = "cluster", "voxels", "peak_z", "peak_p_adjusted", "x_mm", "y_mm", "z_mm"
            more = () if isinstance(scan, Volumes) else ("part", "vertex")
            clusters = Clusters((*columns, *more), numbered, self.min_size)
        return ContrastMaps(name, facts, result, adjusted, significant, clusters, scan.noun)

    def _peaks(self, scan: Scan, elements: Ints, z: Floats, p: Floats) -> list[list[list[Any]]]:
        """Return for each cluster its highest local maxima that are far enough apart."""
        if not len(elements):
            return []
        graph = scan.adjacency(np.isin(np.arange(scan.size), elements)).tocoo()
        labels = csgraph.connected_components(graph, directed=False)[1]
        sizes, height, (places, details) = np.bincount(labels), np.abs(z), _places(scan, elements)
        is_top = sizes[labels] >= self.min_size
        is_top[graph.row[height[graph.row] < height[graph.col]]] = False
        tops = np.flatnonzero(is_top)
        chosen: dict[int, list[int]] = {}
        for top in tops[np.argsort(-height[tops], kind="stable")]:
            others = chosen.setdefault(labels[top], [])
            apart = np.linalg.norm(places[others] - places[top], axis=1) > self.min_distance
            if len(others) <= _SUB_PEAKS and apart.all():
                others.append(top)
        return [
            [
                [
                    int(sizes[label]),
                    float(z[i]),
                    float(p[i]),
                    *places[i].round(1).tolist(),
                    *details[i],
                ]
                for i in peaks
            ]
            for label, peaks in chosen.items()
        ]


def _places(scan: Any, elements: Ints) -> tuple[Floats, Any]:
    """Return the elements' coordinates and, beside a mesh, their parts and vertex numbers."""
    if isinstance(scan, Volumes):
        voxels = np.transpose(np.unravel_index(elements, scan.grid, order="F"))
        return apply_affine(scan.affine, voxels), np.empty((len(elements), 0))
    places, details = np.empty((scan.size, 3)), np.full((scan.size, 2), "n/a", object)
    for patch in scan._all_patches("Clusters need"):
        details[patch.places, 0] = patch.name
        if isinstance(patch, SurfacePatch):
            places[patch.places] = np.asarray(patch.mesh.coordinates)[patch.vertices]
            details[patch.places, 1] = patch.vertices
        else:
            places[patch.places] = apply_affine(patch.affine, patch.voxels)
    return places[elements], details[elements]
