"""A nominal mesh, prepared so that the face under any point is found quickly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.ray_casting import RayCaster
from mirror_recon.geometry.topology import Topology
from mirror_recon.inspection.form.rims import Rims, search_threads
from mirror_recon.kernels.library import Kernel

_SAMPLES = 80_000
"""Enough that the walk from a sample to a point's face is short, and few enough to stay in the CPU's cache."""
_LEVER = 4
"""In a search for the nearest sample, a difference in direction of one radian weighs as so many spacings."""
_RUN = 4
"""Neighbours in a row of the scan that share one search."""
_LONGEST_WALK = 100
"""Faces. Only a walk that goes round in circles is longer."""
_SECOND_CHANCES = (2, 3, 5, 8, 13)
"""The ranks of the nearby samples to start again from, when a walk ends at a border."""
_NEAR = 3
"""In spacings. Beyond this from the end of its walk, a point is not near the mesh, and no other sample would help."""
_SETTLED = 0.01
"""In spacings. A point this close to a face lies on it."""
_OFF = 0.1
"""In spacings. A point so far from its face may belong to a ledge that lies between the samples."""
_SAME_SURFACE = np.cos(np.radians(10))
"""A walk that ends on a face turned further than this from the point's normal may have strayed over a fillet."""
_FACING = np.cos(np.radians(45))
"""A face turned further is a wall, and is taken only if no other is near."""
_ON_EDGE = 0.01
"""A walk that ends with a barycentric coordinate further below zero has not reached its point."""

_EVEN_STEPS = 1 / 1.2207440846057595 ** np.arange(1, 4)
"""Multiples of these, modulo 1, fill the unit cube evenly however few are taken."""

_walk_faces = Kernel("walk_faces")


class Samples:
    """Points spread evenly over a surface. A sheet has them on both of its sides.

    Attributes:
        points: (M, 3).
        normals: (M, 3) unit vectors out of the material.
        faces: (M,) the face that each lies on.
        area: Square metres that they cover.
        spacing: Metres from one to the next.
    """

    def __init__(self, points: Array, normals: Array, faces: Array, area: float) -> None:
        self.points, self.normals, self.faces, self.area = points, normals, faces, area
        self.spacing = float(np.sqrt(area / len(points)))
        self._tree = KDTree(self._keys(points, normals), balanced_tree=False)

    def thinned(self, spacing: float, fewest: int, most: int) -> Samples:
        """Those that lie about `spacing` apart, within limits on their number."""
        first = slice(int(np.clip(self.area / spacing**2, fewest, most)))
        return Samples(self.points[first], self.normals[first], self.faces[first], self.area)

    def nearest(self, points: Array, normals: Array, rank: int = 1) -> Array:
        """(N,) the sample near each of (N, 3) points that faces the same way, so never the back of a thin wall."""
        keys = self._keys(points, normals)
        return self._tree.query(keys, k=[rank], eps=1.0, workers=search_threads(len(keys)))[1][:, 0]

    def _keys(self, points: Array, normals: Array) -> Array:
        return np.hstack([points, _LEVER * self.spacing * normals])


@dataclass(frozen=True, eq=False)
class Footing:
    """Where N points stand over a mesh.

    Attributes:
        faces: (N,) the face under each.
        weights: (N, 3) barycentric coordinates of the foot in that face.
        heights: (N,) metres above the face, along its normal.
        overhang: (N,) metres by which the foot lies beyond the surface's border, else 0.
    """

    faces: Array
    weights: Array
    heights: Array
    overhang: Array

    def select(self, index: Array) -> Footing:
        """The points that `index` picks."""
        return Footing(*(values[index] for values in vars(self).values()))


class Nominal:
    """The shape that parts should have. Prepare it once: it does not change with use.

    Attributes:
        mesh: As given.
        size: Its largest extent in metres.
        samples: Points on it, any first few of which are spread evenly too.
        rims: Its edges.
        origins: (F, 3) the first corner of each face.
        normals: (F, 3) of the faces.
        neighbours: (F, 3) the face across each edge, -1 at a border or a sharp edge.
        closed: Whether it is a solid.
        gradients: (F, 3, 3) for each face and corner, the gradient of that corner's barycentric coordinate.
        bulges: (F, 3) the curved surface that the mesh suggests. It stands above a face by the sum over k of
            bulges[k] times the barycentric coordinates of the two other corners.
    """

    def __init__(self, mesh: Mesh) -> None:
        corners, edges, areas, topology = mesh.corners, mesh.edges, mesh.areas, Topology.of(mesh)
        self.mesh, self.normals = mesh, mesh.face_normals
        self.gradients = np.cross(self.normals[:, None], edges) / (2 * areas[:, None, None])
        self.bulges = dot(np.roll(topology.corner_normals, -2, 1) - np.roll(topology.corner_normals, -1, 1), edges) / 2
        self.samples = _spread_samples(corners, self.normals, areas, topology.outside)
        self.rims = Rims(mesh, topology, self.samples.spacing / 2, _LEVER * self.samples.spacing)
        self.size = extent(self.samples.points)
        self.neighbours, self.closed = np.ascontiguousarray(topology.neighbours, np.int64), bool(topology.outside)
        self.origins, self._outside = corners[:, 0].copy(), topology.outside
        # The kernels would otherwise copy them at every call.
        self.normals, self.gradients, self.bulges, self.origins = (
            np.ascontiguousarray(each, float) for each in (self.normals, self.gradients, self.bulges, self.origins)
        )

    @cached_property
    def caster(self) -> RayCaster:
        """Casts rays in the mesh's frame."""
        return RayCaster(self.mesh)

    def footing(self, points: Array, normals: Array) -> Footing:
        """For (N, 3) points with unit normals, in the mesh's frame."""
        best = self._walk(points, self.samples.faces[self._first_samples(points, normals)])
        spacing = self.samples.spacing

        def try_faces(index: Array, faces: Array) -> None:
            other, old = self._walk(points[index], faces), best.select(index)
            closer = self._distances(other, normals[index]) < self._distances(old, normals[index])
            for name, values in vars(best).items():
                values[index[closer]] = getattr(other, name)[closer]

        # A narrow face may hold no sample, but a ray along the normal finds it.
        astray = (self._facing(best.faces, normals) < _SAME_SURFACE) | (np.abs(best.heights) > _OFF * spacing)
        doubtful = np.flatnonzero(astray | (best.overhang > 0) | (reduce(np.fmin, best.weights.T) < -_ON_EDGE))
        below = self.caster.first_faces(points[doubtful] + spacing * normals[doubtful], -normals[doubtful])
        try_faces(doubtful[below >= 0], below[below >= 0])
        # The ray misses the face of a point that lies just beyond its edge.
        for rank in _SECOND_CHANCES:
            distances = self._distances(best.select(doubtful), normals[doubtful])
            doubtful = doubtful[(distances > _SETTLED * spacing) & (distances < (_NEAR + _LEVER) * spacing)]
            if not len(doubtful):
                break
            try_faces(doubtful, self.samples.faces[self.samples.nearest(points[doubtful], normals[doubtful], rank)])
        return best

    def outwards(self, footing: Footing) -> Array:
        """(N, 3) unit vectors along which the overhang grows."""
        gradients = self.gradients[footing.faces]
        lengths = norm(gradients)
        rows, edge = np.arange(len(lengths)), np.argmin(footing.weights / lengths, 1)
        return -gradients[rows, edge] / lengths[rows, edge, None]

    def _facing(self, faces: Array, normals: Array) -> Array:
        """(N,) cosines between (N, 3) normals and those of the faces. A sheet faces both ways."""
        cosines = dot(self.normals.take(faces, 0), normals)
        return self._outside * cosines if self._outside else np.abs(cosines)

    def _distances(self, footing: Footing, normals: Array) -> Array:
        """(N,) metres from each point to its face, and more if the face looks another way."""
        beside = np.maximum(-footing.weights / norm(self.gradients[footing.faces]), 0).max(1)
        turned_away = self._facing(footing.faces, normals) < _FACING
        return np.hypot(footing.heights, beside) + turned_away * _LEVER * self.samples.spacing

    def _first_samples(self, points: Array, normals: Array) -> Array:
        """(N,) a sample near each point. In a dense scan, a run of points can share one search."""

        def of_leader(values: Array) -> Array:
            return values.repeat(_RUN, 0)[: len(points)]

        samples = self.samples
        found = of_leader(samples.nearest(points[::_RUN], normals[::_RUN]))
        turn = norm(normals - of_leader(normals[::_RUN]))
        apart = norm(points - of_leader(points[::_RUN])) + _LEVER * samples.spacing * turn
        alone = apart > samples.spacing
        found[alone] = samples.nearest(points[alone], normals[alone])
        return found

    def _walk(self, points: Array, faces: Array) -> Footing:
        """Step from face to face towards each point, until it lies over the face or a border is in the way."""
        count = len(points)
        footing = Footing(faces.astype(np.int64), np.empty((count, 3)), np.empty(count), np.empty(count))
        mesh = self.origins, self.normals, self.gradients, self.neighbours
        _walk_faces(points, count, *mesh, _LONGEST_WALK, *vars(footing).values())
        return footing


def extent(points: Array) -> float:
    """The largest distance between two of (N, 3) points, to within a few per cent."""
    end = points[np.argmax(norm(points - points.mean(0)))]
    return float(norm(points - end).max())


def _spread_samples(corners: Array, normals: Array, areas: Array, outside: int) -> Samples:
    sides = np.array([outside] if outside else [1, -1])
    share, *within = (np.arange(1, _SAMPLES // len(sides) + 1) * _EVEN_STEPS[:, None]) % 1
    faces = np.minimum(np.searchsorted(np.cumsum(areas), share * areas.sum()), len(areas) - 1)
    reach = np.sqrt(within[0])
    weights = np.stack([1 - reach, reach * within[1], reach * (1 - within[1])], -1)
    points = np.einsum("nk,nkj->nj", weights, corners[faces])
    return Samples(
        np.repeat(points, len(sides), 0),
        (normals[faces, None] * sides[:, None]).reshape(-1, 3),
        np.repeat(faces, len(sides)),
        float(areas.sum()) * len(sides),
    )
