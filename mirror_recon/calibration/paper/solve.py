"""The paper's stages, one after the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel, norm, rms
from mirror_recon.calibration.paper.cross_ratio import bisect, cross_ratio_points, refine, reprojection_errors
from mirror_recon.calibration.paper.incident_rays import IncidentRays, fit_rays
from mirror_recon.calibration.paper.linear_camera import Projection, constrained, focal_search
from mirror_recon.calibration.paper.relative_poses import MIN_PIXELS, in_line, relative_poses, thinned, typical
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.camera import Camera
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.rig import Calibration
from mirror_recon.progress import Progress, silent

_MAX_PIXELS = 40_000


def calibrate(
    correspondences: Correspondences,
    *,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Display poses from collinearity, the camera by EL, and its refinement by the cross-ratio. No covariance.

    `camera` and `display_poses` (`any_frame_from_display`) are kept as given.
    """
    data = _usable(correspondences)
    progress("display poses", 0.0)
    with np.errstate(all="ignore"):
        poses = relative_poses(data) if display_poses is None else tuple(display_poses)
        data = in_line(data, poses)
        progress("camera", 0.5)
        projection, error = _solve_camera(data, poses, camera)
        placed = tuple(projection.pose @ pose for pose in poses)
        rig = Calibration(camera or projection.camera, placed, display_size=data.display_size)
        if display_poses is None and np.nanmedian(surface_points(data, rig)[0][:, 2]) < 0:
            rig = replace(rig, display_poses=tuple(_mirror_twin(pose) for pose in placed))
        _require_plausible(data, rig, camera is not None)
    progress("camera", 1.0)
    return replace(rig, statistics={"calibration_pixels": len(data.pixels), "reprojection_rms_px": error})


def surface_points(correspondences: Correspondences, calibration: Calibration) -> tuple[Array, Array]:
    """(N, 3) cross-ratio points and (N, 3) normals in the camera frame, NaN where a pixel sees under three poses."""
    usable = np.flatnonzero(correspondences.seen.sum(0) >= 3)
    points, normals = np.full((2, len(correspondences.pixels), 3), np.nan)

    def solve_block(block: slice) -> None:
        index = usable[block]
        data = correspondences.select(index)
        with np.errstate(all="ignore"):
            rays = fit_rays(data, calibration.display_poses, calibration.bow)
            points[index] = cross_ratio_points(*_pinhole(calibration.camera, data.pixels), rays)
            normals[index] = bisect(points[index], rays)

    in_parallel(solve_block, blocks(len(usable), 1 << 14))
    return points, normals


def _usable(correspondences: Correspondences) -> Correspondences:
    data = thinned(correspondences.select(correspondences.seen.sum(0) >= 3), _MAX_PIXELS)
    if len(data.pixels) < MIN_PIXELS:
        raise UndeterminedError(
            f"The paper's method needs {MIN_PIXELS} pixels that see the display at three poses, and there are "
            f"{len(data.pixels)}. Capture three poses or more that light the same area of the part."
        )
    return replace(data, pixels=data.pixels.astype(float), display_xy=data.display_xy.astype(float))


def _pinhole(camera: Camera, pixels: Array) -> tuple[Camera, Array]:
    """The camera without its distortion, and where (N, 2) pixels lie in that one."""
    ideal = Camera(camera.size, camera.fx, camera.fy, camera.cx, camera.cy)
    return ideal, ideal.project(camera.rays(pixels))


def _solve_camera(data: Correspondences, poses: tuple[Pose, ...], known: Camera | None) -> tuple[Projection, float]:
    """EL and CR. Also returns the RMS reprojection error in pixels."""
    rays = fit_rays(data, poses)
    if known is None:
        pixels = data.pixels
        projection = focal_search(pixels, rays, data.image_size)
    else:
        ideal, pixels = _pinhole(known, data.pixels)
        projection = constrained(pixels, rays, ideal)
    for stride in (len(pixels) // 1000 + 1, 1):
        keep = np.flatnonzero(typical(norm(reprojection_errors(projection, pixels, rays)), 1.0))[::stride]
        projection = refine(projection, pixels[keep], rays.select(keep), known_intrinsics=known is not None)
    return projection, rms(norm(reprojection_errors(projection, pixels[keep], rays.select(keep))))


def _mirror_twin(camera_from_display: Pose) -> Pose:
    """The pose that puts each display point opposite, through the camera's centre. It gives the same images."""
    return Pose(camera_from_display.rotation * (-1, -1, 1), -camera_from_display.translation)


def _require_plausible(data: Correspondences, rig: Calibration, camera_known: bool) -> None:
    """Refuse a fit that no real rig could have given."""
    points, camera = surface_points(data, rig)[0], rig.camera
    behind = np.stack([pose.inverse().apply(points)[:, 2] > 0 for pose in rig.display_poses])
    in_front = (points[:, 2] > 0) & ~(behind & data.seen).any(0)
    off_centre = np.abs(np.divide((camera.cx, camera.cy), camera.size) - 0.5).max()
    if in_front.mean() < 0.9 or not (camera_known or (off_centre < 0.5 and 0.8 < camera.fx / camera.fy < 1.25)):
        raise UndeterminedError(
            "The paper's method finds no physical rig. Its linear steps need little noise and a part whose normals "
            "spread widely; a flat mirror or one ball determines nothing. Use --method surface, or --calibration."
        )
