"""hand_eye.yaml: the keys of calibration.yaml, with the two mounts in place of the display poses."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from mirror_recon.calibration.hand_eye import HandEye
from mirror_recon.files.formats.calibration import calibration_content, calibration_from, pose_content, pose_from
from mirror_recon.files.yaml_file import read_yaml, write_yaml
from mirror_recon.geometry.pose import Pose

_MOUNTS = ("flange_from_display", "base_from_camera")
_ROBOT = ("robot_sigma_rad", "robot_sigma_m")


def write_hand_eye(path: Path, hand_eye: HandEye) -> None:
    """Write the file, all of it or nothing."""
    shared = calibration_content(hand_eye.mounts, _MOUNTS)
    own = zip(_MOUNTS + _ROBOT, (*shared.pop("display_poses"), *hand_eye.robot_sigma), strict=True)
    write_yaml(path, {"format": shared["format"], **dict(own), **shared})


def read_hand_eye(path: Path) -> HandEye:
    """What `write_hand_eye` stored. Only the mounts and `camera` must be there; a missing error counts as zero."""
    fields = read_yaml(path)
    mounts = [pose_content(pose_from(fields.section(key))) for key in _MOUNTS]
    rig = calibration_from(replace(fields, content={**fields.content, "display_poses": mounts}), _MOUNTS)
    turn, shift = (fields.number(key, 0.0) for key in _ROBOT)
    return HandEye.of(rig, (turn, shift))


def read_base_from_camera(result: Path, given: Path | None = None) -> Pose | None:
    """From the file that is `given`, or else from the hand_eye.yaml of a result folder. None if there is neither."""
    path = given or result / "hand_eye.yaml"
    return pose_from(read_yaml(path).section("base_from_camera")) if given or path.exists() else None
