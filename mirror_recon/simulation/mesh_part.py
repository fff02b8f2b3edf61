"""A mirror part from a triangle mesh."""

from __future__ import annotations

from importlib.util import find_spec
from threading import Lock

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mirror_recon.arrays import Array, blocks, dot, norm, unit
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose

CREASE = np.radians(30)
"""Faces that meet at a larger angle form a sharp edge. All others belong to one smooth surface."""


class MeshPart:
    """The smooth surface through a mesh's vertices, as a `Part`. Both sides of a face reflect."""

    def __init__(self, mesh: Mesh, camera_from_part: Pose) -> None:
        if not (find_spec("trimesh") and (find_spec("embreex") or find_spec("rtree"))):
            raise BadInputError(
                f"{mesh.name}: tracing a mesh needs trimesh and a ray caster. Run `pip install trimesh embreex`, "
                "or `pip install trimesh rtree` where there is no embreex."
            )
        import trimesh

        self.camera_from_part = camera_from_part
        self.mesh = Mesh(camera_from_part.apply(mesh.vertices), mesh.faces, mesh.name)
        self._solid, self._lock = trimesh.Trimesh(self.mesh.vertices, mesh.faces, process=False), Lock()
        self._corners, self._face_normals = self.mesh.corners, self.mesh.face_normals
        self._normals = _corner_normals(self.mesh, self._solid.face_adjacency, self._solid.face_adjacency_edges)

    @property
    def waviness(self) -> float:
        """Radians by which the normals typically disagree with the surface. It grows as the triangles' area does."""
        normals = self._normals * np.sign(dot(self._normals, self._face_normals[:, None]))[..., None]
        edges = unit(np.roll(self._corners, 1, 1) - self._corners)
        slant = np.abs(dot(normals + np.roll(normals, 1, 1), edges)).mean(1) / 2
        curved = norm(normals - np.roll(normals, 1, 1)).max(1) > 1e-6
        return float(np.median(slant[curved])) if curved.any() else 0.0

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        depths, normals = np.full(len(rays), np.nan), np.full(rays.shape, np.nan)
        faces = self._first_faces(np.zeros_like(rays), rays)
        index = np.flatnonzero(faces >= 0)
        with np.errstate(all="ignore"):
            depth, normal = self._on_curved_faces(rays[index], faces[index])
            front = dot(normal, rays[index]) < 0
        depths[index[front]], normals[index[front]] = depth[front], normal[front]
        return depths, normals

    def shadows(self, points: Array, normals: Array) -> Array:
        """(N,) whether the ray reflected at each of (N, 3) points, with these normals, meets the part again."""
        faces = self._first_faces(np.zeros_like(points), points)
        flat = self._face_normals[faces] * np.sign(dot(self._face_normals[faces], normals))[:, None]
        # Start just above the flat face, since the curved surface may lie under it.
        lift = np.maximum(dot(self._corners[faces, 0] - points, flat), 0) + 1e-5 * norm(points)
        heading = unit(points - 2 * dot(points, normals)[:, None] * normals)
        return self._first_faces(points + lift[:, None] * flat, heading) >= 0

    def _first_faces(self, origins: Array, headings: Array) -> Array:
        """(N,) the face that each ray meets first, or -1."""
        faces = np.full(len(origins), -1)
        with self._lock:  # trimesh builds its search tree on first use
            for block in blocks(len(origins), 1024):
                faces[block] = self._solid.ray.intersects_first(origins[block], headings[block])
        return faces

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
        for _ in range(3):
            depth = (dot(corners[:, 0], flat) + bulge) / dot(rays, flat)
            foot = (rays * depth[:, None] - bulge[:, None] * flat)[:, None]
            weights = dot(gradients, foot - ahead).clip(-0.5, 1.5)
            # Half way to the corners' tangent planes, which is exact for a quadric.
            bulge = (weights * dot(corners - foot, normals)).sum(1) / 2
        return depth, unit((weights[..., None] * normals).sum(1))


def _corner_normals(mesh: Mesh, neighbours: Array, shared_edges: Array) -> Array:
    """(F, 3, 3) unit normals of either sign, from (E, 2) pairs of adjacent faces and the (E, 2) vertices they share."""
    normals, count = mesh.face_normals, mesh.faces.size
    smooth = np.abs(dot(normals[neighbours[:, 0]], normals[neighbours[:, 1]])) > np.cos(CREASE)
    pairs, vertices = np.tile(neighbours[smooth], (2, 1)), shared_edges[smooth].T.ravel()
    joined = 3 * pairs + (mesh.faces[pairs] == vertices[:, None, None]).argmax(2)
    fans, fan = connected_components(coo_matrix((np.ones(len(joined)), joined.T), (count, count)), directed=False)
    # Max's weights, which are exact on a sphere however uneven the triangles are.
    corners = mesh.corners
    ahead, behind = (np.roll(corners, shift, 1) - corners for shift in (-1, 1))
    shares = (np.cross(ahead, behind) / (dot(ahead, ahead) * dot(behind, behind))[..., None]).reshape(-1, 3)
    side, total = np.empty((fans, 3)), np.zeros((fans, 3))
    side[fan] = shares  # Any one face of a fan fixes its side, whatever the file's winding.
    np.add.at(total, fan, shares * np.sign(dot(shares, side[fan]))[:, None])
    return unit(total)[fan].reshape(-1, 3, 3)
