"""Tracing with what stands in the light's way: the part itself, and the display in front of the camera."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, blocks, dot, unit
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.parts import Part
from mirror_recon.simulation.tracing import Scene, Truth, reflect_to_display, trace_flawed


@dataclass(frozen=True, eq=False)
class View:
    """What N camera pixels see of a part, in metres in the camera frame.

    Attributes:
        pixels: (N, 2).
        points: (N, 3).
        normals: (N, 3).
        shadowed: (N,) whether the pixel sees the part in itself. Only a mesh is checked for that.
    """

    pixels: Array
    points: Array
    normals: Array
    shadowed: Array

    @property
    def headings(self) -> Array:
        """(N, 3) unit directions of the reflected rays."""
        return unit(self.points - 2 * dot(self.points, self.normals)[:, None] * self.normals)

    def select(self, index: Array) -> View:
        """The pixels that `index` picks."""
        return View(self.pixels[index], self.points[index], self.normals[index], self.shadowed[index])

    def hidden_by(self, camera_from_display: Pose, size_m: tuple[float, float]) -> Array:
        """(N,) whether the display stands between the camera and the point."""
        display_from_camera = camera_from_display.inverse()
        eye, points = display_from_camera.translation, display_from_camera.apply(self.points)
        with np.errstate(all="ignore"):
            xy = eye[:2] + (points[:, :2] - eye[:2]) * (eye[2] / (eye[2] - points[:, 2:]))
            return (eye[2] * points[:, 2] < 0) & ((xy >= 0) & (xy <= size_m)).all(1)

    def display_xy(self, camera_from_display: Pose, size_m: tuple[float, float]) -> Array:
        """(N, 2) the display points seen, NaN where the ray misses or is blocked."""
        xy = reflect_to_display(self.points, self.normals, camera_from_display, size_m)
        xy[self.shadowed | self.hidden_by(camera_from_display, size_m)] = np.nan
        return xy

    def truth(self, scene: Scene) -> Truth:
        """As `trace`, without the blocked rays. On ideal hardware, the display is flat."""
        size_m = scene.display.size_m
        if not scene.hardware.ideal:
            return self._flawed_truth(scene)
        xy = np.stack([self.display_xy(pose, size_m) for pose in scene.display_poses])
        lit = np.isfinite(xy[..., 0]).any(0)
        seen = Correspondences(scene.camera.size, size_m, self.pixels[lit], xy[:, lit])
        return Truth(seen, self.points[lit], self.normals[lit])

    def _flawed_truth(self, scene: Scene) -> Truth:
        """The flaws move a ray too little to change what blocks it."""
        truth, numbers = trace_flawed(scene, self.pixels), np.zeros(scene.camera.size, int)
        numbers[tuple(self.pixels.T)] = np.arange(len(self.pixels))
        seen, own = truth.correspondences, self.select(numbers[tuple(truth.correspondences.pixels.T)])
        for xy, pose in zip(seen.display_xy, scene.display_poses, strict=True):
            xy[own.shadowed | own.hidden_by(pose, scene.display.size_m)] = np.nan
        lit = np.flatnonzero(np.isfinite(seen.display_xy[..., 0]).any(0))
        return Truth(seen.select(lit), truth.points[lit], truth.normals[lit])


def look(part: Part, camera: Camera, progress: Progress = silent) -> View:
    """Every pixel that sees the part."""
    pixels, found = camera.all_pixels(), []
    for block in blocks(len(pixels), 1 << 15):
        progress("Tracing", block.start / len(pixels))
        rays = camera.rays(pixels[block])
        depth, normals = part.hit(rays)
        hit = np.isfinite(depth)
        points, normals = rays[hit] * depth[hit, None], normals[hit]
        shadowed = part.shadows(points, normals) if isinstance(part, MeshPart) else np.zeros(len(points), bool)
        found.append((pixels[block][hit], points, normals, shadowed))
    return View(*(np.concatenate(column) for column in zip(*found, strict=True)))


def binned(camera: Camera, side: int) -> Camera:
    """The camera whose pixels are squares of `side` of this one's."""
    size = max(camera.size[0] // side, 1), max(camera.size[1] // side, 1)
    cx, cy = ((centre + 0.5) / side - 0.5 for centre in (camera.cx, camera.cy))
    return replace(camera, size=size, fx=camera.fx / side, fy=camera.fy / side, cx=cx, cy=cy)
