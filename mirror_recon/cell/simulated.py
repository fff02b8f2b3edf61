"""A simulated cell: an arm that carries the display, and a camera that is late and loses frames."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.hardware import IDEAL, Hardware
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.scenes import PART_CENTRE, TOWARDS_DISPLAY, bench_scene, facing
from mirror_recon.simulation.tracing import Scene, trace

JOINTS = ("slide_x", "slide_y", "slide_z", "wrist_x", "wrist_y", "wrist_z")
"""A gantry in metres, and on it a wrist in radians. The base lies at the part, with z towards the display."""

CAMERA_FROM_BASE = facing(PART_CENTRE, TOWARDS_DISPLAY)
_HOME = (0.0, 0.0, 0.3, 0.0, 0.0, 0.0)
_FRESH_FRAMES = 16


def base_from_flange(joints: Array) -> Pose:
    """The arm's kinematics for (6,) joints."""
    return Pose(Rotation.from_euler("XYZ", joints[3:]).as_matrix(), np.array(joints[:3]))


def flange_from_display(display: Display) -> Pose:
    """The display hangs 40 mm in front of the flange, nearly centred and nearly square to it."""
    centre_from_corner = Pose(np.eye(3), -np.array([*display.size_m, 0]) / 2)
    return Pose.from_rotvec((0.01, -0.015, 0.02), (0.004, -0.003, -0.04)) @ centre_from_corner


def cell_scene(
    part: str, image_size: tuple[int, int], display: Display, joints: Array, hardware: Hardware = IDEAL
) -> Scene:
    """The scene with the display at each of (K, 6) joint positions."""
    bench = bench_scene(part, image_size, display=display)
    poses = tuple(CAMERA_FROM_BASE @ base_from_flange(row) @ flange_from_display(display) for row in joints)
    return Scene(bench.part, bench.camera, display, poses, hardware=hardware)


class SimulatedArm:
    """Follows one goal at a time, with a smooth start and stop. Times are in seconds."""

    def __init__(self) -> None:
        self._start = self._goal = np.array(_HOME)
        self._began, self._duration = 0.0, 0.0

    def command(self, now: float, goal: Array, duration: float) -> None:
        """Leave for the (6,) goal from wherever the arm is."""
        self._start, self._goal, self._began, self._duration = self.joints(now), goal, now, duration

    def stop(self, now: float) -> None:
        """Stay wherever the arm is."""
        self.command(now, self.joints(now), 0.0)

    def moving(self, now: float) -> bool:
        """Whether it is on its way."""
        return now < self._began + self._duration

    def joints(self, now: float) -> Array:
        """The (6,) positions."""
        if not self.moving(now):
            return self._goal
        share = (now - self._began) / self._duration
        return self._start + (self._goal - self._start) * share**2 * (3 - 2 * share)


class SimulatedCamera:
    """Ray traces what the display shows. The first frame after a change shows old and new half and half."""

    def __init__(self, image_size: tuple[int, int], display: Display, hardware: Hardware = IDEAL) -> None:
        self._image_size, self._display, self._hardware = image_size, display, hardware
        self._rng = np.random.default_rng(0)
        self._view: tuple[str, list[float]] | None = None
        self._photographer: Photographer | None = None
        self._pattern = np.zeros(display.size_px[::-1], np.uint8)
        self._exposures: list[Array] = []
        self._previous: Array | None = None
        self._pipeline: deque[Array] = deque()

    def show(self, pattern: Array) -> None:
        """Put an (H, W) uint8 pattern on the display."""
        if not np.array_equal(pattern, self._pattern):
            self._pattern = pattern
            self._previous = self._exposures[-1] if self._exposures else None
            self._exposures = []

    def arrange(self, part: str, joints: Array) -> None:
        """Put a part in front of the camera, and the display where the (6,) joints hold it."""
        if (part, joints.tolist()) != self._view:
            self._view, self._exposures = (part, joints.tolist()), []
            # Each visit to a pose has its own drift, sag and scatter.
            self._hardware = replace(self._hardware, capture=self._hardware.capture + 1)
            truth = trace(cell_scene(part, self._image_size, self._display, joints[None], self._hardware))
            self._photographer = Photographer(truth.correspondences, 0, self._display, rng=self._rng)

    def frame(self, lag_frames: int, drop_rate: float) -> Array | None:
        """Expose a frame, and return the (H, W) uint8 one of `lag_frames` ago, or None if that is lost."""
        self._pipeline.append(self._expose())
        while len(self._pipeline) > lag_frames + 1:
            self._pipeline.popleft()
        arrives = len(self._pipeline) > lag_frames and self._rng.random() >= drop_rate
        return self._pipeline[0] if arrives else None

    def _expose(self) -> Array:
        assert self._photographer, "arrange() comes first"
        if len(self._exposures) >= _FRESH_FRAMES:  # an idle cell should leave the processor to the solver
            return self._exposures[self._rng.integers(_FRESH_FRAMES)]
        self._exposures.append(image := self._photographer.shoot(self._pattern))
        previous, self._previous = self._previous, None
        return image if previous is None else image // 2 + previous // 2
