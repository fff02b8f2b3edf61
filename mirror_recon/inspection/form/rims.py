"""The edges of a mesh at which a scan can end."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array, norm, unit
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.topology import CREASE, Topology

_MOST_SAMPLES = 60_000
_NARROWER = 4
_LEAST_FOLD = np.radians(2)
"""A fillet or a chamfer begins where a face meets one `_NARROWER` times narrower, which falls away by over this."""
_SLACK = 0.3
"""A match may be this share further off than the nearest, which shortens the search."""
_MANY_SEARCHES = 1500
"""Fewer take less time than the start of a thread."""


def search_threads(points: int) -> int:
    """How many a k-d tree should use for so many points."""
    return 2 if points > _MANY_SEARCHES else 1


class Rims:
    """Points along the borders of a mesh and along its ridges, once for each face that ends there.

    Valleys are left out: a scan stops short of them, because the wall hides the floor or the display.

    Attributes:
        points: (M, 3). A ball has none.
        outwards: (M, 3) unit vectors in the face, square to the edge and away from the face.
        spacing: Metres from one point to the next.
    """

    def __init__(self, mesh: Mesh, topology: Topology, spacing: float, lever: float) -> None:
        """`spacing` is the finest wanted. A difference in direction of one radian weighs as `lever` metres."""
        areas = mesh.areas
        narrows = areas[:, None] > _NARROWER * areas[topology.neighbours]
        least = np.where(narrows & (topology.neighbours >= 0), _LEAST_FOLD, CREASE)
        sides = np.array([topology.outside] if topology.outside else [1, -1])
        # A border's fold is NaN.
        side, face, corner = np.nonzero(~(sides[:, None, None] * topology.folds < least))
        starts, ends = (mesh.vertices[mesh.faces[face, (corner + ahead) % 3]] for ahead in (1, 2))
        lengths, normals = norm(ends - starts), mesh.face_normals[face]

        self.spacing = max(spacing, float(lengths.sum()) / _MOST_SAMPLES)
        counts = np.ceil(lengths / self.spacing).astype(int)
        edge = np.repeat(np.arange(len(counts)), counts)
        shares = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
        self.points = starts[edge] + shares[:, None] * (ends - starts)[edge]
        self.outwards = unit(np.cross(ends - starts, normals))[edge]
        self._lever = lever
        self._tree = KDTree(self._keys(self.points, (normals * sides[side, None])[edge], self.outwards))

    def nearest(self, points: Array, normals: Array, outwards: Array, reach: float) -> Array:
        """(...) the match of each of (..., 3) places on an edge, or -1 if none lies within `reach` metres."""
        keys = self._keys(points, normals, outwards)
        bound, threads = np.hypot(reach, self._lever), search_threads(points.size // 3)
        distance, found = self._tree.query(keys, eps=_SLACK, distance_upper_bound=bound, workers=threads)
        return np.where(np.isfinite(distance), found, -1)

    def _keys(self, points: Array, normals: Array, outwards: Array) -> Array:
        return np.concatenate([points, self._lever * normals, self._lever * outwards], -1)
