"""Follow each pixel's ray over the part to the display."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, blocks, dot, in_parallel
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.scale import Scale
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import FLAT, Bow, bow_terms
from mirror_recon.rig.model import Calibration
from mirror_recon.simulation.hardware import IDEAL, Hardware
from mirror_recon.simulation.parts import Part


@dataclass(frozen=True, eq=False)
class Scene:
    """A part in a rig. `display_poses` are `camera_from_display`, as taught."""

    part: Part
    camera: Camera
    display: Display
    display_poses: tuple[Pose, ...]
    bow: Bow = FLAT
    hardware: Hardware = IDEAL

    @property
    def calibration(self) -> Calibration:
        """The true rig, without the flaws of its `hardware`."""
        size_m, exact = self.display.size_m, Scale(sigma=0.0)
        return Calibration(self.camera, self.display_poses, self.bow, display_size=size_m, scale=exact)


@dataclass(frozen=True, eq=False)
class Truth:
    """Exact correspondences of N pixels, with their (N, 3) points and normals in the camera frame."""

    correspondences: Correspondences
    points: Array
    normals: Array

    def observed(self, noise_m: float, rng: np.random.Generator, outliers: float = 0.0) -> Correspondences:
        """The correspondences with independent Gaussian noise, and a share of them anywhere on the display."""
        exact = self.correspondences
        xy = exact.display_xy + rng.normal(0, noise_m, exact.display_xy.shape)
        wrong = exact.seen & (rng.random(xy.shape[:2]) < outliers)
        xy[wrong] = rng.uniform((0, 0), exact.display_size, (int(wrong.sum()), 2))
        return replace(exact, display_xy=xy)


def trace(scene: Scene) -> Truth:
    """Every pixel that sees the display in the part at one pose or more. Light is reflected once."""
    pixels = scene.camera.all_pixels()
    if not scene.hardware.ideal:
        return trace_flawed(scene, pixels)

    def trace_block(block: slice) -> tuple[Array, Array, Array]:
        rays = scene.camera.rays(pixels[block])
        depth, normals = scene.part.hit(rays)
        hit = np.isfinite(depth)
        return pixels[block][hit], rays[hit] * depth[hit, None], normals[hit]

    found = in_parallel(trace_block, blocks(len(pixels), 1 << 15))
    on_part, points, normals = (np.concatenate(column) for column in zip(*found, strict=True))
    return trace_points(scene.calibration, scene.display.size_m, on_part, points, normals)


def trace_flawed(scene: Scene, pixels: Array) -> Truth:
    """As `trace`, for (N, 2) pixels, through the scene's hardware. The true points are those without any drift."""
    hardware, size_m = scene.hardware, scene.display.size_m
    poses = range(len(scene.display_poses))
    panels = [hardware.panel(size_m, pose, scene.bow) for pose in poses]
    frames = [hardware.reached(scene.display_poses[pose], size_m, pose) for pose in poses]
    middle = np.array([*size_m, 0]) / 2

    def hit(places: Array) -> tuple[Array, Array]:
        rays = scene.camera.rays(places)
        depth, normals = scene.part.hit(rays)
        return rays * depth[:, None], normals

    def trace_block(block: slice) -> tuple[Array, ...]:
        places = pixels[block] + hardware.lens_field(pixels[block], scene.camera.size)
        points, normals = hit(places)
        on_part = np.flatnonzero(np.isfinite(points[:, 2]))
        places, points, normals = places[on_part], points[on_part], normals[on_part]
        xy = np.empty((len(on_part), len(poses), 2))
        for pose, panel, frame in zip(poses, panels, frames, strict=True):
            at, facing = hit(places + hardware.drift(pose)) if hardware.drift_px else (points, normals)
            headings = (at - 2 * dot(at, facing)[:, None] * facing) @ frame.rotation
            arcs = panel.seen(frame.inverse().apply(at) - middle, headings)
            xy[:, pose] = hardware.shaken((arcs / panel.size_m + 0.5) * size_m, scene.display, pose)
        lit = np.isfinite(xy[..., 0]).any(1)
        return pixels[block][on_part[lit]], xy[lit], points[lit], normals[lit]

    found = in_parallel(trace_block, blocks(len(pixels), 1 << 14))
    lit, xy, points, normals = (np.concatenate(column) for column in zip(*found, strict=True))
    return Truth(Correspondences(scene.camera.size, size_m, lit, xy.swapaxes(0, 1).copy()), points, normals)


def trace_points(rig: Calibration, size_m: tuple[float, float], pixels: Array, points: Array, normals: Array) -> Truth:
    """As `trace`, for (N, 2) pixels whose (N, 3) points and unit normals are known."""
    xy = np.stack([reflect_to_display(points, normals, pose, size_m, rig.bow) for pose in rig.display_poses])
    lit = np.isfinite(xy[..., 0]).any(0)
    return Truth(Correspondences(rig.camera.size, size_m, pixels[lit], xy[:, lit]), points[lit], normals[lit])


def reflect_to_display(
    points: Array, normals: Array, camera_from_display: Pose, size_m: tuple[float, float], bow: Bow = FLAT
) -> Array:
    """The (N, 2) display points seen in (N, 3) surface points with unit normals, NaN where the ray misses."""
    origin = camera_from_display.inverse().apply(points)
    heading = (points - 2 * dot(points, normals)[:, None] * normals) @ camera_from_display.rotation
    height = np.zeros(len(points))
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(8 if any(bow) else 1):
            length = (height - origin[:, 2]) / heading[:, 2]
            xy = origin[:, :2] + length[:, None] * heading[:, :2]
            height = bow_terms(np.clip(xy, 0, size_m), size_m) @ np.array(bow)
    on_screen = (length > 0) & (heading[:, 2] > 0) & ((xy >= 0) & (xy <= size_m)).all(1)
    return np.where(on_screen[:, None], xy, np.nan)
