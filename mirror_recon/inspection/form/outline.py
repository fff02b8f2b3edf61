"""The edges of a scan that may be edges of the part: its outline and its holes."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.geometry.grid import Grid, spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.rig.model import Calibration

_SPAN = 3
"""Pixels. An edge's direction is taken over so many to either side, which evens out its staircase. The reflection is
followed as far beyond the edge, which is further than the decoder drops pixels."""
_SHORTEST = 12
"""Pixels around a contour. A shorter one is a dropout or a speck, and has no direction."""
_DISPLAY_MARGIN = 0.03
"""The share of the display along each side that the decoder may leave out for its blur."""


@dataclass(frozen=True, eq=False)
class Outline:
    """M places on the border between measured and unmeasured pixels, in metres.

    Attributes:
        points: (M, 3) on the surface, half way to the first pixel without a point.
        normals: (M, 3) the surface's.
        outwards: (M, 3) unit vectors in the surface, square to the edge and away from the scan.
        pixel: (M,) how far the edge moves along these if it moves by one pixel in the image.
    """

    points: Array
    normals: Array
    outwards: Array
    pixel: Array


def find_outline(measurement: Measurement, most: int) -> Outline:
    """At most so many places, in the camera frame and in random order. Scattered points have none.

    Where the image ends, or the reflection leaves the display, the scan's border says nothing about the part.
    """
    if not measurement.dense:
        return Outline(np.empty((0, 3)), np.empty((0, 3)), np.empty((0, 3)), np.empty(0))
    grid, camera = Grid.of(measurement.pixels), measurement.calibration.camera
    index = grid.index()
    cells, along = _contours(index >= 0, most)
    across = along[:, ::-1] * (-1, 1)
    behind = np.rint(cells - _SPAN * across).astype(int).clip(0, np.subtract(grid.shape[::-1], 1))
    own, inner = index[cells[:, 1], cells[:, 0]], index[behind[:, 1], behind[:, 0]]
    inner = np.where(inner < 0, own, inner)
    centres, normals = measurement.points[own], measurement.normals[own]

    def on_tangent_plane(pixels: Array) -> Array:
        rays = camera.rays(pixels)
        return rays * (dot(centres, normals) / dot(rays, normals))[:, None]

    # The pixels of an 8-connected contour lie this far inside the edge, on average.
    pixels = measurement.pixels[own] + across * np.abs(across).max(1, keepdims=True) / 2
    points, ahead = on_tangent_plane(pixels), pixels + _SPAN * across
    outwards = unit(np.cross(on_tangent_plane(pixels + along) - points, normals))
    pixel = dot(on_tangent_plane(pixels + across) - points, outwards)

    in_image = ((ahead > 0) & (ahead < np.subtract(camera.size, 1))).all(1)
    poses = lit_poses(measurement.calibration, on_tangent_plane(ahead), unit(2 * normals - measurement.normals[inner]))
    kept = np.flatnonzero(in_image & (poses >= max(measurement.views.min(), 1)) & (np.abs(pixel) > 0))
    kept = np.random.default_rng(0).permutation(kept)
    return Outline(points[kept], normals[kept], (outwards * np.sign(pixel)[:, None])[kept], np.abs(pixel[kept]))


def _contours(filled: Array, most: int) -> tuple[Array, Array]:
    """(M, 2) x, y of cells on the borders of an (H, W) mask, and unit tangents that have the mask on their left."""
    found, _ = cv2.findContours(filled.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
    loops = [np.empty((0, 2), int), *(loop.reshape(-1, 2) for loop in found if len(loop) >= _SHORTEST)]
    chords = np.concatenate([np.roll(loop, -_SPAN, 0) - np.roll(loop, _SPAN, 0) for loop in loops])
    smooth = np.flatnonzero(norm(chords) > _SPAN)  # not the tip of a spur
    chosen = smooth[spread(len(smooth), most)]
    return np.concatenate(loops)[chosen], unit(chords[chosen])


def lit_poses(rig: Calibration, points: Array, normals: Array) -> Array:
    """(M,) at how many poses the camera sees the display in (M, 3) points with unit normals."""
    assert rig.display_size is not None
    headings, count = points - 2 * dot(points, normals)[:, None] * normals, np.zeros(len(points), int)
    for pose in rig.display_poses:
        with np.errstate(divide="ignore", invalid="ignore"):
            share = rig.screen.met_by(points, headings, pose)[0] / rig.display_size
        count += (headings @ pose.rotation[:, 2] > 0) & (np.abs(share - 0.5) < 0.5 - _DISPLAY_MARGIN).all(1)
    return count
