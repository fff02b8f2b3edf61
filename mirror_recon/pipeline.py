"""The whole job: from correspondences to the rig, and on to the surface."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from mirror_recon import checks
from mirror_recon.calibration.solver import solve
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.camera import Camera
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.rig import Calibration
from mirror_recon.progress import Progress, silent
from mirror_recon.reference import measure_as_paper, solve_as_paper
from mirror_recon.surface.measuring import Anchor, measure_rays, measure_surface


def calibrate(
    correspondences: Correspondences,
    *,
    method: str | None = None,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    progress: Progress = silent,
) -> Calibration:
    """Find the camera and the display's poses. The arguments are those of `reconstruct`."""
    method, _ = checks.chosen_method(correspondences, method)
    checks.check_known(correspondences, camera, display_poses)
    checks.check_calibratable(correspondences, display_poses is not None)
    if method == "paper":
        return solve_as_paper(correspondences, camera, display_poses, progress)
    smooth = method == "surface"
    return solve(correspondences, smooth=smooth, camera=camera, display_poses=display_poses, progress=progress)


def measure(
    correspondences: Correspondences,
    calibration: Calibration,
    *,
    method: str | None = None,
    anchor: Anchor | None = None,
    progress: Progress = silent,
) -> Measurement:
    """Measure a part in a known rig. The arguments are those of `reconstruct`."""
    method, dense = checks.chosen_method(correspondences, method)
    checks.check_measurable(correspondences, calibration, method, anchor)
    rig = replace(calibration, display_size=correspondences.display_size)
    progress("measuring", 0.0)
    if method == "surface":
        result = measure_surface(correspondences, rig, anchor, progress)
    elif method == "rays":
        result = measure_rays(correspondences, rig, dense=dense, progress=progress)
    else:
        result = measure_as_paper(correspondences, rig, dense, progress)
    progress("measuring", 1.0)
    return replace(result, warnings=(*correspondences.warnings, *rig.warnings, *result.warnings))


def reconstruct(
    correspondences: Correspondences,
    *,
    method: str | None = None,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    calibration: Calibration | None = None,
    anchor: Anchor | None = None,
    progress: Progress = silent,
) -> Measurement:
    """Calibrate whatever is not given, then measure the part.

    Args:
        correspondences: What each pixel sees at each pose.
        method: `surface`, `rays` or `paper`. By default `surface`. Scattered pixels make that `rays`.
        camera: The intrinsics, if known.
        display_poses: `any_frame_from_display` for each pose, if known. The camera's pose in that frame is not.
        calibration: The whole rig, if known.
        anchor: u, v and the depth in metres of one pixel, for a capture with a single pose.
        progress: Told how far the work is. It may raise `CancelledError`.

    Raises:
        BadInputError: The arguments do not belong together.
        UndeterminedError: The data do not determine the answer.
    """
    if calibration is None:
        calibration = calibrate(
            correspondences, method=method, camera=camera, display_poses=display_poses, progress=progress
        )
    elif camera is not None or display_poses is not None:
        raise BadInputError("A calibration already holds the camera and the display's poses. Give it alone.")
    return measure(correspondences, calibration, method=method, anchor=anchor, progress=progress)
