"""A mesh part with dents and bumps that are finer than its triangles."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mirror_recon.arrays import Array, dot, unit
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.parts import Part

_DEEPEST = 0.05  # of the diameter, at which the flanks turn by 7 degrees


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


def dented(part: Part, dents_mm: Sequence[Sequence[float]]) -> DentedPart:
    """A mesh part with the dents of `--dent`: x, y, z, diameter and depth in millimetres."""
    if not isinstance(part, MeshPart):
        raise BadInputError("--dent needs a mesh. Name a file, or choose the built-in part `dented`.")
    dents = [Dent(row[:3], row[3], row[4]) for row in np.array(dents_mm) / 1e3]
    if not np.isfinite(dents_mm).all() or not all(abs(dent.depth) < _DEEPEST * dent.diameter for dent in dents):
        raise BadInputError(f"--dent is X Y Z DIAMETER DEPTH in mm. Give a depth under {_DEEPEST:g} of the diameter.")
    return DentedPart(part.mesh.moved(part.camera_from_part.inverse()), part.camera_from_part, dents)
