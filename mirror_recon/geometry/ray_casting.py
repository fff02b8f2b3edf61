"""Where rays meet a triangle mesh."""

from __future__ import annotations

from importlib.util import find_spec
from threading import Lock

import numpy as np

from mirror_recon.arrays import Array, blocks
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.mesh import Mesh

_RAYS_AT_ONCE = 1024  # without Embree, each ray is paired with every face near it


class RayCaster:
    """Casts rays in the mesh's own frame. Both sides of a face stop a ray."""

    def __init__(self, mesh: Mesh) -> None:
        if not (find_spec("trimesh") and (find_spec("embreex") or find_spec("rtree"))):
            raise BadInputError(
                f"{mesh.name}: tracing a mesh needs trimesh and a ray caster. Run `pip install trimesh embreex`, "
                "or `pip install trimesh rtree` where there is no embreex."
            )
        import trimesh

        self._solid, self._lock = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False), Lock()

    def first_faces(self, origins: Array, headings: Array) -> Array:
        """(N,) the face that each ray from (N, 3) origins along (N, 3) headings meets first, or -1."""
        faces = np.full(len(origins), -1)
        with self._lock:  # trimesh builds its search tree on first use
            for block in blocks(len(origins), _RAYS_AT_ONCE):
                faces[block] = self._solid.ray.intersects_first(origins[block], headings[block])
        return faces
