"""How the faces of a mesh join up, and the normals of the smooth surface that they stand for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.geometry.mesh import Mesh

CREASE = np.radians(30)
"""Faces that meet at a sharper angle belong to different surfaces."""

_STRAIGHT = 5.0
"""An edge is straight if it would bow this many times as far as the chord error around its end. CAD programs bound
that error, so they make an edge long only where the surface is straight. An even mesh stays under 3."""
_ROUNDING = 1e-9
"""A bow below this share of its edge is none."""
_COPLANAR = 2e-8
"""Of the largest coordinate: the sagitta that single precision leaves between the triangles of one plane."""
_FLAT = 4.0
"""A plane so many times wider than all others at a vertex is a flat of the design. Facets of one curve differ less."""


@dataclass(frozen=True, eq=False)
class Topology:
    """Edge k of a face lies opposite its corner k.

    Attributes:
        neighbours: (F, 3) the face across each edge, -1 at a border or a crease.
        folds: (F, 3) radians by which the surface falls away behind the face's normal across each edge: positive at a
            ridge and negative in a valley. NaN at a border.
        corner_normals: (F, 3, 3) unit normals of the smooth surface at each corner, on the side of the face's normal.
        outside: For a closed solid, 1 if the faces' normals point out of it and -1 if into it. 0 for a sheet.
    """

    neighbours: Array
    folds: Array
    corner_normals: Array
    outside: int

    @classmethod
    def of(cls, mesh: Mesh) -> Topology:
        """The faces need not be wound alike."""
        normals, areas, edges = mesh.face_normals, mesh.areas, mesh.edges.reshape(-1, 3)
        starts = np.roll(mesh.faces, -1, 1).ravel()
        one, other = _shared_edges(starts, np.roll(mesh.faces, -2, 1).ravel())
        alike = starts[one] != starts[other]
        closed = 2 * alike.sum() == mesh.faces.size
        volume = areas @ dot(normals, mesh.vertices[mesh.faces[:, 0]] - mesh.vertices[0])

        sign = np.where(alike, 1, -1)
        here, there = normals[one // 3], normals[other // 3] * sign[:, None]
        angles = np.arctan2(dot(np.cross(here, there), unit(edges[one])), dot(here, there))
        folds = np.full(mesh.faces.size, np.nan, np.float32)
        folds[one], folds[other] = angles, angles * sign

        one, other, alike, angles = (values[np.abs(angles) < CREASE] for values in (one, other, alike, angles))
        neighbours = np.full(mesh.faces.size, -1, np.int32)
        neighbours[one], neighbours[other] = other // 3, one // 3
        fans = _fans(one, other, alike, mesh.faces.size)
        # The sagitta of an arc that spans the narrower face and turns by the fold.
        sagittas = np.abs(angles) * np.minimum(areas[one // 3], areas[other // 3]) / (4 * norm(edges[one]))
        chord_errors = np.zeros(fans.max() + 1)
        for end in (1, 2):
            np.maximum.at(chord_errors, fans[_corner(one, end)], sagittas)
        corner_normals = _with_flats(mesh, _corner_normals(mesh, fans, chord_errors), fans, one, other, sagittas)
        if mesh.normals is not None:  # at a singular point, such as a cone's tip, the surface has none to give
            cosines = dot(mesh.normals, normals[:, None])[..., None]
            corner_normals = np.where(np.abs(cosines) > np.cos(CREASE), mesh.normals * np.sign(cosines), corner_normals)
        return cls(neighbours.reshape(-1, 3), folds.reshape(-1, 3), corner_normals, int(np.sign(volume)) * int(closed))


def _shared_edges(starts: Array, ends: Array) -> tuple[Array, Array]:
    """Pairs of edges, numbered 3 face + k, that join the same two vertices."""
    keys = np.minimum(starts, ends).astype(np.int64) << 32 | np.maximum(starts, ends)
    order = np.argsort(keys)
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[same], order[same + 1]


def _corner(edges: Array, ahead: Array | int) -> Array:
    """The corners, numbered as the edges are, that come so many places after the ones opposite them."""
    return edges - edges % 3 + (edges + ahead) % 3


def _fans(one: Array, other: Array, alike: Array, corner_count: int) -> Array:
    """(3 F,) a label for each corner. Corners share it if they meet at a vertex with no crease between them."""
    rows = np.concatenate([_corner(one, 1), _corner(one, 2)])
    columns = np.concatenate([_corner(other, 1 + alike), _corner(other, 2 - alike)])
    links = coo_matrix((np.ones(len(rows), bool), (rows, columns)), (corner_count, corner_count))
    return connected_components(links, directed=False)[1]


def _corner_normals(mesh: Mesh, fans: Array, chord_errors: Array) -> Array:
    """(F, 3, 3) by Max's weights, which are exact on a sphere, then turned square to the straight edges.

    Those weights favour small faces. Alone, they would let a fillet bend the large flat or cylinder beside it.
    """
    edges = mesh.edges
    ahead, behind = np.roll(edges, -2, 1).reshape(-1, 3), -np.roll(edges, -1, 1).reshape(-1, 3)
    shares = np.cross(ahead, behind) / (dot(ahead, ahead) * dot(behind, behind))[:, None]
    leader = np.empty(len(chord_errors), int)
    leader[fans] = np.arange(len(fans))  # Any one face of a fan fixes its side, whatever the file's winding.
    sides = np.where(dot(shares, shares[leader[fans]]) < 0, -1, 1)
    normals = unit(np.stack([np.bincount(fans, part * sides) for part in shares.T], -1))

    fan, spokes, fixed = np.tile(fans, 2), np.concatenate([ahead, behind]), np.zeros_like(normals)
    for _ in range(2):  # One straight edge is a cylinder's. Two fix a plane.
        # An arc that leaves its chord e square to the normal n has the sagitta |n . e| / 4.
        bows = np.abs(dot(normals[fan], spokes)) / 4
        straight = np.flatnonzero(bows > _STRAIGHT * chord_errors[fan] + _ROUNDING * norm(spokes))
        # The shortest of them, because the diagonals of a cylinder's strips are long too, and do bow a little.
        straight = straight[np.argsort(norm(spokes[straight]))]
        bent, first = np.unique(fan[straight], return_index=True)
        along = spokes[straight[first]]
        with np.errstate(invalid="ignore"):  # an edge along the normal, or along the fixed one, turns nothing
            along = unit(along - dot(along, fixed[bent])[:, None] * fixed[bent])
            turned = unit(normals[bent] - dot(normals[bent], along)[:, None] * along)
        # Only towards the edge's own face. Two chords of a circle span a plane too, but not that of the cone on it.
        corner = straight[first] % len(fans)
        closer = dot(turned - normals[bent], shares[corner]) * sides[corner] > 0
        fixed[bent[closer]], normals[bent[closer]] = along[closer], turned[closer]
    return (normals[fans] * sides[:, None]).reshape(-1, 3, 3)


def _with_flats(mesh: Mesh, normals: Array, fans: Array, one: Array, other: Array, sagittas: Array) -> Array:
    """(F, 3, 3) corner `normals`, with a flat's own wherever one meets a fillet or a shallow chamfer.

    `one` and `other` are the pairs of edges that are no crease.
    """
    level, count = sagittas < _COPLANAR * np.abs(mesh.vertices).max(), len(mesh.faces)
    one, other = one[level], other[level]
    links = coo_matrix((np.ones(len(one), bool), (one // 3, other // 3)), (count, count))
    plane = connected_components(links, directed=False)[1]
    borders = norm(mesh.edges).ravel()
    borders[one] = borders[other] = 0
    with np.errstate(divide="ignore"):
        widths = (np.bincount(plane, mesh.areas) / np.bincount(plane.repeat(3), borders))[plane].repeat(3)
    by_width, widest = np.argsort(widths), np.empty(fans.max() + 1, int)
    widest[fans[by_width]] = by_width  # the last one written stays
    flat = widest[fans] // 3
    elsewhere = plane.repeat(3) != plane[flat]
    rivals = np.bincount(fans, elsewhere & (_FLAT * widths > widths[widest[fans]]))
    own = mesh.face_normals[flat].reshape(-1, 3, 3)
    chosen = ((rivals == 0) & (np.bincount(fans, elsewhere) > 0))[fans].reshape(-1, 3, 1)
    return np.where(chosen, own * np.sign(dot(own, normals))[..., None], normals)
