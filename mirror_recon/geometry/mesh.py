"""A triangle mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, norm, unit
from mirror_recon.geometry.pose import Pose

UNITS = {"mm": 1e-3, "m": 1.0, "in": 0.0254}
"""Metres per unit, for the units that a mesh file may be in."""


@dataclass(frozen=True, eq=False)
class Mesh:
    """(V, 3) vertices in metres and (F, 3) indices into them. No face has zero area.

    `name` and `unit` are those of the file that the mesh was read from, for messages. `unit` is empty where it
    cannot be mistaken, because the file states it. `sha256` is the file's, for records. `normals` are (F, 3, 3) those
    of the exact surface at each corner, to either side, if the file gives that surface.
    """

    vertices: Array
    faces: Array
    name: str = ""
    unit: str = "m"
    sha256: str = ""
    normals: Array | None = None

    def moved(self, pose: Pose) -> Mesh:
        """In another frame."""
        normals = None if self.normals is None else self.normals @ pose.rotation.T
        return replace(self, vertices=pose.apply(self.vertices), normals=normals)

    @property
    def corners(self) -> Array:
        """(F, 3, 3) the vertices of each face."""
        return self.vertices[self.faces]

    @property
    def edges(self) -> Array:
        """(F, 3, 3) for each corner, the vector along the opposite edge, in the direction of the winding."""
        corners = self.corners
        return np.roll(corners, -2, 1) - np.roll(corners, -1, 1)

    @property
    def face_normals(self) -> Array:
        """(F, 3) unit normals, on the side from which the corners run anticlockwise."""
        return unit(self._area_vectors())

    @property
    def areas(self) -> Array:
        """(F,) square metres."""
        return norm(self._area_vectors())

    def _area_vectors(self) -> Array:
        first, second, third = self.corners.transpose(1, 0, 2)
        return np.cross(second - first, third - first) / 2


def height_field_mesh(height: Callable[[Array, Array], Array], size: tuple[float, float], step: float) -> Mesh:
    """z = height(x, y) over a rectangle centred on the origin, with vertices about `step` apart. Faces look up."""
    x, y = np.meshgrid(*(np.linspace(-side / 2, side / 2, max(round(side / step), 1) + 1) for side in size))
    index = np.arange(x.size).reshape(x.shape)
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]
    faces = np.stack([a, b, c, a, c, d], -1).reshape(-1, 3)
    return Mesh(np.stack([x, y, height(x, y)], -1).reshape(-1, 3), faces)
