"""The whole job, stage by stage.

photographs      -> correspondences   decode_capture
correspondences  -> rig               calibrate
rig              -> surface           measure
surface          -> verdict           inspect
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from mirror_recon import checks, diagnosis, limits
from mirror_recon.blas import one_blas_thread
from mirror_recon.calibration.refit.changes import drift_warnings
from mirror_recon.calibration.refit.prior import Prior
from mirror_recon.calibration.refit.refit import Refit, refit
from mirror_recon.calibration.solver import solve
from mirror_recon.coding.decoded import DecodedPose, combine
from mirror_recon.coding.decoder import PoseDecoder
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.capture.folder import IN_NATURAL_ORDER, Capture, read_capture
from mirror_recon.files.capture.sequence import SEQUENCE_FILE
from mirror_recon.files.text import named
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.doubts import doubts_among
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection import verdict, verification
from mirror_recon.progress import Progress, silent
from mirror_recon.reference import measure_as_paper, solve_as_paper
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.capture import fingerprint, without_drift
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.scaling import in_true_size
from mirror_recon.surface.error_bars import contradicts
from mirror_recon.surface.ledger import Ledger
from mirror_recon.surface.measuring import measure_rays, measure_surface

_log = logging.getLogger(__name__)


def decode_capture(folder: Path | str, progress: Progress = silent) -> Correspondences:
    """Find the display point that each pixel sees at every pose of a capture folder."""
    capture = read_capture(Path(folder))
    poses: list[DecodedPose] = []
    for path in capture.poses:
        poses.append(decode_saved_pose(capture, path, progress))
        observations = poses[-1].image[..., 0].size * len(capture.poses)
        limits.check_count(observations, limits.MAX_OBSERVATIONS, "pixels over all poses", str(folder))
    with named(folder):
        return combine(poses, capture.sequence.display.size_m, [path.name for path in capture.poses])


@one_blas_thread()
def decode_saved_pose(capture: Capture, pose: Path, progress: Progress = silent) -> DecodedPose:
    """The same for one of `capture.poses`."""
    saved = capture.as_saved(pose)
    ordered = replace(capture, sequence=saved.in_decoding_order())
    with named(capture.folder / SEQUENCE_FILE):
        decoder = PoseDecoder(ordered.sequence, capture.known_points.get(pose.name))
    for count, image in enumerate(ordered.photographs(pose), 1):
        with named(pose):
            decoder.add(image)
        progress(f"Decoding {pose.name}", count / len(capture.sequence))
    with named(pose):
        decoded = decoder.finish()
    return decoded if saved == capture.sequence else replace(decoded, warnings=(IN_NATURAL_ORDER, *decoded.warnings))


@one_blas_thread()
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
    _log.info("Calibrating from %d poses by the %s method", correspondences.pose_count, method)
    correspondences = replace(correspondences, record=None)  # which every choice of poses would copy
    if method == "paper":
        return solve_as_paper(correspondences, camera, display_poses, progress)

    def solve_for(seen: Correspondences, known: Camera | None) -> Calibration:
        return solve(seen, smooth=method == "surface", camera=known, display_poses=display_poses, progress=progress)

    return diagnosis.solved(solve_for, correspondences, camera)


@one_blas_thread()
def calibrate_jointly(
    captures: Mapping[str, Correspondences],
    *,
    camera: Camera | None = None,
    repeatability: tuple[float, float] | None = None,
    progress: Progress = silent,
) -> Calibration:
    """One rig from several captures at the same display poses. One of them must determine it alone.

    Args:
        captures: By the names that errors call them.
        camera: The intrinsics, if known.
        repeatability: As in `Calibration`, if it is not that of an ordinary arm.
        progress: As in `reconstruct`.

    Raises:
        BadInputError: A capture is not of the same rig.
        UndeterminedError: None determines the rig.
    """
    first, rig = _first_rig(captures, camera, progress)
    rig, used = replace(rig, repeatability=repeatability or rig.repeatability), {rig.capture}
    for name, seen in captures.items():
        # The same data twice would narrow the error bars, and tell nothing new.
        if (capture := fingerprint(seen)) in used:
            continue
        with named(name):
            method, dense = checks.chosen_method(seen, None)
            checks.check_measurable(seen, rig, method, None)
        found = refit(replace(seen, record=None), rig, smooth=dense, progress=progress)
        if not found or contradicts(without_drift(seen, found.rig.drifts) if dense else seen, found.rig):
            raise BadInputError(f"{name}: does not fit the rig of {first}. Use the same poses in the same order.")
        if found.changes:
            raise BadInputError(f"{name}: is not of the rig of {first}, so leave it out. {found.changes[0]}")
        rig, used = replace(found.rig, capture=capture), used | {capture}
    return replace(rig, statistics=rig.statistics | {"captures": len(used)})


def _first_rig(
    captures: Mapping[str, Correspondences], camera: Camera | None, progress: Progress
) -> tuple[str, Calibration]:
    """The first capture that determines the rig, by name, and that rig."""
    refusals = []
    for name, seen in captures.items():
        if seen.doubts:
            raise BadInputError(f"{name}: cannot calibrate a rig. {seen.doubts[0]}")
    for name, seen in captures.items():
        try:
            with named(name):
                rig = calibrate(seen, camera=camera, progress=progress)
        except UndeterminedError as refusal:
            refusals.append(refusal)
            continue
        if changes := drift_warnings(rig):
            raise BadInputError(f"{name}: cannot calibrate a rig. {changes[0]}")
        return name, rig
    raise refusals[0] if refusals else BadInputError("There is no capture to calibrate on. Give one or more.")


@one_blas_thread()
def measure(
    correspondences: Correspondences,
    calibration: Calibration,
    *,
    method: str | None = None,
    anchor: ArrayLike | None = None,
    progress: Progress = silent,
) -> Measurement:
    """Measure a part in a known rig. The arguments are those of `reconstruct`."""
    checks.check_known(correspondences, calibration.camera, calibration.display_poses)
    diagnosis.check_mirroring(correspondences, calibration)
    return diagnosis.explained(
        _measured(correspondences, calibration, method, anchor, progress), correspondences, calibration
    )


def _measured(
    correspondences: Correspondences,
    calibration: Calibration,
    method: str | None,
    anchor: ArrayLike | None,
    progress: Progress,
) -> Measurement:
    method, dense = checks.chosen_method(correspondences, method)
    anchors = checks.anchors_of(anchor)
    checks.check_measurable(correspondences, calibration, method, anchors)
    capture, correspondences = fingerprint(correspondences), in_true_size(correspondences, calibration.scale)
    progress("measuring", 0.0)
    rig = replace(calibration, display_size=correspondences.display_size)
    own = _rig_in_capture(correspondences, rig, capture, method, progress)
    _log.info("Measuring with a focal length of %.1f px. The calibration: %s", own.rig.camera.fx, rig.statistics)
    rig = own.rig.without_drift()
    correspondences = without_drift(correspondences, own.rig.drifts) if dense else correspondences
    ledger = Ledger(correspondences)
    if method == "surface":
        result = measure_surface(correspondences, rig, anchors, ledger, progress)
    elif method == "rays":
        result = measure_rays(correspondences, rig, ledger, dense=dense, progress=progress)
    else:
        result = measure_as_paper(correspondences, rig, ledger, dense, progress)
    progress("measuring", 1.0)
    _log.info("Measured %d of %d pixels: %s", len(result.points), len(correspondences.pixels), result.statistics)
    # While a pattern remains, what seems to have moved may only stand in for another cause.
    changes = () if doubts_among(result.warnings) else own.changes
    warnings = (*correspondences.warnings, *rig.warnings, *changes, *result.warnings, *ledger.losses(result.method))
    doubts = tuple(dict.fromkeys((*correspondences.doubts, *doubts_among(warnings))))
    record = ledger.record() if dense else None
    return replace(result, calibration=own.rig, warnings=warnings, doubts=doubts, record=record)


def _rig_in_capture(seen: Correspondences, rig: Calibration, capture: str, method: str, progress: Progress) -> Refit:
    """A saved rig as it stood in the capture with this fingerprint."""
    if rig.capture == capture:
        return Refit(rig, tuple(drift_warnings(rig)))
    rig, seen = rig.lasting(), replace(seen, record=None)
    if method != "paper" and (rig.repeatability or contradicts(seen, rig)):
        found = refit(seen, rig, smooth=method == "surface", progress=progress)
        if found:
            return found if found.changes else Refit(replace(found.rig, capture=capture))
    return Refit(Prior.of(rig).unseen() if rig.repeatability else rig)


def reconstruct(
    correspondences: Correspondences,
    *,
    method: str | None = None,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    calibration: Calibration | None = None,
    anchor: ArrayLike | None = None,
    progress: Progress = silent,
) -> Measurement:
    """Calibrate whatever is not given, then measure the part.

    Args:
        correspondences: What each pixel sees at each pose.
        method: `surface`, `rays` or `paper`. By default `surface`. Scattered pixels make that `rays`.
        camera: The intrinsics, if known.
        display_poses: `any_frame_from_display` for each pose, if known. The camera's pose in that frame is not.
        calibration: The whole rig, if known.
        anchor: u, v and the depth in metres of one pixel, for a capture with a single pose. Separate pieces need one
            each: give an (A, 3) sequence or array.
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


inspect = one_blas_thread()(verdict.inspect)
verify = one_blas_thread()(verification.verify)
