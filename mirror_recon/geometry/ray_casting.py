"""Where rays meet a triangle mesh."""

from __future__ import annotations

from importlib.util import find_spec
from threading import Lock

import numpy as np

from mirror_recon.arrays import Array, blocks
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.mesh import Mesh

_RAYS_WITHOUT_EMBREE = 1024
"""At once. Trimesh's own caster pairs each ray with every face near it, which takes much memory."""
_RAYS_WITH_EMBREE = 1 << 16


class RayCaster:
    """Casts rays in the mesh's own frame. Both sides of a face stop a ray."""

    def __init__(self, mesh: Mesh) -> None:
        if not (find_spec("trimesh") and (find_spec("embreex") or find_spec("rtree"))):
            raise BadInputError(
                f"{mesh.name}: tracing a mesh needs trimesh and a ray caster. Run `pip install trimesh embreex`, "
                "or `pip install trimesh rtree` where there is no embreex."
            )
        import trimesh

        # Embree has single precision, which a mesh far from its frame's origin would waste.
        self._centre = mesh.vertices.mean(0)
        self._solid, self._lock = trimesh.Trimesh(mesh.vertices - self._centre, mesh.faces, process=False), Lock()
        self._at_once = _RAYS_WITH_EMBREE if find_spec("embreex") else _RAYS_WITHOUT_EMBREE

    def first_faces(self, origins: Array, headings: Array) -> Array:
        """(N,) the face that each ray from (N, 3) origins along (N, 3) headings meets first, or -1."""
        faces = np.full(len(origins), -1)
        with self._lock:  # trimesh builds its search tree on first use
            for block in blocks(len(origins), self._at_once):
                faces[block] = self._solid.ray.intersects_first(origins[block] - self._centre, headings[block])
        return faces
