"""The paper's synthetic scenes, and the ways in which it disturbs them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline

from mirror_recon.arrays import Array, unit
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.simulation.occlusion import binned
from mirror_recon.simulation.parts import Ball, Group
from mirror_recon.simulation.scenes import display_poses, facing
from mirror_recon.simulation.tracing import Scene, Truth, trace, trace_points

CAMERA = Camera.centred((1280, 960), 1400.0)
DENSE_BINNING = 4
WALL = 3.048
WALL_DISTANCES = (1.524, 1.68, 1.8)
"""Metres from the room's centre. The paper gives the first, and the authors' published demo the other two."""


@dataclass(frozen=True)
class Disturbance:
    """What is done to exact correspondences.

    Attributes:
        sigma_mm: Gaussian noise on the display.
        shared: Whether a pixel gets the same draw of it at all poses, as in the authors' demo.
        gamma_px: Uniform noise of this half width on the pixel's place, in pixels of `CAMERA`.
        k1: Radial distortion, in coordinates that run from -1 to 1 across the image's width.
    """

    sigma_mm: float = 0.0
    shared: bool = False
    gamma_px: float = 0.0
    k1: float = 0.0

    def pixel_shift(self, pixels: Array) -> Array:
        """(N, 2) how far the lens moves (N, 2) pixels of `CAMERA`."""
        offsets = pixels - (CAMERA.cx, CAMERA.cy)
        return offsets * self.k1 * np.square(2 * offsets / CAMERA.size[0]).sum(1, keepdims=True)

    def observed(self, truth: Truth, rng: np.random.Generator) -> Correspondences:
        """With the noise on the display."""
        xy = truth.correspondences.display_xy
        noise = rng.normal(0, 1e-3 * self.sigma_mm, xy.shape[1:] if self.shared else xy.shape)
        return replace(truth.correspondences, display_xy=xy + noise)


@cache
def two_spheres() -> tuple[Scene, Truth]:
    """Spheres of 300 mm radius and a plane of 2 m by 2 m, as in the paper. It gives no places, so those are ours."""
    plane, middle = Display((2000, 2000), (2.0, 2.0)), np.array([0.0, 0.0, 2.0])
    stops = ((0.7, (0, 0, 0)), (1.0, (-15, 12, 5)), (1.3, (18, -14, -6)))
    poses = display_poses(plane, middle, unit(np.array([0, -0.75, -0.64])), stops)
    scene = Scene(Group([Ball((-0.33, 0, 2.0), 0.3), Ball((0.33, 0.02, 2.05), 0.3)]), binned(CAMERA, 2), plane, poses)
    return scene, _seeing_three_poses(trace(scene))


def walls() -> tuple[Pose, ...]:
    """`room_from_display` for the four walls and the ceiling, each at three distances."""
    centre_from_corner = Pose(np.eye(3), np.array([-WALL / 2, -WALL / 2, 0]))
    outwards = np.array([(1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1)])
    return tuple(facing(way * distance, way) @ centre_from_corner for way in outwards for distance in WALL_DISTANCES)


def in_room(data: Path, part: str, disturbance: Disturbance, rng: np.random.Generator) -> tuple[Camera, Pose, Truth]:
    """The true camera, `camera_from_room`, and what is seen of `hood`, `bunny` or `dense hood` at disturbed pixels."""
    with np.load(data / f"{part.split()[-1]}_vertices.npz") as stored:
        matrix, points, normals = stored["camera_from_room"], stored["points"], stored["normals"]
    camera_from_room = Pose(matrix[:3, :3], matrix[:3, 3])
    if part == "dense hood":
        camera, (pixels, points, normals) = binned(CAMERA, DENSE_BINNING), _dense_hood(data, disturbance, rng)
    else:
        camera, points, normals = CAMERA, points.astype(float), unit(normals.astype(float))
        pixels = CAMERA.project(points)
        pixels += disturbance.pixel_shift(pixels) + disturbance.gamma_px * rng.uniform(-1, 1, pixels.shape)
    rig = Calibration(camera, tuple(camera_from_room @ wall for wall in walls()))
    return camera, camera_from_room, _seeing_three_poses(trace_points(rig, (WALL, WALL), pixels, points, normals))


def _dense_hood(data: Path, disturbance: Disturbance, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Pixels on a grid, and the points and normals of the smoothed hood that they see through the disturbance."""
    with np.load(data / "hood_smooth.npz") as stored:
        grid_x, grid_y, mask = stored["x"], stored["y"], stored["mask"]
        inverse_depth = RectBivariateSpline(grid_y, grid_x, stored["inverse_depth"], kx=5, ky=5)
    camera = binned(CAMERA, DENSE_BINNING)
    pixels = camera.all_pixels()
    true = seen = CAMERA.project(camera.rays(pixels)) - disturbance.gamma_px * rng.uniform(-1, 1, pixels.shape)
    for _ in range(10):
        true = seen - disturbance.pixel_shift(true)
    x, y = CAMERA.normalised(true)
    row, column = np.searchsorted(grid_y[:-1], y), np.searchsorted(grid_x[:-1], x)
    on_hood = mask[row, column] & mask[row - 1, column - 1]
    x, y = x[on_hood], y[on_hood]
    w, along_x, along_y = inverse_depth.ev(y, x), inverse_depth.ev(y, x, dy=1), inverse_depth.ev(y, x, dx=1)
    normals = -unit(np.stack([along_x, along_y, w - x * along_x - y * along_y], -1))
    return pixels[on_hood], np.stack([x, y, np.ones_like(x)], -1) / w[:, None], normals


def _seeing_three_poses(truth: Truth) -> Truth:
    kept = truth.correspondences.seen.sum(0) >= 3
    return Truth(truth.correspondences.select(kept), truth.points[kept], truth.normals[kept])
