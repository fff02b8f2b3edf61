"""Polish display poses, so that the points of each pixel lie on a line as well as the noise allows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.calibration.paper.incident_rays import display_points, fit_rays
from mirror_recon.calibration.paper.least_squares import minimise
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose


class Collinearity:
    """For pixels that see three poses or more: each inner point's distance from the line through the outer two."""

    def __init__(self, data: Correspondences, poses: Sequence[Pose]) -> None:
        """`poses` only decide which two points of a pixel are the outer ones."""
        inner, every = data.visible, np.arange(len(data.pixels))
        along = np.where(inner, dot(display_points(data, poses), fit_rays(data, poses).directions), np.nan)
        near, far = np.nanargmin(along, 0), np.nanargmax(along, 0)
        inner[near, every] = inner[far, every] = False
        between, self._pixel = np.nonzero(inner)
        self._data, self._poses = data, np.stack([near[self._pixel], between, far[self._pixel]])

    def residuals(self, poses: Sequence[Pose]) -> Array:
        """(2, R) residuals in metres, scaled to have the noise of one display coordinate."""
        near, between, far = display_points(self._data, poses)[self._poses, self._pixel]
        normals = np.stack([pose.rotation[:, 2] for pose in poses])[self._poses]
        heading = unit(far - near)
        share = dot(between - near, heading) / norm(far - near)
        u = unit(np.cross(heading, poses[0].rotation[:, 0]))
        v = np.cross(heading, u)
        # Noise lies in each display's plane. This is its covariance across the line, and the Cholesky factor of that.
        weights = np.square([1 - share, np.ones_like(share), share])
        tilt_u, tilt_v = dot(normals, u), dot(normals, v)
        uu, uv, vv = ((weights * term).sum(0) for term in (1 - tilt_u**2, -tilt_u * tilt_v, 1 - tilt_v**2))
        off_u, off_v = dot(between - near, u), dot(between - near, v)
        return np.stack([off_u / np.sqrt(uu), (off_v - off_u * uv / uu) / np.sqrt(vv - uv**2 / uu)])


def polish(data: Correspondences, poses: Sequence[Pose], steps: int = 40) -> tuple[Pose, ...]:
    """The poses that minimise `Collinearity`, with the first held fixed."""
    problem = Collinearity(data, poses)
    centre = Pose(np.eye(3), np.append(np.divide(data.display_size, 2), 0))

    def moved(change: Array) -> tuple[Pose, ...]:
        pairs = zip(poses[1:], change.reshape(-1, 2, 3), strict=True)
        return poses[0], *(pose @ centre @ Pose.from_rotvec(*step) @ centre.inverse() for pose, step in pairs)

    return moved(minimise(lambda change: problem.residuals(moved(change)).ravel(), 6 * len(poses) - 6, steps))
