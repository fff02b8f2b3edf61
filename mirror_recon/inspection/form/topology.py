"""How the faces of a mesh join up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mirror_recon.arrays import Array, dot, unit
from mirror_recon.geometry.mesh import Mesh

_CREASE = np.radians(30)
"""Faces that meet at a sharper angle belong to different surfaces."""


@dataclass(frozen=True, eq=False)
class Topology:
    """Edge k of a face lies opposite its corner k.

    Attributes:
        neighbours: (F, 3) the face across each edge, -1 at a border or a crease.
        corner_normals: (F, 3, 3) unit normals of the smooth surface at each corner, on the side of the face's normal.
        outside: For a closed solid, 1 if the faces' normals point out of it and -1 if into it. 0 for a sheet.
    """

    neighbours: Array
    corner_normals: Array
    outside: int

    @classmethod
    def of(cls, mesh: Mesh) -> Topology:
        """The faces need not be wound alike."""
        normals, areas = mesh.face_normals, mesh.areas
        starts = np.roll(mesh.faces, -1, 1).ravel()
        one, other = _shared_edges(starts, np.roll(mesh.faces, -2, 1).ravel())
        alike = starts[one] != starts[other]
        closed = 2 * alike.sum() == mesh.faces.size
        volume = areas @ dot(normals, mesh.vertices[mesh.faces[:, 0]] - mesh.vertices[0])

        smooth = np.where(alike, 1, -1) * dot(normals[one // 3], normals[other // 3]) > np.cos(_CREASE)
        one, other, alike = one[smooth], other[smooth], alike[smooth]
        neighbours = np.full(mesh.faces.size, -1, np.int32)
        neighbours[one], neighbours[other] = other // 3, one // 3
        fans = _fans(one, other, alike, mesh.faces.size)
        return cls(neighbours.reshape(-1, 3), _fan_normals(fans, normals, areas), int(np.sign(volume)) * int(closed))


def _shared_edges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Pairs of edges, numbered 3 face + k, that join the same two vertices."""
    keys = np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends)
    order = np.argsort(keys)
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[same], order[same + 1]


def _fans(one: Array, other: Array, alike: Array, corner_count: int) -> Array:
    """(3 F,) a label for each corner. Corners share it if they meet at a vertex with no crease between them."""

    def corner(edges: Array, ahead: Array | int) -> Array:
        return edges - edges % 3 + (edges + ahead) % 3

    rows = np.concatenate([corner(one, 1), corner(one, 2)])
    columns = np.concatenate([corner(other, 1 + alike), corner(other, 2 - alike)])
    links = coo_matrix((np.ones(len(rows), bool), (rows, columns)), (corner_count, corner_count))
    return connected_components(links, directed=False)[1]


def _fan_normals(fans: Array, normals: Array, areas: Array) -> Array:
    """Weighted by area, so that a large flat face is not bent by the small faces of a fillet beside it."""
    normals = np.repeat(normals, 3, 0)
    leader = np.empty(fans.max() + 1, int)
    leader[fans] = np.arange(len(fans))
    sides = np.where(dot(normals, normals[leader[fans]]) < 0, -1, 1)
    sums = np.stack([np.bincount(fans, part * sides * np.repeat(areas, 3)) for part in normals.T], -1)
    return (unit(sums)[fans] * sides[:, None]).reshape(-1, 3, 3)
