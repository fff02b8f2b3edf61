"""The incident rays that probes and candidate display poses give, and how well a camera agrees with them.

Everything runs on B hypotheses at once. Vectors are (3, B, N), in the unit of length of `Probes`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array
from mirror_recon.calibration.initial.probes import Probes
from mirror_recon.geometry.vectors import closest_approach, cross, direction, inner
from mirror_recon.rig.light_paths import LineFit

_GRAZING = 0.1  # a cosine: no screen shows a picture at 84 degrees


def rotations(rotvecs: Array) -> Array:
    """(..., 3, 3) matrices of (..., 3) rotation vectors."""
    if not rotvecs.size:  # which SciPy 1.11 refuses
        return np.zeros((*rotvecs.shape, 3))
    return Rotation.from_rotvec(np.nan_to_num(rotvecs).reshape(-1, 3)).as_matrix().reshape(*rotvecs.shape, 3)


@dataclass(frozen=True, eq=False)
class CandidateRays:
    """Incident rays.

    Attributes:
        centre: (3, B, N) the weighted mean of each ray's display points.
        heading: (3, B, N) unit vectors from the part into the displays.
        nearest: (B, N) how far along `heading` from `centre` the first display point lies.
        facing: (B, N) the cosine between `heading` and the displays' z axes.
        weight: (N,) inverse variance of `centre`.
        spread: (B, N) inverse variance of `heading`.
        centre_slopes: (3, 2, B, N) derivatives of `centre` by u and v, across the ray. None without slopes.
        heading_slopes: The same of `heading`.
        residuals: (R, B, N) in sigmas, how far the display points and their slopes are from one line.
    """

    centre: Array
    heading: Array
    nearest: Array
    facing: Array
    weight: Array
    spread: Array
    centre_slopes: Array | None
    heading_slopes: Array | None
    residuals: Array

    def sigma(self, along: Array) -> Array:
        """(B, N) the sideways noise of the rays at (B, N) distances from their centres.

        A slanted screen foreshortens it. Without that, rays that graze the screens would seem to fit anything.
        """
        return np.sqrt(1 / self.weight + along**2 / self.spread) * self.facing

    def section(self, along: Array) -> Array:
        """(3, 2, B, N) how the rays move per pixel in u and v, at (B, N) distances from their centres."""
        assert self.centre_slopes is not None and self.heading_slopes is not None
        return self.centre_slopes + along * self.heading_slopes


def candidate_rays(probes: Probes, turns: Array, shifts: Array, bow: Array | None = None) -> CandidateRays:
    """The rays for displays whose centres have (B, K, 3, 3) rotations and (B, K, 3) positions.

    `bow` holds (B, 3) values of a `Bow`, in the probes' unit.
    """
    weights = np.where(probes.visible, probes.sigma, np.inf) ** -2.0
    share, axes = (weights / weights.sum(0))[:, None], turns.transpose(3, 2, 1, 0)[..., None]
    x, y = np.nan_to_num(probes.xy).transpose(2, 0, 1)[:, :, None]
    points = axes[0] * x + axes[1] * y + shifts.transpose(2, 1, 0)[..., None]
    if bow is not None:
        points += axes[2] * np.einsum("bp,pkn->kbn", bow, probes.bow_shapes)
    inward = (axes[2] * share).sum(1)
    line = LineFit(points, weights[:, None], inward)
    centre, heading, along, spread = line.centre, line.heading, line.along, line.spread
    facing, nearest = inner(heading, inward), np.where(probes.visible[:, None], along, np.inf).min(0)
    # The residuals are taken on the screens, where a flattened rig cannot hide them.
    slid = line.offsets - heading[:, None] * (inner(line.offsets, axes[2]) / inner(heading[:, None], axes[2]))
    residuals = np.concatenate([inner(slid, axes[0]), inner(slid, axes[1])]) * np.tile(weights, (2, 1))[:, None] ** 0.5
    if probes.slopes is None:
        return CandidateRays(centre, heading, nearest, facing, weights.sum(0), spread, None, None, residuals)
    by_x, by_y = np.nan_to_num(probes.slopes).transpose(3, 2, 0, 1)[:, :, :, None]
    slopes = axes[0][:, None] * by_x + axes[1][:, None] * by_y
    if bow is not None:
        slopes += axes[2][:, None] * np.einsum("bp,pskn->skbn", bow, probes.bow_slopes)
    slopes -= heading[:, None, None] * inner(slopes, heading[:, None, None])
    centre_slopes, heading_slopes = (slopes * share).sum(2), (slopes * (weights[:, None] * along / spread)).sum(2)
    # Rays that left one point and met one smooth mirror are the normals of a wavefront (Malus and Dupin).
    twist = inner(centre_slopes[:, 0], heading_slopes[:, 1]) - inner(centre_slopes[:, 1], heading_slopes[:, 0])
    variance = np.square(heading_slopes).sum((0, 1)) / weights.sum(0) + np.square(centre_slopes).sum((0, 1)) / spread
    residuals = np.concatenate([residuals, [twist * probes.span / (np.sqrt(variance) * facing)]])
    return CandidateRays(
        centre, heading, nearest, facing, weights.sum(0), spread, centre_slopes, heading_slopes, residuals
    )


@dataclass(frozen=True, eq=False)
class Meeting:
    """Where camera rays meet incident rays.

    Attributes:
        distance: (B, N) from the camera.
        along: (B, N) from the incident rays' centres.
        gap: (B, N) by how much the two rays pass each other.
        stretch: (6, B, N) how the incident rays' motion per pixel differs from the reflected camera rays'.
            (0, B, N) without slopes.
    """

    distance: Array
    along: Array
    gap: Array
    stretch: Array

    def possible(self, rays: CandidateRays) -> Array:
        """(B,) the share of the points that lie in front of the camera and of the displays."""
        return ((self.distance > 0) & (self.along < rays.nearest) & (rays.facing > _GRAZING)).mean(-1)


def meet(rays: CandidateRays, position: Array, views: Array, view_slopes: Array) -> Meeting:
    """For cameras at (3, B, 1) with (3, B, N) rays of any length and their (3, 2, B, N) derivatives by u and v."""
    length = np.sqrt(inner(views, views))
    views, origin = views / length, rays.centre - position
    distance, along = closest_approach(origin, rays.heading, views)
    gap = inner(origin, direction(cross(rays.heading, views)))
    if rays.centre_slopes is None:
        return Meeting(distance, along, gap, np.zeros((0, *gap.shape)))
    footprint = (view_slopes - views[:, None] * inner(view_slopes, views[:, None])) * (distance / length)
    normals = direction(rays.heading - views)[:, None]
    stretch = rays.section(along) - footprint + 2 * normals * inner(footprint, normals)
    return Meeting(distance, along, gap, stretch.reshape(6, *gap.shape))
