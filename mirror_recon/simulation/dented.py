"""A mesh part with dents and bumps that are finer than its triangles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mirror_recon.arrays import Array, dot, unit
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.mesh_part import MeshPart


class Dent(NamedTuple):
    """A bell at the surface point nearest to (3,) `place` in the mesh's frame, in metres. `diameter` is four sigmas,
    and a negative `depth` makes a bump."""

    place: Array
    diameter: float
    depth: float


class DentedPart(MeshPart):
    """The dents must be shallow, since a ray is taken to meet one where it met the sound surface."""

    def __init__(self, mesh: Mesh, camera_from_part: Pose, dents: Sequence[Dent]) -> None:
        from trimesh.triangles import closest_point

        super().__init__(mesh, camera_from_part)
        self._dents = []
        for dent in dents:
            place = np.broadcast_to(camera_from_part.apply(np.asarray(dent.place, float)), (len(mesh.faces), 3))
            # In millimetres, as trimesh takes products of lengths under a fixed size for zero.
            feet = closest_point(1e3 * self.mesh.corners, 1e3 * place) / 1e3
            self._dents.append(dent._replace(place=feet[np.argmin(dot(feet - place, feet - place))]))

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        depths, normals = super().hit(rays)
        heights, gradients = np.zeros(len(rays)), np.zeros(rays.shape)
        for place, diameter, depth in self._dents:
            offsets = rays * depths[:, None] - place
            bell = -depth * np.exp(-8 * dot(offsets, offsets) / diameter**2)
            heights += bell
            gradients -= 16 / diameter**2 * bell[:, None] * offsets
        return depths + heights / dot(rays, normals), unit(normals - gradients)
