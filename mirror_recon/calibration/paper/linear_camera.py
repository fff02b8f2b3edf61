"""The camera from its line projection matrix: the paper's linear (L) and constrained linear (EL) solutions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import rq

from mirror_recon.arrays import Array, dot, rms
from mirror_recon.calibration.paper.incident_rays import IncidentRays
from mirror_recon.geometry.lines import dual, homogeneous, line_projection, point_projection
from mirror_recon.geometry.pose import Pose, nearest_rotation
from mirror_recon.rig.camera import Camera

FOCAL_RANGE = (0.25, 25.0)
"""Of the focal search, in image widths: fields of view from 127 down to 2 degrees."""


@dataclass(frozen=True, eq=False)
class Projection:
    """A camera without distortion, and `camera_from_world` for the frame of the incident rays."""

    camera: Camera
    pose: Pose

    @property
    def matrix(self) -> Array:
        """The (3, 4) point projection matrix."""
        return self.camera.matrix @ np.column_stack([self.pose.rotation, self.pose.translation])


def line_distances(projection: Projection, pixels: Array, lines: Array) -> Array:
    """(N,) signed distances in pixels of (N, 2) pixels from the images of their (N, 6) Pluecker lines."""
    image = dual(lines) @ line_projection(projection.matrix).T
    return dot(homogeneous(pixels), image) / np.hypot(image[:, 0], image[:, 1])


def linear(pixels: Array, rays: IncidentRays, image_size: tuple[int, int]) -> Projection:
    """L: the null vector of Z, as a camera matrix, split into intrinsics and pose. Skew is dropped. N >= 17."""
    nominal = Camera.centred(image_size, max(image_size))
    system = _LinearSystem(nominal.rays(pixels), rays)
    intrinsics, rotation = rq((matrix := nominal.matrix @ system.camera_matrix(1.0))[:, :3])
    signs = np.sign(np.diag(intrinsics))
    intrinsics, rotation = intrinsics * signs, rotation * signs[:, None]
    (fx, _, cx), (_, fy, cy), _ = (intrinsics / intrinsics[2, 2]).tolist()
    pose = system.in_metres(rotation, np.linalg.solve(intrinsics, matrix[:, 3]))
    return Projection(Camera(image_size, fx, fy, cx, cy), pose)


def constrained(pixels: Array, rays: IncidentRays, camera: Camera) -> Projection:
    """EL with known intrinsics: the null vector of Z D gives a multiple of [R T]."""
    return Projection(camera, _LinearSystem(camera.rays(pixels), rays).pose(1.0))


def focal_search(pixels: Array, rays: IncidentRays, image_size: tuple[int, int]) -> Projection:
    """EL: `constrained` for a range of focal lengths, of which the least point-to-line distance picks one.

    The pixels are taken as square, and the principal point as the middle of the image.
    """
    width, lines = max(image_size), rays.lines
    system = _LinearSystem(Camera.centred(image_size, width).rays(pixels), rays)
    low, high = FOCAL_RANGE
    for count in (48, 11, 11, 11):
        focals = np.geomspace(low, high, count)
        trials = [Projection(Camera.centred(image_size, float(f * width)), system.pose(f)) for f in focals]
        best = int(np.argmin([rms(line_distances(trial, pixels, lines)) for trial in trials]))
        low, high = focals[max(best - 1, 0)], focals[min(best + 1, count - 1)]
    return trials[best]


class _LinearSystem:
    """Z p = 0 for (N, 3) image points with z = 1. The world is centred and scaled to condition it."""

    def __init__(self, image_points: Array, rays: IncidentRays) -> None:
        self._centre = rays.points.mean((0, 1))
        self._scale = rms(rays.points - self._centre)
        lines = IncidentRays((rays.points - self._centre) / self._scale, rays.scatter).lines
        z = (image_points[:, :, None] * dual(lines)[:, None, :]).reshape(-1, 18)
        self._z = np.linalg.qr(z, mode="r")  # The same singular vectors in 18 rows.

    def camera_matrix(self, focal: float) -> Array:
        """(3, 4) from the null vector of Z D, with `focal` in the units of the image points."""
        d = np.repeat([focal, focal, focal * focal], 6)
        return point_projection(np.linalg.svd(self._z * d)[2][-1].reshape(3, 6))

    def pose(self, focal: float) -> Pose:
        """`camera_matrix` as a pose. The sign of lambda is the one that makes R proper."""
        matrix = self.camera_matrix(focal)
        rotation = nearest_rotation(matrix[:, :3])
        return self.in_metres(rotation, matrix[:, 3] * 3 / np.trace(rotation.T @ matrix[:, :3]))

    def in_metres(self, rotation: Array, translation: Array) -> Pose:
        """Undo the conditioning of the world."""
        return Pose(rotation, self._scale * translation - rotation @ self._centre)
