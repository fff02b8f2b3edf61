"""hand_eye.yaml: the keys of calibration.yaml, with the two mounts in place of the display poses."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from mirror_recon.calibration.hand_eye import HandEye
from mirror_recon.files.formats.calibration import calibration_content, calibration_from, pose_content, pose_from
from mirror_recon.files.yaml_file import read_yaml, write_yaml
from mirror_recon.rig.model import Calibration

_MOUNTS = ("flange_from_display", "base_from_camera")
_ROBOT = ("robot_sigma_rad", "robot_sigma_m")


def write_hand_eye(path: Path, hand_eye: HandEye) -> None:
    """Write the file, all of it or nothing."""
    mounts = (hand_eye.flange_from_display, hand_eye.base_from_camera)
    rig = Calibration(hand_eye.camera, mounts, hand_eye.bow, hand_eye.covariance, hand_eye.display_size)
    shared = calibration_content(replace(rig, warnings=hand_eye.warnings, statistics=hand_eye.statistics))
    own = zip(_MOUNTS + _ROBOT, (*shared.pop("display_poses"), *hand_eye.robot_sigma), strict=True)
    write_yaml(path, {"format": shared["format"], **dict(own), **shared})


def read_hand_eye(path: Path) -> HandEye:
    """What `write_hand_eye` stored. Only the mounts and `camera` must be there; a missing error counts as zero."""
    fields = read_yaml(path)
    display, camera = (pose_from(fields.section(key)) for key in _MOUNTS)
    mounts = [pose_content(display), pose_content(camera)]
    rig = calibration_from(replace(fields, content={**fields.content, "display_poses": mounts}))
    turn, shift = (fields.number(key, 0.0) for key in _ROBOT)
    hand_eye = HandEye(display, camera, rig.camera, rig.bow, rig.display_size, robot_sigma=(turn, shift))
    if rig.covariance is not None:
        hand_eye = replace(hand_eye, covariance=rig.covariance)
    return replace(hand_eye, warnings=rig.warnings, statistics=rig.statistics)
