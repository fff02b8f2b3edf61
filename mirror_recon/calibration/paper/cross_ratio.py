"""Surface points from the cross-ratio or by triangulation, their normals, and the camera that reprojects them best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import approx_fprime

from mirror_recon.arrays import Array, dot, rms, unit
from mirror_recon.calibration.paper.incident_rays import IncidentRays
from mirror_recon.calibration.paper.least_squares import minimise
from mirror_recon.calibration.paper.linear_camera import Projection, line_distances
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.vectors import closest_approach
from mirror_recon.rig.camera import Camera

PointFinder = Callable[[Camera, Array, IncidentRays], Array]
"""From a pinhole camera, (N, 2) pixels and rays in the camera frame to (N, 3) surface points."""


def cross_ratio_points(camera: Camera, pixels: Array, rays: IncidentRays) -> Array:
    """The points M for which {M, X0; X1, X2} equals its image {m, x0; x1, x2}. A `PointFinder`.

    Lengths are signed, since display points often lie behind the camera. Those in the image are measured along the
    ray's image, and are multiplied by the depths of their ends, which cancel: no display point is divided by its depth.
    """
    depth = rays.points[..., 2]
    scaled = rays.points @ camera.matrix[:2].T - pixels * depth[..., None]
    along = unit(scaled[0] * depth[2, :, None] - scaled[2] * depth[0, :, None])
    x0, x1, x2 = dot(scaled, along)  # The origin is m.
    image_10, image_20 = x0 * depth[1] - x1 * depth[0], x0 * depth[2] - x2 * depth[0]
    heading = rays.directions
    space_20, space_21 = dot(rays.points[:2] - rays.points[2], heading)
    numerator = space_20 * image_10 * x2
    s = space_21 * numerator / (numerator - (space_20 - space_21) * image_20 * x1)
    return rays.points[2] + s[:, None] * heading


def triangulated_points(camera: Camera, pixels: Array, rays: IncidentRays) -> Array:
    """The points half way between each incident ray and its visual ray, where they are closest. A `PointFinder`."""
    sight, heading, origin = unit(camera.rays(pixels)), rays.directions, rays.points[2]
    depth, along = closest_approach(origin.T, heading.T, sight.T)
    return (depth[:, None] * sight + origin + along[:, None] * heading) / 2


def bisect(points: Array, rays: IncidentRays) -> Array:
    """(N, 3) unit normals half way between the visual and the incident ray of (N, 3) points in the camera frame."""
    heading = rays.directions
    to_display = heading * np.sign(dot(rays.points[1] - points, heading))[:, None]
    return unit(to_display - unit(points))


def reprojection_errors(
    projection: Projection, pixels: Array, rays: IncidentRays, finder: PointFinder = cross_ratio_points
) -> Array:
    """(N, 2) pixels from each observation to the image of its surface point."""
    camera = projection.camera
    return camera.project(finder(camera, pixels, rays.moved(projection.pose))) - pixels


def refine(
    start: Projection,
    pixels: Array,
    rays: IncidentRays,
    finder: PointFinder = cross_ratio_points,
    *,
    known_intrinsics: bool = False,
    steps: int = 60,
) -> Projection:
    """CR, or TR with `triangulated_points`: minimise the reprojection errors over fx, fy, cx, cy, R and T."""
    changed = _variations(start, pixels, rays)
    change = minimise(
        lambda change: reprojection_errors(changed(change), pixels, rays, finder).ravel(),
        6 if known_intrinsics else 10,
        steps,
    )
    return changed(change)


def looseness(fit: Projection, pixels: Array, rays: IncidentRays, *, known_intrinsics: bool = False) -> float:
    """The standard deviation of CR's worst combination of unknowns: radians, metres, or shares of the focal length."""
    changed, lines = _variations(fit, pixels, rays), rays.lines
    slopes = approx_fprime(
        np.zeros(6 if known_intrinsics else 10), lambda change: line_distances(changed(change), pixels, lines), 1e-7
    )
    noise = max(rms(line_distances(fit, pixels, lines)), 0.01)
    return float(noise / np.linalg.svd(np.nan_to_num(slopes), compute_uv=False)[-1])


def _variations(start: Projection, pixels: Array, rays: IncidentRays) -> Callable[[Array], Projection]:
    """A map from a turn and a shift, and optionally four changes of the intrinsics, to cameras around `start`."""
    first = start.camera
    pivot = np.nanmedian(cross_ratio_points(first, pixels, rays.moved(start.pose)), 0)

    def changed(change: Array) -> Projection:
        camera = first
        if len(change) > 6:
            fx, fy = (np.exp(change[6:8]) * (first.fx, first.fy)).tolist()
            cx, cy = (change[8:] * first.fx + (first.cx, first.cy)).tolist()
            camera = replace(first, fx=fx, fy=fy, cx=cx, cy=cy)
        # The part keeps its place and size in the image as the rest changes, which straightens the cost's long valley.
        kept = camera.rays(first.project(pivot)) * pivot[2] * camera.fx / first.fx
        about_pivot = Pose.from_rotvec(change[:3], kept + change[3:6]) @ Pose(np.eye(3), -pivot)
        return Projection(camera, about_pivot @ start.pose)

    return changed
