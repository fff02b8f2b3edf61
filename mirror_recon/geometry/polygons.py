"""Cut polygons into triangles."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot


def triangulated(vertices: Array, sizes: Array, indices: Array) -> Array:
    """(F, 3) triangles that cover P polygons and are wound like them.

    The polygons have (P,) `sizes`, and `indices` lists their corners among the (V, 3) vertices, one polygon after the
    other. They may be concave, and nearly flat is enough.
    """
    starts, triangles = np.cumsum(sizes) - sizes, [np.empty((0, 3), indices.dtype)]
    for size in np.unique(sizes):
        loops = indices[starts[sizes == size, None] + np.arange(size)]
        if size > 3:
            spokes = vertices[loops] - vertices[loops[:, :1]]
            areas = np.cross(spokes[:, 1:-1], spokes[:, 2:])
            normals = areas.sum(1)
            # A fan from the first corner is right unless one of its triangles is turned over.
            folded = (dot(areas, normals[:, None]) < 0).any(1)
            triangles += [loops[one][_clipped_ears(spokes[one], normals[one])] for one in np.flatnonzero(folded)]
            loops = loops[~folded]
        triangles.append(loops[:, [(0, k, k + 1) for k in range(1, size - 1)]].reshape(-1, 3))
    return np.concatenate(triangles)


def _clipped_ears(corners: Array, normal: Array) -> Array:
    """(N - 2, 3) indices into the (N, 3) corners of a polygon that runs anticlockwise about `normal`."""
    ring, ears, tip, refused = list(range(len(corners))), [], 0, 0
    while len(ring) > 2:
        ear = [ring[(tip + step) % len(ring)] for step in (-1, 0, 1)]
        # Only a polygon that crosses itself has no ear, and then no cut is right.
        if refused > len(ring) or _is_ear(corners[ear], corners[ring], normal):
            ears.append(ear)
            ring.remove(ear[1])
            refused = -1
        tip, refused = (tip + 1) % len(ring), refused + 1
    return np.array(ears)


def _is_ear(triangle: Array, corners: Array, normal: Array) -> bool:
    """Whether the (3, 3) triangle is convex and holds no other of the (N, 3) corners."""
    inwards = np.cross(normal, np.roll(triangle, -1, 0) - triangle)
    offsets = corners[:, None] - triangle
    # The cut that joins a hole to the outline lists its ends twice.
    others = dot(offsets, offsets).min(1) > 0
    held = dot(offsets[others], inwards).min(1) >= 0
    return bool(inwards[0] @ (triangle[2] - triangle[0]) > 0 and not held.any())
