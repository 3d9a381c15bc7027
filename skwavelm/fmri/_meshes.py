"""Smoothing and neighbours for runs that are made of surfaces and groups of voxels."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import nibabel as nib
import nilearn
import numpy as np
from nilearn.image import smooth_img
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage, load_surf_mesh
from numpy.typing import NDArray
from scipy import sparse, spatial

from .._arrays import Bools, Floats, Ints, chunks
from ._scan import Scan, finite


class SurfacePatch(NamedTuple):
    """Some elements of a scan, and the vertices of a mesh that they lie on."""

    places: Ints
    vertices: Ints
    mesh: Any
    name: str

    def smooth(self, values: Floats, fwhm: float) -> Floats:
        """Smooth an array of elements by volumes, with 0 in the other vertices."""
        if tuple(map(int, nilearn.__version__.split(".")[:2])) < (0, 14):
            raise ValueError("Smoothing on a surface needs nilearn 0.14 or later. Upgrade it.")
        whole = np.zeros((self.mesh.n_vertices, values.shape[1]), values.dtype)
        whole[self.vertices] = values
        img = smooth_img(SurfaceImage({"left": self.mesh}, {"left": whole}), fwhm)
        return img.data.parts["left"][self.vertices]

    def neighbours(self) -> Ints:
        """Return the pairs of elements that share an edge, in shape (2, pairs)."""
        place, faces = np.full(self.mesh.n_vertices, -1), np.asarray(self.mesh.faces)
        place[self.vertices] = self.places
        pairs = place[np.array([faces.ravel(), np.roll(faces, 1, axis=1).ravel()])]
        return pairs[:, (pairs >= 0).all(axis=0)]


class VolumePatch(NamedTuple):
    """Some elements of a scan, and the indices of their voxels, in shape (elements, 3)."""

    places: Ints
    voxels: Ints
    affine: Floats
    name: str

    def smooth(self, values: Floats, fwhm: float) -> Floats:
        """Smooth an array of elements by volumes, with 0 in the other voxels."""
        # The filter reflects at the edge of the box, so that lies a full width away.
        margin = int(np.ceil(fwhm / nib.affines.voxel_sizes(self.affine).min()))
        voxels = self.voxels - self.voxels.min(axis=0) + margin
        box = np.zeros((*(voxels.max(axis=0) + 1 + margin), values.shape[1]), values.dtype)
        box[tuple(voxels.T)] = values
        return smooth_img(nib.Nifti1Image(box, self.affine), fwhm).dataobj[tuple(voxels.T)]

    def neighbours(self) -> Ints:
        """Return the pairs of elements that share a face, in shape (2, pairs)."""
        return self.places[spatial.KDTree(self.voxels).query_pairs(1.1, output_type="ndarray").T]


Patch = SurfacePatch | VolumePatch


class MeshScan(Scan):
    """A scan of patches. Neither smoothing nor a cluster crosses from one to another."""

    noun = "vertices"
    #: The meshes by side, "left" and "right"; or one whose side is not stated, under "".
    meshes: dict[str, Any] | None = None

    @abstractmethod
    def _values(self) -> NDArray[Any]:
        """Return all of the series, in shape (volumes, size)."""

    @abstractmethod
    def _patches(self) -> Iterator[Patch]: ...

    def _blocks(self, fwhm: Any) -> Iterator[tuple[slice, NDArray[Any]]]:
        if fwhm is None:
            yield slice(0, self.n_volumes), self._values()
            return
        if np.ndim(fwhm):
            raise ValueError("A surface has no axes. Give smoothing_fwhm as one number.")
        patches, values = self._all_patches("Smoothing needs"), self._values()
        # Dividing by these keeps the level next to what has no values, such as the medial wall.
        weights = [patch.smooth(np.ones((len(patch.places), 1)), fwhm) for patch in patches]
        for part in chunks(self.n_volumes, self.size, 2**23):
            block = finite(values[part])
            for patch, weight in zip(patches, weights, strict=True):
                block[:, patch.places] = (patch.smooth(block[:, patch.places].T, fwhm) / weight).T
            yield part, block

    def adjacency(self, mask: Bools) -> Any:
        """Join vertices that share an edge, and voxels that share a face."""
        pairs = np.hstack([patch.neighbours() for patch in self._all_patches("Clusters need")])
        graph = sparse.csr_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (self.size, self.size))
        graph = graph[mask][:, mask]
        return graph + graph.T

    @property
    def has_mesh(self) -> bool:
        """Whether the elements have neighbours and places."""
        try:
            return bool(list(self._patches()))
        except (_NoMesh, ValueError):  # parcels
            return False

    def _all_patches(self, purpose: str) -> list[Patch]:
        try:
            return list(self._patches())
        except _NoMesh:
            raise ValueError(
                f"{purpose} a mesh, which GIFTI and CIFTI series do not carry. Pass the surface as "
                "mesh (--mesh), or leave this option out."
            ) from None

    def _mesh_of(self, side: str | None, size: int, listed: Ints | None = None) -> Any:
        """Return the mesh of one side. It has `size` vertices, or at least those listed."""
        if not self.meshes:
            raise _NoMesh
        key = next(iter(self.meshes)) if side is None and len(self.meshes) == 1 else side
        if (mesh := self.meshes.get(key or "", self.meshes.get(""))) is None:
            raise ValueError(
                f"The runs lie on {f'the {side} hemisphere' if side else 'an unnamed surface'}, "
                f"but mesh has {' and '.join(self.meshes)}. Pass the surface that they lie on."
            )
        if mesh.n_vertices != size if listed is None else mesh.n_vertices <= listed.max():
            needed = size if listed is None else f"at least {listed.max() + 1}"
            raise ValueError(
                f"The mesh has {mesh.n_vertices} vertices, but the runs' surface has {needed}. "
                "Pass a mesh in the runs' space."
            )
        return mesh


class _NoMesh(Exception):
    pass


def read_meshes(mesh: Any) -> dict[str, Any]:
    """Load one mesh, or those of a mapping or a nilearn ``PolyMesh``, by side."""
    parts = mesh.parts if isinstance(mesh, PolyMesh) else mesh
    if not isinstance(parts, Mapping):
        parts = {"": parts}
    elif not parts or not parts.keys() <= {"left", "right"}:
        raise ValueError(f'The keys of mesh are "left" and "right"; got {list(parts)}.')
    loaded = {side: load_surf_mesh(part) for side, part in parts.items()}
    return {side: InMemoryMesh(part.coordinates, part.faces) for side, part in loaded.items()}
