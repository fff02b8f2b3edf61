"""The ray of light that reaches each pixel's surface point: a line through the display points that it sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.lines import line_through
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.display import FLAT, Bow, screen_points


@dataclass(frozen=True, eq=False)
class IncidentRays:
    """N rays, in metres in the frame of the poses.

    Attributes:
        points: (3, N, 3) the paper's X0, X1 and X2: the two outermost display points and the centre of all,
            moved onto the line that fits all of the pixel's points.
        scatter: (N,) RMS distance of the display points from that line, per degree of freedom.
    """

    points: Array
    scatter: Array

    @property
    def directions(self) -> Array:
        """(N, 3) unit vectors from X2 to X0."""
        return unit(self.points[0] - self.points[2])

    @property
    def lines(self) -> Array:
        """(N, 6) Pluecker vectors with unit directions."""
        return line_through(self.points[2] + self.directions, self.points[2])

    def select(self, index: Array | slice) -> IncidentRays:
        """The rays that `index` picks."""
        return IncidentRays(self.points[:, index], self.scatter[index])

    def moved(self, new_from_old: Pose) -> IncidentRays:
        """The same rays in another frame."""
        return IncidentRays(new_from_old.apply(self.points), self.scatter)


def fit_rays(data: Correspondences, poses: Sequence[Pose], bow: Bow = FLAT) -> IncidentRays:
    """The rays of pixels that see two poses or more, given `any_frame_from_display` for each pose."""
    seen = data.visible
    points = display_points(data, poses, bow)
    centre = points.sum(0) / seen.sum(0)[:, None]
    offsets = (points - centre) * seen[..., None]
    heading = offsets[norm(offsets).argmax(0), np.arange(len(centre))]
    for _ in range(2):  # Power iteration. The points are so nearly in line that it converges at once.
        heading = unit((dot(offsets, heading)[..., None] * offsets).sum(0))
    along = dot(offsets, heading)
    freedom = np.maximum(2 * seen.sum(0) - 4, 1)
    scatter = np.sqrt(np.square(offsets - along[..., None] * heading).sum((0, 2)) / freedom)
    stations = np.stack([along.min(0), np.zeros(len(centre)), along.max(0)])
    return IncidentRays(centre + stations[..., None] * heading, scatter)


def display_points(data: Correspondences, poses: Sequence[Pose], bow: Bow = FLAT) -> Array:
    """(K, N, 3) display points in the frame of the poses, and zero where the pixel sees none."""
    local = screen_points(data.display_xy.astype(float), data.display_size, bow)
    points = np.stack([pose.apply(at_pose) for pose, at_pose in zip(poses, local, strict=True)])
    return np.where(data.visible[..., None], points, 0.0)
