"""The paper's stages, one after the other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel, norm, rms
from mirror_recon.calibration.paper.cross_ratio import (
    bisect,
    cross_ratio_points,
    looseness,
    refine,
    reprojection_errors,
)
from mirror_recon.calibration.paper.incident_rays import fit_rays
from mirror_recon.calibration.paper.linear_camera import Projection, constrained, focal_search
from mirror_recon.calibration.paper.relative_poses import MIN_PIXELS, in_line, relative_poses, thinned, typical
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration

_MAX_PIXELS = 40_000  # bounds the time
_LOOSEST = 0.2  # radians, metres or shares of the focal length: such a camera is a guess
_IN_FRONT = 0.9  # the share of the part before the camera and the displays; the rest may be outliers
_OTHER_START = (
    "The paper's linear steps gave no usable start on this capture, so its refinements began from the "
    "maximum-likelihood rig."
)


def calibrate(
    correspondences: Correspondences,
    *,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    second_start: Calibration | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Display poses from collinearity, the camera by EL, and its refinement by the cross-ratio. No covariance.

    `camera` and `display_poses` (`any_frame_from_display`) are kept as given. The linear steps collapse under little
    noise on most smooth parts. The refinements then begin from `second_start`, if there is one, with a warning.
    """
    data = _usable(correspondences)
    found, refusals = [], []
    starts = (None,) if second_start is None else (None, second_start)
    for number, start in enumerate(starts):
        progress("the paper's method", number / len(starts))
        try:
            with np.errstate(all="ignore"):
                found.append(_solve(data, camera, display_poses, start))
        except UndeterminedError as refusal:
            refusals.append(refusal)
    progress("the paper's method", 1.0)
    if not found:
        raise refusals[-1]
    own, other = (rig.statistics["reprojection_rms_px"] for rig in (found[0], found[-1]))
    return found[0] if own < 1.01 * other + 1e-3 else found[-1]


def surface_points(correspondences: Correspondences, calibration: Calibration) -> tuple[Array, Array]:
    """(N, 3) cross-ratio points and (N, 3) normals in the camera frame, NaN where a pixel sees under three poses."""
    usable = np.flatnonzero(correspondences.visible.sum(0) >= 3)
    points, normals = np.full((2, len(correspondences.pixels), 3), np.nan)

    def solve_block(block: slice) -> None:
        index = usable[block]
        data = correspondences.select(index)
        with np.errstate(all="ignore"):
            rays = fit_rays(data, calibration.display_poses, calibration.bow, calibration.display_terms)
            points[index] = cross_ratio_points(*_pinhole(calibration.camera, data.pixels), rays)
            normals[index] = bisect(points[index], rays)

    in_parallel(solve_block, blocks(len(usable), 1 << 14))
    return points, normals


def _usable(correspondences: Correspondences) -> Correspondences:
    data = thinned(correspondences.select(correspondences.visible.sum(0) >= 3), _MAX_PIXELS)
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


def _solve(
    data: Correspondences, known: Camera | None, given: Sequence[Pose] | None, start: Calibration | None
) -> Calibration:
    poses = tuple(given) if given else relative_poses(data, start.display_poses if start else None)
    data = in_line(data, poses)
    rays = fit_rays(data, poses)
    ideal, pixels = _pinhole(known, data.pixels) if known else (None, data.pixels)
    if start:
        fit = Projection(ideal or _pinhole(start.camera, pixels)[0], start.display_poses[0] @ poses[0].inverse())
    else:
        fit = constrained(pixels, rays, ideal) if ideal else focal_search(pixels, rays, data.image_size)
    for stride, steps in ((len(pixels) // 1000 + 1, 60), (1, 15)):
        keep = np.flatnonzero(typical(norm(reprojection_errors(fit, pixels, rays)), 1.0))[::stride]
        fit = refine(fit, pixels[keep], rays.select(keep), known_intrinsics=bool(known), steps=steps)
        rig = Calibration(known or fit.camera, tuple(fit.pose @ pose for pose in poses), display_size=data.display_size)
        rig = _physical(data.select(keep), rig, may_mirror=not given)
    if not (known or _is_ordinary(fit.camera)):
        raise _no_rig()
    if not looseness(fit, pixels[keep], rays.select(keep), known_intrinsics=bool(known)) < _LOOSEST:
        raise _no_rig()
    statistics = {
        "start": "maximum likelihood" if start else "linear",
        "reprojection_rms_px": rms(norm(reprojection_errors(fit, pixels[keep], rays.select(keep)))),
    }
    return replace(rig, warnings=(_OTHER_START,) if start else (), statistics=statistics)


def _physical(data: Correspondences, rig: Calibration, *, may_mirror: bool) -> Calibration:
    """The rig, or its mirror twin, that has the part in front of the camera and of every display."""
    points = surface_points(data, rig)[0]
    if may_mirror and (points[:, 2] < 0).mean() > 0.5:
        # Each display point moves to the opposite side of the camera's centre, which changes no image.
        twins = tuple(Pose(pose.rotation * (-1, -1, 1), -pose.translation) for pose in rig.display_poses)
        rig, points = replace(rig, display_poses=twins), -points
    behind = np.stack([pose.inverse().apply(points)[:, 2] > 0 for pose in rig.display_poses])
    if ((points[:, 2] > 0) & ~(behind & data.visible).any(0)).mean() < _IN_FRONT:
        raise _no_rig()
    return rig


def _is_ordinary(camera: Camera) -> bool:
    """Whether the pixels are about square, and the principal point no farther off than the picture is wide."""
    off_centre = np.hypot(camera.cx - camera.size[0] / 2, camera.cy - camera.size[1] / 2)
    return bool(off_centre < max(camera.size) and 0.8 < camera.fx / camera.fy < 1.25)


def _no_rig() -> UndeterminedError:
    return UndeterminedError(
        "The paper's method cannot determine the camera. It needs little noise and a part whose normals spread "
        "widely; a flat mirror or one ball is not enough. Use --method surface, or give --calibration."
    )
