"""Ready-made parts and rigs for the demo, the tests and the benchmark."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mirror_recon.arrays import Array, unit
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.hardware import IDEAL, Hardware
from mirror_recon.simulation.parts import Ball, Group, Part, Peeled, Sheet
from mirror_recon.simulation.tracing import Scene

Stop = tuple[float, tuple[float, float, float]]
"""A display's distance from the part in metres, and its turn about its own centre as a rotation vector in degrees."""

MONITOR = Display((1920, 1080), (0.5976, 0.3362))
PART_CENTRE = np.array([0.0, 0.0, 0.7])
TOWARDS_DISPLAY = unit(np.array([0.15, -0.75, -0.64]))
STOPS: tuple[Stop, ...] = ((0.17, (3, -2, 0)), (0.26, (-8, 9, -4)), (0.35, (10, -6, 7)))


def facing(position: ArrayLike, direction: ArrayLike) -> Pose:
    """A frame at `position` whose z axis points along `direction` and whose x axis is level in the image."""
    z = unit(np.array(direction, float))
    level = np.array([1.0, 0, 0]) if abs(z[0]) < 0.9 else np.array([0, 0, 1.0])
    y = unit(np.cross(z, level))
    return Pose(np.stack([np.cross(y, z), y, z], 1), np.array(position, float))


def display_poses(display: Display, target: Array, direction: Array, stops: Sequence[Stop]) -> tuple[Pose, ...]:
    """`camera_from_display` for a display that faces `target` from along the unit vector `direction`."""
    centre_from_corner = Pose(np.eye(3), -np.array([*display.size_m, 0]) / 2)
    return tuple(
        facing(target + distance * direction, direction) @ Pose.from_rotvec(np.radians(turn)) @ centre_from_corner
        for distance, turn in stops
    )


def sheet(height: Callable[[Array, Array], Array], size: tuple[float, float] = (0.2, 0.14)) -> Sheet:
    """A sheet at `PART_CENTRE`, tilted so that it reflects the camera's axis towards the display."""
    return Sheet(height, size, facing(PART_CENTRE, TOWARDS_DISPLAY - unit(PART_CENTRE)))


def freeform_height(x: Array, y: Array) -> Array:
    """A convex cover with a twist and a long wave."""
    return -1.3 * x**2 - 0.9 * y**2 + 2.5 * x**2 * y + 0.0012 * np.cos(40 * x + 0.6) * np.sin(47 * y + 0.9)


def dent_height(x: Array, y: Array, at: tuple[float, float], depth: float, diameter: float) -> Array:
    """A Gaussian dent whose `diameter` is four standard deviations."""
    return -depth * np.exp(-8 * ((x - at[0]) ** 2 + (y - at[1]) ** 2) / diameter**2)


PARTS: dict[str, Part] = {
    "freeform": sheet(freeform_height),
    "dented": sheet(lambda x, y: freeform_height(x, y) + dent_height(x, y, (-0.02, 0.012), 12e-6, 0.006)),
    "panel": sheet(lambda x, y: -0.4 * x**2 - 0.2 * y**2 + 0.8 * x * y**2 + 0.6 * x**3),
    "flat": sheet(lambda x, y: np.zeros_like(x)),
    "ball": Ball((0.0, 0.04, 0.79), 0.1),
    "two_balls": Group([Ball((-0.055, 0.02, 0.74), 0.05), Ball((0.055, 0.015, 0.75), 0.05)]),
}


def bench_scene(
    part: Part | str = "freeform",
    image_size: tuple[int, int] = (640, 480),
    stops: Sequence[Stop] = STOPS,
    display: Display = MONITOR,
    hardware: Hardware = IDEAL,
) -> Scene:
    """A 27-inch monitor above a part, or a name in `PARTS`, that stands 0.7 m from the camera."""
    width, height = image_size
    camera = Camera(image_size, 2.9 * width, 2.9 * width, 0.493 * width, 0.511 * height)
    poses = display_poses(display, PART_CENTRE, TOWARDS_DISPLAY, stops)
    return Scene(PARTS[part] if isinstance(part, str) else part, camera, display, poses, hardware=hardware)


def with_orange_peel(scene: Scene, height_m: float, seed: int = 0) -> Scene:
    """The scene with peel of this RMS height on its part. That of balls lies in the camera's x and y."""
    frame = getattr(scene.part, "camera_from_part", Pose(np.eye(3), PART_CENTRE))
    footprint_m = float(frame.translation[2]) / scene.camera.fx
    return replace(scene, part=Peeled(scene.part, height_m, frame, footprint_m, seed))
