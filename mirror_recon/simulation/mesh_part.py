"""A mirror part from a triangle mesh."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.ray_casting import RayCaster
from mirror_recon.geometry.topology import Topology

_FLAT = 1e-6
"""Radians. Normals that differ by less do so by rounding."""
_LIFT = 1e-5
"""How far above its face a reflected ray starts, as a share of its distance. The ray caster has single precision."""
_ROUNDS = 3
"""Of the search for a ray's point on a curved face. Each shrinks the error by about the face's change of slope."""
_MISFIT = 1e-6
"""Metres by which the corner normals may miss the next vertex, and still be blended across the face."""
_OVERSHOOT = 0.5
"""How far past its edges a curved face is continued, in barycentric coordinates. Grazing rays would run off it."""


class MeshPart:
    """The smooth surface through a mesh's vertices, as a `Part`. Both sides of a face reflect."""

    def __init__(self, mesh: Mesh, camera_from_part: Pose) -> None:
        self.camera_from_part = camera_from_part
        self.mesh = mesh.moved(camera_from_part)
        self._caster = RayCaster(self.mesh)
        self._corners, self._face_normals = self.mesh.corners, self.mesh.face_normals
        self._normals = Topology.of(self.mesh).corner_normals

    @property
    def waviness(self) -> float:
        """Radians by which the normals typically disagree with the surface. It grows as the triangles' area does."""
        normals, edges = self._normals, unit(np.roll(self._corners, 1, 1) - self._corners)
        slant = np.abs(dot(normals + np.roll(normals, 1, 1), edges)).mean(1) / 2
        curved = norm(normals - np.roll(normals, 1, 1)).max(1) > _FLAT
        return float(np.median(slant[curved])) if curved.any() else 0.0

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        depths, normals = np.full(len(rays), np.nan), np.full(rays.shape, np.nan)
        faces = self._caster.first_faces(np.zeros_like(rays), rays)
        index = np.flatnonzero(faces >= 0)
        with np.errstate(all="ignore"):
            depth, normal = self._on_curved_faces(rays[index], faces[index])
            front = dot(normal, rays[index]) < 0
        depths[index[front]], normals[index[front]] = depth[front], normal[front]
        return depths, normals

    def shadows(self, points: Array, normals: Array) -> Array:
        """(N,) whether the ray reflected at each of (N, 3) points, with these normals, meets the part again."""
        faces = self._caster.first_faces(np.zeros_like(points), points)
        flat = self._face_normals[faces] * np.sign(dot(self._face_normals[faces], normals))[:, None]
        # Start just above the flat face, since the curved surface may lie under it.
        lift = np.maximum(dot(self._corners[faces, 0] - points, flat), 0) + _LIFT * norm(points)
        heading = unit(points - 2 * dot(points, normals)[:, None] * normals)
        return self._caster.first_faces(points + lift[:, None] * flat, heading) >= 0

    def _on_curved_faces(self, rays: Array, faces: Array) -> tuple[Array, Array]:
        """Depths and normals on faces that bulge as their corners' normals ask, so that the two belong together."""
        corners, flat, normals = self._corners[faces], self._face_normals[faces], self._normals[faces]
        flat = flat * -np.sign(dot(flat, rays))[:, None]
        normals = normals * np.sign(dot(normals, flat[:, None]))[..., None]
        # A corner's weight grows along these, from zero on the opposite edge.
        ahead, behind = np.roll(corners, -1, 1), np.roll(corners, 1, 1)
        gradients = np.cross(flat[:, None], behind - ahead)
        gradients /= dot(gradients, corners - ahead)[..., None]
        bulge = np.zeros(len(rays))
        for _ in range(_ROUNDS):
            depth = (dot(corners[:, 0], flat) + bulge) / dot(rays, flat)
            foot = (rays * depth[:, None] - bulge[:, None] * flat)[:, None]
            weights = dot(gradients, foot - ahead).clip(-_OVERSHOOT, 1 + _OVERSHOOT)
            # Half way to the corners' tangent planes, which is exact for a quadric.
            bulge = (weights * dot(corners - foot, normals)).sum(1) / 2
        # Where no smooth surface has these corner normals, as at a shallow chamfer, the face has its own slopes.
        rises = dot(normals + np.roll(normals, 1, 1), behind - corners) / 2
        slope = (dot(corners - foot, normals)[..., None] * gradients - weights[..., None] * normals).sum(1) / 2
        own = flat - slope + dot(slope, flat)[:, None] * flat
        smooth = np.abs(rises).max(1, keepdims=True) < _MISFIT
        return depth, unit(np.where(smooth, (weights[..., None] * normals).sum(1), own))
