"""The ray of light that reaches each pixel's surface point: a line through the display points that it sees."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, unit
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.lines import line_through
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.display import FLAT, Bow, Screen
from mirror_recon.rig.light_paths import LineFit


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


def fit_rays(
    data: Correspondences, poses: Sequence[Pose], bow: Bow = FLAT, display_terms: Mapping[str, float] | None = None
) -> IncidentRays:
    """The rays of pixels that see two poses or more, given `any_frame_from_display` for each pose."""
    points = np.moveaxis(display_points(data, poses, Screen(data.display_size, bow, display_terms)), -1, 0)
    visible = data.visible.astype(float)
    offsets = (points - points.sum(1, keepdims=True) / visible.sum(0)) * visible
    heading = offsets[:, np.square(offsets).sum(0).argmax(0), np.arange(len(data.pixels))]
    for _ in range(2):  # Regressing on its own heading turns the line into the orthogonal fit, almost at once.
        line = LineFit(points, visible, heading)
        heading = line.heading
    along, degrees_of_freedom = line.along * visible, np.maximum(2 * visible.sum(0) - 4, 1)
    stations = np.stack([along.min(0), np.zeros(len(data.pixels)), along.max(0)])
    scatter = np.sqrt(np.maximum(line.chi2, 0) / degrees_of_freedom)
    return IncidentRays(line.centre.T + stations[..., None] * heading.T, scatter)


def display_points(data: Correspondences, poses: Sequence[Pose], screen: Screen | None = None) -> Array:
    """(K, N, 3) display points in the frame of the poses, and zero where the pixel sees none."""
    screen = screen or Screen(data.display_size)
    points = [screen.points(xy.T.astype(float), pose).T for xy, pose in zip(data.display_xy, poses, strict=True)]
    return np.where(data.visible[..., None], points, 0.0)
